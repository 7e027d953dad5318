"""Where the cache is, how much it holds, and keeping it within its limit."""

import math
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from joblib import Memory

from trialwise._base.paths import cache_dir, can_cache_in, kernels_dir

_DEFAULT_LIMIT_GB = "5"
_TRIM_EVERY_S = 30  # measuring a large cache takes longer than a small step

_last_trimmed: dict[Path, float] = {}


def steps_dir() -> Path:
    """A folder of our own, since the one that the user names may hold other things."""
    return Path(os.environ.get("TRIALWISE_STEP_CACHE") or cache_dir() / "steps").expanduser() / "trialwise-steps"


def memory_in(folder: Path) -> Memory:
    """One that stores nothing if the disk is full or read-only, which must not cost the result."""
    return Memory(folder if can_cache_in(folder) else None, verbose=0)


def limit_bytes() -> float:
    text = os.environ.get("TRIALWISE_CACHE_LIMIT_GB") or _DEFAULT_LIMIT_GB
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise ValueError(f"TRIALWISE_CACHE_LIMIT_GB must be a number of gigabytes, such as 5, 0.5 or inf, not {text!r}")


def trim(*, at_once: bool = False) -> None:
    """Remove the steps that were used longest ago, down to the limit."""
    folder, limit = steps_dir(), limit_bytes()
    is_due = at_once or time.monotonic() - _last_trimmed.get(folder, -math.inf) >= _TRIM_EVERY_S
    if is_due and limit < math.inf and folder.is_dir():
        Memory(folder, verbose=0).reduce_size(bytes_limit=int(limit))
        _last_trimmed[folder] = time.monotonic()


def compiled_files() -> list[Path]:
    return list(kernels_dir().rglob("*.nb[ic]"))


def clear() -> None:
    shutil.rmtree(steps_dir(), ignore_errors=True)
    for file in compiled_files():
        file.unlink(missing_ok=True)
