"""Checks of what the decoders are given: traces, labels and groups.

Traces are trials x samples, or the trials x 1 x samples of sktime and aeon. Some messages have the words that
scikit-learn's own checks look for.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import column_or_1d

from trialwise._base.text import counted
from trialwise._base.validation import as_array

Traces = ArrayLike | Iterable[ArrayLike]


def as_rows(traces: Traces) -> list[np.ndarray]:
    """One finite array per trial. Their lengths may differ."""
    if sparse.issparse(traces):
        raise ValueError("traces must be dense, not a sparse matrix; use its toarray()")
    given = np.asarray(traces) if hasattr(traces, "__array__") else traces
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise ValueError(f"traces must be trials x samples, not {traces!r}")
    rows = [as_array(_one_channel(row), f"trial {trial}", ("sample",)) for trial, row in enumerate(given)]
    if not rows:
        raise ValueError("traces holds no trials")
    for trial, row in enumerate(rows):
        if not len(row):
            raise ValueError(
                f"trial {trial} is empty: 0 feature(s) (shape=({len(rows)}, 0)) while a minimum of 1 is required."
            )
    return rows


def as_varying_rows(traces: Traces) -> list[np.ndarray]:
    """`as_rows`, for equations, which cannot be fitted to a flat trial."""
    rows = as_rows(traces)
    for trial, trace in enumerate(rows):
        if len(trace) > 1 and trace.min() == trace.max():
            raise ValueError(f"trial {trial} is flat: every sample is {trace[0]:g}, so it has no dynamics to fit")
    return rows


def as_matrix(traces: Traces) -> np.ndarray:
    """Trials x samples."""
    rows = as_rows(traces)
    lengths = [len(row) for row in rows]
    if min(lengths) < max(lengths):
        raise ValueError(f"this decoder needs traces of one length, not of {min(lengths)} to {max(lengths)} samples")
    return np.array(rows)


def _one_channel(row: ArrayLike) -> np.ndarray:
    array = np.asarray(row)
    if np.iscomplexobj(array):
        raise ValueError("Complex data not supported: traces must be real numbers")
    if array.ndim == 0:
        raise ValueError("traces must have the shape trials x samples. Reshape your data: one trace is trace[None]")
    if array.ndim == 2 and len(array) != 1:
        raise ValueError(
            f"traces must have the shape trials x samples or trials x 1 x samples, but a trial has {len(array)} "
            "channels; choose one"
        )
    return array[0] if array.ndim == 2 else array


def one_per_trial(values: ArrayLike, n_trials: int | None, name: str) -> np.ndarray:
    """A vector with no missing value, of the length `n_trials` if that is given."""
    if values is None:
        raise ValueError(f"{name} are missing: y should be a 1d array, with one value for each trial")
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = column_or_1d(array, warn=True)
    if array.ndim != 1 or n_trials not in (None, len(array)):
        trials = "trials" if n_trials is None else f"{n_trials} trials"
        raise ValueError(f"{name} must hold one value for each of the {trials}, but has the shape {array.shape}")
    missing = np.flatnonzero(pd.isna(array))
    if missing.size:
        raise ValueError(f"{name} has no value for trial {missing[0]}")
    return array


def group_numbers(groups: ArrayLike | None, n_trials: int) -> np.ndarray:
    """From 0, in order of first appearance. With no groups, each trial is its own."""
    if groups is None:
        return np.arange(n_trials)
    return pd.factorize(one_per_trial(groups, n_trials, "groups"))[0]


def encode_classes(labels: ArrayLike, group: np.ndarray, minimum: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each trial's class number. Every class must occur in `minimum` groups."""
    labels = one_per_trial(labels, len(group), "labels")
    try:
        classes, codes = np.unique(labels, return_inverse=True)
    except TypeError:
        raise ValueError("labels must be all numbers or all text") from None
    if len(classes) < 2:
        raise ValueError(f"every trial has the class {classes.tolist()[0]!r}; decoding needs more than one class")
    noun = "trial" if group.max() + 1 == len(group) else "group"
    for code, name in enumerate(classes.tolist()):
        count = len(np.unique(group[codes == code]))
        if count < minimum:
            raise ValueError(f"class {name!r} has only {counted(count, noun)}, but needs at least {minimum}")
    return classes, codes
