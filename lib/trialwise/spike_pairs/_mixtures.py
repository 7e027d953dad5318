"""The Gaussian mixture alternatives to the DBSCAN sweep."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.jit import kernel
from trialwise._base.validation import Seed, check_positive, generator
from trialwise.spike_pairs._cluster import Estimator, FlatCluster
from trialwise.spike_pairs._clustering import MIN_TRIALS, Clusters, angled_clusters, both_fired
from trialwise.spike_pairs._statistics import correlation
from trialwise.spike_pairs._sweep import isolated

_MAX_COMPONENTS = 9
_MAX_STEPS, _TOLERANCE, _LEAST_VARIANCE, _NO_POINTS = 100, 1e-3, 1e-6, 10 * np.finfo(float).eps  # scikit-learn's


def mixture_clusters(
    first_spikes_ms: ArrayLike,
    *,
    n_bootstraps: int = 10_000,
    isolation_floor_ms: float = 0.5,
    kpss: str = "constant",
    random_state: Seed = None,
) -> tuple[list[FlatCluster], Clusters]:
    """The paper's standard and custom mixture methods, from one mixture chosen by BIC.

    Standard: every component with 30 trials. Custom: the components put through the isolation test
    and both ellipses of `find_clusters`. No epsilon is involved, so it is given as 0.
    """
    rng = generator(random_state)
    estimator = Estimator(n_bootstraps, kpss, rng)
    floor_ms = check_positive(isolation_floor_ms, "isolation_floor_ms")
    trials, times = both_fired(first_spikes_ms)
    if len(trials) < MIN_TRIALS:
        return [], Clusters([], [])
    labels = _component_labels(times, int(rng.integers(2**32)))

    def flat(members: np.ndarray, centre: np.ndarray, sd: np.ndarray) -> FlatCluster:
        return FlatCluster(0.0, trials[members], centre, sd, *correlation(*times[members].T))

    large = [labels == label for label in np.flatnonzero(np.bincount(labels) >= MIN_TRIALS)]
    standard = [flat(members, times[members].mean(axis=0), times[members].std(axis=0)) for members in large]
    stage1 = [flat(*found) for found in isolated(times, labels, floor_ms, MIN_TRIALS)]
    return standard, Clusters(stage1, angled_clusters(trials, times, stage1, estimator))


def _component_labels(times: np.ndarray, seed: int) -> np.ndarray:
    """What scikit-learn's GaussianMixture gives. On so few points its steps cost far more to call than to compute."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # too many components; BIC rejects them
        starts = [KMeans(k, n_init=1, random_state=seed).fit(times).labels_ for k in range(1, _MAX_COMPONENTS + 1)]
    x, y = np.array(times.T, order="C")
    shares = [(labels == np.arange(k)[:, None]).astype(float) for k, labels in enumerate(starts, 1)]
    bic = [-2 * _fit_mixture(x, y, each) + (6 * len(each) - 1) * np.log(len(x)) for each in shares]
    return shares[np.argmin(bic)].argmax(axis=0)


@kernel(error_model="numpy")
def _fit_mixture(x: np.ndarray, y: np.ndarray, shares: np.ndarray) -> float:
    """Expectation-maximisation of `shares` (components x points), in place. Returns the log likelihood."""
    (k, n), before, settled = shares.shape, -np.inf, False
    for _ in range(_MAX_STEPS + 1):
        for j in range(k):
            size, mean_x, mean_y, xx, xy, yy = _NO_POINTS, 0.0, 0.0, 0.0, 0.0, 0.0
            for i in range(n):
                size, mean_x, mean_y = size + shares[j, i], mean_x + shares[j, i] * x[i], mean_y + shares[j, i] * y[i]
            mean_x, mean_y = mean_x / size, mean_y / size
            for i in range(n):
                a, b, share = x[i] - mean_x, y[i] - mean_y, shares[j, i] / size
                xx, xy, yy = xx + share * a * a, xy + share * a * b, yy + share * b * b
            xx += _LEAST_VARIANCE
            unexplained = max(yy - xy * xy / xx, 0) + _LEAST_VARIANCE
            peak = np.log(size / n / (2 * np.pi * np.sqrt(xx * unexplained)))
            for i in range(n):
                a = x[i] - mean_x
                b = y[i] - mean_y - xy / xx * a
                shares[j, i] = peak - (a * a / xx + b * b / unexplained) / 2
        likelihood = 0.0
        for i in range(n):
            greatest, total = -np.inf, 0.0
            for j in range(k):
                greatest = max(greatest, shares[j, i])
            for j in range(k):
                shares[j, i] = np.exp(shares[j, i] - greatest)
                total += shares[j, i]
            for j in range(k):
                shares[j, i] /= total
            likelihood += greatest + np.log(total)
        if settled:
            break
        settled, before = abs(likelihood - before) < _TOLERANCE * n, likelihood
    return likelihood
