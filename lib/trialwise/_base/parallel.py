"""Fanning independent tasks out, and showing how far they have come."""

import os
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky import get_reusable_executor
from tqdm import tqdm

Result = TypeVar("Result")


def progress(items: Iterable[Any] | None, label: str | None, total: int | None = None) -> tqdm:
    """A bar that appears only once a step has proved slow. `TRIALWISE_PROGRESS=0` hides it."""
    hidden = label is None or os.environ.get("TRIALWISE_PROGRESS") == "0"
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr  # Jupyter paints stderr red, even when empty
    return tqdm(items, file=stream, desc=label, total=total, disable=hidden, delay=1, mininterval=0.5, leave=False)


def parallel_map(
    function: Callable[[Any], Result],
    items: Iterable[Any],
    n_jobs: int | None,
    *,
    label: str | None = None,
    threads: bool = False,
) -> list[Result]:
    """`function` of each item, in order. `threads` suits work that stays inside numba kernels."""
    items = list(items)
    backend = {"backend": "threading"} if threads else {"backend": "loky", "inner_max_num_threads": 1}
    with parallel_config(**backend):
        parallel = Parallel(n_jobs if len(items) > 1 and n_jobs else 1, return_as="generator", max_nbytes=None)
        return list(progress(parallel(delayed(function)(item) for item in items), label, len(items)))


def retire_workers() -> None:
    """Worker processes are reused, and keep the modules that they have imported. The next loop gets new ones."""
    get_reusable_executor(reuse=True).shutdown(wait=True)
