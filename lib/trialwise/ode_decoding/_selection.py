"""Which terms one trajectory's equations need."""

import numpy as np
from scipy import signal

from trialwise.ode_decoding._library import library

_NEGLIGIBLE = 1e-6  # of a derivative's variance; what is left below this is the error of differencing
_SMOOTHING = 11
_FEWEST_INDEPENDENT = 20


def needed_terms(trajectory: np.ndarray) -> np.ndarray:
    """A template (terms x dimensions): for each equation, the terms of least Bayesian information criterion.

    Sets are sought by adding, dropping and swapping terms, from the empty set and from the full one.
    """
    scaled = trajectory / trajectory.std(axis=0)
    # Boole's rule ties a change over four steps to the terms along the way, with far less error than a derivative has.
    # Smoothing both sides alike keeps an equation true, and takes out the noise that differencing adds.
    window = signal.windows.hann(2 + min(_SMOOTHING, 1 + len(scaled) // 100))[1:-1]
    terms = _filtered(library(scaled)[:, 1:], np.convolve(window, [7, 32, 12, 32, 7]))
    velocities = _filtered(scaled[4:] - scaled[:-4], window)
    template = np.zeros((1 + terms.shape[1], velocities.shape[1]), dtype=bool)
    template[0] = True
    for dimension, velocity in enumerate(velocities.T):
        template[[1 + term for term in _best_set(terms, velocity)], dimension] = True
    return template


def _filtered(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """And z-scored."""
    columns = np.column_stack([np.convolve(column, weights, "valid") for column in columns.T])
    spread = columns.std(axis=0)
    varies = spread > 1e-10 * np.abs(columns).max(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(varies, spread, np.inf)


def _best_set(terms: np.ndarray, velocity: np.ndarray) -> frozenset[int]:
    every = frozenset(range(terms.shape[1]))
    triangle = np.linalg.qr(np.column_stack([terms, velocity]), mode="r") / np.sqrt(len(terms))
    residual = velocity - terms @ np.linalg.lstsq(terms, velocity)[0]
    memory = max(residual[1:] @ residual[:-1] / max(residual @ residual, np.finfo(float).tiny), 0)
    n = max(len(terms) * (1 - memory) / (1 + memory), _FEWEST_INDEPENDENT)  # neighbouring residuals are alike
    known: dict[frozenset[int], float] = {}

    def cost(used: frozenset[int]) -> float:
        if used not in known:
            columns, target = triangle[:, sorted(used)], triangle[:, -1]
            left = target - columns @ np.linalg.lstsq(columns, target)[0]
            # Where terms are collinear, as on a circle, the slight toll picks those of lowest degree.
            known[used] = n * np.log(left @ left + _NEGLIGIBLE) + np.log(n) * (len(used) + 1e-3 * sum(used))
        return known[used]

    def descend(used: frozenset[int]) -> frozenset[int]:
        while True:
            moves = [used ^ {term} for term in every] + [used ^ {old, new} for old in used for new in every - used]
            if cost(best := min(moves, key=cost)) >= cost(used):
                return used
            used = best

    pruned, used = every, every
    while used:
        used = min((used - {term} for term in used), key=cost)
        pruned = min(pruned, used, key=cost)
    pair = min((frozenset({a, b}) for a in every for b in every), key=cost)  # two terms may matter only together
    return min(descend(pruned), descend(pair), key=cost)
