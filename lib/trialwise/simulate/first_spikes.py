"""First spikes with a planted angle, adaptation and shared state."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise._base.validation import Seed, check_count, generator
from trialwise.recordings import SpikeTrials

__all__ = ["simulate_pair", "simulate_responses", "simulate_whisker_session"]

_ADAPTATION_TRIALS = 15
_WINDOW_MS = (0.0, 100.0)


def simulate_pair(
    angle: float = 25.0,
    n_trials: int = 100,
    *,
    state_sd_ms: float = 1.2,
    noise_sd_ms: float | tuple[float, float] = 0.3,
    adaptation_ms: float | tuple[float, float] = 0.0,
    stray: float = 0.0,
    silent: float = 0.0,
    random_state: Seed = None,
) -> np.ndarray:
    """Trials x 2 first spikes (ms) that a Gaussian state moves along a line at `angle` degrees.

    Latencies grow by `adaptation_ms` over the first tens of trials. Each spike is replaced by a
    uniformly timed one with probability `stray`, and by NaN with probability `silent`.
    """
    rng = generator(random_state)
    shape = (check_count(n_trials, "n_trials"), 2)
    direction = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    times = [12.0, 14.0] + rng.normal(0, state_sd_ms, (n_trials, 1)) * direction + rng.normal(0, noise_sd_ms, shape)
    times += _adapted(n_trials) * adaptation_ms
    times = np.where(rng.random(shape) < stray, rng.uniform(6, 55, shape), times)
    return np.where(rng.random(shape) < silent, np.nan, times)


def simulate_whisker_session(
    n_units: int = 12,
    n_trials: int = 100,
    frequencies_hz: tuple[float, ...] = (0.1, 1.0, 4.0, 10.0),
    *,
    state_gain: float = 1.0,
    adaptation: float = 1.0,
    name: str = "simulated",
    random_state: Seed = None,
) -> SpikeTrials:
    """A barrel-cortex session with one block of `n_trials` per frequency.

    One state per trial (`trials.state`) delays each unit by its own `units.gain_ms`, so a pair's angle is
    the arctangent of their ratio. Faster blocks delay and thin the response more. Setting `state_gain`
    and `adaptation` to 0 leaves the units independent.
    """
    rng = generator(random_state)
    n_units, n_trials = check_count(n_units, "n_units"), check_count(n_trials, "n_trials")
    units = pd.DataFrame(
        {
            "layer": rng.choice(["L2/3", "L4", "L5A", "L5B/6"], n_units),
            "barrel": rng.choice(["C1", "C2", "C3"], n_units),
            "cell_type": rng.choice(["E", "I"], n_units, p=[0.7, 0.3]),
            "gain_ms": state_gain * rng.uniform(0.3, 1.2, n_units) * (rng.random(n_units) < 0.6),
        }
    )
    hz = np.repeat(frequencies_hz, n_trials)
    trials = pd.DataFrame({"condition": [f"{f:g} Hz" for f in hz], "whisker": "C2", "frequency_hz": hz})
    trials["state"] = rng.standard_normal(len(trials))
    shape = (len(trials), n_units)
    adapted = adaptation * np.tile(_adapted(n_trials), (len(frequencies_hz), 1)) * (hz / (hz + 3))[:, None]
    first = rng.uniform(9, 16, n_units) + np.outer(trials["state"], units["gain_ms"]) + rng.normal(0, 0.35, shape)
    first += adapted * rng.uniform(0, 3, n_units)
    fires = rng.random(shape) < rng.uniform(0.45, 0.95, n_units) * (1 - 0.35 * adapted)
    layers = [
        (first, fires),
        (first + rng.uniform(2, 8, shape), fires & (rng.random(shape) < 0.15)),
        (rng.uniform(*_WINDOW_MS, shape), rng.random(shape) < 0.3),
    ]
    trial, unit = np.hstack([np.nonzero(present) for _, present in layers])
    times = np.round(np.concatenate([spikes[present] for spikes, present in layers]) * 20) / 20
    return SpikeTrials(times, unit, trial, units, trials, _WINDOW_MS, name)


def simulate_responses(
    n_units: int = 10,
    n_trials: int = 200,
    *,
    gains_ms: tuple[float, float] = (1, 1),
    noise_ms: tuple[float, float] = (0.2, 3),
    spontaneous_hz: tuple[float, float] = (2, 2),
    adaptation_ms: float = 0,
    drift_ms: float = 0,
    latency_ms: float = 15,
    random_state: Seed = None,
) -> SpikeTrials:
    """Units that answer a stimulus with one spike on 50 to 95% of trials, which a shared state (`trials.state`) delays.

    Each pair of numbers is a range that the units span, in a random order. Up to `adaptation_ms` is added to a unit's
    latency over the first tens of trials, and `drift_ms` is the SD of a slow drift of its own.

    Examples
    --------
    >>> simulate_responses(5, 80, random_state=0).first_spikes(0, 100).shape
    (80, 5)
    """
    rng = generator(random_state)
    shape = (n_trials, n_units)

    def spanning(low: float, high: float) -> np.ndarray:
        return rng.permutation(np.linspace(low, high, n_units))

    latencies = latency_ms + rng.uniform(0, 10, n_units)
    state = rng.standard_normal(n_trials)
    first = latencies + np.outer(state, spanning(*gains_ms))
    first += rng.standard_normal(shape) * np.exp(spanning(*np.log(noise_ms)))
    first += _adapted(n_trials) * spanning(0, adaptation_ms)
    first += drift_ms * lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.standard_normal(shape), axis=0)
    fired = rng.random(shape) < spanning(0.5, 0.95)

    window_ms = (0.0, max(_WINDOW_MS[1], 2 * latency_ms))
    n_spontaneous = rng.poisson(spanning(*spontaneous_hz) * window_ms[1] / 1000, shape)
    cells = np.concatenate([np.flatnonzero(fired), np.repeat(np.arange(first.size), n_spontaneous.ravel())])
    return SpikeTrials(
        times_ms=np.concatenate([first[fired], rng.uniform(*window_ms, n_spontaneous.sum())]),
        unit=cells % n_units,
        trial=cells // n_units,
        units=pd.DataFrame(index=range(n_units)),
        trials=pd.DataFrame({"state": state}),
        window_ms=window_ms,
    )


def _adapted(n_trials: int) -> np.ndarray:
    return 1 - np.exp(-np.arange(n_trials)[:, None] / _ADAPTATION_TRIALS)
