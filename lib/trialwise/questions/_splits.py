"""Folds, runs and shuffles of items that are in order of time. None parts a group.

`groups` are numbered from 0 in order of first appearance. A group whose items share a label is handled with the other
groups of that label. The groups that mix labels are handled together.
"""

import numpy as np
import pandas as pd

_NEARBY = 20  # repeats among which a trial may move; a drift is taken to be slower than that


def combined(*labels: np.ndarray) -> np.ndarray:
    """A number from 0 for each combination of labels, in order of first appearance."""
    codes = np.zeros(len(labels[0]), dtype=int)
    for each in labels:
        codes = pd.factorize(codes * len(codes) + pd.factorize(np.asarray(each), use_na_sentinel=False)[0])[0]
    return codes


def label_of_groups(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Per group, the number of its one label, or -1 if it mixes several."""
    codes = pd.Series(pd.factorize(labels)[0]).groupby(groups)
    return np.where(codes.min() == codes.max(), codes.min(), -1)


def consecutive_folds(groups: np.ndarray, labels: np.ndarray, n_folds: int) -> np.ndarray:
    """Per item, in which of up to `n_folds` consecutive parts of its label's groups it lies."""
    kinds = pd.Series(label_of_groups(groups, labels))
    by_kind = kinds.groupby(kinds)
    place, size = by_kind.cumcount().to_numpy(), by_kind.transform("size").to_numpy()
    folds = place * n_folds // np.maximum(size, 1)
    # Labels with few groups would all start in the first fold, and leave it nothing to learn from.
    folds = np.where(size < n_folds, (folds + kinds.to_numpy()) % n_folds, folds)
    return np.unique(folds, return_inverse=True)[1][groups]


def runs(groups: np.ndarray, labels: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Per item, its run of about `length` items of each label, and that run's place among those of its label."""
    kinds = label_of_groups(groups, labels)
    sizes = pd.Series(np.bincount(groups))
    earlier = sizes.groupby(kinds).cumsum() - sizes
    wanted = np.where(kinds < 0, length * len(set(labels)), length)
    places = (earlier // wanted).groupby(kinds).rank(method="dense").to_numpy(int) - 1
    return combined(kinds, places)[groups], places[groups]


def stretches(strata: np.ndarray, length: int | np.ndarray) -> np.ndarray:
    """Each stratum cut into equal consecutive stretches of at least `length` items, numbered from 0."""
    by_stratum = pd.Series(strata).groupby(strata)
    place, size = by_stratum.cumcount().to_numpy(), by_stratum.transform("size").to_numpy()
    return combined(strata, place * np.maximum(size // length, 1) // size)


def orders_within(strata: np.ndarray, n_orders: int, rng: np.random.Generator) -> np.ndarray:
    """Orders x items: random orders in which an item changes places only within its stratum."""
    places = np.argsort(np.argsort(strata, kind="stable"))
    return np.argsort(strata + rng.random((n_orders, len(strata))), axis=1)[:, places]


def local_orders(groups: np.ndarray, strata: np.ndarray, n_orders: int, rng: np.random.Generator) -> np.ndarray:
    """Orders x items, in which a group changes places whole with a nearby one that is made up of the same strata."""
    members = pd.Series(strata).groupby(groups)
    alike = members.first() if len(members) == len(strata) else members.agg(lambda each: tuple(sorted(each)))
    swapped = orders_within(stretches(pd.factorize(alike)[0], _NEARBY), n_orders, rng)
    by_group = np.lexsort((strata, groups))
    starts = np.searchsorted(groups[by_group], np.arange(len(members)))
    place_in_group = np.argsort(by_group) - starts[groups]
    return by_group[starts[swapped[:, groups]] + place_in_group]
