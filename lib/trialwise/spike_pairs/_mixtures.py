"""The Gaussian mixture alternatives to the DBSCAN sweep."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.jit import kernel
from trialwise._base.validation import Seed, check_positive, generator
from trialwise.spike_pairs._clusters import MIN_TRIALS, Bootstrap, Clusters, FlatCluster, both_fired, stage2_of
from trialwise.spike_pairs._sweep import isolated

_MAX_COMPONENTS = 9
# As in scikit-learn's GaussianMixture.
_MAX_STEPS = 100
_TOLERANCE = 1e-3
_LEAST_VARIANCE = 1e-6
_LEAST_SIZE = 10 * np.finfo(float).eps


def mixture_clusters(
    first_spikes_ms: ArrayLike,
    *,
    n_bootstraps: int = 10_000,
    isolation_floor_ms: float = 0.5,
    kpss: str = "constant",
    random_state: Seed = None,
) -> tuple[list[FlatCluster], Clusters]:
    """The paper's two mixture methods, from one mixture chosen by BIC. The arguments are those of `find_clusters`.

    Returns
    -------
    standard : list of FlatCluster
        Every component with 30 trials. No epsilon is involved, so it is given as 0.
    custom : Clusters
        The components, put through the isolation test and both ellipses of `find_clusters`.

    Examples
    --------
    >>> standard, custom = mixture_clusters(np.random.default_rng(0).normal(12, 1, (200, 2)), random_state=0)
    >>> len(standard), len(custom.stage2)
    (1, 0)
    """
    rng = generator(random_state)
    bootstrap = Bootstrap(n_bootstraps, kpss, rng)
    floor_ms = check_positive(isolation_floor_ms, "isolation_floor_ms")
    trials, times = both_fired(first_spikes_ms)
    if len(trials) < MIN_TRIALS:
        return [], Clusters(stage1=[], stage2=[])
    labels = _component_labels(times, seed=int(rng.integers(2**32)))

    standard = []
    for label in np.flatnonzero(np.bincount(labels) >= MIN_TRIALS):
        own = times[labels == label]
        standard.append(FlatCluster.of(trials[labels == label], own, own.mean(axis=0), own.std(axis=0)))
    stage1 = [
        FlatCluster.of(trials[members], times[members], centre, sd)
        for members, centre, sd in isolated(times, labels, floor_ms, MIN_TRIALS)
    ]
    return standard, Clusters(stage1=stage1, stage2=stage2_of(stage1, trials, times, bootstrap))


def _component_labels(times: np.ndarray, seed: int) -> np.ndarray:
    """What scikit-learn's GaussianMixture gives. On so few points its steps cost far more to call than to compute."""
    x, y = np.array(times.T, order="C")
    labellings, bics = [], []
    for n_components in range(1, _MAX_COMPONENTS + 1):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # too many; BIC rejects them
            start = KMeans(n_components, n_init=1, random_state=seed).fit(times).labels_
        shares = (start == np.arange(n_components)[:, None]).astype(float)
        log_likelihood = _fit_mixture(x, y, shares)
        n_parameters = 6 * n_components - 1
        bics.append(n_parameters * np.log(len(times)) - 2 * log_likelihood)
        labellings.append(shares.argmax(axis=0))
    return labellings[np.argmin(bics)]


@kernel(error_model="numpy")
def _fit_mixture(x: np.ndarray, y: np.ndarray, shares: np.ndarray) -> float:
    """Expectation-maximisation of `shares` (components x points), in place. Returns the log likelihood."""
    previous = -np.inf
    settled = False
    for _ in range(_MAX_STEPS + 1):
        for component in range(len(shares)):
            _shares_to_log_density(x, y, shares[component])
        log_likelihood = _log_densities_to_shares(shares)
        if settled:  # scikit-learn takes one more step to label the points
            break
        settled = abs(log_likelihood - previous) < _TOLERANCE * len(x)
        previous = log_likelihood
    return log_likelihood


@kernel(error_model="numpy")
def _shares_to_log_density(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> None:
    """Fit one Gaussian to the points weighted by `values`, and replace those by its weighted log density."""
    size = _LEAST_SIZE
    mean_x = mean_y = 0.0
    for i in range(len(x)):
        size += values[i]
        mean_x += values[i] * x[i]
        mean_y += values[i] * y[i]
    mean_x /= size
    mean_y /= size

    xx = xy = yy = 0.0
    for i in range(len(x)):
        dx, dy = x[i] - mean_x, y[i] - mean_y
        weight = values[i] / size
        xx += weight * dx * dx
        xy += weight * dx * dy
        yy += weight * dy * dy
    xx += _LEAST_VARIANCE
    yy_given_x = max(yy - xy * xy / xx, 0) + _LEAST_VARIANCE

    peak = np.log(size / len(x) / (2 * np.pi * np.sqrt(xx * yy_given_x)))
    for i in range(len(x)):
        dx = x[i] - mean_x
        dy_given_x = y[i] - mean_y - xy / xx * dx
        values[i] = peak - (dx * dx / xx + dy_given_x * dy_given_x / yy_given_x) / 2


@kernel(error_model="numpy")
def _log_densities_to_shares(values: np.ndarray) -> float:
    """A softmax over components, in place. Returns the log likelihood."""
    n_components, n_points = values.shape
    log_likelihood = 0.0
    for point in range(n_points):
        greatest = -np.inf
        for component in range(n_components):
            greatest = max(greatest, values[component, point])
        total = 0.0
        for component in range(n_components):
            values[component, point] = np.exp(values[component, point] - greatest)
            total += values[component, point]
        for component in range(n_components):
            values[component, point] /= total
        log_likelihood += greatest + np.log(total)
    return log_likelihood
