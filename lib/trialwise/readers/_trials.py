"""The table of trials: when each began and ended, from events, and which of them can be used.

Besides `condition`, it may have `trial_id` (the user's name for it), `event_ms` (on the recording's clock)
and `end_ms` (from the event).
"""

import numpy as np
import pandas as pd

from trialwise.readers._columns import EPOCHS, EVENTS
from trialwise.readers._events import trials_from_epochs, trials_from_events
from trialwise.readers._labels import trial_names, with_labels
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._table_files import table_of_session

Window = tuple[float, float]


def trials_on_clock(
    request: Request, extent_ms: Window, *, rate_hz: float | None = None, session: str | None = None
) -> tuple[pd.DataFrame, Window, np.ndarray]:
    """The trials of a continuous recording in order of time, their window, and which of them can be used.

    Aborted and invalid trials keep their rows for now, so that tables which count trials stay in step.
    """
    options = request.options
    if options.events is not None:
        trials = trials_from_events(table_of_session("events", EVENTS, session, request), rate_hz)
    elif options.epochs is not None and "trial" in (epochs := table_of_session("epochs", EPOCHS, session, request)):
        trials = trials_from_epochs(epochs, rate_hz)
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
