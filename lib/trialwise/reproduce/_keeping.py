"""The one rule for outputs that clash: what a run may not replace is moved to a name with `keptN`.

A run may replace only what an earlier run of the same data wrote, and only if nobody has edited it since.
"""

import hashlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from trialwise._files import sha256_of, write_atomically
from trialwise._paths import cache_dir, shortened
from trialwise.reproduce._parameters import DATA_KEYWORDS

WRITTEN = ".written"  # in a notebook's folder: the hash of each file as we wrote it
REPORT = "report.html"
REPORTED = ".reported"  # beside the report: which recording it is about


def recording_key(hashes: Mapping[str, str], read_options: Mapping[str, Any] | None) -> str:
    """A recording is the content of its files and how they were read: one file can hold several."""
    identity = json.dumps([sorted(hashes.values()), read_options or {}], sort_keys=True, default=str)
    return hashlib.sha256(identity.encode()).hexdigest()


def recording_in(results: Mapping[str, Any]) -> str:
    """The key of the user's recording that these results are about; else "simulated", or empty for the paper's data."""
    parameters, data = results.get("parameters") or {}, results.get("data") or {}
    if data.get("source") != "own" and parameters.get("data") in (None, *DATA_KEYWORDS):
        return "simulated" if data.get("source") == "simulated" else ""
    return recording_key(data.get("hashes") or {"": str(parameters.get("data"))}, parameters.get("read_options"))


def make_way(out: Path, names: Iterable[str], recording: str, *, for_report: bool = False) -> None:
    """Move the results of other data from each OUT/NAME to OUT/keptN/NAME. A report and its folders move together."""
    about = _recordings_in(out)
    moving = {name for name in names if about.get(name, recording) != recording}
    reported = _json_in(out / REPORTED).get("recording") if (out / REPORT).is_file() else None
    with_report = reported not in (None, recording) and (for_report or reported in {about[name] for name in moving})
    if with_report:
        moving |= {name for name in about if about[name] == reported}
    files = [out / name / file for name in sorted(moving) for file in _outputs_in(out / name)]
    files += [out / REPORT, out / REPORTED] if with_report else []
    if not files:
        return
    kept = _kept_folder(out, {about[name] for name in moving}, {file.relative_to(out).parts[0] for file in files})
    for file in files:
        (kept / file.relative_to(out)).parent.mkdir(parents=True, exist_ok=True)
        file.rename(kept / file.relative_to(out))
    for name in moving:
        with suppress(OSError):  # the user's files stay where they are
            (out / name).rmdir()
    what = ", ".join([REPORT] * with_report + sorted(moving))
    print(f"The earlier results in {what} are of other data, so they are kept in {shortened(kept)}", file=sys.stderr)


def keep_in(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files` in their order. With a results.json, they supersede all that the earlier one lists."""
    written = _written_in(folder)
    listed = _listed_in(folder) if "results.json" in files else []
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}

    def untouched(name: str) -> bool:
        return (folder / name).is_file() and sha256_of(folder / name) in (*written.get(name, []), digests.get(name))

    for name in files:
        if (folder / name).exists() and not untouched(name):
            set_aside(folder / name)
    superseded = [name for name in listed if name not in files and untouched(name)]
    # Both versions count as ours until all is written, in case we are cut short.
    both = {name: [*written.get(name, []), digest] for name, digest in digests.items()}
    write_atomically(folder / WRITTEN, json.dumps(written | both))
    for name, content in files.items():
        write_atomically(folder / name, content)
    for name in superseded:
        (folder / name).unlink()
    remaining = {name: known for name, known in written.items() if name not in superseded}
    write_atomically(folder / WRITTEN, json.dumps(remaining | {name: [digest] for name, digest in digests.items()}))


def discard(path: Path) -> None:
    """Remove a file that `keep_in` wrote, unless somebody has edited it."""
    written = _json_in(path.with_name(WRITTEN))
    if (digests := written.pop(path.name, None)) is None:
        return
    if path.is_file() and sha256_of(path) in digests:
        path.unlink()
    if written:
        write_atomically(path.with_name(WRITTEN), json.dumps(written))
    else:
        path.with_name(WRITTEN).unlink()


def set_aside(path: Path) -> None:
    """Rename somebody's file that is in the way."""
    kept = next(free for number in count(1) if not (free := path.with_stem(f"{path.stem}.kept{number}")).exists())
    path.rename(kept)
    print(f"{path.name} was written or changed by someone else, so it is kept as {kept.name}", file=sys.stderr)


@contextmanager
def alone_in(path: Path, *, briefly: bool = True, unwanted: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """Wait for any other run of this user's that writes to `path`. A killed run holds no lock.

    Brief locks share a few files, so that a sweep's scratch folders do not leave one each.
    """
    name = hashlib.sha1(bytes(path.resolve())).hexdigest()[: 2 if briefly else None]
    with ExitStack() as stack:
        for attempt in count():
            try:
                stack.enter_context(FileLock(cache_dir() / "locks" / name, timeout=1))
            except Timeout:
                if unwanted():
                    raise CancelledError from None
                if attempt == 0:
                    print(f"Waiting for another run that writes {shortened(path)}", file=sys.stderr)
                continue
            except (OSError, NotImplementedError):  # a cache that is full, or has no locks, must not cost the run
                pass
            break
        yield


def _recordings_in(out: Path) -> dict[str, str]:
    return {folder.name: recording_in(results) for folder in out.glob("*") if (results := _results_in(folder))}


def _kept_folder(out: Path, recordings: set[str], names: set[str]) -> Path:
    """Notebooks make way one at a time. Those of one recording come together again, if their names are free."""

    def fits(kept: Path) -> bool:
        same = len(recordings) == 1 and set(_recordings_in(kept).values()) == recordings
        return not kept.exists() or (same and not any((kept / name).exists() for name in names))

    return next(filter(fits, (out / f"kept{number}" for number in count(1))))


def _json_in(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        content = json.loads(path.read_text(encoding="utf-8"))
        return content if isinstance(content, dict) else {}
    return {}


def _results_in(folder: Path) -> dict[str, Any]:
    results = _json_in(folder / "results.json")
    return results if {"format", "parameters", "data", "files"} <= set(results) else {}


def _listed_in(folder: Path) -> list[str]:
    return [Path(name).name for name in _results_in(folder).get("files", [])]


def _outputs_in(folder: Path) -> list[str]:
    """results.json comes last: until it has moved, the folder still says whose the rest is."""
    names = dict.fromkeys([*_listed_in(folder), *_written_in(folder), ".built", WRITTEN])
    return [name for name in names if name != "results.json" and (folder / name).is_file()] + ["results.json"]


def _written_in(folder: Path) -> dict[str, list[str]]:
    """The hashes that each file of ours may have. Where none were noted, the word of results.json is taken."""
    if noted := _json_in(folder / WRITTEN):
        return {Path(name).name: digests for name, digests in noted.items()}
    names = [*_listed_in(folder), "results.json", f"{folder.name}.ipynb"] if _results_in(folder) else []
    return {name: [sha256_of(folder / name)] for name in names if (folder / name).is_file()}
