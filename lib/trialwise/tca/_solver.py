"""One masked fit: hierarchical alternating least squares, with Nesterov's extrapolation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialwise.tca._bands import Bands, aligned, contract_partial, padded
from trialwise.tca._factors import Factors
from trialwise.tca._kernels import BLOCK, NEGLIGIBLE, WIDTH, update_factor

_SWEEPS = 3  # over one factor's components: far cheaper than a pass over the tensor
_WINDOW = 3  # steps over which progress is judged, so that one short step does not end the fit
_SMALL_ERROR = 0.01  # below this, float32 cancellation spoils an error found from inner products
_LEAST_COVERAGE = 0.5
_OFTEN, _SELDOM = 4, 32  # iterations between two looks at the coverage, which cost almost one each
_FEW_ENTRIES = 100  # a random mask hides about its share of any more
_M=3
_NOISY = 0.1  # below this error, the ridge fades: exact data pin down even what is barely seen


@dataclass(frozen=True)
class Modes:
    """For neurons, time and trials: whether the factor is held `fixed`, and whether it may be `signed`."""

    fixed: Sequence[bool]
    signed: Sequence[bool]


@dataclass(frozen=True)
class Solution:
    factors: Factors
    losses: np.ndarray
    converged: bool


def solve(bands: Bands, start: Factors, modes: Modes, max_iter: int, tol: float) -> Solution:
    """An iteration scores a proposal and improves it. The best so far is kept, so the loss never rises.

    `start` is for the tensor as `bands` has scaled it, and so is the result.
    """
    rank = start[0].shape[1]
    proposal = improved = best = [_for_kernels(start[axis]) for axis in bands.order]
    fixed, signed = ([flags[axis] for axis in bands.order] for flags in (modes.fixed, modes.signed))
    partial = aligned(bands.shape[1], *proposal[2].shape)
    ridges = [np.zeros_like(factor) for factor in proposal]
    usual = [] if bands.complete else _usual_coverage(bands)
    losses: list[float] = []
    lowest, last = [np.inf], np.inf
    streak, converged = 0, False
    while len(losses) < max_iter and not converged:
        impute = not bands.complete or last < _SMALL_ERROR
        bands = bands.with_every_row() if impute else bands
        grams = [_gram(factor) for factor in proposal]
        error = bands.contract_rows(proposal, partial, impute)
        contracted = contract_partial(partial, proposal, 2)
        if not impute:
            error = bands.sum_of_squares - 2 * np.vdot(contracted, proposal[2]) + np.prod(grams, axis=0).sum()
        loss = max(error, 0) / bands.sum_of_squares
        if loss < last or streak <= 1:
            best, last = proposal if loss < lowest[-1] else best, loss
            lowest.append(min(loss, lowest[-1]))
            if usual and len(lowest) % (_OFTEN if _at_risk(proposal, ridges) else _SELDOM) == _OFTEN - 1:
                ridges = _ridges(bands, proposal, usual, loss)
            before, improved = improved, [factor.copy() for factor in proposal]
            for mode in (2, 1, 0):  # what `contract_rows` left serves both the inner and the outer factor
                if fixed[mode]:
                    continue
                if mode < 2:
                    contracted = contract_partial(partial, improved, 1) if mode else bands.contract_columns(improved)
                terms = _single(contracted), _single(grams[mode - 1] * grams[mode - 2]), ridges[mode]
                update_factor(improved[mode], *terms, signed[mode], _SWEEPS)
                grams[mode] = _gram(improved[mode])
            proposal = [_beyond(*each, streak / (streak + _M)) for each in zip(improved, before, signed, strict=True)]
            streak += 1
            recent = np.sqrt(lowest[-1 - _WINDOW :])
            converged = recent[0] - recent[-1] <= _WINDOW * tol
        else:  # the extrapolation overshot
            proposal, streak = improved, 0
        losses.append(lowest[-1])
    neurons, time, trials = (best[at][:rank, : bands.shape[at]].T.astype(float) for at in np.argsort(bands.order))
    return Solution((neurons, time, trials), np.array(losses), bool(converged))


def _at_risk(factors: list[np.ndarray], ridges: list[np.ndarray]) -> bool:
    """Whether a loading is shrunk already, or rests on few entries."""
    squares = [factor.astype(float) ** 2 for factor in factors]
    counts = np.sort([(each.sum(axis=1) ** 2 / (each**2).sum(axis=1).clip(1e-300)) for each in squares], axis=0)
    fewest = counts[0] * counts[1]
    return any(ridge.any() for ridge in ridges) or bool(((fewest > 0) & (fewest < _FEW_ENTRIES)).any())


def _ridges(bands: Bands, factors: list[np.ndarray], usual: list[np.ndarray], loss: float) -> list[np.ndarray]:
    """A penalty for each loading that acts mostly on masked entries, where the data would let it grow without bound.

    It makes up the loading's coverage to half of what is usual for that neuron, bin or trial. Others get none.
    """
    strength = min(1, loss / _NOISY) * np.all([factor.any(axis=1) for factor in factors], axis=0)[:, None]
    return [
        _single(np.maximum(_LEAST_COVERAGE * share - coverage, 0) * strength)
        for share, coverage in zip(usual, _coverage(bands, factors), strict=True)
    ]


def _usual_coverage(bands: Bands) -> list[np.ndarray]:
    """The observed share of each neuron, bin and trial, and 0 for the padding."""
    flat = [_for_kernels(np.ones((n, 1))) for n in bands.shape]
    return [share[0] * ones[0] for share, ones in zip(_coverage(bands, flat), flat, strict=True)]


def _coverage(bands: Bands, factors: list[np.ndarray]) -> list[np.ndarray]:
    """For each loading, the share of its squared effect on the tensor that falls on observed entries."""
    squares = [factor.astype(float) ** 2 for factor in factors]
    shares = [each / each.sum(axis=1, keepdims=True).clip(1e-300) for each in squares]
    shares = [_single(each * (each > NEGLIGIBLE)) for each in shares]
    partial = aligned(bands.shape[1], *factors[2].shape)
    bands.contract_rows(shares, partial, impute=False, of_mask=True)
    return [bands.contract_columns(shares, of_mask=True), *(contract_partial(partial, shares, keep) for keep in (1, 2))]


def _beyond(new: np.ndarray, old: np.ndarray, signed: bool, momentum: float) -> np.ndarray:
    ahead = new + momentum * (new - old)
    return ahead if signed else np.maximum(ahead, 0, out=ahead)


def _for_kernels(factor: np.ndarray) -> np.ndarray:
    n, rank = factor.shape
    return _single(np.pad(factor.T, ((0, padded(rank, BLOCK) - rank), (0, padded(n, WIDTH) - n))))


def _gram(factor: np.ndarray) -> np.ndarray:
    double = factor.astype(float)
    return double @ double.T


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)
