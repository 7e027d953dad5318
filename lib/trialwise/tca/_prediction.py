"""Predicting each unit's response on held-out trials from the other units' on the same trial.

Each candidate is a Gaussian model of the units' residuals, with a few shared dimensions or a ridge on all of them.
Their predictions are blended by non-negative least squares on inner folds (Breiman 1996, Mach Learn 24:49).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import eigh

from trialwise.tca._departures import means_by_label
from trialwise.tca._factors import solve_normal_equations

_RANKS = (1, 2, 3, 5, 8, 13, 21)
_RIDGES = (0.3, 1.5, 8)  # times the mean eigenvalue
_NOISE_RANK, _NOISE_STEPS, _LEAST_NOISE = 3, 2, 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction:
    """Units x trials: the `residuals` from the condition's mean in the other folds, and what was `predicted` of them.

    Both are NaN where a unit was not observed, or its condition is in no other fold.
    """

    residuals: np.ndarray
    predicted: np.ndarray

    @property
    def r2(self) -> np.ndarray:
        """For each unit, the share of its squared residuals that is predicted. It is 0 for the condition's mean."""
        total = np.nansum(self.residuals**2, axis=1)
        missed = np.nansum((self.residuals - self.predicted) ** 2, axis=1)
        return 1 - missed / np.where(total > 0, total, np.nan)


def predict_from_others(values: np.ndarray, conditions: np.ndarray, folds: np.ndarray) -> Prediction:
    """Each unit's mean activity on each trial, beyond its condition's, as the other units predict it.

    Nothing of a fold reaches the means, the scales, the models or the blend that predict it.

    Parameters
    ----------
    values : array of units x time x trials
        NaN marks what was not observed.
    conditions, folds : arrays of trials
        Numbers from 0. It takes at least three folds.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> values = rng.normal(size=200) + rng.normal(size=(20, 1, 200))  # half of the variance is shared
    >>> prediction = predict_from_others(values, np.zeros(200, int), np.arange(200) // 40)
    >>> bool(0.4 < prediction.r2.mean() < 0.5)
    True
    """
    if not np.isnan(values).any():
        values = values.mean(axis=1, keepdims=True)
    numbers = np.unique(folds)
    # For each fold, the inner products among the target and all candidates' predictions of it, on the other folds.
    products = dict.fromkeys(numbers, np.zeros(()))
    for pair in combinations(numbers, 2):
        train = ~np.isin(folds, pair)
        residuals, candidates = _candidates(values, conditions, train)
        for outer, inner in (pair, pair[::-1]):
            scales = _root_mean_square(residuals[:, folds != outer])
            tested = np.concatenate([residuals[None, :, folds == inner], candidates[:, :, folds[~train] == inner]])
            columns = np.nan_to_num(tested / scales).reshape(len(tested), -1)
            products[outer] = products[outer] + columns @ columns.T

    held_out, predicted = np.full((2, len(values), len(folds)), np.nan)
    for fold in numbers:
        blend = solve_normal_equations(products[fold][1:, 1:], products[fold][0, 1:], signed=False)
        residuals, candidates = _candidates(values, conditions, folds != fold)
        held_out[:, folds == fold] = residuals[:, folds == fold]
        predicted[:, folds == fold] = np.tensordot(blend, candidates, axes=1)
    return Prediction(residuals=held_out, predicted=predicted)


def trial_responses(
    values: np.ndarray, labels: np.ndarray, among: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Units x trials: the mean activity of each trial's label, and the trial's own residual from that.

    A residual is taken bin by bin, so a missing bin does not look like a change. Means are of the trials `among`.
    """
    courses = means_by_label(values, labels, among)
    return observed_mean(courses), observed_mean(values - courses)


def observed_mean(values: np.ndarray) -> np.ndarray:
    """Units x trials: the mean over the observed bins, or NaN."""
    counts = (~np.isnan(values)).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan)


def _candidates(values: np.ndarray, conditions: np.ndarray, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals on all trials, and candidates x units x trials of predictions for those outside `train`."""
    means, residuals = trial_responses(values, conditions, train)
    predictions = []
    for spread in (np.ones(means.shape), _spread_of_counts(means, train)):
        scales = spread * _root_mean_square((residuals / spread)[:, train])
        scores = np.nan_to_num(residuals / scales)
        back = np.where(np.isfinite(scales), scales, 0)[:, ~train]
        predictions += [back * each for each in _from_others(scores[:, train], scores[:, ~train])]
    return residuals, np.where(np.isnan(residuals[:, ~train]), np.nan, predictions)


def _spread_of_counts(means: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Counts vary more in conditions that give more of them. The unit's overall level steadies that estimate."""
    sizes = np.abs(np.nan_to_num(means))
    level = sizes[:, train].mean(axis=1, keepdims=True)
    return np.sqrt(np.where(level > 0, sizes + level / 2, 1))


def _from_others(train: np.ndarray, test: np.ndarray) -> Iterator[np.ndarray]:
    """For each candidate, the conditional mean of each unit in `test` given the others. Units have a variance of 1."""
    correlations = train @ train.T / train.shape[1]
    noise = _private_noise(correlations)[:, None]
    variances, directions = eigh(correlations / (noise * noise.T), driver="evd")
    variances = variances[::-1].clip(1e-12)
    directions = directions[:, ::-1]
    whitened = test / noise
    along = directions.T @ whitened
    for shared in _shared_shares(variances):
        # The precision is I - V diag(shared) Vᵀ up to a factor. A unit's own part in the product is taken out again.
        used = directions[:, : len(shared)]
        own = (used**2 @ shared)[:, None]
        smoothed = used @ (shared[:, None] * along[: len(shared)])
        yield noise * (smoothed - own * whitened) / (1 - own)


def _shared_shares(variances: np.ndarray) -> Iterator[np.ndarray]:
    """For each candidate, how much of the variance along each principal direction it takes to be shared."""
    for rank in _RANKS:
        rank = min(rank, len(variances) - 1)
        rest = max(variances[rank:].mean(), 1e-3 * variances.mean())
        yield (1 - rest / variances[:rank]).clip(0)
    for ridge in _RIDGES:
        yield variances / (variances + ridge * variances.mean())


def _private_noise(correlations: np.ndarray) -> np.ndarray:
    """Each unit's private SD, from the first steps of a factor analysis."""
    n_units = len(correlations)
    rank = min(_NOISE_RANK, n_units // 3)
    noise = np.ones(n_units)
    for _ in range(_NOISE_STEPS if rank else 0):
        whitened = correlations / np.outer(noise, noise)
        variances, directions = eigh(whitened, subset_by_index=(n_units - rank, n_units - 1))
        rest = (np.trace(whitened) - variances.sum()) / (n_units - rank)
        shared = noise**2 * (directions**2 @ (variances - rest))
        noise = np.sqrt((1 - shared).clip(_LEAST_NOISE))
    return noise


def _root_mean_square(rows: np.ndarray) -> np.ndarray:
    """A column. It is infinite for a unit that does not vary, which then has no say."""
    squares = np.nansum(rows**2, axis=1, keepdims=True) / (~np.isnan(rows)).sum(axis=1, keepdims=True).clip(1)
    return np.where(squares > 0, np.sqrt(squares), np.inf)
