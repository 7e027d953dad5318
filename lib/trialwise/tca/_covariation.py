"""How strongly units' departures correlate, in one number that is 0 on average for independent units.

Scores are units x trials. Each half of the trials predicts which pairs correlate in the other, and in which direction.
"""

import numpy as np

from trialwise.tca._departures import Baseline

_CLIP_SD = 4.0  # of one unit on one trial
_CLIP_POPULATION_SD = 2.5
_MOST_WEIGHT = 3.0  # times the median unit's
_FIRMNESS = 5.0  # of expecting a gain; the other half's chance pattern then adds a sixth to the estimate's variance
_LAGS = 10


def gain_weights(baseline: Baseline, departures: np.ndarray) -> np.ndarray:
    """How plainly each unit would show a gain: its mean response over its noise, scaled to a root mean square of 1.

    Weighting pairs by the product of these gives the locally most powerful test of a gain that all units share.
    """
    freedom = baseline.freedom
    level = np.abs(baseline.means).sum(axis=1) / baseline.observed.sum(axis=1).clip(1)
    noise = np.sqrt(np.nansum(departures**2, axis=1) / freedom.clip(1))
    weights = np.sqrt(freedom) * level / np.where(noise > 0, noise, np.inf)  # a unit that is seldom seen shows less
    if not weights.any():
        return np.ones(len(weights))
    weights = weights.clip(max=_MOST_WEIGHT * np.median(weights[weights > 0]))
    return weights / np.sqrt(np.mean(weights**2))


def tamed_scores(departures: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Departures in SDs, limited so that no outlying entry or trial can make a correlation by itself. NaN becomes 0."""
    scores = _standardised(np.where(np.isnan(departures), 0, departures)).astype(np.float32)
    scores.clip(-_CLIP_SD, _CLIP_SD, out=scores)
    population = np.abs(weights.astype(np.float32) @ scores)
    robust_sd = max(1.48 * np.median(population), np.sqrt(len(scores)))
    limit = np.float32(_CLIP_POPULATION_SD * robust_sd)
    return _standardised(scores * (limit / np.maximum(population, limit)))


def pair_correlations(scores: np.ndarray) -> np.ndarray:
    """Units x units, with 0 on the diagonal."""
    products = scores @ scores.T / scores.shape[1]
    np.fill_diagonal(products, 0)
    return products


def predicted_correlation(scores: np.ndarray, weights: np.ndarray, in_second_half: np.ndarray) -> float:
    """The mean correlation of pairs, each signed and weighted by what was to be expected of it.

    That is a shared gain, which makes pairs correlate as the product of their `weights`, plus the pair's correlation in
    the other half of the trials. So units that take turns count too, though their mean correlation is 0.

    Examples
    --------
    >>> wave = np.tile([1.0, -1.0], 200)
    >>> round(predicted_correlation(np.array([wave, wave, wave]), np.ones(3), np.arange(400) >= 200), 2)
    1.0
    """
    first = pair_correlations(scores[:, ~in_second_half])
    second = pair_correlations(scores[:, in_second_half])
    weights = weights.astype(scores.dtype)
    of_gain = np.outer(weights, weights * (_FIRMNESS / scores.shape[1] ** 0.5))
    np.fill_diagonal(of_gain, 0)
    agreement = total = 0.0
    for tested, other in ((first, second), (second, first)):
        expected = of_gain + other
        agreement += float(np.vdot(expected, tested))
        total += float(np.abs(expected).sum())
    return agreement / total if total else 0.0


def serial_inflation(scores: np.ndarray, weights: np.ndarray) -> float:
    """By what factor units' own memory from trial to trial raises the variance of a correlation (Bartlett 1935)."""
    weighted = scores * weights[:, None]
    energy = np.vdot(weighted, weighted) or 1
    lags = range(1, min(_LAGS, scores.shape[1] // 4) + 1)
    autocorrelations = np.array([np.vdot(weighted[:, lag:], weighted[:, :-lag]) / energy for lag in lags])
    return float(1 + 2 * (autocorrelations**2).sum())


def _standardised(rows: np.ndarray) -> np.ndarray:
    scales = np.sqrt(np.einsum("uk,uk->u", rows, rows) / rows.shape[1])
    return rows / np.where(scales > 0, scales, 1)[:, None]
