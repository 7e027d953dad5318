"""The default optimiser: variable projection (Golub and Pereyra).

Given centres and widths, the model is linear in its weights and leak. Those are solved for exactly, so L-BFGS
searches only the centres and widths. At the solved weights the loss is flat in them, which makes the partial
gradient by centres and widths the whole gradient.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize

from trialwise.velocity_field._gradients import add_gradient, basis
from trialwise.velocity_field._samples import Samples
from trialwise.velocity_field._solution import Solution

_WIDTH_RANGE = (0.01, 100.0)  # times the initial width
_TOLERANCE = 1e-6  # on the change in log loss


def solve_weights(
    blocks: list[Samples], phis: Iterable[np.ndarray], ridge: float, leak_range: tuple[float, float]
) -> tuple[np.ndarray, float]:
    """The weights and leak that minimise the mean squared error plus `ridge` times the summed squared weights."""
    d, n_drives = len(blocks[0].states), len(blocks[0].drives)
    moments = np.zeros(())
    for block, phi in zip(blocks, phis, strict=True):
        p = len(phi) * n_drives
        rows = np.empty((p + 2 * d, block.size))
        np.multiply(phi[:, None], block.drives, out=rows[:p].reshape(len(phi), n_drives, -1))
        rows[p : p + d], rows[p + d :] = block.steps, block.states
        moments = moments + rows @ rows.T
    moments /= sum(block.size for block in blocks)
    gram, targets = moments[:p, :p] + ridge * np.eye(p), moments[:p, p:]
    try:
        solved = cho_solve(cho_factor(gram, check_finite=False), targets, check_finite=False)
    except LinAlgError:  # too little ridge for a redundant basis
        solved = np.linalg.lstsq(gram, targets, rcond=None)[0]
    # One leak serves every dimension: regress what the basis leaves of the steps on what it leaves of the states.
    left = moments[p:, p:] - targets.T @ solved
    spread = np.trace(left[d:, d:])
    leak = float(np.clip(-np.trace(left[:d, d:]) / spread if spread > 0 else 0.0, *leak_range))
    return (solved[:, :d] + leak * solved[:, d:]).reshape(-1, n_drives, d), leak


def projected_loss(
    shape: np.ndarray, blocks: list[Samples], ridge: float, leak_range: tuple[float, float]
) -> tuple[float, np.ndarray]:
    """The log of the penalised loss at the best weights, and its gradient. `shape` is centres, then log widths."""
    centres, widths = _unpacked(shape, len(blocks[0].states))
    phis = [basis(block.states, centres, widths) for block in blocks]
    weights, leak = solve_weights(blocks, phis, ridge, leak_range)
    gradient, n = np.zeros(len(shape) + weights.size + 1), sum(block.size for block in blocks)
    error = sum(
        add_gradient(*block, phi, centres, widths, weights, leak, gradient)
        for block, phi in zip(blocks, phis, strict=True)
    )
    loss = error / n + ridge * np.vdot(weights, weights) + 1e-300
    return float(np.log(loss)), gradient[: len(shape)] / (n * loss)


def fit_by_projection(
    samples: Samples,
    centres: np.ndarray,
    widths: np.ndarray,
    leak_range: tuple[float, float],
    rng: np.random.Generator,
    *,
    ridge: float,
    max_iter: int,
    max_samples: int,
) -> Solution:
    """Search centres and widths on at most `max_samples` samples, then solve for the weights on all of them."""
    history: list[float] = []
    reason = "the basis was kept at its start"
    if max_iter:
        few = (
            samples.take(rng.choice(samples.size, max_samples, replace=False))
            if samples.size > max_samples
            else samples
        )
        result = minimize(
            projected_loss,
            np.concatenate([centres.ravel(), np.log(widths)]),
            args=(few.blocks(), ridge, leak_range),
            jac=True,
            method="L-BFGS-B",
            bounds=[(None, None)] * centres.size + [tuple(np.log(widths[0] * np.array(_WIDTH_RANGE)))] * len(widths),
            callback=lambda intermediate_result: history.append(intermediate_result.fun),
            options={"maxiter": max_iter, "ftol": _TOLERANCE, "maxcor": 30},
        )
        centres, widths = _unpacked(result.x, centres.shape[1])
        reason = {0: "converged", 1: "reached max_iter"}.get(result.status, "no further descent was found")
    blocks = samples.blocks()
    weights, leak = solve_weights(blocks, (basis(b.states, centres, widths) for b in blocks), ridge, leak_range)
    return Solution(centres, widths, weights, leak, np.exp(history), reason)


def _unpacked(shape: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    r = len(shape) // (d + 1)
    return shape[: r * d].reshape(r, d), np.exp(shape[r * d :])
