"""From raw sweeps (trials x samples) to the epochs that are decoded."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from trialwise._base.validation import as_array, check_choice, check_positive

_AXES = ("trial", "sample")
_ONSET_BIN_MS = 50
_LATENCY_MS = 100


def samples_in(duration_ms: float, sampling_rate: float) -> int:
    return round(duration_ms * sampling_rate / 1000)


def downsample(traces: ArrayLike, sampling_rate: float, target_rate: float = 1000.0) -> tuple[np.ndarray, float]:
    """Means of blocks of samples, and their rate: the nearest to `target_rate` that whole blocks allow."""
    traces = as_array(traces, "traces", _AXES)
    block = max(round(check_positive(sampling_rate, "sampling_rate") / check_positive(target_rate, "target_rate")), 1)
    n_blocks = traces.shape[1] // block
    return traces[:, : n_blocks * block].reshape(len(traces), n_blocks, block).mean(axis=2), sampling_rate / block


def remove_spikes(traces: ArrayLike, sampling_rate: float, window_ms: float = 5.0) -> np.ndarray:
    """A running median over an odd number of samples."""
    width = samples_in(check_positive(window_ms, "window_ms"), check_positive(sampling_rate, "sampling_rate")) | 1
    return ndimage.median_filter(as_array(traces, "traces", _AXES), size=(1, width), mode="nearest")


def detect_onset(traces: ArrayLike, sampling_rate: float) -> float:
    """A time (ms) safely before the response, to 25 ms and never negative.

    It is 100 ms before the mean trace's steepest 50 ms step towards the largest excursion in its first half.
    """
    mean = as_array(traces, "traces", _AXES).mean(axis=0)
    width = max(samples_in(_ONSET_BIN_MS, check_positive(sampling_rate, "sampling_rate")), 1)
    if len(mean) < 4 * width:
        raise ValueError(f"finding the onset takes at least {4 * width} samples, but the traces have {len(mean)}")
    smooth = ndimage.uniform_filter1d(mean, width, mode="nearest")
    excursion = smooth[: len(mean) // 2] - smooth[0]
    peak = int(np.argmax(np.abs(excursion)))
    bins = smooth[: len(smooth) // width * width].reshape(-1, width).mean(axis=1)
    steps = np.sign(excursion[peak]) * np.diff(bins[: max(peak // width, 1) + 1])
    rise_ms = (np.argmax(steps) + 1) * width * 1000 / sampling_rate
    return max(25.0 * round((rise_ms - _LATENCY_MS) / 25), 0.0)


def response_epoch(
    epoch: str, onset_ms: float, offset_ms: float | None = None, *, length_ms: float = 250.0
) -> tuple[float, float]:
    """Start and stop (ms) of the "on", "off" or "full" response. It ends `length_ms` after the onset or offset."""
    check_choice(epoch, "epoch", ("on", "off", "full"))
    check_positive(onset_ms, "onset_ms", allow_zero=True)
    check_positive(length_ms, "length_ms")
    if epoch == "on":
        return onset_ms, onset_ms + length_ms
    if offset_ms is None or not offset_ms > onset_ms:
        raise ValueError(f"the {epoch} response needs an offset_ms after the onset at {onset_ms:g} ms, not {offset_ms}")
    return onset_ms if epoch == "full" else offset_ms - 70, offset_ms + length_ms


def cut_epoch(traces: ArrayLike, sampling_rate: float, epoch_ms: tuple[float, float]) -> np.ndarray:
    """The samples from the epoch's start up to its stop."""
    traces = as_array(traces, "traces", _AXES)
    start, stop = (samples_in(time, check_positive(sampling_rate, "sampling_rate")) for time in epoch_ms)
    if not 0 <= start < stop <= traces.shape[1]:
        length_ms = 1000 * traces.shape[1] / sampling_rate
        raise ValueError(f"the epoch, {epoch_ms[0]:g} to {epoch_ms[1]:g} ms, is not within the {length_ms:g} ms traces")
    return traces[:, start:stop]
