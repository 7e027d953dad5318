"""Fixed points and ghosts, as local minima of speed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from trialwise._base.validation import as_array, check_count, check_positive
from trialwise.velocity_field._samples import Units

Linearisation = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_MAX_ITER = 300
_NUDGE = 1e-5
_SAME_POINT = 1e-3  # in scaled units


@dataclass(frozen=True, eq=False)
class SlowPoint:
    """`kind` is stable, unstable or saddle for a fixed point, and ghost where the flow slows without stopping.

    `speed` and `eigenvalues` (of the velocity's Jacobian) are per step. A direction attracts if |1 + eigenvalue| < 1,
    which for slow dynamics means a negative real part.
    """

    location: np.ndarray
    speed: float
    eigenvalues: np.ndarray
    kind: str


def find_slow_points(
    velocity: Callable[[np.ndarray], np.ndarray], bounds: ArrayLike, *, max_speed: float = np.inf, n_starts: int = 100
) -> list[SlowPoint]:
    """The slow points of any field, such as a known system's, slowest first.

    `velocity` maps points x d to their change in one short step. `bounds` is d x (low, high).
    """
    box = check_bounds(bounds)
    units = Units(box.mean(axis=1), np.full(len(box), np.ptp(box, axis=1).mean() / 4))

    def scaled(points: np.ndarray) -> np.ndarray:
        return velocity(units.unscaled(points)) / units.scale

    def linearise(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = [(scaled(points + nudge) - scaled(points - nudge)) / 2e-5 for nudge in 1e-5 * np.eye(len(box))]
        return scaled(points), np.stack(slopes, axis=-1)

    starts = units.scaled(spread_over(box, n_starts))
    typical = float(np.median(np.linalg.norm(scaled(starts), axis=1)))
    limit = max_speed if max_speed == np.inf else check_positive(max_speed, "max_speed")
    return search(linearise, starts, units, box, typical, limit / units.scale[0])


def check_bounds(bounds: ArrayLike, d: int | None = None) -> np.ndarray:
    box = as_array(bounds, "bounds", ("dimension", "end"))
    if box.shape != (d or len(box), 2) or not (box[:, 0] < box[:, 1]).all():
        raise ValueError(f"bounds must hold a (low, high) pair for each dimension, but are {box.tolist()}")
    return box


def spread_over(box: np.ndarray, n: int) -> np.ndarray:
    return box[:, 0] + np.ptp(box, axis=1) * qmc.Halton(len(box), scramble=False).random(check_count(n, "n_starts"))


def search(
    linearise: Linearisation, starts: np.ndarray, units: Units, box: np.ndarray, typical_speed: float, max_speed: float
) -> list[SlowPoint]:
    """The distinct minima of speed within `box` that `starts` lead to. All but `box` is in scaled units."""
    points = _descend(linearise, starts, *units.scaled(box.T))
    velocities, jacobians = linearise(points)
    speeds = np.linalg.norm(velocities, axis=1)
    found, taken = [], np.zeros(len(points), dtype=bool)
    for i in np.argsort(speeds):
        fixed = speeds[i] <= 1e-7 * typical_speed
        if taken[i] or not (fixed or speeds[i] <= max_speed):
            continue
        taken |= np.linalg.norm(points - points[i], axis=1) < _SAME_POINT
        eigenvalues = np.sort_complex(np.linalg.eigvals(jacobians[i]))
        attracts = np.abs(1 + eigenvalues) < 1
        kind = "ghost" if not fixed else "stable" if attracts.all() else "saddle" if attracts.any() else "unstable"
        speed = float(np.linalg.norm(velocities[i] * units.scale))
        found.append(SlowPoint(units.unscaled(points[i]), speed, eigenvalues, kind))
    return found


def _descend(linearise: Linearisation, starts: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Newton's method on squared speed within a trust radius, for all starts at once; those that settle in the box.

    Gauss-Newton would not do: at a ghost the Jacobian is singular, and only the curvature of the field locates it.
    """
    points, radius = starts.copy(), np.full(len(starts), 0.3)
    active, settled = np.arange(len(starts)), np.zeros(len(starts), dtype=bool)
    for _ in range(_MAX_ITER):
        here = points[active]
        velocities, jacobians = linearise(here)
        gradients = np.einsum("na,nab->nb", velocities, jacobians)
        bends = [linearise(here + nudge)[1] - jacobians for nudge in _NUDGE * np.eye(here.shape[1])]
        hessians = jacobians.mT @ jacobians + np.einsum("na,cnab->nbc", velocities, np.array(bends)) / _NUDGE
        curvatures, axes = np.linalg.eigh((hessians + hessians.mT) / 2)
        floor = 1e-14 * np.abs(curvatures).max(axis=1, keepdims=True) + 1e-300
        along = -np.einsum("nb,nbc->nc", gradients, axes) / (np.abs(curvatures) + floor)
        # Limiting each axis apart keeps the steep directions solved while moving along a flat valley.
        moves = np.einsum("nbc,nc->nb", axes, np.clip(along, -radius[active, None], radius[active, None]))
        better = np.sum(linearise(here + moves)[0] ** 2, axis=1) < np.sum(velocities**2, axis=1)
        points[active[better]] += moves[better]
        radius[active] = np.where(better, np.minimum(2 * radius[active], 0.3), np.abs(moves).max(axis=1) / 4)
        done = np.abs(moves).max(axis=1) < 1e-10
        settled[active] = (np.abs(along).max(axis=1) < _SAME_POINT / 10) & (curvatures > -1e4 * floor).all(axis=1)
        lost = ((points[active] < low - 1) | (points[active] > high + 1)).any(axis=1)
        active = active[~done & ~lost]
        if not len(active):
            break
    return points[settled & ((points >= low) & (points <= high)).all(axis=1)]
