"""Housefly photoreceptors under drifting gratings (Juusola laboratory, University of Sheffield)."""

import re
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise._base.validation import check_positive
from trialwise.datasets._registry import fetch
from trialwise.recordings import Sweeps

__all__ = ["load_housefly"]

_RATE_HZ = 1000.0
_ONSET_S = 0.02  # the voltage starts to rise 21 to 32 ms into a sweep
_VOLTAGE_COLUMNS = [0, 2]  # the other two monitor the light, and would give the label away


def load_housefly(duration_s: float = 1.0) -> list[Sweeps]:
    """The first `duration_s` (45 at most) of six cells' membrane potential, 40 trials each, in recording order.

    Trials have a `speed` (degrees/s), which is the `label`, and a `direction` (degrees). The two repeats of a condition
    were recorded one after the other, and share a `group`.

    Parameters
    ----------
    duration_s : float
        How much of each sweep to keep, in seconds.

    Returns
    -------
    list of Sweeps
        One for each cell, in mV at 1 kHz.
    """
    n_samples = round(check_positive(duration_s, "duration_s") * _RATE_HZ)
    files = {PurePosixPath(name): path for name, path in fetch("housefly-photoreceptor-gratings").items()}
    return [_cell(book.parent, files, n_samples) for book in sorted(files) if book.name == "batchbook.txt"]


def _cell(folder: PurePosixPath, files: dict[PurePosixPath, Path], n_samples: int) -> Sweeps:
    book = files[folder / "batchbook.txt"].read_text(encoding="latin-1")
    entries = re.findall(r"^(\S+\.mat) .*grating(\d+)dps_45s_(?:_rot)?(\d+)", book, re.MULTILINE)
    traces, rows = [], []
    for group, (file, speed, direction) in enumerate(entries):
        columns = loadmat(files[folder / file], variable_names=["DATAFILE"])["DATAFILE"]
        traces.append(columns[:n_samples, _VOLTAGE_COLUMNS].T)
        rows += [(int(speed), group, int(speed), int(direction))] * len(_VOLTAGE_COLUMNS)
    name = f"{folder.parent.name[:6]} {folder.name.removeprefix('Musca ').partition('_')[0]}"
    trials = pd.DataFrame(rows, columns=["label", "group", "speed", "direction"])
    return Sweeps(np.vstack(traces), _RATE_HZ, trials, unit="mV", onset_s=_ONSET_S, name=name)
