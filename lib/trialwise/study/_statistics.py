"""Tests across animals. Each animal gives one number, the mean of its sessions, and all weigh the same.

That holds however the sessions are nested, where a mixed model or a hierarchical bootstrap leans on having many
animals. Weights from the sessions' own intervals would bias it, since a larger estimate often has a
wider one. Every p is two-sided.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from trialwise.questions.inference import LEVEL, Estimate

FEWEST_ANIMALS = 3
FEWEST_IN_A_GROUP = 2
Test = Callable[[ArrayLike], Estimate]
_MOST_EXACT = 13
_NO_TEST = Estimate(np.nan, np.nan, np.nan, np.nan)


def mean_test(values: ArrayLike) -> Estimate:
    """Student's test of independent values against 0.

    >>> round(mean_test([1, 2, 3]).p, 3)
    0.074
    """
    values = np.asarray(values, dtype=float)
    if len(values) < 2:
        return _NO_TEST
    return _student(values.mean(), stats.sem(values), len(values) - 1)


def sign_flip_test(values: ArrayLike) -> Estimate:
    """The mean against what it would be with each value's sign flipped at random, which is exact for symmetric noise.

    One huge effect does not hide the others, as it does in Student's test by inflating the SD. Flipping a subset
    reaches the mean just when that subset's own mean is at most 0, so those means give p and the interval alike
    (Hartigan 1969).

    >>> sign_flip_test([1, 1, 1, 1, 1, 1, 1, 99]).p
    0.0078125
    """
    values = np.sort(np.asarray(values, dtype=float))
    means = np.sort(_subset_weights(len(values)) @ values)
    n_flips = len(means) + 1
    p = 2 * (1 + min((means <= 0).sum(), (means >= 0).sum())) / n_flips
    in_tail = int(LEVEL / 2 * n_flips)
    return Estimate(float(values.mean()), float(means[in_tail - 1]), float(means[-in_tail]), min(float(p), 1.0))


@lru_cache(maxsize=2)
def _subset_weights(n: int) -> np.ndarray:
    """Subsets x values: all that are not empty, or as many at random as `_MOST_EXACT` values have."""
    if n <= _MOST_EXACT:
        chosen = np.arange(2**n)[:, None] >> np.arange(n) & 1
    else:
        chosen = np.random.default_rng(0).integers(2, size=(2**_MOST_EXACT - 1, n))
    chosen = chosen[chosen.any(axis=1)]
    return chosen / chosen.sum(axis=1, keepdims=True)


def chosen_test(n_values: int, n_tests: int = 1) -> Test:
    """Signs are flipped where that can give a p well below the level, even once corrected: from 8 values on."""
    least_p = 2 / 2 ** min(n_values, _MOST_EXACT)
    return sign_flip_test if least_p * n_tests <= LEVEL / 4 else mean_test


def group_test(first: ArrayLike, second: ArrayLike) -> Estimate:
    """The mean of `second` minus that of `first`, by the more cautious of Welch's test and Student's.

    Student's alone is fooled by unequal scatter, and Welch's alone by a group of two or three that happen to agree.
    """
    groups = [np.asarray(group, dtype=float) for group in (first, second)]
    sizes = np.array([len(group) for group in groups])
    if sizes.min() < FEWEST_IN_A_GROUP:
        return _NO_TEST
    difference = groups[1].mean() - groups[0].mean()
    variances = np.array([group.var(ddof=1) for group in groups]).clip(1e-24)
    errors = variances / sizes
    welch = _student(difference, np.sqrt(errors.sum()), errors.sum() ** 2 / (errors**2 / (sizes - 1)).sum())
    pooled = np.average(variances, weights=sizes - 1)
    student = _student(difference, np.sqrt((pooled / sizes).sum()), sizes.sum() - 2)
    return max(welch, student, key=lambda test: test.high - test.low)


def _student(value: float, error: float, freedom: float) -> Estimate:
    error = max(error, 1e-12)
    margin = stats.t.ppf(1 - LEVEL / 2, freedom) * error
    p = 2 * stats.t.sf(abs(value) / error, freedom)
    return Estimate(float(value), float(value - margin), float(value + margin), float(p))


def holm(p: ArrayLike) -> np.ndarray:
    """Holm's correction over the tests that ran. NaN stays NaN.

    >>> holm([0.01, np.nan, 0.04]).tolist()
    [0.02, nan, 0.04]
    """
    p = np.array(p, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return p


@dataclass(frozen=True)
class Replicates:
    """The independent `values` of a test, by name. `noun` says what each is of: an animal, or a session."""

    values: pd.Series
    noun: str

    @classmethod
    def of(cls, rows: pd.DataFrame, column: str = "effect") -> "Replicates":
        """From a row per session, with its `animal` and `label`. Too few animals leave only their sessions."""
        if rows["animal"].nunique() >= FEWEST_ANIMALS:
            return cls(rows.groupby("animal", sort=False)[column].mean(), "animal")
        return cls(rows.set_index("label")[column], "session")

    def left_out_in_turn(self, test: Test) -> dict[str, Estimate]:
        places = np.arange(len(self.values))
        return {name: test(self.values[places != place]) for place, name in enumerate(self.values.index)}


def share_beyond_noise(rows: pd.DataFrame, replicates: Replicates) -> float:
    """I²: how much of the variance between replicates the sessions' own intervals do not explain."""
    noise = ((rows["high"] - rows["low"]) / (2 * stats.norm.ppf(1 - LEVEL / 2))) ** 2
    by_replicate = noise.groupby(rows["animal" if replicates.noun == "animal" else "label"])
    expected = (by_replicate.mean() / by_replicate.size()).mean()
    return float(np.clip(1 - expected / max(replicates.values.var(), 1e-24), 0, 1))
