"""How often a damaged file is *found*, without and with a planted effect: bench_unrecorded.py [REPEATS [KIND ...]].

Each kind is put to the questions that it could fool. Compare its counts with those of the clean file.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import damaged_signals
import damaged_spikes
import numpy as np
import pandas as pd

import trialwise
from trialwise import calibration
from trialwise._base.parallel import parallel_map
from trialwise.questions import Design

KINDS = {f"spikes: {name}": kind for name, kind in damaged_spikes.KINDS.items()}
KINDS |= {f"signals: {name}": kind for name, kind in damaged_signals.KINDS.items()}
HEADLINES = {"ensembles": "covariation", "decoding": "decoding", "states": "states"}
_FOOL_ALL = ("clean", "unequal_lengths", "zero_padding", "dropped_frames")
_FOOL_STATES = ("dropped_trials", "blocked_with_drift", "labels_by_stimulus", "planes_in_turn")


def questions_for(kind: str) -> list[str]:
    """Any common silence can fool the ensembles. Only some kinds differ between the conditions."""
    name = kind.partition(": ")[2]
    if name in _FOOL_ALL:
        return list(HEADLINES)
    return ["ensembles", "states"] if name in _FOOL_STATES else ["ensembles"]


def answers(kind: str, seed: int, effect: bool) -> dict[str, str]:
    """Each headline's answer to one seeded file, read with default settings."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path, options = KINDS[kind](Path(folder), seed, effect)
        design = Design.of(trialwise.load(path, **options))
    found = {}
    for question in questions_for(kind):
        id = HEADLINES[question]
        findings = calibration.bench_of(question).test(design, (id,), np.random.default_rng(seed))
        found[id] = next(finding.answer for finding in findings if finding.id == id)
    return found


if __name__ == "__main__":
    n_repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    for kind in sys.argv[2:] or KINDS:
        for effect in (False, True):
            table = pd.DataFrame(parallel_map(partial(answers, kind, effect=effect), range(n_repeats), -1))
            counts = ", ".join(f"{id} {(column == 'found').sum()}" for id, column in table.items())
            print(f"{kind}, {'planted' if effect else 'null'}: {counts}, of {n_repeats}", flush=True)
