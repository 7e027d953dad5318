"""Epochs and inputs, from a user's table to spans within trials."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.tables._columns import EPOCHS, INPUTS
from trialwise.readers.tables._other_columns import refuse_several_sessions
from trialwise.readers.tables._sessions import table_of_session
from trialwise.readers.tables._table import Table
from trialwise.readers.trials._clock import Window
from trialwise.readers.trials._events import rows_with_times, span_of_rows
from trialwise.readers.trials._labels import trial_rows
from trialwise.recordings._limits import check_size
from trialwise.recordings._spans import SPAN_COLUMNS


def read_spans(
    request: Request, trials: pd.DataFrame, window: Window, *, rate_hz: float | None = None, session: str | None = None
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The epochs and the inputs, where their options are given."""
    epochs = inputs = None
    if request.options.epochs is not None:
        table = _timed_rows(table_of_session("epochs", EPOCHS, session, request))
        others = table.other_columns()
        if others:
            request.note(f"{table.name}: these columns are not used: {listed(others)}.")
        table.require("epoch")
        table.require("duration" if "duration" in table else "stop", "stop_ms or stop_s")
        epochs = _placed(table, {"epoch": table.full_names("epoch")}, trials, window, rate_hz)
        _refuse_overlaps(epochs, table.name)
    if request.options.inputs is not None:
        table = _timed_rows(table_of_session("inputs", INPUTS, session, request))
        others = table.other_columns()
        values = {
            name: table.numbers_at(place)
            for name, place in others.items()
            if table.has_numbers_at(place) and name not in SPAN_COLUMNS
        }
        if not values:
            raise ReadError(f"{table.name} needs a column of numbers for each input, beside its times")
        request.note(f"The inputs are the columns {listed(values)} of {table.name}.")
        unused = [name for name in others if name not in values]
        if unused:
            request.note(f"{table.name}: these columns are not used: {listed(unused)}.")
        inputs = _placed(table, values, trials, window, rate_hz)
    return epochs, inputs


def _timed_rows(table: Table) -> Table:
    refuse_several_sessions(table)
    timed = rows_with_times(table, ("start", "stop" if "stop" in table else "duration"))
    if not timed.all():
        table.request.doubt(
            f"{table.name}: the lines {listed(table.cells.index[~timed])} lack a time, and are left out."
        )
    return table.rows(timed)


def _placed(
    table: Table, values: dict[str, np.ndarray], trials: pd.DataFrame, window: Window, rate_hz: float | None
) -> pd.DataFrame:
    """Times may count from each trial's event or on the recording's clock. Only one reading may fit."""
    start, stop = span_of_rows(table, "start", rate_hz)
    owner, owner_of_trial = _owners(table, trials)
    stop = _next_starts(table, start, owner) if stop is None else stop
    origins = {"trial": np.zeros(len(trials))}
    if "event_ms" in trials:
        origins["clock"] = trials["event_ms"].to_numpy()
    wanted = table.request.options.span_times
    if wanted:
        if wanted not in origins:
            raise ReadError("The option `span_times` cannot be clock: this recording's times count from each trial")
        origins = {wanted: origins[wanted]}
    rows_of = pd.Series(owner).groupby(owner).indices
    touching: dict[str, list[np.ndarray]] = {reading: [] for reading in origins}
    n_spans = 0
    for row, key in enumerate(owner_of_trial):
        rows = rows_of.get(key, np.zeros(0, dtype=int))
        for reading, origin in origins.items():
            shown = (start[rows] - origin[row] < window[1] - 1e-6) & (stop[rows] - origin[row] > window[0] + 1e-6)
            touching[reading].append(rows[shown])
            n_spans += int(shown.sum())
        check_size((n_spans, len(values) + 3), f"{table.name}, repeated for each trial,", "Sample it more coarsely.")
    reading = _fitting_reading(table, touching, origins, window)
    trial = np.repeat(np.arange(len(trials)), [len(rows) for rows in touching[reading]])
    rows = np.concatenate(touching[reading])
    times = {
        name: (edge[rows] - origins[reading][trial]).round(6).clip(*window)
        for name, edge in (("start_ms", start), ("stop_ms", stop))
    }
    spans = pd.DataFrame({"trial": trial, **times, **{name: column[rows] for name, column in values.items()}})
    return spans.sort_values(list(spans.columns), ignore_index=True)


def _owners(table: Table, trials: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A key per row and per trial: a row applies to the trials that share its key."""
    if "trial" in table:
        return trial_rows(trials, table), np.arange(len(trials))
    if "condition" not in table:
        return np.zeros(len(table), dtype=int), np.zeros(len(trials), dtype=int)
    codes, conditions = pd.factorize(trials["condition"].astype(str) if "condition" in trials else np.array(["all"]))
    owner = pd.Index(conditions).get_indexer(table.full_names("condition"))
    table.refuse_rows(owner < 0, f"no trial has this condition. The conditions are: {listed(conditions)}")
    return owner, np.broadcast_to(codes, len(trials))


def _next_starts(table: Table, start: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Without stops, a value holds until the next one."""
    steps = pd.DataFrame({"owner": owner, "start": start})
    table.refuse_rows(steps.duplicated().to_numpy(), "an earlier row has the same time")
    return steps.sort_values("start").groupby("owner")["start"].shift(-1, fill_value=np.inf).sort_index().to_numpy()


def _fitting_reading(
    table: Table, touching: dict[str, list[np.ndarray]], origins: dict[str, np.ndarray], window: Window
) -> str:
    used = {reading: len(np.unique(np.concatenate(rows))) for reading, rows in touching.items()}
    reached = {reading: np.mean([len(each) > 0 for each in rows]) for reading, rows in touching.items()}
    fit = {reading: used[reading] / len(table) * reached[reading] for reading in touching}
    best, *other = sorted(fit, key=lambda reading: -fit[reading])
    if not used[best]:
        raise ReadError(
            f"No row of {table.name} falls within a trial ({window[0]:g} to {window[1]:g} ms). "
            "Check its time unit, and the option `window_ms`."
        )
    if other and fit[other[0]] > fit[best] / 2 and origins["clock"].any():
        raise ReadError(
            f"The times of {table.name} could count from each trial's event or on the recording's clock. "
            "Set the option `span_times` to trial or clock."
        )
    counted = "from each trial's event" if best == "trial" else "on the recording's clock"
    table.request.note(f"The times of {table.name} count {counted}.")
    if used[best] < len(table):
        table.request.note(
            f"{len(table) - used[best]} of the {len(table)} rows of {table.name} lie outside the window."
        )
    return best


def _refuse_overlaps(epochs: pd.DataFrame, name: str) -> None:
    earlier = epochs.groupby("trial").shift()
    clashes = epochs[epochs["start_ms"] < earlier["stop_ms"]]
    if len(clashes):
        clash = clashes.iloc[0]
        raise ReadError(
            f"{name}: the epochs {earlier['epoch'][clash.name]!r} and {clash['epoch']!r} overlap, "
            f"{clash['start_ms']:g} ms into trial {clash['trial'] + 1} (counting from 1)"
        )
