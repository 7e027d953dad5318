"""Trials that no part of a fit has seen, and surrogate labels (Johnson et al. 2020). No split parts a group."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from trialwise._base.parallel import parallel_map
from trialwise._base.validation import Seed, check_choice, check_count, generator, spawn_seeds
from trialwise.ode_decoding._inputs import Traces, as_varying_rows, encode_classes, group_numbers, one_per_trial

_GROUPS_PER_STRATUM = 4

Split = tuple[np.ndarray, np.ndarray]


class Splitter:
    """Draws boolean masks, splits x trials, of the trials to hold out.

    `targets` are class numbers if `classify`. Otherwise, groups with neighbouring mean targets stand in for classes.
    """

    def __init__(self, targets: np.ndarray, group: np.ndarray, *, classify: bool) -> None:
        self._group = group
        self._n_groups = group.max() + 1
        if not classify:
            means = np.bincount(group, targets) / np.bincount(group)
            rank = np.argsort(np.argsort(means, kind="stable"))
            n_strata = max(self._n_groups // _GROUPS_PER_STRATUM, 1)
            targets = (rank * n_strata // self._n_groups)[group]
        self._has_class = np.zeros((self._n_groups, targets.max() + 1), dtype=int)
        self._has_class[group, targets] = 1
        self._class_sizes = self._has_class.sum(axis=0)  # in groups

    def quarters(self, n_splits: int, rng: np.random.Generator) -> np.ndarray:
        """A random quarter of each class."""
        quota = np.maximum((self._class_sizes + 2) // 4, 1)
        return self._take(rng.random((n_splits, self._n_groups)), quota, keep=1)

    def in_turn(self, n_splits: int, per_class: int, rng: np.random.Generator) -> np.ndarray:
        """`per_class` groups of each class, those first that have been held out least often."""
        quota = np.full(len(self._class_sizes), per_class)
        times_held = np.zeros(self._n_groups)
        masks = []
        for _ in range(n_splits):
            priority = (times_held + rng.random(self._n_groups)) / (times_held.max() + 1)
            mask = self._take(priority[None], quota, keep=2)[0]
            times_held[np.unique(self._group[mask])] += 1
            masks.append(mask)
        return np.array(masks)

    def _take(self, priority: np.ndarray, quota: np.ndarray, keep: int) -> np.ndarray:
        """Groups of lowest priority (from 0 to 1) up to each class's quota, leaving it `keep` groups to train on."""
        if self._has_class.sum() == self._n_groups:  # no group mixes classes, so one sort does it
            own_class = self._has_class.argmax(axis=1)
            place = np.argsort(np.argsort(own_class + priority, axis=1), axis=1)
            first_place = np.cumsum(self._class_sizes) - self._class_sizes
            return (place < (first_place + quota)[own_class])[:, self._group]
        held = np.zeros(priority.shape, dtype=bool)
        for mask, order in zip(held, np.argsort(priority, axis=1), strict=True):
            taken = np.zeros_like(quota)
            for group in order:
                classes = self._has_class[group]
                if classes[taken < quota].any() and (self._class_sizes - taken - classes >= keep).all():
                    mask[group] = True
                    taken += classes
        return held[:, self._group]


def hold_outs(
    labels: ArrayLike,
    groups: ArrayLike | None = None,
    n_repeats: int = 20,
    *,
    per_class: int = 1,
    random_state: Seed = None,
) -> list[Split]:
    """The paper's splits, as (train, test) rows that are fit for scikit-learn's `cv`.

    Each test holds `per_class` trials, or groups, of each class. Every trial of a class is held out once before any
    is held out again.

    >>> train, test = hold_outs(list("aaabbb"), n_repeats=1, random_state=0)[0]
    >>> len(train), len(test)
    (4, 2)
    """
    group = group_numbers(groups, len(one_per_trial(labels, None, "labels")))
    classes, codes = encode_classes(labels, group, minimum=check_count(per_class, "per_class") + 2)
    splitter = Splitter(codes, group, classify=True)
    masks = splitter.in_turn(check_count(n_repeats, "n_repeats"), per_class, generator(random_state))
    for code, name in enumerate(classes.tolist()):
        if not masks[:, codes == code].any(axis=1).all():
            raise ValueError(f"class {name!r} cannot be held out: its groups hold trials that other classes need")
    return [(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks]


def nested_hold_out(
    decoder: Any,
    traces: Traces,
    labels: ArrayLike,
    groups: ArrayLike | None = None,
    n_repeats: int = 20,
    *,
    per_class: int = 1,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Fit a fresh copy of `decoder`, search and all, for each of `hold_outs`, and predict the trials held out.

    Parameters
    ----------
    decoder : scikit-learn classifier
    traces : array, trials x samples
    labels, groups : array, trials
    random_state : int, optional
        Seeds the splits and the copies.
    n_jobs : int, optional
        Threads.

    Returns
    -------
    DataFrame
        A row per prediction: `repeat`, `trial` (its row), `label` and `predicted`.

    Examples
    --------
    >>> from trialwise.ode_decoding import WelchDecoder
    >>> from trialwise.simulate.visual_cortex import simulate_oscillator
    >>> hz = np.tile([10, 80], 5)
    >>> correct_rate(nested_hold_out(WelchDecoder(), simulate_oscillator(hz, random_state=0), hz, random_state=0))
    1.0
    """
    traces = as_varying_rows(traces)
    labels = one_per_trial(labels, len(traces), "labels")
    group = group_numbers(groups, len(traces))
    rng = generator(random_state)
    splits = hold_outs(labels, group, n_repeats, per_class=per_class, random_state=rng)
    if hasattr(decoder, "_check_lengths"):
        decoder._check_lengths(traces)  # now, while trials still have the caller's numbers
    tasks = zip(splits, spawn_seeds(rng, len(splits)), strict=True)
    predicted = parallel_map(partial(_fit_and_predict, decoder, traces, labels, group), tasks, n_jobs, threads=True)
    tests = [test for _, test in splits]
    rows = np.concatenate(tests)
    return pd.DataFrame(
        {
            "repeat": np.repeat(np.arange(len(tests)), [len(test) for test in tests]),
            "trial": rows,
            "label": labels[rows],
            "predicted": np.concatenate(predicted),
        }
    )


def _fit_and_predict(
    decoder: Any, traces: list[np.ndarray], labels: np.ndarray, group: np.ndarray, task: tuple[Split, int]
) -> np.ndarray:
    (train, test), seed = task
    model = clone(decoder)
    if "random_state" in model.get_params():
        model.set_params(random_state=seed % 2**32)
    grouping = {"groups": group[train]} if has_fit_parameter(model, "groups") else {}
    model.fit([traces[row] for row in train], labels[train], **grouping)
    return model.predict([traces[row] for row in test])


def correct_rate(predictions: pd.DataFrame, column: str = "predicted") -> float:
    """The share of predictions that match `label`, averaged over classes so that chance is 1 / their number.

    >>> correct_rate(pd.DataFrame({"label": list("aaab"), "predicted": list("aaaa")}))
    0.5
    """
    hits = predictions[column] == predictions["label"]
    return float(hits.groupby(predictions["label"]).mean().mean())


def surrogate_labels(
    labels: ArrayLike, groups: ArrayLike | None = None, kind: str = "scramble", *, random_state: Seed = None
) -> Iterator[np.ndarray]:
    """Yield labels that are cut loose from the traces. A group whose trials share a label moves as one.

    "scramble" is the paper's, and never ends: it permutes labels, within groups if those mix them. "shift" yields each
    rotation of the recording order once, in random order. It keeps runs of one label, and so their tie to slow drift.

    >>> sorted("".join(each) for each in surrogate_labels(list("aabb"), kind="shift"))
    ['abba', 'baab', 'bbaa']
    """
    check_choice(kind, "kind", ("scramble", "shift"))
    labels = one_per_trial(labels, None, "labels")
    group = group_numbers(groups, len(labels))
    rng = generator(random_state)
    label_of_group = labels[np.unique(group, return_index=True)[1]]
    if np.array_equal(label_of_group[group], labels):
        pieces, piece_of_trial, stratum = label_of_group, group, np.zeros(len(label_of_group))
    else:
        pieces, piece_of_trial, stratum = labels, np.arange(len(labels)), group
    if kind == "shift":
        for shift in rng.permutation(np.arange(1, len(pieces))):
            yield np.roll(pieces, shift)[piece_of_trial]
        return
    place = np.argsort(np.argsort(stratum, kind="stable"))
    while True:
        order = np.argsort(stratum + rng.random(len(pieces)))[place]
        yield pieces[order][piece_of_trial]


def surrogate_test(
    decoder: Any,
    traces: Traces,
    labels: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    kind: str = "scramble",
    n_surrogates: int = 99,
    stop_after: int | None = None,
    random_state: Seed = None,
    **holding_out: Any,
) -> tuple[float, float]:
    """The held-out correct rate, and its one-sided p-value among `surrogate_labels`.

    Trials must be in recording order. `stop_after` saves time: the test ends once that many surrogates have done as
    well (Besag and Clifford's sequential p-value). Other options go to `nested_hold_out`.

    >>> from trialwise.ode_decoding import SpectralDecoder
    >>> from trialwise.simulate.visual_cortex import simulate_oscillator
    >>> hz = np.tile([10, 80], 8)
    >>> traces = simulate_oscillator(hz, random_state=0)
    >>> surrogate_test(SpectralDecoder(), traces, hz, n_surrogates=9, n_repeats=8, random_state=0)
    (1.0, 0.1)
    """
    traces = as_varying_rows(traces)
    if stop_after is not None:
        check_count(stop_after, "stop_after")
    check_count(n_surrogates, "n_surrogates")
    # One seed for all fits, so that their rates differ by the labels alone.
    label_seed, fit_seed = spawn_seeds(generator(random_state), 2)

    def rate(given: ArrayLike) -> float:
        return correct_rate(nested_hold_out(decoder, traces, given, groups, random_state=fit_seed, **holding_out))

    observed = rate(labels)
    n_as_good = n_tried = 0
    for surrogate in islice(surrogate_labels(labels, groups, kind, random_state=label_seed), n_surrogates):
        n_tried += 1
        n_as_good += rate(surrogate) >= observed - 1e-12
        if n_as_good == stop_after:
            return observed, n_as_good / n_tried
    return observed, (n_as_good + 1) / (n_tried + 1)
