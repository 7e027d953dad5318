"""A folder with a file of spike times for each unit, which is named after the file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trialwise.readers._axes import all_arrays, given_axes, is_nested
from trialwise.readers._files import open_npy, read_text
from trialwise.readers._options import TABLE_OPTIONS
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._spikes import check_spike_count
from trialwise.readers.assembly._trains import read_trains
from trialwise.readers.formats._arrays import holds_numbers
from trialwise.readers.formats.tabular._lines_of_times import Lines, lines_of
from trialwise.readers.formats.tabular._long import read_long_table
from trialwise.readers.tables._cells import natural_key
from trialwise.readers.tables._columns import SPIKES, split_unit
from trialwise.readers.tables._layout import find_layout, head_of
from trialwise.readers.tables._sources import TEXT_SUFFIXES, read_table
from trialwise.readers.tables._units import units_table
from trialwise.recordings._conversions import Container

_SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".mat")
_NOT_UNITS = (*TABLE_OPTIONS, "trials", "readme", "notes", "license", "licence")


def unit_files_in(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if file.is_file() and file.suffix.lower() in _SUFFIXES]
    files = [file for file in files if file.name[0] != "." and file.stem.lower() not in _NOT_UNITS]
    return sorted(files, key=lambda file: natural_key(file.stem))


def read_unit_files(folder: Path, request: Request) -> list[Container]:
    tables = [getattr(request.options, option) for option in TABLE_OPTIONS]
    tables = [Path(table).expanduser().resolve() for table in tables if isinstance(table, str | Path)]
    files = [file for file in unit_files_in(folder) if file.resolve() not in tables]
    if len({file.stem for file in files}) < max(1, len(files)):
        raise ReadError(f"{folder.name} must have one file for each unit, but has: {listed(f.name for f in files)}")
    unused = sorted(file.name for file in folder.iterdir() if file not in files and file.resolve() not in tables)
    if unused:
        request.note(f"These are not read as units: {listed(unused)}.")
    if not any(file.suffix.lower() == ".mat" for file in files):
        request.refuse("variable", f"{folder.name} has no MATLAB files.")
    axes = given_axes(request)
    if "time" in axes or "condition" in axes:
        raise ReadError("For a folder with a file per unit, set `axes` to neuron,spike or neuron,trial,spike")
    if not axes and all(_is_table(file, request) for file in files):
        return _read_tables(files, request)
    in_trials, contents, n_spikes = "trial" in axes, [], 0
    for file in files:
        lines = _lines(file, request, in_trials)
        contents.append(lines)
        n_spikes += sum(map(len, lines.trains))
        check_spike_count(n_spikes, f"{folder.name} holds over", "Split it.")
        if not in_trials:
            _check_is_one_train(lines, file, is_asked=bool(axes))
    named = {lines.unit for lines in contents if any(map(len, lines.trains))}
    if len(named) > 1:
        raise ReadError(f"The files of {folder.name} do not all name the same unit of time: {listed(named)}")
    trains: list = [lines.trains if in_trials else np.concatenate([[], *lines.trains]) for lines in contents]
    if in_trials and len(set(map(len, trains))) > 1:
        counts = listed(f"{file.name} has {len(each)}" for file, each in zip(files, trains, strict=True))
        raise ReadError(f"The files differ in their number of trials: {counts}. Write NaN on the line of a silent one.")
    axes = ["neuron", "trial", "spike"] if in_trials else ["neuron", "spike"]
    units = units_table([file.stem for file in files], {})
    return [read_trains(trains, axes, request, unit=named.pop() if named else None, units=units)]


def _is_table(file: Path, request: Request) -> bool:
    if file.suffix.lower() not in TEXT_SUFFIXES:
        return False
    layout = find_layout(head_of(read_text(file, request)), SPIKES, request)
    return layout is not None and len(layout.header) > 1


def _read_tables(files: list[Path], request: Request) -> list[Container]:
    """Each file is a table of spikes. If it has units of its own, as a tetrode's has, they are named after both."""
    frames, n_spikes = [], 0
    for file in files:
        table = read_table(file, SPIKES, request, allow_empty=True)
        n_spikes += len(table)
        check_spike_count(n_spikes, f"{request.name} holds over", "Split it.")
        roles = table.roles.keys() - {"time", "unit"}
        places = table.other_columns() | {role: table.roles[role].position for role in sorted(roles)}
        frame = pd.DataFrame({name: table.values_at(place) for name, place in places.items() if place in table.cells})
        unit = f"{file.stem}_" + table.full_names("unit") if "unit" in table else file.stem
        frame = frame.assign(time_ms=table.times_ms("time", allow_empty=True)).assign(unit=unit)
        frames.append(frame if len(frame) else pd.DataFrame({"unit": [file.stem], "time_ms": np.nan}))
    return read_long_table(read_table(pd.concat(frames, ignore_index=True), SPIKES, request))


def _from_matlab(file: Path, request: Request, in_trials: bool) -> Lines:
    from trialwise.readers.formats.matlab._file import read_variables

    axes = ["trial", "spike"] if in_trials else ["spike"]
    own = replace(request, name=file.name, options=request.options.changed(axes=axes))
    variables = read_variables(file, own)
    name = own.choose("variable", [name for name, value in variables.items() if holds_numbers(value, 0)], "array")
    value = variables[name]
    trains = all_arrays(value) if is_nested(value) else list(np.atleast_2d(value))
    return Lines([np.ravel(train) for train in trains], [], split_unit(name)[1])


def _lines(file: Path, request: Request, in_trials: bool) -> Lines:
    if file.suffix.lower() == ".mat":
        return _from_matlab(file, request, in_trials)
    if file.suffix.lower() == ".npy":
        array = open_npy(file, request)
        check_spike_count(array.size, f"{file.name} holds", "Split it.")
        if array.dtype.kind not in "iuf" or array.ndim > 2:
            raise ReadError(f"{file.name} must hold spike times")
        return Lines(list(np.atleast_2d(array if in_trials else array.squeeze())), [], None)
    if not file.stat().st_size:
        return Lines([], [], None)
    with request.reading(file, "a list of spike times"):
        return lines_of(read_text(file, request), file.name, request, "all" if in_trials else "none")


def _check_is_one_train(lines: Lines, file: Path, *, is_asked: bool) -> None:
    if not lines.is_one_list or lines.names:
        raise ReadError(
            f"{file.name} has several lines of several numbers. If each line is a trial, set `axes` to "
            "neuron,trial,spike. If it is a table, name the file and not its folder."
        )
    steps = np.diff(np.concatenate([[], *lines.trains]))
    if not is_asked and np.sum(steps < 0) > 0.05 * len(steps):
        raise ReadError(f"The numbers in {file.name} do not rise. If they are spike times, set `axes` to neuron,spike.")
