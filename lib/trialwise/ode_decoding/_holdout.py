"""The outer layer of testing: trials that no part of a fit has seen, and surrogate labels."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from trialwise._base.parallel import parallel_map
from trialwise._base.validation import Seed, check_choice, check_count, generator, spawn_seeds
from trialwise.ode_decoding._splits import Splitter, encode_classes, group_numbers, one_per_trial
from trialwise.ode_decoding._traces import Traces, as_traces


def hold_outs(
    labels: ArrayLike,
    groups: ArrayLike | None = None,
    n_repeats: int = 20,
    *,
    per_class: int = 1,
    random_state: Seed = None,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """(train, test) rows, fit for scikit-learn's `cv`. Each test holds `per_class` trials, or groups, of each class.

    Every trial of a class is held out once before any is held out again.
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

    A row per prediction: `repeat`, `trial`, `label` and `predicted`. `random_state` also seeds the copies.
    """
    traces, rng = as_traces(traces), generator(random_state)
    labels, group = one_per_trial(labels, len(traces), "labels"), group_numbers(groups, len(traces))
    splits = hold_outs(labels, group, n_repeats, per_class=per_class, random_state=rng)
    if check_lengths := getattr(decoder, "_check_lengths", None):
        check_lengths(traces)  # now, while trials still have the caller's numbers
    tasks = zip(splits, spawn_seeds(rng, len(splits)), strict=True)
    predicted = parallel_map(partial(_predict, decoder, traces, labels, group), tasks, n_jobs, threads=True)
    tested = np.concatenate([test for _, test in splits])
    repeat = np.repeat(np.arange(len(splits)), [len(test) for _, test in splits])
    columns = {"repeat": repeat, "trial": tested, "label": labels[tested], "predicted": np.concatenate(predicted)}
    return pd.DataFrame(columns)


def _predict(
    decoder: Any, traces: list[np.ndarray], labels: np.ndarray, group: np.ndarray, task: tuple[Any, int]
) -> np.ndarray:
    (train, test), seed = task
    model = clone(decoder)
    if "random_state" in model.get_params():
        model.set_params(random_state=seed % 2**32)
    extra = {"groups": group[train]} if has_fit_parameter(model, "groups") else {}
    return model.fit([traces[i] for i in train], labels[train], **extra).predict([traces[i] for i in test])


def correct_rate(predictions: pd.DataFrame, column: str = "predicted") -> float:
    """The share of predictions that match `label`, averaged over classes so that chance is 1 / their number."""
    return float((predictions[column] == predictions["label"]).groupby(predictions["label"]).mean().mean())


def surrogate_labels(
    labels: ArrayLike, groups: ArrayLike | None = None, kind: str = "scramble", *, random_state: Seed = None
) -> Iterator[np.ndarray]:
    """Labels cut loose from the traces. A group whose trials share a label moves as one.

    "scramble" is the paper's, and never ends: it permutes labels, within groups if those mix them. "shift" yields each
    rotation of the recording order once, in random order. It keeps runs of one label, and so their tie to slow drift.
    """
    check_choice(kind, "kind", ("scramble", "shift"))
    labels, rng = one_per_trial(labels, None, "labels"), generator(random_state)
    group = group_numbers(groups, len(labels))
    by_group = labels[np.unique(group, return_index=True)[1]]
    pure = np.array_equal(by_group[group], labels)
    units, unit_of = (by_group, group) if pure else (labels, np.arange(len(labels)))
    if kind == "shift":
        yield from (np.roll(units, shift)[unit_of] for shift in rng.permutation(np.arange(1, len(units))))
        return
    block = np.zeros(len(units)) if pure else group
    place = np.argsort(np.argsort(block, kind="stable"))
    while True:
        yield units[np.argsort(block + rng.random(len(units)))[place]][unit_of]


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
    """The held-out correct rate, and its p-value among `surrogate_labels`. Trials must be in recording order.

    `stop_after` saves time: the test ends once that many surrogates have done as well (Besag and Clifford's sequential
    p-value). Other options go to `nested_hold_out`.
    """
    traces, rng = as_traces(traces), generator(random_state)
    limit = None if stop_after is None else check_count(stop_after, "stop_after")
    tries = range(check_count(n_surrogates, "n_surrogates"))
    label_seed, fit_seed = spawn_seeds(rng, 2)  # one seed for all fits, so that their rates differ by the labels alone
    surrogates = surrogate_labels(labels, groups, kind, random_state=label_seed)

    def rate(given: ArrayLike) -> float:
        return correct_rate(nested_hold_out(decoder, traces, given, groups, random_state=fit_seed, **holding_out))

    observed, as_good, tried = rate(labels), 0, 0
    for _, surrogate in zip(tries, surrogates, strict=False):
        tried += 1
        as_good += rate(surrogate) >= observed - 1e-12
        if as_good == limit:
            return observed, as_good / tried
    return observed, (as_good + 1) / (tried + 1)
