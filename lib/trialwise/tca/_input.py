"""Checking a tensor and its mask, without a float64 copy of either."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.validation import as_array
from trialwise.recordings import TrialTensor

AXES = ("neuron", "time", "trial")
OTHER_AXES = ((1, 2), (0, 2), (0, 1))  # over which to sum, for a value per neuron, time bin or trial

Tensor = ArrayLike | TrialTensor


class TooFewEntriesError(ValueError):
    """The observed entries leave nothing to fit, or nothing to score."""


def checked_tensor(tensor: Tensor, mask: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The values, which may share memory with `tensor`, and a new boolean array of where they count."""
    if isinstance(tensor, TrialTensor):
        tensor = np.ma.array(tensor.values, mask=np.isnan(tensor.values))
    try:
        values = np.asarray(tensor)
    except ValueError as error:
        raise ValueError(f"tensor must be a regular array of real numbers: {error}") from None
    if values.dtype.kind not in "biuf":
        raise ValueError(f"tensor must be an array of real numbers, not {type(tensor).__name__} of {values.dtype}")
    if values.ndim != 3 or not values.size:
        raise ValueError(f"tensor must have the shape neuron x time x trial, but has the shape {values.shape}")
    observed = np.ones(values.shape, bool) if mask is None else _checked_mask(mask, values.shape)
    if isinstance(tensor, np.ma.MaskedArray):
        observed &= ~np.ma.getmaskarray(tensor)
    not_finite = observed > np.isfinite(values)
    if not_finite.any():
        first = np.unravel_index(np.argmax(not_finite), values.shape)
        place = ", ".join(f"{axis} {index}" for axis, index in zip(AXES, first, strict=True))
        raise ValueError(
            f"tensor holds {'NaN' if np.isnan(values[first]) else 'an infinity'} at {place}, which is not masked. "
            "To leave such entries out, pass mask=np.isfinite(tensor)."
        )
    return values, observed


def _checked_mask(mask: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    given = np.asarray(mask)
    if given.shape != shape:
        raise ValueError(f"mask must have the tensor's shape, {shape}, but has the shape {given.shape}")
    if given.dtype != bool and (given.dtype.kind not in "iuf" or ((given != 0) & (given != 1)).any()):
        raise ValueError("mask must hold only True or 1 (observed) and False or 0 (left out)")
    return given.astype(bool)


def zeroed(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A float64 copy with 0 where not `kept`. It multiplies the bits, since np.where mispredicts on a random mask."""
    return (values.astype(float, copy=False).view(np.int64) * kept).view(float)


def empty_slice(observed: np.ndarray) -> str | None:
    """The name of the first neuron, time bin or trial without an observed entry."""
    time_by_trial = np.asarray(observed.any(axis=0))
    seen_by_axis = (observed.any(axis=(1, 2)), time_by_trial.any(axis=1), time_by_trial.any(axis=0))
    for axis, seen in zip(AXES, seen_by_axis, strict=True):
        if not seen.all():
            return f"{axis} {np.argmin(seen)}"
    return None


def check_no_empty_slice(observed: np.ndarray) -> None:
    name = empty_slice(observed)
    if name:
        raise ValueError(f"every entry of {name} is masked, so nothing determines its factors: remove it first")


def as_responses(tensor: Tensor, *, min_trials: int = 1) -> np.ndarray:
    """Float64 neurons x time x trials, with NaN where nothing was observed."""
    if isinstance(tensor, TrialTensor):
        tensor = tensor.values
    if isinstance(tensor, np.ma.MaskedArray):
        tensor = np.ma.filled(tensor.astype(float), np.nan)
    values = as_array(tensor, "tensor", AXES, allow_nan=True)
    if values.shape[2] < min_trials:
        raise ValueError(f"this needs at least {min_trials} trials, but the tensor has {values.shape[2]}")
    return values


def axis_labels(tensor: Tensor) -> list[pd.Index]:
    """A TrialTensor's own names and times, or an array's indices."""
    if not isinstance(tensor, TrialTensor):
        return [pd.RangeIndex(n, name=axis) for axis, n in zip(AXES, np.shape(tensor), strict=True)]
    time_s = (tensor.start_s + tensor.bin_s * np.arange(tensor.values.shape[1])).round(9)
    labels = {"unit": tensor.unit_names, "time_s": time_s, "trial": tensor.trial_names}
    return [pd.Index(values, name=name) for name, values in labels.items()]


def warn_of_neurons(flagged: np.ndarray, problem: str, treatment: str, stacklevel: int = 3) -> None:
    if flagged.any():
        which = f"{flagged.sum()} of {len(flagged)} neurons (the first is neuron {np.argmax(flagged)})"
        warnings.warn(f"{which} {problem}: {treatment}", stacklevel=stacklevel)
