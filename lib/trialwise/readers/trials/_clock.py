"""The table of trials: when each began and ended, from events, and which of them can be used.

Besides `condition`, it may have `trial_id` (the user's name for it), `event_ms` (on the recording's clock)
and `begin_ms` and `end_ms` (from the event).
"""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed, trial_names
from trialwise.readers.tables._columns import EPOCHS, EVENTS, INPUTS
from trialwise.readers.tables._sessions import table_of_session
from trialwise.readers.tables._table import MS_PER
from trialwise.readers.trials._events import trials_from_epochs, trials_from_events
from trialwise.readers.trials._labels import with_labels

Window = tuple[float, float]
# Half the nanosecond to which times are rounded, so that no unit of time moves a spike across an edge.
ROUNDING_MS = 5e-7
_TABLES = {"events": EVENTS, "epochs": EPOCHS, "inputs": INPUTS}
_TIMES = ("onset", "start", "stop", "duration")


def trials_on_clock(
    request: Request, extent_ms: Window, *, rate_hz: float | None = None, session: str | None = None
) -> tuple[pd.DataFrame, Window, np.ndarray]:
    """The trials of a continuous recording in order of time, their window, and which of them can be used.

    Aborted and invalid trials keep their rows for now, so that tables which count trials stay in step.
    """
    options = request.options
    request.refuse("onset_ms", f"{request.name} is continuous. Use `window_ms` to start before each event.")
    if options.events is not None:
        trials = trials_from_events(table_of_session("events", EVENTS, session, request), rate_hz)
    elif options.epochs is not None and "trial" in table_of_session("epochs", EPOCHS, session, request):
        trials = trials_from_epochs(table_of_session("epochs", EPOCHS, session, request), rate_hz)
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
    request.leave_out(trials.drop(columns="event_ms"), ~keep, "aborted", session)
    if "end_ms" in trials:
        trials, keep = _with_own_ends(trials, window, keep, request, session)
    events = trials["event_ms"].to_numpy()
    spans_ms = np.column_stack([events + window[0], events + ends_of(trials, window)])
    invalid = np.zeros_like(keep)
    invalid[keep] = overlap_invalid_times(spans_ms[keep], trial_names(trials)[keep], "trials", request)
    request.leave_out(trials, invalid, "marked invalid", session)
    return trials, window, keep & ~invalid


def _with_own_ends(
    trials: pd.DataFrame, window: Window, keep: np.ndarray, request: Request, session: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Trials keep their `end_ms` if they stop at different times within the window."""
    stops = trials["end_ms"].where(keep)
    ends = stops.fillna(window[1]).clip(upper=window[1]).to_numpy()
    if not request.options.window_ms:
        return (trials.assign(end_ms=ends) if stops.nunique() > 1 else trials.drop(columns="end_ms")), keep
    # One length for all, give or take a frame, is that of a stimulus. A window may well reach beyond it.
    is_one_length = stops.max() - stops.min() <= 0.05 * stops.median()
    if is_one_length or (ends == window[1]).all() or request.options.unobserved == "keep":
        return trials.drop(columns="end_ms"), keep
    remedy = "To read on past each stop, set `unobserved` to keep."
    short = keep & (ends <= max(window[0], shortest_useful(ends[keep], window[0])))
    if short[keep].all():
        raise ReadError(f"Every trial stops before the window begins, at {window[0]:g} ms. {remedy}")
    if short.any():
        request.leave_out(trials, short, "too short for the window", session)
        request.doubt(f"The trials {listed(trial_names(trials)[short])} stop very early, and are left out. {remedy}")
    ends = np.where(short, window[1], ends)
    if (ends == window[1]).all():
        return trials.drop(columns="end_ms"), keep & ~short
    request.note(f"Trials stop from {ends.min():g} ms on, and questions use the span that all share. {remedy}")
    return trials.assign(end_ms=ends), keep & ~short


def shortest_useful(ends: np.ndarray, start: float) -> float:
    """A trial that ends before this would halve the span that nine trials in ten share."""
    return start + 0.5 * (float(np.quantile(ends, 0.1, method="higher")) - start)


def are_few(trials: np.ndarray) -> bool:
    """Whether the marked trials are accidents, which are better left out than allowed to shorten all."""
    return bool(trials.sum() <= max(2, 0.05 * len(trials)))


def is_cut(request: Request) -> bool:
    """Whether an option says which stretches of a continuous recording are wanted."""
    return bool({"events", "epochs", "inputs", "window_ms"} & set(request.options.given()))


def how_to_give_events(request: Request) -> str:
    tables = [name for name, table in request.embedded.items() if type(table) is not np.ndarray]
    own = (
        f", or one of its own: {listed(tables)}" if tables else ", or one of its vectors." if request.embedded else "."
    )
    return f"Give the option `events` a table with a column onset_s or onset_ms{own}"


def begins_of(trials: pd.DataFrame, window: Window) -> np.ndarray:
    return trials["begin_ms"].to_numpy(float) if "begin_ms" in trials else np.full(len(trials), window[0])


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


def overlap_invalid_times(spans_ms: np.ndarray, names: np.ndarray, what: str, request: Request) -> np.ndarray:
    """Which trials or sweeps must be left out. `spans_ms` has the start and stop of each on the recording's clock."""
    if request.invalid_ms is None or request.options.unobserved == "keep":
        return np.zeros(len(names), dtype=bool)
    starts, stops = np.sort(request.invalid_ms, axis=0).T
    n_begun = np.searchsorted(starts, spans_ms[:, 1] - 1e-6)
    n_over = np.searchsorted(stops, spans_ms[:, 0] + 1e-6)
    invalid = n_begun > n_over
    problem = f"The {what} {listed(names[invalid])} overlap times that the file marks as invalid"
    if invalid.all():
        raise ReadError(f"{problem}, and none is left. Shorten `window_ms`, or set `unobserved` to keep.")
    if invalid.any():
        request.doubt(f"{problem}, and are left out. Set `unobserved` to keep to read them.")
    return invalid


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


def ms_per_stored_time(request: Request, session: str | None = None) -> float:
    """The option is for a table whose times name no unit. If there is none, it can only be for the spikes."""
    unit = request.options.time_unit
    if unit is None or unit == "s":
        request.note("The spike times are in seconds, as the format asks.")
        return 1000.0
    if _a_table_lacks_its_unit(request, session):
        request.note(
            "The spike times are in seconds, and `time_unit` is that of the table. "
            "To make it theirs, end the names of the table's time columns in their unit."
        )
        return 1000.0
    request.note(f"The spike times are in {unit}, by the option `time_unit`, though the format asks for seconds.")
    if unit == "samples":
        return 1000 / request.sampling_rate_hz("The spike times count samples.")
    return float(MS_PER[unit])


def _a_table_lacks_its_unit(request: Request, session: str | None) -> bool:
    for option, schema in _TABLES.items():
        if getattr(request.options, option) is not None:
            table = table_of_session(option, schema, session, request)
            if any(role in table and table.roles[role].unit is None for role in _TIMES):
                return True
    return False
