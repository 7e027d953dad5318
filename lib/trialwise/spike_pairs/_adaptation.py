"""How single neurons respond and adapt, and the removal of adaptation from a cluster by differencing and ARIMA."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from statsmodels.tsa.arima.model import ARIMA

from trialwise._base.validation import Seed, as_array
from trialwise.spike_pairs._clusters import Bootstrap, Cluster
from trialwise.spike_pairs._statistics import SIGNIFICANT_P, correlation, drifts, has_memory

_HISTOGRAM_BIN_MS = 0.2
_TRIALS_PER_BIN = 10
_EARLY_TRIALS, _LATE_TRIALS = slice(0, 10), slice(20, 100)
_LAGS = range(1, 5)
_MIN_LAG_R = 0.1
_CUT_OFF_P = 0.15


def response_histogram(times_ms: ArrayLike, start_ms: float, stop_ms: float, sigma_ms: float = 1.5) -> pd.Series:
    """Spike counts by time, smoothed by a Gaussian of SD `sigma_ms`, as a share of their peak (the paper's Fig. 2a).

    Examples
    --------
    >>> float(response_histogram([9.1, 10.1, 11.1], 0, 50).idxmax())
    10.1
    """
    n_bins = max(1, round((stop_ms - start_ms) / _HISTOGRAM_BIN_MS))
    edges = np.round(start_ms + _HISTOGRAM_BIN_MS * np.arange(n_bins + 1), 6)
    counts, _ = np.histogram(as_array(times_ms, "times_ms", ("spike",)), edges)
    smooth = gaussian_filter1d(counts.astype(float), sigma_ms / _HISTOGRAM_BIN_MS)
    centres = pd.Index(edges[:-1] + _HISTOGRAM_BIN_MS / 2, name="time_ms")
    return pd.Series(smooth / (smooth.max() or 1), index=centres)


def adaptation(responses: ArrayLike) -> pd.DataFrame:
    """How responses change over a block, in SDs of each unit's response (the paper's Fig. 2d).

    Parameters
    ----------
    responses : array, trials x units
        Spike counts, or latencies with NaN where a unit was silent.

    Returns
    -------
    DataFrame
        A row per unit whose response varies. The columns 0, 10, ..., 90 are means over ten trials, and `change` is
        trials 20-99 minus trials 0-9. Each is NaN if the unit has no value there.

    Examples
    --------
    >>> adaptation(np.arange(100)[:, None])["change"].round(1).tolist()
    [1.9]
    """
    table = pd.DataFrame(as_array(responses, "responses", ("trial", "unit"), allow_nan=True))
    table = table.loc[:, table.std() > 1e-9]
    scores = ((table - table.mean()) / table.std(ddof=0)).head(_LATE_TRIALS.stop)
    bin_starts = scores.index // _TRIALS_PER_BIN * _TRIALS_PER_BIN
    binned = scores.groupby(bin_starts).mean().reindex(range(0, _LATE_TRIALS.stop, _TRIALS_PER_BIN))
    return binned.T.assign(change=scores.iloc[_LATE_TRIALS].mean() - scores.iloc[_EARLY_TRIALS].mean())


@dataclass(frozen=True)
class Detrended:
    """A cluster without its adaptation. Both versions lack its first trial.

    Attributes
    ----------
    differenced : Cluster
    arima : Cluster or None
        The residuals of the differences. None if all `orders` are 0.
    orders : list of (int, int)
        The AR and MA orders fitted to each neuron.
    """

    differenced: Cluster
    arima: Cluster | None
    orders: list[tuple[int, int]]


def remove_adaptation(
    cluster: Cluster, *, n_bootstraps: int = 10_000, kpss: str = "constant", random_state: Seed = None
) -> Detrended | None:
    """Difference each neuron that drifts or remembers its last trial, and then model what memory is left.

    The keywords are those of `find_clusters`.

    Returns
    -------
    Detrended or None
        None if neither neuron needs differencing, or if one still drifts afterwards.

    Examples
    --------
    >>> from trialwise.spike_pairs import unclustered
    >>> drifting = np.linspace(10, 14, 100)[:, None] + np.random.default_rng(0).normal(0, 0.3, (100, 2))
    >>> cluster = unclustered(drifting, random_state=0)
    >>> cluster.r > 0.9, remove_adaptation(cluster, random_state=0).differenced.r < 0.3
    (True, True)
    """
    bootstrap = Bootstrap(n_bootstraps, kpss, random_state)
    needed = np.array([drifts(series, cluster.order, kpss) or has_memory(series) for series in cluster.times.T])
    trials, order = cluster.trials[1:], cluster.order[1:]
    steps = np.where(needed, np.diff(cluster.times, axis=0), cluster.times[1:])
    if not needed.any() or any(drifts(series, order, kpss) for series in steps.T[needed]):
        return None

    # Differencing doubles the variance and anticorrelates neighbours, so rescale and waive the lag test.
    rescaled = steps / np.where(needed, np.sqrt(2), 1)
    differenced = bootstrap.measure(trials, rescaled, order=order, test_lag=False)
    residuals, orders = zip(*(_arma_residuals(series) for series in steps.T), strict=True)
    arima = bootstrap.measure(trials, np.column_stack(residuals), order=order) if np.any(orders) else None
    return Detrended(differenced=differenced, arima=arima, orders=list(orders))


def _box_jenkins_order(series: np.ndarray) -> tuple[int, int]:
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
    ar, ma = _box_jenkins_order(series)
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
