"""Macaque V1 under drifting gratings of 16 directions (Neural Data Science course, University of Tübingen)."""

import numpy as np
import pandas as pd

from trialwise.datasets._registry import fetch
from trialwise.recordings import SpikeTrials

__all__ = ["STIMULUS_MS", "load_v1_gratings"]

STIMULUS_MS = 2000.0
_WINDOW_MS = (0.0, 3000.0)  # the next grating never starts before 3086 ms


def load_v1_gratings() -> SpikeTrials:
    """41 units in 176 trials, from the onset of a 2 s grating. The condition is its direction in degrees."""
    files = fetch("v1-gratings")
    spikes = pd.read_csv(files["nds_cl_4_spiketimes.csv"])
    stimuli = pd.read_csv(files["nds_cl_4_stimulus.csv"]).sort_values("StimOnset")
    onsets = stimuli["StimOnset"].to_numpy()
    times = spikes["SpikeTimes"].to_numpy()
    names, unit = np.unique(spikes["Neuron"], return_inverse=True)
    trial = np.searchsorted(onsets, times, side="right") - 1
    latencies = times - onsets[trial]
    kept = (trial >= 0) & (latencies < _WINDOW_MS[1])
    return SpikeTrials(
        times_ms=latencies[kept],
        unit=unit[kept],
        trial=trial[kept],
        units=pd.DataFrame({"name": names.astype(str)}),
        trials=pd.DataFrame({"condition": stimuli["Dir"].astype(float)}),
        window_ms=_WINDOW_MS,
        name="macaque V1",
    )
