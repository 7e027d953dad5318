"""The whole answer: the findings with their tables, what they do not show, and the methods."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

from trialwise._base.text import counted
from trialwise.findings import Finding
from trialwise.questions._answer import Answer
from trialwise.questions._classifying import (
    MOST_TRAINING,
    N_INNER_FOLDS,
    PENALTIES,
    PLAIN,
    Classification,
    descriptive_rate,
    plain_candidates,
)
from trialwise.questions.states._findings import QUESTIONS
from trialwise.questions.states._steps import ORDERS, model_errors
from trialwise.questions.states._visits import FEWEST_VISITS, Visits
from trialwise.recordings import Trajectories

_CAVEATS = [
    "Why the states differ. Movement, or the time since a trial began, tells them apart as well as thought does.",
    "When the difference begins. The first readable bin is only where it grew large enough for these units and trials.",
    "That neurons interact. A gain from products shows that the border between states is curved; a unit's square is a "
    "product too, and helps if that unit is more variable in one state than in another.",
    "Attraction. Convergence is needed for it, but visits also begin further apart if they follow different events.",
    "Six independent results. The first answer is the test, and the others describe it.",
]
_LOWEST_SCORE = -1e3  # a state that a fold never saw scores far below all others


def without_test(visits: Visits) -> Answer:
    """*Cannot tell*, with the reason. Labels that are confounded with time also get a descriptive error."""
    answer = Answer.cannot_tell(visits.design, QUESTIONS, visits.obstacle)
    sentence, methods = visits.obstacle, answer.methods
    if visits.contrast.confounded and visits.design.n_units:
        labels = visits.used["label"].to_numpy()
        plain = plain_candidates(visits.activity, spikes=visits.spikes)
        rate = descriptive_rate(plain, labels, _groups_to_describe(visits))
        sentence += (
            f" As a description only, and no test: a linear discriminant errs on {1 - rate:.1%} of held-out "
            f"{visits.noun}s, where a guess errs on {1 - 1 / len(set(labels)):.1%}. A drift alone could give that."
        )
        methods += (
            f" The descriptive error is that of a shrinkage linear discriminant on time bins over {visits.window}, "
            f"with each fifth of each {visits.kind}'s {visits.noun}s held out in turn."
        )
    first, *others = answer.findings
    later = "This needs states that can be tested: see the first answer."
    findings = [replace(first, sentence=sentence), *(replace(each, sentence=later) for each in others)]
    return replace(answer, findings=findings, methods=" ".join([methods, *visits.design.remarks]))


def _groups_to_describe(visits: Visits) -> np.ndarray:
    groups = visits.design.groups[visits.used["row"]]
    few_long_trials = len(set(groups)) < FEWEST_VISITS
    return np.arange(len(groups)) if few_long_trials else groups


def answer(
    visits: Visits, result: Classification, findings: list[Finding], roles: pd.DataFrame, **tables: pd.DataFrame
) -> Answer:
    """The `findings`, with a row for every unit, trial and visit, and any further `tables`."""
    by_visit = visit_table(visits, result)
    settings = result.choices.assign(fold=result.choices["fold"] + 1).reset_index(drop=True)
    converged = any(each.id == "convergence" and each.answer != "cannot tell" for each in findings)
    return Answer(
        findings=findings,
        units=visits.design.unit_table(roles),
        trials=_trial_table(visits, by_visit),
        tables={"visits": by_visit, "settings": settings, "models": model_errors(result), **tables},
        caveats=_CAVEATS,
        methods=_methods(visits, result, with_convergence=converged),
    )


def visit_table(visits: Visits, result: Classification) -> pd.DataFrame:
    """Each visit's held-out prediction. `axis_1` and `axis_2` are the scores' principal axes, found without labels."""
    scores = result.scores.clip(_LOWEST_SCORE)
    scores -= scores.mean(axis=1, keepdims=True)
    if scores.shape[1] == 2:
        places = np.column_stack([scores[:, 1], np.full(len(scores), np.nan)])
    elif np.ptp(scores, axis=0).any():
        places = PCA(2, svd_solver="full").fit_transform(scores)
    else:
        places = scores[:, :2]
    held_out = {
        "fold": pd.array(result.fold + 1, dtype="Int64"),
        "predicted": np.array(result.contrast.names, dtype=object)[result.predicted],
        "correct": result.correct.astype(float),
        "axis_1": places[:, 0],
        "axis_2": places[:, 1],
    }
    table = visits.table
    names = visits.design.recording.trial_names[table["row"]]
    about = pd.DataFrame({"trial": names, "state": table["label"], "start_ms": table["start_ms"].round(6)})
    return about.join(pd.DataFrame(held_out, visits.used.index)).join(table["left_out"])


def _trial_table(visits: Visits, by_visit: pd.DataFrame) -> pd.DataFrame:
    """`correct` is the share of the trial's visits that were recognised while it was held out."""
    design, recording = visits.design, visits.design.recording
    spliced = isinstance(recording, Trajectories) and "trial" in recording.trials
    trial_of_row = pd.factorize(recording.trials["trial"])[0] if spliced else np.arange(design.n_trials)
    by_trial = by_visit.groupby(trial_of_row[visits.table["row"]])
    columns = {"fold": by_trial["fold"].first(), "visits": by_trial["correct"].count()}
    if visits.kind == "condition":
        columns["predicted"] = by_trial["predicted"].first()
    columns["correct"] = by_trial["correct"].mean()

    reasons = by_trial["left_out"].min().reindex(trial_of_row, fill_value=f"it has no {visits.kind}").to_numpy()
    table = pd.DataFrame(columns).reindex(trial_of_row[reasons == ""])
    for reason in sorted(set(reasons) - {""}):
        design = design.without_trials(reasons == reason, reason)
        reasons = reasons[reasons != reason]
    return design.trial_table(table)


def _methods(visits: Visits, result: Classification, *, with_convergence: bool) -> str:
    contrast = visits.contrast
    widths = [each.name.split()[0] for each in result.candidates if each.family == PLAIN and each.name[0].isdigit()]
    choices = "; ".join(f"{row.candidate}, penalty {row.penalty:g}" for row in result.choices.itertuples())
    sampled = len(result.fold) - np.bincount(result.fold).min() > MOST_TRAINING
    sentences = [
        f"We asked whether {len(contrast.names)} {visits.kind}s have distinct ensemble states, after "
        "Balaguer-Ballester et al. (2011, PLoS Comput Biol 7:e1002057).",
        f"The activity of {counted(visits.design.n_units, 'unit')} on {counted(len(result.fold), visits.noun)}, over "
        f"{visits.window}, was averaged in {', '.join(widths)} equal bins.",
        "We took the square roots of the rates." if visits.spikes else "",
        *visits.design.remarks,
        "It was classified by Fisher's discriminant with a shrunken, shared covariance and equal priors: linear, on "
        "each width of bin or all together, or with a polynomial kernel of order "
        f"{', '.join(map(str, ORDERS))}.",
        f"Each of {result.fold.max() + 1} consecutive parts of the session was held out in turn. The model and its "
        f"penalty ({', '.join(f'{each:g}' for each in PENALTIES)} times the total variance) were chosen by up to "
        f"{N_INNER_FOLDS} inner folds of the rest. The choices were: {choices}.",
        f"Each fit used a random {MOST_TRAINING:,} of its training {visits.noun}s." if sampled else "",
        f"We report the mean over {visits.kind}s of the held-out error, with Wilson's 95% interval. Its two-sided "
        f"p-value is from {len(result.shuffled)} repeats of the whole procedure, choices included, with labels "
        "shuffled among neighbours in time.",
        contrast.remark,
        "The linear model was also fitted to single bins, each tested against the best bin of each shuffle. Single "
        "units were tested likewise, by the share of their variance that the labels explain.",
    ]
    if with_convergence:
        sentences.append(
            "To test convergence, each unit's variance among visits at their end was compared with that just before "
            "them (or in their first half, where too little time preceded them), at equal mean activity by a quadratic "
            f"regression over units and {visits.kind}s, with a jackknife interval."
        )
    return " ".join(filter(None, sentences))
