"""One masked non-negative fit: hierarchical alternating least squares, with Nesterov's extrapolation."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_info

from trialwise.tca._blocks import Blocks, contract_with_inner, contract_with_outer, nonzero_blocks
from trialwise.tca._factors import Factors
from trialwise.tca._kernels import contract_outer, impute_and_contract, update_factor

_SWEEPS = 3  # over one factor's components: far cheaper than a pass over the tensor
_WINDOW = 3  # steps over which progress is judged, so that one short step does not end the fit
_TILE_PRODUCTS = 10**6  # up to here OpenBLAS multiplies without first repacking its operands
_SMALL_ERROR = 0.01  # below this, float32 cancellation spoils an error found from inner products


@dataclass(frozen=True)
class Problem:
    """A tensor as the kernels want it: float32, scaled to a peak of 1, with its axes in `order`."""

    data: np.ndarray  # unobserved entries are scratch space
    observed: np.ndarray
    order: tuple[int, int, int]
    scale: float
    sum_of_squares: float
    mean_positive: float
    complete: bool
    silent: np.ndarray  # neurons without a positive observed value
    blocks: Blocks | None  # if the tensor is complete and mostly zero

    def copy(self) -> "Problem":
        return self if self.complete else replace(self, data=self.data.copy())


@dataclass(frozen=True)
class Solution:
    factors: Factors
    losses: np.ndarray
    converged: bool


def lay_out(values: np.ndarray, observed: np.ndarray, rank: int) -> Problem:
    n_neurons, n_bins, _ = values.shape
    # The inner axis is contracted away first, so it must be long beside the rank for the rest to stay small.
    inner = 1 if n_bins >= 4 * rank else int(np.argmax(values.shape))
    order = ((1, 2, 0), (0, 2, 1), (0, 1, 2))[inner]
    data = np.empty([values.shape[axis] for axis in order], np.float32)
    by_neuron = data.transpose(np.argsort(order))
    peaks, squares, positives = np.zeros((3, n_neurons))
    for neuron in range(n_neurons):  # each on its own scale at first, so that no unit overflows float32
        kept = np.where(observed[neuron], values[neuron], 0).astype(float, copy=False)
        peaks[neuron] = max(kept.max(), -kept.min())
        kept /= peaks[neuron] or 1
        by_neuron[neuron] = kept
        squares[neuron], positives[neuron] = np.vdot(kept, kept), np.maximum(kept, 0).sum()
    if not positives.any():
        raise ValueError("tensor has no positive observed value, so there is nothing for non-negative factors to fit")
    shares, count = peaks / peaks.max(), int(np.count_nonzero(observed))
    by_neuron *= shares.astype(np.float32)[:, None, None]
    seen = np.ascontiguousarray(observed.transpose(order))
    totals = float(squares @ shares**2), float(positives @ shares / count)
    complete = count == data.size
    blocks = nonzero_blocks(data.reshape(-1, data.shape[2])) if complete else None
    return Problem(data, seen, order, peaks.max(), *totals, complete, silent=positives == 0, blocks=blocks)


def solve(problem: Problem, rank: int, max_iter: int, tol: float, seed: int) -> Solution:
    """An iteration scores a proposal and improves it. A proposal that overshot is dropped, so the loss never rises."""
    proposal = improved = best = _random_start(problem, rank, np.random.default_rng(seed))
    losses: list[float] = []
    accepted = [np.inf]
    streak, converged = 0, False
    while len(losses) < max_iter and not converged:
        contracted, loss = _score(problem, proposal, exactly=accepted[-1] < _SMALL_ERROR)
        if loss < accepted[-1]:
            accepted.append(loss)
            best, before, improved = proposal, improved, _improve(problem, proposal, contracted)
            momentum = streak / (streak + 3)
            proposal = [np.maximum(new + momentum * (new - old), 0) for new, old in zip(improved, before, strict=True)]
            streak += 1
            recent = np.sqrt(accepted[-1 - _WINDOW :])
            converged = recent[0] - recent[-1] < _WINDOW * tol
        else:
            converged = streak <= 1  # even a step without momentum gained nothing
            proposal, streak = improved, 0
        losses.append(accepted[-1])
    neurons, time, trials = (best[place].T * problem.scale ** (1 / 3) for place in np.argsort(problem.order))
    return Solution((neurons, time, trials), np.array(losses), bool(converged))


def _random_start(problem: Problem, rank: int, rng: np.random.Generator) -> list[np.ndarray]:
    factors = [rng.random((rank, problem.data.shape[place])) for place in np.argsort(problem.order)]
    factors[0][:, problem.silent] = 0
    mean = np.prod([factor.mean(axis=1) for factor in factors], axis=0).sum()
    return [factors[axis] * (problem.mean_positive / mean) ** (1 / 3) for axis in problem.order]


def _score(problem: Problem, factors: list[np.ndarray], exactly: bool) -> tuple[np.ndarray, float]:
    """The contraction that the inner factor's update needs, and the normalised error of `factors`."""
    first, second, inner = factors
    needs_model, length = exactly or not problem.complete, inner.shape[1]
    outer = _single(first.T), _single(second.T)
    if problem.blocks and not needs_model:
        contracted = contract_with_outer(problem.blocks, *outer, length)
    else:
        rows = problem.data.reshape(-1, length), problem.observed.reshape(-1, length)
        contracted, error = impute_and_contract(*rows, *outer, _single(inner), _tile_rows(inner), needs_model)
    if not needs_model:
        error = problem.sum_of_squares - 2 * np.vdot(contracted, inner) + np.vdot(_gram(first, second), inner @ inner.T)
    return contracted, max(error, 0) / problem.sum_of_squares


def _improve(problem: Problem, factors: list[np.ndarray], contracted: np.ndarray) -> list[np.ndarray]:
    """Update each factor in turn against the imputed tensor. One contraction serves both outer factors."""
    first, second, inner = (factor.copy() for factor in factors)
    update_factor(inner, contracted, _gram(first, second), _SWEEPS)
    partial = _contract_inner(problem, inner).reshape(*problem.data.shape[:2], -1)
    update_factor(first, contract_outer(partial, _single(second.T), True).T.copy(), _gram(second, inner), _SWEEPS)
    update_factor(second, contract_outer(partial, _single(first.T), False).T.copy(), _gram(first, inner), _SWEEPS)
    return [first, second, inner]


def _contract_inner(problem: Problem, inner: np.ndarray) -> np.ndarray:
    (rank, length), tile, columns = inner.shape, _tile_rows(inner), _single(inner.T)
    rows = problem.data.reshape(-1, length)
    if problem.blocks:
        return contract_with_inner(problem.blocks, columns, len(rows))
    partial, whole = np.empty((len(rows), rank), np.float32), len(rows) // tile * tile
    np.matmul(rows[:whole].reshape(-1, tile, length), columns, out=partial[:whole].reshape(-1, tile, rank))
    np.matmul(rows[whole:], columns, out=partial[whole:])
    return partial


def _tile_rows(inner: np.ndarray) -> int:
    return max(_fewest_tile_rows(), _TILE_PRODUCTS // (max(len(inner), 20) * inner.shape[1]))


@cache
def _fewest_tile_rows() -> int:
    """Only OpenBLAS's AVX-512 kernels have the shortcut for small products. The others need rows to repay repacking."""
    kernels = {library.get("architecture") for library in threadpool_info()}
    return 32 if kernels & {"SkylakeX", "Cooperlake", "SapphireRapids"} else 256


def _gram(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one @ one.T) * (other @ other.T)


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)
