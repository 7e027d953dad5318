"""NPY and NPZ files, opened without unpickling and sized before they are read."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from trialwise.readers._request import ReadError, Request
from trialwise.recordings._limits import check_size

_NO_PICKLES = "holds pickled Python objects, which are never loaded, because they can run code. Save plain arrays."


def open_npy(path: Path, request: Request) -> np.ndarray:
    """A read-only map of the file: nothing is in memory yet."""
    with request.reading(path, "an NPY file"), path.open("rb") as file:
        if file.peek(1)[:1] == b"\x80" or _header(file)[1].hasobject:
            raise ReadError(f"{path.name} {_NO_PICKLES}")
        return np.load(path, mmap_mode="r", allow_pickle=False)


def read_npz(path: Path, request: Request) -> dict[str, np.ndarray]:
    """Every plain array, but of the large ones only the one that `variable` names, if it is set."""
    wanted = request.options.variable
    with request.reading(path, "an NPZ file"), zipfile.ZipFile(path) as archive:
        sizes, pickled = {}, []
        for member in archive.namelist():
            with archive.open(member) as file:
                shape, dtype = _header(file)
            name = member.removesuffix(".npy")
            if dtype.hasobject:
                pickled.append(name)
            else:
                sizes[name] = np.prod(shape, dtype=float) * max(1, dtype.itemsize / 8)
        if pickled and (wanted in pickled or not sizes):
            raise ReadError(f"{wanted or pickled[0]} in {path.name} {_NO_PICKLES}")
        for name in pickled:
            request.note(f"{name} in {path.name} is a pickle, and was not loaded.")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: arrays[name] for name in worth_reading(sizes, wanted, path.name)}


def worth_reading(sizes: dict[str, float], wanted: str | None, file: str, chosen: Sequence[str] = ()) -> list[str]:
    """The `chosen` variables, or the one that is `wanted`, or all. Small ones are always read: they may be labels."""
    chosen = chosen or [name for name in sizes if f".{name}".endswith(f".{wanted}")] or list(sizes)
    names = [name for name, size in sizes.items() if name in chosen or size <= 1e6]
    check_size((sum(sizes[name] for name in names),), file, "Choose a smaller array with the option `variable`.")
    return names


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype
