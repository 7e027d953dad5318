"""A notebook's output folder, and the results.json that lists it."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from trialwise._base.files import write_atomically
from trialwise.findings import Finding
from trialwise.reproduce._claims import verdict_of
from trialwise.reproduce._keeping import alone_in, install, seal, staging

FORMAT = 2
_KEYS = ("parameters", "data", "versions", "metrics", "claims")


def read_results(path: str | Path) -> dict[str, Any]:
    """The content of a results.json, given the file or its folder. Any released format is given as the newest."""
    path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    results = read_versioned(path, FORMAT, _KEYS)
    return _from_format_1(results) if results["format"] == 1 else results


def _from_format_1(results: dict[str, Any]) -> dict[str, Any]:
    """There `verdict` was the rule's outcome. The first release ran no controls, so its claims are inconclusive."""
    claims = []
    for stored in results["claims"]:
        claim = {"conclusive": False, "check": "", "cause": "", "revised": ""} | stored
        rule_met = {"agrees": True, "differs": False}.get(claim["verdict"])
        claims.append(claim | {"verdict": verdict_of(rule_met, claim["conclusive"]), "rule_met": rule_met})
    return results | {
        "format": 2,
        "claims": claims,
        "findings": stored_findings(Finding(**finding) for finding in results.get("findings", [])),
        "caveats": [],
        "methods": results.get("methods", ""),
        "figures": [{"empty": False} | figure for figure in results.get("figures", [])],
    }


def stored_findings(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """As results.json holds them. An id that is taken gets a number."""
    stored: dict[str, dict[str, Any]] = {}
    for finding in findings:
        id, number = finding.id, 1
        while id in stored:
            number += 1
            id = f"{finding.id}_{number}"
        stored[id] = asdict(finding) | {"id": id}
    return list(stored.values())


def read_versioned(path: Path, version: int, keys: tuple[str, ...]) -> dict[str, Any]:
    """A JSON file of ours, in a format that this release knows."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict) or "format" not in content:
        raise ValueError(f"{path} was not written by trialwise")
    if content["format"] not in range(1, version + 1):
        raise ValueError(f"{path} has format {content['format']!r}; this trialwise reads up to {version}. Upgrade it.")
    if missing := [key for key in keys if key not in content]:
        raise ValueError(f"{path} lacks {', '.join(missing)}")
    return content


def publish(folder: Path, results: dict[str, Any], files: Mapping[str, bytes]) -> None:
    """Write a run's outputs. They replace an earlier run of the same data and parameters, and nothing else."""
    content = {"format": FORMAT, **results, "files": sorted(files)}
    text = json.dumps(content, indent=1, ensure_ascii=False, default=_plain)
    out = folder.parent.resolve()
    with staging(out) as new:
        for name, file in {**files, "results.json": f"{text}\n".encode()}.items():
            write_atomically(new / folder.name / name, file)
        seal(new / folder.name)
        with alone_in(out):
            install(new, out)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def differences(expected: dict[str, Any], found: dict[str, Any], tolerance: float) -> list[str]:
    """One line per verdict or answer that changed, and per metric that moved by more than the relative tolerance."""

    def same(a: Any, b: Any) -> bool:
        numbers = isinstance(a, int | float) and isinstance(b, int | float)
        return math.isclose(a, b, rel_tol=tolerance, abs_tol=1e-12) if numbers else a == b

    before, after = (
        results["metrics"]
        | {claim["id"]: claim["verdict"] for claim in results["claims"]}
        | {f"{claim['id']} rule met": claim["rule_met"] for claim in results["claims"]}
        | {f"answer {finding['id']}": finding["answer"] for finding in results["findings"]}
        for results in (expected, found)
    )
    return [
        f"{name}: was {before.get(name, 'absent')}, is {after.get(name, 'absent')}"
        for name in before | after
        if not same(before.get(name), after.get(name))
    ]
