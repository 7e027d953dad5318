"""Deflection: how far a response moves from its baseline. It is what a tuning curve is made of."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from trialwise._base.validation import as_array, check_positive
from trialwise.ode_decoding._preprocessing import cut_epoch, response_epoch, samples_in

_BASELINE_MS = 100
_WINDOW_MS = 166
_BEFORE_PEAK_MS = 66


def baseline(traces: ArrayLike, sampling_rate: float, onset_ms: float) -> np.ndarray:
    """Each trial's mean over its quietest 100 ms within the 200 ms before the onset.

    With less than 100 ms it takes what there is, and with nothing before the onset, the first sample.
    """
    traces = as_array(traces, "traces", ("trial", "sample"))
    width = max(samples_in(_BASELINE_MS, check_positive(sampling_rate, "sampling_rate")), 1)
    onset = max(samples_in(check_positive(onset_ms, "onset_ms", allow_zero=True), sampling_rate), 1)
    if onset > traces.shape[1]:
        raise ValueError(f"the onset, at {onset_ms:g} ms, comes after the end of the traces")
    before, stride = traces[:, max(onset - 2 * width, 0) : onset], max(width // 100, 1)
    windows, centred = (
        sliding_window_view(each, min(width, onset), axis=1)[:, ::stride]
        for each in (before, before - before[:, [-min(width, onset)]])  # a sample of all windows but the first
    )
    scatter = np.einsum("twn,twn->tw", centred, centred) - np.einsum("twn->tw", centred) ** 2 / windows.shape[2]
    return windows[np.arange(len(traces)), scatter.argmin(axis=1)].mean(axis=1)


def peak_window(
    traces: ArrayLike, sampling_rate: float, onset_ms: float, epoch_ms: tuple[float, float] | None = None
) -> tuple[float, float]:
    """Start and stop of 166 ms around the mean response's peak within the epoch (by default, the on response)."""
    traces = as_array(traces, "traces", ("trial", "sample"))
    end_ms = 1000 * traces.shape[1] / check_positive(sampling_rate, "sampling_rate")
    epoch_ms = epoch_ms or (onset_ms, min(response_epoch("on", onset_ms)[1], end_ms))
    mean = cut_epoch(traces, sampling_rate, epoch_ms).mean(axis=0) - baseline(traces, sampling_rate, onset_ms).mean()
    peak_ms = float(np.argmax(np.abs(mean)) * 1000 / sampling_rate)
    start = epoch_ms[0] + (peak_ms - _BEFORE_PEAK_MS if peak_ms > _BEFORE_PEAK_MS else peak_ms / 2)
    return start, min(start + max(_WINDOW_MS, 2000 / sampling_rate), end_ms)  # slow recordings get two samples


def deflection(traces: ArrayLike, sampling_rate: float, onset_ms: float, window_ms: tuple[float, float]) -> np.ndarray:
    """For each trial, the absolute difference between the window's mean and the baseline."""
    return np.abs(cut_epoch(traces, sampling_rate, window_ms).mean(axis=1) - baseline(traces, sampling_rate, onset_ms))
