"""Building a set of notebooks into one output folder, and checking it against the committed one."""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat

from trialwise._files import write_atomically
from trialwise._paths import CHECKOUT, DATA, NOTEBOOKS, PACKAGE, figures_dir, shortened
from trialwise.datasets._registry import DataUnavailableError, fetch
from trialwise.reproduce._catalog import datasets_of, parameters_of, source_of
from trialwise.reproduce._execute import NotebookError, execute
from trialwise.reproduce._fingerprint import fingerprint
from trialwise.reproduce._parameters import DATA_KEYWORDS, check_parameters
from trialwise.reproduce._results import differences, read_results
from trialwise.reproduce._scorecard import write_scorecard
from trialwise.reproduce._sources import hashes_of

# Every dataset was fetched or found missing before a notebook starts, so it need not try again.
_NO_DOWNLOADS = {"TRIALWISE_OFFLINE": "1"}


def build(names: list[str], data: str, profile: str, out: Path | None, jobs: int | None, force: bool) -> bool:
    """Run what is out of date. A notebook that fails does not stop the others; returns whether none did."""
    plans = {name: _parameters(name, data, profile, jobs) for name in names}
    label, missing = _find_data(names, data)
    default_run = out is None and (label, profile) == ("recorded", "standard")
    out = (out or (figures_dir() if default_run else figures_dir() / f"{label}-{profile}")).resolve()
    code = [file.read_bytes() for file in sorted([*PACKAGE.rglob("*.py"), *DATA.rglob("*.csv"), *DATA.glob("*.toml")])]
    inputs = fingerprint(code, profile, label, missing, hashes_of(Path(data).expanduser()) if label == "own" else None)
    succeeded = True
    for name, parameters in plans.items():
        state = fingerprint(inputs, source_of(name))
        if not force and _is_built(out / name, state):
            print(f"{name}: up to date")
            continue
        print(f"{name}: running", flush=True)
        started = time.perf_counter()
        try:
            notebook = execute(name, parameters, out, environment=_NO_DOWNLOADS)
        except NotebookError as error:
            print(error, file=sys.stderr)
            succeeded = False
            continue
        if default_run and CHECKOUT:
            write_atomically(NOTEBOOKS / f"{name}.ipynb", nbformat.writes(notebook) + "\n")
        write_atomically(out / name / ".built", state)
        sources = "; ".join(read_results(out / name)["data"]["description"])
        print(f"{name}: done in {time.perf_counter() - started:.0f} s. {sources}", flush=True)
    if any((out / name / "results.json").is_file() for name in names):
        print(f"Figures are in {shortened(out)}; start with {shortened(write_scorecard(out))}")
    return succeeded


def verify(names: list[str], jobs: int | None, tolerance: float) -> bool:
    """Rerun the default build with an empty cache; returns whether it matches the committed results."""
    plans = {name: _parameters(name, "recorded", "standard", jobs) for name in names}
    committed = {name: read_results(figures_dir() / name / "results.json") for name in names}
    _find_data(names, "recorded")
    matches = True
    with tempfile.TemporaryDirectory() as scratch:
        for name, parameters in plans.items():
            started = time.perf_counter()
            out = figures_dir() / "verify-standard"
            execute(name, parameters, out, environment=_NO_DOWNLOADS | {"TRIALWISE_STEP_CACHE": scratch})
            changed = differences(committed[name], read_results(out / name), tolerance)
            verdict = "DIFFERS from" if changed else "matches"
            print(f"{name}: {verdict} the committed results ({time.perf_counter() - started:.0f} s)", flush=True)
            print("".join(f"  {line}\n" for line in changed), end="")
            matches &= not changed
    return matches


def _parameters(name: str, data: str, profile: str, jobs: int | None) -> dict[str, Any]:
    declared = parameters_of(name)
    parameters = {"profile": profile, "jobs": jobs} | ({"data": data} if "data" in declared else {})
    check_parameters(declared, parameters)
    return parameters


def _find_data(names: list[str], data: str) -> tuple[str, list[str]]:
    """What the run will use (recorded, simulated, mixed or own), and the data sets that cannot be had."""
    if data not in DATA_KEYWORDS:
        return "own", []
    if data == "simulated":
        return data, []
    needed = list(dict.fromkeys(dataset for name in names for dataset in datasets_of(name)))
    missing: list[str] = []
    for dataset in needed:
        try:
            fetch(dataset, download=not missing)  # one time-out is enough to wait for
        except DataUnavailableError as error:
            if data == "recorded":
                raise
            if not missing:
                print(error, file=sys.stderr)
            missing.append(dataset)
    if not missing:
        return "recorded", []
    print(f"Running on SIMULATED data in place of {', '.join(missing)}.", file=sys.stderr)
    return "simulated" if missing == needed else "mixed", missing


def _is_built(folder: Path, state: str) -> bool:
    with suppress(OSError, ValueError):
        files = [*read_results(folder)["files"], f"{folder.name}.ipynb"]
        return (folder / ".built").read_text() == state and all((folder / file).is_file() for file in files)
    return False
