"""Running a notebook over a grid of parameters, and reading the folder that this leaves."""

from trialwise.reproduce.sweeps._table import read_sweep

__all__ = ["read_sweep"]
