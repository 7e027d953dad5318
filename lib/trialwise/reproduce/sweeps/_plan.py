"""The runs of a grid, each with the name of its folder and the data that it will use."""

import hashlib
import itertools
import json
import re
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from trialwise._base.files import sha256_of
from trialwise._base.modules import digests_of_editable_imports, import_from
from trialwise._base.paths import NOTEBOOKS
from trialwise.readers._load import read
from trialwise.reproduce._catalog import datasets_in, is_users, parameters_in
from trialwise.reproduce._cells import as_python
from trialwise.reproduce._parameters import DATA_KEYWORDS, Parameter
from trialwise.reproduce._versions import library_digest
from trialwise.reproduce.outputs._private_paths import with_names
from trialwise.reproduce.run._sources import hashes_of, missing_datasets
from trialwise.reproduce.studies import open_study
from trialwise.reproduce.sweeps._folder import run_ids
from trialwise.reproduce.sweeps._grid import Grid, reading_options_of
from trialwise.study._listing import lists_files


@dataclass(frozen=True)
class PlannedRun:
    id: str
    asked: dict[str, Any]  # as the user gave them
    parameters: dict[str, Any]  # as the notebook gets them


def plan(grid: Grid, notebook: NotebookNode, out: Path) -> list[PlannedRun]:
    code = _code_of(notebook)
    declared = parameters_in(notebook)
    existing = {id.rpartition("-")[2]: id for id in run_ids(out)}
    settle = cache(lambda data, options: _settled(data, json.loads(options), datasets_in(code)))
    runs = []
    for values in itertools.product(*grid.axes.values()):
        point = dict(zip(grid.axes, values, strict=True))
        parameters, contents = _with_read_options(point | grid.fixed, declared), None
        if "data" in declared:
            data = parameters.get("data", declared["data"].default)
            options = None
            if "read_options" in declared:
                options = parameters.get("read_options", declared["read_options"].default) or {}
            if isinstance(data, str | Path | None):  # otherwise the notebook's own code makes the recording
                parameters["data"], contents = settle(data and str(data), json.dumps(options, default=str))
        # Part of the stored format: a later release must give a run the same key.
        identity = {name: value for name, value in parameters.items() if name not in ("jobs", "data")}
        key = _digest([code if is_users(grid.notebook) else grid.notebook, identity, contents])
        id = existing.get(key, f"{_slug(point)}-{key}")
        runs.append(PlannedRun(id=id, asked=point | grid.fixed, parameters=parameters))
    if len({run.id.rpartition("-")[2] for run in runs}) < len(runs):
        raise ValueError("Two values of data in the grid stand for the same recording or simulation")
    return runs


def _with_read_options(asked: dict[str, Any], declared: dict[str, Parameter]) -> dict[str, Any]:
    """Reading options that were set by their own names join the parameter `read_options`."""
    options = {name: asked[name] for name in reading_options_of(declared) if name in asked}
    if not options:
        return asked
    if asked.get("data", declared["data"].default) in DATA_KEYWORDS:
        raise ValueError(f"{', '.join(options)} says how to read your own recording. Name that with -p data FILE")
    merged = (asked.get("read_options", declared["read_options"].default) or {}) | options
    parameters = {name: value for name, value in asked.items() if name not in options}
    return parameters | {"read_options": {name: value for name, value in merged.items() if value is not None}}


def code_digest(notebook: NotebookNode) -> str:
    """Tells runs made by different code apart. The letter stops a spreadsheet from reading it as a number."""
    sources = [as_python(cell.source) for cell in notebook.cells if cell.cell_type == "code"]
    import_from(NOTEBOOKS)  # as the kernel will
    own_modules = digests_of_editable_imports(sources)
    return f"c{_digest([library_digest(), _code_of(notebook), *own_modules])}"


def _code_of(notebook: NotebookNode) -> str:
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


def _slug(point: dict[str, Any]) -> str:
    shown = {name: Path(value).name if name == "data" else with_names(value) for name, value in point.items()}
    return ",".join(re.sub(r"[^\w.=+-]+", "_", f"{n}={v}", flags=re.ASCII) for n, v in shown.items())[:80]


def _settled(data: str | None, read_options: dict[str, Any] | None, datasets: list[str]) -> tuple[str | None, Any]:
    """`data` with "auto" decided once, so that no run falls back on its own; and what identifies those data."""
    if data is None or data == "simulated":
        return data, data
    if data not in DATA_KEYWORDS:
        if read_options is None:  # a user's notebook that reads the file in its own way
            return data, hashes_of(Path(data).expanduser())
        if lists_files(data, read_options):
            return data, sorted({(file.name, digest) for file, digest in open_study(data, read_options).hashes.items()})
        # Reading it finds a fault before any run does, and the tables of events or labels that belong to it.
        reading = read(data, read_options)
        print("".join(f"Warning: {doubt}\n" for doubt in reading.request.doubts), end="", file=sys.stderr)
        return data, sorted({(file.name, sha256_of(file)) for file in reading.request.files})
    missing = list(missing_datasets(datasets, data))
    if not missing:
        return "recorded", "recorded"
    return ("simulated", "simulated") if missing == datasets else ("auto", missing)
