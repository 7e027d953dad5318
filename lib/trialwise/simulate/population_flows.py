"""Known flows, and the spiking units through which they are seen."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, check_count, generator
from trialwise.recordings import SpikeTrials

__all__ = ["double_well", "limit_cycle", "noisy_paths", "poisson_spikes", "simulate_two_choices"]


def double_well(points: np.ndarray) -> np.ndarray:
    """The velocity at points x d, with stable points at -1 and 1 along the first dimension. Any other decays."""
    return np.column_stack([points[:, 0] - points[:, 0] ** 3, -points[:, 1:]])


def limit_cycle(points: np.ndarray, turning: float = 2.0) -> np.ndarray:
    """The velocity at points x 2 of Hopf's oscillator: the radius settles at 1, while the angle is `turning`."""
    growth = 1 - np.sum(points**2, axis=1, keepdims=True)
    return growth * points + turning * points[:, ::-1] * [-1, 1]


def noisy_paths(
    velocity: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    n_bins: int,
    dt: float,
    diffusion_sd: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Starts x time x d, by Euler steps with a noise of `diffusion_sd` per square root of time."""
    paths = diffusion_sd * np.sqrt(dt) * rng.standard_normal((len(starts), n_bins, starts.shape[1]))
    paths[:, 0] = starts
    for t in range(1, n_bins):
        paths[:, t] += paths[:, t - 1] + dt * velocity(paths[:, t - 1])
    return paths


def poisson_spikes(rates_hz: np.ndarray, bin_ms: float, rng: np.random.Generator, name: str = "") -> SpikeTrials:
    """Independent spikes, from rates of trials x bins x units."""
    n_trials, n_bins, n_units = rates_hz.shape
    counts = rng.poisson(rates_hz * bin_ms / 1000)
    trial, place, unit = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    return SpikeTrials(
        times_ms=bin_ms * (place + rng.random(len(place))),
        unit=unit,
        trial=trial,
        units=pd.DataFrame(index=range(n_units)),
        trials=pd.DataFrame(index=range(n_trials)),
        window_ms=(0.0, n_bins * bin_ms),
        name=name,
    )


def simulate_two_choices(n_units: int = 60, n_trials: int = 300, *, random_state: Seed = None) -> SpikeTrials:
    """Poisson units whose rates follow a state that falls into one of two wells, over trials of 1.2 s.

    Examples
    --------
    >>> simulate_two_choices(10, 20, random_state=0).window_ms
    (0.0, 1200.0)
    """
    rng = generator(random_state)
    starts = rng.normal(0, [0.3, 1], (check_count(n_trials, "n_trials"), 2))
    paths = noisy_paths(double_well, starts, n_bins=60, dt=0.1, diffusion_sd=0.3, rng=rng)
    loadings = rng.normal(0, 8, (2, check_count(n_units, "n_units")))
    return poisson_spikes(np.maximum(20 + paths @ loadings, 0), 20.0, rng, "two wells")
