"""Ridge regression in the expanded space, factorised once for any number of labellings.

Fisher's directions lie in the span of the ridge regressions of the class indicators, with a ridge of
`penalty` times the size of the mean kernel value. Every discriminant in this package is solved that way.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from trialwise._checks import Seed, check_count, check_positive, generator
from trialwise.kernel_space._kernel import Kernel

MAX_EXACT_BINS = 6000
_DEFAULT_RANK = 1000
_PIVOTS_AT_ONCE = 100
_ROWS_AT_ONCE = 2000
_ROUNDING = 1e-13
_SAFE_RIDGE = 1e-9  # as a share of the kernel's trace; below it, rounding spoils a Cholesky solution


@dataclass(frozen=True)
class Directions:
    """Directions in the expanded space, as weights (basis x direction) on the images of the `basis` points."""

    kernel: Kernel
    basis: np.ndarray
    weights: np.ndarray

    def project(self, points: np.ndarray) -> np.ndarray:
        blocks = np.split(points, range(_ROWS_AT_ONCE, len(points), _ROWS_AT_ONCE))
        return np.concatenate([self.kernel(block, self.basis) @ self.weights for block in blocks])


class Ridge:
    """`rank` is None for the exact kernel, a number for a low-rank one, or "auto" to choose by size.

    `left_out` is the share of the kernel's trace that an approximation misses.
    """

    def __init__(
        self, points: np.ndarray, kernel: Kernel, penalty: float, rank: int | str | None, random_state: Seed
    ) -> None:
        penalty = check_positive(penalty, "penalty", allow_zero=True)
        self._kernel, self._basis = kernel, points
        self._gram: np.ndarray | None = None
        self.rank, self.left_out = chosen_rank(rank, len(points)), 0.0
        # At order 1 the kernel's rank is at most the number of dimensions, so a few pivots are exact, and faster.
        enough = min(len(points), 2 * (points.shape[1] + _PIVOTS_AT_ONCE)) if kernel.order == 1 else len(points)
        if self.rank is None and enough == len(points) and self._factorise_gram(penalty):
            return
        features, pivots, self._to_weights, left_out = _pivoted_features(
            points, kernel, self.rank or enough, generator(random_state if self.rank else 0)
        )
        self.left_out = left_out if self.rank else 0.0
        self._basis, self._features, self._mean = points[pivots], features, features.mean(axis=0)
        features -= self._mean
        scatter, axes = linalg.eigh(features.T @ features)
        real = scatter > _ROUNDING * scatter.max(initial=0)
        self._inverse = (axes[:, real] / (scatter[real] + penalty * self._mean @ self._mean)) @ axes[:, real].T

    def _factorise_gram(self, penalty: float) -> bool:
        gram = self._kernel(self._basis, self._basis)
        means = gram.mean(axis=0)
        ridge = penalty * abs(means.mean())
        if ridge <= _SAFE_RIDGE * gram.trace():
            return False
        centred = gram - means
        centred -= (means - means.mean())[:, None]
        centred.flat[:: len(gram) + 1] += ridge
        self._gram, self._factor = gram, linalg.cho_factor(centred.T, lower=True, overwrite_a=True, check_finite=False)
        return True

    def solve(self, targets: np.ndarray) -> tuple[Directions, np.ndarray]:
        """A direction for each column of `targets` (bins x columns), and the training bins projected on them."""
        targets = targets - targets.mean(axis=0)
        if self._gram is not None:
            weights = linalg.cho_solve(self._factor, targets, check_finite=False)
            weights -= weights.mean(axis=0)
            return Directions(self._kernel, self._basis, weights), self._gram @ weights
        slopes = self._inverse @ (self._features.T @ targets)
        directions = Directions(self._kernel, self._basis, self._to_weights @ slopes)
        return directions, self._features @ slopes + self._mean @ slopes


def chosen_rank(rank: int | str | None, n_bins: int) -> int | None:
    if rank != "auto":
        return None if rank is None or check_count(rank, 'rank (if not "auto" or None)') >= n_bins else int(rank)
    return None if n_bins <= MAX_EXACT_BINS else _DEFAULT_RANK


def fisher_axes(ridge: Ridge, members: np.ndarray) -> tuple[Directions, np.ndarray, np.ndarray]:
    """For bins x classes `members`: the axes, best first, the bins on them (SD 1), and each axis's Fisher ratio."""
    indicators = members / np.sqrt(members.sum(axis=0))
    directions, projection = ridge.solve(indicators)
    # The large eigenproblem shrinks to classes x classes. Its values are between / (total + ridge).
    shares, axes = linalg.eigh(indicators.T @ (projection - projection.mean(axis=0)))
    n_axes = np.clip((shares > 1e-7 * shares[-1]).sum(), 1, members.shape[1] - 1)
    shares, axes = shares[::-1][:n_axes].clip(0, 1 - 1e-15), axes[:, ::-1][:, :n_axes]
    axes = axes * np.where(axes[0] > 0, -1, 1)  # the first class lies on the negative side
    spread = (projection @ axes).std(axis=0)
    axes = axes / np.where(spread > 0, spread, 1)
    directions = replace(directions, basis=directions.basis.copy(), weights=directions.weights @ axes)
    return directions, projection @ axes, shares / (1 - shares)


def _pivoted_features(
    points: np.ndarray, kernel: Kernel, rank: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Randomly pivoted Cholesky: features F = kernel(points, points[pivots]) @ T, with F F' close to the kernel.

    Returns F, the pivots, T and the share of the trace left out. Pivots are drawn by how badly each bin is
    described so far, since at high orders a few bins carry most of the kernel and an even sample misses them.
    """
    residual = kernel.diagonal(points)
    trace, noise = residual.sum(), _ROUNDING * residual.max()
    features, transform = np.empty((len(points), rank), order="F"), np.zeros((rank, rank))
    pivots, found = np.empty(0, dtype=int), 0
    while len(pivots) < rank and (candidates := np.flatnonzero(residual > noise)).size:
        n_new, n_old = min(_PIVOTS_AT_ONCE, rank - len(pivots), len(candidates)), len(pivots)
        new = rng.choice(candidates, n_new, replace=False, p=residual[candidates] / residual[candidates].sum())
        known = features[new, :found].T
        columns = kernel(points, points[new]) - features[:, :found] @ known
        variances, axes = linalg.eigh(columns[new])
        real = variances > max(noise, _ROUNDING * variances[-1])
        whiten = axes[:, real] / np.sqrt(variances[real])
        added = slice(found, found + real.sum())
        features[:, added] = columns @ whiten
        transform[:n_old, added] = -transform[:n_old, :found] @ known @ whiten
        transform[n_old : n_old + n_new, added] = whiten
        residual -= np.einsum("ij,ij->i", features[:, added], features[:, added])
        residual[new] = 0
        pivots, found = np.append(pivots, new), added.stop
    left_out = float(residual.clip(0).sum() / trace) if trace else 0.0
    return features[:, :found], pivots, transform[: len(pivots), :found], left_out
