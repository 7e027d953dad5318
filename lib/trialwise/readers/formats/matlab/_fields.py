"""The fields of MATLAB structs, whose cells reach us as lists or, if they hold single values, as plain arrays."""

from typing import Any

import numpy as np

from trialwise.readers._axes import all_arrays, as_floats, is_nested
from trialwise.readers._request import ReadError
from trialwise.readers.assembly._spikes import check_spike_count

Fields = dict[str, Any]


def fields_of(variables: dict[str, Any], struct: str) -> Fields:
    prefix = f"{struct}."
    return {name.removeprefix(prefix): value for name, value in variables.items() if name.startswith(prefix)}


def per_unit(value: Any, n_units: int, name: str) -> list[np.ndarray]:
    """A vector of numbers for each unit."""
    if is_nested(value):
        lists = value
    elif n_units == 1:
        lists = [value]
    else:
        lists = list(np.ravel(value))
    if len(lists) != n_units or any(map(is_nested, lists)):
        raise ReadError(f"{name} must have a vector for each of the {n_units} units")
    check_spike_count(sum(each.size for each in all_arrays(lists)), f"{name} holds", "Split it.")
    return [as_floats(each).ravel() for each in lists]


def flat(value: Any) -> np.ndarray:
    """One value for each cell, and None for a cell that has none or several."""
    if is_nested(value):
        return np.array([each.item() if np.size(each) == 1 else None for each in all_arrays(value)], dtype=object)
    return np.ravel(value)
