"""A notebook's output folder, and the results.json that lists it."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialwise.findings import Finding
from trialwise.reproduce._claims import verdict_of
from trialwise.reproduce.outputs._keeping import write_folder

FORMAT = 2
_KEYS = ("parameters", "data", "versions", "metrics", "claims")


def read_results(path: str | Path) -> dict[str, Any]:
    """Read what a run of a notebook found.

    Parameters
    ----------
    path : str or Path
        A results.json, or its folder.

    Returns
    -------
    dict
        With the keys that docs/data.md lists, such as `parameters`, `metrics`, `claims` and `findings`. A file of any
        released format is given as the newest, and is left as it is.

    Raises
    ------
    ValueError
        If the file is damaged, is not ours, or comes from a later release.
    """
    path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    results = read_versioned(path, FORMAT, _KEYS)
    return _from_format_1(results) if results["format"] == 1 else results


def read_table(path: Path, *, as_text: bool = False) -> pd.DataFrame:
    """A CSV file of ours, with names as the user gave them. Empty if there is none."""
    if not path.is_file() or not path.stat().st_size > 1:
        return pd.DataFrame()
    names = dict.fromkeys(["unit", "trial", "condition", "left_out"], str)
    table = pd.read_csv(path, dtype=str, na_filter=False) if as_text else pd.read_csv(path, converters=names)
    defused = r"^'(?=\s*[=+\-@])"  # so that a spreadsheet would not run it
    return table.replace(defused, "", regex=True).rename(columns=lambda name: re.sub(defused, "", name))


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
    missing = [key for key in keys if key not in content]
    if missing:
        raise ValueError(f"{path} lacks {', '.join(missing)}")
    return content


def publish(folder: Path, results: dict[str, Any], files: Mapping[str, bytes]) -> None:
    """Write a run's outputs. They replace an earlier run of the same data and parameters, and nothing else."""
    content = {"format": FORMAT, **results, "files": sorted(files)}
    text = json.dumps(content, indent=1, ensure_ascii=False, default=_plain)
    write_folder(folder.parent.resolve(), folder.name, {**files, "results.json": f"{text}\n".encode()})


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
