"""Head-direction cells of the mouse thalamus (Peyrache et al. 2015), while the animal explores."""

import numpy as np
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import Trajectories

__all__ = ["load_head_direction"]

_ROWS_PER_BIN, _BIN_S, _BINS = 10, 0.1, 100
_SPLICE_S = 0.1  # the camera's frames are 26 ms apart, and the shortest splice skips 180 ms


def load_head_direction() -> tuple[Trajectories, list[np.ndarray]]:
    """19 cells' rates in bins of 100 ms, and the head's direction in each bin, from 0 to 2 pi.

    The recording has no trials. It is cut into stretches of 10 s, in order, none of which crosses a splice.
    """
    file = loadmat(fetch("mouse-head-direction")["dataHD.mat"], variable_names=["Qrun", "angRun"])
    times, angles = file["angRun"].T
    length = _ROWS_PER_BIN * _BINS
    unbroken = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > _SPLICE_S) + 1)
    whole_stretches = [run[: len(run) // length * length] for run in unbroken]
    rows = np.concatenate(whole_stretches).reshape(-1, _BINS, _ROWS_PER_BIN)
    rates = file["Qrun"][rows].sum(axis=2) / _BIN_S
    headings = np.angle(np.exp(1j * angles[rows]).mean(axis=2)) % (2 * np.pi)
    return Trajectories(list(rates), _BIN_S, signal="spikes/s", name="mouse thalamus"), list(headings)
