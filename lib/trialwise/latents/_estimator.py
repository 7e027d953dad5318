"""The estimator of latents."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from trialwise._base.validation import check_choice, check_count, check_positive
from trialwise.latents import _choosing, _variational
from trialwise.latents._mean_response import MeanResponse
from trialwise.latents._trials import LIKELIHOODS, Trials, like, padded, prediction_score, unit_means
from trialwise.latents._variational import Data, Model, Prior

_LONGEST_PIECE = 600  # bins; the prior's eigenfunctions cost the cube of this


class GaussianProcessLatents(BaseEstimator):
    """A few smooth signals that drive all units on each trial, as in vLGP (Zhao & Park 2017).

    A unit's count in a bin is Poisson, with the log rate `baseline + loadings @ latents`. Each latent is a Gaussian
    process with unit variance. For traces that sum is the trace itself, plus noise of each unit's own size.

    Latents are smoothed over the whole trial, so they have seen its future. Never score a forecast with them.

    Parameters
    ----------
    n_components : int or None
        The number of latents. None chooses it, up to 20, by how well units of held-out trials predict each other.
    timescale : float or None
        In bins: the SD of the Gaussian with which a latent's correlation fades. None chooses a common one in
        the same way, and then lets each latent take the one under which the training trials are likeliest.
    steady : float or None
        The share of a latent's variance that lasts for the whole trial, and does not fade. None chooses 0 or 0.6.
    likelihood : {"poisson", "gaussian"}
        Poisson for counts of spikes, and Gaussian for traces.
    mean_response : bool
        Whether the baseline is the condition's `MeanResponse`, so that the latents explain only what that leaves.
        Otherwise it is a constant for each unit.
    max_iter, tol : int, float
        The fit ends when an iteration changes the units' shared covariance by less than the share `tol`.

    Attributes
    ----------
    components_ : array, latents x units
        The loadings, on the log rate or in the traces' units. The largest latent comes first.
    n_components_, timescale_, steady_ : int, float, float
    timescales_ : array
        Each latent's own.
    search_ : DataFrame
        The held-out `score` of each setting that was tried.
    mean_response_ : MeanResponse or None
    n_iter_ : int

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> wave = np.sin(np.arange(50) / 5 + rng.uniform(0, 2 * np.pi, (60, 1)))
    >>> counts = rng.poisson(np.exp(wave[:, :, None] * rng.normal(0, 0.7, 20)))
    >>> model = GaussianProcessLatents(n_components=1).fit(counts[:40])
    >>> latents = model.transform(counts[40:])
    >>> latents.shape
    (20, 50, 1)
    >>> bool(abs(np.corrcoef(latents.ravel(), wave[40:].ravel())[0, 1]) > 0.95)
    True
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        timescale: float | None = None,
        steady: float | None = None,
        likelihood: str = "poisson",
        mean_response: bool = False,
        max_iter: int = 100,
        tol: float = 0.02,
    ) -> None:
        self.n_components = n_components
        self.timescale = timescale
        self.steady = steady
        self.likelihood = likelihood
        self.mean_response = mean_response
        self.max_iter = max_iter
        self.tol = tol

    def fit(self, X: Trials, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Self:
        """Fit the loadings.

        Parameters
        ----------
        X : array of trials x bins x units, or a list of arrays of bins x units
            NaN marks what was not observed. A trial of over 600 bins is cut into pieces with independent latents.
        y : array, optional
            Each trial's condition, for the mean response.
        groups : array, optional
            Trials with the same value are held out together when the settings are chosen.
        """
        check_choice(self.likelihood, "likelihood", LIKELIHOODS)
        check_count(self.max_iter, "max_iter")
        values = padded(X, self.likelihood)
        self.n_features_in_ = check_count(values.shape[2], "the number of units", minimum=2)
        self._means = unit_means(values)
        spreads = np.sqrt(unit_means((values - self._means) ** 2))
        self._scales = np.ones_like(spreads) if self._is_poisson else np.where(spreads > 0, spreads, 1)
        self.mean_response_ = MeanResponse(self.likelihood) if self.mean_response else None
        # A trial's own spikes must not be in its baseline, as those of a new trial will not be.
        baseline = self._means if self.mean_response_ is None else self.mean_response_.fit_predict(values, y)
        data = self._data(values, np.asarray(baseline))

        self.n_components_, prior, self.search_ = self._choose(data, _held_out(groups, len(values), len(data.values)))
        self.timescale_, self.steady_ = prior.timescale, prior.steady
        self._model = self._fitted_model(data, prior)
        self.timescales_ = np.array([each.timescale for each in self._model.priors], dtype=float)
        self.components_ = (self._model.loadings * self._scales[:, None]).T
        self._readouts = _choosing.readouts(self._model, data)
        return self

    def transform(self, X: Trials, y: ArrayLike | None = None) -> np.ndarray | list[np.ndarray]:
        """Trials x bins x latents, or a list for a list: the posterior mean. `y` has the trials' conditions."""
        values, data = self._new_data(X, y)
        return like(X, _joined(_variational.infer(self._model, data).latents, values))

    def fit_transform(
        self, X: Trials, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> np.ndarray | list[np.ndarray]:
        return self.fit(X, y, groups).transform(X, y)

    def predict(self, X: Trials, y: ArrayLike | None = None) -> np.ndarray | list[np.ndarray]:
        """Each unit's mean count or trace, from the latents of the other three quarters of the units.

        A unit that is NaN throughout is predicted too.
        """
        values, data = self._new_data(X, y)
        predicted = _joined(_choosing.from_other_units(self._model, self._readouts, data), values)
        return like(X, predicted if self._is_poisson else predicted * self._scales + self._means)

    def score(self, X: Trials, y: ArrayLike | None = None) -> float:
        """The gain of `predict` over each unit's mean in these trials: bits per spike, or the mean of the units' R²."""
        values = padded(X, self.likelihood)
        return prediction_score(values, np.asarray(self.predict(values, y)), self.likelihood)

    @property
    def _is_poisson(self) -> bool:
        return self.likelihood == "poisson"

    def _data(self, values: np.ndarray, baseline: np.ndarray) -> Data:
        baseline = np.broadcast_to(baseline, values.shape)
        if self._is_poisson:
            return Data.of(_pieces(values, np.nan), _pieces(np.log(baseline.clip(1e-5)), 0))
        values, baseline = ((each - self._means) / self._scales for each in (values, baseline))
        return Data.of(_pieces(values, np.nan), _pieces(baseline, 0))

    def _new_data(self, X: Trials, y: ArrayLike | None) -> tuple[np.ndarray, Data]:
        check_is_fitted(self)
        values = padded(X, self.likelihood)
        if values.shape[2] != self.n_features_in_:
            raise ValueError(f"the model was fitted to {self.n_features_in_} units, not {values.shape[2]}")
        baseline = self._means if self.mean_response_ is None else self.mean_response_.predict(values, y)
        return values, self._data(values, np.asarray(baseline))

    def _fitted_model(self, data: Data, prior: Prior) -> Model:
        model = _variational.first_guess(data, self.n_components_, prior, poisson=self._is_poisson)
        self.n_iter_ = _variational.fit(model, data, max_iter=self.max_iter, tol=self.tol)
        if self.timescale is None and self.n_components_ > 1:
            shares = _choosing.STEADY_SHARES if self.steady is None else [self.steady]
            timescales = [each for each in _choosing.TIMESCALES if each >= prior.timescale / 4]
            _variational.specialise(model, data, [Prior(each, share) for each in timescales for share in shares])
            self.n_iter_ += _variational.fit(model, data, max_iter=self.max_iter, tol=self.tol)
        # The largest latent comes first, and each raises the unit that it moves most.
        weights = self._means if self._is_poisson else np.ones_like(self._means)
        order = np.argsort(-weights @ model.loadings**2, kind="stable")
        model.loadings, model.priors = model.loadings[:, order], [model.priors[each] for each in order]
        strongest = model.loadings[np.abs(model.loadings).argmax(axis=0), range(self.n_components_)]
        model.loadings *= np.where(strongest < 0, -1, 1)
        return model

    def _choose(self, data: Data, held_out: np.ndarray) -> tuple[int, Prior, pd.DataFrame]:
        _, n_bins, n_units = data.values.shape
        dimensions = [each for each in _choosing.DIMENSIONS if each <= n_units // 2]
        timescales: list[float] = [each for each in _choosing.TIMESCALES if each <= 2 * n_bins]
        steady_shares = list(_choosing.STEADY_SHARES)
        if self.n_components is not None:
            dimensions = [check_count(self.n_components, "n_components")]
        if self.timescale is not None:
            timescales = [check_positive(self.timescale, "timescale")]
        if self.steady is not None:
            steady_shares = [check_positive(self.steady, "steady", allow_zero=True)]
        if dimensions[0] > n_units:
            raise ValueError(f"n_components must not exceed the {n_units} units, but is {self.n_components}")
        if steady_shares[0] > 1:
            raise ValueError(f"steady is a share from 0 to 1, but is {self.steady}")
        if len(dimensions) * len(timescales) * len(steady_shares) > 1 and not held_out.any():
            raise ValueError("one trial or group leaves nothing to hold out: set n_components, timescale and steady")
        return _choosing.choose(
            data,
            held_out,
            likelihood=self.likelihood,
            dimensions=dimensions,
            timescales=timescales,
            steady_shares=steady_shares,
        )


def _held_out(groups: ArrayLike | None, n_trials: int, n_pieces: int) -> np.ndarray:
    """A mask of the pieces of every third trial or group. Of a single long trial, every third piece."""
    labels = np.arange(n_trials) if groups is None else np.asarray(groups)
    if labels.shape != (n_trials,):
        raise ValueError(f"there must be one group for each of the {n_trials} trials, not {labels.shape}")
    codes = np.arange(n_pieces) if n_trials == 1 else pd.factorize(labels)[0].repeat(n_pieces // n_trials)
    return codes % 3 == 1


def _pieces(values: np.ndarray, filler: float) -> np.ndarray:
    """Long trials, cut into equal pieces that stand as trials."""
    n_trials, n_bins, n_units = values.shape
    n_pieces = -(-n_bins // _LONGEST_PIECE)
    filled = np.pad(values, [(0, 0), (0, -n_bins % n_pieces), (0, 0)], constant_values=filler)
    return filled.reshape(n_trials * n_pieces, -1, n_units)


def _joined(pieces: np.ndarray, values: np.ndarray) -> np.ndarray:
    n_trials, n_bins, _ = values.shape
    return pieces.reshape(n_trials, -1, pieces.shape[2])[:, :n_bins].astype(float)
