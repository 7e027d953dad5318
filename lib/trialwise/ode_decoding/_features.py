"""Plain descriptions of traces (trials x samples), each as trials x features."""

import numpy as np
from scipy import signal

_PADDING = 4
_WELCH_BANDS, _SHORTEST_SEGMENT = 128, 16


def band_power(traces: np.ndarray, sampling_rate: float, n_bands: int) -> tuple[np.ndarray, np.ndarray]:
    """The power in up to `n_bands` logarithmic bands, and the frequency of each trial's peak."""
    hz, power = signal.periodogram(traces, sampling_rate, "hann", nfft=_PADDING * traces.shape[1], detrend="linear")
    edges = np.unique(np.geomspace(min(_PADDING, len(hz) - 1), len(hz), n_bands + 1)[:-1].astype(int))
    return np.add.reduceat(power, edges, axis=1), hz[power.argmax(axis=1)]


def log_welch(traces: np.ndarray, parts: int) -> np.ndarray:
    """Log power by Welch's method, in segments of one of `parts` of the trace. High frequencies are pooled in bands."""
    length = min(max(traces.shape[1] // parts, _SHORTEST_SEGMENT), traces.shape[1])
    _, power = signal.welch(traces, nperseg=length, noverlap=3 * length // 4)
    edges = np.unique(np.geomspace(1, power.shape[1], _WELCH_BANDS + 1)[:-1].astype(int)).clip(max=power.shape[1] - 1)
    bands = np.add.reduceat(power, edges, axis=1)
    return np.log(bands + 1e-12 * bands.max(axis=1, keepdims=True) + np.finfo(float).tiny)


def summary_statistics(traces: np.ndarray) -> np.ndarray:
    """Mean, SD, skew, kurtosis, slope, crossings of the mean, and the SD and skew of the steps between samples."""
    centred = traces - traces.mean(axis=1, keepdims=True)
    steps = np.diff(centred, axis=1) if traces.shape[1] > 1 else centred
    (sd, skew, kurtosis), (step_sd, step_skew, _) = _moments(centred), _moments(steps)
    slope = centred @ np.linspace(-1, 1, traces.shape[1])
    crossings = np.diff(centred > 0, axis=1).sum(axis=1)
    return np.column_stack(
        [traces.mean(axis=1), sd, skew, kurtosis, slope, crossings, step_sd / np.where(sd, sd, 1), step_skew]
    )


def _moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sd = rows.std(axis=1)
    z = (rows - rows.mean(axis=1, keepdims=True)) / np.where(sd, sd, 1)[:, None]
    return sd, (z * z * z).mean(axis=1), ((z * z) ** 2).mean(axis=1)
