"""What every benchmark shares: a stopwatch, peak memory and one way to print."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any


def timed(
    function: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The least time in seconds over the repeats, and the result."""
    best = float("inf")
    for _ in range(repeats):
        started = clock()
        result = function()
        best = min(best, clock() - started)
    return best, result


def cpu_timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """In processor seconds, which other programs on the machine disturb less than they do the clock."""
    return timed(function, repeats, time.process_time)


def peak_bytes(function: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def row(label: str, value: str) -> None:
    print(f"  {label:<58}{value}", flush=True)
