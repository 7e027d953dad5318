"""Judging a fit on other trajectories: its error, the choice of its ridge and smoothing, and ensembles."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.parallel import parallel_map
from trialwise._base.validation import Seed, check_count, check_positive, generator, spawn_seeds
from trialwise.velocity_field._dynamics import Dynamics, run_forwards
from trialwise.velocity_field._samples import Scaler, Series, check_series, joined

# What "auto" tries
_RIDGES = (1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
_WINDOWS = (0, 5, 7, 11, 15, 21, 31, 45, 65, 95, 141, 211)
_FIRST_RIDGE = 1e-6
_FOLDS = 4
_ENOUGH_POINTS = 5000  # folds are added until so many points are held out
_BRIEF_SEARCH = 20  # iterations for each candidate
_MOST_STARTS, _MOST_STEPS = 600, 200


def segment_error(model: Dynamics, trajectories: Series, inputs: Series | None = None, *, n_steps: int) -> float:
    """The mean squared distance between trajectories and their `predict_segments`, as in Zhao & Park (2016).

    Parameters
    ----------
    model : fitted model
    trajectories : list of arrays of shape (T, d)
    inputs : list of arrays of shape (T, m), optional
    n_steps : int
        How long the model runs freely before it restarts from the data.

    Examples
    --------
    >>> from trialwise.velocity_field import LinearSystem
    >>> decay = 0.9 ** np.arange(30)[:, None]
    >>> segment_error(LinearSystem().fit([decay]), [-decay], n_steps=10) < 1e-12
    True
    """
    series, drives = check_series(trajectories, inputs)
    n_steps = min(check_count(n_steps, "n_steps"), max(map(len, series)) - 1)
    misses = _misses_ahead(model, series, drives, n_steps, stride=n_steps)
    return float(np.nanmean(np.sum(misses**2, axis=2)))


def _misses_ahead(
    model: Dynamics, series: list[np.ndarray], drives: list[np.ndarray], n_steps: int, stride: int
) -> np.ndarray:
    """Free runs from every `stride`-th point, less the data: steps x starts x d, with NaN past a trajectory's end."""
    x = np.vstack(series)
    u = model._scaled_inputs(np.vstack(drives), len(x))
    ends = np.cumsum([len(each) for each in series])
    firsts = np.r_[0, ends[:-1]]
    starts = np.concatenate([np.arange(first, end - 1, stride) for first, end in zip(firsts, ends, strict=True)])
    own_ends = ends[np.searchsorted(ends, starts, side="right")]
    times = starts + np.arange(1, n_steps + 1)[:, None]
    past_the_end = times >= own_ends
    times = np.minimum(times, own_ends - 1)

    paths = run_forwards(model._flow, model._scaled_points(x[starts], "trajectories"), u[times - 1])[1:]
    paths[past_the_end] = 0  # where it may diverge unharmed
    return np.where(past_the_end[..., None], np.nan, model._unscaled_paths(paths) - x[times])


def choose_ridge(
    model: Dynamics,
    trajectories: Series,
    inputs: Series | None = None,
    *,
    n_steps: int,
    ridges: Sequence[float] = (1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2),
    n_folds: int = 4,
    max_folds: int | None = None,
) -> float:
    """The ridge with the least `segment_error` when every `n_folds`-th trajectory is held out in turn.

    Parameters
    ----------
    model : model
        It is left unchanged.
    trajectories, inputs, n_steps
        As for `segment_error`. Give training data only.
    ridges : sequence of float
    n_folds : int
    max_folds : int, optional
        Stop after so many folds.

    Examples
    --------
    >>> from trialwise.velocity_field import LinearSystem
    >>> decay = 0.9 ** np.arange(30)[:, None]
    >>> choose_ridge(LinearSystem(), [decay, -decay, 2 * decay], n_steps=10, ridges=[0, 1])
    0.0
    """
    series, drives = check_series(trajectories, inputs)
    if len(series) < 2 or not len(ridges):
        raise ValueError(f"choosing needs 2 trajectories and a ridge, but there are {len(series)} and {len(ridges)}")
    n_folds = min(check_count(n_folds, "n_folds", minimum=2), len(series))
    n_turns = n_folds if max_folds is None else min(n_folds, check_count(max_folds, "max_folds"))

    def held_out_error(ridge: float) -> float:
        total = 0.0
        for fold in range(n_turns):
            fitted = _fitted_without(clone(model).set_params(ridge=ridge), series, drives, fold, n_folds)
            total += segment_error(fitted, series[fold::n_folds], drives[fold::n_folds], n_steps=n_steps)
        return total

    return float(min(ridges, key=held_out_error))


def _fitted_without(model: Any, series: list[np.ndarray], drives: list[np.ndarray], fold: int, n_folds: int) -> Any:
    kept = [i for i in range(len(series)) if i % n_folds != fold]
    return model.fit([series[i] for i in kept], [drives[i] for i in kept])


def fit_ensemble(
    model: Dynamics,
    trajectories: Series,
    inputs: Series | None = None,
    *,
    n_members: int = 10,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> list[Any]:
    """Copies of `model`, each fitted from its own start to trajectories that are drawn with replacement.

    Parameters
    ----------
    model : model
    trajectories : list of arrays of shape (T, d)
    inputs : list of arrays of shape (T, m), optional
    n_members : int
    random_state : int or Generator, optional
    n_jobs : int, optional
        Processes. The result does not depend on them.

    Examples
    --------
    >>> from trialwise.velocity_field import LinearSystem
    >>> decay = 0.9 ** np.arange(30)[:, None]
    >>> members = fit_ensemble(LinearSystem(), [decay, -decay], n_members=3, random_state=0)
    >>> disagreement(members, [[0.5]]).round(3)
    array([0.])
    """
    series, drives = check_series(trajectories, inputs)

    def fit_member(seed: int) -> Any:
        member = clone(model)
        if "random_state" in member.get_params():
            member.set_params(random_state=seed)
        drawn = generator(seed).integers(len(series), size=len(series))
        return member.fit([series[i] for i in drawn], [drives[i] for i in drawn])

    seeds = spawn_seeds(random_state, check_count(n_members, "n_members", minimum=2))
    return parallel_map(fit_member, seeds, n_jobs)


def disagreement(members: Sequence[Dynamics], points: ArrayLike, inputs: ArrayLike | None = None) -> np.ndarray:
    """At each point, the SD of the members' velocities over their root-mean-square speed.

    Parameters
    ----------
    members : list of fitted models
        From `fit_ensemble`, which has an example.
    points : array of shape (n, d)
    inputs : array of shape (m,) or (n, m), optional

    Returns
    -------
    ndarray of shape (n,)
        0 where they agree, and about 1 where they share nothing, which also happens right at a fixed point.
    """
    if len(members) < 2:
        raise ValueError(f"disagreement needs at least 2 models, but there are {len(members)}")
    velocities = np.array([member.velocity(points, inputs) for member in members])
    variance = velocities.var(axis=0, ddof=1).sum(axis=-1)
    squared_speed = np.mean(velocities**2, axis=0).sum(axis=-1)
    return np.sqrt(variance / (squared_speed + 1e-300))


def choose_settings(model: Any, series: list[np.ndarray], drives: list[np.ndarray]) -> tuple[int, float]:
    """The model's smoothing and ridge, checked. Those that are "auto" are chosen by cross-validation.

    Candidates are judged by free runs over many steps, against the raw data. One step would not do: it is best
    predicted by a field that pulls noisy points inwards, which is the very error that loses a limit cycle.
    """
    ridges = _candidate_ridges(model.ridge)
    windows = _candidate_windows(model.smoothing, series)
    if "auto" not in (model.smoothing, model.ridge):
        return windows[0], ridges[0]

    error = _free_run_error(model, *_enough_pieces(series, drives))
    first_ridge = _FIRST_RIDGE if len(ridges) > 1 else ridges[0]
    place = _place_of_best(windows, lambda window: error(window, first_ridge))
    ridge = min(ridges, key=lambda ridge: error(windows[place], ridge))
    nearby = windows[max(0, place - 1) : place + 2]
    return min(nearby, key=lambda window: error(window, ridge)), ridge


def _candidate_ridges(ridge: object) -> list[float]:
    if not isinstance(ridge, str):
        return [check_positive(ridge, "ridge", allow_zero=True)]
    if ridge != "auto":
        raise ValueError(f'ridge must be a non-negative number or "auto", not {ridge!r}')
    return list(_RIDGES)


def _candidate_windows(smoothing: object, series: list[np.ndarray]) -> list[int]:
    if isinstance(smoothing, str) and smoothing == "auto":
        return [window for window in _WINDOWS if window <= _usual_length(series) / 2]
    if isinstance(smoothing, Integral):
        window = int(smoothing)
        if window == 0 or (window >= 5 and window % 2 == 1):
            return [window]
    raise ValueError(f'smoothing must be 0, an odd number of samples from 5 up, or "auto", not {smoothing!r}')


def _usual_length(series: list[np.ndarray]) -> int:
    return int(np.median([len(x) for x in series]))


def _enough_pieces(series: list[np.ndarray], drives: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Too few trajectories to hold some out are each cut up."""
    if len(series) >= _FOLDS:
        return series, drives

    def cut(arrays: list[np.ndarray]) -> list[np.ndarray]:
        return [piece for array in arrays for piece in np.array_split(array, _FOLDS) if len(piece) > 1]

    if len(cut(series)) < _FOLDS:
        raise ValueError(f'"auto" needs {_FOLDS} trajectories, or one of {2 * _FOLDS} time points, to hold some out')
    return cut(series), cut(drives)


def _free_run_error(model: Any, series: list[np.ndarray], drives: list[np.ndarray]) -> Callable[[int, float], float]:
    """The function from a smoothing window and a ridge to their cross-validated error."""
    candidate = clone(model)
    parameters = model.get_params()
    if "random_state" in parameters:  # every candidate gets the same start
        candidate.set_params(random_state=spawn_seeds(candidate.random_state, 1)[0])
    if parameters.get("optimizer") == "projection" and parameters["max_iter"] is None:
        candidate.set_params(max_iter=_BRIEF_SEARCH)
    scale = Scaler.of(joined(series), model.scaling).scale
    n_steps = _horizon([x / scale for x in series])
    n_points = sum(map(len, series))
    n_turns = min(_FOLDS, int(np.ceil(_ENOUGH_POINTS * _FOLDS / n_points)))
    stride = int(np.ceil(n_points / (_FOLDS * _MOST_STARTS)))

    @cache
    def error(window: int, ridge: float) -> float:
        candidate.set_params(smoothing=window, ridge=ridge)
        total = 0.0
        for fold in range(n_turns):
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the final fit still warns
                fitted = _fitted_without(candidate, series, drives, fold, _FOLDS)
            try:
                misses = _misses_ahead(fitted, series[fold::_FOLDS], drives[fold::_FOLDS], n_steps, stride)
            except ValueError:  # a free run diverged
                return np.inf
            total += np.nansum((misses / scale) ** 2)
        return total

    return error


def _horizon(series: list[np.ndarray]) -> int:
    """Twice the steps in which the state moves by its own spread, beyond the jitter of one step."""
    longest = max(1, min(_MOST_STEPS, _usual_length(series) // 2))
    lags = np.unique(np.geomspace(1, longest, 20).round().astype(int))
    moved = np.empty(len(lags))
    for place, lag in enumerate(lags):
        moved[place] = np.mean(np.vstack([x[lag:] - x[:-lag] for x in series]) ** 2)
    jitter = moved[0]
    spread = np.vstack(series).var(axis=0).mean() - jitter / 2
    far_enough = lags[moved - jitter >= spread]
    return min(longest, 2 * int(far_enough[0])) if len(far_enough) else longest


def _place_of_best(candidates: Sequence[int], error: Callable[[int], float]) -> int:
    """They are tried in order, until three in a row are no better."""
    best = 0
    for place in range(1, len(candidates)):
        if error(candidates[place]) < error(candidates[best]):
            best = place
        elif place - best >= 3:
            break
    return best
