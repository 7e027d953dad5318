"""Two-photon fields of mouse V1 under drifting gratings (Yu, Stirman, Dorsett and Smith)."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import TrialTensor

__all__ = ["load_v1_fields"]

_TEMPORAL_HZ = (8, 2, 8, 1, 1, 2, 8, 2, 1)
_CYCLES_PER_DEGREE = (0.16, 0.02, 0.02, 0.02, 0.16, 0.16, 0.04, 0.04, 0.04)
_BIN_S, _BINS = 0.1, 160
_MIN_NEURONS, _MIN_REPEATS = 100, 10


def load_v1_fields(n_fields: int | None = None) -> list[TrialTensor]:
    """The eight V1 fields with at least 100 neurons and 10 repeats, or the first `n_fields` of them.

    Values are inferred spikes per 0.1 s. A trial is 16 s of one grating drifting in eight directions, and has a
    `condition`, `repeat`, `temporal_hz` and `cycles_per_degree`. Trials are listed by condition: the order in which
    they were shown is not known.
    """
    return list(islice(_fields(), n_fields))


def _fields() -> Iterator[TrialTensor]:
    for number, path in enumerate(fetch("yu-smith-v1-gratings").values(), start=1):
        content = loadmat(path, struct_as_record=False)
        for (row, column), area in np.ndenumerate(content["areacode"]):
            if area.size and area.item() == "V1":
                field = content["pooldata"][row, column]
                if field.spiketrain.size >= _MIN_NEURONS and field.imgPara.item().stimrep.item() >= _MIN_REPEATS:
                    yield _binned(field, f"file {number}, row {row}, column {column}")


def _binned(field: Any, name: str) -> TrialTensor:
    frame_s, repeats = field.imgPara.item().dt.item(), int(field.imgPara.item().stimrep.item())
    n_trials = repeats * len(_TEMPORAL_HZ)
    counts = np.zeros((field.spiketrain.size, _BINS, n_trials))
    for neuron, train in enumerate(field.spiketrain.ravel()):
        frames = [cell.ravel() for cell in train.st.T.ravel()]
        trial = np.repeat(np.arange(n_trials), [len(each) for each in frames])
        bins = np.floor(np.concatenate(frames) * frame_s / _BIN_S).astype(int)
        during = (bins >= 0) & (bins < _BINS)
        np.add.at(counts[neuron], (bins[during], trial[during]), 1)
    trials = pd.DataFrame(
        [
            (f"{cycles:g} cycles/degree, {hz} Hz", repeat, hz, cycles)
            for hz, cycles in zip(_TEMPORAL_HZ, _CYCLES_PER_DEGREE, strict=True)
            for repeat in range(repeats)
        ],
        columns=["condition", "repeat", "temporal_hz", "cycles_per_degree"],
    )
    return TrialTensor(counts, _BIN_S, trials=trials, signal="inferred spikes", name=name)
