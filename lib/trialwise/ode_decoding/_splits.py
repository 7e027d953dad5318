"""Choosing trials to hold out, class by class, without parting a group."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import column_or_1d

_GROUPS_PER_STRATUM = 4


def one_per_trial(values: ArrayLike, n_trials: int | None, name: str) -> np.ndarray:
    if values is None:
        raise ValueError(f"{name} are missing: y should be a 1d array, with one value for each trial")
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = column_or_1d(array, warn=True)
    if array.ndim != 1 or n_trials not in (None, len(array)):
        count = "" if n_trials is None else f"{n_trials} "
        raise ValueError(f"{name} must hold one value for each of the {count}trials, but has the shape {array.shape}")
    if (missing := np.flatnonzero(pd.isna(array))).size:
        raise ValueError(f"{name} has no value for trial {missing[0]}")
    return array


def group_numbers(groups: ArrayLike | None, n_trials: int) -> np.ndarray:
    """From 0, in order of first appearance. With no groups, each trial is its own."""
    return np.arange(n_trials) if groups is None else pd.factorize(one_per_trial(groups, n_trials, "groups"))[0]


def encode_classes(labels: ArrayLike, group: np.ndarray, minimum: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes and each trial's class number. Every class must occur in `minimum` groups."""
    labels = one_per_trial(labels, len(group), "labels")
    try:
        classes, codes = np.unique(labels, return_inverse=True)
    except TypeError:
        raise ValueError("labels must be all numbers or all text") from None
    if len(classes) < 2:
        raise ValueError(f"every trial has the class {classes.tolist()[0]!r}; decoding needs more than one class")
    what = "trial" if group.max() + 1 == len(group) else "group"
    for code, name in enumerate(classes.tolist()):
        if (count := len(np.unique(group[codes == code]))) < minimum:
            raise ValueError(f"class {name!r} has only {count} {what}{'s' * (count > 1)}, but needs at least {minimum}")
    return classes, codes


class Splitter:
    """Draws boolean masks, splits x trials, of trials to hold out.

    `targets` are class numbers if `classify`; otherwise groups with neighbouring mean targets form the strata.
    """

    def __init__(self, targets: np.ndarray, group: np.ndarray, *, classify: bool) -> None:
        self._group, n_groups = group, group.max() + 1
        if not classify:
            place = np.argsort(np.argsort(np.bincount(group, targets) / np.bincount(group), kind="stable"))
            targets = (place * max(n_groups // _GROUPS_PER_STRATUM, 1) // n_groups)[group]
        self._holds = np.zeros((n_groups, targets.max() + 1), dtype=int)
        self._holds[group, targets] = 1
        self._sizes = self._holds.sum(axis=0)
        self._stratum = self._holds.argmax(axis=1)
        self._mixed = self._holds.sum() > n_groups

    def quarters(self, n_splits: int, rng: np.random.Generator) -> np.ndarray:
        """A random quarter of each class."""
        return self._take(rng.random((n_splits, len(self._holds))), np.maximum((self._sizes + 2) // 4, 1), keep=1)

    def in_turn(self, n_splits: int, per_class: int, rng: np.random.Generator) -> np.ndarray:
        """`per_class` groups of each class, those first that have been held out least often."""
        masks, used = [], np.zeros(len(self._holds))
        for _ in range(n_splits):
            priority = (used + rng.random(len(used))) / (used.max() + 1)
            masks.append(self._take(priority[None], np.full(len(self._sizes), per_class), keep=2)[0])
            used[np.unique(self._group[masks[-1]])] += 1
        return np.array(masks)

    def _take(self, priority: np.ndarray, quota: np.ndarray, keep: int) -> np.ndarray:
        """Groups of lowest priority (from 0 to 1) up to each class's quota, leaving it `keep` groups to train on."""
        if not self._mixed:
            place = np.argsort(np.argsort(self._stratum + priority, axis=1), axis=1)
            return (place < (np.cumsum(self._sizes) - self._sizes + quota)[self._stratum])[:, self._group]
        held = np.zeros(priority.shape, dtype=bool)
        for mask, order in zip(held, np.argsort(priority, axis=1), strict=True):
            taken = np.zeros_like(quota)
            for group in order:
                holds = self._holds[group]
                if holds[taken < quota].any() and (self._sizes - taken - holds >= keep).all():
                    mask[group] = True
                    taken += holds
        return held[:, self._group]
