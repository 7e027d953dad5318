"""The three models of Zhao & Park (2016), and how each is fitted."""

import warnings
from typing import Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.validation import Seed, check_choice, check_count, check_positive, generator
from trialwise.velocity_field._adam import fit_by_adam
from trialwise.velocity_field._choosing import choose_settings
from trialwise.velocity_field._dynamics import Dynamics
from trialwise.velocity_field._flow import Flow
from trialwise.velocity_field._gradients import EPSILON
from trialwise.velocity_field._projection import solve_weights
from trialwise.velocity_field._samples import SCALINGS, Samples, Series, Units, check_series, joined, smoothed
from trialwise.velocity_field._search import fit_by_projection
from trialwise.velocity_field._solution import Solution, initial_basis, squared_errors

_MIN_LEAK = 0.01  # times the typical step over the typical distance from the origin
_MARGIN = 0.05
_VISITED_KEPT = 2000
_ADVICE = {"reached max_iter": "Raise max_iter", "no further descent was found": "Raise ridge, or lower n_basis"}


class _Model(Dynamics):
    scaling: str
    ridge: float | str
    smoothing: int | str
    _leaks = False

    def fit(self, trajectories: Series, inputs: Series | None = None) -> Self:
        """Learn from a list of T x d arrays, and optionally one of T x m inputs. T may differ between trajectories.

        Row t of an input drives the step from t to t + 1. No step joins two trajectories.
        """
        check_choice(self.scaling, "scaling", SCALINGS)
        series, drives = check_series(trajectories, inputs)
        window, ridge = choose_settings(self, series, drives)
        series, drives = smoothed(series, window), smoothed(drives, window)
        x, u = joined([each[:-1] for each in series]), joined([each[:-1] for each in drives])
        steps = joined([each[1:] for each in series]) - x
        if not steps.any():
            raise ValueError("the trajectories never move, so there is no velocity to learn")
        low, high = x.min(axis=1), x.max(axis=1)
        units = Units.of(x, self.scaling)
        input_units = Units.of(u, "none" if self.scaling == "none" else "columns", centred=self._has_constant())
        x, u, steps = units.scaled(x.T).T, input_units.scaled(u.T).T, steps / units.scale[:, None]
        speed = float(np.sqrt(np.vdot(steps, steps) / steps.shape[1]))
        step_scale = 1.0 if self.scaling == "none" else speed

        mixing = self._mixing(units, len(u))
        samples = Samples(np.ascontiguousarray(x), mixing @ np.vstack([np.ones(x.shape[1]), x, u]), steps / step_scale)
        min_leak = min(_MIN_LEAK * speed / (np.sqrt(np.mean(x**2) * len(x)) or 1.0), 0.5)
        leak_range = (min_leak / step_scale, 1 / step_scale) if self._leaks else (0.0, 0.0)
        found = self._solve(samples, ridge, leak_range)
        flow = Flow(found.centres, found.widths, step_scale * (mixing.T @ found.weights), step_scale * found.leak)

        errors = squared_errors(samples, found.centres, found.widths, found.weights, found.leak)
        error = float(errors @ (step_scale * units.scale) ** 2)
        if not np.isfinite(error):
            raise ValueError("the fit diverged: its error is not finite. Try a larger ridge, or scaling='columns'")
        if errors.sum() > 2 * (speed / step_scale) ** 2:
            message = "the fit predicts worse than standing still: raise max_iter, or use the default optimizer"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        elif found.stop_reason in _ADVICE and self.get_params().get("optimizer") != "adam":  # Adam runs a set course
            message = f"the fit did not converge ({found.stop_reason}), so rounding may change it. "
            warnings.warn(message + _ADVICE[found.stop_reason], ConvergenceWarning, stacklevel=2)

        self._flow, self._units, self._input_units, self._typical_speed = flow, units, input_units, speed
        self._visited = x.T[generator(0).choice(samples.size, min(samples.size, _VISITED_KEPT), replace=False)]
        margin = _MARGIN * np.where(high > low, high - low, units.scale)
        self.bounds_ = np.column_stack([low - margin, high + margin])
        self.training_error_, self.ridge_, self.smoothing_ = error, ridge, window
        self.n_features_in_ = len(x)
        self._describe(found)
        return self

    def _has_constant(self) -> bool:
        raise NotImplementedError

    def _mixing(self, units: Units, n_inputs: int) -> np.ndarray:
        """The matrix that makes this model's drives from [1, scaled state, scaled input]."""
        d = len(units.scale)
        mixing = np.eye(1 + d + n_inputs)
        if self._leaks:
            return np.delete(mixing, np.s_[1 : 1 + d], axis=0)
        if self._has_constant():
            return mixing
        mixing[1 : 1 + d, 0] = units.origin / units.scale  # with no constant term, the true origin matters
        return mixing[1:]

    def _solve(self, samples: Samples, ridge: float, leak_range: tuple[float, float]) -> Solution:
        raise NotImplementedError

    def _describe(self, found: Solution) -> None:
        raise NotImplementedError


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

    def _has_constant(self) -> bool:
        return self._leaks

    def _solve(self, samples: Samples, ridge: float, leak_range: tuple[float, float]) -> Solution:
        check_choice(self.optimizer, "optimizer", ("projection", "adam"))
        rng, adam = generator(self.random_state), self.optimizer == "adam"
        usual = 20_000 if adam else 2000
        max_iter = usual if self.max_iter is None else check_count(self.max_iter, "max_iter", minimum=int(adam))
        start = samples, *initial_basis(samples, check_count(self.n_basis, "n_basis"), rng), leak_range, rng
        if adam:
            rate, batch = (
                check_positive(self.learning_rate, "learning_rate"),
                check_count(self.batch_size, "batch_size"),
            )
            return fit_by_adam(*start, ridge=ridge, max_iter=max_iter, learning_rate=rate, batch_size=batch)
        enough = max(6000, 40 * self.n_basis * (len(samples.drives) + 1))
        max_samples = enough if self.max_samples is None else check_count(self.max_samples, "max_samples")
        return fit_by_projection(*start, ridge=ridge, max_iter=max_iter, max_samples=max_samples)

    def _describe(self, found: Solution) -> None:
        self.centres_ = self._units.unscaled(found.centres)
        self.widths_ = found.widths[:, None] * self._units.scale
        self.leak_ = float(self._flow.leak)
        self.loss_history_ = found.history
        self.stop_reason_ = found.stop_reason


class VelocityField(_BasisModel):
    """Eq. 4: x[t+1] = x[t] + W phi(x[t]) - leak (x[t] - mean) + B(x[t]) u[t], with B(x) also linear in phi(x).

    phi is `n_basis` normalised Gaussians (Eq. 7). They vanish far from the data, where the leak brings a trajectory
    back. Weights, leak, centres and widths minimise the mean squared error of one step (Eq. 6), plus `ridge` times
    the summed squared weights. `smoothing` first passes the training paths and inputs through a cubic
    Savitzky-Golay filter of that many samples. For noisy data set both to "auto", which chooses them by
    cross-validation among the trajectories given to `fit`.

    `scaling` is "columns" (each dimension by its own SD), "common" (one scale, for dimensions that share a unit) or
    "none" (as in the paper, leaking towards zero). `optimizer` is "projection", which searches centres and widths
    on at most `max_samples` steps and solves for the rest on all, or the paper's "adam", which uses `learning_rate`
    and `batch_size`. `max_iter` is 2,000 and 20,000 for them by default. A search that has not converged by then
    gives a `ConvergenceWarning`.

    Fitted: `ridge_`, `smoothing_`, `training_error_`, `centres_` and `widths_` (n_basis x d), `leak_`, `bounds_` (the
    data's box, with a margin), `loss_history_` (in scaled units) and `stop_reason_`.
    """

    _leaks = True


class LocallyLinear(_BasisModel):
    """Eq. 8: x[t+1] = x[t] + A(x[t]) x[t] + B(x[t]) u[t], with A and B linear in phi(x), and no leak.

    Parameters and attributes are those of `VelocityField`. Without input, zero is always a fixed point.
    """


class LinearSystem(_Model):
    """x[t+1] = x[t] + A x[t] + B u[t] + b, by least squares with a `ridge` penalty. The paper's has no `intercept` b.

    `ridge` and `smoothing` are those of `VelocityField`, and may be "auto".

    Fitted: `A_`, `B_`, `intercept_`, `ridge_`, `smoothing_`, `training_error_` and `bounds_`.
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
        centre, width = np.zeros((1, len(samples.states))), np.array([np.inf])
        return Solution(centre, width, weights * (1 + EPSILON), 0.0, np.empty(0), "solved exactly")

    def _describe(self, found: Solution) -> None:
        d, zero_input = len(self.bounds_), np.zeros(len(self._input_units.scale))
        self.A_ = self.jacobian(np.zeros(d), zero_input)
        self.B_ = (self._flow.weights[0, 1 + d :] * self._units.scale).T / self._input_units.scale / (1 + EPSILON)
        self.intercept_ = self.velocity(np.zeros(d), zero_input)
