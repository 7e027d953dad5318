"""A notebook's output folder, and the results.json that lists it."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from trialwise._files import write_atomically

FORMAT = 1
_KEYS = ("parameters", "data", "versions", "metrics", "claims")


def read_results(path: str | Path) -> dict[str, Any]:
    """The content of a results.json, given the file or its folder."""
    path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        results = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(results, dict) or "format" not in results:
        raise ValueError(f"{path} was not written by trialwise")
    if results["format"] != FORMAT:
        raise ValueError(f"{path} has format {results['format']!r}; this trialwise reads {FORMAT}. Upgrade it.")
    if missing := [key for key in _KEYS if key not in results]:
        raise ValueError(f"{path} lacks {', '.join(missing)}")
    return results


def publish(folder: Path, results: dict[str, Any], files: Mapping[str, bytes]) -> None:
    """Replace an earlier run's files in `folder`, and touch nothing else there."""
    text = json.dumps({"format": FORMAT, **results, "files": sorted(files)}, indent=1, ensure_ascii=False, default=str)
    earlier: list[str] = []
    with suppress(OSError, ValueError):
        earlier = read_results(folder).get("files", [])
    (folder / ".built").unlink(missing_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
    write_atomically(folder / "results.json", text + "\n")
    for name in set(earlier) - set(files):
        (folder / Path(name).name).unlink(missing_ok=True)


def differences(expected: dict[str, Any], found: dict[str, Any], tolerance: float) -> list[str]:
    """One line per verdict that changed, and per metric that moved by more than the relative tolerance."""

    def same(a: Any, b: Any) -> bool:
        numbers = isinstance(a, int | float) and isinstance(b, int | float)
        return math.isclose(a, b, rel_tol=tolerance, abs_tol=1e-12) if numbers else a == b

    before, after = (
        results["metrics"] | {claim["id"]: claim["verdict"] for claim in results["claims"]}
        for results in (expected, found)
    )
    return [
        f"{name}: was {before.get(name, 'absent')}, is {after.get(name, 'absent')}"
        for name in before | after
        if not same(before.get(name), after.get(name))
    ]
