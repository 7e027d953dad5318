"""The whole answer: its tables, what it does not show, and its methods."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise._base.text import listed
from trialwise.findings import Finding
from trialwise.questions._answer import Answer
from trialwise.questions._classifying import N_INNER_FOLDS, Classification, descriptive_rate
from trialwise.questions._design import Design
from trialwise.questions.decoding import _candidates
from trialwise.questions.decoding._contest import DEFLECTION, EQUATIONS, MINIROCKET, Contest
from trialwise.questions.decoding._findings import QUESTIONS, selectivity
from trialwise.questions.decoding._responses import Responses

_CAVEATS = [
    "That the neurons themselves carry the condition, or that the animal uses it. Anything that follows the condition "
    "will do: a stimulus artefact, a movement, a screen's flicker.",
    "All that the activity holds. The rate is that of these decoders with this many trials, and a lower bound.",
]
_ON_EQUATIONS = "That the equations are the cell's laws. They are only features, and run forward they often diverge."
_FAMILIES = {
    _candidates.TIME_BINS: "the mean activity in time bins of several widths",
    _candidates.SUMMARY: "eight summary statistics",
    _candidates.SPECTRUM: "spectra",
    _candidates.LINEAR_EQUATIONS: "the coefficients of linear equations fitted to a delay embedding of {trace}",
}


def answer(responses: Responses, result: Classification, contest: Contest, findings: list[Finding]) -> Answer:
    """`trials` has each trial's fold and predictions, `units` each unit's selectivity, and `decoders` the contest."""
    design = _without_unused_trials(responses)
    names = np.array(responses.contrast.names, dtype=object)
    columns = {"fold": result.fold, "predicted": names[result.predicted]}
    for decoder, predicted in contest.predicted.items():
        columns[f"by_{decoder.replace(' ', '_')}"] = names[predicted]
    return Answer(
        findings=findings,
        units=design.unit_table({"selectivity": selectivity(responses)}),
        trials=design.trial_table(columns),
        tables={"decoders": contest.table.reset_index(), "confusion": result.confusion.reset_index()},
        caveats=[*_CAVEATS, _ON_EQUATIONS] if contest.equations else _CAVEATS,
        methods=_methods(responses, result, contest),
    )


def untested(responses: Responses) -> Answer:
    """*Cannot tell*, and why. Conditions that came in blocks still get their rate, as a description."""
    unanswered = Answer.cannot_tell(responses.design, QUESTIONS, responses.obstacle)
    if not responses.is_blocked:
        return unanswered
    design, trials = responses.design, responses.contrast.confounded_items
    conditions = design.conditions[trials]
    rate = descriptive_rate(_candidates.candidates(responses, trials), conditions, design.groups[trials])
    guess = 1 / len(set(conditions))
    description = (
        f"As a description only: from {responses.description}, {rate:.0%} of held-out trials are named correctly, "
        f"where guessing gives {guess:.0%}. A drift alone could give as much."
    )
    sentence = " ".join([responses.obstacle, description, *design.remarks])
    return replace(
        unanswered,
        findings=[replace(unanswered.headline, sentence=sentence), *unanswered.findings[1:]],
        tables={"description": pd.DataFrame({"descriptive_rate": [rate], "guessing": [guess]})},
        methods=f"{unanswered.methods} The descriptive rate is that of a shrinkage linear discriminant, with each "
        "fifth of every condition's trials held out in turn.",
    )


def _without_unused_trials(responses: Responses) -> Design:
    design, reasons = responses.design, responses.contrast.left_out
    for reason in set(reasons) - {""}:
        design = design.without_trials(reasons == reason, reason)
        reasons = reasons[reasons != reason]
    return design


def _methods(responses: Responses, result: Classification, contest: Contest) -> str:
    contrast = responses.contrast
    trace = "the pooled activity" if responses.is_population else "the trace"
    families = "; ".join(_FAMILIES[family].format(trace=trace) for family in result.tried["family"].unique())
    sentences = [
        f"We asked whether the condition of a trial can be named from {responses.description}.",
        f"The {len(contrast.codes):,} trials of {len(contrast.names)} conditions were held out in "
        f"{result.fold.max() + 1} consecutive folds that parted no group, and rates were averaged over conditions.",
        *responses.design.remarks,
        contrast.remark,
        f"The decoder was a linear discriminant with a shrunken covariance. Up to {N_INNER_FOLDS} inner folds of the "
        f"training trials chose its shrinkage, and its features among: {families}.",
        f"The whole procedure was repeated with {len(result.shuffled)} shuffles of the labels among neighbouring "
        "trials or blocks, and the one-sided p-value was doubled.",
    ]
    if EQUATIONS in contest.predicted:
        delays = listed(f"{model.window_ms:g}" for model in contest.models.values())
        sentences.append(
            "Following Johnson et al. (2020, Sci Rep 10:15997), each trace was also delay-embedded in three "
            "dimensions, cubic equations were fitted with terms picked by a genetic search, and random forests voted "
            f"on their coefficients. The longest delay was chosen within each training set ({delays} ms)."
        )
    if DEFLECTION in contest.predicted:
        sentences.append("A random forest of 51 trees decoded from each trace's deflection from its baseline.")
    if MINIROCKET in contest.predicted:
        sentences.append(
            "MiniRocket (Dempster et al. 2021), from sktime (Löning et al. 2019), was followed by a ridge classifier "
            "from scikit-learn (Pedregosa et al. 2011)."
        )
    sentences.append("Intervals are Wilson's for rates, and Student's for differences between decoders.")
    return " ".join(filter(None, sentences))
