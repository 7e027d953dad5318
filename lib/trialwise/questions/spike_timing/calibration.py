"""How often the timing question is fooled, and how often it finds what was planted."""

from functools import partial
from typing import Any

import numpy as np

from trialwise.calibration import Study
from trialwise.findings import Finding
from trialwise.questions import Design, spike_timing
from trialwise.recordings import SpikeTrials
from trialwise.simulate.first_spikes import simulate_responses
from trialwise.spike_pairs import find_clusters, witness_test

__all__ = ["PAIR_STUDY", "STUDY"]

_N_WITNESSES = 8


# Simulated populations


def _population(rng: np.random.Generator, **settings: Any) -> SpikeTrials:
    return simulate_responses(random_state=rng, **settings)


def _unequal_gains(rng: np.random.Generator, n_trials: int, spread_ms: float) -> SpikeTrials:
    return _population(rng, n_trials=n_trials, gains_ms=(1 - spread_ms / 2, 1 + spread_ms / 2), noise_ms=(0.3, 1))


def _headline(spikes: SpikeTrials, rng: np.random.Generator) -> Finding:
    responses = spike_timing.find_responses(spike_timing.usable_trials(Design.of(spikes)))
    return spike_timing.stretch_finding(spike_timing.measure_stretch(responses))


def _is_warped(first_spikes_ms: np.ndarray, rng: np.random.Generator) -> bool:
    return any(cluster.warped for cluster in find_clusters(first_spikes_ms, n_bootstraps=1000, random_state=rng).stage2)


def _first_pair_is_warped(spikes: SpikeTrials, rng: np.random.Generator) -> bool:
    return _is_warped(spikes.first_spikes(5.4, 55.4)[:, :2], rng)


STUDY = Study(
    design="Ten units respond on 50 to 95% of 200 trials, among spontaneous spikes. A state moves them by 1 ms on "
    "average. Their own noise runs from 0.2 to 3 ms in the nulls, and from 0.3 to 1 ms where gains are planted.",
    nulls={
        "equal gains, very unequal noise": _population,
        "equal gains, unequal spontaneous rates": partial(_population, spontaneous_hz=(0, 30)),
        "equal gains, unequal adaptation": partial(_population, adaptation_ms=5),
        "independent neurons": partial(_population, gains_ms=(0, 0)),
        "independent neurons that drift": partial(_population, gains_ms=(0, 0), drift_ms=1.5),
    },
    planted=_unequal_gains,
    trials=(80, 140, 200, 400),
    effects=(0.25, 0.5, 1.0),
    effect_name="range of the gains (ms)",
    headline=_headline,
    rival=_first_pair_is_warped,
    rival_name="the paper's angle test, on one pair",
)


# One simulated pair. One block says which unit ranges wider, and a second block tests that.


def _two_blocks(
    rng: np.random.Generator, n_trials: int = 120, gain_gap_ms: float = 0, noise_ms: tuple[float, float] = (0.6, 0.6)
) -> np.ndarray:
    """Blocks x trials x units, of which the first two are the pair. Some spikes are stray, and some are missing."""
    gains = np.append([1 - gain_gap_ms / 2, 1 + gain_gap_ms / 2], np.ones(_N_WITNESSES))
    noise = np.append(noise_ms, np.full(_N_WITNESSES, 1.5))
    state = rng.standard_normal((2, n_trials, 1))
    times = 15 + state * gains + noise * rng.standard_normal((2, n_trials, len(gains)))
    times = np.where(rng.random(times.shape) < 0.05, rng.uniform(6, 55, times.shape), times)
    return np.where(rng.random(times.shape) < 0.2, np.nan, times)


def _confirmed(blocks: np.ndarray, rng: np.random.Generator) -> Finding:
    low, high = np.nanpercentile(blocks[0, :, :2], [25, 75], axis=0)
    spread_a, spread_b = high - low
    witness = witness_test(blocks[1:], (0, 1))
    found = witness is not None and witness.p < 0.05 and witness.stretch * (spread_b - spread_a) > 0
    return Finding("Does this pair's gap stretch?", "found" if found else "not found", "")


def _warped_in_first_block(blocks: np.ndarray, rng: np.random.Generator) -> bool:
    return _is_warped(blocks[0, :, :2], rng)


PAIR_STUDY = Study(
    design="A state moves two neurons and eight witnesses by 1 ms, over two blocks of 120 trials. The first neuron's "
    "noise is 0.3 ms in the nulls, and the second's is a multiple of that.",
    nulls={f"{ratio:g}": partial(_two_blocks, noise_ms=(0.3, 0.3 * ratio)) for ratio in (1, 1.5, 2, 3, 5)},
    planted=_two_blocks,
    trials=(60, 120, 240),
    effects=(0.2, 0.4, 0.6),
    effect_name="difference of the gains (ms)",
    headline=_confirmed,
    rival=_warped_in_first_block,
    rival_name="the paper's angle test",
)
