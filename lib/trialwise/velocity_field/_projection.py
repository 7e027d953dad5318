"""The default optimiser: variable projection (Golub and Pereyra 1973).

Given centres and widths, the model is linear in its weights and leak. Those are solved for exactly, so L-BFGS searches
only the basis's *shape*: its centres, and then its log widths. At the solved weights the loss is flat in them, which
makes the partial gradient by the shape the whole gradient.

Many shapes fit almost equally well, so a plain search wanders for ever, and goes wherever rounding sends it. Two things
make it end in the same place on every processor. A weak spring ties the shape to its start, which gives it minima to
settle in. And L-BFGS, which blows rounding errors up, runs in short rounds, between which a grid erases them.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import OptimizeResult, minimize

from trialwise.velocity_field._basis import Solution, add_gradient, basis
from trialwise.velocity_field._moments import moments_of
from trialwise.velocity_field._samples import Samples

# The spring adds stiffness x |shift|² to the log loss, with stiffness = 0.1 / n_basis + 20 / n_samples. By the first
# term, moving every basis function by 1 SD must save a tenth of the loss. The second outweighs what a small sample
# gains by fitting its own noise.
_STIFFNESS_PER_BASIS = 0.1
_STIFFNESS_PER_SAMPLE = 20.0
_LOSS_FLOOR = 1e-4  # of the mean squared step: below it, a yet smaller loss is worth little against the spring
_SHORT_ROUND, _LAST_ROUND = 10, 200  # iterations
_GRID, _NEARLY_THERE = 2.0**-9, 0.01  # shifts, in SDs of the state and in log widths
_FLAT = 1e-3  # a slope that is as good as none, if rounding stops the search there
_OUT_OF_ITERATIONS = 1  # L-BFGS's status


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
    log_losses: list[float] = []
    stop_reason = "the basis was kept at its start"
    if max_iter:
        searched = samples
        if samples.size > max_samples:
            searched = samples.take(rng.choice(samples.size, max_samples, replace=False))
        search = _Search(searched, centres, widths, ridge, leak_range)
        stop_reason = search.run(max_iter)
        centres, widths = _unpacked(search.shape_at(search.shift), len(samples.states))
        log_losses = search.log_losses
    blocks = samples.blocks()
    phis = (basis(block.states, centres, widths) for block in blocks)
    weights, leak = solve_weights(blocks, phis, ridge, leak_range)
    history = np.exp(np.minimum.accumulate(log_losses))
    return Solution(
        centres=centres, widths=widths, weights=weights, leak=leak, history=history, stop_reason=stop_reason
    )


class _Search:
    """The search for the best `shift` of the shape from its start."""

    def __init__(
        self, samples: Samples, centres: np.ndarray, widths: np.ndarray, ridge: float, leak_range: tuple[float, float]
    ) -> None:
        self.problem = samples.blocks(), ridge, leak_range
        self.start = np.concatenate([centres.ravel(), np.log(widths)])
        spread = np.sqrt(samples.states.var(axis=1).mean()) or 1.0  # 1, unless the states were left unscaled
        self.unit = np.concatenate([np.full(centres.size, spread), np.ones(len(widths))])
        self.stiffness = _STIFFNESS_PER_BASIS / len(widths) + _STIFFNESS_PER_SAMPLE / samples.size
        self.log_floor = np.log(_LOSS_FLOOR * np.vdot(samples.steps, samples.steps) / samples.size + 1e-300)
        self.shift = np.zeros(len(self.start))
        self.log_losses: list[float] = []

    def shape_at(self, shift: np.ndarray) -> np.ndarray:
        return self.start + self.unit * shift

    def run(self, max_iter: int) -> str:
        """Rounds of L-BFGS until one settles. Gives the reason for stopping."""
        length = _SHORT_ROUND
        while True:
            result, moved = self._round(min(length, max_iter - len(self.log_losses)))
            self.shift = self.shift + moved
            if result.status != _OUT_OF_ITERATIONS:
                return "converged" if np.abs(result.jac).max() < _FLAT else "no further descent was found"
            if len(self.log_losses) >= max_iter:
                return "reached max_iter"
            if np.abs(moved).max() < _NEARLY_THERE:
                length = _LAST_ROUND
            elif length == _SHORT_ROUND:
                self.shift = np.round(self.shift / _GRID) * _GRID

    def _round(self, n_iterations: int) -> tuple[OptimizeResult, np.ndarray]:
        """L-BFGS in coordinates in which the loss is about equally curved every way. Also gives how far it moved."""
        shape = self.shape_at(self.shift)
        loss = np.exp(np.logaddexp(projected_loss(shape, *self.problem)[0], self.log_floor))
        hessian = self.unit * _curvature(shape, *self.problem) * self.unit[:, None] / loss
        curvatures, axes = np.linalg.eigh(hessian)
        stretch = axes / np.sqrt(curvatures.clip(0) + 2 * self.stiffness) @ axes.T
        result = minimize(
            self._objective,
            np.zeros(len(shape)),
            args=(stretch,),
            jac=True,
            method="L-BFGS-B",
            callback=lambda intermediate_result: self.log_losses.append(intermediate_result.fun),
            options={"maxiter": n_iterations, "ftol": 1e-13, "gtol": 1e-5, "maxcor": 30},
        )
        return result, stretch @ result.x

    def _objective(self, move: np.ndarray, stretch: np.ndarray) -> tuple[float, np.ndarray]:
        shift = self.shift + stretch @ move
        log_loss, gradient = projected_loss(self.shape_at(shift), *self.problem)
        floored = np.logaddexp(log_loss, self.log_floor)
        slope = np.exp(log_loss - floored) * self.unit * gradient + 2 * self.stiffness * shift
        return floored + self.stiffness * shift @ shift, stretch @ slope


def solve_weights(
    blocks: list[Samples], phis: Iterable[np.ndarray], ridge: float, leak_range: tuple[float, float]
) -> tuple[np.ndarray, float]:
    """The weights and leak that minimise the mean squared error plus `ridge` times the summed squared weights."""
    d, n_drives = len(blocks[0].states), len(blocks[0].drives)
    moments = moments_of(blocks, phis)
    n_features = len(moments) - 2 * d
    gram = moments[:n_features, :n_features] + ridge * np.eye(n_features)
    targets = moments[:n_features, n_features:]
    try:
        solved = cho_solve(cho_factor(gram, check_finite=False), targets, check_finite=False)
    except LinAlgError:  # too little ridge for a redundant basis
        solved = np.linalg.lstsq(gram, targets, rcond=None)[0]

    # One leak serves every dimension: regress what the features leave of the steps on what they leave of the states.
    left = moments[n_features:, n_features:] - targets.T @ solved
    spread = np.trace(left[d:, d:])
    best_leak = -np.trace(left[:d, d:]) / spread if spread > 0 else 0.0
    leak = float(np.clip(best_leak, *leak_range))
    weights = solved[:, :d] + leak * solved[:, d:]
    return weights.reshape(-1, n_drives, d), leak


def projected_loss(
    shape: np.ndarray, blocks: list[Samples], ridge: float, leak_range: tuple[float, float]
) -> tuple[float, np.ndarray]:
    """The log of the penalised loss at the best weights, and its gradient by the `shape`."""
    centres, widths = _unpacked(shape, len(blocks[0].states))
    phis = [basis(block.states, centres, widths) for block in blocks]
    weights, leak = solve_weights(blocks, phis, ridge, leak_range)
    gradient = np.zeros(len(shape) + weights.size + 1)
    error = sum(
        add_gradient(*block, phi, centres, widths, weights, leak, gradient)
        for block, phi in zip(blocks, phis, strict=True)
    )
    n_samples = sum(block.size for block in blocks)
    loss = error / n_samples + ridge * np.vdot(weights, weights) + 1e-300
    return float(np.log(loss)), gradient[: len(shape)] / (n_samples * loss)


def _curvature(shape: np.ndarray, blocks: list[Samples], ridge: float, leak_range: tuple[float, float]) -> np.ndarray:
    """Gauss and Newton's estimate of the loss's second derivatives by `shape`, less what the weights can absorb."""
    n_dimensions = len(blocks[0].states)
    n_samples = sum(block.size for block in blocks)
    centres, widths = _unpacked(shape, n_dimensions)
    phis = [basis(block.states, centres, widths) for block in blocks]
    weights, _ = solve_weights(blocks, phis, ridge, leak_range)

    n_features = weights.size // n_dimensions
    of_features = n_samples * max(ridge, 1e-12) * np.eye(n_features)
    of_shape = np.zeros((len(shape), len(shape)))
    of_both = np.zeros((n_dimensions, n_features, len(shape)))
    for block, phi in zip(blocks, phis, strict=True):
        features = (phi[:, None] * block.drives).reshape(n_features, -1)
        of_features += features @ features.T
        offsets = (block.states - centres[:, :, None]) / widths[:, None, None]
        by_centres = offsets / widths[:, None, None]
        by_widths = np.sum(offsets**2, axis=1)
        for a in range(n_dimensions):
            own_steps = weights[:, :, a] @ block.drives
            shares = phi * (own_steps - np.sum(phi * own_steps, axis=0))
            slopes = np.vstack([(shares[:, None] * by_centres).reshape(centres.size, -1), shares * by_widths])
            of_shape += slopes @ slopes.T
            of_both[a] += features @ slopes.T
    absorbed = np.sum(of_both.mT @ np.linalg.solve(of_features, of_both), axis=0)
    return 2 * (of_shape - absorbed) / n_samples


def _unpacked(shape: np.ndarray, n_dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths."""
    n_basis = len(shape) // (n_dimensions + 1)
    return shape[:-n_basis].reshape(n_basis, n_dimensions), np.exp(shape[-n_basis:])
