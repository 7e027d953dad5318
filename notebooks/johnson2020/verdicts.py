"""Each claim on Johnson et al.'s recordings: its rule, its controls, the numbers that are kept, and their wording."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import and_

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import f1_score

from johnson2020.variants import AS_ABOVE
from trialwise import checks
from trialwise import ode_decoding as od
from trialwise.checks import Check, Revision
from trialwise.intervals import bootstrap_interval, mean_interval
from trialwise.reproduce import SIMULATED, Run, Source

_PUBLISHED_GAIN = 0.059  # of equations over deflection, the least of the gains that the paper claims
_CORTEX_CHANCE = 0.25
_NO_GAIN = "a tie or a loss"
_PLAIN_TEST = checks.one_reading("The paper states this comparison in one way only.")
_SPECTRUM_ADDED = "The spectrum was made a control after we had seen that deflection is near chance here."
_READINGS = "readings of the text (two lengths of epoch, two ways to z-score)"


def _compared(ours: pd.Series, theirs: pd.Series, name: str) -> str:
    return f"{ours.median():.0%} of trials, against {theirs.median():.0%} {name} (p = {_p(ours, theirs):.2g})"


def _p(ours: pd.Series, theirs: pd.Series) -> float:
    return od.compare_rates(ours, theirs).p


def _gains(ours: pd.Series, theirs: pd.Series, name: str) -> Check:
    return checks.excludes(mean_interval(ours - theirs), (-1, 0), _NO_GAIN, "+.2f", f"the gain over {name}")


def _gains_little(ours: pd.Series, theirs: pd.Series, of: str = "the gain") -> Check:
    return checks.excludes(mean_interval(ours - theirs), (_PUBLISHED_GAIN, 1), "a gain of 0.06", "+.2f", of)


def above_chance(run: Run, rates: pd.DataFrame, task: str) -> None:
    """The rival is a label that the cell cannot see, on the same trials: drift or a leak would name that too."""
    ours, chance = rates.loc[task, "dynamical"], rates.loc[task, "chance"]
    blind = "direction" if "direction" in rates.index else "scrambled"
    # A control that falls below chance must not flatter the result.
    without_signal = (rates.loc[blind, "dynamical"] - rates.loc[blind, "chance"]).clip(lower=0)
    rival = checks.rival(_gains(ours - chance, without_signal, f"what {blind} labels give"))
    run.claim(
        "joh-above-chance",
        _compared(ours, chance, "by chance"),
        _p(ours, chance) < 0.05,
        if_agrees=_gains(ours, chance, "chance") & rival,
        if_differs=_gains_little(ours, chance) & _PLAIN_TEST,
    )


def beats_deflection(run: Run, claim: str, cells: pd.DataFrame, decoder: str) -> None:
    ours, deflection, spectrum = cells[decoder], cells["deflection"], cells["spectral"]
    beaten = _p(ours, deflection) < 0.05
    run.claim(
        claim,
        f"{_compared(ours, deflection, 'by deflection')}; a plain spectrum names {spectrum.median():.0%}",
        beaten,
        if_agrees=_gains(ours, deflection, "deflection") & checks.rival(_gains(ours, spectrum, "the spectrum")),
        if_differs=_gains_little(ours, deflection) & _PLAIN_TEST,
        revised=Revision(_SPECTRUM_ADDED, beaten),
    )


def scrambled(run: Run, predictions: pd.DataFrame, chance: float, seed: int) -> None:
    rates = [od.correct_rate(each, "dynamical") for _, each in predictions.groupby(["cell", "repeat"])]
    low, high = bootstrap_interval(rates, random_state=seed)
    run.keep(scrambled_rate=float(np.mean(rates)), scrambled_low=low, scrambled_high=high)
    run.claim(
        "joh-surrogate",
        f"{np.mean(rates):.1%} of trials, where chance is {chance:.1%}",
        low <= chance <= high,
        if_agrees=checks.excludes((low, high), chance + _PUBLISHED_GAIN, "a leak worth 0.06", ".3f"),
        if_differs=checks.excludes((low, high), chance, "chance", ".3f") & _PLAIN_TEST,
    )


def _under_every_reading(
    rule: Callable[[pd.DataFrame], bool], cells: pd.DataFrame, readings: pd.DataFrame | None
) -> Check:
    others = [] if readings is None else [each for _, each in readings.drop(AS_ABOVE).groupby("category")]
    return checks.unanimous(map(rule, [cells, *others]), _READINGS)


def occupancy(run: Run, cells: pd.DataFrame, readings: pd.DataFrame | None = None) -> None:
    def no_better(rates: pd.DataFrame) -> bool:
        return _p(rates["occupancy"], rates["deflection"]) > 0.05

    ours, deflection = cells["occupancy"], cells["deflection"]
    run.claim(
        "joh-occupancy",
        _compared(ours, deflection, "by deflection"),
        no_better(cells),
        if_agrees=_gains_little(ours, deflection),
        if_differs=_gains(ours, deflection, "deflection") & _under_every_reading(no_better, cells, readings),
        cause="our stand-in data: speed changes the size of a photoreceptor's swings, and not its mean response",
    )


def two_variables(run: Run, cells: pd.DataFrame, readings: pd.DataFrame | None = None) -> None:
    def loses_little(rates: pd.DataFrame) -> bool:
        return abs(rates["two states"].median() / rates["dynamical"].median() - 1) <= 0.1

    loss = mean_interval((cells["dynamical"] - cells["two states"]) / cells["dynamical"].mean())
    larger = checks.excludes(loss, 0.015, "the published 1.5%", ".0%", "the loss")
    run.claim(
        "joh-two-variables",
        f"{cells['two states'].median():.0%} of trials, against {cells['dynamical'].median():.0%} by all coefficients",
        loses_little(cells),
        if_agrees=checks.excludes(loss, (0.21, 1), "the 21% that deflection loses in the paper", ".0%", "the loss"),
        if_differs=larger & _under_every_reading(loses_little, cells, readings),
        cause="our stand-in data: a fly cell's speeds have nearly the same deflection and reliability",
    )


def plain_settings(run: Run, richer: pd.DataFrame, plain: pd.Series) -> None:
    variants = {name: richer.loc[name, "dynamical"] for name in richer.index.unique("category")}
    best = min(variants, key=lambda name: _p(variants[name], plain))
    medians = ", ".join(f"{rates.median():.0%} with {name}" for name, rates in variants.items())
    small = [_gains_little(rates, plain, f"the gain with {name}") for name, rates in variants.items()]
    run.claim(
        "joh-plain-settings",
        f"{plain.median():.0%} of trials as the paper chose; {medians}",
        _p(variants[best], plain) > 0.05,
        if_agrees=reduce(and_, small),
        if_differs=_gains(variants[best], plain, f"the paper's choice, with {best}") & _PLAIN_TEST,
        cause="our stand-in data: the paper chose its settings for cortical cells",
    )


def monkeys_rates(trials: pd.DataFrame, seed: int) -> pd.DataFrame:
    """One monkey's rate by each decoder, and the equations' gain over each, with intervals over trials."""
    decoders = ["deflection", "dynamical", "spectral", "Welch spectrum", "Welch, before onset"]
    hits = trials[decoders].eq(trials["label"], axis=0).groupby([trials["label"], trials["trial"]]).mean()
    for rival in ("deflection", "Welch spectrum", "Welch, before onset"):
        hits[f"gain over {rival}"] = hits["dynamical"] - hits[rival]
    weights = 1 / hits.groupby("label")["dynamical"].transform("size")  # so that the contrasts count alike
    hits = hits.mul(weights / weights.mean(), axis=0)
    rows = {name: (each.mean(), *bootstrap_interval(each, random_state=seed)) for name, each in hits.items()}
    return pd.DataFrame(rows, ["rate", "low", "high"]).T.rename_axis("decoder")


def cortex(run: Run, by_monkey: pd.DataFrame, source: Source) -> None:
    def row(name: str) -> pd.DataFrame:
        return pd.DataFrame(by_monkey.xs(name, level="decoder"))

    def both(name: str) -> str:
        return " and ".join(f"{rate:.0%}" for rate in row(name)["rate"])

    def exclude(name: str, values: tuple[float, float], what: str, of: str) -> list[Check]:
        ends = row(name)[["low", "high"]].itertuples()
        return [checks.excludes((low, high), values, what, ".2f", f"{monkey}'s {of}") for monkey, low, high in ends]

    def judge(claim: str, words: str, name: str, level: float, published: float, rival: str, change: str) -> None:
        agrees = bool((row(name)["low"] > level).all())
        measure, nothing = ("rate", "chance") if level else (name, _NO_GAIN)
        above = reduce(and_, exclude(name, (-1, level), nothing, measure))
        beats_rival = reduce(and_, exclude(f"gain over {rival}", (-1, 0), _NO_GAIN, f"gain over the {plain[rival]}"))
        below = exclude(name, (level + published, 1), f"the paper's +{published}", measure)
        run.claim(
            claim,
            words,
            agrees,
            source=source,
            if_agrees=above & checks.rival(beats_rival),
            if_differs=below[int(row(name)["high"].argmin())] & _PLAIN_TEST,
            cause="our stand-in data: a field potential at 250 Hz gives poor derivatives of a gamma rhythm",
            revised=Revision(change, agrees),
        )

    plain = {"Welch spectrum": "spectrum", "Welch, before onset": "time before the stimulus"}
    mean = by_monkey["rate"].groupby("decoder").mean()
    run.keep(cortex_rate_dynamical=mean["dynamical"], cortex_rate_deflection=mean["deflection"])
    run.keep(cortex_rate_welch=mean["Welch spectrum"], cortex_rate_before_onset=mean["Welch, before onset"])
    ours = f"{both('dynamical')} of trials in the two monkeys"
    drift = f"{ours}; chance is 25%, and a spectrum of the time before the stimulus names {both('Welch, before onset')}"
    change = "The time before the stimulus was made a control after we had seen it beat chance in one monkey."
    judge("joh-lfp-above-chance", drift, "dynamical", _CORTEX_CHANCE, 0.12, "Welch, before onset", change)
    rivals = f"{ours}, against {both('deflection')} by deflection; a plain spectrum names {both('Welch spectrum')}"
    judge("joh-lfp-beats-deflection", rivals, "gain over deflection", 0, 0.06, "Welch spectrum", _SPECTRUM_ADDED)


def excitation(run: Run, rates: pd.DataFrame) -> None:
    excited, inhibited = (rates.loc[f"{each}, orientation"] for each in ("excitation", "inhibition"))
    ours, theirs = excited["dynamical"], inhibited["dynamical"]
    run.claim(
        "joh-excitation-orientation",
        f"{_compared(ours, theirs, 'from inhibition')}; we planted this difference",
        _p(ours, theirs) < 0.05,
        source=SIMULATED,
        if_agrees=_gains(ours, excited["chance"], "chance") & checks.rival(_gains(ours, theirs, "inhibition")),
        if_differs=_gains_little(ours, theirs) & _PLAIN_TEST,
    )


def u_shape(stimuli: pd.DataFrame, measure: str) -> tuple[float, float, tuple[float, float]]:
    """A measure's correlation with closeness to either extreme of the tuning curve: r, p, and the interval of r."""
    rows = stimuli.dropna(subset=measure)
    if min(rows["closeness"].nunique(), rows[measure].nunique(), len(rows) - 2) < 2:
        return np.nan, np.nan, (np.nan, np.nan)
    test = stats.pearsonr(rows["closeness"], rows[measure])
    return test.statistic, test.pvalue, tuple(test.confidence_interval())


def _has_a_u(stimuli: pd.DataFrame, measure: str) -> bool:
    r, p, _ = u_shape(stimuli, measure)
    return r > 0 and p < 0.05


def plain_observer(cell: od.Cell, rate: float, n_hold_outs: int, rng: np.random.Generator) -> np.ndarray:
    """Each stimulus's F1 for an observer who sees its place in the range plus noise, and is right at about `rate`."""
    n = len(np.unique(cell.labels))
    shown = np.repeat(np.arange(n), n_hold_outs)
    noise_sd = 0.5 / stats.norm.ppf(0.5 + np.clip(rate, 0.01, 0.99) / 2)
    seen = np.round(shown + rng.normal(0, noise_sd, len(shown)))
    return f1_score(shown, seen % n if "orientation" in cell.name else seen.clip(0, n - 1), average=None)


def u_shapes(
    run: Run,
    cells: Sequence[od.Cell],
    rates: pd.Series,
    stimuli: pd.DataFrame,
    *,
    n_hold_outs: int,
    n_controls: int,
    seed: int,
) -> None:
    Control = Callable[[int, np.random.Generator], np.ndarray]  # by a cell's number, a value for each stimulus
    deflections = [cell.deflections() for cell in cells]

    def observer(n: int, rng: np.random.Generator) -> np.ndarray:
        return plain_observer(cells[n], rates.iloc[n], n_hold_outs, rng)

    def shuffled(n: int, rng: np.random.Generator) -> np.ndarray:
        return od.tuning_table(deflections[n], rng.permutation(cells[n].labels))["reliability"].to_numpy()

    def passes(control: Control, repeat: int) -> bool:
        rng = np.random.default_rng([seed, repeat])
        values = [control(n, rng) for n in range(len(cells))]
        scaled = np.concatenate([(each - each.min()) / (np.ptp(each) or np.nan) for each in values])
        return _has_a_u(stimuli.assign(control=scaled), "control")

    def judge(claim: str, measure: str, control: Control, what: str, published: float) -> None:
        r, p, interval = u_shape(stimuli, f"scaled_{measure}")
        passed = [passes(control, repeat) for repeat in range(n_controls)]
        run.keep(**{f"simulated_u_shape_r_{measure}": r, f"u_shape_controls_passing_{measure}": sum(passed)})
        readings = [_has_a_u(stimuli, name) for name in (f"scaled_{measure}", measure)]
        run.claim(
            claim,
            f"r = {r:.2f}, p = {p:.2g}, with no U planted",
            readings[0],
            source=SIMULATED,
            if_agrees=checks.excludes(interval, 0, "zero", ".2f", "r") & checks.rival(checks.surrogates(passed, what)),
            if_differs=checks.excludes(interval, published, f"the published {published}", ".2f", "r")
            & checks.unanimous(readings, "readings (scaled within each cell, or not)"),
            cause="our stand-in data: the simulation has no two regimes",
        )

    judge("joh-u-discriminability", "f1", observer, "sets of observers with no regimes", 0.26)
    judge("joh-u-reliability", "reliability", shuffled, "sets of shuffled deflections", 0.6)
