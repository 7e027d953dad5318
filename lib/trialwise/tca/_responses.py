"""What is measured on single neurons, before and after a fit. NaN marks an entry that was not observed."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.validation import check_choice
from trialwise.tca._factors import as_factors
from trialwise.tca._input import Tensor, as_responses, warn_of_neurons, zeroed

_FLAT = 1e-12  # a variance below this share of the sum of squares is rounding error


def normalise(tensor: Tensor) -> np.ndarray:
    """Each neuron divided by its root mean square, so that the most active ones do not rule the fit."""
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

    A pair uses the bins observed in both. If either trial is flat (silent, say) it has no correlation: it counts as
    0, or with `flat_trials="skip"` is left out. A neuron with no pair left gets NaN.
    """
    check_choice(flat_trials, "flat_trials", ("zero", "skip"))
    table = reliabilities(tensor)
    never_defined = table["if_skipped"].isna().to_numpy()
    warn_of_neurons(never_defined, "vary on fewer than two trials", "their reliability is 0, or NaN if no pair counts")
    return table["reliability" if flat_trials == "zero" else "if_skipped"].to_numpy(copy=True)


def reliabilities(tensor: Tensor) -> pd.DataFrame:
    """Each neuron's `reliability` with flat trials as 0, and `if_skipped` without them. It does not warn."""
    values = as_responses(tensor, min_trials=2)
    sums = [(_with_gaps if np.isnan(responses).any() else _without_gaps)(responses) for responses in values]
    total, *counts = np.reshape(sums, (-1, 3)).T
    if_skipped, counted = (total / np.where(count > 0, count, np.nan) for count in counts)
    return pd.DataFrame({"reliability": counted, "if_skipped": if_skipped}).rename_axis("neuron")


def _without_gaps(responses: np.ndarray) -> tuple[float, int, int]:
    """The sum of the correlations between trials, how many pairs have one, and how many share two bins."""
    centred = responses - responses.mean(axis=0)
    spread = np.einsum("tk,tk->k", centred, centred)
    varying = spread > _FLAT**2 * np.einsum("tk,tk->k", responses, responses)
    summed, n = centred @ (varying / np.sqrt(np.where(varying, spread, 1))), int(varying.sum())
    total = (summed @ summed - n) / 2 if n > 1 else 0.0
    return total, math.comb(n, 2), math.comb(len(varying), 2) * (len(responses) > 1)


def _with_gaps(responses: np.ndarray) -> tuple[float, int, int]:
    seen = (~np.isnan(responses)).astype(float)
    kept = np.where(seen, responses, 0)
    centred = (kept - kept.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    shared_bins, sums = seen.T @ seen, centred.T @ seen
    means = sums / np.maximum(shared_bins, 1)
    spread = (centred**2).T @ seen - sums * means
    spread[spread <= _FLAT * ((centred**2).sum(axis=0) + _FLAT * (kept**2).sum(axis=0))[:, None]] = np.nan
    upper = np.triu_indices(responses.shape[1], 1)
    r = ((centred.T @ centred - sums * means.T) / np.sqrt(spread * spread.T))[upper]
    return np.nansum(r), int(np.isfinite(r).sum()), int((shared_bins[upper] > 1).sum())


def neuron_r2(tensor: Tensor, factors: Sequence[ArrayLike]) -> np.ndarray:
    """The share of each neuron's variance that the factors explain.

    As in the paper, data and model are both set to zero wherever the data are negative. A flat neuron gets NaN.
    """
    values, (neurons, time, trials) = as_responses(tensor), as_factors(factors)
    if values.shape != (fitted := (len(neurons), len(time), len(trials))):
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
    """The same neurons' trials of one stimulus and then of another, both cut to the fewer bins and trials."""
    one, other = as_responses(first), as_responses(second)
    if len(one) != len(other):
        raise ValueError(f"both stimuli need the same neurons, but they have {len(one)} and {len(other)}")
    _, n_bins, n_trials = np.minimum(one.shape, other.shape)
    return np.concatenate([one[:, :n_bins, :n_trials], other[:, :n_bins, :n_trials]], axis=2)
