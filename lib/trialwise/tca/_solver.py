"""One masked fit: hierarchical alternating least squares, with Nesterov's extrapolation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialwise._base.vectors import aligned
from trialwise.tca._bands import Bands, contract_partial, for_kernels, single
from trialwise.tca._factors import Factors
from trialwise.tca._guard import Guard
from trialwise.tca._kernels import update_factor

_SWEEPS = 3  # over one factor's components: far cheaper than a pass over the tensor
_WINDOW = 3  # steps over which progress is judged, so that one short step does not end the fit
_SMALL_ERROR = 0.01  # below this, float32 cancellation spoils an error found from inner products


@dataclass(frozen=True)
class Modes:
    """For neurons, time and trials: whether the factor was `given`, is held `fixed`, and may be `signed`."""

    given: Sequence[bool]
    fixed: Sequence[bool]
    signed: Sequence[bool]


@dataclass(frozen=True)
class Solution:
    factors: Factors
    losses: np.ndarray
    converged: bool


def solve(bands: Bands, start: Factors, modes: Modes, max_iter: int, tol: float, shrink: bool) -> Solution:
    """An iteration scores a proposal and improves it. The best so far is kept, so the loss never rises.

    `start` is for the tensor as `bands` has scaled it, and so is the result.
    """
    rank = start[0].shape[1]
    proposal = improved = best = [for_kernels(start[axis]) for axis in bands.order]
    fixed, signed = ([flags[axis] for axis in bands.order] for flags in (modes.fixed, modes.signed))
    guard = Guard(bands, rank, acts=shrink and not bands.complete, warm=all(modes.given))
    partial = aligned(bands.shape[1], *proposal[2].shape)
    sweeps = 1 if guard.scarce else _SWEEPS  # more would fit the imputed entries, and split components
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
            ridges = guard.ridges(proposal, grams, loss)
            before, improved = improved, [factor.copy() for factor in proposal]
            for mode in (2, 1, 0):  # what `contract_rows` left serves both the inner and the outer factor
                if fixed[mode]:
                    continue
                if mode < 2:
                    contracted = contract_partial(partial, improved, 1) if mode else bands.contract_columns(improved)
                terms = single(contracted), single(grams[mode - 1] * grams[mode - 2]), ridges[mode]
                update_factor(improved[mode], *terms, signed[mode], sweeps)
                grams[mode] = _gram(improved[mode])
            proposal = [_beyond(*each, streak / (streak + 3)) for each in zip(improved, before, signed, strict=True)]
            streak += 1
            recent = np.sqrt(lowest[-1 - _WINDOW :])
            converged = recent[0] - recent[-1] <= _WINDOW * tol
        else:  # the extrapolation overshot
            proposal, streak = improved, 0
        losses.append(lowest[-1])
    neurons, time, trials = (best[at][:rank, : bands.shape[at]].T.astype(float) for at in np.argsort(bands.order))
    return Solution((neurons, time, trials), np.array(losses), bool(converged))


def _beyond(new: np.ndarray, old: np.ndarray, signed: bool, momentum: float) -> np.ndarray:
    ahead = new + momentum * (new - old)
    return ahead if signed else np.maximum(ahead, 0, out=ahead)


def _gram(factor: np.ndarray) -> np.ndarray:
    double = factor.astype(float)
    return double @ double.T
