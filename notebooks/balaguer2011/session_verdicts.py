"""The verdicts of `balaguer2011_sessions`. Every test and interval is over sessions."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from balaguer2011.sessions import Predictions
from trialwise import checks
from trialwise.checks import Check
from trialwise.intervals import mean_interval, share
from trialwise.reproduce import Run

Simulated = Callable[[str, int, str], pd.DataFrame]  # from the dynamics, the study's number and a sign

_SCALES = "scales of the rates (raw, and as densities)"
_SPOILT = "the authors' program: the paper's gain is measured from an order 1 that its solver may have spoilt"


def prediction(run: Run, raw: Predictions, dense: Predictions, total: pd.Series, order: int) -> None:
    errors = raw.errors[order]
    beats, on_densities = (each.errors[order] < each.best_bootstrap[order] for each in (raw, dense))
    run.keep(error=errors.mean(), error_order_1=raw.errors[1].mean(), total_rate_error=total.mean())
    run.keep(error_as_densities=dense.errors[order].mean(), error_order_1_as_densities=dense.errors[1].mean())
    run.say(
        f"Asked which of two epochs a moment of a new trial belongs to, the classifier is wrong "
        f"{raw.errors[1].mean():.0%} of the time from the firing rates alone, and {errors.mean():.0%} with their "
        f"products. With rates scaled as in the paper's text, those are {dense.errors[1].mean():.0%} and "
        f"{dense.errors[order].mean():.0%}. The population's total rate gives {total.mean():.0%}, and chance 50%.",
        at_top=True,
    )
    name = f"a tie with the population's total rate, which errs on {total.mean():.0%}"
    rival = checks.excludes(mean_interval(errors - total), (0, 1), name, "+.0%", "the difference")
    no_products = f"This is no evidence for products: without them the error is {raw.errors[1].mean():.0%}."
    run.claim(
        "bal-sessions-predict",
        f"{errors.mean():.0%} of bins are put wrong, fewer than with any shuffle in {_count(beats)}",
        beats.mean() > 0.5,
        if_agrees=_below_chance(errors) & checks.rival(rival) & Check(True, no_products),
        if_differs=_near_chance(errors) & checks.unanimous([beats.mean() > 0.5, on_densities.mean() > 0.5], _SCALES),
    )


def order_one(run: Run, raw: Predictions, dense: Predictions) -> None:
    blind, on_densities = (each.p[1] > 0.05 for each in (raw, dense))
    readings = checks.unanimous([blind.mean() > 0.5, on_densities.mean() > 0.5], _SCALES)
    run.claim(
        "bal-sessions-order-one",
        f"{raw.errors[1].mean():.0%} of bins are put wrong, and the rates alone fail in {_count(blind)}",
        blind.mean() > 0.5,
        if_agrees=_near_chance(raw.errors[1]),
        if_differs=_below_chance(raw.errors[1]) & readings,
        cause="the authors' program: at order 1 its eigenproblem is singular; a likely cause, not a proven one",
    )


def tuning(run: Run, tuned: pd.DataFrame) -> None:
    """Says what products add to a classifier that is tuned on the training trials."""
    run.keep(tuned_error_order_1=tuned[1].mean())
    phrases = []
    for order in tuned.columns[1:]:
        change = tuned[order] - tuned[1]
        low, high = mean_interval(change)
        run.keep(**{f"tuned_change_order_{order}": change.mean()})
        phrases.append(f"{change.mean():+.1%} at order {order} ({low:+.1%} to {high:+.1%})")
    run.say(
        f"A classifier that is tuned on the training trials names the wrong one of the five epochs in "
        f"{tuned[1].mean():.0%} of visits from the rates alone, where chance is 80%. Products change that by "
        f"{', '.join(phrases)}. The ranges are 95% intervals over sessions.",
        at_top=True,
    )


def expansion(run: Run, changes: pd.DataFrame) -> None:
    """`changes` has each session's error with products minus that without, under each of our choices."""
    raw, dense = changes["raw rates"], changes["densities"]
    run.keep(change=raw.mean(), change_as_densities=dense.mean(), change_on_all_trials=changes["all trials"].mean())
    on_raw, on_densities = (
        checks.excludes(mean_interval(values), (-1, -0.01), "a gain of 1 bin in 100 or more", "+.1%", name)
        for values, name in ((raw, "the change on raw rates"), (dense, "the change on densities"))
    )
    readings = checks.unanimous(map(_falls, changes.to_numpy().T), "choices of scale, penalty and trials")
    run.claim(
        "bal-sessions-expansion",
        f"products change the error by {_in_words(raw)}; on densities, by {dense.mean():+z.1%}",
        _falls(raw),
        if_agrees=_no_tie(raw) & checks.rival(Check(True, "The rule itself is against the rival: the rates alone.")),
        if_differs=on_raw & on_densities & readings,
        cause=_SPOILT,
        revised=checks.Revision("We set the limit of 1 bin in 100 after seeing the result.", agreed_before=_falls(raw)),
    )


def middle_order(run: Run, raw: Predictions, dense: Predictions) -> None:
    middle, on_densities = (share(each.errors.idxmin(axis=1).between(3, 6)) for each in (raw, dense))
    run.keep(sessions_best_at_3_to_6=middle.count, sessions_best_at_3_to_6_as_densities=on_densities.count)
    from_half, dense_from_half = (
        checks.excludes(each.interval, 0.5, "half the sessions", ".0%", name)
        for each, name in ((middle, "that share on raw rates"), (on_densities, "that share on densities"))
    )
    best = raw.errors.loc[:, raw.errors.columns.isin(range(3, 7))].mean().idxmin()
    gain = checks.excludes(mean_interval(raw.errors[best] - raw.errors[1]), (0, 1), "a tie with order 1", "+.1%")
    run.claim(
        "bal-sessions-best-order",
        f"a middle order is best in {middle.count} of {middle.total} sessions on raw rates, and in "
        f"{on_densities.count} on densities",
        middle.value > 0.5,
        if_agrees=from_half & checks.rival(gain),
        if_differs=from_half
        & dense_from_half
        & checks.unanimous([middle.value > 0.5, on_densities.value > 0.5], _SCALES),
        cause=_SPOILT,
    )


def performance(run: Run, gaps: pd.DataFrame) -> None:
    new = gaps["new trials"]
    run.keep(better_minus_worse=new.mean())
    no_fall = checks.excludes(mean_interval(new), (-np.inf, 0), "the paper's direction", "+.1%")
    run.claim(
        "bal-sessions-performance",
        f"better choices change the error by {_in_words(new)}",
        _falls(new),
        # No rival is offered: worse choices also earn less reward, and these data cannot part the two.
        if_agrees=_no_tie(new),
        if_differs=no_fall & checks.unanimous(map(_falls, gaps.to_numpy().T), "readings (new trials, and in sample)"),
        cause="our stand-in data: a worse choice is our own label",
    )


def attraction(run: Run, seen: pd.DataFrame, on_densities: pd.DataFrame, simulated: Simulated, n_studies: int) -> None:
    """The paper's two signs, each against simulated studies with attractors and without."""
    run.keep(slope_minus_reversed=seen["slowing"].mean(), escapes_change=seen["escapes"].mean())

    def needs_attractors(sign: str) -> Check:
        steps, ramps = (
            checks.surrogates(
                [_falls(simulated(kind, n, sign)[sign]) for n in range(n_studies)], f"studies with {kind}"
            )
            for kind in ("steps", "ramps")
        )
        return steps & checks.rival(ramps)

    def would_have_been_seen(sign: str) -> Check:
        passed: list[bool] = []
        while len(passed) < n_studies and passed.count(False) < 2:  # after two misses, 4 in 5 is out of reach
            passed.append(_falls(simulated("attractors", len(passed), sign)[sign]))
        readings = checks.unanimous([_falls(seen[sign]), _falls(on_densities[sign])], _SCALES)
        return checks.planted(passed, "simulated studies with attractors") & readings

    claims = {
        "bal-sessions-slowing": (
            "slowing",
            f"the slope differs from the reversed by {_in_words(seen['slowing'], '.3f')}",
        ),
        "bal-sessions-escape-falls": ("escapes", f"products change the escapes by {_in_words(seen['escapes'])}"),
    }
    for claim, (sign, words) in claims.items():
        agrees, differs = partial(needs_attractors, sign), partial(would_have_been_seen, sign)
        run.claim(claim, words, _falls(seen[sign]), if_agrees=agrees, if_differs=differs)


def convergence(run: Run, ratios: pd.Series, simulated: Simulated, n_studies: int) -> None:
    """Says whether visits grow alike, beside simulated shifts and attractors."""
    shifted = pd.concat([simulated(kind, 0, "ratio")["ratio"] for kind in ("steps", "ramps")])
    planted = [simulated("attractors", study, "ratio")["ratio"] for study in range(n_studies)]

    def converge(values: pd.Series) -> bool:
        below_shifts = stats.ttest_ind(values, shifted, equal_var=False).confidence_interval().high < 0
        return max(mean_interval(values)) < 1 and below_shifts

    low, high = mean_interval(ratios)
    run.keep(variance_ratio=ratios.mean(), variance_ratio_low=low, variance_ratio_high=high)
    run.keep(planted_variance_ratio=float(np.mean(planted)), shifted_variance_ratio=shifted.mean())
    outcome = "do" if converge(ratios) else "do not clearly"
    run.say(
        f"An attractor should make the visits to an epoch grow alike. They {outcome}: "
        f"they end with {ratios.mean():.2f} times the variance that they began with (95% interval over sessions "
        f"{low:.2f} to {high:.2f}). Simulated shifts of rate give {shifted.mean():.2f}. Simulated attractors give "
        f"{np.mean(planted):.2f}, and are detected in {sum(map(converge, planted))} of {n_studies} studies.",
        at_top=True,
    )


def _p_below_zero(values: pd.Series | np.ndarray) -> float:
    return stats.wilcoxon(values, alternative="less").pvalue if values.any() else 1.0


def _falls(values: pd.Series | np.ndarray) -> bool:
    return bool(_p_below_zero(values) < 0.05)


def _count(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)} sessions"


def _in_words(values: pd.Series, spec: str = ".1%") -> str:
    return f"{values.mean():+z{spec}} on average, downwards in {_count(values < 0)} (p = {_p_below_zero(values):.2g})"


def _no_tie(values: pd.Series) -> Check:
    return checks.excludes(mean_interval(values), 0, "a tie", "+.1%")


def _below_chance(errors: pd.Series) -> Check:
    """Most sessions are one monkey's, so each animal's own mean is given too. A session's name begins with it."""
    animals = errors.groupby(lambda name: name.split()[0]).mean()
    each = ", ".join(f"{name} {error:.0%}" for name, error in animals.items())
    interval = checks.excludes(mean_interval(errors), 0.5, "chance (50%)", ".0%", "the error")
    return interval & Check(bool((animals < 0.5).all()), f"By animal: {each}.")


def _near_chance(errors: pd.Series) -> Check:
    return checks.excludes(mean_interval(errors), (0, 0.45), "errors of 45% or less", ".0%", "the error")
