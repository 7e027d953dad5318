"""Sets of factors: their scale, the tensor that they stand for, and how alike two sets are."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from trialwise._base.validation import as_array
from trialwise.tca._input import AXES

Factors = tuple[np.ndarray, np.ndarray, np.ndarray]


def as_factors(factors: Sequence[ArrayLike]) -> Factors:
    if not hasattr(factors, "__len__") or len(factors) != 3:
        raise ValueError("factors must be three arrays (neurons, time, trials), such as a fitted model's factors_")
    neurons, time, trials = (
        as_array(factor, f"the {axis} factor", (axis, "component")) for axis, factor in zip(AXES, factors, strict=True)
    )
    if not neurons.shape[1] == time.shape[1] == trials.shape[1]:
        raise ValueError(f"the factors differ in rank: {neurons.shape[1]}, {time.shape[1]} and {trials.shape[1]}")
    return neurons, time, trials


def select(factors: Sequence[ArrayLike], components: ArrayLike) -> Factors:
    """The given components of each factor, in the given order."""
    neurons, time, trials = (factor[:, np.atleast_1d(components)] for factor in as_factors(factors))
    return neurons, time, trials


def weights(factors: Factors) -> np.ndarray:
    """The norm of each component's own tensor."""
    return np.prod([np.linalg.norm(factor, axis=0) for factor in factors], axis=0)


def balanced(factors: Factors) -> Factors:
    """The same model with the largest component first, and each component's three vectors equally long."""
    sizes = weights(factors)
    return select([_unit(factor) * np.cbrt(sizes) for factor in factors], np.argsort(-sizes, kind="stable"))


def reconstruct(factors: Sequence[ArrayLike]) -> np.ndarray:
    """The neurons x time x trials tensor that the factors stand for."""
    neurons, time, trials = as_factors(factors)
    courses = (time[:, None, :] * trials).reshape(len(time) * len(trials), -1)
    return (neurons @ courses.T).reshape(len(neurons), len(time), len(trials))


def align(factors: Sequence[ArrayLike], reference: Sequence[ArrayLike]) -> Factors:
    """`factors` reordered so that each component stands where its best match does in `reference`.

    If the ranks differ, matched components keep the reference's order and any others follow.
    """
    scores = _match_scores(as_factors(reference), as_factors(factors), strict=False)
    matched = linear_sum_assignment(scores, maximize=True)[1]
    return select(factors, np.concatenate([matched, np.setdiff1d(np.arange(scores.shape[1]), matched)]))


def similarity(one: Sequence[ArrayLike], other: Sequence[ArrayLike], *, strict: bool = False) -> float:
    """How alike two fits are, from 0 to 1: the mean score of their components under the best matching.

    A pair's score is the mean of its three cosines, as in tensortools. That is lenient, since unrelated non-negative
    vectors have a positive cosine. With `strict` it is their product, times the ratio of the two components' weights.
    """
    scores = _match_scores(as_factors(one), as_factors(other), strict)
    return float(scores[linear_sum_assignment(scores, maximize=True)].mean())


def _match_scores(one: Factors, other: Factors, strict: bool) -> np.ndarray:
    shapes = [tuple(len(factor) for factor in factors) for factors in (one, other)]
    if shapes[0] != shapes[1]:
        raise ValueError(f"fits to tensors of different shapes cannot be compared: {shapes[0]} and {shapes[1]}")
    cosines = [_unit(a).T @ _unit(b) for a, b in zip(one, other, strict=True)]
    if not strict:
        return np.mean(cosines, axis=0)
    smaller, larger = (pick.outer(weights(one), weights(other)) for pick in (np.minimum, np.maximum))
    return np.prod(cosines, axis=0) * smaller / np.where(larger > 0, larger, 1)


def _unit(factor: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(factor, axis=0)
    return factor / np.where(norms > 0, norms, 1)
