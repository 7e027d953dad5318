"""One pair and eight witnesses. One block of 120 trials says which unit ranges wider, and a second tests that."""

from functools import partial

import numpy as np

from trialwise.calibration import Case
from trialwise.findings import Finding
from trialwise.spike_pairs import witness_test

_TRIALS, _WITNESSES = 120, 8


def _block(rng: np.random.Generator, gains_ms: tuple[float, float], noise_ms: tuple[float, float]) -> np.ndarray:
    gains, noise = np.append(gains_ms, np.ones(_WITNESSES)), np.append(noise_ms, np.full(_WITNESSES, 1.5))
    times = 15 + np.outer(rng.standard_normal(_TRIALS), gains) + noise * rng.standard_normal((_TRIALS, len(gains)))
    times = np.where(rng.random(times.shape) < 0.05, rng.uniform(6, 55, times.shape), times)
    return np.where(rng.random(times.shape) < 0.2, np.nan, times)


def _confirmed(rng: np.random.Generator, gains_ms: tuple[float, float], noise_ms: tuple[float, float]) -> Finding:
    spread = np.diff(np.nanpercentile(_block(rng, gains_ms, noise_ms)[:, :2], [25, 75], axis=0), axis=0)[0]
    witness = witness_test([_block(rng, gains_ms, noise_ms)], (0, 1))
    found = witness is not None and witness.p < 0.05 and witness.stretch * (spread[1] - spread[0]) > 0
    return Finding("Does this pair's gap stretch?", "found" if found else "not found", "")


CASES = [
    Case("equal gains, noise of 0.3 and 0.6 ms", False, partial(_confirmed, gains_ms=(1, 1), noise_ms=(0.3, 0.6))),
    Case("equal gains, noise of 0.3 and 2 ms", False, partial(_confirmed, gains_ms=(1, 1), noise_ms=(0.3, 2))),
    Case("gains of 0.5 and 1.1 ms (25°)", True, partial(_confirmed, gains_ms=(0.5, 1.1), noise_ms=(0.6, 0.6))),
]
