"""95% intervals for the numbers that notebooks report."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._base.validation import Seed, as_array, generator

__all__ = ["Share", "bootstrap_interval", "mean_interval", "proportion_interval", "share"]


def bootstrap_interval(
    values: ArrayLike,
    statistic: Callable[[np.ndarray], Any] = np.mean,
    *,
    groups: ArrayLike | None = None,
    n_resamples: int = 2000,
    random_state: Seed = 0,
) -> tuple[float, float]:
    """Percentile interval of a statistic. Values that share a group (an animal, say) are resampled together.

    With fewer than two values or groups there is no interval, and both ends are NaN.
    """
    values = as_array(values, "values", ("value",))
    labels = np.arange(len(values)) if groups is None else np.asarray(groups)
    parts = [values[labels == label] for label in np.unique(labels)]
    if len(parts) < 2:
        return np.nan, np.nan
    rng = generator(random_state)
    resampled = []
    for _ in range(n_resamples):
        draw = rng.integers(len(parts), size=len(parts))
        resampled.append(statistic(values[draw] if groups is None else np.concatenate([parts[i] for i in draw])))
    low, high = np.percentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """Student's interval for a mean, which few values need. NaN is left out, and under two values give NaN."""
    values = np.asarray(values, dtype=float)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return np.nan, np.nan
    margin = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - margin), float(values.mean() + margin)


def proportion_interval(count: int, total: int) -> tuple[float, float]:
    """Wilson's interval for `count` out of `total`."""
    if total == 0:
        return 0.0, 1.0
    low, high = stats.binomtest(int(count), int(total)).proportion_ci(method="wilson")
    return float(low), float(high)


@dataclass(frozen=True)
class Share:
    """`count` out of `total`, with a 95% `interval`."""

    count: int
    total: int
    interval: tuple[float, float]

    @property
    def value(self) -> float:
        return self.count / self.total if self.total else np.nan

    def __str__(self) -> str:
        if not self.total:
            return "0/0"
        return "{}/{} = {:.1%} ({:.1%} to {:.1%})".format(self.count, self.total, self.value, *self.interval)


def share(flags: ArrayLike, groups: ArrayLike | None = None, random_state: Seed = 0) -> Share:
    """The share of true `flags`. With `groups` (animals, say), the interval also covers resampling whole groups."""
    flags = np.asarray(flags, dtype=bool)
    low, high = proportion_interval(int(flags.sum()), len(flags))
    if groups is not None and len(flags):
        _, codes, totals = np.unique(np.asarray(groups), return_inverse=True, return_counts=True)
        if len(totals) > 1:
            draws = generator(random_state).integers(len(totals), size=(4000, len(totals)))
            ends = np.percentile(np.bincount(codes, flags)[draws].sum(axis=1) / totals[draws].sum(axis=1), [2.5, 97.5])
            low, high = min(low, float(ends[0])), max(high, float(ends[1]))
    return Share(int(flags.sum()), len(flags), (low, high))
