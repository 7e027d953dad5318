"""The option `axes`, and lists of arrays, whose levels are axes too."""

from typing import Any

import numpy as np

from trialwise.readers._request import ReadError, Request

_AXES = {
    **dict.fromkeys(["neuron", "unit", "cell", "channel", "roi", "dimension"], "neuron"),
    **dict.fromkeys(["time", "sample", "frame", "bin"], "time"),
    **dict.fromkeys(["trial", "sweep", "repeat"], "trial"),
    "condition": "condition",
    "spike": "spike",
}


def given_axes(request: Request) -> list[str]:
    """In our own words. Empty if the option is not set."""
    axes = [_AXES.get(name.lower().removesuffix("s"), name) for name in request.options.axes or []]
    is_known = set(axes) <= set(_AXES.values()) and len(set(axes)) == len(axes)
    if axes and not (is_known and ("time" in axes) != ("spike" in axes)):
        raise ReadError(
            f"The option `axes` cannot be {','.join(axes)}. It names either time (for a signal) or spike (for spike "
            "times), and any of neuron, trial and condition, each once."
        )
    return axes


def as_nested(value: Any) -> Any:
    """An array, unless it is a list of arrays or of unequal lists, which stays a list of such things."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim and _holds_lists(value.ravel()):
        value = value.tolist()
    if not isinstance(value, list | tuple) or not _holds_lists(value):
        return value if np.ma.isMaskedArray(value) or hasattr(value, "rescale") else np.asarray(value)
    items = [as_nested(item) for item in value]
    is_regular = all(isinstance(item, list | tuple) for item in value) and not any(map(is_nested, items))
    return np.array(items) if is_regular and len({item.shape for item in items}) == 1 else items


def is_nested(value: Any) -> bool:
    return isinstance(value, list)


def depth_of(value: Any) -> int:
    """How many levels of lists there are above the arrays."""
    return 1 + max(map(depth_of, value), default=0) if is_nested(value) else 0


def all_arrays(value: Any) -> list[np.ndarray]:
    return [array for item in value for array in all_arrays(item)] if is_nested(value) else [value]


def grid_of(value: Any, depth: int, name: str) -> tuple[tuple[int, ...], list[Any]]:
    """The shape of the first `depth` axes, and what lies below them, row by row."""
    if depth == 0:
        return (), [value]
    if not (is_nested(value) or np.ndim(value)) or not len(value):
        raise ReadError(f"{name} has fewer levels, or emptier ones, than the option `axes` names")
    parts = [grid_of(item, depth - 1, name) for item in value]
    shapes = {shape for shape, _ in parts}
    if len(shapes) > 1:
        raise ReadError(f"The lists in {name} differ in their number of entries: {sorted(shapes)[:4]}. Check `axes`.")
    return (len(parts), *shapes.pop()), [item for _, items in parts for item in items]


def as_floats(array: np.ndarray) -> np.ndarray:
    """A copy, with NaN where it is masked."""
    values = np.array(array, dtype=float, order="C")
    if np.ma.isMaskedArray(array):
        values[np.ma.getmaskarray(array)] = np.nan
    return values


def in_axis_order(values: np.ndarray, axes: list[str], order: tuple[str, ...]) -> np.ndarray:
    """With an axis of length 1 for each that is absent."""
    absent = [axis for axis in order if axis not in axes]
    return values.reshape(values.shape + (1,) * len(absent)).transpose([[*axes, *absent].index(a) for a in order])


def _holds_lists(items: Any) -> bool:
    return any(isinstance(item, np.ndarray | list | tuple | dict) for item in items)
