"""What both optimisers share: the basis of Eq. 7, its start, and the loss of Eq. 6 with its gradient.

Arrays hold one column per sample, so that the inner loops vectorise. Weights are basis x drive x dimension.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from trialwise._base.jit import kernel
from trialwise.velocity_field._samples import Samples

EPSILON = 1e-7  # of Eq. 7
REORDER = {"reassoc", "contract", "arcp"}  # unlike full fastmath, these keep NaN and infinity

_POINTS_PER_CENTRE = 100
_LLOYD_ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Fitted parameters, in scaled units. `history` is the optimiser's own loss as it went."""

    centres: np.ndarray
    widths: np.ndarray
    weights: np.ndarray
    leak: float
    history: np.ndarray
    stop_reason: str


@kernel(fastmath=REORDER, error_model="numpy")
def basis(states: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Basis functions x samples: Gaussians that are scaled to add up to one."""
    n_dimensions, n_samples = states.shape
    phi = np.zeros((len(centres), n_samples))
    total = np.zeros(n_samples)
    for j in range(len(centres)):
        factor = -0.5 / (widths[j] * widths[j])
        for a in range(n_dimensions):
            centre = centres[j, a]
            for t in range(n_samples):
                phi[j, t] += factor * (states[a, t] - centre) * (states[a, t] - centre)
        # exp(x) as the 256th power of a short series. The library's exp does not vectorise, and this does.
        for t in range(n_samples):
            x = (-64.0 if phi[j, t] < -64.0 else phi[j, t]) / 256  # exp(-64) is nothing beside EPSILON
            square = x * x
            odd = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880))))
            even = 1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320 + square * (1 / 3628800))))
            phi[j, t] = 1 + x * (odd + x * even)
        for t in range(n_samples):  # two short chains of products overlap in the processor, where one long one does not
            power = phi[j, t]
            for _ in range(8):
                power *= power
            phi[j, t] = power
            total[t] += power
    for t in range(n_samples):
        total[t] = 1 / (EPSILON + total[t])
    for j in range(len(centres)):
        for t in range(n_samples):
            phi[j, t] *= total[t]
    return phi


def squared_errors(
    samples: Samples, centres: np.ndarray, widths: np.ndarray, weights: np.ndarray, leak: float
) -> np.ndarray:
    """The mean squared error of one step, in each dimension."""
    total = np.zeros(len(samples.states))
    for block in samples.blocks():
        _add_squared_errors(*block, basis(block.states, centres, widths), np.ascontiguousarray(weights), leak, total)
    return total / samples.size


@kernel(fastmath=REORDER, error_model="numpy")
def _add_squared_errors(
    states: np.ndarray,
    drives: np.ndarray,
    steps: np.ndarray,
    phi: np.ndarray,
    weights: np.ndarray,
    leak: float,
    total: np.ndarray,
) -> None:
    n_samples = states.shape[1]
    misses = np.empty(n_samples)
    for a in range(len(states)):
        for t in range(n_samples):
            misses[t] = -leak * states[a, t] - steps[a, t]
        for j in range(len(phi)):
            for k in range(len(drives)):
                weight = weights[j, k, a]
                for t in range(n_samples):
                    misses[t] += weight * phi[j, t] * drives[k, t]
        squares = 0.0
        for t in range(n_samples):
            squares += misses[t] * misses[t]
        total[a] += squares


# The gradient. Its two matrix products take four rows a pass, padded with zeros: BLAS is slower at these sizes.


@kernel(fastmath=REORDER, error_model="numpy")
def add_gradient(
    states: np.ndarray,
    drives: np.ndarray,
    steps: np.ndarray,
    phi: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    leak: float,
    gradient: np.ndarray,
) -> float:
    """The summed squared error. Its derivatives by centres, log widths, weights and leak are added to `gradient`."""
    n_basis, n_drives, n_dimensions = weights.shape
    n_samples = states.shape[1]
    n_columns = n_drives * n_dimensions
    padded = np.zeros((n_basis + 3, n_columns + 3))
    for j in range(n_basis):
        for c in range(n_columns):
            padded[j, c] = weights[j, c // n_dimensions, c % n_dimensions]

    local = _local_weights(padded, phi)
    errors = np.empty(n_samples)
    loss = 0.0
    for a in range(n_dimensions):
        for t in range(n_samples):
            errors[t] = -leak * states[a, t] - steps[a, t]
        for k in range(n_drives):
            for t in range(n_samples):
                errors[t] += local[k * n_dimensions + a, t] * drives[k, t]
        by_leak = 0.0
        for t in range(n_samples):
            loss += errors[t] * errors[t]
            by_leak += errors[t] * states[a, t]
        gradient[-1] -= 2 * by_leak
        for k in range(n_drives):  # each local weight is replaced by half the loss's derivative by it
            for t in range(n_samples):
                local[k * n_dimensions + a, t] = errors[t] * drives[k, t]

    by_phi = _back_through_weights(padded, phi, local, gradient[n_basis * (n_dimensions + 1) :])
    _back_through_basis(states, phi, by_phi, centres, widths, gradient)
    return loss


@kernel(fastmath=REORDER, error_model="numpy", inline="always")
def _local_weights(padded: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """padded.T @ phi: the weights that hold at each sample."""
    n_basis, n_samples = phi.shape
    last = n_basis - 1
    local = np.zeros((padded.shape[1], n_samples))
    for j in range(0, n_basis, 4):
        p0, p1, p2, p3 = phi[j], phi[min(j + 1, last)], phi[min(j + 2, last)], phi[min(j + 3, last)]
        for c in range(padded.shape[1] - 3):
            w0, w1, w2, w3 = padded[j, c], padded[j + 1, c], padded[j + 2, c], padded[j + 3, c]
            for t in range(n_samples):
                local[c, t] += w0 * p0[t] + w1 * p1[t] + w2 * p2[t] + w3 * p3[t]
    return local


@kernel(fastmath=REORDER, error_model="numpy", inline="always")
def _back_through_weights(
    padded: np.ndarray, phi: np.ndarray, by_local: np.ndarray, by_weights: np.ndarray
) -> np.ndarray:
    """Adds the derivatives by the weights to `by_weights`, and gives half of those by phi."""
    n_basis, n_samples = phi.shape
    n_columns = padded.shape[1] - 3
    by_phi = np.zeros((n_basis, n_samples))
    for j in range(n_basis):
        for c in range(0, n_columns, 4):
            w0, w1, w2, w3 = padded[j, c], padded[j, c + 1], padded[j, c + 2], padded[j, c + 3]
            sum0 = sum1 = sum2 = sum3 = 0.0
            for t in range(n_samples):
                p = phi[j, t]
                e0, e1, e2, e3 = by_local[c, t], by_local[c + 1, t], by_local[c + 2, t], by_local[c + 3, t]
                sum0, sum1, sum2, sum3 = sum0 + p * e0, sum1 + p * e1, sum2 + p * e2, sum3 + p * e3
                by_phi[j, t] += w0 * e0 + w1 * e1 + w2 * e2 + w3 * e3
            for place in range(min(4, n_columns - c)):
                by_weights[j * n_columns + c + place] += 2 * (sum0, sum1, sum2, sum3)[place]
    return by_phi


@kernel(fastmath=REORDER, error_model="numpy", inline="always")
def _back_through_basis(
    states: np.ndarray,
    phi: np.ndarray,
    by_phi: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Adds the derivatives by centres and log widths to the start of `gradient`. It overwrites `by_phi`."""
    n_basis, n_dimensions = centres.shape
    n_samples = states.shape[1]
    total = np.zeros(n_samples)
    for j in range(n_basis):
        for t in range(n_samples):
            by_phi[j, t] *= phi[j, t]
            total[t] += by_phi[j, t]
    for j in range(n_basis):
        # What one basis function gains, all of them lose in proportion.
        for t in range(n_samples):
            by_phi[j, t] -= phi[j, t] * total[t]
        for a in range(n_dimensions):
            centre = centres[j, a]
            by_centre = by_width = 0.0
            for t in range(n_samples):
                offset = states[a, t] - centre
                by_centre += by_phi[j, t] * offset
                by_width += by_phi[j, t] * offset * offset
            gradient[j * n_dimensions + a] += 2 * by_centre / (widths[j] * widths[j])
            gradient[n_basis * n_dimensions + j] += 2 * by_width / (widths[j] * widths[j])


# The start


def initial_basis(samples: Samples, n_basis: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The paper's start: k-means centres, each as wide as the mean distance between centres."""
    chosen = rng.choice(samples.size, min(samples.size, _POINTS_PER_CENTRE * n_basis), replace=False)
    points = samples.states.T[chosen]
    if len(np.unique(points.sum(axis=1))) < n_basis:  # the draw may have missed some distinct points
        points = np.unique(samples.states.T, axis=0)
    if len(points) < n_basis:
        raise ValueError(f"n_basis is {n_basis}, but the steps start from only {len(points)} distinct points")
    centres = k_means(np.ascontiguousarray(points.T), rng.integers(len(points)), rng.random(n_basis - 1))
    if n_basis == 1:
        return centres, np.array([np.sqrt(points.var(axis=0).sum()) or 1.0])
    return centres, np.full(n_basis, pdist(centres).mean())


@kernel(error_model="numpy")
def k_means(points: np.ndarray, first: int, draws: np.ndarray) -> np.ndarray:
    """Centres x dimensions, for points in columns: k-means++ from the point `first` and uniform `draws`, then Lloyd.

    SciPy's `kmeans2` gives the same, but would take a quarter of the time of a small fit.
    """
    n_dimensions, n_points = points.shape
    centres = np.empty((len(draws) + 1, n_dimensions))
    nearest = np.empty(n_points)  # each point's squared distance from its centre
    distance = np.empty(n_points)
    label = np.empty(n_points, np.int64)
    for turn in range(_LLOYD_ROUNDS):
        for j in range(len(centres)):
            if turn == 0:
                chosen = _drawn(nearest, draws[j - 1]) if j else first
                for a in range(n_dimensions):
                    centres[j, a] = points[a, chosen]
            distance[:] = 0.0
            for a in range(n_dimensions):
                centre = centres[j, a]
                for t in range(n_points):
                    distance[t] += (points[a, t] - centre) * (points[a, t] - centre)
            for t in range(n_points):
                if j == 0 or distance[t] < nearest[t]:
                    nearest[t], label[t] = distance[t], j
        _move_to_means(centres, points, label)
    return centres


@kernel(error_model="numpy")
def _move_to_means(centres: np.ndarray, points: np.ndarray, label: np.ndarray) -> None:
    sums = np.zeros(centres.shape)
    sizes = np.zeros(len(centres))
    for t in range(len(label)):
        sizes[label[t]] += 1
        for a in range(len(points)):
            sums[label[t], a] += points[a, t]
    for j in range(len(centres)):
        if sizes[j]:  # a centre whose cluster empties stays put, and still serves
            for a in range(len(points)):
                centres[j, a] = sums[j, a] / sizes[j]


@kernel
def _drawn(odds: np.ndarray, uniform: float) -> int:
    """The place that a `uniform` number picks, when each has a chance in proportion to its `odds`."""
    left = uniform * odds.sum()
    for place in range(len(odds)):
        left -= odds[place]
        if left < 0:
            break
    return place
