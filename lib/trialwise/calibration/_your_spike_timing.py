"""Ten units over 200 trials, whose first spikes a state moves equally, unequally or not at all."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise.calibration import Case
from trialwise.findings import Finding
from trialwise.recordings import SpikeTrials
from trialwise.spike_pairs import find_responses, stretch_test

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


def _headline(rng: np.random.Generator, **settings: object) -> Finding:
    return stretch_test(find_responses(recording(rng, **settings))).finding  # type: ignore[arg-type]


CASES = [
    Case("equal gains, very unequal noise", False, _headline),
    Case("equal gains, unequal spontaneous rates", False, partial(_headline, spontaneous_hz=(0, 30))),
    Case("equal gains, unequal adaptation", False, partial(_headline, adaptation_ms=5)),
    Case("independent neurons", False, partial(_headline, gains_ms=(0, 0))),
    Case("independent neurons that drift", False, partial(_headline, gains_ms=(0, 0), drift_ms=1.5)),
    Case("gains of 0.5 to 1.5 ms", True, partial(_headline, gains_ms=(0.5, 1.5), noise_ms=(0.3, 1))),
    Case("the same gains, very unequal noise", True, partial(_headline, gains_ms=(0.5, 1.5))),
]
