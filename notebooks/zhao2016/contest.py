"""The contest of `zhao2016_cortex`: a field and its rivals predict held-out paths, a segment at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import Ridge

from trialwise import velocity_field as vf
from zhao2016.latents import Bundle, LatentSpace, mean_inputs

__all__ = ["Outcome", "Rules", "contest", "errors", "fit_both", "oscillation_followed"]

_RIDGES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1)
_LAGS = np.arange(1, 7) / 4  # in segments. The start itself is left out, since in training it has seen the future.


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The settings of a contest. `timescale` is in bins, and without `adam_steps` Adam does not take part."""

    n_latents: int
    timescale: float | None
    count_s: float | None
    n_basis: int
    n_steps: int
    adam_steps: int
    seed: int


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A held-out path from its second point on, each contestant's guess at it, and the training paths' variance."""

    actual: np.ndarray
    guesses: dict[str, np.ndarray]
    variance: float
    field_ridge: float


def fit_both(series: list[np.ndarray], inputs: list[np.ndarray], rules: Rules) -> dict[str, vf.Dynamics]:
    """The field and the linear system, each with the penalty that best predicts some training paths from the rest."""
    size = min(rules.n_basis, max(1, len(np.unique(np.vstack(series), axis=0)) // 20))
    field = vf.VelocityField(size, scaling="common", max_iter=0, max_samples=6000, random_state=rules.seed)
    linear = vf.LinearSystem(scaling="common")
    for model in (field, linear):
        model.ridge = vf.choose_ridge(model, series, inputs, n_steps=rules.n_steps, ridges=_RIDGES)
    field.max_iter = None  # the bumps stood still while the penalty was chosen, and may now move
    return {"field": field.fit(series, inputs), "linear": linear.fit(series, inputs)}


def contest(split: tuple[list[Bundle], list[Bundle]], rules: Rules) -> list[Outcome]:
    """Learn the latents and every contestant from the first part of `split`, and predict each path of the second."""
    train, test = split
    n_steps = rules.n_steps
    space = LatentSpace(train, rules.n_latents, rules.timescale, rules.count_s)
    series, inputs = [space.path(bundle) for bundle in train], [mean_inputs(bundle) for bundle in train]

    models = fit_both(series, inputs, rules)
    models["plain linear"] = vf.LinearSystem(intercept=False).fit(series, inputs)
    models["one bump"] = clone(models["field"]).set_params(n_basis=1, max_iter=0).fit(series, inputs)
    if rules.adam_steps:
        by_adam = clone(models["field"]).set_params(optimizer="adam", max_iter=rules.adam_steps)
        models["field by Adam"] = by_adam.fit(series, inputs)
    centre = np.vstack(series).mean(axis=0)
    kept = _share_kept([path - centre for path in series], n_steps)
    from_past = _fit_to_the_past(series, n_steps)

    outcomes = []
    for bundle in test:
        path, drive, pasts = space.path(bundle), mean_inputs(bundle), space.pasts(bundle, n_steps)
        restarts = np.zeros_like(path)  # only the starts of its segments are read
        restarts[:-1:n_steps] = pasts[:, -1]
        still = _held(restarts, n_steps)
        guesses = {name: model.predict_segments(restarts, drive, n_steps=n_steps) for name, model in models.items()}
        guesses["standing still"] = still
        guesses["shrunken start"] = centre + kept * (still - centre)
        if {len(each) for each in series} == {len(path)}:
            guesses["mean response"] = np.mean(series, axis=0)[1:]
        if from_past:
            guesses["recent past"] = from_past.predict(_lagged(pasts, n_steps)).reshape(-1, len(centre))[: len(still)]
        variance = np.vstack(series).var(axis=0).sum()
        outcomes.append(
            Outcome(actual=path[1:], guesses=guesses, variance=variance, field_ridge=models["field"].ridge_)
        )
    return outcomes


def errors(outcomes: list[Outcome]) -> pd.DataFrame:
    """Paths x contestants: the mean squared distance, over the variance of the training paths."""
    return pd.DataFrame(
        {
            name: np.sum((guess - each.actual) ** 2, axis=1).mean() / each.variance
            for name, guess in each.guesses.items()
        }
        for each in outcomes
    )


def oscillation_followed(outcome: Outcome, cycles_per_bin: float, bins: slice) -> pd.Series:
    """By contestant, the share of the path's power at one frequency that it predicts, in size and in phase."""
    times = np.arange(len(outcome.actual))[bins]
    wave = np.exp(2j * np.pi * cycles_per_bin * times)
    wave -= wave.mean()
    actual = wave @ outcome.actual[bins]
    missed = {name: np.linalg.norm(wave @ guess[bins] - actual) for name, guess in outcome.guesses.items()}
    return 1 - (pd.Series(missed) / np.linalg.norm(actual)) ** 2


def _held(path: np.ndarray, n_steps: int) -> np.ndarray:
    """For each point from the second on, the start of its segment."""
    return path[np.arange(len(path) - 1) // n_steps * n_steps]


def _share_kept(centred: list[np.ndarray], n_steps: int) -> float:
    """The one factor by which a segment's start best predicts the whole segment."""
    starts = np.vstack([_held(path, n_steps) for path in centred])
    later = np.vstack([path[1:] for path in centred])
    return float(np.vdot(starts, later) / np.vdot(starts, starts))


def _lagged(pasts: np.ndarray, n_steps: int) -> np.ndarray:
    """From segments x bins x latents, a row of features for each segment."""
    return pasts[:, -1 - np.ceil(_LAGS * n_steps).astype(int)].reshape(len(pasts), -1)


def _fit_to_the_past(series: list[np.ndarray], n_steps: int) -> Ridge | None:
    """A linear regression of a whole segment on points before it, or None if the paths are too short."""
    n_past = int(np.ceil(_LAGS[-1] * n_steps)) + 1
    stride = max(1, n_steps // 10)
    windows = np.array(
        [path[t - n_past : t + n_steps] for path in series for t in range(n_past, len(path) - n_steps + 1, stride)]
    )
    if len(windows) < 2:
        return None
    features = _lagged(windows[:, :n_past], n_steps)
    penalty = 0.1 * len(features) * features.var(axis=0).mean()  # a tenth of a feature's summed squares
    return Ridge(penalty).fit(features, windows[:, n_past:].reshape(len(windows), -1))
