"""Hashing files, and writing them so that a reader never sees half of one."""

import errno
import hashlib
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

# Windows cannot replace a file that is open. Another run or a virus scanner soon lets go of it.
_PAUSES_WHILE_OPEN_S = (0.05, 0.2, 0.5, 1.0) if os.name == "nt" else ()


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_output_folder(folder: Path) -> None:
    """Refuse a folder that could not be made or written to. Nothing is created."""
    nearest = next(path for path in [folder.absolute(), *folder.absolute().parents] if os.path.lexists(path))
    try:
        if not nearest.is_dir():
            raise ValueError(f"{nearest} is a file, so {folder} cannot be the output folder")
        with suppress(FileNotFoundError):
            folder.stat()  # fails on a name that the system cannot take
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(f"{folder} cannot be the output folder: {error.strerror}") from None


def write_atomically(path: Path, content: bytes | str) -> None:
    """Text is UTF-8 with its own line ends, on every platform. An error names `path`, and the remedy if it has one."""
    partial = path.with_name(f".{uuid4().hex[:16]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        _replace(partial, path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = ". Free some space, or choose a folder on another disk" if full else ""
        if isinstance(error, PermissionError) and path.is_file():
            remedy = ". Close any program that has the file open"
        raise OSError(error.errno, f"{error.strerror}{remedy}", str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _replace(partial: Path, path: Path) -> None:
    for pause in _PAUSES_WHILE_OPEN_S:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)
