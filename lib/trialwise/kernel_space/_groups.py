"""Comparing two groups of trials, such as good and bad performers."""

import numpy as np
import pandas as pd
from scipy import stats


def compare_groups(table: pd.DataFrame, value: str = "error") -> pd.DataFrame:
    """The paper's rank-sum test over pairs of epochs, with a jackknife over animals.

    `table` stacks `Segregation.by_pair` tables, with the further columns `group` (two values) and `animal`.
    The result has a row per order: each group's mean, the `difference` (first group minus second), its
    `jackknife_error`, the test's `p`, and `worst_p`, the largest p with any one animal left out.
    """
    if missing := [name for name in ("order", "first", "second", "group", "animal", value) if name not in table]:
        raise ValueError(f"the table lacks the columns {', '.join(missing)}")
    groups = table["group"].unique().tolist()
    if len(groups) != 2 or table.groupby("group")["animal"].nunique().min() < 2:
        raise ValueError(f"there must be two groups of at least two animals each, but the groups are {groups}")

    def compare(rows: pd.DataFrame) -> tuple[float, float, float]:
        by_pair = rows.groupby(["group", "first", "second"])[value].mean()
        first, second = by_pair[groups[0]], by_pair[groups[1]]
        return first.mean(), second.mean(), stats.ranksums(first, second).pvalue

    results = []
    for order, rows in table.groupby("order"):
        first, second, p = compare(rows)
        without = np.array([compare(rows[rows["animal"] != animal]) for animal in rows["animal"].unique()])
        error = np.sqrt((len(without) - 1) * np.var(without[:, 0] - without[:, 1]))
        results.append((order, first, second, first - second, error, p, without[:, 2].max()))
    return pd.DataFrame(results, columns=["order", *groups, "difference", "jackknife_error", "p", "worst_p"])
