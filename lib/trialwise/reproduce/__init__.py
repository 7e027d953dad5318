"""Running notebooks: parameters, sources, the cache, claims and outputs."""

from trialwise.reproduce._results import read_results
from trialwise.reproduce._run import Run
from trialwise.reproduce._sources import MODEL, SCHEMATIC, SIMULATED, Source

__all__ = ["MODEL", "SCHEMATIC", "SIMULATED", "Run", "Source", "read_results"]
