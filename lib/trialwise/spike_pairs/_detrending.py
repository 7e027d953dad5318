"""Removing adaptation from a cluster, by differencing and by ARIMA."""

import warnings
from dataclasses import dataclass

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from trialwise._base.validation import Seed
from trialwise.spike_pairs._cluster import Cluster, Estimator
from trialwise.spike_pairs._stationarity import drifts, has_memory
from trialwise.spike_pairs._statistics import SIGNIFICANT_P, correlation

_LAGS = range(1, 5)
_MIN_LAG_R = 0.1
_CUT_OFF_P = 0.15


@dataclass(frozen=True)
class Detrended:
    """`orders` has the (AR, MA) orders fitted to each neuron. `arima` is None if they are all 0."""

    differenced: Cluster
    arima: Cluster | None
    orders: list[tuple[int, int]]


def remove_adaptation(
    cluster: Cluster, *, n_bootstraps: int = 10_000, kpss: str = "constant", random_state: Seed = None
) -> Detrended | None:
    """Difference each neuron that drifts or remembers its last trial, then model what memory is left.

    None if neither neuron needs differencing, or if one still drifts afterwards.
    Both versions lose the cluster's first trial.
    """
    estimator = Estimator(n_bootstraps, kpss, random_state)
    needed = np.array([drifts(series, cluster.order, kpss) or has_memory(series) for series in cluster.times.T])
    trials, order = cluster.trials[1:], cluster.order[1:]
    steps = np.where(needed, np.diff(cluster.times, axis=0), cluster.times[1:])
    if not needed.any() or any(drifts(series, order, kpss) for series in steps.T[needed]):
        return None
    # Differencing doubles the variance and anticorrelates neighbours, so rescale and waive the lag test.
    differenced = estimator.measure(trials, steps / np.where(needed, np.sqrt(2), 1), order, test_lag=False)
    residuals, orders = zip(*(_arma_residuals(series) for series in steps.T), strict=True)
    arima = estimator.measure(trials, np.column_stack(residuals), order) if np.any(orders) else None
    return Detrended(differenced, arima, list(orders))


def box_jenkins_order(series: np.ndarray) -> tuple[int, int]:
    """(AR, MA): the lag after which the partial or the plain autocorrelations cut off."""
    r, _ = correlation(series[:-1], series[1:])
    if r < -_MIN_LAG_R:
        return 0, _cut_off([correlation(series[:-lag], series[lag:])[1] for lag in _LAGS])
    if r > _MIN_LAG_R:
        return _cut_off(_partial_p_values(series)), 0
    return 0, 0


def _cut_off(p_values: list[float]) -> int:
    last_significant = 0.0
    for lag, p in zip(_LAGS, p_values, strict=True):
        if p - last_significant > _CUT_OFF_P:
            return lag - 1
        if p < SIGNIFICANT_P:
            last_significant = p
    return 0


def _partial_p_values(series: np.ndarray) -> list[float]:
    p_values, unexplained = [], series
    for lag in _LAGS:
        earlier, unexplained = series[:-lag], unexplained[1:]
        r, p = correlation(earlier, unexplained)
        p_values.append(p)
        if r:
            unexplained = unexplained - r * unexplained.std() / earlier.std() * earlier
    return p_values


def _arma_residuals(series: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    """With no order, or a fit that fails, the series goes forward as it is."""
    ar, ma = box_jenkins_order(series)
    if ar == ma == 0:
        return series, (0, 0)
    try:
        with warnings.catch_warnings():
            # Differenced noise has an MA coefficient of -1, at the boundary, which statsmodels warns of.
            warnings.simplefilter("ignore")
            residuals = ARIMA(series, order=(ar, 0, ma), trend="c").fit(cov_type="none").resid
    except (np.linalg.LinAlgError, ValueError):
        return series, (0, 0)
    return (residuals, (ar, ma)) if np.isfinite(residuals).all() else (series, (0, 0))
