"""The table of trials: when each began, from events, and what each was, from labels.

Besides `condition`, it may have `trial_id` (the user's name for it), `event_ms` (on the recording's clock)
and `end_ms` (from the event).
"""

import numpy as np
import pandas as pd

from trialwise.readers._columns import EPOCHS, EVENTS, LABELS
from trialwise.readers._other_columns import refuse_several_sessions
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._table import Table
from trialwise.readers._table_files import table_of_session

UNKNOWN = "unknown"

_YES = ("abort", "aborted", "1", "true", "yes")

Window = tuple[float, float]


def trials_on_clock(
    request: Request, extent_ms: Window, *, rate_hz: float | None = None, session: str | None = None
) -> tuple[pd.DataFrame, Window, np.ndarray]:
    """The trials of a continuous recording in order of time, their window, and which of them can be used.

    Aborted and invalid trials keep their rows for now, so that tables which count trials stay in step.
    """
    options = request.options
    if options.events is not None:
        trials = _from_events(table_of_session("events", EVENTS, session, request), rate_hz)
    elif options.epochs is not None and "trial" in (epochs := table_of_session("epochs", EPOCHS, session, request)):
        trials = _from_epochs(epochs, rate_hz)
        request.note("Each trial runs from the start of its first epoch to the end of its last.")
    elif is_cut(request):
        trials = pd.DataFrame({"event_ms": [0.0]})
        request.note("There are no events, so the recording is one trial.")
    else:
        trials = pd.DataFrame({"event_ms": [float(extent_ms[0])]})
        request.doubt(f"There are no events, so the whole recording is one trial. {how_to_give_events(request)}")
    trials = with_labels(trials, request, session)
    aborted = trials["event_ms"].isna().to_numpy()
    trials["event_ms"] = trials["event_ms"].ffill().bfill()
    order = np.argsort(trials["event_ms"].to_numpy(), kind="stable")
    trials, keep = trials.iloc[order].reset_index(drop=True), ~aborted[order]
    window = options.window_ms or _window_of(trials[keep], extent_ms[1], request)
    if "end_ms" in trials and (options.window_ms or trials["end_ms"][keep].nunique() == 1):
        trials = trials.drop(columns="end_ms")
    elif "end_ms" in trials:
        trials["end_ms"] = trials["end_ms"].where(keep, window[1])
    return trials, window, _without_invalid(trials, window, keep, request)


def is_cut(request: Request) -> bool:
    """Whether an option says which stretches of a continuous recording are wanted."""
    return bool({"events", "epochs", "inputs", "window_ms"} & set(request.options.given()))


def how_to_give_events(request: Request) -> str:
    tables = [name for name, table in request.embedded.items() if type(table) is not np.ndarray]
    own = (
        f", or one of its own: {listed(tables)}" if tables else ", or one of its vectors." if request.embedded else "."
    )
    return f"Give the option `events` a table with a column onset_s or onset_ms{own}"


def trial_names(trials: pd.DataFrame) -> np.ndarray:
    return trials["trial_id"].to_numpy() if "trial_id" in trials else np.arange(1, len(trials) + 1).astype(str)


def kept_trials(trials: pd.DataFrame, keep: np.ndarray) -> pd.DataFrame:
    """Trials without names get their numbers as names, where leaving some out would renumber them."""
    return trials if keep.all() else trials.assign(trial_id=trial_names(trials))[keep]


def ends_of(trials: pd.DataFrame, window: Window) -> np.ndarray:
    return trials["end_ms"].to_numpy(float) if "end_ms" in trials else np.full(len(trials), window[1])


def _window_of(trials: pd.DataFrame, end_ms: float, request: Request) -> Window:
    if "end_ms" not in trials:
        return 0.0, _shortest_interval(trials["event_ms"].to_numpy(), end_ms, request)
    shortest, longest = float(trials["end_ms"].min()), float(trials["end_ms"].max())
    if shortest == longest:
        request.note(f"The window is 0 to {longest:g} ms, where the trials stop. The option `window_ms` sets another.")
    else:
        request.note(
            f"Trials last {shortest:g} to {longest:g} ms. Analyses that need one length stop at the shortest; "
            "the option `window_ms` sets another."
        )
    return 0.0, longest


def _without_invalid(trials: pd.DataFrame, window: Window, keep: np.ndarray, request: Request) -> np.ndarray:
    if request.invalid_ms is None or request.options.unobserved == "keep":
        return keep
    events = trials["event_ms"].to_numpy()
    starts, stops = np.sort(request.invalid_ms, axis=0).T
    begun = np.searchsorted(starts, events + ends_of(trials, window) - 1e-6)
    invalid = keep & (begun > np.searchsorted(stops, events + window[0] + 1e-6))
    problem = f"The trials {listed(trial_names(trials)[invalid])} overlap times that the file marks as invalid"
    if not (keep & ~invalid).any():
        raise ReadError(f"{problem}, and none is left. Shorten `window_ms`, or set `unobserved` to keep.")
    if invalid.any():
        request.doubt(f"{problem}, and are left out. Set `unobserved` to keep to read them.")
    return keep & ~invalid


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
        timed = np.flatnonzero(trials["event_ms"].notna()) if "event_ms" in trials else np.arange(len(trials))
        if missing := np.setdiff1d(timed, rows).tolist():
            ids = trials["trial_id"].iloc[missing] if "trial_id" in trials else np.add(missing, 1)
            raise ReadError(f"{table.name} has no label for the trials {listed(ids)}")
        labels = labels[rows >= 0].set_axis(rows[rows >= 0]).reindex(range(len(trials))).drop(columns="trial_id")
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
    in_time = np.argsort(trials.get("event_ms", pd.Series(range(n))).ffill().bfill().to_numpy(), kind="stable")
    return in_time[rows]


def _described(table: Table) -> pd.DataFrame:
    """A row per trial, with its name, its condition and whatever else the table says of it."""
    others = table.other_columns()
    refuse_several_sessions(table)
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
        if others:
            table.request.note(f"{table.name}: these columns are kept, but do not set the condition: {listed(others)}.")
    elif others and table.request.options.labels is None:
        table.request.note(
            f"{table.name} has no column condition. To use one of {listed(others)}, "
            f"set the option `columns`, as in condition={next(iter(others))}"
        )
    return trials


def rows_with_times(table: Table, roles: tuple[str, ...]) -> np.ndarray:
    """An event that never came, as in an aborted trial, has no time."""
    columns = [table.numbers_at(table.roles[role].position, allow_empty=True) for role in roles if role in table]
    complete = np.isnan(columns).sum(axis=0) == 0
    if not complete.any():
        names = " and ".join(table.roles[role].header for role in roles if role in table)
        raise ReadError(f"{table.name} has no row with a value for {names}. Give `window_ms`, or choose `columns`.")
    return complete


def _from_events(table: Table, rate_hz: float | None) -> pd.DataFrame:
    """`event_ms` is NaN for an aborted trial."""
    whole = not table.request.options.window_ms
    valid = rows_with_times(table, ("onset", "stop" if "stop" in table else "duration") if whole else ("onset",))
    trials = _described(table).assign(event_ms=np.nan)
    if not valid.all():
        table.request.doubt(
            f"{table.name}: the trials {listed(trial_names(trials)[~valid])} have no {table.roles['onset'].header}"
            f"{' or no stop' * (whole and ('stop' in table or 'duration' in table))}, "
            "so they count as aborted, and are left out."
        )
    valid &= ~_marked_aborted(table, trials, valid)
    timed = table.rows(valid)
    start, stop = span_of_rows(timed, "onset", rate_hz) if whole else (timed.times_ms("onset", rate_hz=rate_hz), None)
    timed.refuse_rows(pd.Series(start).duplicated().to_numpy(), "another trial has the same onset")
    trials.loc[valid, "event_ms"] = start
    if stop is not None:
        trials.loc[valid, "end_ms"] = (stop - start).round(6)
    return trials


def _marked_aborted(table: Table, trials: pd.DataFrame, valid: np.ndarray) -> np.ndarray:
    aborted = np.zeros(len(table), dtype=bool)
    if "aborted" in table:
        aborted = pd.Series(table.names("aborted"), dtype=object).str.casefold().isin(_YES).to_numpy()
        remedy = "Set `columns` to aborted= to keep them."
        if not (valid & ~aborted).any():
            raise ReadError(f"{table.name} marks every trial as aborted. {remedy}")
        if aborted.any():
            names = listed(trial_names(trials)[aborted])
            table.request.doubt(f"{table.name} marks the trials {names} as aborted, so they are left out. {remedy}")
    for name in trials.columns.drop("condition", errors="ignore"):
        if n_named := trials[name][valid & ~aborted].astype(str).str.casefold().isin(_YES[:2]).sum():
            table.request.doubt(
                f"{table.name}: the column {name} calls {n_named} trials aborted, but they have times and are kept. "
                f"To leave them out, set `columns` to aborted={name}"
            )
    return aborted


def _from_epochs(table: Table, rate_hz: float | None) -> pd.DataFrame:
    table.require("duration" if "duration" in table else "stop", "stop_ms or stop_s")
    table = table.rows(rows_with_times(table, ("start", "stop", "duration")))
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
