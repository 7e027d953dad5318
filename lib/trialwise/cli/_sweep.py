"""`trialwise sweep`."""

from argparse import Namespace
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("sweep", help="run a notebook over a grid of parameters, here or on a cluster")
    parser.add_argument(
        "what", metavar="NAME", help="a notebook's name or file, a YAML file, or the folder of a sweep to resume"
    )
    parser.add_argument(
        "--grid", action="extend", nargs="+", default=[], metavar="KEY=A,B,C", help="values to try, in all combinations"
    )
    parser.add_argument(
        "-p", "--parameter", action="append", nargs=2, default=[], metavar=("KEY", "VALUE"), help="set in every run"
    )
    parser.add_argument("--metric", action="extend", nargs="+", default=[], help="metrics to plot")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: sweeps/NAME)")
    parser.add_argument("--jobs", type=int, metavar="N", help="local cores to use (default: all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    parser.add_argument("--refresh", action="store_true", help="also redo the runs that other code made")
    parser.add_argument("--check", action="store_true", help="check the grid and count its runs, but start none")
    parser.set_defaults(run=_sweep)


def _sweep(given: Namespace) -> bool:
    import matplotlib

    from trialwise.reproduce.sweeps._grid import read_grid
    from trialwise.reproduce.sweeps._sweep import sweep

    matplotlib.use("agg")
    grid = read_grid(given.what, given.grid, given.parameter, given.metric)
    what = Path(given.what).expanduser()
    out = given.out or (what if (what / "sweep.json").is_file() else Path("sweeps", what.stem))
    return sweep(
        grid,
        out.expanduser().resolve(),
        jobs=given.jobs,
        scheduler=given.scheduler,
        refresh=given.refresh,
        check_only=given.check,
    )
