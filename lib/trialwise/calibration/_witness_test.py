"""One pair and eight witnesses. One block says which unit ranges wider, and a second block tests that."""

from functools import partial

import numpy as np

from trialwise.calibration import Study
from trialwise.findings import Finding
from trialwise.spike_pairs import find_clusters, witness_test

_WITNESSES = 8


def _blocks(
    rng: np.random.Generator, n_trials: int = 120, gain_gap_ms: float = 0, noise_ms: tuple[float, float] = (0.6, 0.6)
) -> np.ndarray:
    """Two blocks x trials x units."""
    gains = np.append([1 - gain_gap_ms / 2, 1 + gain_gap_ms / 2], np.ones(_WITNESSES))
    noise = np.append(noise_ms, np.full(_WITNESSES, 1.5))
    times = 15 + rng.standard_normal((2, n_trials, 1)) * gains + noise * rng.standard_normal((2, n_trials, len(gains)))
    times = np.where(rng.random(times.shape) < 0.05, rng.uniform(6, 55, times.shape), times)
    return np.where(rng.random(times.shape) < 0.2, np.nan, times)


def _confirmed(blocks: np.ndarray, rng: np.random.Generator) -> Finding:
    spread = np.diff(np.nanpercentile(blocks[0, :, :2], [25, 75], axis=0), axis=0)[0]
    witness = witness_test(blocks[1:], (0, 1))
    found = witness is not None and witness.p < 0.05 and witness.stretch * (spread[1] - spread[0]) > 0
    return Finding("Does this pair's gap stretch?", "found" if found else "not found", "")


def _warped(blocks: np.ndarray, rng: np.random.Generator) -> bool:
    return any(
        cluster.warped for cluster in find_clusters(blocks[0, :, :2], n_bootstraps=1000, random_state=rng).stage2
    )


STUDY = Study(
    design="A state moves two neurons and eight witnesses by 1 ms, over two blocks of 120 trials. The first neuron's "
    "noise is 0.3 ms in the nulls, and the second's is a multiple of that.",
    nulls={f"{ratio:g}": partial(_blocks, noise_ms=(0.3, 0.3 * ratio)) for ratio in (1, 1.5, 2, 3, 5)},
    planted=_blocks,
    trials=(60, 120, 240),
    effects=(0.2, 0.4, 0.6),
    effect_name="difference of the gains (ms)",
    headline=_confirmed,
    rival=_warped,
    rival_name="the paper's angle test",
)
CASES = STUDY.cases({"gains of 0.7 and 1.3 ms": (120, 0.6)})
