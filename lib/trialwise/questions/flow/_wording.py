"""The findings, tables, caveats and methods of the question, in words."""

import numpy as np
import pandas as pd

from trialwise._base.text import counted
from trialwise.findings import Finding
from trialwise.questions._answer import Answer
from trialwise.questions.flow._activity import Activity
from trialwise.questions.flow._fields import (
    AWAY_FROM_MEAN,
    Fields,
    Prediction,
    StablePoints,
    error_saved,
    find_stable_points,
)
from trialwise.questions.flow._latents import LatentSignals
from trialwise.questions.flow._pull import N_SURROGATES, PullTest, measure_pull, over_trials
from trialwise.questions.flow._states import MOST_DIMENSIONS, States
from trialwise.questions.inference import Estimate

QUESTIONS = {
    "flow": "Does activity follow a flow that a linear system misses?",
    "stable_point": "Is there a stable point that the data support?",
    "prediction": "Does the field predict new trials better than the mean response, and how far ahead?",
}
NO_STEPS = (
    "No state could be followed: the trials do not differ from their mean response, or too few successive bins were "
    "observed. Check the signal, and that each trial is a recording of its own."
)

_STRETCHES = (0.6, 1.6)
_INFLUENTIAL = 3


def flow_finding(test: PullTest, fields: Fields) -> Finding:
    """The headline. If it is found, the test is repeated with narrower and wider windows."""
    pull, states = test.pull, test.states
    sentence = (
        "On held-out trials, what a linear flow misses of each step correlates by "
        f"{pull.value:z.3f} with the way to where the states gather ({pull.interval_text('z.3f')}). A linear flow "
        "would give 0 or less, even with counting noise, a curved link, or a response whose onset and size vary. "
        f"{_reading(test)} This rests on {counted(states.activity.design.n_units, 'unit')} and "
        f"{counted(states.activity.design.n_trials, 'trial')}, with a state of {states.dimensions_text}."
    )
    saved = error_saved(fields)
    rival = (
        f"By the paper's plain comparison, the field's held-out error is {abs(saved):.1%} "
        f"{'below' if saved > 0 else 'above'} a linear system's. Noise alone can give the field that lead."
    )
    return Finding(
        QUESTIONS["flow"],
        test.answer,
        " ".join([sentence, *states.activity.design.remarks]),
        **pull.numbers,
        id="flow",
        rival=rival,
        influence=_influence(states, test.by_trial, "correlation") if test.found else "",
        neighbours=_neighbours([(other, other.pull) for other in _with_other_windows(test)]) if test.found else "",
    )


def _reading(test: PullTest) -> str:
    if test.found:
        return (
            f"None of {N_SURROGATES} linear surrogates gives more than {test.surrogate_pulls.max():z.3f}, and the "
            "states avoid their mean, as around two wells or on a cycle."
        )
    if test.pull.found and not test.hollowness.found:
        return (
            "But the states do not clearly avoid their mean, so a slow offset that is large on a few trials could "
            "explain it too. Try more trials, or give any such variable as an input."
        )
    if test.pull.found:
        return "But surrogates with the same mean response and linear flow reach as much. Try more trials."
    if test.pull.high < 0:
        return "These steps lead away from the crowded places, as a curved link makes them. No attraction is left."
    return f"The data still allow a correlation of up to {test.pull.high:.3f}."


def stable_finding(points: StablePoints, test: PullTest, fields: Fields) -> Finding:
    table = points.table
    stable, candidates, supported = (
        _per_fold(table, mask) for mask in (table["kind"] == "stable", table["candidate"], table["supported"])
    )
    sentence = f"Among the data and away from the mean, the fitted field has {candidates}."
    if table["candidate"].any():
        sentence += f" The pull around them is {points.pull.value:z.3f} ({points.pull.interval_text('z.3f')})."
    if points.found:
        sentence += f" So the data support {supported}."
    elif points.pull.found:
        sentence += " But that counts only where the flow itself is found."
    elif table["candidate"].any():
        sentence += f" The data still allow up to {max(points.pull.high, 0):.3f}."
    else:
        sentence += " A point at the mean response does not count: noise around any mean seems to return to it."
    others = _with_other_windows(test) if points.found else []
    return Finding(
        QUESTIONS["stable_point"],
        points.answer,
        sentence,
        **points.pull.numbers,
        id="stable_point",
        rival=f"Read with no test, the field has {stable}.",
        influence=_influence(test.states, points.by_trial, "pull") if points.found else "",
        neighbours=_neighbours([(other, find_stable_points(fields, other).pull) for other in others]),
    )


def _per_fold(table: pd.DataFrame, mask: pd.Series) -> str:
    """Such as "2 stable points in each fold"."""
    first, second = (int((mask & (table["fold"] == fold)).sum()) for fold in (0, 1))
    if first == second:
        return f"{counted(first, 'stable point')} in each fold" if first else "no stable point"
    return f"{counted(first, 'stable point')} in one fold and {second} in the other"


def prediction_finding(prediction: Prediction, fields: Fields) -> Finding:
    r2, table = prediction.next_bin, prediction.table
    source = "other units' state" if fields.states.activity.is_population else "state"
    sentence = (
        f"From the {source}, the field predicts {r2.value:z.1%} of the variance that the mean response leaves in "
        f"held-out trials, {fields.bin_ms:g} ms ahead ({r2.interval_text('z.1%')})."
    )
    ours, linear = table[table["model"] == "field"], table[table["model"] == "linear"].iloc[0]
    neighbours = ""
    if r2.found:
        reached = ours[(ours["low"] > 0).cummin()]
        limit = ", the farthest that was tried" if len(reached) == len(ours) else ""
        neighbours = f"The interval stays above 0 up to {reached['ahead_ms'].iloc[-1]:g} ms ahead{limit}."
        sentence += " So a trial's departure from the mean persists. That needs no nonlinear flow."
    else:
        sentence += f" The data still allow up to {max(r2.high, 0):.1%}."
    return Finding(
        QUESTIONS["prediction"],
        r2.answer,
        sentence,
        **r2.numbers,
        id="prediction",
        rival=f"A linear system predicts {linear['r2']:z.1%} ({linear['low']:z.1%} to {linear['high']:z.1%}).",
        influence=_influence(fields.states, prediction.by_trial, "share", "z.1%") if r2.found else "",
        neighbours=neighbours,
    )


def _with_other_windows(test: PullTest) -> list[PullTest]:
    return [measure_pull(test.states, stretch=stretch, random_state=test.seed) for stretch in _STRETCHES]


def _neighbours(results: list[tuple[PullTest, Estimate]]) -> str:
    said = {}
    for test, pull in results:
        window_ms = test.steps[0].width * test.states.activity.bin_ms
        said[window_ms] = f"With windows of {window_ms:g} ms, it is {pull.value:z.3f} ({pull.interval_text('z.3f')})."
    return " ".join(said.values())


def _influence(states: States, by_trial: np.ndarray, name: str, spec: str = "z.3f") -> str:
    kept = ~np.isnan(by_trial)
    by_trial = np.nan_to_num(by_trial)
    kept[np.argsort(by_trial)[-_INFLUENTIAL:]] = False
    rest = over_trials(states, by_trial, kept.astype(float))
    return (
        f"Without the {_INFLUENTIAL} most favourable trials, the {name} is {rest.value:{spec}} "
        f"({rest.interval_text(spec)})."
    )


def untested(activity: Activity, latents: LatentSignals | None) -> Answer:
    """The answer when the test cannot run. Users still get their latents."""
    answer = Answer.cannot_tell(activity.design, QUESTIONS, activity.obstacle or NO_STEPS)
    if latents is None:
        return answer
    return Answer(
        findings=answer.findings,
        units=answer.units,
        trials=answer.trials,
        tables={"latents": latents.table},
        caveats=[_about_latents(latents)],
        methods=f"{answer.methods} {latents.methods}",
    )


def answer_of(
    findings: list[Finding],
    test: PullTest,
    points: StablePoints,
    prediction: Prediction,
    latents: LatentSignals | None,
) -> Answer:
    """The findings with their tables, caveats and methods."""
    activity = test.states.activity
    weights = {
        f"fold_{number}_weight_{dimension + 1}": fold.weights[:, dimension]
        for number, fold in enumerate(test.states.folds)
        for dimension in range(fold.n_dimensions)
    }
    tables = {"fixed_points": points.table, "prediction": prediction.table}
    caveats, methods = _caveats(activity), _methods(test)
    if latents is not None:
        tables["latents"] = latents.table
        caveats.append(_about_latents(latents))
        methods += f" {latents.methods}"
    return Answer(
        findings=findings,
        units=activity.design.unit_table(weights),
        trials=activity.design.trial_table({"fold": activity.fold, "pull": test.by_trial}),
        tables=tables,
        caveats=caveats,
        methods=methods,
    )


def _about_latents(latents: LatentSignals) -> str:
    return f"The latents have seen each whole trial, so no test here uses them. {latents.sentence}"


def _caveats(activity: Activity) -> list[str]:
    caveats = [
        "Not found is not linear. The test hears flows that gather trials away from their mean, such as two wells or "
        "a limit cycle. A circuit that takes one path on every trial cannot be told from a linear one that is driven.",
        "Found is about the activity, not the circuit. An unmeasured input that holds each trial in one of a few "
        "places acts like an attractor. Give such things as conditions or inputs.",
        "Labelling trials by their outcome, such as the choice, takes the wells away with the mean responses.",
    ]
    if not activity.is_population:
        caveats.append(
            "These few signals are taken as the state itself. Noise that outlasts a bin, as after smoothing, counts as "
            "part of that state."
        )
    return caveats


def _methods(test: PullTest) -> str:
    activity = test.states.activity
    windows = " and ".join(dict.fromkeys(f"{steps.width * activity.bin_ms:g}" for steps in test.steps))
    if activity.is_population:
        state = f"""the leading axes of the covariance between units ({test.states.dimensions_text}; by default those
        above chance, up to {MOST_DIMENSIONS}). Each trial's best-fitting onset and size of the mean response, and its
        overall gain, were removed. Each step was read from one of {len(test.states.folds[0].parts)} parts of the
        population, and forecast linearly from the others"""
    else:
        state = f"""the signals themselves ({test.states.dimensions_text}). Each trial's best-fitting onset and size of
        the mean response were removed. Each step was forecast linearly from earlier samples"""
    inputs = "Measured inputs were regressed out, and given to both models." if activity.inputs.shape[2] else ""
    remarks = " ".join(activity.design.remarks)
    text = f"""We asked whether activity follows a nonlinear flow (after Zhao and Park 2016, Adv Neural Inf Process Syst
    29). Alternate trials of each condition formed two folds, and each was tested with what was fitted to the other.
    Activity in bins of {activity.bin_ms:g} ms was divided by each unit's noise, and the mean response of its condition
    and block and any clear drift were subtracted. The state was {state}. Steps led from a window of {windows} ms to the
    next of twice that length. We removed a linear flow that could change over the trial, with the forecast as an
    instrumental variable, and correlated the remainder with the nonlinear part of the gradient of the forecasts' log
    density (a symmetric Gaussian mixture). {inputs} A flow was accepted if the 95% interval of that correlation
    (Student's, over runs of trials) lay above 0, if it exceeded all of {N_SURROGATES} Gaussian surrogates with the same
    means and covariances, and if the states avoided their mean (Geary's ratio 0.01 above a Gaussian's). A stable point
    of a fitted velocity field was supported if, in addition, it lay among the data and over {AWAY_FROM_MEAN} SD from
    the mean, and the same correlation held around such points. Free runs of the field and of a linear system were
    scored on held-out trials against the mean response. {remarks}"""
    return " ".join(text.split())
