"""Two checks of a fitted flow that observation noise does not fool.

A point that noise has pushed outwards tends to be followed by one further in, so least squares sees a pull towards the
centre where there is none. An earlier point shares the state but not the noise. Both checks use it as an instrumental
variable, so both need noise that is unrelated `lag` samples apart: do not smooth first.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.signal import lfilter
from sklearn.base import clone

from trialwise._base.validation import Seed, check_count, generator
from trialwise.velocity_field._dynamics import MIN_COVERAGE, Dynamics
from trialwise.velocity_field._samples import Scaler, Series, check_series, joined
from trialwise.velocity_field._slow_points import SlowPoint
from trialwise.velocity_field._validation import fit_ensemble

_MIN_TRAJECTORIES = 5
_MIN_RETURNS, _MIN_CONFIRMED = 0.8, 0.975
_SAME_PLACE = 0.4  # in SDs of the state, as are the next two
_LEAST_REACH, _MOST_REACH = 0.3, 1.0
_DRAWS = 1000
_FEWEST_BINS = 8  # into which a trajectory is averaged
_WIDTHS = np.unique(np.geomspace(1, 4096, 25).round().astype(int))


@dataclass(frozen=True)
class Contraction:
    """How fast the state's spread shrinks.

    Attributes
    ----------
    rate, low, high : float
        Per step and dimension, with its 95% interval.
    p : float
        One-sided, against no contraction.
    naive_rate : float
        What least squares gives.
    """

    rate: float
    low: float
    high: float
    p: float
    naive_rate: float


def contraction(trajectories: Series, inputs: Series | None = None, *, lag: int = 1) -> Contraction:
    """Minus the mean log size of the eigenvalues of the linear map from x[t] to x[t+1], instrumented by x[t-lag].

    Parameters
    ----------
    trajectories : list of arrays of shape (T, d)
        At least five, unsmoothed and independent: bias and error come from leaving out each in turn.
    inputs : list of arrays of shape (T, m), optional
    lag : int
        Samples after which the noise is unrelated.

    Examples
    --------
    A random walk that is seen through noise seems to contract, but does not:

    >>> rng = np.random.default_rng(0)
    >>> walks = rng.normal(size=(40, 50, 1)).cumsum(axis=1)
    >>> result = contraction(walks + 3 * rng.normal(size=walks.shape))
    >>> result.naive_rate > 0.1, result.low < 0 < result.high
    (True, True)
    """
    series, drives = check_series(trajectories, inputs)
    check_count(lag, "lag")
    n, d = len(series), series[0].shape[1]
    if n < _MIN_TRAJECTORIES or min(map(len, series)) < lag + 2:
        raise ValueError(f"the test needs at least {_MIN_TRAJECTORIES} trajectories, each of {lag + 2} time points")
    moments = _lagged_moments(series, drives, lag)
    total = np.sum(moments, axis=0)
    earlier, now, later, known = slice(0, d), slice(d, 2 * d), slice(2 * d, 3 * d), slice(3 * d, None)
    if np.linalg.matrix_rank(total[now, now]) < d:
        raise ValueError("some dimension is constant, or a combination of the others: leave it out")

    def rate(sums: np.ndarray, instrument: slice) -> float:
        beyond_inputs = sums - sums[:, known] @ np.linalg.pinv(sums[known, known]) @ sums[:, known].T
        log_volume_now = np.linalg.slogdet(beyond_inputs[instrument, now])[1]
        log_volume_later = np.linalg.slogdet(beyond_inputs[instrument, later])[1]
        return float(log_volume_now - log_volume_later) / d

    jackknife = np.array([rate(total - each, earlier) for each in moments])
    estimate = float(n * rate(total, earlier) - (n - 1) * jackknife.mean())
    error = np.sqrt((n - 1) * jackknife.var()) + 1e-12  # the floor keeps rounding from passing for evidence
    margin = float(stats.t.ppf(0.975, n - 1) * error)
    return Contraction(
        rate=estimate,
        low=estimate - margin,
        high=estimate + margin,
        p=float(stats.t.sf(estimate / error, n - 1)),
        naive_rate=rate(total, now),
    )


def _lagged_moments(series: list[np.ndarray], drives: list[np.ndarray], lag: int) -> list[np.ndarray]:
    """For each trajectory, the summed products of [earlier state, state, next state, inputs, 1] with themselves."""
    scaler = Scaler.of(joined(series), "columns")
    input_scaler = Scaler.of(joined(drives), "columns")
    moments = []
    for x, u in zip(map(scaler.scaled, series), map(input_scaler.scaled, drives), strict=True):
        columns = np.column_stack([x[: -lag - 1], x[lag:-1], x[lag + 1 :], u[lag:-1], np.ones(len(x) - lag - 1)])
        moments.append(columns.T @ columns)
    return moments


def fixed_point_support(
    field: Dynamics,
    trajectories: Series,
    inputs: Series | None = None,
    *,
    constant_input: ArrayLike | None = None,
    n_resamples: int = 20,
    lag: int = 1,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Whether the trajectories bear out each fixed point of a field that was fitted to them.

    Parameters
    ----------
    field : fitted model
    trajectories : list of arrays of shape (T, d)
        At least five, independent and raw: leave smoothing to the field.
    inputs : list of arrays of shape (T, m), optional
    constant_input : array of shape (m,), optional
        Under which the fixed points are sought.
    n_resamples : int
        Refits to resampled trajectories.
    lag : int
        Samples after which the noise is unrelated.
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        A row per fixed point, with its `kind`, its place (`x1`, `x2`...) and

        - `coverage`: whether the data go near it, as in `field.coverage`;
        - `returns`: the share of refits that have a point of its kind there;
        - `confirmed`: the share of resamples in which the nearby steps show such a point, when each step is placed by
          an earlier state. Observation noise fools the refits, but not this;
        - `supported`: whether these three are at least 0.02, 0.8 and 0.975.

    Examples
    --------
    >>> from trialwise.velocity_field import LinearSystem
    >>> decays = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(20, 100, 1)), axis=1)
    >>> fixed_point_support(LinearSystem().fit(decays), decays, random_state=0)[["kind", "supported"]]
         kind  supported
    0  stable       True
    """
    series, drives = check_series(trajectories, inputs)
    check_count(lag, "lag")
    check_count(n_resamples, "n_resamples", minimum=2)
    if sum(len(x) >= lag + 2 for x in series) < _MIN_TRAJECTORIES:
        raise ValueError(f"support needs at least {_MIN_TRAJECTORIES} trajectories, each of {lag + 2} time points")
    rng = generator(random_state)
    width = _most_persistent_width([field._scaled_points(x, "trajectories") for x in series])
    steps = _Steps.of(series, drives, width, lag)

    points = [point for point in field.slow_points(constant_input) if point.kind != "ghost"]
    places = np.reshape([point.location for point in points], (-1, len(field.bounds_)))
    table = pd.DataFrame(places, columns=[f"x{i + 1}" for i in range(places.shape[1])])
    table.insert(0, "kind", pd.Series([point.kind for point in points], dtype=str))
    table["coverage"] = field.coverage(places)

    spread = field._scaler.scale * (np.sqrt(field._visited.var(axis=0).mean()) or 1.0)
    settled = clone(field).set_params(ridge=field.ridge_, smoothing=field.smoothing_)
    refits = fit_ensemble(settled, series, drives, n_members=n_resamples, random_state=rng) if points else []
    refound = [refit._slow_points_from(refit._scaler.scaled(places), constant_input, field.bounds_) for refit in refits]
    table["returns"] = [_share_with_point(point, refound, spread) for point in points]
    table["confirmed"] = [
        _share_confirmed(point, spread * reach, steps, constant_input, rng)
        for point, reach in zip(points, _reaches(places, spread), strict=True)
    ]
    enough = table[["coverage", "returns", "confirmed"]] >= [MIN_COVERAGE, _MIN_RETURNS, _MIN_CONFIRMED]
    return table.assign(supported=enough.all(axis=1)).sort_values(["kind", "x1"], ignore_index=True)


@dataclass(frozen=True, kw_only=True)
class _Steps:
    """A row per step: an `earlier` state, the state `now`, the `step` from it, its `inputs` and its `trajectory`."""

    earlier: np.ndarray
    now: np.ndarray
    step: np.ndarray
    inputs: np.ndarray
    trajectory: np.ndarray

    @classmethod
    def of(cls, series: list[np.ndarray], drives: list[np.ndarray], width: int, lag: int) -> "_Steps":
        """From a mean over half of `width` samples to the mean over the next `width`. `earlier` is a fading mean."""
        half = (width + 1) // 2
        fading = [1, 1 / width - 1]
        rows = []
        for number, (x, u) in enumerate(zip(series, drives, strict=True)):
            starts = np.arange(lag, len(x) - half - width + 1, max(1, width // 4))
            past = lfilter([1], fading, x, axis=0) / lfilter([1], fading, np.ones(len(x)))[:, None]
            now = _window_means(x, starts, half)
            step = _window_means(x, starts + half, width) - now
            rows.append((past[starts - lag], now, step, _window_means(u, starts, half), np.full(len(starts), number)))
        earlier, now, step, inputs, trajectory = map(np.concatenate, zip(*rows, strict=True))
        return cls(earlier=earlier, now=now, step=step, inputs=inputs, trajectory=trajectory)


def _window_means(x: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    return x[starts[:, None] + np.arange(width)].mean(axis=1)


def _most_persistent_width(series: list[np.ndarray]) -> int:
    """The width at which successive bins correlate most. Noise parts narrow bins, and motion wide ones."""
    centre = np.vstack(series).mean(axis=0)
    length = max(_FEWEST_BINS, np.median([len(x) for x in series]))

    def correlation(width: int) -> float:
        binned = [_window_means(x, np.arange(0, len(x) - width + 1, width), width) - centre for x in series]
        now = np.vstack([x[:-1] for x in binned])
        later = np.vstack([x[1:] for x in binned])
        return 2 * np.vdot(now, later) / (np.vdot(now, now) + np.vdot(later, later) + 1e-300)

    return int(max(_WIDTHS[length >= _WIDTHS * _FEWEST_BINS], key=correlation))


def _reaches(places: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """How far each point's surroundings reach, in SDs: about halfway to the nearest other point."""
    distances = np.linalg.norm((places[:, None] - places) / spread, axis=2)
    np.fill_diagonal(distances, np.inf)
    halfway = distances.min(axis=1, initial=np.inf) / 2
    return np.clip(halfway, _LEAST_REACH, _MOST_REACH * np.sqrt(len(spread)))


def _share_with_point(point: SlowPoint, refound: list[list[SlowPoint]], spread: np.ndarray) -> float:
    def is_alike(other: SlowPoint) -> bool:
        distance = float(np.linalg.norm((other.location - point.location) / spread))
        return other.kind == point.kind and distance <= _SAME_PLACE

    return float(np.mean([any(map(is_alike, points)) for points in refound]))


def _share_confirmed(
    point: SlowPoint, reach: np.ndarray, steps: _Steps, constant_input: ArrayLike | None, rng: np.random.Generator
) -> float:
    """How often a linear fit to the steps around the point, over resampled trajectories, has a fixed point like it."""
    d = len(reach)
    moments = _local_moments(steps, point.location, reach, constant_input)
    presence = moments[:, d, d]  # each trajectory's summed weight
    if presence.sum() ** 2 <= _MIN_TRAJECTORIES * np.sum(presence**2):  # too few come near to resample
        return 0.0
    counts = rng.multinomial(len(presence), np.full(len(presence), 1 / len(presence)), _DRAWS)
    drawn = np.tensordot(counts, moments, axes=1)
    slopes = np.linalg.pinv(drawn[..., :-d]) @ drawn[..., -d:]
    jacobians, drifts = slopes[:, :d].mT, slopes[:, d]
    n_attracting = np.sum(np.abs(1 + np.linalg.eigvals(jacobians)) < 1 - 1e-9, axis=1)
    same_kind = n_attracting == np.sum(np.abs(1 + point.eigenvalues) < 1)
    within_reach = np.linalg.norm(np.linalg.pinv(jacobians) @ drifts[..., None], axis=(1, 2)) <= 1
    return float(np.mean(same_kind & within_reach))


def _local_moments(steps: _Steps, place: np.ndarray, reach: np.ndarray, constant_input: ArrayLike | None) -> np.ndarray:
    """For each trajectory, the products of [earlier, 1, inputs] with [now, 1, inputs, step], weighted by nearness."""
    earlier = (steps.earlier - place) / reach
    now = (steps.now - place) / reach
    held = np.ravel([] if constant_input is None else constant_input)
    input_sd = steps.inputs.std(axis=0)
    inputs = (steps.inputs - held)[:, input_sd > 0] / input_sd[input_sd > 0]
    nearness = np.exp(-0.5 * (np.sum(earlier**2, axis=1) + np.sum(inputs**2, axis=1)))
    known = np.column_stack([np.ones(len(now)), inputs])
    instruments = nearness[:, None] * np.hstack([earlier, known])
    variables = np.hstack([now, known, steps.step / reach])
    borders = np.flatnonzero(np.diff(steps.trajectory)) + 1
    pairs = zip(np.split(instruments, borders), np.split(variables, borders), strict=True)
    return np.array([left.T @ right for left, right in pairs])
