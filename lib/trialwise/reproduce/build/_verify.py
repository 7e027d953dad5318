"""Checking the committed results against a fresh build."""

import math
import tempfile
from typing import Any

from trialwise._base.paths import figures_dir
from trialwise.reproduce._catalog import source_of
from trialwise.reproduce._results import read_results
from trialwise.reproduce.build._build import build


def verify(names: list[str], *, jobs: int | None, tolerance: float) -> bool:
    """Rerun the default build with an empty cache; returns whether it matches the committed results."""
    for name in names:
        source_of(name)  # refuses an unknown name
    committed = {name: read_results(figures_dir() / name / "results.json") for name in names}
    out = figures_dir() / "verify-standard"
    with tempfile.TemporaryDirectory() as empty:
        if not build(names, data="recorded", profile="standard", out=out, jobs=jobs, force=True, step_cache=empty):
            return False
    changes = {name: differences(committed[name], read_results(out / name), tolerance) for name in names}
    for name, changed in changes.items():
        print(f"{name}: {'DIFFERS from' if changed else 'matches'} the committed results", *changed, sep="\n  ")
    return not any(changes.values())


def differences(expected: dict[str, Any], found: dict[str, Any], tolerance: float) -> list[str]:
    """One line per verdict or answer that changed, and per metric that moved by more than the relative tolerance."""
    before, after = _outcomes(expected), _outcomes(found)
    return [
        f"{name}: was {before.get(name, 'absent')}, is {after.get(name, 'absent')}"
        for name in before | after
        if not _same(before.get(name), after.get(name), tolerance)
    ]


def _outcomes(results: dict[str, Any]) -> dict[str, Any]:
    outcomes = dict(results["metrics"])
    for claim in results["claims"]:
        outcomes[claim["id"]] = claim["verdict"]
        outcomes[f"{claim['id']} rule met"] = claim["rule_met"]
    for finding in results["findings"]:
        outcomes[f"answer {finding['id']}"] = finding["answer"]
    return outcomes


def _same(a: Any, b: Any, tolerance: float) -> bool:
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=tolerance, abs_tol=1e-12)
    return a == b
