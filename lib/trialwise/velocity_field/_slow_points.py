"""Fixed points and ghosts, as local minima of speed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from trialwise._base.validation import as_array, check_count, check_positive
from trialwise.velocity_field._samples import Scaler

Linearisation = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # from points, to velocities and Jacobians

_MAX_ITER = 300
_AT_REST = 1e-7  # of the typical speed
# Distances, in scaled units
_NUDGE = 1e-5
_SAME_POINT = 1e-3
_LONGEST_MOVE = 0.3


@dataclass(frozen=True, eq=False)
class SlowPoint:
    """A place where the flow stops, or nearly does.

    Attributes
    ----------
    location : ndarray of shape (d,)
    speed : float
        In the data's units per step.
    eigenvalues : ndarray of shape (d,)
        Of the velocity's Jacobian, per step. A direction attracts if ``abs(1 + eigenvalue) < 1``, which for slow
        dynamics means a negative real part.
    kind : {"stable", "unstable", "saddle", "ghost"}
        At a ghost the flow slows without stopping.
    """

    location: np.ndarray
    speed: float
    eigenvalues: np.ndarray
    kind: str


def find_slow_points(
    velocity: Callable[[np.ndarray], np.ndarray], bounds: ArrayLike, *, max_speed: float = np.inf, n_starts: int = 100
) -> list[SlowPoint]:
    """The slow points of any field, such as a known system's (Zhao & Park 2016, section 2).

    Parameters
    ----------
    velocity : callable
        Maps points (n x d) to their change in one short step.
    bounds : array of shape (d, 2)
        The low and the high end of the search in each dimension.
    max_speed : float
        The fastest ghost to report, per step.
    n_starts : int
        Of the search, spread evenly within `bounds`.

    Returns
    -------
    list of SlowPoint
        The slowest first.

    Examples
    --------
    >>> points = find_slow_points(lambda x: 0.1 * (x - x**3), [[-2, 2]])
    >>> sorted(point.kind for point in points)
    ['stable', 'stable', 'unstable']
    """
    box = check_bounds(bounds)
    if max_speed != np.inf:
        check_positive(max_speed, "max_speed")
    scale = np.ptp(box, axis=1).mean() / 4
    scaler = Scaler(origin=box.mean(axis=1), scale=np.full(len(box), scale))

    def scaled_velocity(points: np.ndarray) -> np.ndarray:
        return velocity(scaler.unscaled(points)) / scaler.scale

    def linearise(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nudges = _NUDGE * np.eye(len(box))
        changes = [scaled_velocity(points + nudge) - scaled_velocity(points - nudge) for nudge in nudges]
        return scaled_velocity(points), np.stack(changes, axis=-1) / (2 * _NUDGE)

    starts = scaler.scaled(spread_over(box, n_starts))
    typical_speed = float(np.median(np.linalg.norm(scaled_velocity(starts), axis=1)))
    return search(linearise, starts, scaler, box, typical_speed=typical_speed, max_speed=max_speed / scale)


def check_bounds(bounds: ArrayLike, n_dimensions: int | None = None) -> np.ndarray:
    box = as_array(bounds, "bounds", ("dimension", "end"))
    if box.shape != (n_dimensions or len(box), 2) or not (box[:, 0] < box[:, 1]).all():
        raise ValueError(f"bounds must hold a (low, high) pair for each dimension, but are {box.tolist()}")
    return box


def spread_over(box: np.ndarray, n_starts: int) -> np.ndarray:
    in_unit_cube = qmc.Halton(len(box), scramble=False).random(check_count(n_starts, "n_starts"))
    return box[:, 0] + np.ptp(box, axis=1) * in_unit_cube


def search(
    linearise: Linearisation,
    starts: np.ndarray,
    scaler: Scaler,
    box: np.ndarray,
    *,
    typical_speed: float,
    max_speed: float,
) -> list[SlowPoint]:
    """The distinct minima of speed within `box` that `starts` lead to. All but `box` is in scaled units."""
    points = _descend(linearise, starts, *scaler.scaled(box.T))
    velocities, jacobians = linearise(points)
    speeds = np.linalg.norm(velocities, axis=1)
    at_rest = speeds <= _AT_REST * typical_speed
    waiting = at_rest | (speeds <= max_speed)
    found = []
    for i in np.argsort(speeds):
        if not waiting[i]:
            continue
        waiting &= np.linalg.norm(points - points[i], axis=1) >= _SAME_POINT
        eigenvalues = np.sort_complex(np.linalg.eigvals(jacobians[i]))
        point = SlowPoint(
            location=scaler.unscaled(points[i]),
            speed=float(np.linalg.norm(velocities[i] * scaler.scale)),
            eigenvalues=eigenvalues,
            kind=_stability(eigenvalues) if at_rest[i] else "ghost",
        )
        found.append(point)
    return found


def _stability(eigenvalues: np.ndarray) -> str:
    attracts = np.abs(1 + eigenvalues) < 1
    if attracts.all():
        return "stable"
    return "saddle" if attracts.any() else "unstable"


def _descend(linearise: Linearisation, starts: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Newton's method on squared speed within a trust radius, for all starts at once; those that settle in the box."""
    points = starts.copy()
    radius = np.full(len(starts), _LONGEST_MOVE)
    settled = np.zeros(len(starts), dtype=bool)
    active = np.arange(len(starts))
    for _ in range(_MAX_ITER):
        here = points[active]
        velocities, gradients, hessians = _derivatives_of_speed(linearise, here)
        curvatures, axes = np.linalg.eigh(hessians)
        floor = 1e-14 * np.abs(curvatures).max(axis=1, keepdims=True) + 1e-300
        along_axes = -np.einsum("nb,nbc->nc", gradients, axes) / (np.abs(curvatures) + floor)

        # Limiting each axis apart keeps the steep directions solved while moving along a flat valley.
        limit = radius[active, None]
        moves = np.einsum("nbc,nc->nb", axes, np.clip(along_axes, -limit, limit))
        lengths = np.abs(moves).max(axis=1)
        slower = np.sum(linearise(here + moves)[0] ** 2, axis=1) < np.sum(velocities**2, axis=1)
        points[active[slower]] += moves[slower]
        radius[active] = np.where(slower, np.minimum(2 * radius[active], _LONGEST_MOVE), lengths / 4)

        is_minimum = (curvatures > -1e4 * floor).all(axis=1)
        settled[active] = is_minimum & (np.abs(along_axes).max(axis=1) < _SAME_POINT / 10)
        strayed = ((points[active] < low - 1) | (points[active] > high + 1)).any(axis=1)
        active = active[~(strayed | (lengths < 1e-10))]
        if not len(active):
            break
    inside = ((points >= low) & (points <= high)).all(axis=1)
    return points[settled & inside]


def _derivatives_of_speed(linearise: Linearisation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Velocities, and the gradients and Hessians of half the squared speed.

    Gauss-Newton would not do: at a ghost the Jacobian is singular, and only the curvature of the field locates it.
    """
    velocities, jacobians = linearise(points)
    gradients = np.einsum("na,nab->nb", velocities, jacobians)
    bends = np.array([linearise(points + nudge)[1] - jacobians for nudge in _NUDGE * np.eye(points.shape[1])])
    hessians = jacobians.mT @ jacobians + np.einsum("na,cnab->nbc", velocities, bends) / _NUDGE
    return velocities, gradients, (hessians + hessians.mT) / 2
