"""Paired comparisons of decoders over cells (the paper's Table 1)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._base.validation import as_array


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


def rates_by_cell(predictions: pd.DataFrame, decoders: Sequence[str]) -> pd.DataFrame:
    """`chance` and each decoder's correct rate, from held-out predictions indexed by `category` and `cell`."""
    cells = predictions.groupby(["category", "cell"], sort=False)
    rates = {"chance": 1 / cells["label"].nunique()}
    for decoder in (name for name in decoders if name in predictions):
        hits = (predictions[decoder] == predictions["label"]).astype(float).where(predictions[decoder].notna())
        by_label = predictions.assign(hit=hits).groupby(["category", "cell", "label"], sort=False)["hit"].mean()
        rates[decoder] = by_label.groupby(["category", "cell"], sort=False).mean()
    return pd.DataFrame(rates)


def compare_over_cells(rates: pd.DataFrame) -> pd.DataFrame:
    """The paper's Table 1, from `rates_by_cell`: each decoder's median, tested against chance and deflection."""
    rows = {}
    for category, cells in rates.groupby("category", sort=False):
        for decoder in cells.drop(columns="chance").dropna(axis=1):
            row = {"cells": len(cells), "median": cells[decoder].median()}
            for rival in {"chance", "deflection"} - {decoder}:
                test = compare_rates(cells[decoder], cells[rival])._asdict()
                row |= {f"{name}_{rival}": value for name, value in test.items()}
            rows[category, decoder] = row
    return pd.DataFrame(rows).T.rename_axis(["category", "decoder"]).sort_index(axis=1)
