"""Behaviour that activity cannot know, and behaviour that it does."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict

from trialwise.calibration import Study, surrogates
from trialwise.calibration.bench import Bench, Case
from trialwise.findings import Finding
from trialwise.questions import Design, behaviour, inference
from trialwise.recordings import SpikeTrials
from trialwise.simulate.reactions import simulate_reactions

_ID = "behaviour:made up"
_MOST_TRIALS = 200
_FAMILIES = ("cingulate", "barrel", "V1")


def _with(spikes: SpikeTrials, values: np.ndarray) -> SpikeTrials:
    return replace(spikes, trials=spikes.trials[["condition"]].assign(**{"made up": values}))


def _shortened(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    first = rng.integers(max(spikes.n_trials - _MOST_TRIALS, 0) + 1)
    return spikes.take_trials(np.arange(spikes.n_trials)[first : first + _MOST_TRIALS])


def _wandering(n_trials: int, memory: float, rng: np.random.Generator) -> np.ndarray:
    return lfilter([1], [1, -memory], rng.normal(size=n_trials))


def drifting(spikes: SpikeTrials, rng: np.random.Generator, memory: float = 1.0, noise: float = 0.0) -> SpikeTrials:
    """A variable that keeps the share `memory` of its last value, seen through `noise` times its SD."""
    spikes = _shortened(spikes, rng)
    values = _wandering(spikes.n_trials, memory, rng)
    return _with(spikes, values + noise * values.std() * rng.normal(size=len(values)))


def following_conditions(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """A skewed variable whose mean and spread depend on the condition."""
    spikes = _shortened(spikes, rng)
    codes = pd.factorize(spikes.conditions)[0]
    return _with(spikes, rng.lognormal(rng.normal(0, 0.6, codes.max() + 1)[codes], 0.4))


def stepping_together(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """The animal tires while the probe slips and a trial is lost: a trend in the variable, and a step in the rates."""
    spikes = surrogates.with_dead_trials(surrogates.with_step(_shortened(spikes, rng), rng), rng)
    return _with(spikes, np.linspace(0, 4, spikes.n_trials) + rng.normal(size=spikes.n_trials))


def planted(spikes: SpikeTrials, rng: np.random.Generator, sd: float = 0.15) -> SpikeTrials:
    """Each unit's log rate follows the variable, with a weight whose SD is `sd`."""
    spikes = _shortened(spikes, rng)
    values = rng.normal(size=spikes.n_trials)
    gains = np.exp(np.outer(rng.normal(0, sd, spikes.n_units), values))
    return _with(surrogates.with_gains(spikes, rng, gains), values)


def _headline(recording: SpikeTrials, rng: np.random.Generator) -> Finding:
    activity = behaviour.binned_activity(Design.of(recording))
    return behaviour.findings(activity, behaviour.predict(activity, random_state=rng))[0]


def _plain_ridge(recording: SpikeTrials, rng: np.random.Generator) -> bool:
    """Ridge regression on the counts, five folds drawn at random, and Pearson's test."""
    counts, values = recording.counts(*recording.window_ms), recording.trials.select_dtypes(float).iloc[:, 0].to_numpy()
    folds = KFold(5, shuffle=True, random_state=rng.integers(2**31))
    result = stats.pearsonr(values, cross_val_predict(RidgeCV(np.logspace(0, 5, 11)), counts, values, cv=folds))
    return bool(result.statistic > 0 and result.pvalue <= inference.LEVEL)


def _simulated(rng: np.random.Generator, n_trials: int = 120, sd: float = 0, memory: float = 0) -> SpikeTrials:
    return simulate_reactions(n_trials, sd, memory=memory, random_state=rng)


_RIVAL = "ridge regression with random folds"
BENCH = Bench(
    cases=[
        Case("a random walk", _FAMILIES, drifting, absent=(_ID,)),
        Case("a noisy random walk", _FAMILIES, partial(drifting, noise=0.7), absent=(_ID,)),
        Case("a variable that lingers for a few trials", _FAMILIES, partial(drifting, memory=0.8), absent=(_ID,)),
        Case("a variable that follows the condition", _FAMILIES, following_conditions, absent=(_ID,)),
        Case("a trend, with a step in rates and a dead trial", _FAMILIES, stepping_together, absent=(_ID,)),
        Case("rates that follow the variable by 15%", _FAMILIES, planted, present=(_ID,)),
    ],
    test=lambda recording, ids, rng: [_headline(recording, rng)],
    rival=lambda recording, rng: {_ID: _plain_ridge(recording, rng)},
    rival_name=_RIVAL,
)
STUDY = Study(
    design="Twenty units fire about 8 spikes on each of 120 trials, and each drifts slowly by itself.",
    nulls={"an unrelated variable": _simulated, "a random walk": partial(_simulated, memory=1)},
    planted=_simulated,
    trials=(40, 80, 160, 320),
    effects=(0.03, 0.06, 0.1),
    effect_name="change of the log rates for one SD of the variable",
    headline=_headline,
    rival=_plain_ridge,
    rival_name=_RIVAL,
)
