"""Opening files: text as UTF-8, and NPY and NPZ without unpickling. Each is sized before it is read."""

import codecs
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import charset_normalizer
import numpy as np
from numpy.lib import format as npy

from trialwise.readers._request import ReadError, Request
from trialwise.recordings._limits import check_size

_NO_PICKLES = "holds pickled Python objects, which are never loaded, because they can run code. Save plain arrays."
MAX_TEXT_BYTES = 2**30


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


def read_text(path: Path, request: Request) -> bytes:
    """The file as UTF-8, with plain line ends and without the NULs that pad fixed-width exports."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ReadError(f"{path.name} is over the limit of 1 GiB for a text file. Save it as NWB or NPZ.")
    content = _as_utf8(path, request).removeprefix(codecs.BOM_UTF8)
    if b"\0" in content:
        content = content.replace(b"\0", b"")
    if b"\r" in content:  # Windows doubles it where a program wrote its own, and old Macs write it alone
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _as_utf8(path: Path, request: Request) -> bytes:
    content = path.read_bytes()
    if request.options.encoding:
        try:
            return content.removeprefix(codecs.BOM_UTF8).decode(request.options.encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise ReadError(f"{path.name} cannot be read with this `encoding`: {error}") from None
    # A table has too few words to be judged as prose: judged so, µV turns Chinese and valid UTF-8 turns Korean.
    # So the sample is one character, no sample is too odd, and the first encoding that fits every byte is taken.
    match = charset_normalizer.from_bytes(
        content,
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=100,
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise not_text(path.name)
    if match.encoding == "utf_8":
        return content
    request.note(f"{path.name} is read as {match.encoding}. If names look wrong, set the option `encoding`.")
    return match.output()


def not_text(name: str) -> ReadError:
    return ReadError(
        f"{name} is not in a known format: it holds binary data, or text in an encoding that needs the option "
        "`encoding` (such as gbk, cp932 or utf-16-le). Save an Excel workbook as .xlsx. For Kilosort and suite2p, "
        "name the folder."
    )
