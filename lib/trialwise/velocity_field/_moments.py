"""The mean products of a fit's features, steps and states, from which its weights follow by least squares."""

from collections.abc import Iterable

import numpy as np

from trialwise._base.jit import kernel
from trialwise.velocity_field._basis import REORDER
from trialwise.velocity_field._samples import Samples

_CHUNK = 512  # samples, whose rows stay in the processor's nearer caches


def moments_of(blocks: list[Samples], phis: Iterable[np.ndarray]) -> np.ndarray:
    """A square matrix over the features (each phi times each drive), then the steps, and then the states."""
    sums = None
    for block, phi in zip(blocks, phis, strict=True):
        n_rows = len(phi) * len(block.drives) + 2 * len(block.states)
        if sums is None:
            sums = np.zeros((n_rows + -n_rows % 4,) * 2)
        _add_products(*block, phi, sums)
    assert sums is not None
    upper = np.triu(sums[:n_rows, :n_rows]) / sum(block.size for block in blocks)
    return upper + np.triu(upper, 1).T


@kernel(fastmath=REORDER, error_model="numpy")
def _add_products(states: np.ndarray, drives: np.ndarray, steps: np.ndarray, phi: np.ndarray, sums: np.ndarray) -> None:
    """Add to the upper triangle, four rows by two at a time. On so few rows BLAS takes three times as long."""
    n_dimensions, n_samples = states.shape
    n_features = len(phi) * len(drives)
    rows = np.zeros((len(sums), _CHUNK))
    for start in range(0, n_samples, _CHUNK):
        length = min(_CHUNK, n_samples - start)
        for row in range(n_features):
            bump, drive = phi[row // len(drives), start:], drives[row % len(drives), start:]
            for t in range(length):
                rows[row, t] = bump[t] * drive[t]
        for a in range(n_dimensions):
            step, state = steps[a, start:], states[a, start:]
            for t in range(length):
                rows[n_features + a, t] = step[t]
                rows[n_features + n_dimensions + a, t] = state[t]
        for i in range(0, len(sums), 4):
            for j in range(i, len(sums), 2):
                p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = 0.0
                for t in range(length):
                    r0, r1, r2, r3 = rows[i, t], rows[i + 1, t], rows[i + 2, t], rows[i + 3, t]
                    p, q = rows[j, t], rows[j + 1, t]
                    p0, p1, p2, p3 = p0 + r0 * p, p1 + r1 * p, p2 + r2 * p, p3 + r3 * p
                    q0, q1, q2, q3 = q0 + r0 * q, q1 + r1 * q, q2 + r2 * q, q3 + r3 * q
                for place in range(4):
                    sums[i + place, j] += (p0, p1, p2, p3)[place]
                    sums[i + place, j + 1] += (q0, q1, q2, q3)[place]
