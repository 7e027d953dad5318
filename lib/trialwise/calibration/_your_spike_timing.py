"""Ten units over 200 trials, whose first spikes a state moves equally, unequally or not at all."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise.calibration import Study
from trialwise.findings import Finding
from trialwise.recordings import SpikeTrials
from trialwise.spike_pairs import find_clusters, find_responses, stretch_test

_WINDOW_MS = (0.0, 100.0)


def recording(
    rng: np.random.Generator,
    *,
    n_units: int = 10,
    n_trials: int = 200,
    gains_ms: tuple[float, float] = (1, 1),
    noise_ms: tuple[float, float] = (0.2, 3),
    spontaneous_hz: tuple[float, float] = (2, 2),
    adaptation_ms: float = 0,
    drift_ms: float = 0,
    latency_ms: float = 15,
) -> SpikeTrials:
    """Each pair of numbers is a range that the units span, in a random order."""

    def spanning(ends: tuple[float, float]) -> np.ndarray:
        return rng.permutation(np.linspace(*ends, n_units))

    shape = (n_trials, n_units)
    first = latency_ms + rng.uniform(0, 10, n_units) + np.outer(rng.standard_normal(n_trials), spanning(gains_ms))
    first += rng.standard_normal(shape) * np.exp(spanning(np.log(noise_ms)))  # type: ignore[arg-type]
    first += np.outer(1 - np.exp(-np.arange(n_trials) / 15), spanning((0, adaptation_ms)))
    first += drift_ms * lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.standard_normal(shape), axis=0)
    fired = rng.random(shape) < spanning((0.5, 0.95))
    window = (0.0, max(_WINDOW_MS[1], 2 * latency_ms))
    n_spontaneous = rng.poisson(spanning(spontaneous_hz) * window[1] / 1000, shape)
    cells = np.concatenate([np.flatnonzero(fired), np.repeat(np.arange(first.size), n_spontaneous.ravel())])
    times = np.concatenate([first[fired], rng.uniform(*window, n_spontaneous.sum())])
    tables = pd.DataFrame(index=range(n_units)), pd.DataFrame(index=range(n_trials))
    return SpikeTrials(times, cells % n_units, cells // n_units, *tables, window)


def _unequal_gains(rng: np.random.Generator, n_trials: int, spread_ms: float) -> SpikeTrials:
    return recording(rng, n_trials=n_trials, gains_ms=(1 - spread_ms / 2, 1 + spread_ms / 2), noise_ms=(0.3, 1))


def _headline(spikes: SpikeTrials, rng: np.random.Generator) -> Finding:
    return stretch_test(find_responses(spikes)).finding


def _first_pair_is_warped(spikes: SpikeTrials, rng: np.random.Generator) -> bool:
    found = find_clusters(spikes.first_spikes(5.4, 55.4)[:, :2], n_bootstraps=1000, random_state=rng)
    return any(cluster.warped for cluster in found.stage2)


STUDY = Study(
    design="Ten units respond on 50 to 95% of 200 trials, among spontaneous spikes. A state moves them by 1 ms on "
    "average. Their own noise runs from 0.2 to 3 ms in the nulls, and from 0.3 to 1 ms where gains are planted.",
    nulls={
        "equal gains, very unequal noise": recording,
        "equal gains, unequal spontaneous rates": partial(recording, spontaneous_hz=(0, 30)),
        "equal gains, unequal adaptation": partial(recording, adaptation_ms=5),
        "independent neurons": partial(recording, gains_ms=(0, 0)),
        "independent neurons that drift": partial(recording, gains_ms=(0, 0), drift_ms=1.5),
    },
    planted=_unequal_gains,
    trials=(80, 140, 200, 400),
    effects=(0.25, 0.5, 1.0),
    effect_name="range of the gains (ms)",
    headline=_headline,
    rival=_first_pair_is_warped,
    rival_name="the paper's angle test, on one pair",
)
CASES = STUDY.cases({"gains of 0.5 to 1.5 ms": (200, 1.0)})
