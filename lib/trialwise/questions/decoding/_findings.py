"""The three findings in words, with the checks that stand beside a *found*."""

from dataclasses import replace

import numpy as np

from trialwise._base.text import counted, listed
from trialwise._base.validation import Seed
from trialwise.findings import Finding
from trialwise.questions._classifying import Candidate, Classification, classify, in_bins
from trialwise.questions.decoding._candidates import LINEAR_EQUATIONS, TIME_BINS, candidates, held_out_test
from trialwise.questions.decoding._contest import BEST_PLAIN, DEFLECTION, EQUATIONS, Contest
from trialwise.questions.decoding._responses import Responses
from trialwise.questions.inference import Estimate

QUESTIONS = {
    "decoding": "Does activity tell the condition, on new trials?",
    "equations_help": "Do fitted equations decode better than the plainer decoders?",
    "before_stimulus": "Does activity tell the condition even before the stimulus?",
}

_MOST_TELLING = 3  # units
_SELECTIVITY_BINS = 5
_TRIMMED = 0.2  # of the window


def decoding_finding(responses: Responses, result: Classification, *, with_checks: bool = True) -> Finding:
    """*Found* if the held-out rate beats the shuffles' (two-sided p ≤ 0.05), and its interval lies above their mean."""
    contrast, rate = responses.contrast, result.rate
    size = f"{counted(len(contrast.codes), 'trial')} of {counted(len(contrast.names), 'condition')}"
    sentences = [_rate_in_words(responses, result), f"This rests on {size}, which count alike."]
    sentence = " ".join([*sentences, *responses.design.remarks, contrast.remark]).strip()
    finding = Finding(QUESTIONS["decoding"], rate.answer, sentence, id="decoding", **rate.numbers)
    if not (rate.found and with_checks):
        return finding
    return _with_checks(finding, responses, result)


def before_finding(before: Responses, random_state: Seed = 0) -> Finding:
    """The headline's test, on the time before the event."""
    question = QUESTIONS["before_stimulus"]
    if before.obstacle:
        return Finding(question, "cannot tell", before.obstacle, id="before_stimulus")
    result = held_out_test(before, random_state)
    rate = result.rate
    finding = Finding(question, rate.answer, _rate_in_words(before, result), id="before_stimulus", **rate.numbers)
    if not rate.found:
        return finding
    warning = "Unless the condition could be foreseen, suspect drift or carry-over between trials."
    return _with_checks(replace(finding, sentence=f"{finding.sentence} {warning}"), before, result)


def equations_finding(responses: Responses, result: Classification, contest: Contest) -> Finding:
    """*Found* if the headline is, and equations beat the best plain model and deflection on the same trials."""
    question = QUESTIONS["equations_help"]
    if not contest.equations:
        sentence = "The window holds too few samples for equations. Try an earlier `start_ms` or a later `stop_ms`."
        return Finding(question, "cannot tell", sentence, id="equations_help")
    rivals = [name for name in (BEST_PLAIN, DEFLECTION) if name in contest.predicted]
    rival = max(rivals, key=lambda name: contest.rate(name).value)
    gain = contest.gain(contest.equations, rival)
    found = result.rate.found and all(contest.gain(contest.equations, name).found for name in rivals)

    ours = "The paper's equations" if contest.equations == EQUATIONS else "Linear equations"
    if responses.is_population:
        ours += ", fitted to all units pooled,"
    theirs = "deflection" if rival == DEFLECTION else "the plain model that the training trials chose"
    sentences = [
        f"{ours} name {contest.rate(contest.equations).value:.0%} of the held-out trials, and {theirs} "
        f"{contest.rate(rival).value:.0%}: a gain of {_points(gain)}."
    ]
    if not found:
        sentences.append("They do worse." if gain.high < 0 else "That does not show that they add anything.")
    if result.rate.found:
        simplest = contest.simplest_good
        sentences.append(f"The simplest decoder near the best is: {simplest} ({contest.rate(simplest).value:.0%}).")
    finding = Finding(
        question, "found" if found else "not found", " ".join(sentences), id="equations_help", **gain.numbers
    )
    return _with_checks_of_gain(finding, contest, rival) if found else finding


def selectivity(responses: Responses) -> np.ndarray:
    """Per unit, the share of its variance between trials, in five time bins, that the condition explains."""
    contrast = responses.contrast
    n_bins = min(_SELECTIVITY_BINS, responses.activity.shape[1])
    binned = in_bins(responses.activity, n_bins, spikes=responses.is_spikes)[contrast.used]
    means = np.array([binned[contrast.codes == code].mean(axis=0) for code in range(len(contrast.names))])
    total = binned.var(axis=0).sum(axis=0)
    return means[contrast.codes].var(axis=0).sum(axis=0) / np.where(total > 0, total, np.inf)


def _decimals(estimate: Estimate) -> int:
    """Of a percentage, so that a narrow interval does not round to nothing."""
    return 1 if estimate.high - estimate.low < 0.03 else 0


def _points(gain: Estimate) -> str:
    value, low, high = (f"{100 * each:+z.{_decimals(gain)}f}" for each in (gain.value, gain.low, gain.high))
    return f"{value} points (95% interval {low} to {high})"


def _rate_in_words(responses: Responses, result: Classification) -> str:
    rate = result.rate
    percent = f".{_decimals(rate)}%"
    floor = ", the least that these shuffles allow" if rate.value > result.shuffled.max() else ""
    sentence = (
        f"From {responses.description}, {rate.value:{percent}} of held-out trials are named correctly "
        f"({rate.interval_text(percent)}{floor}), where shuffled labels give {rate.chance:.0%}."
    )
    if rate.found:
        return sentence
    return f"{sentence} The data still allow up to {max(rate.high, rate.chance):.0%} for this decoder."


def _with_checks(finding: Finding, responses: Responses, result: Classification) -> Finding:
    return replace(
        finding,
        rival=_rival(result),
        influence=_influence(responses, result),
        neighbours=_neighbours(responses, result),
    )


def _rival(result: Classification) -> str:
    plain = result.rate_of(TIME_BINS)
    percent = f".{_decimals(plain)}%"
    families = result.choices["family"].replace(TIME_BINS, "time bins").value_counts()
    chosen = listed(f"{family} in {counted(n, 'fold')}" for family, n in families.items())
    return (
        f"A linear discriminant on time bins alone names {plain.value:{percent}} of the same trials "
        f"({plain.low:{percent}} to {plain.high:{percent}}). The training trials chose {chosen}."
    )


def _influence(responses: Responses, result: Classification) -> str:
    n_right = int(result.correct.sum())
    sentence = f"Of the {n_right:,} trials named correctly, {result.spare_items:,} could be wrong and it would stand."
    if not responses.is_population:
        return sentence
    n_units = responses.activity.shape[2]
    telling = np.argsort(-selectivity(responses), kind="stable")[: min(_MOST_TELLING, n_units // 2)]
    others = np.delete(responses.activity, telling, axis=2)
    # The pooled trace still holds the telling units, so only what is made from each unit's activity may compete.
    offered = candidates(replace(responses, activity=others))
    offered = [each for each in offered if each.family == TIME_BINS or _sees_each_unit(each, responses)]
    names = listed(responses.design.recording.unit_names[telling])
    subject = "unit" if len(telling) == 1 else f"{len(telling)} units"
    return f"{sentence} Without the most selective {subject} ({names}), the rate is {_refitted(offered, result)}."


def _sees_each_unit(candidate: Candidate, responses: Responses) -> bool:
    return not responses.is_spikes and candidate.family != LINEAR_EQUATIONS


def _neighbours(responses: Responses, result: Classification) -> str:
    if responses.activity.shape[1] < 1 / _TRIMMED:
        return "The window holds too few samples to try a part of it."
    late = _refitted(candidates(responses.part(_TRIMMED, 1)), result)
    early = _refitted(candidates(responses.part(0, 1 - _TRIMMED)), result)
    by_bins = [result.rate_of(each.name).value for each in result.candidates if each.family == TIME_BINS]
    return (
        f"Without the window's first fifth the rate is {late}, and without its last fifth {early}. By the width of "
        f"its time bins, the linear discriminant gives {min(by_bins):.0%} to {max(by_bins):.0%}."
    )


def _refitted(offered: list[Candidate], result: Classification) -> str:
    """The rate on other features of the same trials, with the candidates that the headline chose."""
    chosen = set(result.choices["candidate"])
    offered = [each for each in offered if each.name in chosen] or offered
    rate = classify(offered, result.contrast, n_shuffles=0).rate
    return f"{rate.value:.0%}" if rate.low > result.rate.chance else f"{rate.value:.0%} (not clear of chance)"


def _with_checks_of_gain(finding: Finding, contest: Contest, rival: str) -> Finding:
    codes, folds = contest.contrast.codes, contest.contrast.folds()
    ours, theirs = (contest.predicted[name] == codes for name in (contest.equations, rival))
    others = contest.table["rate"].drop([contest.equations, BEST_PLAIN])
    leads = np.bincount(folds, ours.astype(float) - theirs)
    return replace(
        finding,
        rival=f"On the same trials: {listed(f'{name} {rate:.0%}' for name, rate in others.items())}.",
        influence=f"Only the equations get {(ours & ~theirs).sum():,} trials right, and only their rival "
        f"{(theirs & ~ours).sum():,}.",
        neighbours=f"The equations lead in {(leads > 0).sum()} of the session's {len(leads)} parts.",
    )
