"""How much of each unit's variation from trial to trial the other units predict, on held-out trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trialwise import tca
from trialwise._base.text import counted
from trialwise.findings import Finding
from trialwise.questions import _splits, inference
from trialwise.questions.ensembles._covariation import Covariation
from trialwise.questions.ensembles._population import Population
from trialwise.questions.inference import Estimate

SHARED_VARIANCE = "How much of each unit's variation from trial to trial do the others predict?"

_ID = "shared_variance"
_FEWEST_FOLDS, _FEWEST_TRIALS = 3, 8
_LONGEST_RUN, _TRIALS_PER_RUN_LENGTH = 8, 40
_BEST_UNITS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedVariance:
    """The `finding`, each trial's fold in `folds`, and each unit's held-out `r2`, which is NaN if it was not scored."""

    finding: Finding
    folds: np.ndarray
    r2: np.ndarray


def shared_variance_of(covariation: Covariation, *, with_checks: bool = True) -> SharedVariance:
    """The mean over units of the held-out R² of trial responses, beyond the condition's mean.

    Units that merely drift predict each other too. So the finding's `chance` is the part of that R² which does not come
    from the departures of single trials, and it is *found* only if the units covary.
    """
    population = covariation.population
    folds = population.design.folds()
    prediction = _predicted(population) if folds.max() + 1 >= _FEWEST_FOLDS else None
    if prediction is None or np.isfinite(prediction.residuals).any(axis=0).sum() < _FEWEST_TRIALS:
        reason = (
            f"It takes {_FEWEST_FOLDS} parts of the session that share their conditions, and no `group` may be "
            "parted. Try more, and smaller, groups."
        )
        finding = Finding(SHARED_VARIANCE, "cannot tell", reason, id=_ID)
        return SharedVariance(finding=finding, folds=folds, r2=np.full(population.design.n_units, np.nan))

    estimate = _estimate(prediction, covariation)
    found = estimate.found and estimate.value > 0
    sentence = (
        f"On held-out trials, the other units predict {estimate.value:z.1%} of a unit's variation around its "
        f"condition's mean, on average ({estimate.interval_text('z.1%')}). The condition's mean alone predicts 0% of "
        f"it. If single trials shared nothing, slow changes, blocks and chance would give {estimate.chance:z.1%}."
    )
    if not found:
        sentence += f" The data still allow up to {max(estimate.high - estimate.chance, 0):.1%} beyond that."
    beside = _checks(prediction, population) if found and with_checks else {}
    answer = "found" if found else "not found"
    finding = Finding(SHARED_VARIANCE, answer, sentence, id=_ID, **estimate.numbers, **beside)
    return SharedVariance(finding=finding, folds=folds, r2=prediction.r2)


def _predicted(population: Population) -> tca.Prediction:
    design = population.design
    return tca.predict_from_others(population.values, _splits.combined(design.conditions), design.folds())


def _estimate(prediction: tca.Prediction, covariation: Covariation) -> Estimate:
    """The interval is that of the part which single trials add: the covariance of departures with their prediction."""
    population = covariation.population
    design, baseline = population.design, population.baseline
    scored = np.isfinite(prediction.r2)
    products = np.nan_to_num(population.departures * baseline.departures(prediction.predicted))[scored]
    kept_share = (baseline.freedom / baseline.observed.sum(axis=1)).clip(0.1)  # of single trials' variance
    totals = (np.nansum(prediction.residuals**2, axis=1) * kept_share)[scored]
    by_trial = design.n_trials * (products / totals[:, None]).mean(axis=0)
    run_length = np.clip(design.n_trials // _TRIALS_PER_RUN_LENGTH, 1, _LONGEST_RUN)
    runs = design.runs(int(run_length))

    # Every two folds meet twice, each predicting the other. That doubles the variance which the runs' scatter shows.
    mean = by_trial.mean()
    sums, sizes = np.bincount(runs, by_trial), np.bincount(runs)
    added = inference.ratio_over_runs(mean * sizes + np.sqrt(2) * (sums - mean * sizes), sizes)
    value = float(prediction.r2[scored].mean())
    chance = value - added.value
    p = max(added.p, covariation.estimate.p)  # both tests must pass
    return Estimate(value=value, low=chance + added.low, high=min(chance + added.high, 1), p=p, chance=chance)


def _checks(prediction: tca.Prediction, population: Population) -> dict[str, Any]:
    r2 = np.sort(prediction.r2[np.isfinite(prediction.r2)])
    n_best = min(_BEST_UNITS, len(r2) // 2)
    parts = population.halves_of_window()
    neighbours = [f"Over {name} alone it is {np.nanmean(_predicted(part).r2):z.1%}." for name, part in parts.items()]
    return {
        "rival": f"On the same folds, the plain mean of the other units predicts {_from_mean(population):z.1%}.",
        "influence": f"The median unit has {np.median(r2):z.1%}. Without the {counted(n_best, 'best-predicted unit')}, "
        f"the mean is {r2[: len(r2) - n_best].mean():z.1%}.",
        "neighbours": " ".join(neighbours) or "Each trial has a single bin, so no other window could be tried.",
    }


def _from_mean(population: Population) -> float:
    """The same R² for a straight line in the sum of the other units' residuals."""
    conditions, folds = _splits.combined(population.design.conditions), population.design.folds()
    held_out, predicted = np.zeros((2, *population.responses.shape))
    for fold in np.unique(folds):
        test = folds == fold
        _, residuals = tca.trial_responses(population.values, conditions, ~test)
        own = np.nan_to_num(residuals)
        others = own.sum(axis=0) - own
        slopes = (own * others)[:, ~test].sum(axis=1) / (others[:, ~test] ** 2).sum(axis=1).clip(1e-300)
        held_out[:, test] = residuals[:, test]
        predicted[:, test] = slopes[:, None] * others[:, test]
    return float(np.nanmean(tca.Prediction(residuals=held_out, predicted=predicted).r2))
