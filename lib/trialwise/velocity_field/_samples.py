"""From trajectories to checked, scaled pairs of a state and the step that followed it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import savgol_filter

from trialwise._base.validation import as_array

SCALINGS = ("columns", "common", "none")
Series = Sequence[ArrayLike] | np.ndarray


class Samples(NamedTuple):
    """One column per sample. Each basis function has a weight for every row of `drives`, such as 1 and the inputs."""

    states: np.ndarray
    drives: np.ndarray
    steps: np.ndarray

    @property
    def size(self) -> int:
        return self.states.shape[1]

    def take(self, columns: np.ndarray) -> "Samples":
        return Samples(*(array.take(columns, axis=1) for array in self))

    def blocks(self, size: int = 2048) -> list["Samples"]:
        """Pieces small enough for the processor's cache."""
        pieces = []
        for start in range(0, self.size, size):
            arrays = [np.ascontiguousarray(array[:, start : start + size]) for array in self]
            pieces.append(Samples(*arrays))
        return pieces


@dataclass(frozen=True)
class Scaler:
    """Scaled values are (values - origin) / scale."""

    origin: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, variables: np.ndarray, scaling: str, *, centred: bool = True) -> "Scaler":
        """From an array of variables x time."""
        origin = np.zeros(len(variables))
        if scaling == "none" or not len(variables):
            return cls(origin=origin, scale=np.ones(len(variables)))
        if centred:
            origin = variables.mean(axis=1)
        deviations = variables - origin[:, None]
        with np.errstate(over="ignore"):
            spread = np.sqrt(np.einsum("in,in->i", deviations, deviations) / variables.shape[1])
        if not np.isfinite(spread).all():
            raise ValueError("the values are too large to be squared: give them in larger units")
        if scaling == "common":
            spread[:] = np.sqrt(np.mean(spread**2))
        # Rounding leaves a constant variable a tiny spread, which must not be blown up.
        varies = spread > 1e-13 * np.abs(origin)
        return cls(origin=origin, scale=np.where(varies, spread, 1.0))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((values - self.origin) / self.scale)

    def scale_in_place(self, variables: np.ndarray) -> None:
        """An array of variables x time."""
        variables -= self.origin[:, None]
        variables /= self.scale[:, None]

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.origin


def check_series(trajectories: Series, inputs: Series | None) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Two lists of time x columns. Without inputs, the second list's arrays have no columns."""
    series = _checked_arrays(trajectories, plural="trajectories", name="trajectory", column="dimension")
    if not series[0].shape[1]:
        raise ValueError("the trajectories have no dimensions")
    for i, x in enumerate(series):
        if len(x) < 2:
            raise ValueError(f"trajectory {i} has {len(x)} time points, but a step needs 2")
    if inputs is None:
        return series, [np.empty((len(x), 0)) for x in series]

    drives = _checked_arrays(inputs, plural="inputs", name="input", column="column")
    if len(drives) != len(series):
        raise ValueError(f"there are {len(series)} trajectories, but inputs for {len(drives)}")
    for i, (x, u) in enumerate(zip(series, drives, strict=True)):
        if len(u) != len(x):
            raise ValueError(f"input {i} has the length {len(u)}, but trajectory {i} has the length {len(x)}")
    return series, drives


def _checked_arrays(values: Any, *, plural: str, name: str, column: str) -> list[np.ndarray]:
    if not hasattr(values, "__len__") or not len(values):
        raise ValueError(f"{plural} must be a list of at least one array of time x {column}s")
    if getattr(values, "ndim", None) == 2:
        values = [values]
    arrays = [as_array(each, f"{name} {i}", ("time", column)) for i, each in enumerate(values)]
    for i, array in enumerate(arrays):
        if array.shape[1] != arrays[0].shape[1]:
            raise ValueError(f"{name} {i} has {array.shape[1]} {column}s, but {name} 0 has {arrays[0].shape[1]}")
    return arrays


def joined(pieces: list[np.ndarray]) -> np.ndarray:
    """Arrays of time x variables, end to end, as variables x time."""
    row_major = np.empty((pieces[0].shape[1], sum(map(len, pieces))))
    return np.concatenate([piece.T for piece in pieces], axis=1, out=row_major)


def smoothed(pieces: list[np.ndarray], window: int) -> list[np.ndarray]:
    """Each array through a cubic Savitzky-Golay filter of `window` samples, or as many as it has."""
    results = list(pieces)
    # Pieces of one length are filtered together, since one call costs as much as many.
    for length in {len(piece) for piece in pieces if piece.size}:
        longest_odd = length if length % 2 else length - 1
        width = min(window, longest_odd)
        if width <= 3:
            continue
        rows = [row for row, piece in enumerate(pieces) if len(piece) == length]
        filtered = savgol_filter([pieces[row] for row in rows], width, polyorder=3, axis=1)
        for row, piece in zip(rows, filtered, strict=True):
            results[row] = piece
    return results
