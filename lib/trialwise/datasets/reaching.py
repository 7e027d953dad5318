"""Macaque premotor and motor cortex in a delayed reach (Yu et al. 2009, as shipped with DataHigh)."""

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import SpikeTrials

__all__ = ["load_reaching"]

_TARGET_MS = 200.0  # into each trial


def load_reaching() -> SpikeTrials:
    """61 units in 112 reaches to two targets, from 200 ms before the target appears. Trials differ in length.

    The data set's other file holds parts of the same trials under other labels, and is not read.
    """
    reaches = loadmat(fetch("macaque-reaching")["ex2_rawspiketrains.mat"], simplify_cells=True)["D"]
    spikes = [np.nonzero(reach["data"]) for reach in reaches]
    unit, sample = np.hstack(spikes)
    trial = np.arange(len(reaches)).repeat([len(units) for units, _ in spikes])
    trials = pd.DataFrame(
        [(reach["condition"], reach["data"].shape[1] - _TARGET_MS) for reach in reaches],
        columns=["condition", "end_ms"],
    )
    units, window = pd.DataFrame(index=range(len(reaches[0]["data"]))), (-_TARGET_MS, float(trials["end_ms"].max()))
    return SpikeTrials(sample + 0.5 - _TARGET_MS, unit, trial, units, trials, window, "macaque reaching")
