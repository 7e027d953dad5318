"""The one way that outputs reach their folder: made beside it, renamed into place, and the old ones moved aside.

Old outputs are deleted only if they are of the same data and parameters, and nobody has edited them.
"""

import hashlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock

from trialwise._base.files import check_output_folder, sha256_of, write_atomically
from trialwise._base.paths import cache_dir, from_here
from trialwise.reproduce._catalog import notebook_names
from trialwise.reproduce.outputs._identity import recording_in, run_in

REPORT = "report.html"
TABLES = ("trials.csv", "units.csv")  # beside the page
_BESIDE_USERS = "report_"
WRITTEN = ".written"  # in a notebook's folder: the hash of each file as we wrote it
BUILT = ".built"  # in a notebook's folder: the code and data of the build that made it


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """An empty folder on the disk of `out`. What is still in it at the end is thrown away."""
    check_output_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".new", dir=out, ignore_cleanup_errors=True) as new:
        yield Path(new)


def seal(folder: Path) -> None:
    """Note what a new folder holds, so that a later run can tell whether it was edited."""
    files = {name: file for name, file in _files_in(folder).items() if name != WRITTEN}
    write_atomically(folder / WRITTEN, json.dumps({name: [sha256_of(file)] for name, file in files.items()}))


def _files_in(folder: Path) -> dict[str, Path]:
    """By their paths from the folder. A link counts as a file, and is not followed."""
    paths = [path for path in sorted(folder.rglob("*")) if path.is_symlink() or not path.is_dir()]
    return {path.relative_to(folder).as_posix(): path for path in paths}


def write_sealed(path: Path, content: bytes | str, runs: Collection[str] = ()) -> None:
    """Write a file that stands beside the folders. Only a file that shows all its `runs` may replace it."""
    write_atomically(path, content)
    write_atomically(_seal_of(path), json.dumps({"sha256": sha256_of(path), "runs": sorted(runs)}))


def write_folder(out: Path, name: str, files: Mapping[str, bytes]) -> None:
    """Make OUT/NAME/ with these files, whole or not at all."""
    with staging(out) as new:
        for file, content in files.items():
            write_atomically(new / name / file, content)
        seal(new / name)
        with alone_in(out):
            install(new, out)


def install(new: Path, out: Path, *, also_aside: Collection[str] = (), committed: Collection[Path] = ()) -> None:
    """Rename all that is in `new` into `out`, or nothing. The caller is `alone_in(out)`.

    What is in the way, and `also_aside`, goes to OUT/keptN. `committed` files need no keeping: git has them.
    """
    arriving = sorted(path.name for path in new.iterdir())
    names = dict.fromkeys([*arriving, *also_aside, *_outdated_report(new, out)])
    leaving = [name for name in names if os.path.lexists(out / name)]
    users_files = [file for name in arriving for file in _users_files(out / name, new / name)]
    worth_keeping = [
        name
        for name in leaving
        if not name.startswith(".") and not _is_replaceable(out / name, new / name, users_files, committed)
    ]
    # Never inside `new`, which is thrown away: for a moment, the old folders hold the user's files.
    aside = _kept_folder(out, leaving) if worth_keeping else out / f".old{uuid4().hex[:8]}"
    moves = [(out / name, aside / name) for name in leaving]
    moves += [(new / name, out / name) for name in arriving]
    moves += [(aside / file.relative_to(out), file) for file in users_files]
    aside.mkdir(exist_ok=True)
    try:
        _rename_all_or_none(moves)
    finally:
        with suppress(OSError):
            aside.rmdir()
    if worth_keeping:
        what = ", ".join(name for name in leaving if not name.startswith("."))
        print(f"Kept in {from_here(aside)}: the earlier {what} (other data or settings, or edited).", file=sys.stderr)
    else:
        shutil.rmtree(aside, ignore_errors=True)
    for name in arriving:
        _remove_if_unedited(out / f"{name}.failed.ipynb")


def free_folder(out: Path, stem: str) -> Path:
    return next(out / f"{stem}{number}" for number in count(1) if not os.path.lexists(out / f"{stem}{number}"))


def report_in(out: Path) -> list[str]:
    """The names of our page, its tables and their seals, if `out` has such a page."""
    page = out / REPORT
    if not (page.is_file() and b"Made by trialwise" in page.read_bytes()):
        return []
    tables = [out / f"{start}{name}" for name in TABLES for start in ("", _BESIDE_USERS)]
    return [each.name for file in [page, *filter(_is_ours, tables)] for each in (file, _seal_of(file))]


def table_name(out: Path, name: str) -> str:
    """A trials.csv of the user's own may be the very table that the report reads, so it stays where it is."""
    return f"{_BESIDE_USERS}{name}" if os.path.lexists(out / name) and not _is_ours(out / name) else name


def _is_ours(file: Path) -> bool:
    return _seal_of(file).is_file()


def results_in(folder: Path) -> dict[str, Any]:
    """As stored, in any format. Empty if the folder holds no results of ours."""
    results = _json_in(folder / "results.json")
    return results if {"format", "parameters", "data"} <= set(results) else {}


def answers_in(out: Path) -> dict[str, dict[str, Any]]:
    """The stored results of each question that `out` holds, ours or the user's, by its notebook's name."""
    others = [name for name in notebook_names() if not name.startswith("your_")]
    found = {folder.name: results_in(folder) for folder in out.glob("[!.]*") if folder.name not in others}
    return {
        name: results
        for name, results in found.items()
        if results
        and (name.startswith("your_") or (results.get("findings") and results["data"].get("source") == "own"))
    }


@contextmanager
def alone_in(out: Path) -> Iterator[None]:
    """Wait for any other run of this user's that is installing into `out`. A killed run holds no lock."""
    name = hashlib.sha1(bytes(out.resolve())).hexdigest()[:2]  # shared, so that scratch folders do not leave one each
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # a cache that is full, or has no locks, must not cost the run
            stack.enter_context(FileLock(cache_dir() / "locks" / name))
        yield


def _rename_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    working_folder, begun = Path.cwd(), []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.rename(source)
        raise
    if Path.cwd() != working_folder and working_folder.is_dir():  # a notebook was run from inside its own folder
        os.chdir(working_folder)


def _outdated_report(new: Path, out: Path) -> list[str]:
    """A page leaves with any answer that it shows. Another recording takes the page's other folders along too."""
    shown = answers_in(out)
    arriving = {name: results for name, results in answers_in(new).items() if name in shown}
    if not report_in(out) or all(run_in(shown[name]) == run_in(arriving[name]) for name in arriving):
        return []
    gone = {recording_in(shown[name]) for name in arriving} - {recording_in(each) for each in arriving.values()}
    return [*report_in(out), *(name for name in shown if recording_in(shown[name]) in gone)]


def _users_files(old: Path, new: Path) -> list[Path]:
    """What the user put into a notebook's folder. It stays at its path, unless a new output needs that."""
    if not (old.is_dir() and new.is_dir()) or old.is_symlink():
        return []
    written = [*_json_in(old / WRITTEN), *results_in(old).get("files", []), WRITTEN, BUILT]
    ours = {name.partition("/")[0] for name in written}
    return [path for path in old.iterdir() if path.name not in ours and not (new / path.name).exists()]


def _is_replaceable(old: Path, new: Path, users_files: list[Path], committed: Collection[Path]) -> bool:
    if old.is_symlink() or not new.exists():
        return False
    if not old.is_dir():
        return old in committed or _are_equal(old, new) or (_is_unedited(old) and _runs_in(old) <= _runs_in(new))
    same_run = run_in(results_in(old)) == run_in(results_in(new))
    digests = _json_in(old / WRITTEN) if same_run else {}
    for name, file in _files_in(old).items():
        if name in (WRITTEN, BUILT) or old / name.partition("/")[0] in users_files or file in committed:
            continue
        as_written = file.is_file() and sha256_of(file) in digests.get(name, [])
        if not (as_written or _are_equal(file, new / name)):
            return False
    return True


def _runs_in(file: Path) -> set[str]:
    return set(_json_in(_seal_of(file)).get("runs", []))


def _are_equal(old: Path, new: Path) -> bool:
    return old.is_file() and new.is_file() and sha256_of(old) == sha256_of(new)


def _is_unedited(file: Path) -> bool:
    return file.is_file() and _json_in(_seal_of(file)).get("sha256") == sha256_of(file)


def _remove_if_unedited(file: Path) -> None:
    if _is_unedited(file):
        file.unlink()
        _seal_of(file).unlink()


def _seal_of(file: Path) -> Path:
    return file.with_name(f".{file.name}{WRITTEN}")


def _kept_folder(out: Path, names: list[str]) -> Path:
    """Notebooks finish one at a time. Those of one recording come together again, if their names are free."""

    def recordings(folders: list[Path]) -> set[str]:
        return {recording_in(results) for results in map(results_in, folders) if results}

    free = free_folder(out, "kept")
    latest = out / f"kept{int(free.name.removeprefix('kept')) - 1}"
    leaving = recordings([out / name for name in names])
    is_taken = any(os.path.lexists(latest / name) for name in [*names, REPORT]) or REPORT in names
    return latest if leaving and leaving == recordings(list(latest.glob("*"))) and not is_taken else free


def _json_in(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        content = json.loads(path.read_text(encoding="utf-8"))
        return content if isinstance(content, dict) else {}
    return {}
