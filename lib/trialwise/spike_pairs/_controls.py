"""Surrogate first spikes, which lack an effect that the real ones may have.

Each takes and gives times in ms, as trials x 2 unless it says otherwise.
"""

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.validation import Seed, as_array, generator
from trialwise.spike_pairs._clusters import Cluster, both_fired
from trialwise.spike_pairs._statistics import is_stationary
from trialwise.spike_pairs._witness import lateness

_CLEARED_SD = 6
_DISTRACTOR_SD, _DISTRACTOR_DEGREES = 10, 15


def shuffled_control(first_spikes_ms: ArrayLike, random_state: Seed = None) -> np.ndarray:
    """The spike times of the trials on which both neurons fired, paired at random.

    Examples
    --------
    >>> shuffled_control([[10, 11], [12, np.nan], [14, 15]], random_state=0).shape
    (2, 2)
    """
    _, times = both_fired(first_spikes_ms)
    return np.column_stack([times[:, 0], generator(random_state).permutation(times[:, 1])])


def gaussian_control(first_spikes_ms: ArrayLike, random_state: Seed = None) -> np.ndarray:
    """Independent Gaussians with each neuron's mean and SD."""
    _, times = both_fired(first_spikes_ms)
    if not len(times):
        return times
    return generator(random_state).normal(times.mean(axis=0), times.std(axis=0), times.shape)


def diagonal_control(first_spikes_ms: ArrayLike, cluster: Cluster, random_state: Seed = None) -> np.ndarray | None:
    """The cluster, and all within 6 SD of it, replaced by a Gaussian at 45 degrees.

    None if no such Gaussian has the cluster's covariance.
    """
    trials, times = both_fired(first_spikes_ms)
    planted = _diagonal_sample(cluster, generator(random_state))
    if planted is None:
        return None
    far = np.hypot(*(times - cluster.mean).T) > _CLEARED_SD * _mean_sd(cluster)
    return np.vstack([planted, times[far & ~np.isin(trials, cluster.trials)]])


def distractor_control(cluster: Cluster, random_state: Seed = None) -> np.ndarray | None:
    """A Gaussian at 45 degrees, and an uncorrelated one 10 SD to its right, 15 degrees up.

    None if no Gaussian at 45 degrees has the cluster's covariance.
    """
    rng = generator(random_state)
    planted = _diagonal_sample(cluster, rng)
    if planted is None:
        return None
    direction = np.array([1, np.tan(np.radians(_DISTRACTOR_DEGREES))])
    centre = cluster.mean + _DISTRACTOR_SD * _mean_sd(cluster) * direction
    sd = cluster.flat.sd if cluster.flat else cluster.times.std(axis=0)
    return np.vstack([planted, rng.normal(centre, sd, planted.shape)])


def equal_gain_control(cluster: Cluster, random_state: Seed = None) -> np.ndarray:
    """A Gaussian with the cluster's two variances, in which a state moves both neurons equally and the rest is noise.

    It has the cluster's covariance too, unless that exceeds a variance. This control is ours, not the paper's.
    """
    variances = np.diag(cluster.covariance)
    shared = min(abs(cluster.covariance[0, 1]), variances.min())
    normal = generator(random_state).standard_normal((len(cluster.trials), 3))
    state, noise = normal[:, :1], normal[:, 1:]
    return cluster.mean + state * np.sqrt(shared) + noise * np.sqrt(variances - shared)


def planted_gains(
    first_spikes_ms: ArrayLike, units: tuple[int, int], gains_ms: tuple[float, float], random_state: Seed = None
) -> np.ndarray:
    """A block (trials x units) in which two `units` keep their own noise, and follow the others by `gains_ms` per SD.

    Each one's times are shuffled over its trials, which makes all their spread noise, and then shifted.
    """
    rng = generator(random_state)
    spikes = as_array(first_spikes_ms, "first_spikes_ms", ("trial", "unit"), allow_nan=True).copy()
    state = lateness(np.delete(spikes, units, axis=1)).sum(axis=1)
    for unit, gain in zip(units, gains_ms, strict=True):
        fired = np.isfinite(spikes[:, unit])
        spikes[fired, unit] = rng.permutation(spikes[fired, unit]) + gain * state[fired] / (state.std() or 1)
    return spikes


def stationary_if_reordered(cluster: Cluster, rows: ArrayLike, kpss: str = "constant") -> bool:
    """Whether the cluster would be called stationary, had its trials come in the order of `rows`."""
    return is_stationary(cluster.times[np.asarray(rows)], cluster.order, kpss)


def _mean_sd(cluster: Cluster) -> float:
    """Along the two principal axes."""
    return float(np.sqrt(np.linalg.eigvalsh(cluster.covariance).clip(0)).mean())


def _diagonal_sample(cluster: Cluster, rng: np.random.Generator) -> np.ndarray | None:
    variance = _mean_sd(cluster) ** 2
    covariance = abs(cluster.covariance[0, 1])
    if covariance >= variance:
        return None
    matrix = [[variance, covariance], [covariance, variance]]
    return rng.multivariate_normal(cluster.mean, matrix, len(cluster.trials), method="cholesky")
