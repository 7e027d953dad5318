"""Wide tables: a column for each trace, or a column of spike times for each unit or trial."""

import re

import numpy as np
import pandas as pd

from trialwise.readers._axes import given_axes
from trialwise.readers._cells import clean_name
from trialwise.readers._columns import split_unit, words
from trialwise.readers._imaging import doubt_flat_traces
from trialwise.readers._request import ReadError, listed
from trialwise.readers._signals import as_one_cell
from trialwise.readers._table import Table
from trialwise.readers._table_traces import sample_numbers, traces_at
from trialwise.readers._trains import in_ms, spikes_from_trains, without_padding
from trialwise.recordings import SpikeTrials
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size

_COUNTERS = {"", "frame", "frames", "slice", "index", "sample", "samples", "framenumber", "frameindex", "unnamed0"}
_IMAGEJ_MEAN = re.compile(r"Mean(\d*|\(.*\))")


def read_wide_table(table: Table) -> Container:
    axes = given_axes(table.request)
    if axes[:1] == ["spike"]:
        table.request.format = "lists of spike times"
        return _trains(table, axes[-1])
    table.request.format = "table of traces"
    return _traces(table, axes[1] if len(axes) > 1 else "neuron" if table.statuses else None)


def _trains(table: Table, across: str) -> SpikeTrials:
    if "trial" in table or "condition" in table:
        raise ReadError(f"{table.name} has a column of trials or conditions, so its columns are not all spike times")
    columns = _data_columns(table, set())
    values = [table.numbers_at(place, allow_empty=True) for place in columns.values()]
    if table.delimiter == " " and np.isnan(values[-1]).any() and _has_short_rows(table):
        raise ReadError(
            f"{table.name} is separated by spaces and has short rows, so their times could belong to any column. "
            "Save it with tabs or commas, or fill the gaps with NaN."
        )
    header_units = {split_unit(name)[1] for name in columns}
    unit = header_units.pop() if len(header_units) == 1 else None
    trains = in_ms(without_padding(values, table.request), table.request, unit)
    if across == "trial":
        trials = pd.DataFrame({"trial_id": list(columns)})
        return spikes_from_trains(trains, pd.DataFrame({"name": ["1"]}), trials, table.request)
    return spikes_from_trains(trains, pd.DataFrame({"name": list(columns)}), None, table.request)


def _has_short_rows(table: Table) -> bool:
    """Short rows leave every gap at the right. So would NaN in columns that happen to be sorted by length."""
    gaps = np.isnan([table.numbers_at(place, allow_empty=True) for place in range(len(table.header))])
    return bool((gaps[1:] >= gaps[:-1]).all())


def _traces(table: Table, across: str | None) -> Container:
    request = table.request
    columns = _data_columns(table, {column.position for column in table.roles.values()})
    if across is None and len(columns) > 1:
        raise ReadError(f"{table.name} has {len(columns)} columns. Set the option `axes` to time,neuron or time,trial.")
    trial, trials = _trials(table)
    moments, sample = sample_numbers(_times_ms(table, trial), table, regular=trials is not None or across == "trial")
    table.refuse_rows(pd.DataFrame({0: sample, 1: trial}).duplicated().to_numpy(), "an earlier row has the same time")
    shape = (len(columns), len(moments), int(trial.max()) + 1)
    check_size(shape, table.name, "Split it.")
    values = np.full(shape, np.nan)
    for row, place in enumerate(columns.values()):
        values[row, sample, trial] = table.numbers_at(place, allow_empty=True)
    steps = np.diff(values[0, :, 0])
    if "time" not in table and len(columns) > 1 and len(steps) > 3 and 0 <= np.ptp(steps) < 0.1 * steps.min():
        request.doubt(
            f"The column {next(iter(columns))} rises evenly, but is read as a trace. If it is the time, "
            f"set `columns` to time_s={next(iter(columns))}"
        )
    units = pd.DataFrame({"name": list(columns)})
    if table.statuses:
        units["quality"] = [table.statuses.get(place, "") for place in columns.values()]
    if across == "trial":
        if trials is not None:
            raise ReadError(f"{table.name} has a column of trials, so set the option `axes` to time,neuron")
        values, units, trials = values.T, pd.DataFrame({"name": ["1"]}), pd.DataFrame({"trial_id": list(columns)})
    signal = request.options.signal or ("activity" if across == "neuron" else "a.u.")
    tensor = traces_at(moments, values, units, trials, signal, request)
    doubt_flat_traces(tensor.values, tensor.neurons["name"], request)
    return tensor if across == "neuron" else as_one_cell(tensor, request)


def _trials(table: Table) -> tuple[np.ndarray, pd.DataFrame | None]:
    if "trial" not in table:
        if "condition" in table:
            table.request.note(f"{table.name} has no trials, so its conditions are not used.")
        return np.zeros(len(table), dtype=int), None
    ids = table.names("trial")
    table.refuse_rows(ids.isna(), "the sample has no trial")
    trials = pd.DataFrame({"trial_id": ids.categories})
    if "condition" in table:
        conditions = pd.Series(table.full_names("condition"))
        trials["condition"] = conditions.groupby(ids.codes).first()
        other = conditions.to_numpy() != trials["condition"].to_numpy()[ids.codes]
        table.refuse_rows(other, "an earlier row gives this trial another condition")
    return ids.codes.astype(int), trials


def _times_ms(table: Table, trial: np.ndarray) -> np.ndarray:
    """From the column of times, or else from a column that counts frames, or else from the order of the rows."""
    if "time" in table:
        return table.times_ms("time")
    rate_hz = table.request.sampling_rate_hz(f"{table.name} has no column time_s or time_ms.")
    frames = pd.Series(trial).groupby(trial).cumcount().to_numpy()
    counters = [place for place in range(len(table.header)) if _is_counter(table, place)]
    if counters and not trial.any():
        frames = table.numbers_at(counters[-1])
        if frames.min() > 1:
            table.request.doubt(f"The frames of {table.name} start at {frames.min():g}, which is taken as time 0.")
        frames = frames - frames.min()
    return frames * 1000 / rate_hz


def _is_counter(table: Table, place: int) -> bool:
    return "".join(words(table.header[place])) in _COUNTERS and table.has_numbers_at(place)


def _data_columns(table: Table, taken: set[int]) -> dict[str, int]:
    """Positions by name. ImageJ's other measurements, row numbers and columns of text are left out, and listed."""
    names = {place: clean_name(name) for place, name in enumerate(table.header) if place not in taken}
    names = {place: name for place, name in names.items() if name or table.has_numbers_at(place)}
    means = {place for place, name in names.items() if _IMAGEJ_MEAN.fullmatch(name)}
    is_imagej = len(means) > 1 or (means and _is_counter(table, 0))
    data = {
        place: name
        for place, name in names.items()
        if (place in means or not is_imagej)
        and not table.is_ignored(name)
        and not _is_counter(table, place)
        and (table.has_numbers_at(place) or table.values_at(place).dtype.kind == "f")
    }
    if not data:
        raise ReadError(f"{table.name} has no column of numbers beside its times")
    if twice := [name for name, n in pd.Series(list(data.values())).value_counts().items() if n > 1]:
        raise ReadError(f"{table.name} has several columns named {listed(twice)}. Give each its own name.")
    if unused := [name or "(no name)" for place, name in names.items() if place not in data]:
        table.request.note(f"{table.name}: these columns are not read as data: {listed(unused, 40)}.")
    return {name: place for place, name in data.items()}
