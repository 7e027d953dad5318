"""What can be asked of any fitted model: velocities, Jacobians, simulations, predictions and slow points.

All three models are v(x, u) = sum_j phi_j(x) [1, x, u] @ weights[j] - leak x, with zeros for what one lacks.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from trialwise._base.jit import kernel
from trialwise._base.validation import as_array, check_count
from trialwise.velocity_field._basis import EPSILON
from trialwise.velocity_field._samples import Scaler
from trialwise.velocity_field._slow_points import SlowPoint, check_bounds, search, spread_over

MIN_COVERAGE = 0.02  # below this, the data did not go near a point

_GHOST_SPEED = 0.25  # of the root-mean-square training speed
_STARTS_AT_ONCE = 1024
_NEWTON_STEPS = 50


class Flow(NamedTuple):
    """A model's parameters, in scaled units."""

    centres: np.ndarray
    widths: np.ndarray
    weights: np.ndarray
    leak: float


class Dynamics(BaseEstimator):
    """A fitted map x[t+1] = x[t] + velocity(x[t], u[t]), of d dimensions and m inputs.

    Everything is in the data's units, per step. A model that was fitted without inputs takes none.
    """

    bounds_: np.ndarray
    ridge_: float
    smoothing_: int
    _flow: Flow
    _scaler: Scaler
    _input_scaler: Scaler
    _visited: np.ndarray  # a sample of the scaled training states
    _typical_speed: float

    def velocity(self, points: ArrayLike, inputs: ArrayLike | None = None) -> np.ndarray:
        """The change in one step.

        Parameters
        ----------
        points : array of shape (d,) or (n, d)
        inputs : array of shape (m,) or (n, m), optional

        Returns
        -------
        ndarray of the shape of `points`
        """
        velocities = self._evaluate(points, inputs, with_jacobians=False)[0] * self._scaler.scale
        return velocities if np.ndim(points) == 2 else velocities[0]

    def jacobian(self, points: ArrayLike, inputs: ArrayLike | None = None) -> np.ndarray:
        """The derivative of `velocity` (rows) by the state (columns): d x d, or n x d x d for n points."""
        scaled = self._evaluate(points, inputs, with_jacobians=True)[1]
        jacobians = scaled * self._scaler.scale[:, None] / self._scaler.scale
        return jacobians if np.ndim(points) == 2 else jacobians[0]

    def simulate(
        self, x0: ArrayLike, n_steps: int, inputs: ArrayLike | None = None, *, backwards: bool = False
    ) -> np.ndarray:
        """A free run.

        Parameters
        ----------
        x0 : array of shape (d,) or (n, d)
            One start, or several that get the same inputs.
        n_steps : int
        inputs : array of shape (m,) or (n_steps, m), optional
            Constant, or in the order in which the steps are taken.
        backwards : bool
            Go into the past, by exactly inverting each step.

        Returns
        -------
        ndarray of shape (n_steps + 1, d) or (n, n_steps + 1, d)
        """
        starts = self._scaled_points(x0, "x0")
        n_steps = check_count(n_steps, "n_steps", minimum=0)
        drives = self._scaled_inputs(inputs, n_steps, spare_row=True)[:, None].repeat(len(starts), axis=1)
        run = _run_backwards if backwards else run_forwards
        paths = self._unscaled_paths(run(self._flow, starts, drives)).swapaxes(0, 1)
        paths[:, 0] = x0  # free of the rounding that scaling brings
        return paths if np.ndim(x0) == 2 else paths[0]

    def predict(self, trajectory: ArrayLike, inputs: ArrayLike | None = None, *, n_steps: int = 1) -> np.ndarray:
        """Each point of a trajectory (T x d), from the one `n_steps` before it. Compare with `trajectory[n_steps:]`."""
        x, u = self._scaled_trajectory(trajectory, inputs)
        if check_count(n_steps, "n_steps") >= len(x):
            raise ValueError(f"n_steps is {n_steps}, but the trajectory has only {len(x)} time points")
        starts = np.arange(len(x) - n_steps)
        batches = np.split(starts, starts[_STARTS_AT_ONCE::_STARTS_AT_ONCE])
        # The copy lets go of each batch's earlier steps.
        return np.vstack([self._paths_from(batch, x, u, n_steps)[-1].copy() for batch in batches])

    def predict_segments(self, trajectory: ArrayLike, inputs: ArrayLike | None = None, *, n_steps: int) -> np.ndarray:
        """As in the paper: run freely, restarting from the data every `n_steps`. Compare with `trajectory[1:]`."""
        x, u = self._scaled_trajectory(trajectory, inputs)
        n_steps = min(check_count(n_steps, "n_steps"), len(x) - 1)
        segments = self._paths_from(np.arange(0, len(x) - 1, n_steps), x, u, n_steps)[1:]
        return segments.swapaxes(0, 1).reshape(-1, x.shape[1])[: len(x) - 1]

    def slow_points(
        self, constant_input: ArrayLike | None = None, *, bounds: ArrayLike | None = None, n_starts: int = 200
    ) -> list[SlowPoint]:
        """Fixed points, then ghosts: minima of speed below a quarter of the root-mean-square training speed.

        Parameters
        ----------
        constant_input : array of shape (m,), optional
        bounds : array of shape (d, 2), optional
            Where to search. By default `bounds_`.
        n_starts : int
            Half are training points, and half are spread evenly within `bounds`.
        """
        check_is_fitted(self, "bounds_")
        box = self.bounds_ if bounds is None else check_bounds(bounds, len(self.bounds_))
        visited = self._visited[: check_count(n_starts, "n_starts") // 2]
        spread = self._scaler.scaled(spread_over(box, n_starts - len(visited)))
        return self._slow_points_from(np.vstack([visited, spread]), constant_input, box)

    def coverage(self, points: ArrayLike) -> np.ndarray:
        """For each point (d, or n x d), the share of training states that lie somewhere emptier than it does.

        It is 0 far from the data and 1 where they are densest. Emptiness is the distance to the nearest 1% of states.
        """
        scaled = self._scaled_points(points, "points")
        n_visited = len(self._visited)
        n_nearest = min(max(3, n_visited // 100), max(1, n_visited - 1))
        tree = KDTree(self._visited)
        usual_emptiness = np.sort(tree.query(self._visited, [n_nearest + 1])[0][:, 0])  # each is its own nearest
        emptiness = tree.query(scaled, [n_nearest])[0][:, 0]
        shares = 1 - np.searchsorted(usual_emptiness, emptiness) / n_visited
        return shares if np.ndim(points) == 2 else shares[0]

    def _slow_points_from(
        self, starts: np.ndarray, constant_input: ArrayLike | None, box: np.ndarray
    ) -> list[SlowPoint]:
        drive = self._scaled_inputs(constant_input, 1)

        def linearise(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return evaluate(points, drive.repeat(len(points), axis=0), *self._flow, True)

        speed = self._typical_speed
        return search(linearise, starts, self._scaler, box, typical_speed=speed, max_speed=_GHOST_SPEED * speed)

    def _evaluate(self, points: ArrayLike, inputs: ArrayLike | None, *, with_jacobians: bool) -> Any:
        scaled = self._scaled_points(points, "points")
        return evaluate(scaled, self._scaled_inputs(inputs, len(scaled)), *self._flow, with_jacobians)

    def _paths_from(self, starts: np.ndarray, x: np.ndarray, u: np.ndarray, n_steps: int) -> np.ndarray:
        times = np.minimum(starts + np.arange(n_steps)[:, None], len(u) - 1)
        return self._unscaled_paths(run_forwards(self._flow, x[starts], u[times]))

    def _unscaled_paths(self, paths: np.ndarray) -> np.ndarray:
        escaped = ~(np.abs(paths) < 1e100).all(axis=(1, 2))
        if escaped.any():
            raise ValueError(f"the simulation diverged at step {escaped.argmax()}: the model is unstable there")
        return self._scaler.unscaled(paths)

    def _scaled_trajectory(self, trajectory: ArrayLike, inputs: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        x = self._scaled_points(as_array(trajectory, "trajectory", ("time", "dimension")), "trajectory")
        if len(x) < 2:
            raise ValueError(f"the trajectory has {len(x)} time points, but a step needs 2")
        return x, self._scaled_inputs(inputs, len(x))

    def _scaled_points(self, points: ArrayLike, name: str) -> np.ndarray:
        check_is_fitted(self, "bounds_")
        x = as_array(np.atleast_2d(points), name, ("point", "dimension"))
        if x.shape[1] != len(self.bounds_):
            raise ValueError(f"{name} has {x.shape[1]} dimensions, but the model has {len(self.bounds_)}")
        return self._scaler.scaled(x)

    def _scaled_inputs(self, inputs: ArrayLike | None, n_rows: int, *, spare_row: bool = False) -> np.ndarray:
        """Rows x inputs. A `spare_row` at the end, as a trajectory's inputs have, is dropped."""
        check_is_fitted(self, "bounds_")
        n_inputs = len(self._input_scaler.scale)
        if inputs is None and n_inputs:
            raise ValueError(f"the model was fitted with {n_inputs} input column(s), so it needs inputs")
        given = np.atleast_1d(np.empty(0) if inputs is None else inputs)
        if given.size and not n_inputs:
            raise ValueError("the model was fitted without inputs, so it takes none")
        if given.shape == (n_inputs,):
            given = np.broadcast_to(given, (n_rows, n_inputs))
        elif given.ndim == 1 and n_inputs == 1:
            given = given[:, None]
        u = as_array(given, "inputs", ("time", "column"))
        if u.shape[1] != n_inputs or len(u) not in (n_rows, n_rows + spare_row):
            raise ValueError(
                f"inputs must be constant or have the length {n_rows}, with {n_inputs} column(s), but are {u.shape}"
            )
        return self._input_scaler.scaled(u[:n_rows])


@kernel(error_model="numpy")
def evaluate(
    points: np.ndarray,
    inputs: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    leak: float,
    with_jacobians: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities (points x d) and, if asked for, their Jacobians (points x d x d)."""
    n_points, d = points.shape
    n_basis = len(centres)
    velocities = np.zeros((n_points, d))
    jacobians = np.zeros((n_points if with_jacobians else 0, d, d))
    phi = np.zeros(n_basis)
    own_steps = np.zeros((n_basis, d))  # what each basis function would do alone
    for i in range(n_points):
        total = EPSILON
        for j in range(n_basis):
            distance = 0.0
            for a in range(d):
                offset = (points[i, a] - centres[j, a]) / widths[j]
                distance += offset * offset
            phi[j] = np.exp(-0.5 * distance)
            total += phi[j]
        for j in range(n_basis):
            phi[j] /= total
            for a in range(d):
                step = weights[j, 0, a]
                for b in range(d):
                    step += weights[j, 1 + b, a] * points[i, b]
                for k in range(inputs.shape[1]):
                    step += weights[j, 1 + d + k, a] * inputs[i, k]
                own_steps[j, a] = step
                velocities[i, a] += phi[j] * step
        for a in range(d):
            if with_jacobians:
                for b in range(d):
                    for j in range(n_basis):
                        slope = (centres[j, b] - points[i, b]) / (widths[j] * widths[j])
                        lead = own_steps[j, a] - velocities[i, a]
                        jacobians[i, a, b] += phi[j] * (weights[j, 1 + b, a] + slope * lead)
                jacobians[i, a, a] -= leak
            velocities[i, a] -= leak * points[i, a]
    return velocities, jacobians


def run_forwards(flow: Flow, starts: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """(steps + 1) x starts x d, from inputs of steps x starts x m."""
    path = np.empty((len(inputs) + 1, *starts.shape))
    path[0] = starts
    with np.errstate(all="ignore"):
        for step, u in enumerate(np.array(inputs, order="C")):
            np.add(path[step], evaluate(path[step], u, *flow, False)[0], out=path[step + 1])
    return path


def _run_backwards(flow: Flow, starts: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """As `run_forwards`, but each step finds, by Newton's method, the state that leads to the present one."""
    path = np.empty((len(inputs) + 1, *starts.shape))
    path[0] = starts
    identity = np.eye(starts.shape[1])
    for step, u in enumerate(np.array(inputs, order="C")):
        earlier = path[step].copy()
        for _ in range(_NEWTON_STEPS):
            velocities, jacobians = evaluate(earlier, u, *flow, True)
            miss = earlier + velocities - path[step]
            if not np.isfinite(miss).all() or (np.abs(miss) <= 1e-11 * (1 + np.abs(earlier))).all():
                break
            earlier -= (np.linalg.pinv(identity + jacobians) @ miss[..., None])[..., 0]
        if not (np.abs(miss) <= 1e-7 * (1 + np.abs(earlier))).all():
            raise ValueError(f"the model cannot be run backwards past step {step}: no earlier state leads there")
        path[step + 1] = earlier
    return path
