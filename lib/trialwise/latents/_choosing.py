"""Predicting each unit from the others, and choosing the settings that do it best on held-out trials."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from trialwise.latents import _variational
from trialwise.latents._trials import prediction_score
from trialwise.latents._variational import Data, Model, Prior

DIMENSIONS = (1, 2, 3, 5, 7, 10, 14, 20)
TIMESCALES = (1, 2, 4, 8, 16, 32, 64, 128)  # in bins
STEADY_SHARES = (0.0, 0.6)

_UNIT_FOLDS = 4
_INFERENCE_STEPS = 6
_SEARCH_ITER = 5
_SEARCHED_VALUES, _FEWEST_SEARCHED = 250_000, 48  # about so many values, or else trials, serve to compare settings


def readouts(model: Model, data: Data) -> list[Model]:
    """For each quarter of the units, how it follows the latents of the other three."""
    return [
        _variational.readout(model.of_units(own), data.of_units(own), _latents_without(own, model, data))
        for own in _unit_folds(model)
    ]


def from_other_units(model: Model, fitted: list[Model], data: Data) -> np.ndarray:
    """Trials x bins x units: the mean counts or traces that the `fitted` readouts give."""
    predicted = np.empty_like(data.values)
    for own, readout in zip(_unit_folds(model), fitted, strict=True):
        posterior = _latents_without(own, model, data)
        predicted[:, :, own] = _variational.expected(readout, data.offset[:, :, own], posterior)
    return predicted


def choose(
    data: Data,
    held_out: np.ndarray,
    *,
    likelihood: str,
    dimensions: Sequence[int],
    timescales: Sequence[float],
    steady_shares: Sequence[float],
) -> tuple[int, Prior, pd.DataFrame]:
    """The prior first, at a middling dimension, and then the dimension. Also gives a table of what was tried."""
    most = max(_SEARCHED_VALUES // data.values[0].size, _FEWEST_SEARCHED)
    training, test = data.of_trials(_spread(~held_out, 2 * most // 3)), data.of_trials(_spread(held_out, most // 3))
    truth = np.where(test.observed > 0, test.values, np.nan)
    tried = []

    @cache
    def score(n_latents: int, timescale: float, steady: float) -> float:
        prior, poisson = Prior(timescale, steady), likelihood == "poisson"
        model = _variational.first_guess(training, n_latents, prior, poisson=poisson)
        _variational.fit(model, training, max_iter=_SEARCH_ITER, tol=0)
        result = prediction_score(truth, from_other_units(model, readouts(model, training), test), likelihood)
        tried.append((n_latents, timescale, steady, result))
        return result

    middling, usual = dimensions[min(4, len(dimensions) - 1)], timescales[min(2, len(timescales) - 1)]
    steady = _climb(steady_shares, steady_shares[0], lambda each: score(middling, usual, each))
    timescale = _climb(timescales, usual, lambda each: score(middling, each, steady))
    n_latents = _climb(dimensions, middling, lambda each: score(each, timescale, steady))
    table = pd.DataFrame(tried, columns=["n_components", "timescale", "steady", "score"])
    return int(n_latents), Prior(float(timescale), float(steady)), table


def _climb(options: Sequence[float], first: float, score: Callable[..., float]) -> float:
    """From the `first` option, go up while the score rises. If the first step fails, go down instead."""
    start = best = list(options).index(first)
    while best + 1 < len(options) and score(options[best + 1]) > score(options[best]):
        best += 1
    while 0 < best <= start and score(options[best - 1]) >= score(options[best]):
        best -= 1
    return options[best]


def _spread(mask: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the rows in a mask, from all over the session."""
    rows = np.flatnonzero(mask)
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _unit_folds(model: Model) -> list[np.ndarray]:
    folds = np.arange(len(model.loadings)) % _UNIT_FOLDS
    return [folds == fold for fold in np.unique(folds)]


def _latents_without(own: np.ndarray, model: Model, data: Data) -> _variational.Posterior:
    return _variational.infer(model.of_units(~own), data.of_units(~own), max_iter=_INFERENCE_STEPS)
