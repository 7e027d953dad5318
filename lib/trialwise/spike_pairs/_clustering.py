"""The two-stage search for isolated, correlated clusters in one pair's first spikes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.validation import Seed, as_array, check_positive
from trialwise.spike_pairs._cluster import Cluster, Estimator, FlatCluster
from trialwise.spike_pairs._statistics import CORRELATED_P, correlation
from trialwise.spike_pairs._sweep import ELLIPSE_SD, TIE, sweep

MIN_TRIALS = 30
EPSILONS_MS = np.arange(8, 100) / 20
_MAX_SHARED = 15
_MAX_TRIALS = 20_000  # time grows with their square
_MAX_TIME_MS = 1e9


@dataclass(frozen=True)
class Clusters:
    """Both lists are in order of epsilon."""

    stage1: list[FlatCluster]
    stage2: list[Cluster]


def find_clusters(
    first_spikes_ms: ArrayLike,
    *,
    n_bootstraps: int = 10_000,
    isolation_floor_ms: float = 0.5,
    drop_duplicates: bool = True,
    kpss: str = "constant",
    random_state: Seed = None,
) -> Clusters:
    """Stage 1 and Stage 2 clusters (Isbister et al. 2021) of trials x 2 spike times, NaN where silent.

    Rows are in recording order. With fewer than 30 trials on which both fired, nothing is found.
    The defaults are those of the authors' program. Their paper's text instead has
    `isolation_floor_ms=1.5` (the least semi-axis of an isolation ellipse), `drop_duplicates=False`
    (of Stage 1 clusters with equal members) and `kpss="trend"` (the null of the KPSS test).
    """
    estimator = Estimator(n_bootstraps, kpss, random_state)
    trials, times = both_fired(first_spikes_ms)
    stage1 = _stage1(trials, times, isolation_floor_ms, drop_duplicates)
    return Clusters(stage1, angled_clusters(trials, times, stage1, estimator))


def find_flat_clusters(
    first_spikes_ms: ArrayLike, *, isolation_floor_ms: float = 0.5, drop_duplicates: bool = True
) -> list[FlatCluster]:
    """Stage 1 of `find_clusters` alone."""
    return _stage1(*both_fired(first_spikes_ms), isolation_floor_ms, drop_duplicates)


def unclustered(
    first_spikes_ms: ArrayLike, *, n_bootstraps: int = 10_000, kpss: str = "constant", random_state: Seed = None
) -> Cluster | None:
    """All trials on which both fired, measured as one cluster; None unless there are 30, correlated at p < 0.005."""
    estimator = Estimator(n_bootstraps, kpss, random_state)
    trials, times = both_fired(first_spikes_ms)
    if len(trials) < MIN_TRIALS or correlation(*times.T)[1] >= CORRELATED_P:
        return None
    return estimator.measure(trials, times, np.arange(len(trials)))


def both_fired(first_spikes_ms: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The rows without NaN, and their times to the nanosecond, which undoes a conversion from seconds."""
    spikes = as_array(first_spikes_ms, "first_spikes_ms", ("trial", "neuron"), allow_nan=True)
    if spikes.shape[1] != 2:
        raise ValueError(f"first_spikes_ms must have the shape trials x 2, but has the shape {spikes.shape}")
    trials = np.flatnonzero(~np.isnan(spikes).any(axis=1))
    if len(trials) > _MAX_TRIALS:
        raise ValueError(f"both neurons fired on {len(trials)} trials; the limit is {_MAX_TRIALS} per condition")
    times = np.ascontiguousarray(spikes[trials])
    if np.abs(times).max(initial=0) > _MAX_TIME_MS:
        raise ValueError(f"first_spikes_ms holds times beyond {_MAX_TIME_MS:g} ms; count them from the stimulus")
    return trials, times.round(6)


def _stage1(trials: np.ndarray, times: np.ndarray, floor_ms: float, drop_duplicates: bool) -> list[FlatCluster]:
    floor_ms = check_positive(floor_ms, "isolation_floor_ms")
    if len(trials) < MIN_TRIALS:
        return []
    clusters, seen = [], set()
    for epsilon, members, centre, sd in sweep(times, EPSILONS_MS, floor_ms, MIN_TRIALS):
        if not (drop_duplicates and members.tobytes() in seen):
            seen.add(members.tobytes())
            clusters.append(FlatCluster(epsilon, trials[members], centre, sd, *correlation(*times[members].T)))
    return clusters


def angled_clusters(
    trials: np.ndarray, times: np.ndarray, stage1: list[FlatCluster], estimator: Estimator
) -> list[Cluster]:
    """Stage 2: twice refit a tilted ellipse to each correlated cluster, then measure what it holds."""
    clusters: list[Cluster] = []
    for flat in stage1:
        if flat.p >= CORRELATED_P:
            continue
        members = np.searchsorted(trials, flat.trials)
        for _ in range(2):
            members = _within_ellipse(times, *estimator.ellipse(times[members]))
        if all(np.isin(trials[members], earlier.trials).sum() <= _MAX_SHARED for earlier in clusters):
            clusters.append(estimator.measure(trials[members], times[members], members, flat))
    return clusters


def _within_ellipse(times: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    # Perfectly correlated neurons have no width, so the ellipse gets a sliver.
    squared = ((times - mean) @ axes) ** 2 / np.maximum(variances, 1e-12 * variances[1] + TIE**2)
    return np.flatnonzero(squared.sum(axis=1) <= ELLIPSE_SD**2 + TIE)
