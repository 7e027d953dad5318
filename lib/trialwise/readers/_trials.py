"""The table of trials: when each began and ended, from events, and which of them can be used.

Besides `condition`, it may have `trial_id` (the user's name for it), `event_ms` (on the recording's clock)
and `end_ms` (from the event).
"""

import numpy as np
import pandas as pd

from trialwise.readers._columns import EPOCHS, EVENTS
from trialwise.readers._labels import described_trials, trial_names, with_labels
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._table import Table
from trialwise.readers._table_files import table_of_session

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
    trials = described_trials(table).assign(event_ms=np.nan)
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
