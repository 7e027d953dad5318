"""From raw sweeps to the epoch that is decoded, and to the deflection that a tuning curve is made of.

Traces are trials x samples, rates are in Hz, and times are in ms from a trace's first sample. The steps and their
constants are those of Johnson et al. 2020, Methods.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import ndimage

from trialwise._base.validation import as_array, check_choice, check_positive

_AXES = ("trial", "sample")
_ONSET_BIN_MS = 50
_ONSET_GRID_MS = 25.0
_LATENCY_MS = 100
_BEFORE_OFFSET_MS = 70
_BASELINE_MS = 100
_PEAK_WINDOW_MS = 166
_BEFORE_PEAK_MS = 66


def samples_in(duration_ms: float, sampling_rate: float) -> int:
    return round(duration_ms * check_positive(sampling_rate, "sampling_rate") / 1000)


def downsample(traces: ArrayLike, sampling_rate: float, target_rate: float = 1000.0) -> tuple[np.ndarray, float]:
    """Average blocks of samples. Slower traces are left as they are.

    Returns
    -------
    traces : array, trials x blocks
    rate : float
        In Hz: the nearest to `target_rate` that whole blocks allow.

    Examples
    --------
    >>> downsample([[1, 3, 5, 7]], 2000)
    (array([[2., 6.]]), 1000.0)
    """
    traces = as_array(traces, "traces", _AXES)
    ratio = check_positive(sampling_rate, "sampling_rate") / check_positive(target_rate, "target_rate")
    block = max(round(ratio), 1)
    n_blocks = traces.shape[1] // block
    blocks = traces[:, : n_blocks * block].reshape(len(traces), n_blocks, block)
    return blocks.mean(axis=2), sampling_rate / block


def remove_spikes(traces: ArrayLike, sampling_rate: float, window_ms: float = 5.0) -> np.ndarray:
    """A running median over the odd number of samples nearest to `window_ms`. Trials x samples.

    >>> remove_spikes([[-70, -70, 20, -70, -70]], 1000)
    array([[-70., -70., -70., -70., -70.]])
    """
    width = samples_in(check_positive(window_ms, "window_ms"), sampling_rate) | 1
    return ndimage.median_filter(as_array(traces, "traces", _AXES), size=(1, width), mode="nearest")


def detect_onset(traces: ArrayLike, sampling_rate: float) -> float:
    """A time (ms) safely before the response, rounded to 25 ms and never negative.

    It is 100 ms before the mean trace's steepest 50 ms step towards the largest excursion in its first half.

    >>> detect_onset([np.arange(2000) >= 450], 1000)
    350.0
    """
    mean = as_array(traces, "traces", _AXES).mean(axis=0)
    width = max(samples_in(_ONSET_BIN_MS, sampling_rate), 1)
    if len(mean) < 4 * width:
        raise ValueError(f"finding the onset takes at least {4 * width} samples, but the traces have {len(mean)}")
    smooth = ndimage.uniform_filter1d(mean, width, mode="nearest")
    excursion = smooth[: len(mean) // 2] - smooth[0]
    peak = int(np.argmax(np.abs(excursion)))
    bins = smooth[: len(smooth) // width * width].reshape(-1, width).mean(axis=1)
    steps_towards_peak = np.sign(excursion[peak]) * np.diff(bins[: max(peak // width, 1) + 1])
    rise_ms = (np.argmax(steps_towards_peak) + 1) * width * 1000 / sampling_rate
    return max(_ONSET_GRID_MS * round((rise_ms - _LATENCY_MS) / _ONSET_GRID_MS), 0.0)


def response_epoch(
    epoch: str, onset_ms: float, offset_ms: float | None = None, *, length_ms: float = 250.0
) -> tuple[float, float]:
    """Start and stop (ms) of the "on", "off" or "full" response. It ends `length_ms` after the onset or offset.

    >>> response_epoch("off", 100, 700)
    (630, 950.0)
    """
    check_choice(epoch, "epoch", ("on", "off", "full"))
    check_positive(onset_ms, "onset_ms", allow_zero=True)
    check_positive(length_ms, "length_ms")
    if epoch == "on":
        return onset_ms, onset_ms + length_ms
    if offset_ms is None or not offset_ms > onset_ms:
        raise ValueError(f"the {epoch} response needs an offset_ms after the onset at {onset_ms:g} ms, not {offset_ms}")
    start_ms = onset_ms if epoch == "full" else offset_ms - _BEFORE_OFFSET_MS
    return start_ms, offset_ms + length_ms


def cut_epoch(traces: ArrayLike, sampling_rate: float, epoch_ms: tuple[float, float]) -> np.ndarray:
    """The samples from the epoch's start up to its stop. Trials x samples.

    >>> cut_epoch([[0, 1, 2, 3]], 1000, (1, 3))
    array([[1., 2.]])
    """
    traces = as_array(traces, "traces", _AXES)
    start, stop = (samples_in(time_ms, sampling_rate) for time_ms in epoch_ms)
    if not 0 <= start < stop <= traces.shape[1]:
        length_ms = 1000 * traces.shape[1] / sampling_rate
        raise ValueError(f"the epoch, {epoch_ms[0]:g} to {epoch_ms[1]:g} ms, is not within the {length_ms:g} ms traces")
    return traces[:, start:stop]


def baseline(traces: ArrayLike, sampling_rate: float, onset_ms: float) -> np.ndarray:
    """Each trial's mean over its quietest 100 ms within the 200 ms before the onset.

    With less than 100 ms it takes what there is, and with nothing before the onset, the first sample.

    >>> baseline([[2, 4, 50, 50]], 1000, onset_ms=2)
    array([3.])
    """
    traces = as_array(traces, "traces", _AXES)
    onset = max(samples_in(check_positive(onset_ms, "onset_ms", allow_zero=True), sampling_rate), 1)
    if onset > traces.shape[1]:
        raise ValueError(f"the onset, at {onset_ms:g} ms, comes after the end of the traces")
    full_width = max(samples_in(_BASELINE_MS, sampling_rate), 1)
    width = min(full_width, onset)
    stride = max(full_width // 100, 1)
    before = traces[:, max(onset - 2 * full_width, 0) : onset]

    # A variance from sums needs no copy of the windows, but loses its digits unless the values lie near 0.
    centred = sliding_window_view(before - before[:, [-width]], width, axis=1)[:, ::stride]
    scatter = np.einsum("twn,twn->tw", centred, centred) - np.einsum("twn->tw", centred) ** 2 / width
    windows = sliding_window_view(before, width, axis=1)[:, ::stride]
    return windows[np.arange(len(traces)), scatter.argmin(axis=1)].mean(axis=1)


def peak_window(
    traces: ArrayLike, sampling_rate: float, onset_ms: float, epoch_ms: tuple[float, float] | None = None
) -> tuple[float, float]:
    """Start and stop (ms) of 166 ms around the mean response's peak within the epoch, by default the on response.

    >>> peak_window([np.arange(800) == 420], 1000, onset_ms=300)
    (354.0, 520.0)
    """
    traces = as_array(traces, "traces", _AXES)
    end_ms = 1000 * traces.shape[1] / check_positive(sampling_rate, "sampling_rate")
    epoch_ms = epoch_ms or (onset_ms, min(response_epoch("on", onset_ms)[1], end_ms))
    mean = cut_epoch(traces, sampling_rate, epoch_ms).mean(axis=0)
    evoked = mean - baseline(traces, sampling_rate, onset_ms).mean()
    peak_ms = float(np.argmax(np.abs(evoked)) * 1000 / sampling_rate)
    start_ms = epoch_ms[0] + (peak_ms - _BEFORE_PEAK_MS if peak_ms > _BEFORE_PEAK_MS else peak_ms / 2)
    length_ms = max(_PEAK_WINDOW_MS, 2000 / sampling_rate)  # slow recordings get two samples
    return start_ms, min(start_ms + length_ms, end_ms)


def deflection(traces: ArrayLike, sampling_rate: float, onset_ms: float, window_ms: tuple[float, float]) -> np.ndarray:
    """For each trial, the absolute difference between the window's mean and the baseline, in the traces' unit.

    >>> deflection([[-70, -70, -60, -64]], 1000, onset_ms=2, window_ms=(2, 4))
    array([8.])
    """
    level = cut_epoch(traces, sampling_rate, window_ms).mean(axis=1)
    return np.abs(level - baseline(traces, sampling_rate, onset_ms))
