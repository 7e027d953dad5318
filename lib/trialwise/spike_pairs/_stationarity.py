"""The paper's criteria for a correlation that adaptation does not explain."""

import warnings

import numpy as np
from scipy import special
from statsmodels.tsa.stattools import kpss as kpss_test

from trialwise.spike_pairs._statistics import CORRELATED_P, SIGNIFICANT_P, correlation

KPSS_NULLS = {"constant": "c", "trend": "ct"}
_MIN_R = 0.3
_MAX_TREND_R2 = 0.05


def is_stationary(times: np.ndarray, order: np.ndarray, kpss: str, *, test_lag: bool = True) -> bool:
    """`order` is each row's position among the trials on which both neurons fired."""
    r, p = correlation(*times.T)
    if p >= CORRELATED_P or r <= _MIN_R or _sphericity_p(r, len(times)) >= SIGNIFICANT_P:
        return False
    if trend_r2(times, order) >= _MAX_TREND_R2:
        return False
    return not any((test_lag and has_memory(series)) or drifts(series, order, kpss) for series in times.T)


def trend_r2(times: np.ndarray, order: np.ndarray) -> float:
    """The share of both neurons' variance that a straight line over trials explains."""
    explained = [correlation(order, series)[0] ** 2 for series in times.T]
    return float(np.average(explained, weights=times.var(axis=0) + 1e-300))


def drifts(series: np.ndarray, order: np.ndarray, kpss: str) -> bool:
    return correlation(order, series)[1] <= SIGNIFICANT_P or _kpss_p(series, kpss) <= SIGNIFICANT_P


def has_memory(series: np.ndarray) -> bool:
    return correlation(series[:-1], series[1:])[1] <= SIGNIFICANT_P


def _kpss_p(series: np.ndarray, kpss: str) -> float:
    if np.ptp(series) < 1e-9:
        return 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of any p outside its table's 0.01 to 0.1
        return float(kpss_test(series, regression=KPSS_NULLS[kpss], nlags="auto")[1])


def _sphericity_p(r: float, n: int) -> float:
    """Bartlett's test, for two variables."""
    return float(special.chdtrc(1, -(n - 2.5) * np.log(max(1 - r * r, 1e-300))))
