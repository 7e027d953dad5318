"""Single neurons' responses: from fluorescence to a tensor, and what is measured on each.

A tensor is neurons x time x trials, and NaN marks an entry that was not observed. The steps are those of Xia et al.
(2020, J Neurophysiol 124:1505).
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from trialwise._base.validation import as_array, check_choice, check_count
from trialwise.tca._factors import as_factors, shape_of
from trialwise.tca._input import Tensor, as_responses, warn_of_neurons, zeroed

_FLAT = 1e-12  # a variance below this share of the sum of squares is rounding error
_TRACE_AXES = ("neuron", "frame")
_DENSITY_POINTS = 512


def correct_neuropil(soma: ArrayLike, neuropil: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Subtract as much of the neuropil as leaves each soma's trace uncorrelated with it.

    Parameters
    ----------
    soma, neuropil : arrays of neurons x frames
        Raw fluorescence, in one unit.

    Returns
    -------
    corrected : array of neurons x frames
        `soma - alpha * neuropil`.
    alpha : array of neurons
        From 0 to 1.

    Examples
    --------
    >>> correct_neuropil([[11, 12, 11, 12]], [[2, 4, 2, 4]])
    (array([[10., 10., 10., 10.]]), array([0.5]))
    """
    soma = as_array(soma, "soma", _TRACE_AXES)
    neuropil = as_array(neuropil, "neuropil", _TRACE_AXES)
    if soma.shape != neuropil.shape:
        raise ValueError(f"soma and neuropil must have one shape, but have {soma.shape} and {neuropil.shape}")
    centred = neuropil - neuropil.mean(axis=1, keepdims=True)
    spread = np.where(np.ptp(neuropil, axis=1) > 0, (centred**2).sum(axis=1), np.inf)
    alpha = np.clip((soma * centred).sum(axis=1) / spread, 0, 1)
    return soma - alpha[:, None] * neuropil, alpha


def delta_f_over_f(fluorescence: ArrayLike, window: int = 500) -> np.ndarray:
    """(F - F0) / F0, where F0 is the running mode of F.

    Parameters
    ----------
    fluorescence : array of neurons x frames
    window : int
        The mode is taken in windows of about so many frames, and interpolated between their centres.

    Examples
    --------
    >>> delta_f_over_f([[100, 100, 150, 100, 100]])
    array([[0. , 0. , 0.5, 0. , 0. ]])
    """
    traces = as_array(fluorescence, "fluorescence", _TRACE_AXES)
    frames = np.arange(check_count(traces.shape[1], "the number of frames"))
    n_windows = max(1, round(len(frames) / check_count(window, "window", minimum=2)))
    windows = np.array_split(frames, n_windows)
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
    counts, edges = np.histogram(values, _DENSITY_POINTS, (low - 2 * spread, high + 2 * spread))
    bandwidth = 0.9 * spread / 1.34 * len(values) ** -0.2
    density = gaussian_filter1d(counts.astype(float), bandwidth / (edges[1] - edges[0]), mode="constant")
    peak = np.argmax(density)
    return float(edges[peak : peak + 2].mean())


def normalise(tensor: Tensor) -> np.ndarray:
    """Each neuron divided by its root mean square, so that the most active ones do not rule the fit.

    Parameters
    ----------
    tensor : array of neurons x time x trials, or TrialTensor

    Examples
    --------
    >>> normalise([[[3, 3]], [[20, 20]]])[:, 0]
    array([[1., 1.],
           [1., 1.]])
    """
    values = as_responses(tensor)
    scales = root_mean_square(values, ~np.isnan(values))
    warn_of_neurons(scales == 0, "are silent", "they are left as they are")
    return values / np.where(scales > 0, scales, 1)[:, None, None]


def root_mean_square(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Of each neuron's counted entries, and 0 if it has none."""
    squares = [np.vdot(each, each) for each in map(zeroed, values, counted)]
    return np.sqrt(squares / np.count_nonzero(counted, axis=(1, 2)).clip(1))


def reliability(tensor: Tensor, *, flat_trials: str = "zero") -> np.ndarray:
    """Each neuron's correlation between two trials, averaged over all pairs of trials.

    Parameters
    ----------
    tensor : array of neurons x time x trials, or TrialTensor
        A pair of trials uses the bins observed in both.
    flat_trials : "zero" or "skip"
        A flat trial (a silent one, say) has no correlation. Its pairs count as 0, or are left out.

    Returns
    -------
    array of neurons
        NaN for one that has no pair left.

    Examples
    --------
    >>> trials = np.array([[0, 1, 0], [0, 2, 0], [0, 0, 0]])
    >>> reliability(trials.T[None]).round(2), reliability(trials.T[None], flat_trials="skip").round(2)
    (array([0.33]), array([1.]))
    """
    check_choice(flat_trials, "flat_trials", ("zero", "skip"))
    table = reliabilities(tensor)
    never_defined = table["if_skipped"].isna().to_numpy()
    warn_of_neurons(never_defined, "vary on fewer than two trials", "their reliability is 0, or NaN if no pair counts")
    return table["reliability" if flat_trials == "zero" else "if_skipped"].to_numpy(copy=True)


def reliabilities(tensor: Tensor) -> pd.DataFrame:
    """Both kinds of `reliability` as a table: with flat trials as 0, and `if_skipped` without them. It does not warn.

    Examples
    --------
    >>> trials = np.array([[0, 1, 0], [0, 2, 0], [0, 0, 0]])
    >>> reliabilities(trials.T[None]).round(2).to_dict("records")
    [{'reliability': 0.33, 'if_skipped': 1.0}]
    """
    sums = []
    for responses in as_responses(tensor, min_trials=2):
        has_gaps = np.isnan(responses).any()
        sums.append(_pair_sums_with_gaps(responses) if has_gaps else _pair_sums(responses))
    total, n_defined, n_pairs = np.reshape(sums, (-1, 3)).T
    columns = {
        "reliability": total / np.where(n_pairs > 0, n_pairs, np.nan),
        "if_skipped": total / np.where(n_defined > 0, n_defined, np.nan),
    }
    return pd.DataFrame(columns).rename_axis("neuron")


def _pair_sums(responses: np.ndarray) -> tuple[float, int, int]:
    """The sum of the correlations between trials, how many pairs have one, and how many share two bins."""
    n_bins, n_trials = responses.shape
    centred = responses - responses.mean(axis=0)
    spread = np.einsum("tk,tk->k", centred, centred)
    varying = spread > _FLAT**2 * np.einsum("tk,tk->k", responses, responses)
    n_varying = int(varying.sum())
    # The squared length of a sum of unit vectors is their number, plus twice the sum of their cosines.
    summed = centred @ (varying / np.sqrt(np.where(varying, spread, 1)))
    total = (summed @ summed - n_varying) / 2 if n_varying > 1 else 0.0
    return total, math.comb(n_varying, 2), math.comb(n_trials, 2) if n_bins > 1 else 0


def _pair_sums_with_gaps(responses: np.ndarray) -> tuple[float, int, int]:
    """The same, where each pair has its own bins. Entry (k, l) of a matrix is about trial k, on the bins of both."""
    seen = (~np.isnan(responses)).astype(float)
    kept = np.where(seen, responses, 0)
    centred = (kept - kept.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    n_shared = seen.T @ seen
    sums = centred.T @ seen
    means = sums / np.maximum(n_shared, 1)
    spread = (centred**2).T @ seen - sums * means
    rounding = _FLAT * ((centred**2).sum(axis=0) + _FLAT * (kept**2).sum(axis=0))
    spread[spread <= rounding[:, None]] = np.nan
    correlations = (centred.T @ centred - sums * means.T) / np.sqrt(spread * spread.T)
    pairs = np.triu_indices(responses.shape[1], 1)
    r = correlations[pairs]
    return np.nansum(r), int(np.isfinite(r).sum()), int((n_shared[pairs] > 1).sum())


def neuron_r2(tensor: Tensor, factors: Sequence[ArrayLike]) -> np.ndarray:
    """The share of each neuron's variance that the factors explain.

    As in the paper, data and model are both set to zero wherever the data are negative.

    Parameters
    ----------
    tensor : array of neurons x time x trials, or TrialTensor
    factors : three arrays
        Of a fit to that tensor.

    Returns
    -------
    array of neurons
        NaN for one that never varies.

    Examples
    --------
    >>> neuron_r2([[[1, 2], [2, 4]]], ([[1]], [[1], [2]], [[1], [2]]))
    array([1.])
    """
    values = as_responses(tensor)
    neurons, time, trials = as_factors(factors)
    fitted = shape_of((neurons, time, trials))
    if values.shape != fitted:
        raise ValueError(f"the factors stand for the shape {fitted}, but tensor has the shape {values.shape}")
    r2 = np.full(len(values), np.nan)
    for neuron, responses in enumerate(values):
        seen = ~np.isnan(responses)
        data = np.maximum(responses[seen], 0)
        model = (time @ (trials * neurons[neuron]).T * (responses >= 0))[seen]
        if len(data) and np.ptp(data):
            r2[neuron] = 1 - np.mean((data - model) ** 2) / data.var()
    warn_of_neurons(np.isnan(r2), "never vary", "their R² is NaN")
    return r2


def join_stimuli(first: Tensor, second: Tensor) -> np.ndarray:
    """The same neurons' trials of one stimulus and then of another, both cut to the fewer bins and trials.

    Examples
    --------
    >>> join_stimuli(np.zeros((2, 5, 3)), np.ones((2, 4, 6))).shape
    (2, 4, 6)
    """
    one, other = as_responses(first), as_responses(second)
    if len(one) != len(other):
        raise ValueError(f"both stimuli need the same neurons, but they have {len(one)} and {len(other)}")
    _, n_bins, n_trials = np.minimum(one.shape, other.shape)
    return np.concatenate([one[:, :n_bins, :n_trials], other[:, :n_bins, :n_trials]], axis=2)
