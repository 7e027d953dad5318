"""What estimators accept as traces: trials x samples, or the trials x 1 x samples of sktime and aeon."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from trialwise._base.validation import as_array

Traces = ArrayLike | Iterable[ArrayLike]


def as_rows(traces: Traces) -> list[np.ndarray]:
    """One finite array per trial. Their lengths may differ."""
    if sparse.issparse(traces):
        raise ValueError("traces must be dense, not a sparse matrix; use its toarray()")
    rows = np.asarray(traces) if hasattr(traces, "__array__") else traces
    if not isinstance(rows, Iterable) or getattr(rows, "ndim", 1) == 0:
        raise ValueError(f"traces must be trials x samples, not {traces!r}")
    checked = [as_array(_one_channel(row), f"trial {trial}", ("sample",)) for trial, row in enumerate(rows)]
    if not checked:
        raise ValueError("traces holds no trials")
    if not all(lengths := [len(row) for row in checked]):
        shortfall = f"0 feature(s) (shape=({len(checked)}, 0)) while a minimum of 1 is required."
        raise ValueError(f"trial {lengths.index(0)} is empty: {shortfall}")
    return checked


def as_traces(traces: Traces) -> list[np.ndarray]:
    """`as_rows`, for equations: each trial must vary."""
    checked = as_rows(traces)
    for trial, trace in enumerate(checked):
        if len(trace) > 1 and trace.min() == trace.max():
            raise ValueError(f"trial {trial} is flat: every sample is {trace[0]:g}, so it has no dynamics to fit")
    return checked


def as_matrix(traces: Traces) -> np.ndarray:
    rows = as_rows(traces)
    if len(lengths := sorted({len(row) for row in rows})) > 1:
        raise ValueError(f"this decoder needs traces of one length, not of {lengths[0]} to {lengths[-1]} samples")
    return np.array(rows)


def _one_channel(row: ArrayLike) -> ArrayLike:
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
