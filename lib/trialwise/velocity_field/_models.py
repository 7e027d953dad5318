"""The three models of Zhao & Park (2016), and the steps of a fit."""

import warnings
from typing import Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.validation import Seed, check_choice, check_count, check_positive, generator
from trialwise.velocity_field._adam import fit_by_adam
from trialwise.velocity_field._basis import EPSILON, Solution, initial_basis, squared_errors
from trialwise.velocity_field._dynamics import Dynamics, Flow
from trialwise.velocity_field._projection import fit_by_projection, solve_weights
from trialwise.velocity_field._samples import SCALINGS, Samples, Scaler, Series, check_series, joined, smoothed
from trialwise.velocity_field._validation import choose_settings

_MIN_LEAK = 0.01  # times the typical step over the typical distance from the origin
_MARGIN = 0.05  # of the data's range, around `bounds_`
_VISITED_KEPT = 2000
_ADVICE = {"reached max_iter": "Raise max_iter", "no further descent was found": "Raise ridge, or lower n_basis"}


class _Model(Dynamics):
    scaling: str
    ridge: float | str
    smoothing: int | str
    _leaks = False

    def fit(self, trajectories: Series, inputs: Series | None = None) -> Self:
        """Learn the step that follows each state. No step joins two trajectories.

        Parameters
        ----------
        trajectories : list of arrays of shape (T, d)
            Evenly sampled. T may differ between them.
        inputs : list of arrays of shape (T, m), optional
            Row t drives the step from t to t + 1.
        """
        check_choice(self.scaling, "scaling", SCALINGS)
        series, drives = check_series(trajectories, inputs)
        window, ridge = choose_settings(self, series, drives)

        # 1. Pair each state with its input and its step.
        series = smoothed(series, window)
        x = joined([each[:-1] for each in series])
        u = joined([each[:-1] for each in smoothed(drives, window)])
        steps = joined([each[1:] for each in series])
        steps -= x
        if not steps.any():
            raise ValueError("the trajectories never move, so there is no velocity to learn")

        # 2. Scale all three to a size of about one.
        scaler = Scaler.of(x, self.scaling)
        input_scaler = Scaler.of(u, "none" if self.scaling == "none" else "columns", centred=self._has_constant())
        bounds = _box_around(x, scaler)
        scaler.scale_in_place(x)
        input_scaler.scale_in_place(u)
        steps /= scaler.scale[:, None]
        speed = float(np.sqrt(np.vdot(steps, steps) / steps.shape[1]))
        step_scale = 1.0 if self.scaling == "none" else speed
        steps /= step_scale

        # 3. Solve.
        mixing = self._mixing(scaler, n_inputs=len(u))
        samples = Samples(states=x, drives=mixing @ np.vstack([np.ones(x.shape[1]), x, u]), steps=steps)
        solution = self._solve(samples, ridge, self._leak_range(x, speed, step_scale))
        errors = squared_errors(samples, solution.centres, solution.widths, solution.weights, solution.leak)
        training_error = float(errors @ (step_scale * scaler.scale) ** 2)
        if not np.isfinite(training_error):
            raise ValueError("the fit diverged: its error is not finite. Try a larger ridge, or scaling='columns'")
        self._warn_if_poor(solution, share_missed=errors.sum() / (speed / step_scale) ** 2)

        # 4. Keep the result. A fit that failed above has left an earlier one whole.
        weights = step_scale * (mixing.T @ solution.weights)
        self._flow = Flow(solution.centres, solution.widths, weights, leak=step_scale * solution.leak)
        self._scaler, self._input_scaler, self._typical_speed = scaler, input_scaler, speed
        self._visited = x.T[generator(0).choice(samples.size, min(samples.size, _VISITED_KEPT), replace=False)]
        self.bounds_, self.n_features_in_ = bounds, len(x)
        self.training_error_, self.ridge_, self.smoothing_ = training_error, ridge, window
        self._describe(solution)
        return self

    def _mixing(self, scaler: Scaler, n_inputs: int) -> np.ndarray:
        """The matrix that makes this model's drives from [1, scaled state, scaled input]."""
        state = slice(1, 1 + len(scaler.scale))
        mixing = np.eye(state.stop + n_inputs)
        if self._leaks:  # the state acts through the basis and the leak alone
            return np.delete(mixing, state, axis=0)
        if self._has_constant():
            return mixing
        mixing[state, 0] = scaler.origin / scaler.scale  # with no constant term, the true origin matters
        return mixing[1:]

    def _leak_range(self, states: np.ndarray, speed: float, step_scale: float) -> tuple[float, float]:
        if not self._leaks:
            return 0.0, 0.0
        distance = np.sqrt(np.mean(states**2) * len(states)) or 1.0
        return min(_MIN_LEAK * speed / distance, 0.5) / step_scale, 1 / step_scale

    def _warn_if_poor(self, solution: Solution, share_missed: float) -> None:
        runs_a_set_course = getattr(self, "optimizer", None) == "adam"
        if share_missed > 2:
            message = "the fit predicts worse than standing still: raise max_iter, or use the default optimizer"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        elif solution.stop_reason in _ADVICE and not runs_a_set_course:
            message = f"the fit did not converge ({solution.stop_reason}), so rounding may change it. "
            warnings.warn(message + _ADVICE[solution.stop_reason], ConvergenceWarning, stacklevel=3)

    def _has_constant(self) -> bool:
        return self._leaks

    def _solve(self, samples: Samples, ridge: float, leak_range: tuple[float, float]) -> Solution:
        raise NotImplementedError

    def _describe(self, solution: Solution) -> None:
        """Set the public attributes that only this model has."""
        raise NotImplementedError


def _box_around(states: np.ndarray, scaler: Scaler) -> np.ndarray:
    low, high = states.min(axis=1), states.max(axis=1)
    margin = _MARGIN * np.where(high > low, high - low, scaler.scale)
    return np.column_stack([low - margin, high + margin])


class _BasisModel(_Model):
    def __init__(
        self,
        n_basis: int = 10,
        *,
        ridge: float | str = 1e-9,
        smoothing: int | str = 0,
        scaling: str = "columns",
        optimizer: str = "projection",
        max_iter: int | None = None,
        max_samples: int | None = None,
        learning_rate: float = 0.01,
        batch_size: int = 256,
        random_state: Seed = None,
    ) -> None:
        self.n_basis = n_basis
        self.ridge = ridge
        self.smoothing = smoothing
        self.scaling = scaling
        self.optimizer = optimizer
        self.max_iter = max_iter
        self.max_samples = max_samples
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.random_state = random_state

    def _solve(self, samples: Samples, ridge: float, leak_range: tuple[float, float]) -> Solution:
        check_choice(self.optimizer, "optimizer", ("projection", "adam"))
        rng = generator(self.random_state)
        centres, widths = initial_basis(samples, check_count(self.n_basis, "n_basis"), rng)
        start = samples, centres, widths, leak_range, rng
        if self.optimizer == "adam":
            return fit_by_adam(
                *start,
                ridge=ridge,
                max_iter=20_000 if self.max_iter is None else check_count(self.max_iter, "max_iter"),
                learning_rate=check_positive(self.learning_rate, "learning_rate"),
                batch_size=check_count(self.batch_size, "batch_size"),
            )
        enough = max(6000, 40 * self.n_basis * (len(samples.drives) + 1))
        return fit_by_projection(
            *start,
            ridge=ridge,
            max_iter=2000 if self.max_iter is None else check_count(self.max_iter, "max_iter", minimum=0),
            max_samples=enough if self.max_samples is None else check_count(self.max_samples, "max_samples"),
        )

    def _describe(self, solution: Solution) -> None:
        self.centres_ = self._scaler.unscaled(solution.centres)
        self.widths_ = solution.widths[:, None] * self._scaler.scale
        self.leak_ = float(self._flow.leak)
        self.loss_history_ = solution.history
        self.stop_reason_ = solution.stop_reason


class VelocityField(_BasisModel):
    """A nonlinear flow, as Eq. 4 of Zhao & Park (2016, Adv Neural Inf Process Syst 29).

    ``x[t+1] = x[t] + W phi(x[t]) - leak (x[t] - mean) + B(x[t]) u[t]``, where phi is a set of normalised Gaussians
    (Eq. 7) and B(x) is linear in phi(x). The Gaussians vanish far from the data, where the leak brings a trajectory
    back. Weights, leak, centres and widths minimise the mean squared error of one step (Eq. 6).

    Parameters
    ----------
    n_basis : int
        The number of Gaussians.
    ridge : float or "auto"
        The penalty on the summed squared weights, in scaled units.
    smoothing : int or "auto"
        Samples in a cubic Savitzky-Golay filter of the training paths and inputs: 0, or an odd number from 5. For noisy
        data set this and `ridge` to "auto", which chooses them by cross-validation among the training trajectories.
    scaling : {"columns", "common", "none"}
        Each dimension by its own SD, one scale for dimensions that share a unit, or none, as in the paper, whose leak
        is towards zero.
    optimizer : {"projection", "adam"}
        Search centres and widths and solve for the rest, or follow the paper.
    max_iter : int, optional
        By default 2,000 for projection and 20,000 for Adam. With projection, 0 keeps the k-means basis.
    max_samples : int, optional
        The steps on which projection searches: by default 6,000 or more. The weights always use every step.
    learning_rate : float
    batch_size : int
        Both are Adam's.
    random_state : int or Generator, optional

    Attributes
    ----------
    centres_, widths_ : ndarray of shape (n_basis, d)
        In the data's units.
    leak_ : float
        Per step.
    bounds_ : ndarray of shape (d, 2)
        The data's box, 5% wider on each side.
    training_error_ : float
        The mean squared distance that is missed in one step.
    ridge_, smoothing_
        The values that were used.
    loss_history_ : ndarray
        In scaled units.
    stop_reason_ : str
        A search that has not converged also gives a `ConvergenceWarning`.

    Examples
    --------
    Paths that fall into one of two wells:

    >>> paths = [np.linspace(-1.5, 1.5, 20)[:, None]]
    >>> for _ in range(30):
    ...     paths.append(paths[-1] + 0.1 * (paths[-1] - paths[-1] ** 3))
    >>> field = VelocityField(6, random_state=0).fit(np.stack(paths, axis=1))
    >>> sorted(point.location.round(1).item() for point in field.slow_points() if point.kind == "stable")
    [-1.0, 1.0]
    """

    _leaks = True


class LocallyLinear(_BasisModel):
    """The paper's rival, Eq. 8 of Zhao & Park (2016): ``x[t+1] = x[t] + A(x[t]) x[t] + B(x[t]) u[t]``.

    A and B are linear in phi(x), and there is no leak. Parameters and attributes are those of `VelocityField`.

    Examples
    --------
    Without input, zero is always a fixed point:

    >>> decay = 0.9 ** np.arange(30)[:, None]
    >>> model = LocallyLinear(2, random_state=0).fit([decay, -decay])
    >>> bool(np.allclose(model.velocity([0.0]), 0))
    True
    """


class LinearSystem(_Model):
    """``x[t+1] = x[t] + A x[t] + B u[t] + b``, by least squares.

    Parameters
    ----------
    ridge, smoothing, scaling
        As for `VelocityField`.
    intercept : bool
        Whether there is a b. The linear system of Zhao & Park (2016) has none.

    Attributes
    ----------
    A_ : ndarray of shape (d, d)
    B_ : ndarray of shape (d, m)
    intercept_ : ndarray of shape (d,)
        All three are per step.
    bounds_, training_error_, ridge_, smoothing_
        As for `VelocityField`.

    Examples
    --------
    >>> decay = 0.9 ** np.arange(30)[:, None]
    >>> LinearSystem().fit([decay]).A_.round(3)
    array([[-0.1]])
    """

    def __init__(
        self, *, ridge: float | str = 0.0, smoothing: int | str = 0, intercept: bool = True, scaling: str = "columns"
    ) -> None:
        self.ridge = ridge
        self.smoothing = smoothing
        self.intercept = intercept
        self.scaling = scaling

    def _has_constant(self) -> bool:
        return self.intercept

    def _solve(self, samples: Samples, ridge: float, leak_range: tuple[float, float]) -> Solution:
        blocks = samples.blocks()
        weights, _ = solve_weights(blocks, (np.ones((1, block.size)) for block in blocks), ridge, leak_range)
        # One infinitely wide basis function is the constant 1 / (1 + EPSILON).
        return Solution(
            centres=np.zeros((1, len(samples.states))),
            widths=np.array([np.inf]),
            weights=weights * (1 + EPSILON),
            leak=0.0,
            history=np.empty(0),
            stop_reason="solved exactly",
        )

    def _describe(self, solution: Solution) -> None:
        origin = np.zeros(len(self.bounds_))
        no_input = np.zeros(len(self._input_scaler.scale))
        input_weights = self._flow.weights[0, 1 + len(origin) :]
        self.A_ = self.jacobian(origin, no_input)
        self.B_ = (input_weights * self._scaler.scale).T / self._input_scaler.scale / (1 + EPSILON)
        self.intercept_ = self.velocity(origin, no_input)
