"""Field potentials of macaque V1 at several contrasts (Supratim Ray's laboratory, Indian Institute of Science)."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import Sweeps

__all__ = ["load_field_potentials"]

_ELECTRODES = {"alpa": (29, 86), "kesari": (22, 94)}
_CONTRASTS = (25, 50, 75, 100)
_RATE_HZ = 250.0
_ONSET, _STOP = 375, 875  # samples; a large wave follows the stimulus, whatever its contrast


def load_field_potentials() -> list[Sweeps]:
    """Two electrodes in each of two monkeys: 1.5 s before a stimulus and the 2 s of it, at the four contrasts above 0.

    Trials have the contrast (%) as their `label`, and a `monkey`. A monkey's electrodes share their trials, row for
    row. The files are sorted by contrast, and the order of presentation is lost. They state no unit.
    """
    files = fetch("macaque-v1-lfp-contrast")
    return [_electrode(files, monkey, number) for monkey, numbers in _ELECTRODES.items() for number in numbers]


def _electrode(files: dict[str, Path], monkey: str, number: int) -> Sweeps:
    parts = {c: loadmat(files[f"{monkey}/elec{number}c{c}.mat"])["analogData"][:, :_STOP] for c in _CONTRASTS}
    rows = [(contrast, f"c{contrast}-{n + 1}", monkey) for contrast, part in parts.items() for n in range(len(part))]
    trials = pd.DataFrame(rows, columns=["label", "trial_id", "monkey"])
    return Sweeps(
        np.vstack(list(parts.values())),
        _RATE_HZ,
        trials,
        unit="a.u.",
        onset_s=_ONSET / _RATE_HZ,
        name=f"{monkey} {number}",
    )
