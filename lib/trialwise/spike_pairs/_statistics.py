"""The tests and the bootstrap with which a small sample of spike times is judged."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.spatial.distance import pdist
from statsmodels.tsa.stattools import kpss as kpss_test

from trialwise._base.jit import kernel
from trialwise._base.validation import as_array

CORRELATED_P = 0.005
SIGNIFICANT_P = 0.05
KPSS_NULLS = {"constant": "c", "trend": "ct"}
_LEAST_STATIONARY_R = 0.3
_MOST_TREND_R2 = 0.05
_FLAT = 1e-9


def correlation(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Pearson's r and its two-sided p; (0, 1) if either is constant.

    SciPy's own function spends 20 times as long on checks as this does on the answer.
    """
    n = len(x)
    if n < 3:
        return 0.0, 1.0
    x, y = x - x.sum() / n, y - y.sum() / n
    xx, yy = x @ x, y @ y
    if min(xx, yy) < n * _FLAT**2:
        return 0.0, 1.0
    r = min(1.0, max(-1.0, float(x @ y / (xx * yy) ** 0.5)))
    return r, float(special.betainc((n - 2) / 2, 0.5, 1 - r * r))


def normality_p(times: ArrayLike) -> float:
    """The p-value of Henze and Zirkler's (1990) test that a sample is jointly normal.

    Parameters
    ----------
    times : array, samples x dimensions

    Examples
    --------
    >>> normality_p(np.random.default_rng(0).exponential(size=(200, 2))) < 0.001
    True
    """
    times = as_array(times, "times", ("sample", "dimension"))
    n, d = times.shape
    if n < 3:
        raise ValueError(f"the normality test needs at least 3 samples, not {n}")
    centred = times - times.mean(axis=0)
    if np.linalg.matrix_rank(centred) < d:
        return 0.0
    white = np.linalg.svd(centred, full_matrices=False)[0] * np.sqrt(n)

    b = 0.5 * (n * (2 * d + 1) / 4) ** (2 / (d + 4))  # the smoothing parameter, squared
    a = 1 + 2 * b
    between_points = 1 + 2 * np.exp(-b / 2 * pdist(white, "sqeuclidean")).sum() / n
    to_centre = 2 * (1 + b) ** (-d / 2) * np.exp(-b / (2 + 2 * b) * (white**2).sum(axis=1)).sum()
    statistic = between_points - to_centre + n * a ** (-d / 2)

    # For a normal sample the statistic is nearly lognormal, with these moments.
    w = (1 + b) * (1 + 3 * b)
    mean = 1 - a ** (-d / 2) * (1 + d * b / a + d * (d + 2) * b**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b) ** (-d / 2)
        + 2 * a**-d * (1 + 2 * d * b**2 / a**2 + 3 * d * (d + 2) * b**4 / (4 * a**4))
        - 4 * w ** (-d / 2) * (1 + 3 * d * b**2 / (2 * w) + d * (d + 2) * b**4 / (2 * w**2))
    )
    spread = 1 + variance / mean**2
    return float(stats.lognorm.sf(statistic, np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread)))


# Stationarity. `order` is each row's position among the trials on which both neurons fired.


def is_stationary(times: np.ndarray, order: np.ndarray, kpss: str, *, test_lag: bool = True) -> bool:
    """The paper's criteria for a correlation of trials x 2 spike times that adaptation does not explain."""
    r, p = correlation(*times.T)
    if p >= CORRELATED_P or r <= _LEAST_STATIONARY_R or _sphericity_p(r, len(times)) >= SIGNIFICANT_P:
        return False
    if trend_r2(times, order) >= _MOST_TREND_R2:
        return False
    if test_lag and any(has_memory(series) for series in times.T):
        return False
    return not any(drifts(series, order, kpss) for series in times.T)


def trend_r2(times: np.ndarray, order: np.ndarray) -> float:
    """The share of both neurons' variance that a straight line over trials explains."""
    explained = [correlation(order, series)[0] ** 2 for series in times.T]
    return float(np.average(explained, weights=times.var(axis=0) + 1e-300))


def drifts(series: np.ndarray, order: np.ndarray, kpss: str) -> bool:
    _, trend_p = correlation(order, series)
    return trend_p <= SIGNIFICANT_P or _kpss_p(series, kpss) <= SIGNIFICANT_P


def has_memory(series: np.ndarray) -> bool:
    _, lag_p = correlation(series[:-1], series[1:])
    return lag_p <= SIGNIFICANT_P


def _kpss_p(series: np.ndarray, kpss: str) -> float:
    if np.ptp(series) < _FLAT:
        return 1.0
    with warnings.catch_warnings(action="ignore"):  # it warns of any p outside its table's 0.01 to 0.1
        return float(kpss_test(series, regression=KPSS_NULLS[kpss], nlags="auto")[1])


def _sphericity_p(r: float, n: int) -> float:
    """Bartlett's test, for two variables."""
    return float(special.chdtrc(1, -(n - 2.5) * np.log(max(1 - r * r, 1e-300))))


# The bootstrap


def resampled_moments(times: np.ndarray, n_bootstraps: int, rng: np.random.Generator) -> np.ndarray:
    """One row per resample: mean x, mean y, variance x, variance y, covariance (dividing by n - 1)."""
    centre = times.mean(axis=0)
    moments = _moments(np.ascontiguousarray(times - centre), n_bootstraps, rng.integers(2**64, dtype=np.uint64))
    moments[:, :2] += centre
    return moments


@kernel(fastmath={"reassoc", "contract"})
def _moments(times: np.ndarray, n_bootstraps: int, state: np.uint64) -> np.ndarray:
    n = len(times)
    moments = np.empty((5, n_bootstraps)).T
    for resample in range(n_bootstraps):
        sx = sy = sxx = syy = sxy = 0.0
        for draw in range(n):
            row = random_row(state, resample * n + draw, n)
            x, y = times[row, 0], times[row, 1]
            sx += x
            sy += y
            sxx += x * x
            syy += y * y
            sxy += x * y
        moments[resample, 0] = sx / n
        moments[resample, 1] = sy / n
        moments[resample, 2] = (sxx - sx * sx / n) / (n - 1)
        moments[resample, 3] = (syy - sy * sy / n) / (n - 1)
        moments[resample, 4] = (sxy - sx * sy / n) / (n - 1)
    return moments


@kernel(inline="always")
def random_row(state: np.uint64, counter: int, n: int) -> np.uint64:
    """SplitMix64's output number `counter`, scaled to below n. Needing no loop-carried state, it vectorises."""
    z = state + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32)
