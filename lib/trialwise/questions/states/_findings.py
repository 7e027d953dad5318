"""Each step's numbers as a finding, in words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise._base.text import counted, listed, p_text
from trialwise.findings import Finding
from trialwise.kernel_space import Convergence
from trialwise.questions._classifying import PLAIN, Classification
from trialwise.questions.inference import LEVEL, Estimate
from trialwise.questions.states._steps import PRODUCTS, Robustness, convergence
from trialwise.questions.states._visits import Visits

QUESTIONS = {
    "states": "Does each epoch or condition have a state that is recognised on new trials?",
    "readable": "Is there a moment at which the states can be read, and when is the first?",
    "every_pair": "Is every state told from every other?",
    "beyond_linear": "Do products of rates beat a linear classifier?",
    "convergence": "Do trajectories converge on the states?",
    "single_units": "Do single units tell the states apart?",
}


def _finding(id: str, found: bool, sentence: str, **numbers: float) -> Finding:
    return Finding(QUESTIONS[id], "found" if found else "not found", sentence, id=id, **numbers)  # type: ignore[arg-type]


def _as_error(rate: Estimate) -> str:
    return f"{1 - rate.value:.1%} (95% interval {1 - rate.high:.1%} to {1 - rate.low:.1%})"


def _in_points(gain: Estimate) -> str:
    return f"{100 * gain.value:z.1f} points (95% interval {100 * gain.low:z.1f} to {100 * gain.high:z.1f})"


def headline(visits: Visits, result: Classification, checks: Robustness | None = None) -> Finding:
    """Found if the balanced error lies below the shuffles', and so does its interval. `checks` stand beside a found."""
    rate, n_states = result.rate, len(visits.contrast.names)
    lowest_p = ", the least that the shuffles allow" if rate.value > result.shuffled.max() else ""
    told = "are told apart" if rate.found else "are not reliably told apart"
    sentences = [
        f"On held-out trials the {n_states} {visits.kind}s {told}: the balanced error is {_as_error(rate)}.",
        f"A guess errs on {1 - 1 / n_states:.1%}, and shuffled labels on {1 - rate.chance:.1%} "
        f"({p_text(rate.p)}{lowest_p}).",
        "" if rate.found else f"The data still allow an error as low as {1 - max(rate.high, rate.chance):.1%}.",
        _basis(visits),
        visits.contrast.remark,
        *visits.design.remarks,
    ]
    numbers = {"estimate": 1 - rate.value, "low": 1 - rate.high, "high": 1 - rate.low, "chance": 1 - rate.chance}
    finding = _finding("states", rate.found, " ".join(filter(None, sentences)), p=rate.p, **numbers)
    if not rate.found or checks is None:
        return finding
    return replace(
        finding,
        rival=_rival(result),
        influence=_influence(visits, result, checks),
        neighbours=_neighbours(result, checks),
    )


def _basis(visits: Visits) -> str:
    used = visits.used
    n_trials = len(set(visits.design.recording.trial_names[used["row"]]))
    size = counted(n_trials, "trial")
    if len(used) > n_trials:
        size = f"{len(used):,} visits in {size}"
    sentence = f"This rests on {counted(visits.design.n_units, 'unit')} and {size}, over {visits.window}."
    lost = visits.table[visits.table["left_out"] != ""]
    for reason, rows in lost.groupby("left_out"):
        if "confounded" not in reason and "trials or groups" not in reason:  # the contrast's remark names those
            which = listed(filter(None, rows["label"].unique()), most=3)
            sentence += f" Left out: {counted(len(rows), visits.noun)}{f' of {which}' if which else ''} ({reason})."
    return sentence


def _rival(result: Classification) -> str:
    gain = result.gain(PRODUCTS)
    added = "add to it" if gain.found else "add nothing clear to it"
    return (
        f"The plain model, a linear discriminant on time bins, errs on {_as_error(result.rate_of(PLAIN))} of the same "
        f"trials. The paper's products of rates {added}: their gain is {_in_points(gain)}."
    )


def _influence(visits: Visits, result: Classification, checks: Robustness) -> str:
    spare = counted(result.spare_items, f"more {visits.noun}")
    sentence = f"The answer would stand had up to {spare} been misnamed."
    rate = checks.without_units
    if rate is None:
        return f"{sentence} It rests on one unit."
    which = "unit that matters" if len(checks.units) == 1 else f"{len(checks.units)} units that matter"
    outcome = "still better than a guess" if rate.low > rate.chance else "not clearly better than a guess"
    return (
        f"{sentence} Without the {which} most ({listed(checks.units)}), the plain model errs on {_as_error(rate)}, "
        f"which is {outcome}."
    )


def _neighbours(result: Classification, checks: Robustness) -> str:
    widths = [each.name for each in result.candidates if each.family == PLAIN and each.name[0].isdigit()]
    rates = {f"with {name}": result.rate_of(name) for name in widths}
    rates |= {f"over {window}": rate for window, rate in checks.windows.items()}
    errors = ", ".join(f"{1 - rate.value:.0%} {name}" for name, rate in rates.items())
    failing = [name for name, rate in rates.items() if rate.low <= rate.chance]
    outcome = f"It is not clearly better than a guess {listed(failing, 7)}." if failing else "All beat a guess."
    return f"At other bins and windows the plain model errs on {errors}. {outcome}"


def readable(visits: Visits, course: pd.DataFrame) -> Finding:
    """Found if any bin of the `time_course` lies beyond the band. The estimate is when the first such bin ends."""
    clear = course[(course["p"] <= LEVEL) & (course["high"] < course["chance"])]
    best = course.loc[course["error"].idxmin()]
    clock = " of the window" if visits.kind == "epoch" else ""
    n_bins = counted(len(course), "bin")
    at_best = f"The least error is {best['error']:.1%}, at {best['start_ms']:z.4g} to {best['stop_ms']:z.4g} ms{clock}"
    band = f"allowing for {n_bins}, shuffled labels reach {best['band']:.1%}"
    if clear.empty:
        allowed = f"The data still allow an error as low as {min(course['low'].min(), best['chance']):.1%}."
        sentence = f"No single bin clearly tells the states apart. {at_best}; {band}. {allowed}"
        return _finding("readable", False, sentence, p=best["p"])
    first = clear.iloc[0]
    sentence = (
        f"The states can be read in {len(clear)} of {n_bins}, first at {first['start_ms']:z.4g} to "
        f"{first['stop_ms']:z.4g} ms{clock} (error {first['error']:.1%}, {p_text(first['p'])}). {at_best}; {band}."
    )
    if first.name == 0 and visits.kind == "condition":
        sentence += " That is the first bin, so they may be readable earlier: try a lower `start_ms`."
    finding = _finding("readable", True, sentence, estimate=first["stop_ms"], p=first["p"])
    if first.name == len(course) - 1:
        return finding
    again = "can" if first.name + 1 in clear.index else "cannot"
    return replace(finding, neighbours=f"They {again} be read in the bin after the first.")


def every_pair(pairs: pd.DataFrame, result: Classification) -> Finding:
    """Found if the headline is, and each of the `state_pairs` has an interval below chance."""
    first, second, error, low, high = pairs.iloc[0]
    n_apart = int((pairs["high"] < 0.5).sum()) if result.rate.found else 0
    sentence = (
        f"{n_apart} of {counted(len(pairs), 'pair')} of states {'is' if n_apart == 1 else 'are'} told apart. The most "
        f"confused are {first} and {second}, with a two-way error of {error:.1%} (95% interval {low:.1%} to "
        f"{high:.1%}), where chance is 50%."
    )
    found = n_apart == len(pairs)
    if not found:
        sentence += f" The data still allow them an error as low as {min(low, 0.5):.1%}."
    return _finding("every_pair", found, sentence, estimate=error, low=low, high=high)


def beyond_linear(result: Classification) -> Finding:
    """Found if the headline is, and the products beat the plain model on the same held-out visits."""
    gain = result.gain(PRODUCTS)
    sentence = (
        f"A linear classifier errs on {1 - result.rate_of(PLAIN).value:.1%}, and the higher order that the training "
        f"trials favour on {1 - result.rate_of(PRODUCTS).value:.1%}: a gain of {_in_points(gain)}."
    )
    if not (gain.found and result.rate.found):
        sentence += f" The data still allow a gain of up to {100 * max(gain.high, 0):.1f} points."
        return _finding("beyond_linear", False, sentence, **gain.numbers)
    sentence += " That need not mean that units interact: unequal variances would do it too."
    names = [each.name for each in result.candidates if each.family == PRODUCTS]
    gains = "; ".join(f"{name}: {100 * result.gain(name).value:z.1f}" for name in names)
    finding = _finding("beyond_linear", True, sentence, **gain.numbers)
    return replace(finding, neighbours=f"Each model's own gain, in points, is {gains}.")


def converges(visits: Visits, result: Convergence) -> Finding:
    """Found if the interval of the ratio of variances lies below 1."""
    if not result.high < 100:
        reason = "Too few visits last two samples, or too few units vary, to compare starts with ends. Try more trials."
        return Finding(QUESTIONS["convergence"], "cannot tell", reason, id="convergence")
    what = "visits to an epoch" if visits.kind == "epoch" else "trials of a condition"
    sentence = (
        f"At equal mean activity, {what} end with {result.ratio:.2f} times the variance that they began with "
        f"(95% interval {result.low:.2f} to {result.high:.2f}). A mere shift of the rates would give 1."
    )
    if result.high < 1:
        sentence += " An attractor would do this, but so would an input that quenches variability."
    elif result.low < 1:
        sentence += f" The data still allow the variance to fall by up to {1 - result.low:.0%}."
    else:
        sentence += " The data allow no fall."
    numbers = {"estimate": result.ratio, "low": result.low, "high": result.high, "p": min(2 * result.p, 1), "chance": 1}
    finding = _finding("convergence", result.high < 1, sentence, **numbers)
    halves = convergence(visits, before=False) if finding.answer == "found" else result
    if halves == result or not np.isfinite(halves.ratio):
        return finding
    neighbours = (
        f"That start is the time before each {visits.noun}. From its own first half to its second, the ratio is "
        f"{halves.ratio:.2f} (95% interval {halves.low:.2f} to {halves.high:.2f})."
    )
    return replace(finding, neighbours=neighbours)


def single_units(visits: Visits, roles: pd.DataFrame) -> Finding:
    """Found if any of the `unit_roles` beats the best unit of the shuffles."""
    ranked = roles.assign(unit=visits.design.recording.unit_names)
    ranked = ranked.sort_values("explained", ascending=False, kind="stable")
    best, telling = ranked.iloc[0], ranked["unit"][ranked["p"] <= LEVEL]
    sentence = (
        f"{len(telling)} of {counted(len(ranked), 'unit')} {'differs' if len(telling) == 1 else 'differ'} between the "
        f"states, corrected for their number. The states explain {best['explained']:.1%} of the variance of the best, "
        f"unit {best['unit']} ({p_text(best['p'])}); with shuffled labels the best reaches "
        f"{best['explained_by_chance']:.1%} one time in 40."
    )
    if len(telling) > 1:
        sentence += f" The next {'is' if len(telling) == 2 else 'are'} {', '.join(telling.iloc[1:4])}."
    return _finding("single_units", len(telling) > 0, sentence, estimate=best["explained"], p=best["p"])
