"""Surrogate response distributions. Each is trials x 2, ready for `find_clusters`."""

import numpy as np
from numpy.typing import ArrayLike

from trialwise._checks import Seed, generator
from trialwise.spike_pairs._cluster import Cluster
from trialwise.spike_pairs._clustering import both_fired


def shuffled_control(first_spikes_ms: ArrayLike, random_state: Seed = None) -> np.ndarray:
    """The same spike times, paired at random."""
    x, y = both_fired(first_spikes_ms)[1].T
    return np.column_stack([x, generator(random_state).permutation(y)])


def gaussian_control(first_spikes_ms: ArrayLike, random_state: Seed = None) -> np.ndarray:
    """Independent Gaussians with each neuron's mean and SD."""
    _, times = both_fired(first_spikes_ms)
    return generator(random_state).normal(times.mean(axis=0), times.std(axis=0), times.shape) if len(times) else times


def diagonal_control(first_spikes_ms: ArrayLike, cluster: Cluster, random_state: Seed = None) -> np.ndarray | None:
    """The cluster, and all within 6 SD of it, replaced by a Gaussian at 45 degrees.

    None if no such Gaussian has the cluster's covariance.
    """
    trials, times = both_fired(first_spikes_ms)
    planted = _diagonal_sample(cluster, generator(random_state))
    far = np.hypot(*(times - cluster.mean).T) > 6 * _mean_sd(cluster)
    return None if planted is None else np.vstack([planted, times[far & ~np.isin(trials, cluster.trials)]])


def distractor_control(cluster: Cluster, random_state: Seed = None) -> np.ndarray | None:
    """A Gaussian at 45 degrees, and an uncorrelated one 10 SD to its right, 15 degrees up. None as above."""
    rng = generator(random_state)
    planted = _diagonal_sample(cluster, rng)
    if planted is None:
        return None
    centre = cluster.mean + 10 * _mean_sd(cluster) * np.array([1, np.tan(np.radians(15))])
    sd = cluster.flat.sd if cluster.flat else cluster.times.std(axis=0)
    return np.vstack([planted, rng.normal(centre, sd, planted.shape)])


def _mean_sd(cluster: Cluster) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(cluster.covariance).clip(0)).mean())


def _diagonal_sample(cluster: Cluster, rng: np.random.Generator) -> np.ndarray | None:
    variance, covariance = _mean_sd(cluster) ** 2, abs(cluster.covariance[0, 1])
    if covariance >= variance:
        return None
    matrix = [[variance, covariance], [covariance, variance]]
    return rng.multivariate_normal(cluster.mean, matrix, len(cluster.trials), method="cholesky")
