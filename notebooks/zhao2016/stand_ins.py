"""Simulations that stand in for the recordings of V1 and of head-direction cells, when those are not at hand."""

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, check_count, generator
from trialwise.recordings import SpikeTrials, Trajectories
from trialwise.simulate.population_flows import noisy_paths

__all__ = ["simulate_grating_responses", "simulate_head_direction"]

_BIN_MS = 5.0
_DRIFT_HZ = 3.4


def simulate_grating_responses(
    n_units: int = 40,
    n_directions: int = 16,
    n_repeats: int = 11,
    *,
    stimulus_ms: float = 2000.0,
    random_state: Seed = None,
) -> SpikeTrials:
    """Poisson units with an onset transient and a tuned, oscillating response, then half as long without a grating.

    Each trial has its own slowly wandering gain. The condition is the direction in degrees.
    """
    rng, n_bins = generator(random_state), round(1.5 * stimulus_ms / _BIN_MS)
    angles = np.linspace(0, 360, check_count(n_directions, "n_directions"), endpoint=False)
    directions = np.concatenate([rng.permutation(angles) for _ in range(check_count(n_repeats, "n_repeats"))])
    preferred, phase = rng.uniform(0, 2 * np.pi, (2, check_count(n_units, "n_units"), 1))
    times_ms = _BIN_MS * np.arange(n_bins)

    envelope = (1 - np.exp(-times_ms / 40)) * np.exp(-np.maximum(times_ms - stimulus_ms, 0) / 60)
    following = envelope * (1 + 0.8 * np.sin(2 * np.pi * _DRIFT_HZ * times_ms / 1000 + phase))
    tuning = np.exp(1.5 * (np.cos(np.radians(directions)[:, None, None] - preferred) - 1))
    rates = 4 + 25 * np.exp(-0.5 * ((times_ms - 65) / 20) ** 2) + 40 * tuning * following
    gain = rng.normal(0, 0.25, (len(directions), 1, n_bins))
    for t in range(1, n_bins):
        gain[..., t] = 0.98 * gain[..., t - 1] + np.sqrt(1 - 0.98**2) * gain[..., t]

    counts = rng.poisson(rates * np.exp(gain) * _BIN_MS / 1000)
    trial, unit, bin_ = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    spikes_ms = _BIN_MS * (bin_ + rng.random(len(bin_)))
    units, trials = pd.DataFrame(index=range(n_units)), pd.DataFrame({"condition": directions})
    return SpikeTrials(spikes_ms, unit, trial, units, trials, (0.0, n_bins * _BIN_MS), "simulated V1")


def simulate_head_direction(
    n_stretches: int = 180, n_cells: int = 19, *, random_state: Seed = None
) -> tuple[Trajectories, list[np.ndarray]]:
    """As `datasets.head_direction.load_head_direction`: tuned Poisson cells that follow a wandering head."""
    rng, bin_s, n_bins = generator(random_state), 0.1, 100
    at_rest = np.zeros((check_count(n_stretches, "n_stretches"), 1))
    turning = noisy_paths(lambda x: -2 * x, at_rest, n_bins, bin_s, 2, rng)
    angles = (rng.uniform(0, 2 * np.pi, (n_stretches, 1, 1)) + bin_s * turning.cumsum(axis=1)) % (2 * np.pi)
    preferred = np.linspace(0, 2 * np.pi, check_count(n_cells, "n_cells"), endpoint=False)
    rates = rng.poisson(bin_s * (0.5 + 30 * np.exp(3 * (np.cos(angles - preferred) - 1)))) / bin_s
    return Trajectories(list(rates), bin_s, signal="spikes/s", name="simulated head direction"), list(angles[..., 0])
