"""Each claim of Isbister et al. 2021: its rule, its controls, the numbers that are kept, and their wording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from isbister2021 import memory, steps
from isbister2021.witnesses import Witnesses, is_confirmed, is_contradicted
from trialwise import checks
from trialwise import spike_pairs as sp
from trialwise.checks import Check
from trialwise.intervals import Share, bootstrap_interval, mean_interval, share
from trialwise.reproduce import Run

_MOST_LAGGED = 0.1  # twice the share of p < 0.05 that chance gives
_MOST_TURN_DEGREES = 10


@dataclass(frozen=True)
class Verdicts:
    """A method for each claim or group of claims. Intervals resample whole rats."""

    run: Run
    blocks: sp.Blocks
    seed: int

    # Single neurons

    def single_spike(self) -> None:
        responses = self.blocks.named(steps.responses(self.blocks))
        rats = responses["session"].repeat(responses["responses"])
        single = share(steps.spikes_per_response(self.blocks) == 1, groups=rats)
        self.run.keep(single_spike_share=single.value)
        beyond_half = checks.excludes(single.interval, 0.5, "one half", ".0%")
        counted = checks.one_reading("A response is a trial with at least one spike, as in the paper's caption.")
        ours = f"{single} of responses are one spike"
        self.run.claim(
            "isb-single-spike", ours, single.value > 0.5, if_agrees=beyond_half, if_differs=beyond_half & counted
        )

    def adaptation(self, latencies: pd.DataFrame, counts: pd.DataFrame) -> None:
        self._adaptation("latency", latencies, from_hz=1, sign=+1)
        self._adaptation("count", counts, from_hz=5, sign=-1)

    def _adaptation(self, what: str, table: pd.DataFrame, from_hz: float, sign: int) -> None:
        table = table.dropna(subset="change")
        fast, slow = table[table["frequency_hz"] >= from_hz], table[table["frequency_hz"] < 1]
        change = fast["change"].mean()
        low, high = bootstrap_interval(fast["change"], groups=fast["session"], random_state=self.seed)
        self.run.keep(**{f"{what}_change": change, f"{what}_change_low": low, f"{what}_change_high": high})

        beyond_slow = fast.groupby("session")["change"].mean() - slow.groupby("session")["change"].mean()
        opposite = (0, -sign * np.inf)
        name = "a drift that needs no fast stimulus"
        drift = checks.excludes(mean_interval(beyond_slow), opposite, name, "+.2f", "its excess over slow blocks")
        none = checks.excludes((low, high), (0, sign * np.inf), "the published direction", "+.2f")
        self.run.claim(
            f"isb-{what}-adapts",
            f"a change of {change:+.2f} SD",
            min(sign * low, sign * high) > 0,
            if_agrees=checks.excludes((low, high), 0, "no change", "+.2f") & checks.rival(drift),
            if_differs=none & checks.one_reading("The paper names the frequencies and the first 20 trials."),
        )

    def only_trends(self, autocorrelations: pd.DataFrame) -> None:
        claim, next_trial = "isb-only-trends", autocorrelations.query("lag == 1")
        if next_trial.empty:
            return self.run.untestable(claim, "no unit fired often enough")
        shares = {degree: self._significant(rows) for degree, rows in next_trial.groupby("degree")}
        left = shares[memory.TREND_DEGREES[0]]
        self.run.keep(autocorrelated_share=shares[0].value, autocorrelated_beyond_trend_share=left.value)
        passes = (shares[degree].value < _MOST_LAGGED for degree in memory.TREND_DEGREES)
        check = _off_the_limit(left, _MOST_LAGGED) & checks.unanimous(passes, "forms of trend")
        ours = f"{left} depend on their previous trial once the trend is removed, and {shares[0].value:.1%} before"
        sees_trends = checks.excludes(left.interval, shares[0].value, "the share with the trends left in", ".1%")
        self.run.claim(claim, ours, left.value < _MOST_LAGGED, if_agrees=check & sees_trends, if_differs=check)

    # Correlations

    def correlated(
        self,
        all_pairs: pd.DataFrame,
        stage1: pd.DataFrame,
        shuffles: Sequence[pd.DataFrame],
        offset: pd.DataFrame,
    ) -> None:
        """The last three are tables of Stage 1 clusters."""
        real, slow = (_holds_correlated(all_pairs, table) for table in (stage1, offset))
        self.run.keep(pairs_correlated=real.sum(), pairs_correlated_if_offset=slow.sum())
        self.run.keep(pairs_correlated_if_shuffled=_holds_correlated(all_pairs, shuffles[0]).sum())
        excess = self._interval(all_pairs, real.astype(float) - slow, np.mean)
        subject = f"the share of pairs that hold one, less that with offset trials ({slow.sum()} pairs)"
        beyond_drift = checks.excludes(excess, (-1, 0), "what slow changes alone would give", ".1%", subject)
        by_chance = checks.surrogates((_combined_p(table) < 0.001 for table in shuffles), "sets of shuffled pairs")
        p = _combined_p(stage1)
        p_words = "p < 1e-10" if p < 1e-10 else f"p = {p:.2g}"
        ours = f"{p_words}; {real.sum()} of {len(real)} pairs hold a correlated one"
        self.run.claim("isb-stage1-correlated", ours, p < 0.001, if_agrees=by_chance & checks.rival(beyond_drift))

    def clusters(self, all_pairs: pd.DataFrame, stage2: pd.DataFrame, shuffled: pd.DataFrame) -> None:
        with_cluster = self._share(all_pairs, all_pairs["pair"].isin(stage2["pair"]))
        by_chance = share(_holds_correlated(all_pairs, shuffled))
        self._matches("isb-stage2-yield", with_cluster, _apart(with_cluster, by_chance, "shuffled pairs"))
        positive = self._share(stage2, stage2["r"] > 0)
        self._matches("isb-positive", positive, checks.excludes(positive.interval, 0.5, "the 50% of chance", ".1%"))

    def controls(self, uncorrelated: Mapping[str, pd.DataFrame], planted: Mapping[str, pd.DataFrame]) -> None:
        correlated = {name: self._share(table, table["p"] < 0.005) for name, table in uncorrelated.items()}
        self._rare("isb-controls-at-chance", correlated, limit=0.015)
        at_45 = {name: table for name, table in planted.items() if name != "equal gains"}
        warped = {name: self._share(table, table["warped"]) for name, table in at_45.items()}
        self._rare("isb-45-control", warped, limit=0.1)

    def _rare(self, claim: str, rates: Mapping[str, Share], limit: float) -> None:
        for name, rate in rates.items():
            self.run.keep(**{f"false_positive_rate_{name.lower().replace(' ', '_')}": rate.value})
        if not all(rate.total for rate in rates.values()):
            return self.run.untestable(claim, "a control gave no clusters")
        one, other = (_off_the_limit(rate, limit, f"the control '{name}'") for name, rate in rates.items())
        worst = max(rates.values(), key=lambda rate: rate.value)
        too_often = _off_the_limit(worst, limit) & checks.one_reading("The controls follow the authors' program.")
        ours = "; ".join(f"{name} {rate}" for name, rate in rates.items())
        self.run.claim(claim, ours, worst.value < limit, if_agrees=one & other, if_differs=too_often)

    def window(self, clusters: pd.DataFrame, long_enough: bool) -> None:
        claim = "isb-window"
        if clusters.empty or not long_enough:
            return self.run.untestable(claim, "the trials are too short for a longer window, or it holds no cluster")
        stop_ms = self.blocks.window_ms[1]
        centred, whole = (self._share(clusters, clusters[column] < stop_ms) for column in ("centre_ms", "last_ms"))
        self.run.keep(clusters_centred_in_window=centred.value, clusters_wholly_in_window=whole.value)
        check = _off_the_limit(centred, 0.9)
        readings = checks.unanimous([centred.value > 0.9, whole.value > 0.9], "readings of 'within'")
        ours = f"{centred} are centred there, and {whole.value:.1%} lie there with every spike"
        self.run.claim(claim, ours, centred.value > 0.9, if_agrees=check, if_differs=check & readings)

    # Warping

    def witnessed(self, tested: pd.DataFrame, level: Share, power: Share) -> None:
        """What other neurons say of all warped clusters, beside planted equal gains (`level`) and unequal ones."""
        witnesses = Witnesses(self.run, self.blocks)
        pairs = witnesses.distinct(tested)
        confirmed, n_against = witnesses.confirmed(pairs), is_contradicted(pairs).sum()
        mean_r = pairs.groupby("session")["r"].mean()
        by_rat = pairs[is_confirmed(pairs)]["session"].value_counts()
        self.run.keep(
            witness_confirms=is_confirmed(tested).sum(),
            witness_against=is_contradicted(tested).sum(),
            witness_tested=len(tested),
            witness_pairs_confirmed=confirmed.count,
            witness_pairs_against=n_against,
            witness_pairs=confirmed.total,
            witness_pairs_from_two_rats=by_rat.head(2).sum(),
            witness_level=level.value,
            witness_power=power.value,
            witness_rats=len(mean_r),
            witness_rats_confirming=len(by_rat),
            witness_rats_positive=(mean_r > 0).sum(),
        )
        if not confirmed.total:
            return self.run.say("No warped cluster could be put to a witness in other blocks.", at_top=True)
        is_shown = confirmed.interval[0] > level.interval[1]
        self.run.say(
            f"The gap between two neurons' spikes {'does' if is_shown else 'is not shown to'} stretch with the timing "
            f"of other neurons. Of {confirmed.total} distinct pairs that the paper's test calls warped, other neurons "
            f"confirm {confirmed.count} and contradict {n_against}, on trials that did not select the pair. That is "
            f"{confirmed.value:.0%}, where a fixed gap gives {level.value:.0%}. The confirmed pairs come from "
            f"{len(by_rat)} of {len(mean_r)} sessions, and two sessions supply {by_rat.head(2).sum()} of them.",
            at_top=True,
        )

    def warping(self, claim: str, clusters: pd.DataFrame, at_45: pd.DataFrame, level: Share) -> None:
        """`at_45` are the clusters found where 45 degrees was planted, and `level` is the witness test's."""
        witnesses = Witnesses(self.run, self.blocks)

        def beyond_noise(tested: pd.DataFrame, where: str) -> Check:
            confirmed = witnesses.confirmed(witnesses.distinct(tested))
            subject = f"the share of distinct pairs that other neurons confirm {where}"
            name = f"the {level.value:.1%} of a fixed gap with unequal noise"
            counts = f"{confirmed.count}/{confirmed.total}"
            return checks.excludes(confirmed.interval, (0, level.interval[1]), name, ".1%", f"{subject} ({counts})")

        rival = beyond_noise(witnesses.in_other_blocks(clusters), "in other blocks")
        if "version" in clusters:  # other blocks vouch for the pair, but not for what detrending left of this cluster
            rival &= beyond_noise(witnesses.of_residuals(clusters), "in the detrended times themselves")
        warped = self._share(clusters, clusters["warped"])
        tilted = _apart(warped, self._share(at_45, at_45["warped"]), "clusters planted at 45°")
        self._matches(claim, warped, tilted & checks.rival(rival))

    def shape(self, stage2: pd.DataFrame, gaussian: pd.DataFrame, kpss: str) -> None:
        non_normal = self._share(stage2, stage2["normality_p"] < 0.05)
        by_chance = share(gaussian["normality_p"] < 0.05)
        self._matches("isb-non-normal", non_normal, _apart(non_normal, by_chance, "Gaussian clusters"))

        rng = np.random.default_rng(self.seed)
        drifting, timeless = [], []
        for cluster in stage2["cluster"]:
            drifting.append(sp.stationary_if_reordered(cluster, cluster.state.argsort(), kpss))
            timeless.append(sp.stationary_if_reordered(cluster, rng.permutation(len(cluster.trials)), kpss))
        stationary = self._share(stage2, stage2["stationary"])
        all_drift = _apart(stationary, share(drifting), "clusters whose trials are sorted, so that all drift")
        none_drift = _apart(stationary, share(timeless), "clusters whose trials are shuffled, so that none drifts")
        self._matches("isb-stationary", stationary, all_drift & none_drift)

    # Adaptation

    def no_lags(self, claim: str, lagged: pd.DataFrame, drifting: pd.DataFrame) -> None:
        """Both are rows of `memory.lagged_correlations`, and `drifting` are those of clusters that still adapt."""
        ours, opposite = self._significant(lagged), self._significant(drifting)
        name = _metric(claim)
        self.run.keep(**{f"{name}_share": ours.value, f"{name}_share_if_drifting": opposite.value})
        if not ours.total:
            return self.run.untestable(claim, "there were no such clusters")
        rare = _off_the_limit(ours, _MOST_LAGGED)
        seen = checks.excludes(ours.interval, opposite.value, f"the {opposite.value:.1%} of clusters that drift", ".1%")
        words = f"{ours} of lagged correlations have p < 0.05"
        self.run.claim(claim, words, ours.value < _MOST_LAGGED, if_agrees=rare & seen, if_differs=rare)

    def angles(self, angles: pd.DataFrame) -> None:
        """From `memory.angle_table`."""
        self._same_angle("isb-angles-kept", angles.query("version != 'stationary'"), "original")
        turns = [_turn(angles["angle"], angles[end]).median() for end in ("shallowest", "steepest")]
        words = "Factor models that fit equally well turn the axis by a median of up to {:.1f}°."
        is_decided = max(turns) < _MOST_TURN_DEGREES
        self._same_angle("isb-factor-angles", angles, "factor_model", Check(is_decided, words.format(max(turns))))

    def _same_angle(self, claim: str, angles: pd.DataFrame, column: str, further: Check | None = None) -> None:
        if len(angles) < 2:
            return self.run.untestable(claim, "there were too few such clusters")
        turn = _turn(angles["angle"], angles[column])
        unrelated = np.median(_turn(angles["angle"].to_numpy()[:, None], angles[column].to_numpy()))
        self.run.keep(**{f"{_metric(claim)}_turn_degrees": turn.median()})
        interval = self._interval(angles, turn, np.median)
        small = checks.excludes(interval, _MOST_TURN_DEGREES, f"{_MOST_TURN_DEGREES}°", ".1f")
        own = small & checks.excludes(interval, unrelated, f"the {unrelated:.0f}° between unrelated clusters", ".1f")
        ours = f"a median difference of {turn.median():.1f}° in {len(angles)} steady clusters"
        agrees = turn.median() < _MOST_TURN_DEGREES
        self.run.claim(claim, ours, agrees, if_agrees=own & further if further else own, if_differs=small)

    def regimes(self, clustered: pd.DataFrame, shuffled: Sequence[pd.DataFrame]) -> None:
        medians = clustered[["rdr1", "rdr2", "rdr3", "rdr3_least", "rdr3_most"]].median()
        self.run.keep(**medians.add_prefix("median_").add_suffix("_ms"))
        for version in ("stationary", "differenced", "ARIMA"):
            self.run.keep(**{f"steady_{version.lower()}": (clustered["version"] == version).sum()})
        ours = (
            "a median SD of {rdr1:.2f} ms over all trials, {rdr2:.2f} ms in the cluster and {rdr3:.2f} ms given the "
            "state; the last could be anything from {rdr3_least:.2f} to {rdr3_most:.2f} ms"
        ).format(**medians)
        stateless = checks.surrogates(map(_narrows, shuffled), "sets of shuffled clusters, which have no state")
        self.run.claim("isb-regimes", ours, _narrows(clustered), if_agrees=stateless)

    # A shared state. Each takes the table of the real foursomes, and lists of those of shuffled and offset ones.

    def state_shared(self, states: pd.DataFrame, shuffled: list[pd.DataFrame], offset: list[pd.DataFrame]) -> None:
        self.run.keep(
            foursomes=len(states),
            sharing_a_state=(states["p"] < 0.05).sum(),
            positively=is_confirmed(states).sum(),
            most_variable_neurons_share=states["widest"].mean(),
        )
        self._above_chance("isb-state-shared", states, shuffled, offset, signed=True)

    def four_neurons(self, states: pd.DataFrame, shuffled: list[pd.DataFrame]) -> None:
        first, by_chance = states["pc1"].mean(), pd.Series([table["pc1"].mean() for table in shuffled])
        self.run.keep(first_component_share=first, first_component_share_if_shuffled=by_chance.mean())
        unshared = f"sets of shuffled foursomes, which share no state and give {by_chance.mean():.0%}"
        self.run.claim(
            "isb-four-neurons",
            f"{first:.0%}",
            0.6 <= first <= 0.8,
            if_agrees=checks.surrogates(by_chance.between(0.6, 0.8), unshared),
            if_differs=checks.excludes(self._interval(states, states["pc1"], np.mean), 0.7, "70%", ".0%"),
        )

    def predictions(self, real: Sequence[pd.DataFrame], shuffled: Sequence[Any], offset: Sequence[Any]) -> None:
        """Each result is a `predict_from_state`: a table of spike times, and one of gaps."""
        times, gaps = real
        shuffled_times, shuffled_gaps = zip(*shuffled, strict=True)
        offset_times, offset_gaps = zip(*offset, strict=True)
        self._above_chance("isb-state-predicts", times, shuffled_times, offset_times, signed=False)
        change = "This rule was written after its count had been seen, and adds a sign to the rule of Fig. 8a."
        revised = checks.Revision(change, agreed_before=_is_above_chance(gaps, signed=False))
        self._above_chance("isb-state-predicts-gaps", gaps, shuffled_gaps, offset_gaps, signed=True, revised=revised)

        ratio = (times["conditioned_sd"] / times["sd"]).median()
        self.run.keep(
            predictions=len(times),
            significant_predictions=(times["p"] < 0.05).sum(),
            median_sd_ratio=ratio,
            difference_predictions=len(gaps),
            significant_difference_predictions=(gaps["p"] < 0.05).sum(),
        )
        if len(times):
            self.run.say(f"Knowing another pair's state leaves a median {ratio:.0%} of a spike time's SD.", at_top=True)

    def _above_chance(
        self,
        claim: str,
        table: pd.DataFrame,
        shuffled: Sequence[pd.DataFrame],
        offset: Sequence[pd.DataFrame],
        signed: bool,
        revised: checks.Revision | None = None,
    ) -> None:
        if table.empty:
            return self.run.untestable(claim, "no two steady pairs share enough trials")
        hits = self._significant(table)
        n_rats = len(set(self.blocks.sessions_of(table[is_confirmed(table)])))
        ours = f"{hits} have p < 0.05; {is_confirmed(table).sum()} of those have r > 0, in {n_rats} sessions"
        by_chance = checks.surrogates((_is_above_chance(each, signed) for each in shuffled), "sets of shuffled trials")
        slow_rate = np.mean([(each["p"] < 0.05).mean() for each in offset])
        slow = f"sets of offset trials, in which {slow_rate:.1%} have p < 0.05"
        by_drift = checks.surrogates((_is_above_chance(each, signed) for each in offset), slow)
        self.run.claim(
            claim,
            ours,
            _is_above_chance(table, signed),
            if_agrees=by_chance & checks.rival(by_drift),
            if_differs=checks.excludes(hits.interval, (0.1, 1), "twice the chance rate", ".1%"),
            revised=revised,
        )

    # What they share

    def _matches(self, claim: str, ours: Share, opposite: Check) -> None:
        """Judge a share against the published counts. `opposite` rules out what an empty claim would give."""
        self.run.keep(**{f"{_metric(claim)}_count": ours.count, f"{_metric(claim)}_of": ours.total})
        if not ours.total:
            return self.run.untestable(claim, "there were none to count")
        count, total = map(int, self.run.published(claim).split("/"))
        p = stats.fisher_exact([[ours.count, ours.total - ours.count], [count, total - count]]).pvalue
        apart = checks.excludes(ours.interval, count / total, "the published share", ".1%")
        program = checks.one_reading("The authors' program, which made the published count, fixes every rule.")
        words = f"{ours} against {count / total:.1%}, p = {p:.2g}"
        self.run.claim(claim, words, p > 0.05, if_agrees=opposite, if_differs=apart & program)

    def _share(self, table: pd.DataFrame, flags: ArrayLike) -> Share:
        return share(flags, groups=self.blocks.sessions_of(table))

    def _significant(self, table: pd.DataFrame) -> Share:
        return self._share(table, table["p"] < 0.05)

    def _interval(self, table: pd.DataFrame, values: ArrayLike, statistic: Any) -> tuple[float, float]:
        return bootstrap_interval(values, statistic, groups=self.blocks.sessions_of(table), random_state=self.seed)


def _metric(claim: str) -> str:
    return claim.removeprefix("isb-").replace("-", "_")


def _apart(ours: Share, other: Share, what: str) -> Check:
    return checks.excludes(ours.interval, other.interval, f"the {other.value:.1%} of {what}", ".1%")


def _off_the_limit(ours: Share, limit: float, of: str = "") -> Check:
    return checks.excludes(ours.interval, limit, f"the rule's {limit:.1%}", ".1%", of)


def _holds_correlated(all_pairs: pd.DataFrame, stage1: pd.DataFrame) -> pd.Series:
    return all_pairs["pair"].isin(stage1.query("p < 0.005")["pair"])


def _combined_p(table: pd.DataFrame) -> float:
    return stats.combine_pvalues(table["p"].clip(1e-300)).pvalue if len(table) else 1.0


def _turn(one: Any, other: Any) -> Any:
    """The angle between two axes, which have no direction."""
    return np.abs((one - other + 90) % 180 - 90)


def _narrows(table: pd.DataFrame) -> bool:
    def falls(wide: pd.Series, narrow: pd.Series) -> bool:
        return wide.median() > narrow.median() and stats.wilcoxon(wide, narrow, alternative="greater").pvalue < 0.05

    return len(table) > 1 and falls(table["rdr1"], table["rdr2"]) and falls(table["rdr2"], table["rdr3"])


def _is_above_chance(table: pd.DataFrame, signed: bool) -> bool:
    hits = table[table["p"] < 0.05]
    commoner = stats.binom.sf(len(hits) - 1, len(table), 0.05) < 0.05
    return commoner and (not signed or (hits["r"] > 0).mean() >= 0.9)
