"""Thirty tuned Poisson neurons over 120 trials, whose gains are shared, private or drifting."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from trialwise import tca
from trialwise.calibration import Study
from trialwise.findings import Finding
from trialwise.recordings import TrialTensor

_BINS, _BIN_S = 10, 0.1


def recording(
    rng: np.random.Generator,
    n_trials: int = 120,
    shared: float = 0,
    *,
    private: float = 0,
    drift: float = 0,
    n_units: int = 30,
    n_conditions: int = 4,
) -> TrialTensor:
    """`shared`, `private` and `drift` are SDs of the log gain. The shared one acts on half of the neurons."""
    conditions = rng.permutation(np.arange(n_trials) % n_conditions)
    peaks = rng.uniform(1, _BINS - 2, (n_units, 1))
    rates_hz = rng.lognormal(np.log(5), 0.5, (n_units, 1)) * (0.5 + 2 * np.exp(-((np.arange(_BINS) - peaks) ** 2) / 4))
    slow = gaussian_filter1d(rng.normal(size=(n_units, 3 * n_trials)), 10, axis=1)[:, n_trials:-n_trials]
    log_gains = rng.normal(0, 0.5, (n_units, n_conditions))[:, conditions] + drift * slow / slow.std()
    log_gains += private * rng.normal(size=log_gains.shape)
    log_gains[: n_units // 2] += shared * rng.normal(size=n_trials)
    counts = rng.poisson(_BIN_S * rates_hz[:, :, None] * np.exp(log_gains)[:, None])
    return TrialTensor(counts / _BIN_S, _BIN_S, trials=pd.DataFrame({"condition": conditions}), signal="spikes/s")


def _headline(tensor: TrialTensor, rng: np.random.Generator) -> Finding:
    return tca.covariation_test(tca.usable_population(tensor), random_state=rng).finding


def _beats_shuffle(tensor: TrialTensor, rng: np.random.Generator) -> bool:
    real = tca.normalise(tensor)
    shuffled = tca.shuffle_trials(real, groups=tensor.trials["condition"], random_state=rng)
    with warnings.catch_warnings(action="ignore"):
        fits = [(each, tca.NonnegativeTCA(5, tol=1e-4, random_state=rng).fit(each)) for each in (real, shuffled)]
    r2, control = (tca.neuron_r2(each, model.factors_) for each, model in fits)
    return bool(np.median(r2) > np.median(control) and stats.mannwhitneyu(r2, control).pvalue < 0.05)


STUDY = Study(
    design="Thirty Poisson neurons fire about 6 spikes a trial, and are tuned to four interleaved conditions, over 120 "
    "trials. In the nulls each neuron's own gain varies or drifts by 30%. A planted gain is shared by half of them.",
    nulls={
        "tuning to the condition alone": recording,
        "gains private to each neuron": partial(recording, private=0.3),
        "slow drifts, independent between neurons": partial(recording, drift=0.3),
    },
    planted=recording,
    trials=(40, 80, 120, 240),
    effects=(0.1, 0.2, 0.3),
    effect_name="SD of the shared log gain",
    headline=_headline,
    rival=_beats_shuffle,
    rival_name="the paper's shuffle test of R², at 5%",
)
CASES = STUDY.cases({"a gain of 20% shared by half": (120, 0.2), "a gain of 30% shared by half": (120, 0.3)})
