"""The default optimiser: a search for centres and widths that ends in the same place on every processor.

Many bases fit almost equally well, so a plain search wanders for ever, and goes wherever rounding sends it. Two things
prevent that. A weak spring ties the basis to its start, which gives it minima to settle in. And L-BFGS, which blows
rounding errors up, runs in short rounds, between which the basis is put on a grid that erases them.
"""

import numpy as np
from scipy.optimize import minimize

from trialwise.velocity_field._gradients import basis
from trialwise.velocity_field._projection import curvature, projected_loss, solve_weights, unpacked
from trialwise.velocity_field._samples import Samples
from trialwise.velocity_field._solution import Solution

# The spring adds stiffness x |shift|^2 to the log loss, with stiffness = 0.1 / n_basis + 20 / n_samples. By the first
# term, moving every basis function by 1 SD must save a tenth of the loss. The second outweighs what a small sample
# gains by fitting its own noise.
_STIFFNESS_PER_BASIS, _STIFFNESS_PER_SAMPLE = 0.1, 20.0
_FLOOR = 1e-4  # of the mean squared step: below it, a yet smaller loss is worth little against the spring
_ROUND = 10  # iterations
_GRID, _NEARLY_THERE = 2.0**-9, 0.01  # shifts, in SDs of the state and in log widths
_FLAT = 1e-3  # a slope that is as good as none, if rounding stops the search there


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
    return Solution(centres, widths, weights, leak, np.exp(np.minimum.accumulate(history)), reason)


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
    problem = samples.blocks(), ridge, leak_range
    spread = np.sqrt(samples.states.var(axis=1).mean()) or 1.0  # 1, unless the states were left unscaled
    unit = np.concatenate([np.full(centres.size, spread), np.ones(len(widths))])
    start = np.concatenate([centres.ravel(), np.log(widths)])
    stiffness = _STIFFNESS_PER_BASIS / len(widths) + _STIFFNESS_PER_SAMPLE / samples.size
    floor = np.log(_FLOOR * np.vdot(samples.steps, samples.steps) / samples.size + 1e-300)

    def objective(move: np.ndarray, origin: np.ndarray, stretch: np.ndarray) -> tuple[float, np.ndarray]:
        shift = origin + stretch @ move
        loss, gradient = projected_loss(start + unit * shift, *problem)
        floored = np.logaddexp(loss, floor)
        slope = np.exp(loss - floored) * unit * gradient + 2 * stiffness * shift
        return floored + stiffness * shift @ shift, stretch @ slope

    shift, length = np.zeros(len(start)), _ROUND
    while True:
        # Each round works in coordinates in which the loss is about equally curved in every direction.
        shape = start + unit * shift
        loss = np.exp(np.logaddexp(projected_loss(shape, *problem)[0], floor))
        curvatures, axes = np.linalg.eigh(unit * curvature(shape, *problem) * unit[:, None] / loss)
        stretch = axes / np.sqrt(curvatures.clip(0) + 2 * stiffness) @ axes.T
        result = minimize(
            objective,
            np.zeros(len(start)),
            args=(shift, stretch),
            jac=True,
            method="L-BFGS-B",
            callback=lambda intermediate_result: history.append(intermediate_result.fun),
            options={"maxiter": min(length, max_iter - len(history)), "ftol": 1e-13, "gtol": 1e-5, "maxcor": 30},
        )
        moved = stretch @ result.x
        shift = shift + moved
        if result.status != 1 or len(history) >= max_iter:
            break
        if np.abs(moved).max() < _NEARLY_THERE:
            length = 20 * _ROUND
        elif length == _ROUND:
            shift = np.round(shift / _GRID) * _GRID
    settled = result.status != 1 and np.abs(result.jac).max() < _FLAT
    reason = "converged" if settled else "reached max_iter" if result.status == 1 else "no further descent was found"
    return *unpacked(start + unit * shift, centres.shape[1]), reason
