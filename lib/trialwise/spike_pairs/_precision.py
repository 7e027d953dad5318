"""How precise is the gap between two neurons, once adaptation is removed and the state is known?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.jit import kernel
from trialwise._base.text import card
from trialwise._base.validation import Seed, as_array, check_count, generator
from trialwise.spike_pairs._adaptation import Detrended
from trialwise.spike_pairs._controls import shuffled_control
from trialwise.spike_pairs._pairs import cluster_table
from trialwise.spike_pairs._statistics import resampled_moments

# As in scikit-learn's FactorAnalysis. With two neurons, the start and the stop decide the answer.
_STARTING_NOISE = 1.0
_TOLERANCE = 0.01
_MAX_STEPS = 1000
_LEAST_NOISE = 1e-12


@dataclass(frozen=True)
class FactorModel:
    """times = mean + `loadings` x state + independent noise of `noise_sd`, all in ms.

    Two neurons give three moments for four unknowns, so `difference_sd` depends on where the fit starts.
    Every value in `difference_sd_range` fits the sample equally well.
    """

    loadings: np.ndarray
    noise_sd: np.ndarray
    difference_sd: float
    difference_sd_range: tuple[float, float]

    def _repr_markdown_(self) -> str:
        facts = {
            "gains": "{:.2f} and {:.2f} ms".format(*self.loadings),
            "noise": "{:.2f} and {:.2f} ms".format(*self.noise_sd),
            "SD of the gap, given the state": f"{self.difference_sd:.2f} ms",
            "fits equally well": "{:.2f} to {:.2f} ms".format(*self.difference_sd_range),
        }
        return card("Factor model", facts)


def fit_factor(times_ms: ArrayLike, *, n_bootstraps: int = 200, random_state: Seed = None) -> FactorModel:
    """scikit-learn's `FactorAnalysis(1)` of two neurons' spike times, averaged over resamples.

    Parameters
    ----------
    times_ms : array, trials x 2
        Without NaN, such as `Cluster.times`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> times = rng.normal(size=(500, 1)) * [2, 1] + rng.normal(0, 0.5, (500, 2))
    >>> model = fit_factor(times, random_state=0)
    >>> bool(model.difference_sd < np.diff(times).std())
    True
    """
    times = as_array(times_ms, "times_ms", ("trial", "neuron"))
    n_trials, n_neurons = times.shape
    if n_neurons != 2 or n_trials < 3 or not np.ptp(times, axis=0).all():
        raise ValueError("times_ms must be 3 or more trials x 2 neurons, and both neurons' times must vary")
    moments = resampled_moments(times, check_count(n_bootstraps, "n_bootstraps"), generator(random_state))
    fits = fit_each(moments[:, 2:] * (n_trials - 1) / n_trials, n_trials)
    loadings, noise_variances = fits[:, :2], fits[:, 2:]
    return FactorModel(
        loadings=loadings.mean(axis=0),
        noise_sd=np.sqrt(noise_variances).mean(axis=0),
        difference_sd=float(np.sqrt(noise_variances.sum(axis=1)).mean()),
        difference_sd_range=_equally_good_range(np.cov(times.T, bias=True)),
    )


def _equally_good_range(covariance: np.ndarray) -> tuple[float, float]:
    """The loadings' product must equal the covariance, and neither noise variance may be negative."""
    (xx, xy), (_, yy) = covariance
    least = min(xx - xy**2 / yy, yy - xy**2 / xx)
    x_loading_squared = np.clip(abs(xy), xy**2 / yy, xx)
    most = xx + yy - (x_loading_squared + xy**2 / x_loading_squared if xy else 0)
    return float(np.sqrt(max(least, 0))), float(np.sqrt(max(most, 0)))


@kernel
def fit_each(covariances: np.ndarray, n_trials: int) -> np.ndarray:
    """Rows of (xx, yy, xy) to rows of two loadings and two noise variances."""
    fits = np.empty((len(covariances), 4))
    for row in range(len(covariances)):
        xx, yy, xy = covariances[row, 0], covariances[row, 1], covariances[row, 2]
        noise_x = noise_y = _STARTING_NOISE
        previous = -np.inf
        for _ in range(_MAX_STEPS):
            # The loadings lie along the first principal axis of the covariance in units of the noise.
            a, b, c = xx / noise_x, yy / noise_y, xy / np.sqrt(noise_x * noise_y)
            eigenvalue = max((a + b) / 2 + np.hypot((a - b) / 2, c), 1e-300)
            theta = np.arctan2(2 * c, a - b) / 2
            load_x = np.sqrt(max(eigenvalue - 1, 0) * noise_x) * np.cos(theta)
            load_y = np.sqrt(max(eigenvalue - 1, 0) * noise_y) * np.sin(theta)
            log_likelihood = -n_trials / 2 * (np.log(eigenvalue) + a + b - eigenvalue + np.log(noise_x * noise_y))
            if log_likelihood - previous < _TOLERANCE:
                break
            previous = log_likelihood
            noise_x = max(xx - load_x**2, _LEAST_NOISE)
            noise_y = max(yy - load_y**2, _LEAST_NOISE)
        fits[row] = load_x, load_y, noise_x, noise_y
    return fits


def steady_table(originals: pd.DataFrame, detrended: Sequence[Detrended | None]) -> pd.DataFrame:
    """The clusters that are stationary, as they stand or once adaptation is removed (the paper's Figs 5 and 6).

    Parameters
    ----------
    originals : DataFrame
        A `cluster_table`, with a column `kind` that says "clustered" or "unclustered".
    detrended : list of Detrended or None
        For each of its rows.

    Returns
    -------
    DataFrame
        A `cluster_table` of each stationary `version` ("stationary", "differenced" or "ARIMA"), with its `factor` model
        and the SD of its gap in ms: over all trials (`rdr1`), within the `raw` cluster (`rdr2`), and for a known state
        (`rdr3`, which could be from `rdr3_least` to `rdr3_most`).
    """
    originals = originals.reset_index(drop=True).rename(columns={"cluster": "raw"})
    originals["detrended"] = pd.Series(detrended, dtype=object)
    versions = {
        "stationary": list(originals["raw"]),
        "differenced": [each.differenced if each else None for each in detrended],
        "ARIMA": [each.arima if each else None for each in detrended],
    }
    tables = []
    for version, clusters in versions.items():
        rows = [row for row, cluster in enumerate(clusters) if cluster and cluster.stationary]
        table = cluster_table((originals["pair"][row], clusters[row]) for row in rows).set_axis(rows)
        tables.append(table.join(originals[["kind", "raw", "detrended"]]).assign(version=version))
    steady = pd.concat(tables, ignore_index=True)

    factors = [fit_factor(row.cluster.times, random_state=row.pair.seed) for row in steady.itertuples()]
    steady["factor"] = pd.Series(factors, dtype=object)
    steady["rdr1"] = [_gap_sd(pair.times) for pair in steady["pair"]]
    steady["rdr2"] = [_gap_sd(cluster.times) for cluster in steady["raw"]]
    steady["rdr3"] = [factor.difference_sd for factor in factors]
    steady[["rdr3_least", "rdr3_most"]] = np.reshape([factor.difference_sd_range for factor in factors], (-1, 2))
    return steady


def shuffled_regimes(steady: pd.DataFrame, random_state: Seed = None) -> pd.DataFrame:
    """`rdr1` to `rdr3` of a `steady_table`, had one neuron's times been shuffled within each cluster."""
    rng = generator(random_state)
    rows = []
    for pair, raw, cluster in steady[["pair", "raw", "cluster"]].to_numpy():
        times = pair.times
        times[raw.order] = shuffled_control(raw.times, rng)
        stateless = times[raw.order] if cluster is raw else shuffled_control(cluster.times, rng)
        factor = fit_factor(stateless, random_state=rng)
        rows.append((_gap_sd(times), _gap_sd(times[raw.order]), factor.difference_sd))
    return pd.DataFrame(rows, columns=["rdr1", "rdr2", "rdr3"], dtype=float)


def order_table(originals: pd.DataFrame, detrended: Sequence[Detrended | None]) -> pd.DataFrame:
    """The `AR` and `MA` orders fitted to each neuron of a `cluster_table`, given each row's `remove_adaptation`."""
    rows = []
    for pair, fitted in zip(originals["pair"], detrended, strict=True):
        if fitted:
            rows += [(ar, ma, pair.block, unit) for unit, (ar, ma) in zip(pair.units, fitted.orders, strict=True)]
    return pd.DataFrame(rows, columns=["AR", "MA", "block", "unit"], dtype=int)


def _gap_sd(times: np.ndarray) -> float:
    return float(np.diff(times).std())
