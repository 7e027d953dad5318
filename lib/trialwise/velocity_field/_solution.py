"""What both optimisers start from and end with."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import pdist

from trialwise.velocity_field._gradients import basis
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
    with warnings.catch_warnings(action="ignore"):  # a centre whose cluster empties stays put, and still serves
        centres, _ = kmeans2(points, n_basis, minit="++", seed=rng)
    width = pdist(centres).mean() if n_basis > 1 else np.sqrt(points.var(axis=0).sum()) or 1.0
    return np.ascontiguousarray(centres), np.full(n_basis, width)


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
