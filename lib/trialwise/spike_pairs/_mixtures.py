"""The Gaussian mixture alternatives to the DBSCAN sweep."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from trialwise._checks import Seed, check_positive, generator
from trialwise.spike_pairs._cluster import Estimator, FlatCluster
from trialwise.spike_pairs._clustering import MIN_TRIALS, Clusters, angled_clusters, both_fired
from trialwise.spike_pairs._statistics import correlation
from trialwise.spike_pairs._sweep import isolated

_MAX_COMPONENTS = 9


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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # too many components for the points; BIC rejects those
        mixtures = [GaussianMixture(k, random_state=seed).fit(times) for k in range(1, _MAX_COMPONENTS + 1)]
    return min(mixtures, key=lambda mixture: mixture.bic(times)).predict(times).astype(np.int64)
