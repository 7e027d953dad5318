"""Fourteen units over 100 trials, whose rates two conditions shift or leave alone."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise.calibration import Study
from trialwise.findings import Finding
from trialwise.kernel_space import States, find_visits, segregation
from trialwise.kernel_space._held_out import headline
from trialwise.recordings import SpikeTrials

_WINDOW_MS = (0.0, 1000.0)


def recording(
    rng: np.random.Generator,
    n_trials: int = 100,
    shift: float = 0,
    *,
    n_units: int = 14,
    rare_share: float = 0.5,
    block: int = 0,
    drift: float = 0,
    drift_trials: float = 30,
) -> SpikeTrials:
    """`shift` and `drift` are SDs of the log rates. The conditions alternate in blocks, or else come at random."""
    shape, kept = (n_trials, n_units), np.exp(-1 / drift_trials)
    second = np.arange(n_trials) // block % 2 == 1 if block else rng.permutation(n_trials) < rare_share * n_trials
    kicks = rng.standard_normal(shape) * np.r_[1, np.full(n_trials - 1, np.sqrt(1 - kept**2))][:, None]
    log_rates = rng.normal(np.log(8), 0.5, n_units) + np.outer(second, rng.normal(0, shift, n_units))
    log_rates += drift * lfilter([1], [1, -kept], kicks, axis=0) + rng.normal(0, 0.15, (n_trials, 1))
    cells = np.repeat(np.arange(log_rates.size), rng.poisson(np.exp(log_rates)).ravel())
    tables = pd.DataFrame(index=range(n_units)), pd.DataFrame({"condition": np.where(second, "right", "left")})
    return SpikeTrials(rng.uniform(*_WINDOW_MS, len(cells)), cells % n_units, cells // n_units, *tables, _WINDOW_MS)


def _headline(spikes: SpikeTrials, rng: np.random.Generator) -> Finding:
    return headline(find_visits(spikes), rng)


def _beats_bootstraps(spikes: SpikeTrials, rng: np.random.Generator) -> bool:
    """The first half of each condition's trials predicts the second, at order 5."""
    labels = spikes.trials["condition"]
    states = States.from_series(list(spikes.counts(*_WINDOW_MS)[:, None]), list(labels.to_numpy(str)[:, None]))
    first = (labels.groupby(labels).cumcount() < labels.map(labels.value_counts()) / 2).to_numpy()
    return bool(segregation(states[first], states[~first], orders=[5], random_state=rng).by_order()["p"][0] < 0.05)


STUDY = Study(
    design="Fourteen units fire about 8 spikes on each of 100 trials, with a gain that they share. Two conditions come "
    "in random order, or in blocks while each unit's log rate drifts (SD 0.3, over about 30 trials).",
    nulls={
        "unrelated labels": recording,
        "unrelated labels, split 80 to 20": partial(recording, rare_share=0.2),
        "unrelated labels under a slow drift": partial(recording, drift=0.3),
        "two blocks under a slow drift": partial(recording, block=50, drift=0.3),
        "ten blocks under a slow drift": partial(recording, block=10, drift=0.3),
        "twenty blocks under a slow drift": partial(recording, block=5, drift=0.3),
    },
    planted=recording,
    trials=(20, 50, 100, 200),
    effects=(0.1, 0.2, 0.3),
    effect_name="shift of the log rates (SD)",
    headline=_headline,
    rival=_beats_bootstraps,
    rival_name="the paper's bootstraps, at order 5",
)
CASES = STUDY.cases({"interleaved conditions that shift the rates by about 20%": (100, 0.2)})
