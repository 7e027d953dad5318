"""Paired comparisons of decoders over cells (the paper's Table 1)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._checks import as_array


class Comparison(NamedTuple):
    """`effect` is Kerby's simple difference, from -1 to 1. `papers_effect` is on the scale of the paper's table.

    That table's values are the sum of the favourable ranks over 1 + 2 + ... + 2n, which reaches only about a quarter.
    """

    p: float
    effect: float
    papers_effect: float


def compare_rates(rates: ArrayLike, others: ArrayLike) -> Comparison:
    """One-sided Wilcoxon signed-rank test that `rates` exceed `others` (one per cell, or one for all)."""
    rates = as_array(rates, "rates", ("cell",))
    others = as_array(np.atleast_1d(others), "others", ("cell",))
    if len(others) not in (1, len(rates)):
        raise ValueError(f"there are {len(rates)} rates, but {len(others)} to compare them with")
    gaps = np.round(rates - others, 12)  # rates are fractions, and rounding must not break their ties
    gaps = gaps[gaps != 0]
    if not len(gaps):
        return Comparison(1.0, 0.0, 0.0)
    ranks = stats.rankdata(np.abs(gaps))
    favourable = ranks[gaps > 0].sum()
    p = stats.wilcoxon(gaps, alternative="greater").pvalue
    return Comparison(float(p), 2 * favourable / ranks.sum() - 1, favourable / (len(rates) * (2 * len(rates) + 1)))
