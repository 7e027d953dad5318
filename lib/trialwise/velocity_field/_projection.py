"""The default optimiser: variable projection (Golub and Pereyra).

Given centres and widths, the model is linear in its weights and leak. Those are solved for exactly, so L-BFGS
searches only the centres and widths. At the solved weights the loss is flat in them, which makes the partial
gradient by centres and widths the whole gradient.

Many bases fit almost equally well, so on its own that search wanders, and ends wherever rounding sends it. A weak
spring ties the basis to its start, which gives it a minimum to settle in.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize

from trialwise.velocity_field._gradients import add_gradient, basis
from trialwise.velocity_field._samples import Samples
from trialwise.velocity_field._solution import Solution

# The spring adds stiffness x |shape - start|^2 to the log loss, with stiffness = 0.1 / n_basis + 20 / n_samples.
# By the first term, moving every basis function by 1 SD must save a tenth of the loss. The second outweighs what a
# small sample gains by fitting its own noise.
_STIFFNESS_PER_BASIS, _STIFFNESS_PER_SAMPLE = 0.1, 20.0
_SETTLED = 0.01  # how far the shape may yet move, in SDs, when rounding ends the search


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
        centres, widths, reason = _search(few, centres, widths, ridge, leak_range, max_iter, history)
    blocks = samples.blocks()
    weights, leak = solve_weights(blocks, (basis(b.states, centres, widths) for b in blocks), ridge, leak_range)
    return Solution(centres, widths, weights, leak, np.exp(history), reason)


def _search(
    samples: Samples,
    centres: np.ndarray,
    widths: np.ndarray,
    ridge: float,
    leak_range: tuple[float, float],
    max_iter: int,
    history: list[float],
) -> tuple[np.ndarray, np.ndarray, str]:
    """The best centres and widths, and why the search stopped. Each iteration's log loss is added to `history`."""
    blocks, d = samples.blocks(), centres.shape[1]
    spread = np.sqrt(samples.states.var(axis=1).mean()) or 1.0  # 1, unless the states were left unscaled
    unit = np.concatenate([np.full(centres.size, spread), np.ones(len(widths))])
    start = np.concatenate([centres.ravel(), np.log(widths)])
    stiffness = _STIFFNESS_PER_BASIS / len(widths) + _STIFFNESS_PER_SAMPLE / samples.size

    def objective(shift: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = projected_loss(start + unit * shift, blocks, ridge, leak_range)
        return loss + stiffness * shift @ shift, unit * gradient + 2 * stiffness * shift

    result = minimize(
        objective,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        callback=lambda intermediate_result: history.append(intermediate_result.fun),
        options={"maxiter": max_iter, "maxfun": 20 * max_iter + 20, "ftol": 1e-13, "gtol": 1e-6, "maxcor": 30},
    )
    settled = result.status == 0 or np.abs(result.jac).max() < 2 * stiffness * _SETTLED
    reason = "reached max_iter" if result.status == 1 else "converged" if settled else "no further descent was found"
    return *_unpacked(start + unit * result.x, d), reason


def _unpacked(shape: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    r = len(shape) // (d + 1)
    return shape[: r * d].reshape(r, d), np.exp(shape[r * d :])
