"""The loss of the default optimiser: variable projection (Golub and Pereyra).

Given centres and widths, the model is linear in its weights and leak. Those are solved for exactly, so L-BFGS
searches only the centres and widths. At the solved weights the loss is flat in them, which makes the partial
gradient by centres and widths the whole gradient.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from trialwise.velocity_field._gradients import add_gradient, basis
from trialwise.velocity_field._samples import Samples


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
    centres, widths = unpacked(shape, len(blocks[0].states))
    phis = [basis(block.states, centres, widths) for block in blocks]
    weights, leak = solve_weights(blocks, phis, ridge, leak_range)
    gradient, n = np.zeros(len(shape) + weights.size + 1), sum(block.size for block in blocks)
    error = sum(
        add_gradient(*block, phi, centres, widths, weights, leak, gradient)
        for block, phi in zip(blocks, phis, strict=True)
    )
    loss = error / n + ridge * np.vdot(weights, weights) + 1e-300
    return float(np.log(loss)), gradient[: len(shape)] / (n * loss)


def curvature(shape: np.ndarray, blocks: list[Samples], ridge: float, leak_range: tuple[float, float]) -> np.ndarray:
    """Gauss and Newton's estimate of the loss's second derivatives by `shape`, less what the weights can absorb."""
    d, n = len(blocks[0].states), sum(block.size for block in blocks)
    centres, widths = unpacked(shape, d)
    phis = [basis(block.states, centres, widths) for block in blocks]
    weights, _ = solve_weights(blocks, phis, ridge, leak_range)
    p, q = weights.size // d, len(shape)
    gram, mixed, total = n * max(ridge, 1e-12) * np.eye(p), np.zeros((d, p, q)), np.zeros((q, q))
    for block, phi in zip(blocks, phis, strict=True):
        design = (phi[:, None] * block.drives).reshape(p, -1)
        gram += design @ design.T
        offsets = (block.states - centres[:, :, None]) / widths[:, None, None]
        by_centres, by_widths = offsets / widths[:, None, None], np.sum(offsets**2, axis=1)
        for a in range(d):
            local = weights[:, :, a] @ block.drives
            shares = phi * (local - np.sum(phi * local, axis=0))
            slopes = np.vstack([(shares[:, None] * by_centres).reshape(centres.size, -1), shares * by_widths])
            total += slopes @ slopes.T
            mixed[a] += design @ slopes.T
    return 2 * (total - np.sum(mixed.mT @ np.linalg.solve(gram, mixed), axis=0)) / n


def unpacked(shape: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    r = len(shape) // (d + 1)
    return shape[: r * d].reshape(r, d), np.exp(shape[r * d :])
