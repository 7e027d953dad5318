"""Wide tables: a column for each trace, or a column of spike times for each unit or trial."""

import re

import numpy as np
import pandas as pd

from trialwise.readers._axes import given_axes
from trialwise.readers._request import ReadError, listed
from trialwise.readers.assembly._imaging import doubt_flat_traces
from trialwise.readers.assembly._signals import as_one_cell
from trialwise.readers.formats.tabular._columns_of_times import read_columns_of_times
from trialwise.readers.formats.tabular._traces import sample_numbers, traces_at
from trialwise.readers.tables._cells import MISSING, clean_name, is_number
from trialwise.readers.tables._columns import words
from trialwise.readers.tables._properties import codes_at, further_columns, own_names, value_of_each, varies_within
from trialwise.readers.tables._sessions import animal_column
from trialwise.readers.tables._summaries import is_summary_name, named_summaries, summary_columns, without_summary_rows
from trialwise.readers.tables._table import Table
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size

_COUNTERS = {"", "frame", "frames", "slice", "index", "sample", "samples", "framenumber", "frameindex", "unnamed0"}
_FOR_TEXT = {"label", "note", "notes", "comment", "comments", "remarks"}
_IMAGEJ_MEAN = re.compile(r"Mean(\d*|\(.*\))")
_IMAGEJ_OTHERS = {"Area", "IntDen", "RawIntDen", "Label", "X", "XM", "Mode", "Perim."}


def read_wide_table(table: Table) -> Container:
    axes = given_axes(table.request)
    table = without_summary_rows(table)
    if axes[:1] == ["spike"]:
        table.request.format = "lists of spike times"
        return read_columns_of_times(table, _data_columns(table, set()), axes[-1])
    table.request.format = "table of traces"
    return _traces(table, axes[1] if len(axes) > 1 else "neuron" if table.statuses else None)


def _traces(table: Table, across: str | None) -> Container:
    request = table.request
    trial, trials = _trials(table)
    taken = {column.position for column in table.roles.values()}
    if trials is not None:
        properties = own_names(table, _columns_of_trials(table, trial))
        for name, place in properties.items():
            trials[name] = value_of_each(table, place, trial, len(trials))
        if properties:
            request.note(f"{table.name}: these columns describe the trials: {listed(properties, 40)}.")
        taken |= set(properties.values())
    columns = _data_columns(table, taken)
    columns = _without_computed_columns(columns, table)
    if across is None and len(columns) > 1:
        raise ReadError(f"{table.name} has {len(columns)} columns. Set the option `axes` to time,neuron or time,trial.")
    _refuse_unnamed_time(columns, table, trial)
    moments, sample = sample_numbers(_times_ms(table, trial), table, regular=trials is not None or across == "trial")
    table.refuse_rows(pd.DataFrame({0: sample, 1: trial}).duplicated().to_numpy(), "an earlier row has the same time")
    shape = (len(columns), len(moments), int(trial.max()) + 1)
    check_size(shape, table.name, "Split it.")
    values = np.full(shape, np.nan)
    for row, place in enumerate(columns.values()):
        values[row, sample, trial] = table.numbers_at(place, allow_empty=True)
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


def _refuse_unnamed_time(columns: dict[str, int], table: Table, trial: np.ndarray) -> None:
    """Read as a trace, a clock would be a unit that drifts."""
    name, place = next(iter(columns.items()))
    if "time" in table or len(columns) < 2 or name in (table.request.options.peek("units") or []):
        return
    steps = np.diff(table.numbers_at(place, allow_empty=True)[trial == trial[0]])
    if len(steps) > 3 and 0 <= np.ptp(steps) < 0.1 * steps.min():
        raise ReadError(
            f"In {table.name} the column {name} rises evenly. If it is the time, set `columns` to time_s={name} or "
            f"time_ms={name}. To leave it out, set `columns` to {name}= (or name it in `units` if it is a trace)."
        )


def _without_computed_columns(columns: dict[str, int], table: Table) -> dict[str, int]:
    values = np.column_stack([table.numbers_at(place, allow_empty=True) for place in columns.values()])
    names = list(columns)
    return _without_summaries(columns, [names[place] for place in summary_columns(values)], table)


def _without_summaries(columns: dict[str, int], summaries: list[str], table: Table) -> dict[str, int]:
    asked = table.request.options.peek("units") or []
    summaries = [name for name in summaries if name not in asked]
    if summaries:
        table.request.note(
            f"{table.name}: these columns summarise the others, and are not read as data: {listed(summaries)}. "
            "The option `units` can keep one."
        )
    return {name: place for name, place in columns.items() if name not in summaries}


def _is_silent_unit(table: Table, place: int) -> bool:
    is_for_text = "".join(words(table.header[place])) in _FOR_TEXT
    return not is_for_text and table.values_at(place).dtype.kind == "f"


def _holds_preamble(table: Table, place: int) -> bool:
    """Some exports list their settings in the first columns, beside the data. One stray text is an error instead."""
    if table.cells[place].dtype.kind != "O":
        return False
    cells = [cell for cell in map(clean_name, table.cells[place].dropna().unique()[:200]) if cell not in MISSING]
    texts = [cell for cell in cells if not is_number(cell) and not cell.startswith("#")]
    return len(texts) >= max(2, len(cells) / 3) and table.names_at(place).isna()[-1]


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


def _columns_of_trials(table: Table, trial: np.ndarray) -> list[int]:
    """Those with one value in each trial, such as a reaction time. One number throughout is a flat trace instead."""
    asked = table.request.options.peek("units") or []
    first_rows = table.rows(np.arange(len(table)) < 200)
    places = []
    for place in further_columns(table).values():
        if table.header[place] in asked or varies_within(trial[:200], codes_at(first_rows, place)):
            continue
        codes = codes_at(table, place)
        values = codes[codes >= 0]
        if not len(values) or varies_within(trial, codes):
            continue
        if values.min() < values.max() or not table.has_numbers_at(place) or place == animal_column(table):
            places.append(place)
    return places


def _times_ms(table: Table, trial: np.ndarray) -> np.ndarray:
    """From the column of times, or else from a column that counts frames, or else from the order of the rows."""
    if "time" in table:
        return table.times_ms("time")
    rate_hz = table.request.sampling_rate_hz(f"{table.name} has no column time_s or time_ms.")
    frames = pd.Series(trial).groupby(trial).cumcount().to_numpy()
    counters = [place for place in range(len(table.header)) if _is_counter(table, place)]
    counters = [place for place in counters if not table.is_ignored(table.header[place])]
    if counters and not trial.any():
        frames = table.numbers_at(counters[-1])
        name = table.header[counters[-1]]
        if frames.min() > 1 and words(name) and table.request.options.peek("events") is not None:
            raise ReadError(
                f"The frames of {table.name} start at {frames.min():g}. If the events count from frame 0, set "
                f"`columns` to time_frame={name}. If they count from its first row, set `columns` to {name}="
            )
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
    measured = [name for place, name in names.items() if not _is_counter(table, place) and not is_summary_name(name)]
    if len(measured) > 1 and not _IMAGEJ_OTHERS & set(measured):
        means -= {place for place in means if names[place] == "Mean"}  # a summary of the other columns
    is_imagej = len(means) > 1 or (means and _is_counter(table, 0))
    data = {
        place: name
        for place, name in names.items()
        if (place in means or not is_imagej)
        and not table.is_ignored(name)
        and not _is_counter(table, place)
        and not _holds_preamble(table, place)
        and (table.has_numbers_at(place) or _is_silent_unit(table, place))
    }
    if not data:
        raise ReadError(f"{table.name} has no column of numbers beside its times")
    twice = [name for name, n in pd.Series(list(data.values())).value_counts().items() if n > 1]
    if twice:
        raise ReadError(f"{table.name} has several columns named {listed(twice)}. Give each its own name.")
    unused = [name or "(no name)" for place, name in names.items() if place not in data]
    if unused:
        table.request.note(f"{table.name}: these columns are not read as data: {listed(unused, 40)}.")
    columns = {name: place for place, name in data.items()}
    return _without_summaries(columns, named_summaries(list(columns)), table)
