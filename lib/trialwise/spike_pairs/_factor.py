"""One-factor analysis of two neurons: how precise is their difference once the state is known?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.jit import kernel
from trialwise._base.text import card
from trialwise._base.validation import Seed, as_array, check_count, generator
from trialwise.spike_pairs._bootstrap import resampled_moments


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
    """scikit-learn's `FactorAnalysis(1)` of trials x 2 spike times, averaged over resamples."""
    times = as_array(times_ms, "times_ms", ("trial", "neuron"))
    n = len(times)
    if times.shape[1] != 2 or n < 3 or not np.ptp(times, axis=0).all():
        raise ValueError("times_ms must be 3 or more trials x 2 neurons, and both neurons' times must vary")
    moments = resampled_moments(times, check_count(n_bootstraps, "n_bootstraps"), generator(random_state))
    fits = fit_each(moments[:, 2:] * (n - 1) / n, n)
    noise = fits[:, 2:]
    return FactorModel(
        loadings=fits[:, :2].mean(axis=0),
        noise_sd=np.sqrt(noise).mean(axis=0),
        difference_sd=float(np.sqrt(noise.sum(axis=1)).mean()),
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
def fit_each(covariances: np.ndarray, n: int) -> np.ndarray:
    """Rows of (xx, yy, xy) to rows of two loadings and two noise variances.

    The start (unit noise) and the stop (a likelihood gain under 0.01) are scikit-learn's, since they decide the answer.
    """
    fits = np.empty((len(covariances), 4))
    for row in range(len(covariances)):
        xx, yy, xy = covariances[row, 0], covariances[row, 1], covariances[row, 2]
        noise_x = noise_y = 1.0
        before = -np.inf
        for _ in range(1000):
            a, b, c = xx / noise_x, yy / noise_y, xy / np.sqrt(noise_x * noise_y)
            top = max((a + b) / 2 + np.hypot((a - b) / 2, c), 1e-300)
            theta = np.arctan2(2 * c, a - b) / 2
            load_x = np.sqrt(max(top - 1, 0) * noise_x) * np.cos(theta)
            load_y = np.sqrt(max(top - 1, 0) * noise_y) * np.sin(theta)
            likelihood = -n / 2 * (np.log(top) + a + b - top + np.log(noise_x * noise_y))
            if likelihood - before < 0.01:
                break
            before = likelihood
            noise_x, noise_y = max(xx - load_x**2, 1e-12), max(yy - load_y**2, 1e-12)
        fits[row] = load_x, load_y, noise_x, noise_y
    return fits
