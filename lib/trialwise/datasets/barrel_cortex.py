"""Rat barrel cortex under single-whisker deflections (Reyes-Puerta et al. 2015)."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import SpikeTrials

__all__ = ["column_offset", "load_barrel_cortex", "with_offsets"]

_LAYERS = {2: "L2/3", 4: "L4", 5: "L5A", 6: "L5B/6"}
_CELL_TYPES = {"EXC": "E", "INH": "I"}
_SAMPLES_PER_MS = 20


def load_barrel_cortex() -> list[SpikeTrials]:
    """The 13 rats. Each block of stimuli is a condition, with its `whisker` and `frequency_hz`.

    Units have a `layer`, a `barrel` (S for a septum) and a putative `cell_type` (E or I).
    """
    content = loadmat(fetch("reyes-puerta-2015")["Spike_Stim_Data.mat"], simplify_cells=True)
    return [_rat(name, content[name]) for name in sorted(content) if name.startswith("Anm_")]


def column_offset(barrel: object, whisker: object) -> float:
    """Signed steps from a whisker's own barrel to another, along its row or arc. NaN for a septum."""
    here, there = (re.fullmatch(r"([A-E])(\d)", str(name)) for name in (whisker, barrel))
    if not (here and there):
        return np.nan
    return max(int(there[2]) - int(here[2]), ord(there[1]) - ord(here[1]), key=abs)


def with_offsets(places: pd.DataFrame) -> pd.DataFrame:
    """A table with `whisker`, `barrel_x` and `barrel_y`, and the `column_offset` of each barrel."""
    offsets = {f"offset_{end}": list(map(column_offset, places[f"barrel_{end}"], places["whisker"])) for end in "xy"}
    return places.assign(**offsets)


def _rat(name: str, rat: dict[str, Any]) -> SpikeTrials:
    units = pd.DataFrame(
        {
            "name": [str(number) for number in rat["NeuralID"]],
            "layer": [_LAYERS[code] for code in rat["NeuralLayer"]],
            "barrel": [str(barrel).strip() for barrel in rat["NeuralBarrel"]],
            "cell_type": [_CELL_TYPES[code] for code in rat["NeuralCharactInhExc"]],
        }
    )
    rows, latencies_s = [], []
    for condition in sorted(key for key in rat if key.startswith("Block_")):
        block = rat[condition]
        for trial in block["trials"]:
            rows.append((condition, block["stim_whisker"], float(block["stim_freq"])))
            start = float(trial["trial_time_start"])
            latencies_s += [np.atleast_1d(stamps) - start for stamps in trial["NeuralTimeStamp"]]
    cell = np.repeat(np.arange(len(latencies_s)), [len(spikes) for spikes in latencies_s])
    # Subtracting the trial's start leaves rounding noise, which would move spikes across window edges.
    times_ms = np.round(np.concatenate(latencies_s) * 1000 * _SAMPLES_PER_MS) / _SAMPLES_PER_MS
    trials = pd.DataFrame(rows, columns=["condition", "whisker", "frequency_hz"])
    trial, unit = np.divmod(cell, len(units))
    return SpikeTrials(
        times_ms=times_ms,
        unit=unit,
        trial=trial,
        units=units,
        trials=trials,
        window_ms=(0.0, 100.0),
        name=name,
    )
