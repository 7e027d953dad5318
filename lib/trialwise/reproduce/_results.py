"""A notebook's output folder, and the results.json that lists it."""

import json
import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from trialwise._files import write_atomically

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
    """Replace an earlier run's files in `folder`, and lose nothing else there."""
    text = json.dumps({"format": FORMAT, **results, "files": sorted(files)}, indent=1, ensure_ascii=False, default=str)
    earlier: list[str] = []
    with suppress(OSError, ValueError):
        earlier = [*read_results(folder).get("files", []), "results.json"]
    for name, content in {**files, "results.json": None}.items():
        if name not in earlier and (folder / name).is_file() and (folder / name).read_bytes() != content:
            set_aside(folder / name)
    (folder / ".built").unlink(missing_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
    write_atomically(folder / "results.json", text + "\n")
    for name in set(earlier) - {*files, "results.json"}:
        (folder / Path(name).name).unlink(missing_ok=True)


def set_aside(path: Path) -> None:
    """Rename somebody else's file that is in the way."""
    kept = next(name for n in count(1) if not (name := path.with_stem(f"{path.stem}.kept{n}")).exists())
    path.rename(kept)
    print(f"{path.name} was not written by this run's notebook, so it is kept as {kept.name}", file=sys.stderr)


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
