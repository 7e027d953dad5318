"""What both optimisers start from and end with."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from trialwise._base.jit import kernel
from trialwise.velocity_field._gradients import basis
from trialwise.velocity_field._samples import Samples

_POINTS_PER_CENTRE = 100
_ROUNDS = 10


@dataclass(frozen=True)
class Solution:
    """Parameters in scaled units. `history` is the optimiser's own loss as it went."""

    centres: np.ndarray
    widths: np.ndarray
    weights: np.ndarray
    leak: float
    history: np.ndarray
    stop_reason: str


def initial_basis(samples: Samples, n_basis: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The paper's start: k-means centres, each as wide as the mean distance between centres."""
    chosen = rng.choice(samples.size, min(samples.size, _POINTS_PER_CENTRE * n_basis), replace=False)
    points = samples.states.T[chosen]
    if len(np.unique(points.sum(axis=1))) < n_basis:
        points = np.unique(samples.states.T, axis=0)
    if len(points) < n_basis:
        raise ValueError(f"n_basis is {n_basis}, but the steps start from only {len(points)} distinct points")
    centres = k_means(np.ascontiguousarray(points.T), rng.integers(len(points)), rng.random(n_basis - 1))
    width = pdist(centres).mean() if n_basis > 1 else np.sqrt(points.var(axis=0).sum()) or 1.0
    return centres, np.full(n_basis, width)


@kernel(error_model="numpy")
def k_means(points: np.ndarray, first: int, draws: np.ndarray) -> np.ndarray:
    """Centres x dimensions, for points in columns: k-means++ from the point `first` and uniform `draws`, then Lloyd.

    SciPy's `kmeans2` gives the same, but took a quarter of the time of `flow_test`.
    """
    (d, n), k = points.shape, len(draws) + 1
    centres, nearest, distance, label = np.empty((k, d)), np.empty(n), np.empty(n), np.empty(n, np.int64)
    for turn in range(_ROUNDS):
        for j in range(k):
            if turn == 0:
                chosen = _drawn(nearest, draws[j - 1]) if j else first
                for a in range(d):
                    centres[j, a] = points[a, chosen]
            for t in range(n):
                distance[t] = 0.0
            for a in range(d):
                centre = centres[j, a]
                for t in range(n):
                    distance[t] += (points[a, t] - centre) * (points[a, t] - centre)
            for t in range(n):
                if j == 0 or distance[t] < nearest[t]:
                    nearest[t], label[t] = distance[t], j
        sums = np.zeros((k, d + 1))
        for t in range(n):
            sums[label[t], d] += 1
            for a in range(d):
                sums[label[t], a] += points[a, t]
        for j in range(k):
            for a in range(d if sums[j, d] else 0):  # a centre whose cluster empties stays put, and still serves
                centres[j, a] = sums[j, a] / sums[j, d]
    return centres


@kernel
def _drawn(odds: np.ndarray, uniform: float) -> int:
    total = 0.0
    for each in odds:
        total += each
    left = uniform * total
    for place in range(len(odds)):
        left -= odds[place]
        if left < 0:
            break
    return place


def squared_errors(
    samples: Samples, centres: np.ndarray, widths: np.ndarray, weights: np.ndarray, leak: float
) -> np.ndarray:
    """The mean squared error of one step, in each dimension."""
    total = np.zeros(len(samples.states))
    for states, drives, steps in samples.blocks():
        local = np.tensordot(weights, basis(states, centres, widths), axes=(0, 0))
        misses = np.einsum("kan,kn->an", local, drives) - leak * states - steps
        total += np.einsum("an,an->a", misses, misses)
    return total / samples.size
