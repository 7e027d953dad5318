"""Ensembles: tensor components of units' departures whose members are the same in two halves of the trials."""

import warnings
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from trialwise._base.validation import Seed, spawn_seeds
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._factors import Factors, lengths, trial_factors
from trialwise.tca._input import OTHER_AXES
from trialwise.tca._prediction import observed_mean

_RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12)
_PATIENCE = 3  # ranks that add no ensemble before the search ends
_RESTARTS = 2
_COARSE_BINS = 4
_FEWEST_MEMBERS = 3
_CONFIRMING_Z = 2.0
_MOST_ALIKE = 0.7  # two groups whose shared signals correlate more than this are one ensemble, split


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensembles:
    """The components of a fit of this `rank` whose membership repeats, the largest first.

    Attributes
    ----------
    weights, courses : arrays of units x ensembles and time x ensembles
        The means of the two halves' factors, each with a peak of 1.
    members : boolean array of units x ensembles
        A unit is in one ensemble at most.
    stability : array of ensembles
        The cosine between the two halves' weights.
    """

    rank: int
    weights: np.ndarray
    courses: np.ndarray
    members: np.ndarray
    stability: np.ndarray

    @classmethod
    def none(cls, n_units: int, n_bins: int) -> "Ensembles":
        return cls(
            rank=0,
            weights=np.empty((n_units, 0)),
            courses=np.empty((n_bins, 0)),
            members=np.empty((n_units, 0), bool),
            stability=np.empty(0),
        )

    def __len__(self) -> int:
        return len(self.stability)


def repeating_ensembles(
    departures: np.ndarray, scores: np.ndarray, in_second_half: np.ndarray, *, freedom: float, random_state: Seed = 0
) -> Ensembles:
    """Fit each half of the trials by itself, at the lowest rank that gives the most ensembles.

    A unit is a member if the fits of both halves give it to the same component, and if in each half it follows the
    other units that the other half gave to that component.

    Parameters
    ----------
    departures : array of units x time x trials
        What the condition and drift leave, with NaN where nothing was observed.
    scores : array of units x trials
        The same over whole trials, in SDs.
    in_second_half : boolean array of trials
    freedom : float
        How many independent trials the scores are worth.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> scores = np.repeat(rng.normal(size=(2, 200)), 4, axis=0) + rng.normal(size=(8, 200))
    >>> found = repeating_ensembles(scores[:, None], scores, np.arange(200) >= 100, freedom=200)
    >>> sorted(np.flatnonzero(members).tolist() for members in found.members.T)
    [[0, 1, 2, 3], [4, 5, 6, 7]]
    """
    n_units, n_bins, _ = departures.shape
    halves = (~in_second_half, in_second_half)
    seeds = spawn_seeds(random_state, 2)
    highest = min(n_units // _FEWEST_MEMBERS, min(half.sum() for half in halves) // 2)
    best = Ensembles.none(n_units, n_bins)
    n_in_vain = 0
    for rank in _RANKS:
        if rank > highest or n_in_vain == _PATIENCE:
            break
        first = _fitted(departures[:, :, halves[0]], rank, seeds[0])
        second = _fitted(departures[:, :, halves[1]], rank, seeds[1])
        found = _repeated(first, second, [scores[:, half] for half in halves], freedom / scores.shape[1])
        if len(found) > len(best):
            best = found
            n_in_vain = 0
        else:
            n_in_vain += 1
    return best


def _fitted(departures: np.ndarray, rank: int, seed: int) -> Factors:
    """Units and time courses are non-negative, and a trial can depart either way.

    In fine bins, components would go to single units' bursts. So the groups come from a few coarse bins, and their time
    courses from the fine ones afterwards.
    """
    parts = np.array_split(departures, min(_COARSE_BINS, departures.shape[1]), axis=1)
    coarse = np.stack([observed_mean(part) for part in parts], axis=1)
    model = NonnegativeTCA(rank, n_restarts=_RESTARTS, max_iter=100, tol=1e-5, signed="trial", random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # the other half judges the fit, however it ended
        neurons, _, trials = model.fit(*_with_mask(coarse)).factors_
    time_last = departures.transpose(0, 2, 1)
    return neurons, trial_factors(neurons, trials, *_with_mask(time_last), signed=False), trials


def _with_mask(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    observed = ~np.isnan(values)
    for axes in OTHER_AXES:  # what this half never observed gets a factor of 0
        observed |= ~observed.any(axis=axes, keepdims=True)
    return np.nan_to_num(values), observed


def _repeated(first: Factors, second: Factors, scores: list[np.ndarray], free_share: float) -> Ensembles:
    weights = [fit[0] / lengths(fit[0]) for fit in (first, second)]
    courses = [fit[1] / lengths(fit[1]) for fit in (first, second)]
    cosines = weights[0].T @ weights[1]
    same, matched = linear_sum_assignment(cosines, maximize=True)
    weights[1], courses[1] = weights[1][:, matched], courses[1][:, matched]
    claims = [_claims(first), _claims(second)[:, matched]]

    members = claims[0] & claims[1]
    for claimed, weight, unseen in zip(claims, weights, scores[::-1], strict=True):
        z = np.arctanh(_correlation_with_others(unseen, weight * claimed)) * np.sqrt(free_share * unseen.shape[1])
        members &= z > _CONFIRMING_Z
    kept = members.sum(axis=0) >= _FEWEST_MEMBERS
    for claimed, weight, unseen in zip(claims, weights, scores[::-1], strict=True):
        if not _distinct(unseen, (weight * claimed)[:, kept]):
            kept[:] = False

    return Ensembles(
        rank=len(kept),
        weights=_peaking_at_one(np.mean(weights, axis=0)[:, kept]),
        courses=_peaking_at_one(np.mean(courses, axis=0)[:, kept]),
        members=members[:, kept],
        stability=cosines[same, matched][kept],
    )


def _claims(factors: Factors) -> np.ndarray:
    """Units x components: the component that moves each unit's response most, if any does."""
    neurons, time, trials = factors
    effects = neurons * time.sum(axis=0) * np.linalg.norm(trials, axis=0)
    return (effects > 0) & (effects == effects.max(axis=1, keepdims=True))


def _correlation_with_others(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Units x components: each unit's correlation with the weighted sum of the other units."""
    correlations = np.zeros(weights.shape)
    for component, weight in enumerate(weights.T):
        others = weight @ scores - weight[:, None] * scores
        correlations[:, component] = (scores * others).sum(axis=1) / (lengths(scores.T) * lengths(others.T))
    return correlations.clip(-0.999, 0.999)


def _distinct(scores: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the groups' shared signals differ, once the units' private noise is allowed for."""
    products = scores @ scores.T
    np.fill_diagonal(products, 0)
    n_pairs = np.outer(weights.sum(axis=0), weights.sum(axis=0)) - weights.T @ weights
    shared = weights.T @ products @ weights / n_pairs
    spreads = np.sqrt(np.diag(shared).clip(0))
    pairs = combinations(range(len(shared)), 2)
    return all(shared[one, other] < _MOST_ALIKE * spreads[one] * spreads[other] for one, other in pairs)


def _peaking_at_one(factor: np.ndarray) -> np.ndarray:
    return factor / factor.max(axis=0, initial=1e-300)
