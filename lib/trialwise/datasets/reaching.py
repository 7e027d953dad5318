"""Macaque premotor and motor cortex in a delayed reach (Yu et al. 2009, as shipped with DataHigh)."""

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import SpikeTrials

__all__ = ["load_reaching", "load_seven_reaches"]


def load_reaching() -> SpikeTrials:
    """61 units in 112 reaches to two targets, from 200 ms before the target appears. Trials differ in length."""
    return _reaches("ex2_rawspiketrains.mat", start_ms=-200.0)


def load_seven_reaches() -> SpikeTrials:
    """The same units in 210 reaches to seven targets, from 100 to 500 ms after the target appears.

    Some are parts of `load_reaching`'s trials under other labels, so neither can test what was fitted to the other.
    """
    return _reaches("ex1_spikecounts.mat", start_ms=100.0)


def _reaches(file: str, start_ms: float) -> SpikeTrials:
    """The files list their trials by target, so the order of recording is lost."""
    reaches = loadmat(fetch("macaque-reaching")[file], simplify_cells=True)["D"]
    spikes = [np.nonzero(reach["data"]) for reach in reaches]
    unit, sample = np.hstack(spikes)
    trials = pd.DataFrame(
        [(reach["condition"], start_ms + reach["data"].shape[1]) for reach in reaches],
        columns=["condition", "end_ms"],
    )
    return SpikeTrials(
        times_ms=start_ms + sample + 0.5,
        unit=unit,
        trial=np.arange(len(reaches)).repeat([len(units) for units, _ in spikes]),
        units=pd.DataFrame(index=range(len(reaches[0]["data"]))),
        trials=trials,
        window_ms=(start_ms, float(trials["end_ms"].max())),
        name="macaque reaching",
        order_known=False,
    )
