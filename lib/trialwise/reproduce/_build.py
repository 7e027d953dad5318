"""Building a set of notebooks into one output folder, and checking it against the committed one."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import joblib
import nbformat
from nbformat import NotebookNode

from trialwise._base.files import write_atomically
from trialwise._base.paths import CHECKOUT, NOTEBOOKS, figures_dir, shortened
from trialwise.datasets._registry import GIVEN_UP
from trialwise.reproduce._catalog import datasets_of, parameters_of, read_notebook, read_notebook_file, source_of
from trialwise.reproduce._execute import NotebookError, execute
from trialwise.reproduce._fingerprint import fingerprint, library_digest
from trialwise.reproduce._keeping import BUILT
from trialwise.reproduce._parameters import DATA_KEYWORDS, check_parameters
from trialwise.reproduce._results import differences, read_results
from trialwise.reproduce._scorecard import write_scorecard
from trialwise.reproduce._sources import hashes_of, missing_datasets

_CHECKOUT_S = 1  # git writes the two files of a pair within this time
_MAX_LANES = 4  # each holds its own copy of the libraries and data
# Side by side, these start first, so that no core idles at the end while a long one finishes.
_SLOWEST = ("johnson2020_neuron_models", "johnson2020_decoding", "xia2020_tensor", "when_to_trust", "xia2020_network")


def build(
    names: list[str], data: str, profile: str, out: Path | None, jobs: int | None, force: bool, step_cache: str = ""
) -> bool:
    """Run what is out of date. A notebook that fails does not stop the others; returns whether none did."""
    plans = {name: _parameters(name, data, profile, jobs) for name in names}
    label, missing = _find_data(names, data)
    default_run = out is None and (label, profile) == ("recorded", "standard")
    out = (out or (figures_dir() if default_run else figures_dir() / f"{label}-{profile}")).resolve()
    own = hashes_of(Path(data).expanduser()) if label == "own" else None
    inputs = fingerprint(library_digest(), profile, label, list(missing), own)
    states = {name: fingerprint(inputs, source_of(name)) for name in plans}
    pending = [name for name in plans if force or not _is_built(out / name, states[name])]
    print("".join(f"{name}: up to date\n" for name in plans if name not in pending), end="")
    cores = jobs or joblib.cpu_count()
    lanes = _lanes(profile, len(pending), cores)
    if lanes > 1:
        pending.sort(key=lambda name: name not in _SLOWEST)
    environment = {GIVEN_UP: json.dumps(missing)}
    if lanes > 1:
        environment["TRIALWISE_PROGRESS"] = "0"  # their bars would collide
    if step_cache:
        environment["TRIALWISE_STEP_CACHE"] = step_cache
    interrupted = threading.Event()
    committed = _committed_in(out) if default_run else set()

    def run(name: str) -> bool:
        print(f"{name}: running\n", end="", flush=True)
        started, parameters = time.perf_counter(), plans[name] | {"jobs": cores // lanes}
        try:
            notebook = execute(
                name, parameters, out, environment=environment, unwanted=interrupted.is_set, committed=committed
            )
        except NotebookError as error:
            print(error, file=sys.stderr)
            return False
        if default_run and CHECKOUT:
            _store_beside_source(name, notebook)
        write_atomically(out / name / BUILT, states[name])
        sources = "; ".join(read_results(out / name)["data"]["description"])
        print(f"{name}: done in {time.perf_counter() - started:.0f} s. {sources}\n", end="", flush=True)
        return True

    with ThreadPoolExecutor(lanes) as pool:
        try:
            succeeded = all(list(pool.map(run, pending)))
        finally:
            interrupted.set()
    if any((out / name / "results.json").is_file() for name in names):
        print(f"Figures are in {shortened(out)}; start with {shortened(write_scorecard(out, committed))}")
    for name in names:
        for dataset in filter(missing.__contains__, datasets_of(name)):
            print(f"{name} fell back on SIMULATED data in place of {dataset}: {missing[dataset]}.", file=sys.stderr)
    if missing:
        print("Run `trialwise data` to try those downloads again, and then build again.", file=sys.stderr)
    return succeeded


def verify(names: list[str], jobs: int | None, tolerance: float) -> bool:
    """Rerun the default build with an empty cache; returns whether it matches the committed results."""
    for name in names:
        source_of(name)  # refuses an unknown name
    committed = {name: read_results(figures_dir() / name / "results.json") for name in names}
    out = figures_dir() / "verify-standard"
    with tempfile.TemporaryDirectory() as scratch:
        if not build(names, "recorded", "standard", out, jobs, force=True, step_cache=scratch):
            return False
    changes = {name: differences(committed[name], read_results(out / name), tolerance) for name in names}
    for name, changed in changes.items():
        print(f"{name}: {'DIFFERS from' if changed else 'matches'} the committed results", *changed, sep="\n  ")
    return not any(changes.values())


def _committed_in(folder: Path) -> set[Path]:
    """The files that are as git's last commit has them. Empty without git, so that all is then kept."""

    def listed(*arguments: str) -> set[Path]:
        names = subprocess.run(["git", *arguments, "-z"], cwd=folder, capture_output=True, check=True).stdout
        return {folder / os.fsdecode(name) for name in names.split(b"\0") if name}

    try:
        return listed("ls-files") - listed("diff", "HEAD", "--name-only", "--relative", "--no-renames")
    except (OSError, subprocess.CalledProcessError):
        return set()


def _lanes(profile: str, n_notebooks: int, cores: int) -> int:
    """How many notebooks run at once, sharing the cores.

    One notebook leaves cores idle while it starts, compiles and draws. But so does the last of several, unless they
    are many or short. In `paper`, the parallel loops outweigh all else.
    """
    wanted = {"quick": n_notebooks, "standard": n_notebooks // 4, "paper": 1}[profile]
    return max(1, min(wanted, cores, _MAX_LANES))


def _parameters(name: str, data: str, profile: str, jobs: int | None) -> dict[str, Any]:
    declared = parameters_of(name)
    parameters = {"profile": profile, "jobs": jobs} | ({"data": data} if "data" in declared else {})
    check_parameters(declared, parameters)
    return parameters


def _find_data(names: list[str], data: str) -> tuple[str, dict[str, str]]:
    """What the run will use (recorded, simulated, mixed or own), and why each missing data set cannot be had."""
    if data not in DATA_KEYWORDS:
        return "own", {}
    if data == "simulated":
        return data, {}
    needed = list(dict.fromkeys(dataset for name in names for dataset in datasets_of(name)))
    if not (missing := missing_datasets(needed, data)):
        return "recorded", {}
    return "simulated" if list(missing) == needed else "mixed", missing


def _store_beside_source(name: str, notebook: NotebookNode) -> None:
    """An .ipynb that is newer than its .py and differs from it holds edits, made in an editor without jupytext."""
    path = NOTEBOOKS / f"{name}.ipynb"
    if path.is_file() and path.stat().st_mtime > path.with_suffix(".py").stat().st_mtime + _CHECKOUT_S:
        texts = [[cell.source for cell in each.cells] for each in (notebook, read_notebook(name))]
        with suppress(ValueError):  # not a notebook: a merge's conflict
            if [cell.source for cell in read_notebook_file(path).cells] not in texts:
                names = (path.with_stem(f"{name}.kept{number}") for number in count(1))
                kept = path.rename(next(free for free in names if not free.exists()))
                print(f"{path.name} holds edits that its .py lacks, so it is kept as {kept.name}", file=sys.stderr)
    write_atomically(path, nbformat.writes(notebook) + "\n")


def _is_built(folder: Path, state: str) -> bool:
    with suppress(OSError, ValueError):
        files = [*read_results(folder)["files"], f"{folder.name}.ipynb"]
        return (folder / BUILT).read_text() == state and all((folder / file).is_file() for file in files)
    return False
