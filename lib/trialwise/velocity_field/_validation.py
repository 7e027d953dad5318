"""How far a fit can be trusted: errors on other trajectories, the choice of ridge, and ensembles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from trialwise._checks import Seed, check_count, generator, spawn_seeds
from trialwise._parallel import parallel_map
from trialwise.velocity_field._dynamics import Dynamics
from trialwise.velocity_field._samples import Series, check_series


def segment_error(model: Dynamics, trajectories: Series, inputs: Series | None = None, *, n_steps: int) -> float:
    """The mean squared distance between trajectories and their `predict_segments`."""
    pairs = zip(*check_series(trajectories, inputs), strict=True)
    misses = np.vstack([model.predict_segments(x, u, n_steps=n_steps) - x[1:] for x, u in pairs])
    return float(np.mean(np.sum(misses**2, axis=1)))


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
    errors = np.zeros(len(ridges))
    for fold in range(n_folds if max_folds is None else min(n_folds, check_count(max_folds, "max_folds"))):
        kept = [i for i in range(len(series)) if i % n_folds != fold]
        for i, ridge in enumerate(ridges):
            fitted = clone(model).set_params(ridge=ridge).fit([series[k] for k in kept], [drives[k] for k in kept])
            errors[i] += segment_error(fitted, series[fold::n_folds], drives[fold::n_folds], n_steps=n_steps)
    return float(ridges[int(errors.argmin())])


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
