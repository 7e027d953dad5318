"""Drifting units, some of whose rates follow a reaction time."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise._base.validation import Seed, generator
from trialwise.recordings import SpikeTrials

__all__ = ["simulate_reactions"]

_N_UNITS, _SPIKES_PER_TRIAL = 20, 8
_WINDOW_MS = (-1000.0, 0.0)


def simulate_reactions(
    n_trials: int = 120, effect: float = 0.15, *, memory: float = 0, random_state: Seed = 0
) -> SpikeTrials:
    """Twenty Poisson units in the second before a cue, with each trial's `reaction_time_ms`.

    `effect` is the SD over units of the change in log rate for one SD of the log reaction time. That keeps the share
    `memory` of its last value, so 1 gives a random walk. Each unit also drifts by itself.
    """
    rng = generator(random_state)
    slowness = lfilter([1], [1, -memory], rng.normal(size=n_trials))
    slowness = (slowness - slowness.mean()) / slowness.std()
    drifts = lfilter([0.05], [1, -0.98], rng.normal(size=(_N_UNITS, n_trials)))
    counts = rng.poisson(_SPIKES_PER_TRIAL * np.exp(drifts + np.outer(rng.normal(0, effect, _N_UNITS), slowness)))
    unit, trial = np.divmod(np.arange(counts.size).repeat(counts.ravel()), n_trials)
    return SpikeTrials(
        times_ms=rng.uniform(*_WINDOW_MS, len(unit)),
        unit=unit,
        trial=trial,
        units=pd.DataFrame(index=range(_N_UNITS)),
        trials=pd.DataFrame({"reaction_time_ms": 400 * np.exp(0.2 * slowness)}),
        window_ms=_WINDOW_MS,
    )
