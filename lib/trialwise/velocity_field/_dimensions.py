"""Principal axes of a population, how many of them to keep, and two halves of it that each see them."""

import numpy as np
import pandas as pd

from trialwise.velocity_field._lagged import binned

MOST_DIMENSIONS = 6

_MIN_TO_SPLIT = 6
_LEAST_SEEN = 0.15  # of a unit vector's length


def moments_of(
    series: list[np.ndarray], columns: np.ndarray, mean: np.ndarray, noise: np.ndarray, width: int
) -> np.ndarray:
    """Summed products of the units with themselves: in one bin, and in that bin (rows) and the next (columns)."""
    sums = np.zeros((2, len(columns), len(columns)))
    for first in range(0, len(series), 32):
        bins = [(binned(x[:, columns], width) - mean) / noise for x in series[first : first + 32]]
        now, later = np.vstack([x[:-1] for x in bins]), np.vstack([x[1:] for x in bins])
        sums += now.T @ now, now.T @ later
    return sums


def principal_axes(covariance: np.ndarray, d: int) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    axes = axes[:, variances > 1e-10 * variances[-1]][:, ::-1][:, :d]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])


def halves(axes: np.ndarray) -> list[np.ndarray]:
    """Two masks of units that see the state about equally well, or none if there are no such two."""
    if len(axes) < max(_MIN_TO_SPLIT, 2 * axes.shape[1]):
        return []
    order = np.lexsort((-np.abs(axes).max(axis=1), np.abs(axes).argmax(axis=1)))
    first = np.isin(np.arange(len(axes)), order[::2])
    seen = [np.linalg.svd(axes * half[:, None], compute_uv=False).min() for half in (first, ~first)]
    return [first, ~first] if min(seen) >= _LEAST_SEEN else []


def readout(axes: np.ndarray, half: np.ndarray) -> np.ndarray:
    """The weights that estimate the state from these units alone."""
    return np.linalg.pinv(axes * half[:, None]).T


def predicted_by_dimensions(moments: list[np.ndarray]) -> pd.Series:
    """The share of the next bin's variance that d components predict, across two folds of the training trials.

    With enough units, each half of them predicts the other, so that a unit's private fluctuations do not count.
    """
    explained = np.zeros(min(MOST_DIMENSIONS, len(moments[0][0])))
    for (same, ahead), (new_same, new_ahead) in (moments, moments[::-1]):
        axes = principal_axes(same, MOST_DIMENSIONS)
        two = halves(axes[:, :1])
        for source, target in [two, two[::-1]] if two else [[np.ones(len(axes), dtype=bool)] * 2]:
            for d in range(len(explained)):
                weights = axes[:, : d + 1] * source[:, None]
                slopes = np.linalg.lstsq(weights.T @ same @ weights, weights.T @ ahead[:, target])[0]
                spread, shared = weights.T @ new_same @ weights, weights.T @ new_ahead[:, target]
                explained[d] += np.sum(slopes * (2 * shared - spread @ slopes))
    return pd.Series(explained / np.trace(moments[0][0] + moments[1][0]), range(1, len(explained) + 1))
