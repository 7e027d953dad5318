"""One masked fit, by hierarchical alternating least squares (HALS) with extrapolation.

HALS is from Cichocki and Phan (2009, IEICE Trans Fundamentals E92-A:708). The extrapolation is Nesterov's, restarted
whenever the error rises (O'Donoghue and Candès 2015, Found Comput Math 15:715).

Here a factor is components x n, and the three are listed in the order that `Bands` has chosen for the axes.
"""

from dataclasses import dataclass

import numpy as np

from trialwise._base.jit import kernel
from trialwise.tca._bands import Bands, Passes, single
from trialwise.tca._factors import Factors
from trialwise.tca._guard import Guard
from trialwise.tca._kernels import NEGLIGIBLE
from trialwise.tca._starts import Modes

_SWEEPS = 3  # over one factor's components: far cheaper than a pass over the tensor
_WINDOW = 3  # steps over which progress is judged, so that one short step does not end the fit


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The best `factors`, and the lowest normalised error up to each iteration."""

    factors: Factors
    losses: np.ndarray
    converged: bool


def solve(bands: Bands, start: Factors, modes: Modes, *, max_iter: int, tol: float, shrink: bool) -> Solution:
    """Improve the factors `start`. Both they and the result are for the tensor as `bands` has scaled it."""
    rank = start[0].shape[1]
    modes = modes.in_order(bands.order)
    proposal = improved = best = bands.packed(start)
    tensor = Passes(bands, proposal)
    guard = Guard(bands, rank, acts=shrink and not bands.complete, warm=all(modes.given))
    n_sweeps = 1 if guard.scarce else _SWEEPS  # more would fit the filled-in entries, and split components

    losses: list[float] = []
    lowest = [np.inf]  # up to each step that was taken
    last_loss = np.inf
    streak = 0  # steps since the extrapolation was restarted
    converged = False
    while len(losses) < max_iter and not converged:
        # 1. Fill the masked entries from the proposed model, and measure its error on the others.
        grams = [_gram(factor) for factor in proposal]
        loss = tensor.compare(proposal, grams, expected=last_loss)

        # 2. If the extrapolation overshot, go back to where it set out from.
        if streak > 1 and not loss < last_loss:
            proposal = improved
            streak = 0
            losses.append(lowest[-1])
            continue
        if loss < lowest[-1]:
            best = proposal
        last_loss = loss
        lowest.append(min(loss, lowest[-1]))
        losses.append(lowest[-1])

        # 3. Improve each factor in turn by least squares, with the other two held still.
        ridges = guard.ridges(proposal, grams, loss)
        previous = improved
        improved = [factor.copy() for factor in proposal]
        for mode in Passes.MODES:
            if not modes.fixed[mode]:
                target = tensor.contracted(mode, improved)
                gram = single(grams[mode - 1] * grams[mode - 2])
                _hals(improved[mode], target, gram, ridges[mode], modes.signed[mode], n_sweeps)
                grams[mode] = _gram(improved[mode])

        # 4. Propose to go on in the same direction, and further with each success.
        momentum = streak / (streak + 3)
        proposal = [_extrapolated(previous[mode], improved[mode], momentum, modes.signed[mode]) for mode in range(3)]
        streak += 1

        # 5. Stop once the root of the error hardly falls.
        recent = np.sqrt(lowest[-1 - _WINDOW :])
        converged = bool(recent[0] - recent[-1] <= _WINDOW * tol)
    return Solution(factors=bands.unpacked(best, rank), losses=np.array(losses), converged=converged)


@kernel(fastmath=True, error_model="numpy")
def _hals(
    factor: np.ndarray, target: np.ndarray, gram: np.ndarray, ridge: np.ndarray, signed: bool, n_sweeps: int
) -> None:
    """Solve `gram @ factor = target` in place, a component at a time, clipping at zero unless `signed`.

    `ridge` penalises each entry's square, in units of its component's own curvature.
    """
    rank, n = factor.shape
    fitted = np.empty(n, np.float32)
    for _ in range(n_sweeps):
        for r in range(rank):
            if gram[r, r] <= 0:  # the component has vanished in another mode, where it may yet revive
                continue
            fitted[:] = 0
            for s in range(rank):
                overlap = gram[r, s]
                for i in range(n):
                    fitted[i] += overlap * factor[s, i]
            step = np.float32(1) / gram[r, r]
            for i in range(n):
                value = (factor[r, i] + step * (target[r, i] - fitted[i])) / (np.float32(1) + ridge[r, i])
                size = abs(value) if signed else value
                factor[r, i] = value if size > np.float32(NEGLIGIBLE) else np.float32(0)


def _extrapolated(old: np.ndarray, new: np.ndarray, momentum: float, signed: bool) -> np.ndarray:
    ahead = new + momentum * (new - old)
    return ahead if signed else np.maximum(ahead, 0, out=ahead)


def _gram(factor: np.ndarray) -> np.ndarray:
    double = factor.astype(float)
    return double @ double.T
