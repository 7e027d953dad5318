"""A sweep's throughput with two workers against one: local processes, then Dask workers on loopback.

Each timing covers the whole sweep (check, runs, table and one plot), from an empty step cache, with numba warm.
Dask's workers are started, and have imported trialwise, before the clock starts.
"""

import contextlib
import io
import logging
import os
import tempfile
from pathlib import Path

import joblib
import matplotlib
import pandas as pd
from distributed import LocalCluster
from timing import row, timed

from trialwise.reproduce.sweeps import read_sweep
from trialwise.reproduce.sweeps._grid import Grid
from trialwise.reproduce.sweeps._sweep import sweep

NOTEBOOK = "start_here"
RUNS = 6


def measure(runs: int, workers: int, dask: bool) -> tuple[float, pd.DataFrame]:
    grid = Grid(NOTEBOOK, {"seed": list(range(runs))}, {"jobs": 1}, ["angle_found"])
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        os.environ["TRIALWISE_STEP_CACHE"] = f"{scratch}/steps"
        address = None
        if dask:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
                preload=["trialwise.reproduce.sweeps._workers"],
            )
            address = stack.enter_context(cluster).scheduler_address
        out = Path(scratch, "out")
        with contextlib.redirect_stdout(io.StringIO()):
            seconds, succeeded = timed(lambda: sweep(grid, out, jobs=workers, scheduler=address))
        if not succeeded:
            raise SystemExit("A run failed.")
        return seconds, read_sweep(out)


def main() -> None:
    matplotlib.use("agg")
    os.environ["TRIALWISE_PROGRESS"] = "0"
    print(f"Sweeps: {RUNS} runs of {NOTEBOOK}, {joblib.cpu_count()} cores")
    row("first run, with any compiling", f"{measure(1, 1, dask=False)[0]:.1f} s")
    tables = []
    for name, dask in (("local", False), ("Dask", True)):
        (one, first), (two, second) = (measure(RUNS, workers, dask) for workers in (1, 2))
        tables += [first, second]
        row(f"{name}, 1 worker", f"{60 * RUNS / one:.1f} runs/min")
        row(f"{name}, 2 workers", f"{60 * RUNS / two:.1f} runs/min, {one / two:.2f} times")
    row("all four tables are equal", str(all(table.equals(tables[0]) for table in tables)))


if __name__ == "__main__":
    main()
