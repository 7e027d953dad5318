"""Ridge regression in the expanded space, and Fisher's axes from it.

Fisher's directions lie in the span of the ridge regressions of the class indicators, with a ridge of `penalty` times
the size of the mean kernel value. That regression can be written with one unknown for each bin or with one for each
product of rates. Both are exact and have the same solution, so size decides only which is the cheaper.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from trialwise._base.validation import check_positive
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._linear_system import Cholesky, blocks, check_ridge, factorise

MAX_UNKNOWNS = 25_000  # their triangle of tiles takes 2.7 GB


@dataclass(frozen=True)
class Directions:
    """Directions in the expanded space: `weights` has a column for each.

    Its rows belong to the images of the `basis` points or, without a basis, to the products of rates.
    """

    kernel: Kernel
    basis: np.ndarray | None
    weights: np.ndarray

    def project(self, points: np.ndarray) -> np.ndarray:
        """Points x directions."""
        return np.concatenate([self._expand(points[rows]) @ self.weights for rows in blocks(len(points))])

    def _expand(self, points: np.ndarray) -> np.ndarray:
        return self.kernel.products(points) if self.basis is None else self.kernel(points, self.basis)


def check_size(n_bins: int, n_dimensions: int, kernel: Kernel) -> None:
    """Refuse a fit that has too many unknowns whichever way it is written."""
    if min(n_bins, kernel.n_products(n_dimensions)) > MAX_UNKNOWNS:
        raise ValueError(
            f"{n_bins:,} training bins are too many: at order {kernel.order} in {n_dimensions:,} dimensions, one fit "
            f"takes at most {MAX_UNKNOWNS:,}. Use wider bins, or thin them (as States.thinned does), and give every "
            "order that you compare the same bins"
        )


def ridge_regression(
    points: np.ndarray, targets: np.ndarray, kernel: Kernel, penalty: float
) -> tuple[Directions, np.ndarray]:
    """A direction for each column of `targets` (bins x columns), and the training bins projected on them."""
    penalty = check_positive(penalty, "penalty", allow_zero=True)
    n_bins, n_dimensions = points.shape
    check_size(n_bins, n_dimensions, kernel)
    targets = targets - targets.mean(axis=0)
    # Summing the scatter of the products costs as much as factorising the kernel when they are half as many as bins.
    if 2 * kernel.n_products(n_dimensions) <= n_bins or n_bins > MAX_UNKNOWNS:
        return _regress_on_products(points, targets, kernel, penalty)
    return _regress_on_bins(points, targets, kernel, penalty)


def _regress_on_bins(
    points: np.ndarray, targets: np.ndarray, kernel: Kernel, penalty: float
) -> tuple[Directions, np.ndarray]:
    """Solve (K + ridge I) weights = targets, where K is the doubly centred kernel between the bins."""
    spans = blocks(len(points))
    tiles = [[kernel(points[rows], points[columns]) for columns in spans[: i + 1]] for i, rows in enumerate(spans)]

    means = np.zeros(len(points))
    for i, row in enumerate(tiles):
        for j, tile in enumerate(row):
            means[spans[j]] += tile.sum(axis=0)
            if j < i:  # the tile also stands for its mirror image above the diagonal
                means[spans[i]] += tile.sum(axis=1)
    means /= len(points)
    for i, row in enumerate(tiles):
        for j, tile in enumerate(row):
            tile -= means[spans[j]]
            tile -= means[spans[i], None] - means.mean()

    ridge = penalty * abs(means.mean())
    solver = factorise(tiles, ridge, kernel.diagonal(points).sum())
    weights = solver.solve(targets)
    weights -= weights.mean(axis=0)
    directions = Directions(kernel, points.copy(), weights)
    if isinstance(solver, Cholesky):
        # The equation itself gives K times the weights, so the kernel need not be computed again.
        return directions, targets - ridge * weights + means @ weights
    return directions, directions.project(points)


def _regress_on_products(
    points: np.ndarray, targets: np.ndarray, kernel: Kernel, penalty: float
) -> tuple[Directions, np.ndarray]:
    """Solve (F'F + ridge I) weights = F' targets, where F holds the centred products, a block of bins at a time."""
    n_products = kernel.n_products(points.shape[1])
    means = np.zeros(n_products)
    for bins in blocks(len(points)):
        means += kernel.products(points[bins]).sum(axis=0) / len(points)
    ridge = penalty * float(means @ means)
    trace = kernel.diagonal(points).sum()
    check_ridge(n_products, ridge, trace)  # before the scatter, which takes most of the time

    spans = blocks(n_products)
    lengths = [span.stop - span.start for span in spans]
    tiles = [[np.zeros((height, width)) for width in lengths[: i + 1]] for i, height in enumerate(lengths)]

    right_sides = np.zeros((n_products, targets.shape[1]))
    for bins in blocks(len(points)):
        centred = kernel.products(points[bins])
        centred -= means
        right_sides += centred.T @ targets[bins]
        for i, row in enumerate(tiles):
            for j, tile in enumerate(row):
                tile += centred[:, spans[i]].T @ centred[:, spans[j]]

    weights = factorise(tiles, ridge, trace).solve(right_sides)
    directions = Directions(kernel, None, weights)
    return directions, directions.project(points)


def fisher_axes(
    points: np.ndarray, members: np.ndarray, kernel: Kernel, penalty: float
) -> tuple[Directions, np.ndarray, np.ndarray]:
    """For bins x classes `members`: the axes, best first, the bins on them (SD 1), and each axis's Fisher ratio."""
    indicators = members / np.sqrt(members.sum(axis=0))
    directions, projection = ridge_regression(points, indicators, kernel, penalty)

    # The large eigenproblem shrinks to classes x classes. Its values are between / (total + ridge).
    shares, axes = linalg.eigh(indicators.T @ (projection - projection.mean(axis=0)))
    n_axes = np.clip((shares > 1e-7 * shares[-1]).sum(), 1, members.shape[1] - 1)
    shares = shares[::-1][:n_axes].clip(0, 1 - 1e-15)
    axes = axes[:, ::-1][:, :n_axes]

    axes = axes * np.where(axes[0] > 0, -1, 1)  # the first class lies on the negative side
    spread = (projection @ axes).std(axis=0)
    axes = axes / np.where(spread > 0, spread, 1)
    return replace(directions, weights=directions.weights @ axes), projection @ axes, shares / (1 - shares)
