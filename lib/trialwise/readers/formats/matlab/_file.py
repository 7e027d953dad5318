"""MATLAB files, v5 and v7.3 alike, as arrays named like `data.rates`.

A cell array becomes nested lists, row by row, and so does one field of a struct array. The libraries that read both
versions flatten v7.3's cell arrays, which loses what their rows and columns mean.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque, matfile_version

from trialwise.readers._axes import given_axes
from trialwise.readers._files import worth_reading
from trialwise.readers._request import ReadError, Request, listed
from trialwise.recordings._limits import MAX_VALUES, check_size

_COMPRESSED = 15
_EMPTY = np.zeros(0)


def read_variables(path: Path, request: Request) -> dict[str, Any]:
    with request.reading(path, "a MATLAB file"):
        content = (_read_v73 if h5py.is_hdf5(path) else _read_v5)(path, request.options.variable)
        fields = dict(pair for name in sorted(content) for pair in _fields(name, content[name]))
        axes, wanted = given_axes(request), request.options.variable
        objects = [name for name, value in fields.items() if value is None]
        fields = {name: value for name, value in fields.items() if value is not None}
        if objects:
            problem = (
                f"{path.name} has tables, strings or other objects, which only MATLAB can read: {listed(objects)}. "
                "Save a table with writetable, and strings with cellstr."
            )
            if wanted in objects or not fields:
                raise ReadError(problem)
            request.note(problem)
        check_size((sum(map(_dense_size, fields.values())),), path.name, "Choose less with the option `variable`.")
        return {
            name: _plain(value, axes, len(fields) == 1 or f".{name}".endswith(f".{wanted}"))
            for name, value in fields.items()
        }


def _read_v5(path: Path, wanted: str | None) -> dict[str, Any]:
    listing = whosmat(path)
    sizes = {name: float(math.prod(shape)) for name, shape, _ in listing}
    if matfile_version(path)[0] == 1:  # a cell or struct tells only its size in bytes
        for (name, _, kind), n_bytes in zip(listing, _unpacked_bytes(path), strict=False):
            sizes[name] = n_bytes / 8 if kind in ("cell", "struct") else sizes[name]
    sizes = {name: size for name, size in sizes.items() if not name.startswith("__")}
    names = worth_reading(sizes, wanted and wanted.split(".")[0], path.name)
    content = loadmat(path, variable_names=names) if names else {}
    return {name: _from_scipy(content.get(name)) for name in names}


def _unpacked_bytes(path: Path) -> Iterator[int]:
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128)[126:] == b"IM" else ">II")
        size = path.stat().st_size
        while file.tell() + tag.size <= size:
            kind, n_bytes = tag.unpack(file.read(tag.size))
            end = file.tell() + n_bytes
            yield tag.unpack(zlib.decompressobj().decompress(file.read(4096), 8))[1] if kind == _COMPRESSED else n_bytes
            file.seek(end)


def _from_scipy(value: Any) -> Any:
    """Structs as dicts, cells as arrays of objects, and None for what cannot be read."""
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque):
        return value if sparse.issparse(value) else None
    names = value.dtype.names
    if names:
        structs = _cells(({name: _from_scipy(each[name]) for name in names} for each in value.flat), value.shape)
        return structs.item() if structs.size == 1 else structs
    if value.dtype != object:
        return np.asarray(value)
    # scipy gives None for a struct without fields.
    return _cells(({} if each is None else _from_scipy(each) for each in value.flat), value.shape)


def _read_v73(path: Path, wanted: str | None) -> dict[str, Any]:
    with h5py.File(path, "r") as file:
        nodes = dict(pair for name, node in file.items() if name[0] != "#" for pair in _hdf5_fields(name, node))
        sizes = {name: _hdf5_size(node, file) for name, node in nodes.items()}
        top = wanted and wanted.split(".")[0]
        inside = [name for name in sizes if name.split(".")[0] == top]
        if inside and sum(sizes[name] for name in inside) <= MAX_VALUES:
            names = worth_reading(sizes, None, path.name, inside)
        else:
            names = worth_reading(sizes, wanted, path.name)
        return {name: _from_hdf5(nodes[name], file) for name in names}


def _hdf5_fields(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
        for field, child in node.items():
            yield from _hdf5_fields(f"{name}.{field}", child)
    else:
        yield name, node


def _hdf5_size(node: Any, file: h5py.File) -> float:
    if isinstance(node, h5py.Group):
        return sum(_hdf5_size(child, file) for child in node.values())
    if node.dtype != object or node.size > MAX_VALUES / 100:
        return float(node.size) * (100 if node.dtype == object else 1)
    return sum(_hdf5_size(file[reference], file) for reference in node[()].flat if reference)


def _from_hdf5(node: Any, file: h5py.File) -> Any:
    attributes = node.attrs
    if "MATLAB_sparse" in attributes:
        shape = (int(attributes["MATLAB_sparse"]), len(node["jc"]) - 1)
        return sparse.csc_array((node.get("data", _EMPTY)[()], node.get("ir", _EMPTY)[()], node["jc"][()]), shape)
    if isinstance(node, h5py.Group):
        return {name: _from_hdf5(child, file) for name, child in node.items()}
    if "MATLAB_object_decode" in attributes:
        return None
    is_text = attributes.get("MATLAB_class") in (b"char", "char")
    if attributes.get("MATLAB_empty"):
        return np.array([""]) if is_text else _EMPTY
    values = np.asarray(node[()]).T
    if values.dtype == object:
        return _cells((_from_hdf5(file[each], file) if each else _EMPTY for each in values.flat), values.shape)
    if is_text:
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(values)])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _cells(items: Iterable[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=math.prod(shape)).reshape(shape)


def _is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _in_cells(change: Callable[[Any], Any], value: Any) -> Any:
    return _cells((_in_cells(change, each) for each in value.flat), value.shape) if _is_cell(value) else change(value)


def _contents(value: Any) -> Iterator[Any]:
    if _is_cell(value):
        for each in value.flat:
            yield from _contents(each)
    else:
        yield value


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    keys = sorted({key for each in _contents(value) if isinstance(each, dict) for key in each})
    if not keys and not isinstance(value, dict):
        yield name, None if any(each is None for each in _contents(value)) else value
    for key in keys:

        def field(each: Any, key: str = key) -> Any:
            return each.get(key, _EMPTY) if isinstance(each, dict) else _EMPTY

        yield from _fields(f"{name}.{key}", _in_cells(field, value))


def _dense_size(value: Any) -> float:
    return sum(float(math.prod(each.shape)) for each in _contents(value) if sparse.issparse(each))


def _plain(value: Any, axes: list[str], is_chosen: bool) -> Any:
    """Without the axes of length 1 that MATLAB adds to everything, unless the option `axes` names them."""
    if not _is_cell(value):
        if isinstance(value, dict):
            return _EMPTY
        if sparse.issparse(value):
            value = value.toarray()
        if not value.size:
            return np.array("") if value.dtype.kind == "U" else _EMPTY
        return value if value.ndim == len(axes) and "time" in axes and value.size > 1 else value.squeeze()
    are_trains = "spike" in axes and any(each.dtype.kind != "U" for each in _contents(value) if hasattr(each, "dtype"))
    if value.size == 1 and not are_trains:
        return _plain(value.item(), axes, is_chosen)
    items = [_plain(each, ["spike"] if are_trains else [], is_chosen) for each in value.flat]
    is_flat = not any(isinstance(each, list) for each in items)
    if is_flat and all(each.ndim == 0 for each in items) and not (are_trains and is_chosen):
        return np.array([each.item() for each in items]).reshape(value.shape).squeeze()
    cells = _cells((each if isinstance(each, list) else np.atleast_1d(each) for each in items), value.shape)
    keeps_shape = are_trains and is_flat and value.ndim == len(axes) - 1 and all(each.ndim < 2 for each in items)
    return (cells if keeps_shape else np.atleast_1d(cells.squeeze())).tolist()
