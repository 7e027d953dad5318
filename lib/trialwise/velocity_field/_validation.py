"""How far a fit can be trusted: errors on other trajectories, the choice of ridge, and ensembles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from trialwise._base.parallel import parallel_map
from trialwise._base.validation import Seed, check_count, generator, spawn_seeds
from trialwise.velocity_field._dynamics import Dynamics
from trialwise.velocity_field._flow import run_forwards
from trialwise.velocity_field._samples import Series, check_series


def segment_error(model: Dynamics, trajectories: Series, inputs: Series | None = None, *, n_steps: int) -> float:
    """The mean squared distance between trajectories and their `predict_segments`."""
    series, drives = check_series(trajectories, inputs)
    n_steps = min(check_count(n_steps, "n_steps"), max(map(len, series)) - 1)
    misses, _ = misses_ahead(model, series, drives, n_steps, stride=n_steps)
    return float(np.nanmean(np.sum(misses**2, axis=2)))


def misses_ahead(
    model: Dynamics, series: list[np.ndarray], drives: list[np.ndarray], n_steps: int, stride: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Free runs from every `stride`-th point, less the data: steps x starts x d, NaN past a trajectory's end.

    Also the trajectory that each start is in.
    """
    lengths = np.array([len(x) for x in series])
    ends, x = lengths.cumsum(), np.vstack(series)
    starts = np.concatenate([np.arange(end - n, end - 1, stride) for end, n in zip(ends, lengths, strict=True)])
    owners = np.searchsorted(ends, starts, side="right")
    times = starts + np.arange(1, n_steps + 1)[:, None]
    past_the_end = times >= ends[owners]
    times = np.minimum(times, ends[owners] - 1)
    u = model._scaled_inputs(np.vstack(drives), len(x))
    paths = run_forwards(model._flow, model._scaled_points(x[starts], "trajectories"), u[times - 1])[1:]
    paths[past_the_end] = 0
    return np.where(past_the_end[..., None], np.nan, model._finite(paths) - x[times]), owners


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

    `max_folds` stops after that many turns. Give it training data only. `model` is left unchanged.
    """
    series, drives = check_series(trajectories, inputs)
    if len(series) < 2 or not len(ridges):
        raise ValueError(f"choosing needs 2 trajectories and a ridge, but there are {len(series)} and {len(ridges)}")
    n_folds = min(check_count(n_folds, "n_folds", minimum=2), len(series))
    turns = n_folds if max_folds is None else min(n_folds, check_count(max_folds, "max_folds"))
    candidates = [clone(model).set_params(ridge=ridge) for ridge in ridges]
    errors = [held_out_error(each, series, drives, n_steps, n_folds, turns) for each in candidates]
    return float(ridges[int(np.argmin(errors))])


def held_out_error(
    model: Dynamics, series: list[np.ndarray], drives: list[np.ndarray], n_steps: int, n_folds: int, turns: int
) -> float:
    """The summed `segment_error` of the first `turns` folds, each under a copy of `model` fitted to the others."""
    total = 0.0
    for fold in range(turns):
        kept = [i for i in range(len(series)) if i % n_folds != fold]
        fitted = clone(model).fit([series[i] for i in kept], [drives[i] for i in kept])
        total += segment_error(fitted, series[fold::n_folds], drives[fold::n_folds], n_steps=n_steps)
    return total


def fit_ensemble(
    model: Dynamics,
    trajectories: Series,
    inputs: Series | None = None,
    *,
    n_members: int = 10,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> list[Any]:
    """Copies of `model`, each fitted from its own start to trajectories drawn with replacement."""
    series, drives = check_series(trajectories, inputs)

    def fit(seed: int) -> Any:
        drawn, member = generator(seed).integers(len(series), size=len(series)), clone(model)
        if "random_state" in member.get_params():
            member.set_params(random_state=seed)
        return member.fit([series[i] for i in drawn], [drives[i] for i in drawn])

    return parallel_map(fit, spawn_seeds(random_state, check_count(n_members, "n_members", minimum=2)), n_jobs)


def disagreement(members: Sequence[Dynamics], points: ArrayLike, inputs: ArrayLike | None = None) -> np.ndarray:
    """At each point, the SD of the members' velocities over their root-mean-square speed.

    It is 0 where they agree and about 1 where they share nothing, which also happens right at a fixed point.
    """
    if len(members) < 2:
        raise ValueError(f"disagreement needs at least 2 models, but there are {len(members)}")
    velocities = np.array([member.velocity(points, inputs) for member in members])
    return np.sqrt(velocities.var(axis=0, ddof=1).sum(axis=-1) / (np.mean(velocities**2, axis=0).sum(axis=-1) + 1e-300))
