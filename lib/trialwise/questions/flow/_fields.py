"""A velocity field and a linear system for each fold: where the field rests, and how far ahead they predict."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from trialwise._base.validation import Seed, spawn_seeds
from trialwise.questions.flow._activity import Activity, rebinned
from trialwise.questions.flow._pull import PullTest, in_design_order, over_trials, pull_by_trial
from trialwise.questions.flow._states import Fold, States, less_mean_of_repeats, read_apart
from trialwise.questions.flow._steps import Rotation, Steps, best_width
from trialwise.questions.inference import Estimate
from trialwise.velocity_field import MIN_COVERAGE, Dynamics, LinearSystem, VelocityField, find_slow_points

AWAY_FROM_MEAN = 0.5  # SDs of the shared state

_MOST_TURN = 0.6  # radians in one bin
_RIDGE_TIMES_STEPS = 0.001  # a fixed prior on the weights, so that no trials are spent on choosing it
_LEAST_PERSISTENCE = 0.1  # a correlation of successive bins, below which the feigned pull cannot be measured
_POINTS_PER_BASIS, _SEARCHED_STEPS = 10, 2000
_MOST_STEPS_AHEAD, _MOST_STARTS = 10, 20
_STARTS_PER_DIMENSION = 15


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FoldModels:
    """The `models` "field" and "linear", fitted to a fold's training trials, and the fold in their wider bins.

    Noise that has pushed a state outwards is gone in the next bin, so least squares learns an inward pull. That helps
    it to predict, but is no part of the flow. `feigned` is that pull's matrix.
    """

    models: dict[str, Dynamics]
    feigned: np.ndarray
    held_out: np.ndarray
    parts: np.ndarray
    observed: np.ndarray
    inputs: np.ndarray
    mean_input: np.ndarray

    @property
    def paths(self) -> np.ndarray:
        """Trials x bins x dimensions, with NaN where unobserved."""
        return np.where(self.observed[:, :, None], self.parts.sum(axis=0), np.nan)

    def flow(self, points: np.ndarray) -> np.ndarray:
        """The field's step at points x dimensions, under the mean input and without the pull that noise feigns."""
        return self.models["field"].velocity(points, self.mean_input) - points @ self.feigned


@dataclass(frozen=True, eq=False, repr=False)
class Fields:
    """The models of the two `folds`, in bins of `bin_ms`. There are none if the state never moves."""

    states: States
    folds: list[FoldModels]
    bin_ms: float

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The trials' names, and for each fold the states (trials x bins x dimensions) and the field's step at each."""
        arrays = {"trial": self.states.activity.design.recording.trial_names, "bin_ms": np.array(self.bin_ms)}
        for number, fold in enumerate(self.folds):
            steps = np.full(fold.paths.shape, np.nan)
            steps[fold.observed] = fold.flow(fold.paths[fold.observed])
            arrays |= {f"fold_{number}_states": fold.paths, f"fold_{number}_field_steps": steps}
        return arrays


@dataclass(frozen=True, eq=False, repr=False)
class StablePoints:
    """A `table` of each fold's fixed points, and the `pull` around those stable ones that lie away from the mean."""

    table: pd.DataFrame
    pull: Estimate
    by_trial: np.ndarray
    found: bool

    @property
    def answer(self) -> str:
        if self.found:
            return "found"
        return "cannot tell" if self.pull.found else "not found"


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Held-out R² by `model` and `ahead_ms` in a `table`, and the field's for the `next_bin`."""

    table: pd.DataFrame
    next_bin: Estimate
    by_trial: np.ndarray


def fit_fields(states: States, random_state: Seed = 0) -> Fields:
    """Fit both models to each fold's training trials, in bins that are wide against noise but brief against a turn."""
    width = min(map(_field_width, states.folds))
    seeds = spawn_seeds(random_state, len(states.folds))
    folds = [_fitted(fold, states.activity, width, seed) for fold, seed in zip(states.folds, seeds, strict=True)]
    fitted = [fold for fold in folds if fold is not None]
    return Fields(states, fitted if len(fitted) == len(folds) else [], width * states.activity.bin_ms)


def _field_width(fold: Fold) -> int:
    training = fold.parts.sum(axis=0)[~fold.held_out]
    rotation = Rotation.of(training)
    return int(np.clip(_MOST_TURN / (np.abs(rotation.angles).max() + 1e-9), 1, best_width(training, rotation)))


def _fitted(fold: Fold, activity: Activity, width: int, seed: int) -> FoldModels | None:
    parts = np.array([rebinned(part, width) for part in fold.parts])
    observed = rebinned(fold.observed[:, :, None], width)[:, :, 0] == 1
    inputs = rebinned(activity.inputs, width)
    paths = parts.sum(axis=0)

    # Unbroken stretches of the training trials
    learned = observed & ~fold.held_out[:, None]
    edges = np.argwhere(np.diff(learned, axis=1, prepend=False, append=False)).reshape(-1, 4)
    stretches = [(trial, slice(start, stop)) for trial, start, _, stop in edges if stop - start > 1]
    series = [paths[stretch] for stretch in stretches]
    drives = [inputs[stretch] for stretch in stretches]
    if not any(np.ptp(x, axis=0).max() > 1e-6 for x in series):
        return None

    starts = np.vstack([x[:-1] for x in series])
    n_distinct = len(np.unique(starts[:, 0]))
    n_basis = int(np.clip(n_distinct // _POINTS_PER_BASIS, 1, max(8, 5 * fold.n_dimensions)))
    ridge = _RIDGE_TIMES_STEPS / len(starts)
    field = VelocityField(n_basis, ridge=ridge, scaling="common", max_samples=_SEARCHED_STEPS, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # held-out trials judge it as it is
        field.fit(series, drives)
    linear = LinearSystem(ridge=ridge, scaling="common").fit(series, drives)
    return FoldModels(
        models={"field": field, "linear": linear},
        feigned=_feigned_pull(paths, learned),
        held_out=fold.held_out,
        parts=parts,
        observed=observed,
        inputs=inputs,
        mean_input=np.vstack(drives).mean(axis=0),
    )


def _feigned_pull(paths: np.ndarray, learned: np.ndarray) -> np.ndarray:
    """How far the linear flow of least squares lies from one that takes the bin before as its instrument."""
    whole = learned[:, :-2] & learned[:, 1:-1] & learned[:, 2:]
    before, now, later = paths[:, :-2][whole], paths[:, 1:-1][whole], paths[:, 2:][whole]
    missed = later - now @ np.linalg.lstsq(now, later)[0]
    seen = before.T @ now
    ridge = (_LEAST_PERSISTENCE * np.vdot(now, now) / len(seen)) ** 2 + 1e-300
    return -np.linalg.solve(seen.T @ seen + ridge * np.eye(len(seen)), seen.T @ before.T @ missed)


def error_saved(fields: Fields) -> float:
    """The paper's comparison: the share of the linear system's held-out error, one bin ahead, that the field saves."""
    errors = {"field": 0.0, "linear": 1e-300}
    for fold in fields.folds:
        usable = fold.observed[:, :-1] & fold.observed[:, 1:] & fold.held_out[:, None]
        now, later = fold.paths[:, :-1][usable], fold.paths[:, 1:][usable]
        for name, model in fold.models.items():
            errors[name] += np.sum((now + model.velocity(now, fold.inputs[:, :-1][usable]) - later) ** 2)
    return 1 - errors["field"] / errors["linear"]


def find_stable_points(fields: Fields, test: PullTest) -> StablePoints:
    """Each field's fixed points, and whether held-out steps are pulled to the stable ones beyond a linear flow.

    Noise around a mean always seems to return to it, as any damped linear flow does. So a point counts only away
    from the mean, and only if the flow itself was found.
    """
    tables = [_fixed_points(fold) for fold in fields.folds]
    sums = []
    for table, steps in zip(tables, test.steps, strict=True):
        candidates = table[table["candidate"]]
        basins = _basins(steps, candidates.filter(regex=r"^x\d").to_numpy())
        table["pull"] = np.nan
        for row, basin in zip(candidates.index, basins, strict=True):
            table.loc[row, "pull"] = pull_by_trial(steps, basin).sum() / max(1, steps.usable.sum())
        sums.append(pull_by_trial(steps, basins.max(axis=0)) if len(basins) else np.zeros(len(steps.usable)))

    pulls = in_design_order(test.states, sums)
    n_steps = in_design_order(test.states, [steps.usable.sum(axis=1) for steps in test.steps])
    pull = over_trials(test.states, pulls, n_steps)
    found = pull.found and test.found
    table = pd.concat(dict(enumerate(tables)), names=["fold", "row"]).reset_index("fold").reset_index(drop=True)
    table["supported"] = found & (table["pull"] > 0)
    return StablePoints(table, pull, by_trial=pulls / np.where(n_steps, n_steps, np.nan), found=found)


def _fixed_points(fold: FoldModels) -> pd.DataFrame:
    field = fold.models["field"]
    points = find_slow_points(fold.flow, field.bounds_, n_starts=_STARTS_PER_DIMENSION * len(field.bounds_))
    points = [point for point in points if point.kind != "ghost"]
    places = np.reshape([point.location for point in points], (-1, fold.parts.shape[3]))
    table = pd.DataFrame(places, columns=[f"x{number + 1}" for number in range(places.shape[1])])
    table.insert(0, "kind", pd.Series([point.kind for point in points], dtype=str))
    table["coverage"] = field.coverage(places)
    away = np.linalg.norm(places, axis=1) > AWAY_FROM_MEAN
    table["candidate"] = (table["kind"] == "stable") & (table["coverage"] >= MIN_COVERAGE) & away
    return table.sort_values(["kind", "x1"], ignore_index=True)


def _basins(steps: Steps, places: np.ndarray) -> np.ndarray:
    """Places x parts x trials x times: whether a forecast is nearer to that place than to the others and the mean."""
    anchors = np.vstack([places, np.zeros(places.shape[1])])
    nearest = np.linalg.norm(steps.forecast[..., None, :] - anchors, axis=-1).argmin(axis=-1)
    return nearest == np.arange(len(places))[:, None, None, None]


def predict_ahead(fields: Fields) -> Prediction:
    """Run each model freely from the other units' state, and score it on each part's, beyond the mean response."""
    states = fields.states
    n_ahead = int(np.clip(fields.folds[0].observed.shape[1] // 2, 1, _MOST_STEPS_AHEAD))
    rows, sums = [], {}
    for name in ("field", "linear"):
        by_fold = [_explained(fold, name, n_ahead, states.activity.strata) for fold in fields.folds]
        for ahead in range(n_ahead):
            explained = in_design_order(states, [each[0, ahead] for each in by_fold])
            total = in_design_order(states, [each[1, ahead] for each in by_fold])
            r2 = over_trials(states, explained, total)
            rows.append((name, (ahead + 1) * fields.bin_ms, r2.value, r2.low, r2.high))
            sums[name, ahead] = r2, explained / max(total.mean(), 1e-300)
    next_bin, by_trial = sums["field", 0]
    return Prediction(pd.DataFrame(rows, columns=["model", "ahead_ms", "r2", "low", "high"]), next_bin, by_trial)


def _explained(fold: FoldModels, name: str, n_ahead: int, strata: np.ndarray) -> np.ndarray:
    """2 x steps ahead x held-out trials: the explained and the total sum of squares."""
    others, own = read_apart(fold.parts)
    n_bins = fold.observed.shape[1]
    starts = np.arange(0, n_bins - 1, int(np.ceil(n_bins / _MOST_STARTS)))
    position = others[:, :, starts]
    sums = []
    for ahead in range(1, n_ahead + 1):
        inside = starts + ahead < n_bins
        starts, position = starts[inside], position[:, :, inside]
        points = position.reshape(-1, position.shape[3])
        drives = np.tile(fold.inputs[:, starts + ahead - 1], (len(position), 1, 1)).reshape(len(points), -1)
        position = position + fold.models[name].velocity(points, drives).reshape(position.shape)

        # Each fold loses its own mean response, so an error in the learned one predicts nothing.
        usable = fold.observed[:, starts] & fold.observed[:, starts + ahead]
        cells = 2 * strata + fold.held_out
        guess = less_mean_of_repeats(position, usable, cells)
        actual = less_mean_of_repeats(own[:, :, starts + ahead], usable, cells)
        overlap = np.sum(guess * actual, axis=(2, 3)).mean(axis=0)
        size = np.sum(guess**2, axis=(2, 3)).mean(axis=0)
        total = np.sum(actual.mean(axis=0) ** 2, axis=(1, 2))

        # The models also learned what units do not share, so the training trials say how far to trust them.
        trust = np.clip(overlap[~fold.held_out].sum() / (size[~fold.held_out].sum() + 1e-300), 0, 2)
        sums.append([(2 * trust * overlap - trust**2 * size)[fold.held_out], total[fold.held_out]])
    return np.swapaxes(sums, 0, 1)
