"""The table of trials: when each began, from events, and what each was, from labels.

Besides `condition`, it may have `trial_id` (the user's name for it), `event_ms` (on the recording's clock)
and `end_ms` (from the event).
"""

import numpy as np
import pandas as pd

from trialwise.readers._columns import EPOCHS, EVENTS, LABELS
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._table import Table
from trialwise.readers._table_files import table_of_session

UNKNOWN = "unknown"

Window = tuple[float, float]


def trials_on_clock(
    request: Request, end_ms: float, *, rate_hz: float | None = None, session: str | None = None
) -> tuple[pd.DataFrame, Window]:
    """The trials of a continuous recording that lasts until `end_ms`, in order of time, and their window."""
    options = request.options
    if options.events is not None:
        trials = _from_events(table_of_session("events", EVENTS, session, request), rate_hz)
    elif options.epochs is not None and "trial" in (epochs := table_of_session("epochs", EPOCHS, session, request)):
        trials = _from_epochs(epochs, rate_hz)
        request.note("Each trial runs from the start of its first epoch to the end of its last.")
    elif options.epochs is not None or options.inputs is not None or options.window_ms:
        trials = pd.DataFrame({"event_ms": [0.0]})
        request.note("There are no events, so the recording is one trial.")
    else:
        raise ReadError(
            f"{request.name} has no trials. Give the option `events` a table with a column onset_s or onset_ms"
            + (f", or one of its own: {listed(request.embedded)}" if request.embedded else ".")
        )
    trials = with_labels(trials, request, session).sort_values("event_ms", kind="stable", ignore_index=True)
    if options.window_ms:
        return trials.drop(columns="end_ms", errors="ignore"), options.window_ms
    if "end_ms" not in trials:
        return trials, (0.0, _shortest_interval(trials["event_ms"].to_numpy(), end_ms, request))
    shortest, longest = float(trials["end_ms"].min()), float(trials["end_ms"].max())
    if shortest == longest:
        request.note(f"The window is 0 to {longest:g} ms, where the trials stop. The option `window_ms` sets another.")
        return trials.drop(columns="end_ms"), (0.0, longest)
    request.note(
        f"Trials last {shortest:g} to {longest:g} ms. Analyses that need one length stop at the shortest; "
        "the option `window_ms` sets another."
    )
    return trials, (0.0, longest)


def span_of_rows(table: Table, start_role: str, rate_hz: float | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's start, and its stop if the table gives a stop or a duration."""
    start = table.times_ms(start_role, rate_hz=rate_hz)
    if "stop" in table:
        stop = table.times_ms("stop", rate_hz=rate_hz)
    elif "duration" in table:
        stop = start + table.times_ms("duration", rate_hz=rate_hz)
    else:
        return start, None
    table.refuse_rows(stop <= start, "it does not stop after it starts")
    return start, stop


def with_labels(trials: pd.DataFrame, request: Request, session: str | None = None) -> pd.DataFrame:
    """`trials` with the columns of the labels table, matched by trial if it names them, and otherwise by row."""
    if request.options.labels is None:
        return trials
    table = table_of_session("labels", LABELS, session, request)
    labels = _described(table)
    if "trial" in table:
        rows = trial_rows(trials, table, complete=True)
        if missing := sorted(set(range(len(trials))) - set(rows)):
            ids = trials["trial_id"].iloc[missing] if "trial_id" in trials else np.add(missing, 1)
            raise ReadError(f"{table.name} has no label for the trials {listed(ids)}")
        labels = labels.iloc[np.argsort(rows)[np.sum(rows < 0) :]].drop(columns="trial_id")
    elif len(labels) != len(trials):
        raise ReadError(f"{table.name} has {len(labels)} labels, but {request.name} has {len(trials)} trials")
    return trials.assign(**{str(name): column.to_numpy() for name, column in labels.items()})


def trial_rows(trials: pd.DataFrame, table: Table, *, complete: bool = False) -> np.ndarray:
    """The row of `trials` that each row of the table names. A `complete` table may name more, which get -1."""
    ids = table.full_names("trial")
    if "trial_id" in trials:
        if trials["trial_id"].duplicated().any():
            raise ReadError(f"{table.name} names trials, but the recording numbers them anew in each condition")
        rows = pd.Index(trials["trial_id"]).get_indexer(ids)
        if not complete:
            table.refuse_rows(rows < 0, "the recording has no such trial")
        return rows
    table.refuse_rows(np.array([not name.isdecimal() for name in ids]), "the trial must be a whole number")
    numbers, n = np.array([min(int(name), 2**62) for name in ids]), len(trials)
    if numbers.min() > 0 and numbers.max() < n:
        raise ReadError(
            f"{table.name} names the trials {numbers.min()} to {numbers.max()}, but the recording has {n}, so it is "
            "unclear whether they count from 0 or 1. Give the first and last trials a row too."
        )
    rows = numbers - int(numbers.min() > 0)
    table.refuse_rows(rows >= n, f"the recording has only {n} trials")
    in_time = np.argsort(trials["event_ms"].to_numpy(), kind="stable") if "event_ms" in trials else np.arange(n)
    return in_time[rows]


def _described(table: Table) -> pd.DataFrame:
    """A row per trial, with its name, its condition and whatever else the table says of it."""
    others = table.other_columns()
    trials = pd.DataFrame({name: table.values_at(place) for name, place in others.items()}, index=range(len(table)))
    trials = trials.drop(columns=["trial", "trial_id", "event_ms", "end_ms", "label", "condition"], errors="ignore")
    if "trial" in table:
        trials["trial_id"] = table.full_names("trial")
        table.refuse_rows(trials["trial_id"].duplicated().to_numpy(), "this trial is listed twice")
    if "condition" in table:
        conditions = table.names("condition")
        trials["condition"] = np.where(conditions.isna(), UNKNOWN, np.asarray(conditions, dtype=object))
        if n_empty := conditions.isna().sum():
            table.request.doubt(f"{table.name}: {n_empty} trials have no condition, and are labelled {UNKNOWN!r}.")
    elif others and table.request.options.labels is None:
        table.request.note(
            f"{table.name} has no column condition. To use one of {listed(others)}, "
            f"set the option `columns`, as in condition={next(iter(others))}"
        )
    return trials


def _from_events(table: Table, rate_hz: float | None) -> pd.DataFrame:
    if table.request.options.window_ms:
        start, stop = table.times_ms("onset", rate_hz=rate_hz), None
    else:
        start, stop = span_of_rows(table, "onset", rate_hz)
    table.refuse_rows(pd.Series(start).duplicated().to_numpy(), "another trial has the same onset")
    trials = _described(table).assign(event_ms=start)
    return trials if stop is None else trials.assign(end_ms=(stop - start).round(6))


def _from_epochs(table: Table, rate_hz: float | None) -> pd.DataFrame:
    table.require("duration" if "duration" in table else "stop", "stop_ms or stop_s")
    start, stop = span_of_rows(table, "start", rate_hz)
    spans = pd.DataFrame({"trial_id": table.full_names("trial"), "event_ms": start, "end_ms": stop})
    how = {"event_ms": "min", "end_ms": "max"}
    if "condition" in table:
        spans["condition"], how["condition"] = table.full_names("condition"), "first"
    trials = spans.groupby("trial_id", as_index=False).agg(how).sort_values("event_ms", ignore_index=True)
    if (trials["event_ms"].to_numpy()[1:] < trials["end_ms"].to_numpy()[:-1] - 1e-6).any():
        raise ReadError(f"The trials of {table.name} overlap, so it cannot say when they began. Give `events` too.")
    return trials.assign(end_ms=(trials["end_ms"] - trials["event_ms"]).round(6))


def _shortest_interval(events_ms: np.ndarray, end_ms: float, request: Request) -> float:
    remaining = end_ms - events_ms[-1]
    if len(events_ms) == 1:
        if remaining <= 0:
            raise ReadError(f"The only event, at {events_ms[0]:g} ms, comes after the recording's end at {end_ms:g} ms")
        return round(float(remaining), 6)
    interval = round(float(np.diff(events_ms).min()), 6)
    request.note(
        f"The window is 0 to {interval:g} ms, the shortest time between events. The option `window_ms` sets another."
    )
    return interval
