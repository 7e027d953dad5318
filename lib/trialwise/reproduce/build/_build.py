"""Building a set of notebooks into one output folder."""

import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any

import joblib
import nbformat
from nbformat import NotebookNode

from trialwise._base.files import write_atomically
from trialwise._base.paths import CHECKOUT, NOTEBOOKS, figures_dir, shortened
from trialwise.datasets._registry import GIVEN_UP
from trialwise.reproduce._catalog import (
    datasets_of,
    paired,
    parameters_of,
    read_notebook,
    read_notebook_file,
    source_of,
)
from trialwise.reproduce._parameters import DATA_KEYWORDS, check_parameters
from trialwise.reproduce._results import read_results
from trialwise.reproduce._versions import library_digest
from trialwise.reproduce.build._scorecard import write_scorecard
from trialwise.reproduce.cache._fingerprint import fingerprint
from trialwise.reproduce.execution._notebook import NotebookError, execute
from trialwise.reproduce.outputs._keeping import BUILT
from trialwise.reproduce.run._sources import hashes_of, missing_datasets

_CHECKOUT_S = 1  # git writes the two files of a pair within this time
_MOST_KERNELS = 4  # each holds its own copy of the libraries and data


def build(
    names: list[str], *, data: str, profile: str, out: Path | None, jobs: int | None, force: bool, step_cache: str = ""
) -> bool:
    """Run what is out of date. A notebook that fails does not stop the others; returns whether none did."""
    plans = {name: _checked_parameters(name, data, profile, jobs) for name in names}
    label, missing = _find_data(names, data)
    is_default = out is None and (label, profile) == ("recorded", "standard")
    out = (out or (figures_dir() if is_default else figures_dir() / f"{label}-{profile}")).resolve()
    own_files = hashes_of(Path(data).expanduser()) if label == "own" else None
    inputs = (library_digest(), profile, label, list(missing), own_files)
    states = {name: fingerprint(inputs, source_of(name)) for name in plans}
    pending = []
    for name in plans:
        if force or not _is_built(out / name, states[name]):
            pending.append(name)
        else:
            _say(f"{name}: up to date")

    cores = jobs or joblib.cpu_count()
    kernels = _kernels_at_once(profile, len(pending), cores)
    environment = {GIVEN_UP: json.dumps(missing)}
    if kernels > 1:
        pending.reverse()  # the short ones come first in reading order: run last, they leave no core idle for long
        environment["TRIALWISE_PROGRESS"] = "0"  # their bars would collide
    if step_cache:
        environment["TRIALWISE_STEP_CACHE"] = step_cache
    interrupted = threading.Event()
    committed = _committed_in(out) if is_default else set()

    def run(name: str) -> bool:
        _say(f"{name}: running")
        started = time.perf_counter()
        parameters = plans[name] | {"jobs": cores // kernels}
        try:
            notebook = execute(
                name, parameters, out, environment=environment, unwanted=interrupted.is_set, committed=committed
            )
        except NotebookError as error:
            print(error, file=sys.stderr)
            return False
        if is_default and CHECKOUT:
            _store_beside_source(name, notebook)
        write_atomically(out / name / BUILT, states[name])
        sources = "; ".join(read_results(out / name)["data"]["description"])
        _say(f"{name}: done in {time.perf_counter() - started:.0f} s. {sources}")
        return True

    with ThreadPoolExecutor(kernels) as pool:
        try:
            succeeded = list(pool.map(run, pending))
        finally:
            interrupted.set()
    if any((out / name / "results.json").is_file() for name in names):
        _say(f"Figures are in {shortened(out)}; start with {shortened(write_scorecard(out, committed))}")
    _name_the_fallbacks(names, missing)
    return all(succeeded)


def _say(line: str) -> None:
    print(f"{line}\n", end="", flush=True)  # in one piece, so that threads do not mix their lines


def _name_the_fallbacks(names: list[str], missing: dict[str, str]) -> None:
    for name in names:
        for dataset in datasets_of(name):
            if dataset in missing:
                print(f"{name} fell back on SIMULATED data in place of {dataset}: {missing[dataset]}.", file=sys.stderr)
    if missing:
        print("Run `trialwise data` to try those downloads again, and then build again.", file=sys.stderr)


def _committed_in(folder: Path) -> set[Path]:
    """The files that are as git's last commit has them. Empty without git, so that all is then kept."""

    def listed(*arguments: str) -> set[Path]:
        names = subprocess.run(["git", *arguments, "-z"], cwd=folder, capture_output=True, check=True).stdout
        return {folder / os.fsdecode(name) for name in names.split(b"\0") if name}

    try:
        return listed("ls-files") - listed("diff", "HEAD", "--name-only", "--relative", "--no-renames")
    except (OSError, subprocess.CalledProcessError):
        return set()


def _kernels_at_once(profile: str, n_notebooks: int, cores: int) -> int:
    """One notebook leaves cores idle while it starts, compiles and draws.

    But so does the last of several, unless they are many or short. In `paper`, the parallel loops outweigh all else.
    """
    wanted = {"quick": n_notebooks, "standard": n_notebooks // 4, "paper": 1}[profile]
    return max(1, min(wanted, cores, _MOST_KERNELS))


def _checked_parameters(name: str, data: str, profile: str, jobs: int | None) -> dict[str, Any]:
    declared = parameters_of(name)
    parameters = {"profile": profile, "jobs": jobs}
    if "data" in declared:
        parameters["data"] = data
    check_parameters(declared, parameters)
    return parameters


def _find_data(names: list[str], data: str) -> tuple[str, dict[str, str]]:
    """What the run will use (recorded, simulated, mixed or own), and why each missing data set cannot be had."""
    if data not in DATA_KEYWORDS:
        return "own", {}
    if data == "simulated":
        return data, {}
    needed = list(dict.fromkeys(dataset for name in names for dataset in datasets_of(name)))
    missing = missing_datasets(needed, data)
    if not missing:
        return "recorded", {}
    return "simulated" if list(missing) == needed else "mixed", missing


def _store_beside_source(name: str, executed: NotebookNode) -> None:
    path = NOTEBOOKS / f"{name}.ipynb"
    if _holds_edits(path, executed):
        candidates = (path.with_stem(f"{name}.kept{number}") for number in count(1))
        kept = path.rename(next(candidate for candidate in candidates if not candidate.exists()))
        print(f"{path.name} holds edits that its .py lacks, so it is kept as {kept.name}", file=sys.stderr)
    write_atomically(path, nbformat.writes(paired(executed)) + "\n")


def _holds_edits(path: Path, executed: NotebookNode) -> bool:
    """An .ipynb that is newer than its .py and differs from it was edited without jupytext."""
    if not path.is_file() or path.stat().st_mtime <= path.with_suffix(".py").stat().st_mtime + _CHECKOUT_S:
        return False
    try:
        stored = _sources_of(read_notebook_file(path))
    except ValueError:  # not a notebook: a merge's conflict
        return False
    return stored not in (_sources_of(executed), _sources_of(read_notebook(path.stem)))


def _sources_of(notebook: NotebookNode) -> list[str]:
    return [cell.source for cell in notebook.cells]


def _is_built(folder: Path, state: str) -> bool:
    try:
        files = [*read_results(folder)["files"], f"{folder.name}.ipynb"]
        return (folder / BUILT).read_text() == state and all((folder / file).is_file() for file in files)
    except (OSError, ValueError):
        return False
