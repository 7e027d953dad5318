"""How much the cache holds, and keeping it within its limit.

Only files with the names that we give are ever removed, since the folder may be one of the user's.
"""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from trialwise._base.paths import cache_dir

_DEFAULT_LIMIT_GB = "5"
_SLACK = 0.1  # of the limit: freed at once, and written before the cache is measured again
_STEP = re.compile(r"[0-9a-f]{40}/([0-9a-f]{40}\.pickle|\.[0-9a-f]+\.partial)")
_KERNEL = re.compile(r".*_[0-9a-f]{40}/.*\.nb[ic](\.tmp\.\w+)?")

_room_left: dict[Path, float] = {}  # bytes, by folder of steps


class Entry(NamedTuple):
    used: float
    size: int
    path: str


def steps_dir() -> Path:
    return Path(os.environ.get("TRIALWISE_STEP_CACHE") or cache_dir() / "steps").expanduser()


def limit_bytes() -> float:
    text = os.environ.get("TRIALWISE_CACHE_LIMIT_GB") or _DEFAULT_LIMIT_GB
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise ValueError(f"TRIALWISE_CACHE_LIMIT_GB must be a number of gigabytes, such as 5, 0.5 or inf, not {text!r}")


def steps() -> list[Entry]:
    return _entries(steps_dir(), _STEP)


def kernels() -> list[Entry]:
    return [entry for folder in (cache_dir() / "numba").glob("*") for entry in _entries(folder, _KERNEL)]


def note_growth(written: list[Path]) -> None:
    """Trim the cache when a process first adds to it, and whenever its additions could have filled it."""
    folder, limit = steps_dir(), limit_bytes()
    if limit == math.inf:
        return
    room = _room_left.get(folder, -1.0)
    for path in written:
        with suppress(OSError):
            room -= path.stat().st_size
    if room < 0:
        room = min(limit - _trim(limit), _SLACK * limit)  # other processes write too
    _room_left[folder] = room


def remove(entries: list[Entry]) -> None:
    for entry in entries:
        with suppress(OSError):  # another run has removed it, or is reading it
            Path(entry.path).unlink()
    for folder in {Path(entry.path).parent for entry in entries}:
        with suppress(OSError):
            folder.rmdir()


def _trim(limit: float) -> int:
    """Remove what was used longest ago, and return the size of the rest. Kernels are small and slow to make: last."""
    entries = [*sorted(steps()), *sorted(kernels())]
    size, count = sum(entry.size for entry in entries), 0
    if size > limit:
        while size > (1 - _SLACK) * limit:
            size -= entries[count].size
            count += 1
        remove(entries[:count])
    return size


def _entries(root: Path, pattern: re.Pattern[str]) -> list[Entry]:
    entries = []
    for folder in root.glob("*"):
        with suppress(OSError), os.scandir(folder) as files:
            for file in files:
                if pattern.fullmatch(f"{folder.name}/{file.name}"):
                    with suppress(OSError):
                        status = file.stat()
                        entries.append(Entry(status.st_mtime, status.st_size, file.path))
    return entries
