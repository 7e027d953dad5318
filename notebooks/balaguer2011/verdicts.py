"""The verdicts of `balaguer2011_attractors`: each claim's rule, its controls and its words.

Pairs of epochs share their bins, so the intervals are over test trials. A claim differs only if it also fails on
densities: the paper's text scales the rates so, where the authors' toolbox takes them raw.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from balaguer2011 import planted, variations
from balaguer2011.fits import Fits, best_order, by_pair
from balaguer2011.preparation import summed
from trialwise import checks
from trialwise import kernel_space as ks
from trialwise.checks import Check
from trialwise.intervals import bootstrap_interval, mean_interval
from trialwise.reproduce import SIMULATED, Source

_SOLVER = "the authors' program: at order 1 its eigenproblem is singular; a likely cause, not a proven one"
_SCALES = "scales of the rates (as analysed, and as densities)"

Results = Mapping[str, ks.Segregation]


def prediction(fits: Fits, results: Results) -> None:
    """Whether the compared order predicts new trials, and whether it takes more than the total rate."""
    run, order, forward = fits.run, fits.order, fits.splits()["forward"]
    summary = results["forward"].by_order().set_index("order")
    high, low = summary.loc[order], summary.loc[1]
    run.keep(error=high["error"], p=high["p"], error_order_1=low["error"], p_order_1=low["p"])
    run.say(
        f"Asked which of two epochs a moment of a new trial belongs to, the classifier is wrong {low['error']:.0%} of "
        f"the time from the firing rates alone, and {high['error']:.0%} with their products. Chance is 50%.",
        at_top=True,
    )

    def beats_chance_and_total_rate() -> Check:
        errors = _trial_errors(fits, forward)[order]
        total = ks.split_trials(summed(fits.session), **fits.rules | {"min_rate": 0})["forward"]
        rival = _trial_errors(fits, total, orders=[1])[1]
        run.keep(total_rate_error=rival.mean())
        name = f"a tie with the population's total rate, which errs on {rival.mean():.0%}"
        gap = checks.excludes(mean_interval(errors - rival), (0, 1), name, "+.0%", "the difference")
        no_products = f"This is no evidence for products: without them the error is {low['error']:.0%}."
        return _below_chance(errors) & checks.rival(gap) & Check(True, no_products)

    def fails_on_both_scales() -> Check:
        dense = fits.with_bootstraps(fits.splits(scale="density"))["forward"].by_order().set_index("order").loc[order]
        met = [row["error"] < row["shuffled_low"] for row in (high, dense)]
        return _near_chance(_trial_errors(fits, forward)[order]) & checks.unanimous(met, _SCALES)

    run.claim(
        "bal-predicts",
        _against_bootstraps(high),
        high["error"] < high["shuffled_low"],
        if_agrees=beats_chance_and_total_rate,
        if_differs=fails_on_both_scales,
    )


def order_one(fits: Fits, results: Results) -> None:
    low = results["forward"].by_order().iloc[0]

    def errors() -> pd.Series:
        return _trial_errors(fits, fits.splits()["forward"])[1]

    def predicts_under_every_reading() -> Check:
        every = [*results.values(), *fits.with_bootstraps(fits.splits(scale="density")).values()]
        met = [result.by_order(leaky=leaky)["p"][0] > 0.05 for result in every for leaky in (False, True)]
        readings = "readings (either scale, either direction, with or without the toolbox's leak)"
        return _below_chance(errors()) & checks.unanimous(met, readings)

    fits.run.claim(
        "bal-order-one",
        _against_bootstraps(low),
        low["p"] > 0.05,
        if_agrees=lambda: _near_chance(errors()),
        if_differs=predicts_under_every_reading,
        cause=_SOLVER,
    )


def middle_order(fits: Fits, both_ways: pd.DataFrame) -> None:
    best, curve = best_order(both_ways), both_ways.groupby("order")["error"].mean()
    fits.run.keep(best_order=best)
    words = f"order {best} errs least, on {curve[best]:.1%} of bins; order {fits.order} on {curve[fits.order]:.1%}"
    _judge_middle_order(fits, "bal-best-order", words, 3 <= best <= 6, list(fits.splits().values()))


def robust_order(fits: Fits, subsets: pd.DataFrame) -> None:
    """The subsets all come from the same trials, so their verdict is no surer than that of those trials."""
    bests = pd.Series([best_order(rows) for _, rows in subsets.groupby(["size", "draw"])])
    middle = bests.between(3, 6)
    fits.run.keep(subsets=len(bests), subsets_best_at_3_to_6=middle.sum(), median_best_order=bests.median())
    words = f"a middle order is best in {middle.sum()} of {len(bests)} subsets; the median best is {bests.median():g}"
    _judge_middle_order(fits, "bal-robust-order", words, middle.mean() > 0.5, [fits.splits()["forward"]])


def _judge_middle_order(fits: Fits, claim: str, words: str, met: bool, splits: Sequence[ks.Split]) -> None:
    def gap_to(rivals: list[int], name: str) -> Check:
        errors = pd.concat([_trial_errors(fits, split) for split in splits])
        middle = errors.loc[:, errors.columns.isin(range(3, 7))].mean().idxmin()
        gap = errors[middle] - errors[errors[rivals].mean().idxmin()]
        return checks.excludes(mean_interval(gap), 0, "a tie", "+.1%", f"the best middle order's error minus {name}")

    def no_tie() -> Check:
        return gap_to([order for order in fits.orders if not 3 <= order <= 6], "the best other's")

    def fails_on_densities_too() -> Check:
        best = best_order(by_pair(fits.with_bootstraps(fits.splits(scale="density")), "direction"))
        readings = checks.unanimous([met, 3 <= best <= 6], _SCALES)
        return no_tie() & readings & Check(True, f"On densities, order {best} is best.")

    fits.run.claim(
        claim,
        words,
        met,
        if_agrees=lambda: no_tie() & checks.rival(gap_to([1], "that without products")),
        if_differs=fails_on_densities_too,
        cause=_SOLVER,
    )


def separation(
    fits: Fits, within: Mapping[int, ks.Segregation], pooled: Sequence[ks.Segregation], source: Source
) -> None:
    """`within` has each single trial's errors. `pooled` has those of the trials together, if there are several."""
    results = list(within.values())
    at_one, at_order = _pair_errors(results, 1), _pair_errors(results, fits.order)
    met, p = falls(results, fits.order)
    gain = at_order[0] - at_one[0]
    fits.run.keep(
        in_sample_error_order_1=at_one[0].mean(),
        in_sample_error=at_order[0].mean(),
        in_sample_bootstraps_order_1=at_one.to_numpy()[:, 1:].mean(),
        in_sample_bootstraps=at_order.to_numpy()[:, 1:].mean(),
        rank_sum_p=p[0],
        signed_rank_p=stats.wilcoxon(gain).pvalue if gain.any() else 1.0,
    )
    by_trial = [_pair_errors([each], fits.order)[0].mean() - _pair_errors([each], 1)[0].mean() for each in results]
    no_fall = checks.excludes(mean_interval(by_trial), (-1, 0), "a fall", "+.1%")
    readings = [met[0], *(falls([each], fits.order)[0][0] for each in pooled)]
    fits.run.claim(
        "bal-separation",
        f"the error goes from {at_one[0].mean():.1%} to {at_order[0].mean():.1%} (p = {p[0]:.2g})",
        met[0],
        source=source,
        if_agrees=_not_with_shuffled_labels(met[1:]),
        if_differs=no_fall & checks.unanimous(readings, "readings (trials apart, and pooled)"),
    )


def jackknife(fits: Fits, left_out: Mapping[int, ks.Segregation], source: Source) -> None:
    if not left_out:
        return fits.run.untestable("bal-jackknife", "there is only one space, so none can be left out", source=source)
    met, p = np.transpose([falls([result], fits.order) for result in left_out.values()], (1, 0, 2))
    always = met.all(axis=0)
    fits.run.keep(jackknife_worst_p=p[:, 0].max(), jackknife_falls=int(met[:, 0].sum()))
    # The sets overlap, so the jackknife's standard error is wider than their spread.
    changes = [np.diff(result.by_order()["error"].iloc[[0, -1]]).item() for result in left_out.values()]
    margin = stats.t.ppf(0.975, len(changes) - 1) * np.sqrt((len(changes) - 1) * np.var(changes))
    no_fall = checks.excludes((np.mean(changes) - margin, np.mean(changes) + margin), (-1, 0), "a fall", "+.1%")
    fits.run.claim(
        "bal-jackknife",
        f"the error falls in {met[:, 0].sum():.0f} of {len(met)} sets, and the largest p is {p[:, 0].max():.2g}",
        always[0],
        source=source,
        if_agrees=_not_with_shuffled_labels(always[1:]),
        if_differs=no_fall & checks.one_reading("The paper leaves out animals, and each of our trials stands for one."),
    )


def falls(results: Sequence[ks.Segregation], order: int) -> tuple[np.ndarray, np.ndarray]:
    """For the true labels and then each bootstrap: whether the error falls from order 1 by the paper's rule, and p."""
    at_one, at_order = _pair_errors(results, 1), _pair_errors(results, order)
    p = stats.ranksums(at_order, at_one).pvalue
    return (at_order.mean() < at_one.mean()).to_numpy() & (p < 0.05), p


def _pair_errors(results: Sequence[ks.Segregation], order: int) -> pd.DataFrame:
    """Pairs of epochs x labellings, of which the first is the true one."""
    tables = [pd.DataFrame(each.errors[each.orders.index(order)], list(map(str, each.pairs))) for each in results]
    return pd.concat(tables).groupby(level=0).mean()


def _not_with_shuffled_labels(met: np.ndarray) -> Check:
    """The plainest rival, that more axes fit any labels, predicts the same fall in the bootstraps as the null does."""
    check = checks.surrogates(met, "bootstraps, whose labels mean nothing")
    return check & checks.rival(Check(check.conclusive, "They show what more axes gain by overfitting alone."))


def performance(fits: Fits, performers: pd.DataFrame, compared: pd.DataFrame, rng: np.random.Generator) -> None:
    rows = performers[performers["order"] == fits.order]
    good, bad, gap, error, p, worst_p = compared.loc[fits.order]
    fits.run.keep(simulated_good_error=good, simulated_bad_error=bad, simulated_performance_p=p)
    groups = rows.groupby("animal")["group"].first()
    regrouped = [pd.Series(rng.permutation(groups), groups.index) for _ in range(50)]
    by_luck = [_good_beat_bad(rows.assign(group=rows["animal"].map(each))) for each in regrouped]
    fits.run.claim(
        "bal-performance",
        f"good rats err on {good:.1%} and bad on {bad:.1%} (p = {p:.2g}; at most {worst_p:.2g} with one left out)",
        _good_beat_bad(rows),
        source=SIMULATED,
        if_agrees=checks.surrogates(by_luck, "random groupings of the rats"),
        if_differs=checks.excludes((gap - 2 * error, gap + 2 * error), (-1, 0), "a lead for the good rats", "+.1%"),
    )


def _good_beat_bad(rows: pd.DataFrame) -> bool:
    errors = rows.groupby(["group", "first", "second"])["error"].mean()
    return errors["good"].mean() < errors["bad"].mean() and stats.ranksums(errors["good"], errors["bad"]).pvalue < 0.05


def power(fits: Fits, simulated: pd.DataFrame) -> None:
    """Says how often each test of attraction passes, with attractors and without."""
    attracts = simulated["dynamics"] == "attractors"
    tests = {"slowing": planted.SLOWS, "escapes": planted.CUTS_ESCAPES, "convergence": planted.CONVERGES}
    counts = {}
    for name, test in tests.items():
        hits, alarms = simulated[test][attracts], simulated[test][~attracts]
        fits.run.keep(**{f"{name}_power": hits.mean(), f"{name}_false_alarms": alarms.mean()})
        counts[name] = f"{hits.sum()} with and {alarms.sum()} without"
    fits.run.say(
        f"We tried the tests of attraction on {attracts.sum()} simulated sessions with attractors and "
        f"{(~attracts).sum()} without. The paper's test of slowing passes {counts['slowing']}, and its test of "
        f"escapes {counts['escapes']}. Our own test, of whether visits grow alike, passes {counts['convergence']}.",
        at_top=True,
    )


def slowing(fits: Fits, ran: ks.Slowing | None, simulated: pd.DataFrame) -> None:
    run, order = fits.run, fits.order
    if ran is None or np.isnan(ran.p):
        return run.untestable("bal-slowing", "there are too few steps within epochs")
    rerun = fits.slowing(ks.split_trials(ks.reversed_in_epochs(fits.session), **fits.rules)["forward"], order)
    t = (ran.slope - rerun.slope) / np.hypot(ran.slope_error, rerun.slope_error)
    rerun_p = 2 * stats.t.sf(abs(t), 2 * len(ran.groups) - 4)
    run.keep(slope=ran.slope, reversed_slope=ran.reversed_slope, slowing_p=ran.p)
    run.keep(reversed_rates_slope=rerun.slope, reversed_rates_p=rerun_p)
    run.keep(backward_slowing_p=fits.slowing(fits.splits()["backward"], order).p)

    def missed_under_every_reading() -> Check:
        dense = fits.slowing(fits.splits(scale="density")["forward"], order)
        met = [ran.steeper, dense.steeper, ran.slope < min(rerun.slope, 0) and rerun_p < 0.05]
        readings = "readings (as analysed, on densities, and with the rates reversed before any fit)"
        return _finds_attractors(simulated, planted.SLOWS) & checks.unanimous(met, readings)

    run.claim(
        "bal-slowing",
        f"the slope is {ran.slope:.2f}, and {ran.reversed_slope:.2f} in reverse (p = {ran.p:.2g})",
        ran.steeper,
        if_agrees=lambda: _needs_attractors(simulated, planted.SLOWS),
        if_differs=missed_under_every_reading,
    )


def escapes(fits: Fits, fates: Mapping[str, pd.DataFrame], simulated: pd.DataFrame) -> None:
    """Both claims of Fig. 7C, from the `fates` of new trials in each direction."""
    run, order = fits.run, fits.order
    visits, backward = (fates[way][fates[way]["order"] == order] for way in ("forward", "backward"))
    escaped, at_one = visits["escapes"].mean(), fates["forward"].query("order == 1")["escapes"].mean()
    low, high = bootstrap_interval(visits["escapes"], groups=visits["run"])
    fewer, p = planted.fewer_escape(fates["forward"], order)
    run.keep(escapes=escaped, escapes_low=low, escapes_high=high, backward_escapes=backward["escapes"].mean())
    run.keep(escapes_order_1=at_one, escapes_p=p, untrapped=visits["untrapped"].mean())

    def on_densities() -> pd.DataFrame:
        split = fits.splits(scale="density")["forward"]
        return fits.fates(split.train, split.test, orders=sorted({1, order}))

    def too_many_on_both_scales() -> Check:
        dense = on_densities().groupby("order")["escapes"].mean()[order]
        apart = checks.excludes((low, high), (0, 0.2), "the paper's share and the rule's limit", ".0%")
        return apart & checks.unanimous([escaped <= 0.2, dense <= 0.2], _SCALES)

    def missed_on_both_scales() -> Check:
        met = [fewer, planted.fewer_escape(on_densities(), order)[0]]
        return _finds_attractors(simulated, planted.CUTS_ESCAPES) & checks.unanimous(met, _SCALES)

    run.claim(
        "bal-escape",
        f"{escaped:.0%} escape, and {backward['escapes'].mean():.0%} with the halves swapped",
        escaped <= 0.2,
        if_agrees=checks.excludes((low, high), (0.2, 1), "more than 20%", ".0%"),
        if_differs=too_many_on_both_scales,
        cause="our stand-in data: its epochs are told apart less well",
    )
    run.claim(
        "bal-escape-falls",
        f"{at_one:.0%} escape at order 1, and {escaped:.0%} at order {order} (p = {p:.2g})",
        fewer,
        if_agrees=lambda: _needs_attractors(simulated, planted.CUTS_ESCAPES),
        if_differs=missed_on_both_scales,
    )


def _passes(simulated: pd.DataFrame, dynamics: str, test: str) -> pd.Series:
    return simulated[test][(simulated["design"] == planted.LIKE_OURS) & (simulated["dynamics"] == dynamics)]


def _finds_attractors(simulated: pd.DataFrame, test: str) -> Check:
    return checks.planted(_passes(simulated, "attractors", test), "simulated sessions of this size with attractors")


def _needs_attractors(simulated: pd.DataFrame, test: str) -> Check:
    steps = checks.surrogates(_passes(simulated, "steps", test), "simulated sessions in which the rates only step")
    return steps & checks.rival(checks.surrogates(_passes(simulated, "ramps", test), "in which they ramp"))


def penalty(fits: Fits, penalties: Sequence[float]) -> None:
    forward = fits.splits()["forward"]
    curve = variations.over_claimed_penalties(fits, forward, penalties)
    fits.run.keep(error_range_over_penalties=np.ptp(curve))

    def span() -> tuple[float, float]:
        extremes = curve.idxmax(), curve.idxmin()
        worst, best = (_trial_errors(fits, forward, orders=[fits.order], penalty=each) for each in extremes)
        return mean_interval(worst[fits.order] - best[fits.order])

    def not_flat() -> Check:
        dense = variations.over_claimed_penalties(fits, fits.splits(scale="density")["forward"], penalties)
        apart = checks.excludes(span(), (-0.03, 0.03), "a span under 3 points", ".1%", "the span")
        return apart & checks.unanimous([np.ptp(curve) < 0.03, np.ptp(dense) < 0.03], _SCALES)

    fits.run.claim(
        "bal-penalty",
        f"the error ranges from {curve.min():.1%} to {curve.max():.1%}",
        np.ptp(curve) < 0.03,
        if_agrees=lambda: checks.excludes(span(), (0.03, 1), "a span of 3 points or more", ".1%"),
        if_differs=not_flat,
        cause="our stand-in data: so few bins are easily overfitted",
    )


def _trial_errors(fits: Fits, split: ks.Split, **changed: object) -> pd.DataFrame:
    """Test trials x orders."""
    return fits.fates(split.train, split.test, **changed).pivot_table("error", "trial", "order")


def _below_chance(errors: pd.Series) -> Check:
    return checks.excludes(mean_interval(errors), 0.5, "chance (50%)", ".0%", "the error over test trials")


def _near_chance(errors: pd.Series) -> Check:
    return checks.excludes(mean_interval(errors), (0, 0.4), "errors of 40% or less", ".0%", "the error")


def _against_bootstraps(row: pd.Series) -> str:
    return (
        f"{row['error']:.0%} of bins are put wrong, and {row['shuffled']:.0%} with shuffled labels (p = {row['p']:.2g})"
    )
