"""Whether the data support each of a field's fixed points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from trialwise._base.validation import Seed, check_count, generator
from trialwise.velocity_field._dynamics import MIN_COVERAGE, Dynamics
from trialwise.velocity_field._lagged import Lagged, persistence
from trialwise.velocity_field._samples import Series, check_series
from trialwise.velocity_field._slow_points import SlowPoint
from trialwise.velocity_field._validation import fit_ensemble

MIN_RETURNS, MIN_CONFIRMED = 0.8, 0.975

_MIN_TRAJECTORIES = 5
_SAME_PLACE = 0.4  # in SDs of the state, as are the next two
_LEAST_REACH, _MOST_REACH = 0.3, 1.0
_DRAWS = 1000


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
    """A row per fixed point of `field`, which was fitted to these trajectories: its `kind`, its place (`x1`...), and

    - `coverage`: whether the data go near it, as in `field.coverage`;
    - `returns`: the share of refits to resampled trajectories that have a point of its kind there;
    - `confirmed`: the share of resamples in which the nearby steps show such a point, when each step is placed by
      the state up to `lag` samples earlier. Observation noise fools the refits, but not this, if it is unrelated
      that far apart. So give raw trajectories, and leave smoothing to the field;
    - `supported`: whether these three are at least 0.02, 0.8 and 0.975.
    """
    series, drives = check_series(trajectories, inputs)
    check_count(lag, "lag")
    if sum(len(x) >= lag + 2 for x in series) < _MIN_TRAJECTORIES:
        raise ValueError(f"support needs at least {_MIN_TRAJECTORIES} trajectories, each of {lag + 2} time points")
    width = int(persistence([field._scaled_points(x, "trajectories") for x in series]).idxmax())
    steps = Lagged.of(series, series, drives, width, lag)
    return support_table(field, series, drives, [steps], steps.stretch, constant_input, n_resamples, random_state)


def support_table(
    field: Dynamics,
    series: list[np.ndarray],
    drives: list[np.ndarray],
    readings: Sequence[Lagged],
    trials: np.ndarray,
    constant_input: ArrayLike | None,
    n_resamples: int,
    random_state: Seed,
) -> pd.DataFrame:
    """Refits use `series`. Confirmation uses `readings`, each of the same steps, whose `trials` are independent."""
    rng, d = generator(random_state), len(field.bounds_)
    points = [point for point in field.slow_points(constant_input) if point.kind != "ghost"]
    places = np.reshape([point.location for point in points], (-1, d))
    table = pd.DataFrame(places, columns=[f"x{i + 1}" for i in range(d)])
    table.insert(0, "kind", pd.Series([point.kind for point in points], dtype=str))
    table["coverage"] = field.coverage(places)

    spread = field._units.scale * (np.sqrt(field._visited.var(axis=0).mean()) or 1.0)
    apart = np.linalg.norm((places[:, None] - places) / spread, axis=2) + np.diag(np.full(len(points), np.inf))
    reaches = np.clip(apart.min(axis=1, initial=np.inf) / 2, _LEAST_REACH, _MOST_REACH * np.sqrt(d))
    check_count(n_resamples, "n_resamples", minimum=2)
    settled = clone(field).set_params(ridge=field.ridge_, smoothing=field.smoothing_)
    members = fit_ensemble(settled, series, drives, n_members=n_resamples, random_state=rng) if points else []
    refound = [each._slow_points_from(each._units.scaled(places), constant_input, field.bounds_) for each in members]
    table["returns"] = [np.mean([_has(point, others, spread) for others in refound]) for point in points]
    table["confirmed"] = [
        _confirmed(point, spread * reach, readings, trials, constant_input, rng)
        for point, reach in zip(points, reaches, strict=True)
    ]
    enough = table[["coverage", "returns", "confirmed"]] >= [MIN_COVERAGE, MIN_RETURNS, MIN_CONFIRMED]
    return table.assign(supported=enough.all(axis=1)).sort_values(["kind", "x1"], ignore_index=True)


def _has(point: SlowPoint, others: list[SlowPoint], spread: np.ndarray) -> bool:
    alike = [other for other in others if other.kind == point.kind]
    return any(np.linalg.norm((other.location - point.location) / spread) <= _SAME_PLACE for other in alike)


def _confirmed(
    point: SlowPoint,
    reach: np.ndarray,
    readings: Sequence[Lagged],
    trials: np.ndarray,
    constant_input: ArrayLike | None,
    rng: np.random.Generator,
) -> float:
    """How often a linear fit to the steps around the point, over resampled trials, has a fixed point like it."""
    d, codes = len(reach), np.unique(trials, return_inverse=True)[1]
    moments = np.sum([_local_moments(each, point.location, reach, constant_input, codes) for each in readings], axis=0)
    presence = moments[:, d, d]
    if presence.sum() ** 2 <= _MIN_TRAJECTORIES * np.sum(presence**2):  # too few trials come near to resample
        return 0.0
    counts = rng.multinomial(len(presence), np.full(len(presence), 1 / len(presence)), _DRAWS)
    drawn = np.tensordot(counts, moments, axes=1)
    slopes = np.linalg.pinv(drawn[..., :-d]) @ drawn[..., -d:]
    jacobians, drifts = slopes[:, :d].mT, slopes[:, d]
    attracting = np.sum(np.abs(1 + np.linalg.eigvals(jacobians)) < 1 - 1e-9, axis=1)
    offsets = np.linalg.norm(np.linalg.pinv(jacobians) @ drifts[..., None], axis=(1, 2))
    return float(np.mean((attracting == np.sum(np.abs(1 + point.eigenvalues) < 1)) & (offsets <= 1)))


def _local_moments(
    steps: Lagged, place: np.ndarray, reach: np.ndarray, constant_input: ArrayLike | None, codes: np.ndarray
) -> np.ndarray:
    """For each trial, the weighted products of [earlier, 1, inputs] with [now, 1, inputs, step]."""
    earlier, now = (steps.earlier - place) / reach, (steps.now - place) / reach
    held = np.ravel([] if constant_input is None else constant_input)
    varying = steps.drives.std(axis=0) > 0
    inputs = (steps.drives - held)[:, varying] / steps.drives.std(axis=0)[varying]
    weights = np.exp(-0.5 * (np.sum(earlier**2, axis=1) + np.sum(inputs**2, axis=1)))
    known = np.column_stack([np.ones(len(now)), inputs])
    left, right = weights[:, None] * np.hstack([earlier, known]), np.hstack([now, known, steps.step / reach])
    rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return np.array([left[each].T @ right[each] for each in rows])
