"""Resampled means and covariances of a two-column sample, in numba."""

import numpy as np

from trialwise._base.jit import kernel


def resampled_moments(times: np.ndarray, n_bootstraps: int, rng: np.random.Generator) -> np.ndarray:
    """One row per resample: mean x, mean y, variance x, variance y, covariance (dividing by n - 1)."""
    centre = times.mean(axis=0)
    moments = _moments(np.ascontiguousarray(times - centre), n_bootstraps, rng.integers(2**64, dtype=np.uint64))
    moments[:, :2] += centre
    return moments


@kernel(fastmath={"reassoc", "contract"})
def _moments(times: np.ndarray, n_bootstraps: int, state: np.uint64) -> np.ndarray:
    n = len(times)
    moments = np.empty((5, n_bootstraps)).T
    for resample in range(n_bootstraps):
        sx = sy = sxx = syy = sxy = 0.0
        for draw in range(n):
            row = random_row(state, resample * n + draw, n)
            x, y = times[row, 0], times[row, 1]
            sx += x
            sy += y
            sxx += x * x
            syy += y * y
            sxy += x * y
        moments[resample, 0] = sx / n
        moments[resample, 1] = sy / n
        moments[resample, 2] = (sxx - sx * sx / n) / (n - 1)
        moments[resample, 3] = (syy - sy * sy / n) / (n - 1)
        moments[resample, 4] = (sxy - sx * sy / n) / (n - 1)
    return moments


@kernel(inline="always")
def random_row(state: np.uint64, counter: int, n: int) -> np.uint64:
    """SplitMix64's output number `counter`, scaled to below n. Needing no loop-carried state, it vectorises."""
    z = state + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32)
