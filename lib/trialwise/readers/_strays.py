"""The window of spikes that count from their trials' events, which a wrong time must not set."""

import numpy as np
import pandas as pd

from trialwise.readers._labels import trial_names
from trialwise.readers._request import Request, listed
from trialwise.readers._trials import Window


def window_of_spikes(times_ms: np.ndarray, request: Request) -> Window:
    if request.options.window_ms:
        return request.options.window_ms
    earliest, latest = times_ms.min(), times_ms.max()
    if len(times_ms) >= 50 and request.options.unobserved != "keep" and np.isfinite([earliest, latest]).all():
        sample = times_ms[:: 1 + len(times_ms) // 20_000]
        low, high = np.quantile(sample, [0.03, 0.97], method="nearest")
        least_gap = max(100, 0.1 * (high - low)) if high > low else np.inf
        if latest - high > least_gap:
            latest = _last_of_bulk(times_ms[times_ms >= high], high - low, len(times_ms))
        if low - earliest > least_gap:
            earliest = -_last_of_bulk(-times_ms[times_ms <= low], high - low, len(times_ms))
    start, stop = np.floor(np.round([earliest, latest], 6)) + np.array([0, 1])
    request.note(
        f"The window, {min(start, 0):g} to {stop:g} ms, is taken from the spikes. The option `window_ms` sets another."
    )
    return min(float(start), 0.0), float(stop)


def name_strays(
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    window: Window,
    request: Request,
) -> None:
    """The spikes outside a window that was taken from the spikes."""
    rows = np.flatnonzero((times_ms < window[0] - 5e-7) | (times_ms >= window[1] - 5e-7))
    if len(rows):
        places = zip(
            times_ms[rows], units["name"].to_numpy()[unit[rows]], trial_names(trials)[trial[rows]], strict=True
        )
        strays = listed((f"{time:.10g} ms (unit {name}, trial {number})" for time, name, number in places), 5)
        request.doubt(f"These spikes lie far from all others, and are left out: {strays}. A `window_ms` can hold them.")


def _last_of_bulk(latest_ms: np.ndarray, span_ms: float, n_spikes: int) -> float:
    """The last time before a gap that few spikes lie beyond. The wider the gap, the more they may be."""
    times = np.sort(latest_ms)
    gaps = np.diff(times)
    n_beyond = np.arange(len(gaps), 0, -1)
    recent_ms = times[:-1] - times[np.maximum(np.arange(len(gaps)) - 20, 0)]  # what the last 20 spikes took
    is_abrupt = gaps > np.maximum(10 * recent_ms, max(100, 0.1 * span_ms))
    are_few = n_beyond <= max(3, n_spikes // 500)
    is_edge = (is_abrupt & are_few & (n_spikes >= 200)) | (gaps > max(1000, 5 * span_ms))
    return times[np.argmax(is_edge)] if is_edge.any() else times[-1]
