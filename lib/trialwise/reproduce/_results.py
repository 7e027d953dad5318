"""A notebook's output folder, and the results.json that lists it."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from trialwise.reproduce._keeping import alone_in, keep_in, make_way, recording_in, set_aside

FORMAT = 1
_KEYS = ("parameters", "data", "versions", "metrics", "claims")


def read_results(path: str | Path) -> dict[str, Any]:
    """The content of a results.json, given the file or its folder."""
    path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    return read_versioned(path, FORMAT, _KEYS)


def read_versioned(path: Path, version: int, keys: tuple[str, ...]) -> dict[str, Any]:
    """A JSON file of ours, in a format that this release knows."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict) or "format" not in content:
        raise ValueError(f"{path} was not written by trialwise")
    if content["format"] != version:
        raise ValueError(f"{path} has format {content['format']!r}; this trialwise reads {version}. Upgrade it.")
    if missing := [key for key in keys if key not in content]:
        raise ValueError(f"{path} lacks {', '.join(missing)}")
    return content


def publish(folder: Path, results: dict[str, Any], files: Mapping[str, bytes]) -> None:
    """Replace an earlier run of the same data in `folder`, and lose nothing else there."""
    content = {"format": FORMAT, **results, "files": sorted(files)}
    text = json.dumps(content, indent=1, ensure_ascii=False, default=_plain)
    with alone_in(folder):
        if folder.exists() and not folder.is_dir():
            set_aside(folder)
        make_way(folder.parent, [folder.name], recording_in(json.loads(text)))
        (folder / ".built").unlink(missing_ok=True)
        keep_in(folder, {**files, "results.json": f"{text}\n".encode()})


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
        | {f"{claim['id']} conclusive": claim.get("conclusive", False) for claim in results["claims"]}
        | {finding["question"]: finding["answer"] for finding in results.get("findings", [])}
        for results in (expected, found)
    )
    return [
        f"{name}: was {before.get(name, 'absent')}, is {after.get(name, 'absent')}"
        for name in before | after
        if not same(before.get(name), after.get(name))
    ]
