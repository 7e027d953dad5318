"""Each claim on Johnson et al.'s neuron models: its rule, its controls, and their wording."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import and_

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from trialwise import checks
from trialwise.checks import Check, Revision
from trialwise.reproduce import MODEL, Run, Source

PUBLISHED = {  # the three quartiles of the error of ρ, in percent
    "Lorenz X": (0.87, 1.79, 3.46),
    "one compartment": (2.52, 5.45, 9.18),
    "pyramidal cell": (8.11, 12.02, 19.99),
}
OTHER_CELL = Source("model", "the pyramidal cell is not the paper's morphology", "paper's model")

_CLAIMS = {"Lorenz X": "joh-lorenz", "one compartment": "joh-single", "pyramidal cell": "joh-multi"}
_PUBLISHED_RATES = (0.563, 0.778)
_CHANCE = 1 / 6
_FEWEST_BINS = 5  # with fewer, no order of them reaches p < 0.05
_ONE_CLASSIFIER = "One classifier serves all bins, where each bin at first trained its own."
_READINGS = "readings of the text (which trials are scored together, the speed of the input, and the z-scores)"


def spearman_trend(values: ArrayLike) -> tuple[float, float]:
    """Spearman's r of values against their order, and its two-sided p. NaN is left out.

    The p counts every order of up to eight values, and 100,000 random orders of more. The usual approximation is far
    too small for so few: it gives 0 for five values in order, where the truth is 1/60.
    """
    values = np.asarray(values, dtype=float)
    values = values[~np.isnan(values)]
    if len(np.unique(values)) < 2:
        return np.nan, np.nan
    places = stats.zscore(np.arange(len(values)))

    def correlation(ranks: np.ndarray, axis: int) -> np.ndarray:
        return np.mean(ranks * places, axis=axis)

    ranks = stats.zscore(stats.rankdata(values))
    test = stats.permutation_test((ranks,), correlation, permutation_type="pairings", n_resamples=100_000, rng=0)
    return float(test.statistic), float(test.pvalue)


@dataclass(frozen=True)
class Verdicts:
    """`sensitivity` has the error and the rate under each reading of the text, by model."""

    run: Run
    sensitivity: pd.DataFrame
    seed: int

    def errors(self, curves: pd.DataFrame, plain: pd.DataFrame, guessing: float, best_guess: float) -> None:
        """`curves` has the errors by model and number of training trials, and `plain` those without equations."""
        fitted = curves["median"].groupby("model").last()
        pairs = [f"{model}, {fitted[model]:.1f}% and {error:.1f}%" for model, error in plain["median"].items()]
        self.run.say(
            f"The median error of ρ with equations, and from the trace alone: {'; '.join(pairs)}. "
            f"The best constant guess errs by {best_guess:.1f}%.",
            at_top=True,
        )
        for model, claim in _CLAIMS.items():
            if model not in curves.index:
                self.run.untestable(claim, "NEURON is not installed")
                continue
            sizes = curves.xs(model)
            ours, small = sizes.iloc[-1], sizes.iloc[0]
            limit, interval = min(PUBLISHED[model][2], guessing), (ours["low"], ours["high"])
            bar = min(limit, best_guess)
            name = f"the {bar:.1f}% of the best constant guess" if bar < limit else f"errors above {limit}%"
            above_limit = checks.excludes(interval, (0, limit), f"the rule's {limit:.2f}%", ".2f", "the median")
            readings = [False, *(self.sensitivity.xs(model)["median"] < limit)]
            is_other_cell = model == "pyramidal cell"
            words = (
                f"a median error of {ours['median']:.1f}% (quartiles {ours['q1']:.1f}-{ours['q3']:.1f}) with "
                f"{sizes.index[-1]:,} training trials; a forest on the trace itself, with no equations, errs by "
                f"{plain.loc[model, 'median']:.1f}%"
            )
            change = f"It was trained on {sizes.index[0]} trials at first, which gives {small['median']:.1f}%."
            self.run.claim(
                claim,
                f"{words}; our cell has another shape than the paper's" if is_other_cell else words,
                ours["median"] < limit,
                source=OTHER_CELL if is_other_cell else MODEL,
                if_agrees=checks.excludes(interval, (bar, np.inf), name, ".2f", "the median"),
                if_differs=above_limit & checks.unanimous(readings, _READINGS),
                revised=Revision(change, small["median"] < limit),
            )

    def single_rate(self, bins: pd.DataFrame, full_search: Mapping[str, float]) -> None:
        least = _PUBLISHED_RATES[0]
        interval, searched = _ends(self._medians(bins)), (full_search["low"], full_search["high"])
        rates = self.sensitivity["rate"].dropna()
        by_time = rates.groupby("lorenz_time").max()
        speeds = ", ".join(f"{rate:.0%} at {time:g}" for time, rate in by_time.items())
        agrees = bool(bins["rate"].median() >= least)
        self.run.keep(median_rate_one_compartment=bins["rate"].median())
        self.run.keep(**{f"rate_one_compartment_time_{time:g}": rate for time, rate in by_time.items()})
        self.run.claim(
            "joh-single-rate",
            f"{_in_words(bins)}, where chance is 17%; over all trials, by units of Lorenz time in a trial: {speeds}",
            agrees,
            if_agrees=checks.excludes(interval, (0, least), "rates below the published range", ".2f"),
            if_differs=checks.excludes(interval, _PUBLISHED_RATES, "the published range", ".2f")
            & checks.excludes(searched, _PUBLISHED_RATES, "it too", ".2f", "the rate with the paper's search")
            & checks.unanimous([agrees, *(rates >= least)], _READINGS),
            revised=Revision(
                f"{_ONE_CLASSIFIER} And a faster input now counts as a fair reading.", bins["alone"].median() >= least
            ),
        )

    def multi_rate(self, breakdowns: Mapping[str, pd.DataFrame], silent: Mapping[str, Mapping[str, float]]) -> None:
        """`silent` has each model's rate on the trials without a spike, where spikes cannot be what is to blame."""
        if "multi_spikes" not in breakdowns:
            return self.run.untestable("joh-multi-rate", "NEURON is not installed")
        single = breakdowns["single_spikes"]
        multi = pd.concat([breakdowns["multi_spikes"], breakdowns["multi_synapses"]])

        def rule(column: str) -> bool:
            return bool(0.05 <= multi[column].median() <= 0.5 and multi[column].median() < single[column].median())

        loss = _ends(self._medians(single) - self._medians(multi)[::-1])
        quiet = self._redrawn(pd.DataFrame([silent["one compartment"], silent["pyramidal cell"]]))
        quiet_loss = _ends(quiet[:, 0] - quiet[:, 1])
        self.run.keep(median_rate_pyramidal_cell=multi["rate"].median())
        return self.run.claim(
            "joh-multi-rate",
            f"{_in_words(multi)}, against {single['rate'].median():.0%} for one compartment; "
            "our cell has another shape than the paper's",
            rule("rate"),
            source=OTHER_CELL,
            if_agrees=checks.excludes(_ends(self._medians(single)), _CHANCE, "chance", ".2f", "the compartment's rate")
            & checks.excludes(loss, (-1, 0), "no loss", "+.2f", "the loss through synapses")
            & checks.rival(checks.excludes(quiet_loss, (-1, 0), "no loss", "+.2f", "that in trials without a spike")),
            if_differs=checks.excludes(loss, (0.063, 1), "the least published loss, 0.06", "+.2f", "the loss")
            & checks.unanimous([rule("rate"), rule("alone")], "ways to train the classifier"),
            revised=Revision(_ONE_CLASSIFIER, rule("alone")),
        )

    def spikes(self, by_model: Mapping[str, pd.DataFrame]) -> None:
        tables = {model: bins for model, bins in by_model.items() if bins["rate"].nunique() >= _FEWEST_BINS}
        if not tables:
            return self.run.untestable("joh-spikes", "too few spike bins have enough trials")
        trends = {model: spearman_trend(bins["rate"]) for model, bins in tables.items()}
        no_trend = all(p > 0.05 for _, p in trends.values())
        none_alone = not any(spearman_trend(bins["alone"])[1] <= 0.05 for bins in tables.values())
        steepest = min(trends, key=lambda model: trends[model][1])
        changes = checks.excludes(self._change(tables[steepest]), 0, "no change", "+.2f", f"the change ({steepest})")
        return self.run.claim(
            "joh-spikes",
            "; ".join(f"{model}: r = {r:.2f}, p = {p:.2g}" for model, (r, p) in trends.items()),
            no_trend,
            if_agrees=reduce(and_, [self._is_flat(model, bins) for model, bins in tables.items()]),
            if_differs=changes & checks.unanimous([no_trend, none_alone], "ways to train the classifier"),
            revised=Revision(_ONE_CLASSIFIER, none_alone),
        )

    def _is_flat(self, model: str, bins: pd.DataFrame) -> Check:
        change, half = self._change(bins), (bins["rate"].median() - _CHANCE) / 2
        falls = checks.excludes(change, (-1, -half), f"a fall of {abs(half):.2f}", "+.2f", f"the change ({model})")
        return falls & Check(change[1] < half, f"It {'excludes' if change[1] < half else 'allows'} a rise as large.")

    def _change(self, bins: pd.DataFrame) -> tuple[float, float]:
        """From the first bin to the last, along a fitted line."""
        return _ends(np.polyfit(np.linspace(0, 1, len(bins)), self._redrawn(bins).T, 1)[0])

    def _medians(self, bins: pd.DataFrame) -> np.ndarray:
        return np.median(self._redrawn(bins), axis=1)

    def _redrawn(self, bins: pd.DataFrame) -> np.ndarray:
        """Draws x bins: the rates, with each bin's count of correct trials drawn afresh."""
        n = bins["n"].to_numpy(int)
        return np.random.default_rng(self.seed).binomial(n, bins["rate"].to_numpy(float), (4000, len(bins))) / n


def _ends(draws: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(draws, [2.5, 97.5])
    return low, high


def _in_words(bins: pd.DataFrame) -> str:
    rates = bins["rate"]
    return f"a median of {rates.median():.0%} of trials ({rates.min():.0%} to {rates.max():.0%} over bins)"
