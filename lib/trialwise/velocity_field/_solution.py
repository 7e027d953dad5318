"""What both optimisers start from and end with."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans

from trialwise.velocity_field._gradients import add_gradient, basis
from trialwise.velocity_field._samples import Samples

_POINTS_PER_CENTRE = 100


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
    centres = KMeans(n_basis, n_init=1, random_state=int(rng.integers(2**31))).fit(points).cluster_centers_
    width = pdist(centres).mean() if n_basis > 1 else np.sqrt(points.var(axis=0).sum()) or 1.0
    return np.ascontiguousarray(centres), np.full(n_basis, width)


def empty_gradient(weights: np.ndarray) -> np.ndarray:
    r, _, d = weights.shape
    return np.zeros(r * (d + 1) + weights.size + 1)


def mean_squared_error(
    samples: Samples, centres: np.ndarray, widths: np.ndarray, weights: np.ndarray, leak: float
) -> float:
    unused = empty_gradient(weights)
    errors = (
        add_gradient(*block, basis(block.states, centres, widths), centres, widths, weights, leak, unused)
        for block in samples.blocks()
    )
    return sum(errors) / samples.size
