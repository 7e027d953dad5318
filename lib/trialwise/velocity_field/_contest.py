"""A field and a linear system, fitted alike to the training trials and scored on the held-out ones."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.validation import Seed, spawn_seeds
from trialwise.velocity_field._dynamics import Dynamics
from trialwise.velocity_field._models import LinearSystem, VelocityField
from trialwise.velocity_field._states import States
from trialwise.velocity_field._validation import held_out_error, misses_ahead

FOLDS = 3

_RIDGES = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1.0)
_POINTS_PER_BASIS = 10
_MOST_STEPS, _MOST_STARTS = 30, 20_000


@dataclass(frozen=True)
class Ratio:
    """A ratio of two sums over independent trials, with its 95% interval and its two-sided p against 0."""

    estimate: float
    low: float
    high: float
    p: float

    @classmethod
    def of(cls, above: pd.Series, below: pd.Series, freedom: float = 1.0) -> "Ratio":
        """`freedom` is the share of the degrees of freedom that earlier fitting has left."""
        n, total = len(above), max(below.sum(), 1e-300)
        estimate = above.sum() / total
        error = max(np.sqrt(np.sum((above - estimate * below) ** 2) / min(freedom, 1 - 1 / n)) / total, 1e-12)
        margin = stats.t.ppf(0.975, n - 1) * error
        return cls(estimate, estimate - margin, estimate + margin, 2 * stats.t.sf(abs(estimate) / error, n - 1))


def fit_rivals(states: States, random_state: Seed) -> tuple[VelocityField, LinearSystem]:
    """Each takes the ridge that best predicts the next bin within the training trials.

    The field also moves its basis functions from their start, if that predicts better.
    """
    training = states.half(held_out=False)
    distinct = len(np.unique(np.vstack(training[0]), axis=0))
    n_basis = int(np.clip(distinct // _POINTS_PER_BASIS, 1, max(10, 5 * states.n_dimensions)))
    field = VelocityField(n_basis, scaling="common", max_iter=0, random_state=spawn_seeds(random_state, 1)[0])

    def best(model: Dynamics, name: str, values: tuple) -> Dynamics:
        candidates = [clone(model).set_params(**{name: value}) for value in values]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the final fit still warns
            return min(candidates, key=lambda each: held_out_error(each, *training, 1, FOLDS, FOLDS))

    chosen = best(best(field, "ridge", _RIDGES), "max_iter", (0, None))
    return chosen.fit(*training), best(LinearSystem(scaling="common"), "ridge", _RIDGES).fit(*training)


def errors_by_trial(states: States, models: dict[str, Dynamics], n_steps: int = 1) -> pd.DataFrame:
    """Summed squared errors by `steps` ahead and held-out `trial`: of each model, and of two yardsticks.

    `standing still` predicts no change, and `mean` the mean state of the training trials.
    """
    series, drives = states.half(held_out=True)
    centre, stride = np.vstack(states.half(held_out=False)[0]).mean(axis=0), -(-sum(map(len, series)) // _MOST_STARTS)
    trials, ahead, errors = states.trial[states.held_out], range(1, n_steps + 1), {}
    for name, model in models.items():
        misses, owners = misses_ahead(model, series, drives, n_steps, stride)
        errors[name] = [np.bincount(owners, np.nansum(step**2, axis=1), len(series)) for step in misses]
    errors["standing still"] = [np.array([np.sum((x[k:] - x[:-k])[::stride] ** 2) for x in series]) for k in ahead]
    errors["mean"] = [np.array([np.sum((x[k::stride] - centre) ** 2) for x in series]) for k in ahead]
    index = pd.MultiIndex.from_product([ahead, trials], names=["steps", "trial"])
    table = pd.DataFrame({name: np.ravel(values) for name, values in errors.items()}, index)
    return table.groupby(["steps", "trial"]).sum()


def explained_ahead(states: States, models: dict[str, Dynamics]) -> pd.DataFrame:
    """Held-out R² by `model` and `ahead_ms`, up to half a trial, with its 95% interval over trials."""
    n_steps = int(np.clip(np.median([len(x) for x in states.half(held_out=True)[0]]) // 2, 1, _MOST_STEPS))
    rows = []
    for steps, errors in errors_by_trial(states, models, n_steps).groupby("steps"):
        for name in errors.columns.drop("mean"):
            r2 = Ratio.of(errors["mean"] - errors[name], errors["mean"])
            rows.append((name, steps * states.bin_ms, r2.estimate, r2.low, r2.high))
    return pd.DataFrame(rows, columns=["model", "ahead_ms", "r2", "low", "high"])
