"""Trials of unequal length as one array, and how well a prediction of them does."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from trialwise._base.validation import as_array

Trials = np.ndarray | Sequence[ArrayLike]
LIKELIHOODS = ("poisson", "gaussian")


def padded(trials: Trials, likelihood: str) -> np.ndarray:
    """Trials x bins x units, with NaN after the end of a short trial."""
    series = [as_array(trial, f"trial {row}", ("bin", "unit"), allow_nan=True) for row, trial in enumerate(trials)]
    widths = sorted({trial.shape[1] for trial in series})
    if len(widths) != 1:
        raise ValueError(f"there must be trials, all with the same units, but their numbers of units are {widths}")
    values = np.full((len(series), max(map(len, series)), widths[0]), np.nan)
    for row, trial in enumerate(series):
        values[row, : len(trial)] = trial
    if np.isnan(values).all():
        raise ValueError("nothing was observed on these trials")
    if likelihood == "poisson" and (np.abs(values - values.round().clip(0)) > 1e-6).any():
        raise ValueError("a Poisson model takes counts of spikes; for rates or traces set likelihood='gaussian'")
    return values


def like(trials: Trials, values: np.ndarray) -> np.ndarray | list[np.ndarray]:
    """`values` for an array of `trials`, and for a list, a list with the same lengths."""
    if isinstance(trials, np.ndarray) and trials.ndim == 3:
        return values
    return [each[: np.shape(trial)[0]] for each, trial in zip(values, trials, strict=True)]


def unit_means(values: np.ndarray) -> np.ndarray:
    """Over the observed bins of all trials. It is 0 for a unit that was never observed."""
    return np.nansum(values, axis=(0, 1)) / (~np.isnan(values)).sum(axis=(0, 1)).clip(1)


def prediction_score(values: np.ndarray, predicted: np.ndarray, likelihood: str) -> float:
    """The gain over each unit's mean in these very trials: bits per spike, or the mean of the units' R²."""
    means = unit_means(values)
    if likelihood == "poisson":
        gain = np.nansum(xlogy(values, predicted) - predicted - xlogy(values, means) + means)
        return float(gain / max(np.nansum(values), 1) / np.log(2))
    errors = np.nansum((values - predicted) ** 2, axis=(0, 1))
    spreads = np.nansum((values - means) ** 2, axis=(0, 1))
    varies = spreads > 0
    return float(1 - np.mean(errors[varies] / spreads[varies])) if varies.any() else 0.0
