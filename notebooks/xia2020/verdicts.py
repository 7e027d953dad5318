"""Each claim of `xia2020_tensor`: its rule, its controls, the numbers that are kept, and their wording."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialwise import checks, tca
from trialwise.checks import Check
from trialwise.findings import Finding
from trialwise.intervals import mean_interval
from trialwise.reproduce import Run

PUBLISHED_CONSTRAINT, PUBLISHED_CONSTRAINT_SD = 0.37, 0.093
_MOST_EXCESS_PERCENT = 1
_ALIKE = 0.9
_WEAK_R = 0.3

Fits = Sequence[tca.Decomposition]
Errors = Sequence[pd.DataFrame]  # held-out errors, a table for each field


def excludes(values: Any, value: float | tuple[float, float], name: str, of: str = "", spec: str = ".2f") -> Check:
    """Whether the interval of the mean over fields or networks leaves out a value, or a range."""
    return checks.excludes(mean_interval(values), value, name, spec, of)


def is_weak_constraint(r: Any) -> Any:
    """The rule of Fig. 4B, for cortex and for the network alike."""
    return abs(r - PUBLISHED_CONSTRAINT) <= 2 * PUBLISHED_CONSTRAINT_SD


@dataclass(frozen=True)
class Verdicts:
    """A method for each claim or group of claims. They add their numbers to `per_field`, which has a row per field."""

    run: Run
    per_field: pd.DataFrame
    rank: int

    def measure(self, name: str, values: Iterable[float | None]) -> pd.Series:
        """Add a column to `per_field`, and keep its median."""
        self.per_field[name] = pd.Series(values, dtype=float)
        self.run.keep(**{name: self.per_field[name].median()})
        return self.per_field[name]

    # Fig. 1

    def skew(self, fits: Fits, shifted: Fits, skewness_if_shifted: Callable[[], Any]) -> None:
        def unlocked() -> Check:
            passed = (pd.DataFrame(skewness_if_shifted()) > 0).mean() > 0.5
            return checks.surrogates(passed, "sets of shifted trials, in which no neuron is reliable")

        skewness = self.measure("skewness", [fit.neurons["reliability"].skew() for fit in fits])
        self.measure("skewness_without_silent_trials", [fit.neurons["if_skipped"].skew() for fit in fits])
        not_skewed = excludes(skewness, (0, np.inf), "a positive skew")
        words = f"skewness: {_spread(skewness)}"
        self._in_most_fields("xia-skew", skewness > 0, words, if_agrees=unlocked, if_differs=not_skewed)

        tail = self.measure("reliability_90th_percentile", [fit.neurons["reliability"].quantile(0.9) for fit in fits])
        chance = self.measure("shifted_90th_percentile", [fit.neurons["reliability"].quantile(0.9) for fit in shifted])
        self.run.say(
            "The size of the tail says more than its shape. In the median field a tenth of the neurons exceed a "
            f"reliability of {tail.median():.2f}, against {chance.median():.2f} with shifted trials."
        )

    def overfit(self, entries: Errors, unshrunk: Errors, shifted: Errors, trials: Errors) -> None:
        """Hidden `entries` are the paper's test. `unshrunk` is that without our solver's safeguard, at our rank."""
        lower = [table[table["rank"] < self.rank] for table in entries]
        before = self._excess("_unshrunk", [pd.concat(each) for each in zip(lower, unshrunk, strict=True)])
        over = self._excess("", entries)
        anyway = self._excess("_shifted", shifted) <= _MOST_EXCESS_PERCENT
        strictly = self._excess("_whole_trials", trials)
        n_rising = (strictly > _MOST_EXCESS_PERCENT).sum()
        self.run.keep(fields_that_overfit_whole_trials=n_rising, shifted_fields_that_pass=anyway.sum())

        clear = excludes(over, _MOST_EXCESS_PERCENT, "the rule's 1%", of="the rise in percent")
        empty = checks.surrogates(anyway, "fields of shifted trials, which have no component to find")
        both_ways = [(each <= _MOST_EXCESS_PERCENT).mean() > 0.5 for each in (over, strictly)]
        alike = checks.unanimous(both_ways, "ways of hiding data")
        n_before = (before <= _MOST_EXCESS_PERCENT).sum()
        change = f"The solver was mended after a first result; unshrunk, {n_before} of {len(before)} fields pass."
        self._in_most_fields(
            "xia-no-overfit",
            over <= _MOST_EXCESS_PERCENT,
            f"the error on hidden entries rises by at most {over.max():.1f}%, but that on hidden whole trials by over "
            f"1% in {n_rising} fields, and by up to {strictly.max():.0f}%",
            if_agrees=clear & empty & alike,
            if_differs=clear & alike,
            revised=checks.Revision(change, agreed_before=n_before > len(before) / 2),
        )

    def _excess(self, suffix: str, errors: Errors) -> pd.Series:
        """By how many percent the held-out error at our rank exceeds the lowest up to it."""
        means = [table.groupby("rank")["test_error"].mean() for table in errors]
        excess = [100 * (each[self.rank] / each.min() - 1) if self.rank in each else np.nan for each in means]
        return self.measure(f"excess_error_percent{suffix}", excess)

    def restarts(self, fits: Fits, shuffled: Fits) -> None:
        if len(fits[0].model.restarts_) < 2:
            return self.run.untestable("xia-restarts", "there was only one start")
        similar = self.measure("similarity", _similarities(fits))
        strict = self.measure("strict_similarity", _similarities(fits, strict=True))
        anyway = self.measure("similarity_shuffled", _similarities(shuffled))
        clear = excludes(similar, _ALIKE, "the rule's 0.9")
        beyond = excludes(similar - anyway, (-1, 0), "none", f"its excess over the {anyway.median():.2f} of shuffles")
        scores = checks.unanimous([similar.median() >= _ALIKE, strict.median() >= _ALIKE], "scores of similarity")
        ours = f"{_spread(similar)} by field; strict score {strict.median():.2f}"
        self.run.claim(
            "xia-restarts", ours, similar.median() >= _ALIKE, if_agrees=clear & beyond, if_differs=clear & scores
        )

    # Fig. 2

    def coactivity(self, numbers: Sequence[Mapping[str, float]]) -> None:
        for name, values in pd.DataFrame(numbers).items():
            self.measure(str(name), values)

    def partners(self) -> None:
        percent = self.per_field.filter(like="coactive_percent").median()
        self.run.say(
            f"In the median field the paper's test calls {percent.iloc[0]:.0f}% of pairs coactive, and permuting "
            f"trials leaves {percent.iloc[1]:.1f}%. Both are at p < 0.001."
        )
        lenient, strict = (self.per_field[f"partner_reliability_r_{test}"] for test in ("published", "permutation"))
        weak = excludes(lenient, (_WEAK_R, 1), "0.3 or more")
        also = excludes(strict, (_WEAK_R, 1), "0.3 or more", of="r among the pairs that permuting leaves")
        alike = checks.unanimous([(r.abs() < _WEAK_R).mean() > 0.5 for r in (lenient, strict)], "tests of coactivity")
        self._in_most_fields(
            "xia-partners",
            lenient.abs() < _WEAK_R,
            f"r: {_spread(lenient)}",
            if_agrees=weak & also,
            if_differs=excludes(lenient, (-_WEAK_R, _WEAK_R), "a weak r") & alike,
        )

    def fit_follows_reliability(self, fits: Fits, shifted: Fits) -> None:
        tests = pd.DataFrame([fit.fit_and_reliability() for fit in fits])
        self.measure("neuron_r2", [fit.neurons["r2"].median() for fit in fits])
        r = self.measure("fit_reliability_r", tests["r"])
        luck = self.measure("fit_reliability_r_shifted", [fit.fit_and_reliability()["r"] for fit in shifted])
        beyond_luck = excludes(r - luck, (-2, 0), "a tie", of="r less that of shifted trials")
        self._in_most_fields(
            "xia-fit-reliability",
            (r > 0) & (tests["p"] < 0.05),
            f"r: {_spread(r)}",
            if_agrees=excludes(r, (-1, 0), "no correlation") & checks.rival(beyond_luck),
            if_differs=excludes(r, (0, 1), "a positive r") & checks.one_reading("The paper defines both measures."),
        )

    def beats_shuffle(self, fits: Fits, shuffled: Fits, gains_beyond_drift: Sequence[float]) -> None:
        tests = pd.DataFrame([fit.beside(other) for fit, other in zip(fits, shuffled, strict=True)])
        self.per_field["shuffle_p"] = tests["p"]
        gain = self.measure("r2_gain", tests["gain"])
        fast = self.measure("r2_gain_beyond_drift", gains_beyond_drift)
        beyond_drift = excludes(fast, (-1, 0), "none", "the gain over shuffles that keep slow drift", ".3f")
        holds = (gain > 0) & (tests["p"] < 0.001)
        self.run.keep(fields_that_beat_shuffles=holds.sum())
        self._in_most_fields(
            "xia-beats-shuffle",
            holds,
            f"gain in the median neuron's R²: {_spread(gain)}",
            if_agrees=excludes(gain, (-1, 0), "no gain", spec=".3f") & checks.rival(beyond_drift),
            if_differs=excludes(gain, (0, 1), "a gain", spec=".3f") & checks.one_reading("The paper names its test."),
        )

    def covariation(self, findings: Sequence[Finding]) -> None:
        n_tested = self.measure("covariation_r", [finding.estimate for finding in findings]).count()
        self.per_field["covariation"] = [finding.answer for finding in findings]
        n_found = self.per_field["covariation"].eq("found").sum()
        self.run.keep(fields_that_covary=n_found)
        self.run.say(
            f"Beyond slow drift, neurons vary together from trial to trial in {n_found} of the {n_tested} fields that "
            "are large enough to test.",
            at_top=True,
        )

    # Fig. 4

    def constraint_readings(self, fits: Fits) -> pd.DataFrame:
        numbers = pd.DataFrame([fit.numbers() for fit in fits])
        by_neuron = self.measure("constraint_r_by_neuron", numbers["constraint_r_by_neuron"])
        by_component = self.measure("constraint_r", numbers["constraint_r"])
        self.run.keep(mean_constraint_r_by_neuron=by_neuron.mean(), mean_constraint_r=by_component.mean())
        return pd.DataFrame({"by neuron": by_neuron, "by component": by_component})

    def weak_constraint(self, readings: pd.DataFrame, constrained: pd.Series) -> None:
        """`constrained` is r by neuron in networks that were built to be the opposite of the claim."""
        r, by_component = readings["by neuron"], readings["by component"].mean()
        self.run.keep(constrained_network_r=constrained.mean())
        name = f"the {constrained.mean():.2f} of the paper's own model of a strong tie, or more"
        weaker = excludes(r, (constrained.mean(), 1), name)
        limit = PUBLISHED_CONSTRAINT + 2 * PUBLISHED_CONSTRAINT_SD
        clear = excludes(r, limit, f"the rule's upper limit of {limit:.2f}")
        alike = checks.unanimous(is_weak_constraint(readings.mean()), "readings")
        change = f"We first averaged each component's neurons, which gives {by_component:.2f}."
        self.run.claim(
            "xia-weak-constraint",
            f"{r.mean():.2f}, with each neuron a point",
            is_weak_constraint(r.mean()),
            if_agrees=weaker & clear,
            if_differs=excludes(r, PUBLISHED_CONSTRAINT, "the published 0.37") & alike,
            revised=checks.Revision(change, agreed_before=is_weak_constraint(by_component)),
        )
        if len(constrained):
            self.run.say(
                "The paper's main claim is that reliability says little about which components a neuron joins. Its "
                f"measure is {r.mean():.2f} here, and 0.37 in the paper. But it is {constrained.mean():.2f} in the "
                "paper's own model of the opposite, in which reliable and unreliable neurons have separate inputs.",
                at_top=True,
            )

    def robust_to_rank(self, by_rank: pd.DataFrame) -> None:
        """`by_rank` has a row for each `field` and `rank`."""
        if by_rank["rank"].nunique() < 2:
            return self.run.untestable("xia-any-rank", "these data allow only one of the ranks")
        names = {
            "fit_reliability_r": "Fig. 2B's r",
            "r2_gain": "Fig. 2C's gain",
            "constraint_r_by_neuron": "Fig. 4B's r",
        }
        means = by_rank.groupby("rank")[list(names)].mean()
        weakest = []
        for column, name in names.items():
            self.run.keep(**{f"{column}_least_over_ranks": means[column].min()})
            self.run.keep(**{f"{column}_most_over_ranks": means[column].max()})
            rank = means[column].fillna(-np.inf).idxmin()
            weakest.append(excludes(by_rank[by_rank["rank"] == rank][column], 0, "zero", f"{name} at rank {rank}"))
        ours = "; ".join(f"{name} {means[key].min():.2f} to {means[key].max():.2f}" for key, name in names.items())
        first, second, third = weakest
        self.run.claim("xia-any-rank", ours, (means > 0).all(axis=None), if_agrees=first & second & third)

    # Fig. 5

    def carry_over(self, what: str, readings: pd.DataFrame, compared: Sequence[pd.DataFrame]) -> None:
        """`what` is activity or reliability, and `compared` has a table for each row of `readings`."""
        by_pair = readings.groupby("pair").groups.values()
        pooled = pd.DataFrame([tca.carry_over([compared[row] for row in rows]).loc[what] for rows in by_pair])
        r = pooled["r"]
        self.run.keep(**{f"{what}_r_pooled": r.iloc[0], f"{what}_r_least": r.min(), f"{what}_r_most": r.max()})
        self.measure(f"{what}_r", readings.query("pair == 0").set_index("field")[what])

        claim, holds = f"xia-{what}-redistributes", r.abs() < _WEAK_R
        hull = pooled["low"].min(), pooled["high"].max()
        alike = checks.unanimous(holds, "pairs of stimuli")
        weak = checks.excludes(hull, (_WEAK_R, 1), "0.3 or more", ".2f", of="the pairs together")
        apart = checks.excludes(hull, float(self.run.published(claim)), "the published r", ".2f", "the pairs together")
        self.run.claim(
            claim,
            f"r = {', '.join(f'{each:.2f}' for each in r)}, for each two of our stimuli",
            holds.mean() > 0.5,
            if_agrees=alike & weak,
            if_differs=alike & apart,
            cause="our stand-in data: our two gratings are far more alike than the paper's grating and film",
            revised=checks.Revision("We first judged on one pair of stimuli.", agreed_before=holds.iloc[0]),
        )

    def overlap(self, tests: pd.DataFrame, scaling: str, shuffled: pd.DataFrame) -> None:
        """`tests` has a row for each field, pair and scaling, and `shuffled` each field's null `r` and its `p`."""
        means = tests[tests["scaling"] == scaling].groupby("field")[["within_r", "disjoint_r", "across_r"]].mean()
        by_chance = self.measure("within_r_shuffled", shuffled["r"])
        self.run.keep(fields_below_their_shuffles=(self.measure("within_shuffle_p", shuffled["p"]) <= 0.05).sum())
        disjoint = self.measure("disjoint_r", means["disjoint_r"]).mean()
        half = f"even half of the {disjoint:.3f} of ensembles that share no neuron"

        negative = excludes(means["within_r"], (0, 1), "zero", spec=".3f")
        below_chance = excludes(means["within_r"] - by_chance, (0, 1), "a tie", "r less that of shuffled trials", ".3f")
        overlapping = excludes(means["within_r"], (-1, disjoint / 2), half, spec=".3f")
        avoiding = negative & checks.rival(below_chance)
        self._overlap("xia-within-negative", tests, scaling, "within_r", "negative", avoiding, overlapping)

        not_below = excludes(means["across_r"], (-1, disjoint / 2), half, spec=".3f")
        not_above = excludes(means["across_r"], (-disjoint / 2, 1), "as much above zero", spec=".3f")
        not_zero = excludes(means["across_r"], 0, "zero", spec=".3f")
        self._overlap("xia-across-zero", tests, scaling, "across_r", "uncorrelated", not_below & not_above, not_zero)

    def _overlap(
        self, claim: str, tests: pd.DataFrame, scaling: str, column: str, rule: str, agreeing: Check, differing: Check
    ) -> None:
        chosen, other = tests[tests["scaling"] == scaling], tests[tests["scaling"] != scaling]
        self.measure(column, chosen.query("pair == 0").set_index("field")[column])
        self.measure(f"{column}_other_scaling", other.query("pair == 0").set_index("field")[column])
        alike = checks.unanimous(
            tests.groupby(["scaling", "pair"])[rule].mean() > 0.5, "choices of stimuli and scaling"
        )
        at_first = tests.query("pair == 0 and scaling == 'both'")[rule].mean() > 0.5
        self.run.claim(
            claim,
            f"{chosen[rule].sum()} of {len(chosen)} fits, and {other[rule].sum()} with the other scaling; "
            f"mean r: {_spread(chosen[column])}",
            chosen[rule].mean() > 0.5,
            if_agrees=alike & agreeing,
            if_differs=alike & differing,
            revised=checks.Revision("We first scaled neurons over both stimuli, and judged on one pair.", at_first),
        )

    # Beyond the paper

    def film_beside_gratings(self, fit: tca.Decomposition, shuffled: tca.Decomposition) -> pd.DataFrame:
        numbers = fit.numbers() | {"r2_gain": fit.beside(shuffled)["gain"]}
        names = {
            "skewness": "skewness of reliability (Fig. 1F)",
            "r2_gain": "gain in R² over shuffled trials (Fig. 2C)",
            "constraint_r_by_neuron": "reliability against consistency, by neuron (Fig. 4B)",
            "constraint_r": "the same, by component",
        }
        film = pd.Series(numbers)[list(names)].astype(float)
        self.run.keep(**film.add_prefix("film_"))
        return pd.DataFrame({"this session": film, "median field": self.per_field[list(names)].median()}).rename(names)

    def behaviour(self, links: Mapping[str, tca.BehaviourLink]) -> None:
        halves = np.array_split(np.arange(self.rank), min(self.rank, 2))
        for name, link in links.items():
            key = name.partition(" (")[0].replace(" ", "_")
            self.run.keep(**{f"{key}_largest_r": np.abs(link.r).max(), f"{key}_largest_r_p": link.p.min()})
            for half, members in zip(("consistent", "inconsistent"), halves, strict=False):
                r2, p = link.together(members)
                chance = np.mean(link.null[:, members] ** 2)
                self.run.keep(**{f"{key}_{half}_r2": r2, f"{key}_{half}_chance": chance, f"{key}_{half}_p": p})
                self.run.say(
                    f"The {half} components share {r2:.0%} of their variance with {name}; chance {chance:.0%}, "
                    f"p = {p:.2g}."
                )

    def _in_most_fields(self, claim: str, holds: pd.Series, words: str, **controls: Any) -> None:
        self.run.claim(claim, f"{holds.sum()} of {len(holds)} fields; {words}", holds.mean() > 0.5, **controls)


def _similarities(fits: Fits, strict: bool = False) -> list[float]:
    """For each field, the median similarity of its other starts to its best."""
    medians = []
    for fit in fits:
        best, *others = fit.model.restarts_
        medians.append(float(np.median([tca.similarity(other, best, strict=strict) for other in others])))
    return medians


def _spread(values: pd.Series) -> str:
    if len(values) == 1:
        return f"{values.median():.2g}"
    return f"median {values.median():.2g} ({values.min():.2g} to {values.max():.2g})"
