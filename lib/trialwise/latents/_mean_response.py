"""Each condition's mean response: the plain rival of any latent model."""

from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import convolve1d
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from trialwise._base.validation import check_choice
from trialwise.latents._trials import LIKELIHOODS, Trials, like, padded, prediction_score, unit_means

_WIDTHS = (0.3, 1, 2, 4, 8, 24)  # SDs of the smoothing, in bins
_PULLS = (0.3, 3, 30)  # towards the unit's overall mean, in trials' worth
_FEWEST_SPIKES = 0.5  # that a unit is taken to have, so that no rate is zero


class MeanResponse(BaseEstimator):
    """Each unit's mean in each bin and condition, smoothed and shrunk as far as best predicts a left-out trial.

    Parameters
    ----------
    likelihood : {"poisson", "gaussian"}
        Poisson for counts of spikes, and Gaussian for traces.

    Attributes
    ----------
    conditions_ : array
    means_ : array, (conditions + 1) x bins x units
        The last is each unit's overall mean, which serves for a condition that was not seen.

    Examples
    --------
    >>> rates = np.linspace(0.2, 3, 20)[:, None] * np.ones(5)
    >>> counts = np.random.default_rng(0).poisson(rates, (60, 20, 5))
    >>> MeanResponse().fit(counts[:40]).score(counts[40:]) > 0.1
    True
    """

    def __init__(self, likelihood: str = "poisson") -> None:
        self.likelihood = likelihood

    def fit(self, X: Trials, y: ArrayLike | None = None) -> Self:
        """`X` has an array of bins x units per trial, with NaN where unobserved. `y` has the trials' conditions."""
        self.fit_predict(X, y)
        return self

    def fit_predict(self, X: Trials, y: ArrayLike | None = None) -> np.ndarray | list[np.ndarray]:
        """Fit, and predict each trial from the other trials alone."""
        check_choice(self.likelihood, "likelihood", LIKELIHOODS)
        values = padded(X, self.likelihood)
        codes, self.conditions_ = pd.factorize(_labels(y, len(values)), use_na_sentinel=False)
        members = (codes == np.arange(len(self.conditions_) + 1)[:, None]).astype(np.float32)
        overall = unit_means(values)
        observed = (~np.isnan(values)).astype(np.float32)
        if self.likelihood == "poisson":
            overall = np.maximum(overall, _FEWEST_SPIKES / observed.sum(axis=(0, 1)).clip(1))
        deviations = np.nan_to_num(values - overall).astype(np.float32)
        filled = np.nan_to_num(values).astype(np.float32)

        least_loss = np.full(values.shape[2], np.inf)
        means = np.zeros((len(members), *values.shape[1:]))
        left_out = np.zeros_like(deviations)
        for candidate, from_others in _candidates(deviations, observed, members, codes):
            if self.likelihood == "poisson":
                rates = np.maximum(from_others + overall.astype(np.float32), 1e-9)
                losses = observed * rates - filled * np.log(rates)
            else:
                losses = observed * (deviations - from_others) ** 2
            loss = losses.sum(axis=0).sum(axis=0, dtype=float)
            better = loss < least_loss
            least_loss[better] = loss[better]
            np.copyto(means, candidate, where=better)
            np.copyto(left_out, from_others, where=better)
        self.means_ = self._allowed(means + overall, overall)
        return like(X, self._allowed(left_out + overall, overall))

    def predict(self, X: Trials, y: ArrayLike | None = None) -> np.ndarray | list[np.ndarray]:
        """The mean response of each trial's condition. Only the shape of `X` is used."""
        check_is_fitted(self)
        n_trials, n_bins, n_units = padded(X, self.likelihood).shape
        if n_units != self.means_.shape[2]:
            raise ValueError(f"the model was fitted to {self.means_.shape[2]} units, but these trials have {n_units}")
        if y is None and len(self.conditions_) > 1:
            raise ValueError("the model was fitted with conditions, so it needs those of these trials too")
        codes = np.zeros(n_trials, int) if y is None else pd.Index(self.conditions_).get_indexer(_labels(y, n_trials))
        bins = np.arange(n_bins).clip(max=self.means_.shape[1] - 1)
        return like(X, self.means_[:, bins][codes])

    def score(self, X: Trials, y: ArrayLike | None = None) -> float:
        """The gain over each unit's mean in these trials: bits per spike, or for traces the mean of the units' R²."""
        values = padded(X, self.likelihood)
        return prediction_score(values, np.asarray(self.predict(values, y)), self.likelihood)

    def _allowed(self, means: np.ndarray, overall: np.ndarray) -> np.ndarray:
        """Rounding must not take a rate to zero."""
        return np.maximum(means, 1e-4 * overall) if self.likelihood == "poisson" else means


def _labels(conditions: ArrayLike | None, n_trials: int) -> np.ndarray:
    labels = np.zeros(n_trials, dtype=int) if conditions is None else np.asarray(conditions)
    if labels.shape != (n_trials,):
        raise ValueError(f"there must be one condition for each of the {n_trials} trials, not {labels.shape}")
    return labels


def _candidates(
    deviations: np.ndarray, observed: np.ndarray, members: np.ndarray, codes: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each smoothing and pull: the conditions' mean deviations, and each trial's as the other trials give it."""
    for width in _WIDTHS:
        own_sum, own_count = _smoothed(deviations, width), _smoothed(observed, width)
        sums, counts = np.tensordot(members, own_sum, 1), np.tensordot(members, own_count, 1)
        others_sum, others_count = sums[codes] - own_sum, counts[codes] - own_count
        for pull in _PULLS:
            yield sums / (counts + pull), others_sum / (others_count + pull)


def _smoothed(values: np.ndarray, width: float) -> np.ndarray:
    """Over bins, with a kernel whose peak is 1: a wide one gathers more evidence."""
    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    return convolve1d(values, np.exp(-0.5 * (offsets / width) ** 2), axis=1, mode="constant")
