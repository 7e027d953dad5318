"""Equations and their rivals on the same held-out trials, and which of them to use."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from trialwise.findings import Finding
from trialwise.ode_decoding._baselines import DeflectionDecoder, SummaryDecoder, WelchDecoder
from trialwise.ode_decoding._estimators import DynamicalDiscriminator
from trialwise.ode_decoding._headline import N_SHUFFLES, Decoding, rate_interval
from trialwise.ode_decoding._labelled import LabelledTraces
from trialwise.ode_decoding._terms import Terms, telling_terms

HELP = "Do fitted equations decode better than the plainer decoders?"

_PLAIN = ("deflection", "summary statistics", "spectrum")
_IN_CODE = {
    "deflection": "deflection (DeflectionDecoder)",
    "summary statistics": "summary statistics (SummaryDecoder)",
    "spectrum": "the spectrum (WelchDecoder)",
    "equations": "equations (DynamicalDiscriminator)",
    "MiniRocket": "MiniRocket (in sktime)",
}
_SIMPLEST_FIRST = tuple(_IN_CODE)
_DELAYS = (4, 10, 25, 100)  # in samples; the paper has 100
_FIT_SAMPLES = 27
_ROCKET_SAMPLES = 9
_BASELINE_MS = 200


class Guesses(NamedTuple):
    """One decoder's predictions in one fold. For equations, also the longest delay, and in the first fold the terms."""

    decoder: str
    fold: int
    predicted: np.ndarray
    window_ms: float = np.nan
    terms: Terms | None = None


@dataclass(frozen=True, eq=False)
class Contest:
    """`table` has a row per decoder, and `trials` each decoder's prediction. `advice` names the decoder to use."""

    finding: Finding
    advice: str
    methods: str = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    terms: Terms = field(repr=False)

    def _repr_markdown_(self) -> str:
        return self.finding._repr_markdown_()


def contest_entries(traces: LabelledTraces, *, minirocket: bool = True) -> list[tuple[str, int]]:
    """Each (decoder, fold) that can be run. MiniRocket needs the optional package sktime."""
    decoders = [name for name in _SIMPLEST_FIRST if not _why_not(name, traces, minirocket)]
    return [(name, fold) for name in decoders for fold in range(traces.n_folds)]


def _why_not(decoder: str, traces: LabelledTraces, wanted: bool) -> str:
    needed = {"equations": _FIT_SAMPLES + 2 * _DELAYS[0], "MiniRocket": _ROCKET_SAMPLES}.get(decoder, 0)
    if traces.responses.shape[1] < needed:
        return f"it needs {needed} samples"
    if decoder == "MiniRocket" and not wanted:
        return "it was switched off"
    if decoder == "MiniRocket" and importlib.util.find_spec("sktime") is None:
        return "it needs the package sktime, which is not installed"
    return ""


def held_out_guesses(entry: tuple[str, int], traces: LabelledTraces, seed: int = 0, **search: int) -> Guesses:
    """Learn everything from the other folds, and predict this one. `search` goes to `DynamicalDiscriminator`."""
    decoder, fold = entry
    test, responses = traces.folds == fold, traces.responses
    codes, random_state = traces.codes[~test], int(np.random.default_rng([seed, fold]).integers(2**31))
    if decoder == "equations":
        model = _equations(responses[~test], codes, traces.groups[~test], traces.rate, random_state, search)
        terms = None if fold else telling_terms(model, traces, test)
        return Guesses(decoder, fold, model.predict(responses[test]), model.window_ms, terms)
    if decoder == "deflection":
        baseline = traces.sweeps.traces[traces.rows, : min(traces.onset, traces.epoch.start)]
        baseline = baseline[:, -max(round(_BASELINE_MS * traces.rate / 1000), 1) :]
        responses, onset_ms = np.hstack([baseline, responses]), 1000 * baseline.shape[1] / traces.rate
        epoch_ms = (onset_ms, 1000 * responses.shape[1] / traces.rate)
        rival: Any = DeflectionDecoder(traces.rate, onset_ms, epoch_ms, random_state=random_state)
    elif decoder == "spectrum":
        rival = WelchDecoder()
    elif decoder == "summary statistics":
        rival = SummaryDecoder(random_state=random_state)
    else:
        responses = _minirocket(responses, ~test, random_state)
        rival = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-3, 5, 17), class_weight="balanced"))
    return Guesses(decoder, fold, rival.fit(responses[~test], codes).predict(responses[test]))


def _equations(
    known: np.ndarray, codes: np.ndarray, groups: np.ndarray, rate: float, random_state: int, search: dict[str, int]
) -> DynamicalDiscriminator:
    """The longest delay is the one at which a first generation of templates does best within the training trials."""

    def fitted(delay: int, **size: int) -> DynamicalDiscriminator:
        options: dict[str, Any] = {"window_ms": 1000 * delay / rate, "random_state": random_state, **size}
        return DynamicalDiscriminator(rate, **options).fit(known, codes, groups)

    delays = [delay for delay in _DELAYS if _FIT_SAMPLES + 2 * delay <= known.shape[1]]
    return fitted(min(delays, key=lambda delay: fitted(delay, generations=0, population=30).costs_.mean()), **search)


def _minirocket(responses: np.ndarray, train: np.ndarray, random_state: int) -> np.ndarray:
    from sktime.transformations.rocket import MiniRocket

    scaled = ((responses - responses[train].mean()) / responses[train].std())[:, None]  # it works in single precision
    return np.asarray(MiniRocket(random_state=random_state).fit(scaled[train]).transform(scaled), dtype=float)


def compare_decoders(
    traces: LabelledTraces, headline: Decoding, guesses: Sequence[Guesses], *, minirocket: bool = True
) -> Contest:
    """Equations are `found` to help if they beat chance and each plain decoder, by the 95% interval of the difference.

    The advice is the simplest decoder within one standard error of the best.
    """
    predicted = {each.decoder: np.empty(len(traces.rows), dtype=int) for each in guesses}
    for each in guesses:
        predicted[each.decoder][traces.folds == each.fold] = each.predicted
    hits = {name: (codes == traces.codes).astype(float) for name, codes in predicted.items()}
    rows = {name: _row(name, hits, traces) if name in hits else {} for name in _SIMPLEST_FIRST}
    columns = ["rate", "low", "high", "equations_gain", "gain_low", "gain_high"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="decoder"), columns, dtype=float)
    table["not_run"] = ["" if rows[name] else _why_not(name, traces, minirocket) or "no test" for name in rows]

    trials = traces.trials.copy()
    if len(traces.rows):
        trials["fold"] = pd.Series(traces.folds + 1, traces.rows, dtype="Int64")
        for name, codes in ({"headline": headline.predicted} | predicted).items():
            trials[f"by_{name.replace(' ', '_')}"] = pd.Series(np.array(traces.conditions)[codes], traces.rows)
    advice = "" if traces.obstacle else _advice(table, hits, traces, headline)
    terms = next((each.terms for each in guesses if each.terms), Terms.none())
    methods = _methods(traces, guesses)
    return Contest(_help(table, traces, advice), advice, methods, table, trials, terms)


def _difference(gaps: np.ndarray, traces: LabelledTraces) -> tuple[float, float]:
    """The mean over conditions of per-trial differences, and its standard error over independent pieces."""
    by_condition = np.bincount(traces.codes, gaps) / np.bincount(traces.codes)
    sums = np.bincount(traces.pieces, traces.weights * (gaps - by_condition[traces.codes]))
    variance = (sums**2).sum() * len(sums) / (len(sums) - len(by_condition))
    return float(by_condition.mean()), float(np.sqrt(variance + 2 / len(sums) ** 2))  # never sure of a tie


def _row(name: str, hits: dict[str, np.ndarray], traces: LabelledTraces) -> dict[str, float]:
    rate = float(hits[name] @ traces.weights)
    row = dict(zip(("rate", "low", "high"), (rate, *rate_interval(rate, traces)), strict=True))
    if "equations" in hits and name != "equations":
        gain, error = _difference(hits["equations"] - hits[name], traces)
        margin = stats.t.ppf(0.975, traces.pieces.max()) * error
        row |= {"equations_gain": gain, "gain_low": gain - margin, "gain_high": gain + margin}
    return row


def _advice(table: pd.DataFrame, hits: dict[str, np.ndarray], traces: LabelledTraces, headline: Decoding) -> str:
    rates, chance = table["rate"].dropna(), 1 / len(traces.conditions)
    absent = "".join(f" Not run: {name}, since {why}." for name, why in table["not_run"].items() if why)
    best = rates.idxmax()
    if table.loc[best, "low"] <= chance:
        return f"None of these decoders is clearly above chance, so none can be recommended.{absent}"
    good = (name for name in rates.index if np.less_equal(*_difference(hits[best] - hits[name], traces)))
    choice = next(name for name in good if table.loc[name, "low"] > chance)
    why = "the best" if choice == best else f"simpler than the best ({best}, {rates[best]:.0%}) and about as good"
    if headline.finding.answer != "found":
        return (
            f"Only new trials could confirm that {choice} ({rates[choice]:.0%}) beats chance: it was picked from "
            f"several, and the headline test found nothing.{absent}"
        )
    return f"The decoder to use is {_IN_CODE[choice]}: at {rates[choice]:.0%} it is {why}.{absent}"


def _help(table: pd.DataFrame, traces: LabelledTraces, advice: str) -> Finding:
    if traces.obstacle:
        return Finding(HELP, "cannot tell", traces.obstacle)
    ours, plain = table.loc["equations"], table.loc[list(_PLAIN)]
    if ours["not_run"]:
        return Finding(HELP, "cannot tell", f"The epoch is too short for equations. Try a longer one. {advice}")
    rival = plain["rate"].idxmax()
    gain, low, high = plain.loc[rival, ["equations_gain", "gain_low", "gain_high"]]
    found = (plain["gain_low"] > 0).all() and ours["low"] > 1 / len(traces.conditions)
    sentence = (
        f"Equations name {ours['rate']:.0%} of the held-out trials, and the best plain decoder ({rival}) "
        f"{plain.loc[rival, 'rate']:.0%} of the same trials: a gain of {100 * gain:+z.0f} points (95% interval "
        f"{100 * low:+z.0f} to {100 * high:+z.0f})."
    )
    if not found:
        allowed = f" The data allow a gain of up to {100 * high:.{int(high < 0.015)}f} points."
        sentence += allowed if high > 0 else " They do worse."
    return Finding(HELP, "found" if found else "not found", f"{sentence} {advice}", gain, low, high)


def _methods(traces: LabelledTraces, guesses: Sequence[Guesses]) -> str:
    asked = "We asked whether {} between {:g} and {:g} ms".format(traces.signal, *traces.epoch_ms)
    asked += f", sampled at {traces.rate:g} Hz, identifies the condition of a trial."
    if traces.obstacle:
        return f"{asked} The test could not be run. {traces.obstacle}"
    windows = ", ".join(f"{each.window_ms:g}" for each in guesses if each.decoder == "equations")
    equations = f"""Following Johnson et al. (2020, Sci Rep 10:15997), each trace was also delay-embedded in three
    dimensions, cubic equations were fitted with terms picked by a genetic search, and random forests voted on their
    coefficients. The longest delay was chosen within each training set ({windows} ms)."""
    rocket = """MiniRocket (Dempster et al. 2021), from sktime (Löning et al. 2019), was followed by a ridge classifier
    from scikit-learn (Pedregosa et al. 2011)."""
    return f"""{asked} The {len(traces.rows):,} trials of {len(traces.conditions)} conditions were held out in
    {traces.n_folds} folds that followed their order, and correct rates were averaged over conditions.{traces.remarks}
    The test summed four kernel ridge regressions (Gaussian kernel of median width, penalty 1): on a log Welch spectrum,
    on the relative amplitude spectrum, on eight summary statistics, and on the binned waveform. It was
    refitted to {N_SHUFFLES} permutations of the labels within folds or groups, and the one-sided p-value was doubled.
    On the same folds, random forests of 51 trees decoded from deflection and from the summary statistics, and a
    shrinkage linear discriminant from a Welch spectrum whose segment length was chosen within each training set.
    {equations * bool(windows)} {rocket * any(each.decoder == "MiniRocket" for each in guesses)}
    Intervals are Wilson's for rates, and from a t distribution for paired differences."""
