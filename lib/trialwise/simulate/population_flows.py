"""Known flows seen through many noisy channels or spiking units."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, check_count, generator
from trialwise.recordings import SpikeTrials, Trajectories

__all__ = ["double_well", "noisy_paths", "simulate_head_direction", "simulate_two_choices"]


def double_well(points: np.ndarray) -> np.ndarray:
    """Stable points at -1 and 1 along the first dimension. Any other decays."""
    return np.column_stack([points[:, 0] - points[:, 0] ** 3, -points[:, 1:]])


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


def simulate_two_choices(n_units: int = 60, n_trials: int = 300, *, random_state: Seed = None) -> SpikeTrials:
    """Poisson units whose rates follow a state that falls into one of two wells, over trials of 1.2 s."""
    rng, bin_ms, n_bins = generator(random_state), 20.0, 60
    starts = rng.normal(0, [0.3, 1], (check_count(n_trials, "n_trials"), 2))
    paths = noisy_paths(double_well, starts, n_bins, 0.1, 0.3, rng)
    rates = np.maximum(20 + paths @ rng.normal(0, 8, (2, check_count(n_units, "n_units"))), 0)
    counts = rng.poisson(rates * bin_ms / 1000)
    trial, bin_, unit = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    tables = pd.DataFrame(index=range(n_units)), pd.DataFrame(index=range(n_trials))
    return SpikeTrials(
        bin_ms * (bin_ + rng.random(len(bin_))), unit, trial, *tables, (0.0, n_bins * bin_ms), "two wells"
    )


def simulate_head_direction(
    n_stretches: int = 180, n_cells: int = 19, *, random_state: Seed = None
) -> tuple[Trajectories, list[np.ndarray]]:
    """As `datasets.head_direction.load_head_direction`: tuned Poisson cells that follow a wandering head."""
    rng, bin_s, n_bins = generator(random_state), 0.1, 100
    turning = noisy_paths(
        lambda x: -2 * x, np.zeros((check_count(n_stretches, "n_stretches"), 1)), n_bins, bin_s, 2, rng
    )
    angles = (rng.uniform(0, 2 * np.pi, (n_stretches, 1, 1)) + bin_s * turning.cumsum(axis=1)) % (2 * np.pi)
    preferred = np.linspace(0, 2 * np.pi, check_count(n_cells, "n_cells"), endpoint=False)
    rates = rng.poisson(bin_s * (0.5 + 30 * np.exp(3 * (np.cos(angles - preferred) - 1)))) / bin_s
    return Trajectories(list(rates), bin_s, signal="spikes/s", name="simulated head direction"), list(angles[..., 0])
