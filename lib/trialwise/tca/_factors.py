"""Sets of factors: the tensor that they stand for, how well it matches data, and how alike two sets are."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment, nnls

from trialwise._base.validation import as_array
from trialwise.tca._input import AXES, TooFewEntriesError, zeroed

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


def shape_of(factors: Sequence[np.ndarray]) -> tuple[int, ...]:
    """That of the tensor which they stand for."""
    return tuple(len(factor) for factor in factors)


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
    """The tensor that the factors stand for: the sum over components of each one's outer product.

    Parameters
    ----------
    factors : three arrays
        Neurons x rank, time x rank and trials x rank, such as a fitted model's `factors_`.

    Returns
    -------
    array of neurons x time x trials

    Examples
    --------
    >>> reconstruct(([[1], [2]], [[1], [0], [1]], [[5]]))[:, :, 0]
    array([[ 5.,  0.,  5.],
           [10.,  0., 10.]])
    """
    neurons, time, trials = as_factors(factors)
    courses = (time[:, None, :] * trials).reshape(len(time) * len(trials), -1)
    return (neurons @ courses.T).reshape(len(neurons), len(time), len(trials))


def align(factors: Sequence[ArrayLike], reference: Sequence[ArrayLike]) -> Factors:
    """`factors` reordered so that each component stands where its best match does in `reference`.

    Parameters
    ----------
    factors, reference : three arrays each
        Of fits to tensors of one shape. If the ranks differ, matched components keep the reference's order and any
        others follow.

    Examples
    --------
    >>> reference = (np.eye(2), np.eye(2), np.eye(2))
    >>> align([factor[:, ::-1] for factor in reference], reference)[0]
    array([[1., 0.],
           [0., 1.]])
    """
    scores = _match_scores(as_factors(reference), as_factors(factors), strict=False)
    matched = linear_sum_assignment(scores, maximize=True)[1]
    return select(factors, np.concatenate([matched, np.setdiff1d(np.arange(scores.shape[1]), matched)]))


def similarity(one: Sequence[ArrayLike], other: Sequence[ArrayLike], *, strict: bool = False) -> float:
    """How alike two fits are, from 0 to 1: the mean score of their components under the best matching.

    Parameters
    ----------
    one, other : three arrays each
        Of fits to tensors of one shape.
    strict : bool
        By default a pair's score is the mean of its three cosines, as in tensortools. That is lenient, since unrelated
        non-negative vectors have a positive cosine. If strict, it is their product, times the ratio of the two
        components' weights.

    Examples
    --------
    >>> first, second = [[1], [0]], [[0], [1]]
    >>> similarity((first, first, first), (first, first, second), strict=True)
    0.0
    """
    scores = _match_scores(as_factors(one), as_factors(other), strict)
    return float(scores[linear_sum_assignment(scores, maximize=True)].mean())


def _match_scores(one: Factors, other: Factors, strict: bool) -> np.ndarray:
    if shape_of(one) != shape_of(other):
        raise ValueError(f"fits of different shapes cannot be compared: {shape_of(one)} and {shape_of(other)}")
    cosines = [_unit(a).T @ _unit(b) for a, b in zip(one, other, strict=True)]
    if not strict:
        return np.mean(cosines, axis=0)
    smaller = np.minimum.outer(weights(one), weights(other))
    larger = np.maximum.outer(weights(one), weights(other))
    return np.prod(cosines, axis=0) * smaller / np.where(larger > 0, larger, 1)


def _unit(factor: np.ndarray) -> np.ndarray:
    return factor / lengths(factor)


def lengths(factor: np.ndarray) -> np.ndarray:
    """The norm of each column, or 1 if it is all zeros."""
    norms = np.linalg.norm(factor, axis=0)
    return np.where(norms > 0, norms, 1)


def normalised_error(factors: Factors, values: np.ndarray, observed: np.ndarray) -> float:
    """The squared error on the observed entries, over their sum of squares. It works a neuron at a time."""
    neurons, time, trials = factors
    missed = total = 0.0
    for loadings, responses, seen in zip(neurons, values, observed, strict=True):
        kept = zeroed(responses, seen)
        residual = kept - time @ (trials * loadings).T * seen
        missed += np.vdot(residual, residual)
        total += np.vdot(kept, kept)
    if not total:
        raise TooFewEntriesError("the entries to be scored are all zero or masked, so their error cannot be normalised")
    return float(missed / total)


def trial_factors(
    neurons: np.ndarray, time: np.ndarray, values: np.ndarray, observed: np.ndarray, *, signed: bool
) -> np.ndarray:
    """Trials x rank, by exact least squares for each trial. A component that its entries do not touch gets 0."""
    has_entries = observed.any(axis=(0, 1))
    if not has_entries.all():
        raise ValueError(f"every entry of trial {np.argmin(has_entries)} is masked, so nothing determines its factors")
    rank = neurons.shape[1]
    neuron_pairs, time_pairs = _pair_products(neurons), _pair_products(time)
    whole_gram = neuron_pairs.sum(axis=0) * time_pairs.sum(axis=0)
    trials = np.zeros((values.shape[2], rank))
    for trial in range(len(trials)):
        seen = observed[:, :, trial]
        gram = whole_gram if seen.all() else (neuron_pairs * (seen @ time_pairs)).sum(axis=0)
        products = (neurons * (zeroed(values[:, :, trial], seen) @ time)).sum(axis=0)
        trials[trial] = solve_normal_equations(gram.reshape(rank, rank), products, signed=signed)
    return trials


def _pair_products(factor: np.ndarray) -> np.ndarray:
    """For each row, the product of every two components: n x rank²."""
    return (factor[:, :, None] * factor[:, None]).reshape(len(factor), -1)


def solve_normal_equations(gram: np.ndarray, products: np.ndarray, *, signed: bool) -> np.ndarray:
    """Least squares, non-negative unless `signed`. It takes a square root of `gram`, since `nnls` needs a design."""
    sizes, directions = np.linalg.eigh(gram)
    kept = sizes > 1e-12 * max(sizes[-1], 0)
    if not kept.any():
        return np.zeros(len(gram))
    roots, directions = np.sqrt(sizes[kept]), directions[:, kept]
    design = (directions * roots).T * (np.diag(gram) > 0)
    target = products @ directions / roots
    if signed:
        return np.linalg.lstsq(design, target)[0]
    return nnls(design, target, maxiter=30 * len(gram))[0]
