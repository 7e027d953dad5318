"""How many components predict a unit's unseen trials from the other units."""

import warnings

import numpy as np
import pandas as pd

from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._input import empty_slice, zeroed
from trialwise.tca._population import Population
from trialwise.tca._responses import root_mean_square

FOLDS = 5
RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
_FEWEST = 3  # units and trials: with fewer, one that is hidden leaves too little
_PATIENCE = 2  # ranks that fail to improve before the search ends
_SOFTENING = 0.2  # of the median unit's size: keeps a nearly silent unit's few spikes from ruling the fit


def rank_errors(fold: int, population: Population, random_state: int = 0) -> pd.DataFrame:
    """The `train_error` and `test_error` by `rank` in one of five folds, each of which hides other trials of each unit.

    Rank 0 predicts each unit's mean. The search ends once two further ranks have not helped.
    """
    values = population.tensor.values
    n_units, _, n_trials = values.shape
    rows: list[tuple[int, int, float, float]] = []
    if min(n_units, n_trials) >= _FEWEST:
        rng = np.random.default_rng(random_state)
        turns = np.add.outer(rng.permutation(n_units), rng.permutation(n_trials)) % FOLDS
        observed = ~np.isnan(values)
        train = observed & (turns != fold)[:, None]
        for axes in ((1, 2), (0, 2), (0, 1)):  # no unit, bin or trial may be hidden whole
            train |= observed & ~train.any(axis=axes, keepdims=True)
        values, train, test = (each[:, observed.any(axis=(0, 2))] for each in (values, train, observed > train))
        tensor = scaled(values, train, population.signed)[0]
        fits = (tensor != 0) if population.signed else (tensor > 0)
        if (fits & train).any() and (fits & test).any() and not empty_slice(train):
            rows = [(fold, *row) for row in _search(tensor, train, test, population.signed, random_state + fold)]
    return pd.DataFrame(rows, columns=["repeat", "rank", "train_error", "test_error"])


def _search(
    tensor: np.ndarray, train: np.ndarray, test: np.ndarray, signed: bool, seed: int
) -> list[tuple[int, float, float]]:
    means = zeroed(tensor, train).sum(axis=(1, 2), keepdims=True) / train.sum(axis=(1, 2), keepdims=True)
    missed, squares = (tensor - means) ** 2, tensor**2
    rows = [(0, np.vdot(missed, train) / np.vdot(squares, train), np.vdot(missed, test) / np.vdot(squares, test))]
    del missed, squares
    for rank in RANKS:
        stale = len(rows) - 1 - np.argmin([row[2] for row in rows])
        if rank > min(len(tensor) - 1, tensor.size // max(tensor.shape)) or stale > _PATIENCE:
            break
        model = fitted(tensor, train, rank, signed, seed)
        rows.append((rank, model.error_, model.error(tensor, test)))
    return rows


def chosen_rank(errors: pd.DataFrame) -> int:
    """The lowest rank whose held-out error is within one standard error of the best, compared fold by fold."""
    by_fold = errors.pivot(index="repeat", columns="rank", values="test_error").dropna(axis=1)
    if len(by_fold) < 2:
        return 0
    excess = by_fold.sub(by_fold[by_fold.mean().idxmin()], axis=0)
    return int(excess.columns[excess.mean() <= excess.sem()].min())


def scaled(values: np.ndarray, counted: np.ndarray, signed: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`(values - floor) / scale` with 0 for NaN, and each unit's floor and scale, from its `counted` entries alone."""
    lowest = np.array([each[seen].min() for each, seen in zip(values, counted, strict=True)])
    floors = np.zeros(len(values)) if signed else lowest.clip(0)  # raw fluorescence would be all offset
    tensor = np.nan_to_num(values - floors[:, None, None], copy=False)
    sizes = root_mean_square(tensor, counted)
    scales = np.maximum(sizes, _SOFTENING * np.median(sizes))
    scales[scales == 0] = scales.max() or 1
    tensor /= scales[:, None, None]
    return tensor, floors, scales


def fitted(
    tensor: np.ndarray, mask: np.ndarray, rank: int, signed: bool, seed: int, n_restarts: int = 1
) -> NonnegativeTCA:
    modes = ("neuron", "time") if signed else ()
    model = NonnegativeTCA(rank, n_restarts=n_restarts, max_iter=300, tol=1e-5, signed=modes, random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # held-out error judges the fit, however it ended
        return model.fit(tensor, mask=mask)
