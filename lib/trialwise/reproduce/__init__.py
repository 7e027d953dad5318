"""Running the notebooks, and keeping what they make.

Five folders are things that a user does: `run` is what a notebook talks to, `build` makes the figures, `report` asks
every question of a recording, `studies` asks them of many sessions, and `sweeps` runs a grid. Three serve them all:
`execution` starts kernels and Dask tasks, `cache` keeps expensive steps, and `outputs` puts results in place without
losing earlier ones. The files here describe notebooks, their parameters, their claims and their results.
"""

from trialwise.reproduce._results import read_results
from trialwise.reproduce.run._run import Run
from trialwise.reproduce.run._sources import MODEL, SCHEMATIC, SIMULATED, Source

__all__ = ["MODEL", "SCHEMATIC", "SIMULATED", "Run", "Source", "read_results"]
