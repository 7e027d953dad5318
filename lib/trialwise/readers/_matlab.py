"""MATLAB files, v5 and v7.3 alike, as arrays named like `data.rates`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pymatreader import read_mat, whosmat
from scipy import sparse

from trialwise.readers._numpy_files import worth_reading
from trialwise.readers._request import Request
from trialwise.recordings._limits import check_size


def read_variables(path: Path, request: Request) -> dict[str, Any]:
    wanted = request.options.variable
    with request.reading(path, "a MATLAB file"):
        shapes = {name: shape for name, shape, _ in whosmat(path) if not name.startswith(("#", "__"))}
        sizes = {name: float(math.prod(shape)) for name, shape in shapes.items()} | _sizes_of_structs(path)
        names = worth_reading(sizes, wanted and wanted.split(".")[0], path.name)
        content = read_mat(path, variable_names=names) if names else {}
        variables = dict(pair for name in sorted(names) for pair in _flattened(name, content[name]))
    # The library drops axes of length 1, such as that of a single neuron.
    axes = request.options.axes or []
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and len(shapes.get(name, ())) == len(axes) > value.ndim > 0:
            variables[name] = value.reshape(shapes[name])
    return variables


def _sizes_of_structs(path: Path) -> dict[str, float]:
    def size(node: Any) -> float:
        return float(node.size) if isinstance(node, h5py.Dataset) else sum(map(size, node.values()))

    if not h5py.is_hdf5(path):
        return {}
    with h5py.File(path, "r") as file:
        return {name: size(node) for name, node in file.items() if isinstance(node, h5py.Group) and name[0] != "#"}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key in sorted(value):
            yield from _flattened(f"{name}.{key}", value[key])
    elif sparse.issparse(value):
        check_size(value.shape, f"The sparse matrix {name}", "Bin it more coarsely.")
        yield name, value.toarray()
    elif isinstance(value, list) and not all(np.isscalar(item) for item in value):
        yield name, value  # a cell array, or one field of a struct array
    elif value is not None:
        yield name, np.asarray(value)
