"""What every format of spikes shares: cutting trials from a clock, one order, and a check of plausibility."""

import numpy as np
import pandas as pd

from trialwise.readers._cells import natural_key
from trialwise.readers._request import ReadError, Request
from trialwise.readers._spans import read_spans
from trialwise.readers._trials import Window, trials_on_clock
from trialwise.recordings import SpikeTrials
from trialwise.recordings._limits import TooLargeError, check_size

MAX_SPIKES = 100_000_000

_PLAUSIBLE_HZ = (0.01, 300)


def check_spike_count(n_spikes: int, what: str, remedy: str) -> None:
    if n_spikes > MAX_SPIKES:
        raise TooLargeError(f"{what} {n_spikes:,} spikes, and the limit is {MAX_SPIKES:,}. {remedy}")


def spikes_on_clock(
    times_ms: np.ndarray,
    unit: np.ndarray,
    units: pd.DataFrame,
    request: Request,
    *,
    rate_hz: float | None = None,
    session: str | None = None,
) -> SpikeTrials:
    """Cut a continuous recording into trials. A spike belongs to every window that holds it."""
    if not len(times_ms):
        raise ReadError(f"{request.name} holds no spikes")
    if not np.isfinite(times_ms).all():
        raise ReadError(f"{request.name} has spike times that are NaN or infinite")
    order = np.argsort(times_ms, kind="stable")
    times_ms, unit = times_ms[order], unit[order]
    del order
    trials, window = trials_on_clock(request, np.floor(times_ms[-1]) + 1, rate_hz=rate_hz, session=session)
    events = trials["event_ms"].to_numpy()
    ends = trials["end_ms"].to_numpy() if "end_ms" in trials else window[1]
    # Half the nanosecond to which times are rounded, so that no unit of time moves a spike across an edge.
    first, last = (np.searchsorted(times_ms, events + edge - 5e-7) for edge in (window[0], ends))
    check_spike_count(int(np.sum(last - first)), "The trials would hold", "Shorten the option `window_ms`.")
    ranges = (
        f"Spikes run from {times_ms[0] / 1000:g} to {times_ms[-1] / 1000:g} s, and events from "
        f"{events[0] / 1000:g} to {events[-1] / 1000:g} s. Check the time units of both."
    )
    if (first == last).all():
        raise ReadError(f"No spike falls within a trial. {ranges}")
    if (n_outside := np.sum((last == 0) | (first == len(times_ms)))) > max(2, 0.1 * len(events)):
        request.doubt(f"{n_outside} trials lie before the first spike or after the last. {ranges}")
    elif len(events) > 2 and np.ptp(events) < 0.005 * np.ptp(times_ms):
        request.doubt(f"The events cover very little of the recording. {ranges}")
    within = np.concatenate([times_ms[a:b] - event for a, b, event in zip(first, last, events, strict=True)])
    unit = np.concatenate([unit[a:b] for a, b in zip(first, last, strict=True)])
    trial = np.repeat(np.arange(len(trials), dtype=np.int32), last - first)
    del times_ms
    return spikes_in_trials(within, unit, trial, units, trials, window, request, rate_hz=rate_hz, session=session)


def spikes_in_trials(
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    window: Window,
    request: Request,
    *,
    rate_hz: float | None = None,
    session: str | None = None,
) -> SpikeTrials:
    """Units in natural order, and spikes by trial, unit and time, whatever order the file had."""
    check_size((len(units), len(trials)), "Units x trials", "Check the columns unit and trial.")
    times_ms = times_ms.round(6) + 0.0  # no -0.0
    inside = (times_ms >= window[0]) & (times_ms < window[1])
    if not inside.any():
        raise ReadError(f"No spike of {request.name} lies from {window[0]:g} to {window[1]:g} ms. Check `window_ms`.")
    by_name = sorted(range(len(units)), key=[natural_key(name) for name in units["name"]].__getitem__)
    unit = np.argsort(by_name).astype(np.int32)[unit]
    order = np.flatnonzero(inside)
    order = order[np.argsort(trial[order], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(trial[order])) + 1):
        rows[:] = rows[np.lexsort((times_ms[rows], unit[rows]))]
    epochs, inputs = read_spans(request, trials, window, rate_hz=rate_hz, session=session)
    name = session or request.name
    spikes = SpikeTrials(
        times_ms[order], unit[order], trial[order], units.iloc[by_name], trials, window, name, epochs, inputs
    )
    rate = mean_rate_hz(spikes)
    if not _PLAUSIBLE_HZ[0] <= rate <= _PLAUSIBLE_HZ[1]:
        request.doubt(f"The units of {name} fire {rate:.3g} spikes/s on average. Is the time unit right?")
    return spikes


def mean_rate_hz(spikes: SpikeTrials) -> float:
    start, stop = spikes.window_ms
    length_ms = (spikes.trials["end_ms"].mean() if "end_ms" in spikes.trials else stop) - start
    return float(1000 * len(spikes.times_ms) / (spikes.n_units * spikes.n_trials * length_ms))
