"""The p-values and 95% intervals that every question uses.

Each test predicts a direction. Its p is two-sided, twice the tail on that side, so that p ≤ 0.05 goes with an interval
that excludes chance. An effect in the other direction gets p = 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._base.text import p_text

__all__ = [
    "LEVEL",
    "Estimate",
    "corrected_p",
    "correlation_over_runs",
    "mean_over_runs",
    "permutation_p",
    "rate_interval",
    "ratio_over_runs",
]

LEVEL = 0.05
_TIE = 1e-9


@dataclass(frozen=True)
class Estimate:
    """A `value`, its 95% interval from `low` to `high`, and `p` against the `chance` that it must exceed."""

    value: float
    low: float
    high: float
    p: float
    chance: float = 0.0

    @property
    def found(self) -> bool:
        """Whether both the test and the interval rule chance out."""
        return bool(self.p <= LEVEL and self.low > self.chance)

    @property
    def answer(self) -> str:
        return "found" if self.found else "not found"

    @property
    def numbers(self) -> dict[str, Any]:
        """The keywords of a `Finding`."""
        return {"estimate": self.value, "low": self.low, "high": self.high, "p": self.p, "chance": self.chance}

    def interval_text(self, spec: str = "z.2f") -> str:
        """Such as "95% interval 0.10 to 0.32, p = 0.004"."""
        return f"95% interval {self.low:{spec}} to {self.high:{spec}}, {p_text(self.p)}"


def permutation_p(observed: float, shuffled: ArrayLike) -> float:
    """How often chance reaches the `observed` statistic, of which larger means more effect.

    The data count as one of the shuffles (Phipson and Smyth 2010), so p is never 0.

    >>> permutation_p(5.0, np.zeros(199))
    0.01
    """
    shuffled = np.asarray(shuffled, dtype=float)
    reached = np.count_nonzero(~(shuffled < observed - _TIE * abs(observed)))
    return min(2 * (1 + int(reached)) / (1 + len(shuffled)), 1.0)


def corrected_p(observed: ArrayLike, shuffled: ArrayLike) -> np.ndarray:
    """Each of several statistics against the largest of them in each shuffle (shuffles x statistics)."""
    largest = np.nanmax(shuffled, axis=1)
    return np.array([permutation_p(each, largest) for each in np.asarray(observed, dtype=float)])


def ratio_over_runs(above: ArrayLike, below: ArrayLike, *, freedom: float | None = None) -> Estimate:
    """The sum of `above` over that of `below`, each with an entry per independent run of trials.

    The interval and p are Student's, from the scatter between runs, with `freedom` degrees (by default runs - 1).

    >>> ratio_over_runs([2, 3, 4, 3], [1, 1, 1, 1]).value
    3.0
    """
    above, below = np.asarray(above, dtype=float), np.asarray(below, dtype=float)
    freedom = len(above) - 1 if freedom is None else freedom
    if freedom < 1 or not below.sum() > 0:
        return Estimate(np.nan, np.nan, np.nan, np.nan)
    value = above.sum() / below.sum()
    scatter = ((above - value * below) ** 2).sum() * len(above) / freedom
    error = max(np.sqrt(scatter) / below.sum(), 1e-12)
    margin = stats.t.ppf(1 - LEVEL / 2, freedom) * error
    p = min(2 * stats.t.sf(value / error, freedom), 1.0)
    return Estimate(float(value), float(value - margin), float(value + margin), float(p))


def mean_over_runs(values: ArrayLike, runs: np.ndarray) -> Estimate:
    """The mean of a value per trial, given each trial's run from `Design.runs` or its group."""
    runs = np.unique(runs, return_inverse=True)[1]
    return ratio_over_runs(np.bincount(runs, np.asarray(values, dtype=float)), np.bincount(runs))


def rate_interval(rate: float, n_independent: float) -> tuple[float, float]:
    """Wilson's interval for a rate that is worth so many independent observations, which need not be whole."""
    z = stats.norm.ppf(1 - LEVEL / 2)
    pull = z**2 / n_independent
    centre = (rate + pull / 2) / (1 + pull)
    margin = np.sqrt(pull * max(rate * (1 - rate), 0) + pull**2 / 4) / (1 + pull)
    return float(min(max(centre - margin, 0), rate)), float(max(min(centre + margin, 1), rate))


def correlation_over_runs(first: np.ndarray, second: np.ndarray, runs: np.ndarray) -> Estimate:
    """Pearson's correlation of two values per trial, with an interval from the scatter between runs."""
    if not (np.ptp(first) > 0 and np.ptp(second) > 0):
        return Estimate(0.0, -1.0, 1.0, 1.0)
    first, second = stats.zscore(first), stats.zscore(second)
    r = float(np.clip(np.mean(first * second), -0.999999, 0.999999))
    # Each trial's influence on Fisher's z, which is nearer to normal than r is.
    influence = (first * second - r * (first**2 + second**2) / 2) / (1 - r**2)
    z = mean_over_runs(np.arctanh(r) + influence, runs)
    return Estimate(r, float(np.tanh(z.low)), float(np.tanh(z.high)), z.p)
