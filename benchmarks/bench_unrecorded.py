"""How often a damaged file is *found*, without and with a planted effect: bench_unrecorded.py [REPEATS [KIND ...]].

The questions are those that unrecorded time once fooled. Each count is beside that of the clean file.
"""

import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import damaged_signals
import damaged_spikes
import numpy as np
import pandas as pd

import trialwise
from trialwise import calibration
from trialwise._base.parallel import parallel_map

KINDS = {f"spikes: {name}": kind for name, kind in damaged_spikes.KINDS.items()}
KINDS |= {f"signals: {name}": kind for name, kind in damaged_signals.KINDS.items()}
HEADLINES = {"ensembles": "covariation", "decoding": "decoding", "states": "states"}


def answers(kind: str, seed: int, effect: bool) -> dict[str, str]:
    """Each headline's answer to one seeded file, read with default settings."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path, options = KINDS[kind](Path(folder), seed, effect)
        try:
            recording = trialwise.load(path, **options)
        except ValueError:
            return dict.fromkeys(HEADLINES.values(), "refused")
    found = {}
    for question, id in HEADLINES.items():
        findings = calibration.bench_of(question).test(recording, (id,), np.random.default_rng(seed))
        found[id] = next(finding.answer for finding in findings if finding.id == id)
    return found


if __name__ == "__main__":
    n_repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    tasks = list(product(sys.argv[2:] or KINDS, range(n_repeats), (False, True)))
    index = pd.MultiIndex.from_tuples(tasks, names=["kind", "seed", "planted"])
    table = pd.DataFrame(parallel_map(lambda task: answers(*task), tasks, -1, label="Files"), index)
    counts = (
        (table == "found").assign(refused=table["states"] == "refused").groupby(["kind", "planted"], sort=False).sum()
    )
    print(f"Found, of {n_repeats} files\n{counts.unstack().swaplevel(axis=1).sort_index(axis=1).to_string()}")
