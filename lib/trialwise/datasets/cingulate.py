"""Ensembles in the anterior cingulate cortex of rats, in two tasks with a delay."""

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import Trajectories

__all__ = ["load_delayed_alternation", "load_radial_maze"]

_SPLICE_BIN = 70
# The file marks no events. The example that came with it puts the cue near 2 s and the response near 12 s.
_ALTERNATION_EPOCHS_S = {
    "before cue": (1, 2),
    "after cue": (2, 3),
    "mid-delay": (6, 7),
    "before response": (11, 12),
    "after response": (12, 13),
}
_MAZE_EPOCHS = ("", "training choice", "training reward", "delay", "test choice", "test reward", "wrong choice")


def load_delayed_alternation() -> Trajectories:
    """14 trials of 30 units' smoothed rates in 100 ms bins (Hyman et al. 2013; Durstewitz 2017).

    Time was cut out of each trial at 7 s, so a trial is two series. The five epochs of 1 s are inferred.
    """
    content = loadmat(fetch("acc-delayed-alternation")["del_alt_11_26_KDE01.mat"], simplify_cells=True)
    rates = np.stack(list(content["SCMall"]), axis=2)  # trials x bins x units
    bin_s = float(content["bw"])
    centres_s = (np.arange(rates.shape[1]) + 0.5) * bin_s
    within = [(centres_s > start) & (centres_s < stop) for start, stop in _ALTERNATION_EPOCHS_S.values()]
    labels = np.select(within, list(_ALTERNATION_EPOCHS_S), "")
    trials = pd.DataFrame({"trial": range(len(rates)), "condition": [f"type {kind}" for kind in content["TrType"]]})
    return Trajectories(
        [half for trial in rates for half in np.split(trial, [_SPLICE_BIN])],
        bin_s,
        epochs=np.split(labels, [_SPLICE_BIN]) * len(rates),
        trials=trials.iloc[trials.index.repeat(2)],
        signal="spikes/s",
        name="delayed alternation",
    )


def load_radial_maze() -> list[Trajectories]:
    """Five trials of 8 units' smoothed rates, from the toolbox of Balaguer-Ballester et al. (2011).

    A column is not the same neuron from trial to trial, so each trial is a recording of its own. The file
    states neither the bin width (we put the paper's 200 ms) nor the epochs' names (inferred from their order).
    """
    table = loadmat(fetch("acc-radial-maze")["demo.mat"])["data"]
    rates = table[:, :8]
    labels = np.array(_MAZE_EPOCHS)[table[:, 8].astype(int).clip(0)]
    trial = table[:, 10]
    return [
        Trajectories([rates[trial == number]], 0.2, epochs=[labels[trial == number]], name=f"maze trial {number:g}")
        for number in np.unique(trial)
    ]
