"""From raw fluorescence to dF/F, as in Xia et al. 2020."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from trialwise._base.validation import as_array, check_count

_AXES = ("neuron", "frame")
_GRID = 512


def correct_neuropil(soma: ArrayLike, neuropil: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """`soma - alpha * neuropil` (neurons x frames), and each neuron's alpha.

    Alpha is the value from 0 to 1 that brings the correlation of the result with the neuropil nearest to zero.
    """
    soma, neuropil = as_array(soma, "soma", _AXES), as_array(neuropil, "neuropil", _AXES)
    if soma.shape != neuropil.shape:
        raise ValueError(f"soma and neuropil must have one shape, but have {soma.shape} and {neuropil.shape}")
    centred = neuropil - neuropil.mean(axis=1, keepdims=True)
    spread = np.where(np.ptp(neuropil, axis=1) > 0, (centred**2).sum(axis=1), np.inf)
    alpha = np.clip((soma * centred).sum(axis=1) / spread, 0, 1)
    return soma - alpha[:, None] * neuropil, alpha


def delta_f_over_f(fluorescence: ArrayLike, window: int = 500) -> np.ndarray:
    """(F - F0) / F0 for neurons x frames, where F0 is the mode of F in windows of about `window` frames.

    F0 is interpolated between the windows' centres, so that it has no steps.
    """
    traces = as_array(fluorescence, "fluorescence", _AXES)
    frames = np.arange(check_count(traces.shape[1], "the number of frames"))
    windows = np.array_split(frames, max(1, round(len(frames) / check_count(window, "window", minimum=2))))
    centres = [each.mean() for each in windows]
    result = np.empty(traces.shape)
    for neuron, trace in enumerate(traces):
        baseline = np.interp(frames, centres, [_mode(trace[each]) for each in windows])
        if baseline.min() <= 0:
            raise ValueError(
                f"neuron {neuron} has a baseline of {baseline.min():.3g}, so its dF/F is undefined. "
                "Is this already dF/F, or was too much neuropil subtracted?"
            )
        result[neuron] = trace / baseline - 1
    return result


def _mode(values: np.ndarray) -> float:
    """The peak of a Gaussian kernel density with Silverman's bandwidth, from the quartiles."""
    low, median, high = np.percentile(values, [25, 50, 75])
    spread = high - low
    if spread == 0:
        return float(median)
    counts, edges = np.histogram(values, _GRID, (low - 2 * spread, high + 2 * spread))
    bandwidth = 0.9 * spread / 1.34 * len(values) ** -0.2
    peak = np.argmax(gaussian_filter1d(counts.astype(float), bandwidth / (edges[1] - edges[0]), mode="constant"))
    return float(edges[peak : peak + 2].mean())
