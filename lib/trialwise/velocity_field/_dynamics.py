"""What can be asked of any fitted model: velocities, Jacobians, simulations, predictions and slow points."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from trialwise._base.validation import as_array, check_count
from trialwise.velocity_field._flow import Flow, evaluate, run_backwards, run_forwards
from trialwise.velocity_field._samples import Units
from trialwise.velocity_field._slow_points import SlowPoint, check_bounds, search, spread_over

MIN_COVERAGE = 0.02  # below this, the data did not go near a point
_GHOST_SPEED = 0.25  # of the root-mean-square training speed
_STARTS_AT_ONCE = 1024


class Dynamics(BaseEstimator):
    """A fitted map x[t+1] = x[t] + velocity(x[t], u[t]). Everything is in the data's units, per step."""

    bounds_: np.ndarray
    ridge_: float
    smoothing_: int
    _flow: Flow
    _units: Units
    _input_units: Units
    _visited: np.ndarray
    _typical_speed: float

    def velocity(self, points: ArrayLike, inputs: ArrayLike | None = None) -> np.ndarray:
        """The change in one step at a point (d) or points (n x d), under one input (m) or one each (n x m)."""
        velocities = self._evaluate(points, inputs, False)[0] * self._units.scale
        return velocities if np.ndim(points) == 2 else velocities[0]

    def jacobian(self, points: ArrayLike, inputs: ArrayLike | None = None) -> np.ndarray:
        """The derivative of `velocity` (rows) by the state (columns): d x d, or n x d x d."""
        jacobians = self._evaluate(points, inputs, True)[1] * self._units.scale[:, None] / self._units.scale
        return jacobians if np.ndim(points) == 2 else jacobians[0]

    def simulate(
        self, x0: ArrayLike, n_steps: int, inputs: ArrayLike | None = None, *, backwards: bool = False
    ) -> np.ndarray:
        """The path from `x0`, (n_steps + 1) x d. Several starts (n x d) give n such paths, under the same inputs.

        `inputs` is constant (m) or has a row per step, in the order in which the steps are taken.
        `backwards` goes into the past by exactly inverting each step.
        """
        starts, n_steps = self._scaled_points(x0, "x0"), check_count(n_steps, "n_steps", minimum=0)
        u = self._scaled_inputs(inputs, n_steps, spare_row=True)[:, None].repeat(len(starts), axis=1)
        paths = self._finite((run_backwards if backwards else run_forwards)(self._flow, starts, u)).swapaxes(0, 1)
        paths[:, 0] = x0
        return paths if np.ndim(x0) == 2 else paths[0]

    def predict(self, trajectory: ArrayLike, inputs: ArrayLike | None = None, *, n_steps: int = 1) -> np.ndarray:
        """Each point as predicted from the one `n_steps` before it. Compare with `trajectory[n_steps:]`."""
        x, u = self._scaled_trajectory(trajectory, inputs)
        if check_count(n_steps, "n_steps") >= len(x):
            raise ValueError(f"n_steps is {n_steps}, but the trajectory has only {len(x)} time points")
        starts = np.arange(len(x) - n_steps)
        groups = np.split(starts, starts[_STARTS_AT_ONCE::_STARTS_AT_ONCE])
        return np.vstack([self._paths_from(rows, x, u, n_steps)[-1].copy() for rows in groups])

    def predict_segments(self, trajectory: ArrayLike, inputs: ArrayLike | None = None, *, n_steps: int) -> np.ndarray:
        """As in the paper: run freely, restarting from the data every `n_steps`. Compare with `trajectory[1:]`."""
        x, u = self._scaled_trajectory(trajectory, inputs)
        n_steps = min(check_count(n_steps, "n_steps"), len(x) - 1)
        paths = self._paths_from(np.arange(0, len(x) - 1, n_steps), x, u, n_steps)
        return paths[1:].swapaxes(0, 1).reshape(-1, x.shape[1])[: len(x) - 1]

    def slow_points(
        self, constant_input: ArrayLike | None = None, *, bounds: ArrayLike | None = None, n_starts: int = 200
    ) -> list[SlowPoint]:
        """Fixed points, then ghosts: minima of speed below a quarter of the root-mean-square training speed.

        The search starts from training points and from points spread over `bounds` (d x 2; `bounds_` by default).
        """
        check_is_fitted(self, "bounds_")
        box = self.bounds_ if bounds is None else check_bounds(bounds, len(self.bounds_))
        visited = self._visited[: check_count(n_starts, "n_starts") // 2]
        starts = np.vstack([visited, self._units.scaled(spread_over(box, n_starts - len(visited)))])
        return self._slow_points_from(starts, constant_input, box)

    def _slow_points_from(
        self, starts: np.ndarray, constant_input: ArrayLike | None, box: np.ndarray
    ) -> list[SlowPoint]:
        u = self._scaled_inputs(constant_input, 1)

        def linearise(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return evaluate(points, u.repeat(len(points), axis=0), *self._flow, True)

        return search(linearise, starts, self._units, box, self._typical_speed, _GHOST_SPEED * self._typical_speed)

    def coverage(self, points: ArrayLike) -> np.ndarray:
        """For each point, the share of training states that lie somewhere emptier than it does.

        It is 0 far from the data and 1 where they are densest. Emptiness is the distance to the nearest 1% of states.
        """
        x = self._scaled_points(points, "points")
        tree, k = KDTree(self._visited), min(max(3, len(self._visited) // 100), max(1, len(self._visited) - 1))
        usual = np.sort(tree.query(self._visited, [k + 1])[0][:, 0])
        shares = 1 - np.searchsorted(usual, tree.query(x, [k])[0][:, 0]) / len(usual)
        return shares if np.ndim(points) == 2 else shares[0]

    def _evaluate(self, points: ArrayLike, inputs: ArrayLike | None, with_jacobians: bool) -> Any:
        x = self._scaled_points(points, "points")
        return evaluate(x, self._scaled_inputs(inputs, len(x)), *self._flow, with_jacobians)

    def _paths_from(self, rows: np.ndarray, x: np.ndarray, u: np.ndarray, n_steps: int) -> np.ndarray:
        times = np.minimum(rows + np.arange(n_steps)[:, None], len(u) - 1)
        return self._finite(run_forwards(self._flow, x[rows], u[times]))

    def _finite(self, paths: np.ndarray) -> np.ndarray:
        escaped = ~(np.abs(paths) < 1e100).all(axis=(1, 2))
        if escaped.any():
            raise ValueError(f"the simulation diverged at step {escaped.argmax()}: the model is unstable there")
        return self._units.unscaled(paths)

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
        return self._units.scaled(x)

    def _scaled_inputs(self, inputs: ArrayLike | None, n: int, *, spare_row: bool = False) -> np.ndarray:
        check_is_fitted(self, "bounds_")
        m = len(self._input_units.scale)
        if inputs is None and m:
            raise ValueError(f"the model was fitted with {m} input column(s), so it needs inputs")
        given = np.atleast_1d(np.empty(0) if inputs is None else inputs)
        if given.size and not m:
            raise ValueError("the model was fitted without inputs, so it takes none")
        if given.shape == (m,):
            given = np.broadcast_to(given, (n, m))
        u = as_array(given[:, None] if given.ndim == 1 and m == 1 else given, "inputs", ("time", "column"))
        if u.shape[1] != m or len(u) not in (n, n + spare_row):
            raise ValueError(f"inputs must be constant or have the length {n}, with {m} column(s), but are {u.shape}")
        return self._input_units.scaled(u[:n])
