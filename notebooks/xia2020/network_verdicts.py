"""Each claim of `xia2020_network`, judged under both readings of the paper's input rate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialwise import checks
from trialwise.checks import Check
from trialwise.reproduce import Run
from xia2020.network_figures import Result, numbers_of
from xia2020.verdicts import excludes, is_weak_constraint

_FEWEST_NETWORKS = 3

ByReading = Mapping[str, Sequence[Result]]  # "varied" is the rate as printed, and "other" as we think it was meant


@dataclass(frozen=True)
class Outcome:
    """Whether a rule `holds` in each network, the `values` behind that, and a control for either result."""

    holds: pd.Series
    values: pd.Series
    if_agrees: Check
    if_differs: Check

    @property
    def agrees(self) -> bool:
        return bool(self.holds.mean() > 0.5)


@dataclass
class NetworkVerdicts:
    """A method for each claim. `mixed` are the random networks, and the reading that is `drawn` is the one scored."""

    run: Run
    rates: Mapping[str, float]
    drawn: str
    mixed: ByReading
    _seeds: list[pd.DataFrame] = field(default_factory=list)

    def asynchronous(self, unconnected: ByReading) -> None:
        def rule(reading: str) -> Outcome:
            own = numbers_of(self.mixed[reading])
            locked = numbers_of(unconnected[reading])["spike_r_same_input"].mean()
            name = f"even half of the {locked:.2f} without recurrence"
            apart = excludes(
                own["spike_r_same_input"], (locked / 2, 1), name, "r between neurons with one input", ".3f"
            )
            in_step = excludes(own["spike_r"], (-1, 0.05), "an r below 0.05", spec=".3f")
            return Outcome(own["spike_r"] < 0.05, own["spike_r"], apart, in_step)

        self._judge("asynchronous", "mean spike r", rule)

    def skew(self, undriven: Sequence[Result]) -> None:
        quiet = numbers_of(undriven)

        def rule(reading: str) -> Outcome:
            skewness = numbers_of(self.mixed[reading])["skewness"]
            anyway = checks.surrogates(quiet["skewness"] > 0, "networks without any input")
            return Outcome(skewness > 0, skewness, anyway, excludes(skewness, (0, np.inf), "a positive skew"))

        self._judge("skew", "skewness", rule)
        without, driven = quiet.median(), numbers_of(self.mixed[self.drawn]).median()
        self.run.keep(**without.drop("shuffle_p").add_prefix("no_input_"))
        self.run.say(
            f"Without input the skewness is {without['skewness']:.2f}, and the most reliable neuron reaches "
            f"{without['most']:.2f}. With input they are {driven['skewness']:.2f} and {driven['most']:.2f} (medians)."
        )

    def beats_shuffle(self, undriven: Sequence[Result]) -> None:
        def holds(results: Sequence[Result]) -> pd.Series:
            return numbers_of(results).eval("r2_gain > 0 and shuffle_p < 0.005")

        def rule(reading: str) -> Outcome:
            (rest,) = set(self.rates) - {reading}
            gain = numbers_of(self.mixed[reading])["r2_gain"]
            by_recurrence = checks.surrogates(holds(undriven), "networks without any input")
            gains = excludes(gain, (-1, 0), "no gain", spec=".3f") & checks.rival(by_recurrence)
            possible = checks.planted(holds(self.mixed[rest]), f"networks at {self.rates[rest]:g} Hz")
            return Outcome(holds(self.mixed[reading]), gain, gains, possible)

        self._judge("beats-shuffle", "gain in median R²", rule)

    def within_negative(self) -> None:
        def rule(reading: str) -> Outcome:
            own = numbers_of(self.mixed[reading])
            negative = excludes(own["within_r"], (0, 1), "zero", spec=".3f")
            anyway = checks.surrogates(own["negative_if_shuffled"], "networks with shuffled trials")
            not_negative = excludes(own["within_r"], (-1, 0), "a negative r", spec=".3f")
            return Outcome(own["negative"], own["within_r"], negative & checks.rival(anyway), not_negative)

        self._judge("within-negative", "mean r within", rule)

    def across_zero(self) -> None:
        def rule(reading: str) -> Outcome:
            own = numbers_of(self.mixed[reading])
            alike = checks.unanimous((own[["across_p", "across_p_if_joined"]] > 0.05).mean() > 0.5, "scalings")
            far = abs(own["within_r"].mean()) / 2
            near = excludes(own["across_r"].abs(), (far, 1), "half of that within a stimulus", "the size of r", ".3f")
            not_zero = excludes(own["across_r"], 0, "zero", spec=".3f")
            return Outcome(own["across_p"] > 0.05, own["across_r"], alike & near, alike & not_zero)

        self._judge("across-zero", "mean r across", rule)

    def clustered(self, grouped: ByReading) -> None:
        def rule(reading: str) -> Outcome:
            r, random = (numbers_of(each[reading])["largest_r"] for each in (grouped, self.mixed))
            high = excludes(r, (-1, 0.7), "0.7 or less")
            higher = excludes(r - random, (-2, 0), "a tie", of="the rise over random wiring")
            return Outcome(r > np.maximum(0.7, random), r, high & checks.rival(higher), excludes(r, (0.7, 1), "0.7"))

        latched = [f"{numbers_of(grouped[name])['latched'].mean():.0%} at {hz:g} Hz" for name, hz in self.rates.items()]
        self.run.say(
            f"The share of trials on which a cluster is on for most of the last fifth is {' and '.join(latched)}."
        )
        self._judge("clustered", "largest r", rule)

    def mixed_encoding(self, segregated: ByReading) -> None:
        def rule(reading: str) -> Outcome:
            r, opposite = (numbers_of(each[reading])["constraint_r_by_neuron"] for each in (self.mixed, segregated))
            name = f"its difference from the {opposite.mean():.2f} of segregated inputs"
            weaker = excludes(r - opposite, (0, 2), "a tie", of=name)
            return Outcome(is_weak_constraint(r), r, weaker, excludes(r, 0.37, "the 0.37 of the paper's cortex"))

        self._judge("mixed", "r by neuron", rule)

    def segregated(self, apart: ByReading) -> None:
        def rule(reading: str) -> Outcome:
            columns = ["constraint_r", "constraint_r_by_neuron"]
            rise = numbers_of(apart[reading])[columns] - numbers_of(self.mixed[reading])[columns]
            by_component, by_neuron = (rise[column] for column in columns)

            def both(value: tuple[float, float], name: str) -> Check:
                return excludes(by_component, value, name, "the rise") & excludes(
                    by_neuron, value, name, "that by neuron"
                )

            tied = excludes(numbers_of(apart[reading])["constraint_r"], (-1, 0), "zero", of="r itself")
            rises = tied & checks.rival(both((-2, 0), "a tie with mixed inputs"))
            return Outcome(by_component > 0, by_component, rises, both((0, 2), "a rise"))

        self._judge("segregated", "rise in r", rule)

    @property
    def seeds(self) -> pd.DataFrame:
        """A row for each claim, rate and seed."""
        return pd.concat(self._seeds)

    def side_by_side(self) -> pd.DataFrame:
        """A row for each claim and rate."""
        return self.seeds.groupby(["claim", "rate"], sort=False).agg(
            seeds_that_pass=("holds", "sum"), control_is_clear=("conclusive", "first"), check=("check", "first")
        )

    def keep(self, clustered: ByReading, segregated: ByReading, unconnected: ByReading) -> None:
        """Every network's numbers as tables, and the main ones for results.json."""
        kept = ["activity", "spike_r", "spike_r_same_input", "reliability", "skewness", "r2_gain", "largest_r"]
        kept += ["within_first_r", "within_second_r", "within_r_if_shuffled", "across_r", "across_r_if_joined"]
        networks = {"mixed": self.mixed, "clustered": clustered, "segregated": segregated}
        for reading, prefix in (("varied", ""), ("other", "other_rate_")):
            tables = {name: numbers_of(results[reading]) for name, results in networks.items()}
            self.run.save_table(pd.concat(tables, names=["network"]), f"{prefix}seeds")
            numbers = [
                tables["mixed"][kept].median(),
                tables["clustered"][["largest_r", "latched"]].median().add_prefix("clustered_"),
                # Rounding can swap two ranks. A median would pass that whole step on, so these are means.
                tables["mixed"].filter(like="constraint").mean(),
                tables["segregated"].filter(like="constraint").mean().add_prefix("segregated_"),
                numbers_of(unconnected[reading]).drop(columns="activity").median().add_prefix("unconnected_"),
            ]
            self.run.keep(**pd.concat(numbers).add_prefix(prefix))
        scored = numbers_of(self.mixed[self.drawn])
        self.run.keep(networks=len(scored), unconverged=(~scored["converged"]).sum())

    def _judge(self, claim: str, label: str, rule: Callable[[str], Outcome]) -> None:
        outcomes = {reading: rule(reading) for reading in self.rates}
        for reading, each in outcomes.items():
            check = each.if_agrees if each.agrees else each.if_differs
            about = {"claim": claim, "label": label, "rate": f"{self.rates[reading]:g} Hz"}
            table = pd.DataFrame({"holds": each.holds, "value": each.values})
            self._seeds.append(table.assign(**about, conclusive=check.conclusive, check=check.words))

        own, printed = outcomes[self.drawn], outcomes["varied"]
        (rest,) = set(self.rates) - {self.drawn}
        ours = (
            f"holds in {own.holds.sum()} of {len(own.holds)} networks at {self.rates[self.drawn]:g} Hz "
            f"({label}: median {own.values.median():.2g}), "
            f"and in {outcomes[rest].holds.sum()} at {self.rates[rest]:g} Hz"
        )
        if len(own.holds) < _FEWEST_NETWORKS:
            return self.run.untestable(f"xia-net-{claim}", "a verdict needs at least 3 seeds", ours=ours)
        change = "We chose the input rate that we think the paper meant after seeing the outcome at the printed one."
        alike = checks.unanimous((each.agrees for each in outcomes.values()), "readings of the input rate")
        self.run.claim(
            f"xia-net-{claim}",
            ours,
            own.agrees,
            if_agrees=own.if_agrees,
            if_differs=own.if_differs & alike,
            revised=checks.Revision(change, printed.agrees) if own.agrees != printed.agrees else None,
        )
