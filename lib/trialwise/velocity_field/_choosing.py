"""What `ridge="auto"` and `smoothing="auto"` do: cross-validation among the trajectories given to `fit`.

Candidates are judged by free runs over many steps, against the raw data. One step would not do: it is best predicted
by a field that pulls noisy points inwards, which is the very error that loses a limit cycle.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.validation import check_positive, spawn_seeds
from trialwise.velocity_field._samples import Units, joined
from trialwise.velocity_field._validation import misses_ahead

_RIDGES = (1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
_WINDOWS = (0, 5, 7, 11, 15, 21, 31, 45, 65, 95, 141, 211)
_FIRST_RIDGE = 1e-6
_FOLDS, _ENOUGH_POINTS = 4, 5000  # folds are added until so many points are held out
_TRIAL_ITERATIONS = 20
_MOST_STARTS, _MOST_STEPS = 600, 200


def choose_settings(model: Any, series: list[np.ndarray], drives: list[np.ndarray]) -> tuple[int, float]:
    """The model's smoothing and ridge, checked. Those that are "auto" are chosen."""
    windows, ridges = _candidates(model.smoothing, model.ridge, int(np.median([len(x) for x in series])))
    if "auto" not in (model.smoothing, model.ridge):
        return windows[0], ridges[0]
    error = _cross_validation(model, *_in_pieces(series, drives))
    ridge = _FIRST_RIDGE if len(ridges) > 1 else ridges[0]
    window = _best(windows, lambda window: error(window, ridge))
    ridge = min(ridges, key=lambda ridge: error(window, ridge))
    nearby = windows[max(0, windows.index(window) - 1) : windows.index(window) + 2]
    return min(nearby, key=lambda window: error(window, ridge)), ridge


def _candidates(smoothing: object, ridge: object, length: int) -> tuple[list[int], list[float]]:
    if isinstance(ridge, str) and ridge != "auto":
        raise ValueError(f'ridge must be a non-negative number or "auto", not {ridge!r}')
    ridges = list(_RIDGES) if isinstance(ridge, str) else [check_positive(ridge, "ridge", allow_zero=True)]
    if isinstance(smoothing, str) and smoothing == "auto":
        return [window for window in _WINDOWS if window <= length / 2], ridges
    window = int(smoothing) if isinstance(smoothing, Integral) else -1
    if window and (window < 5 or window % 2 == 0):
        raise ValueError(f'smoothing must be 0, an odd number of samples from 5 up, or "auto", not {smoothing!r}')
    return [window], ridges


def _in_pieces(series: list[np.ndarray], drives: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Too few trajectories to hold some out are each cut up."""
    if len(series) >= _FOLDS:
        return series, drives
    pieces = [
        piece
        for x, u in zip(series, drives, strict=True)
        for piece in zip(np.array_split(x, _FOLDS), np.array_split(u, _FOLDS), strict=True)
        if len(piece[0]) > 1
    ]
    if len(pieces) < _FOLDS:
        raise ValueError(f'"auto" needs {_FOLDS} trajectories, or one of {2 * _FOLDS} time points, to hold some out')
    return [x for x, _ in pieces], [u for _, u in pieces]


def _cross_validation(model: Any, series: list[np.ndarray], drives: list[np.ndarray]) -> Callable[[int, float], float]:
    trial, parameters = clone(model), model.get_params()
    if "random_state" in parameters:  # every candidate gets the same start
        trial.set_params(random_state=spawn_seeds(trial.random_state, 1)[0])
    if parameters.get("optimizer") == "projection" and parameters["max_iter"] is None:
        trial.set_params(max_iter=_TRIAL_ITERATIONS)
    scale = Units.of(joined(series), model.scaling).scale
    n_steps, n_points = _horizon([x / scale for x in series]), sum(map(len, series))
    n_folds = min(_FOLDS, -(-_ENOUGH_POINTS * _FOLDS // n_points))
    stride = -(-n_points // (_FOLDS * _MOST_STARTS))

    @cache
    def error(window: int, ridge: float) -> float:
        total = 0.0
        for fold in range(n_folds):
            kept = [i for i in range(len(series)) if i % _FOLDS != fold]
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                trial.set_params(smoothing=window, ridge=ridge)
                trial.fit([series[i] for i in kept], [drives[i] for i in kept])
            try:
                misses, _ = misses_ahead(trial, series[fold::_FOLDS], drives[fold::_FOLDS], n_steps, stride)
            except ValueError:  # a free run diverged
                return np.inf
            total += np.nansum((misses / scale) ** 2)
        return total

    return error


def _horizon(series: list[np.ndarray]) -> int:
    """Twice the steps in which the state moves by its own spread, beyond the jitter of one step."""
    longest = max(1, min(_MOST_STEPS, int(np.median([len(x) for x in series])) // 2))
    lags = np.unique(np.geomspace(1, longest, 20).round().astype(int))
    moved = np.array([np.mean(np.vstack([x[lag:] - x[:-lag] for x in series]) ** 2) for lag in lags])
    far = lags[moved - moved[0] >= np.vstack(series).var(axis=0).mean() - moved[0] / 2]
    return min(longest, 2 * int(far[0])) if len(far) else longest


def _best(candidates: Sequence[int], error: Callable[[int], float]) -> int:
    """Tried in order, until three in a row are no better."""
    best = 0
    for place in range(1, len(candidates)):
        if error(candidates[place]) < error(candidates[best]):
            best = place
        elif place - best >= 3:
            break
    return candidates[best]
