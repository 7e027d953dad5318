"""What every benchmark shares: a stopwatch, peak memory and one way to print.

`timing.py COMMAND ...` runs any command, and prints what it cost.
"""

import ctypes
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

_SET_CHILD_SUBREAPER = 36  # of Linux's prctl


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


def watch(command: list[str], **options: Any) -> tuple[float, float]:
    """CPU seconds and peak GB, each summed over the command's processes. `options` go to Popen."""
    if sys.platform == "linux":  # workers that outlive their parent become ours, and so their time is counted
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    before, peak = os.times(), 0
    process = subprocess.Popen(command, **{"stdout": subprocess.DEVNULL} | options)
    while process.poll() is None:
        with suppress(psutil.Error):  # one ended just now
            peak = max(peak, sum(each.memory_info().rss for each in psutil.Process().children(recursive=True)))
        time.sleep(0.25)
    while left := psutil.Process().children():
        for each in left:
            each.kill()
        psutil.wait_procs(left)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system, peak / 1e9


def row(label: str, value: str) -> None:
    print(f"  {label:<58}{value}", flush=True)


if __name__ == "__main__":
    elapsed, (seconds, gigabytes) = timed(lambda: watch(sys.argv[1:], stdout=None))
    print(f"{seconds:.0f} CPU-s, {elapsed:.0f} s, {gigabytes:.2f} GB")
