"""Does the shape of a trace tell the condition, on new trials?

The decoder is kernel ridge regression, whose predictions are linear in the training labels. Refitting it to other
labels is then one matrix product, so the permutation test can afford to refit everything.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, stats
from sklearn.metrics.pairwise import euclidean_distances

from trialwise._base.text import counted, p_text
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.ode_decoding._features import band_power, log_welch, summary_statistics
from trialwise.ode_decoding._labelled import FEWEST_SAMPLES, MOST_SAMPLES, LabelledTraces

TELLS = "Does the shape of a trace tell the condition, on new trials?"
BEFORE = "Does the trace tell the condition even before the stimulus?"

N_SHUFFLES = 999
_BANDS, _WELCH_PARTS, _TIME_BINS = 48, 6, 50
_RIDGE = 1.0


@dataclass(frozen=True, eq=False)
class Decoding:
    """The `finding`, each used trial's `predicted` condition (its number), and the rates under `shuffled` labels."""

    finding: Finding
    predicted: np.ndarray = field(repr=False)
    shuffled: np.ndarray = field(repr=False)

    def _repr_markdown_(self) -> str:
        return self.finding._repr_markdown_()


def decoding_test(traces: LabelledTraces, *, before_stimulus: bool = False, random_state: Seed = 0) -> Decoding:
    """`found` if the held-out rate beats that of shuffled labels (two-sided p <= 0.05), and its interval beats chance.

    `before_stimulus` runs the same test on the baseline, as a control.
    """
    question, nothing = BEFORE if before_stimulus else TELLS, np.empty(0, dtype=int)
    epoch = slice(max(traces.onset - MOST_SAMPLES, 0), traces.onset) if before_stimulus else traces.epoch
    if obstacle := traces.obstacle or _no_baseline(traces, epoch) * before_stimulus:
        return Decoding(Finding(question, "cannot tell", obstacle), nothing, nothing)
    labels = _relabellings(traces, generator(random_state))
    predicted = _held_out(_views(traces.sweeps.traces[traces.rows, epoch], traces.rate), labels, traces)
    codes = range(len(traces.conditions))
    rates = np.mean([((predicted == c) & (labels == c)).sum(axis=0) / (labels == c).sum(axis=0) for c in codes], axis=0)
    rate, shuffled, chance = rates[0], rates[1:], 1 / len(codes)
    p = min(2 * np.mean(rates >= rate - 1e-12), 1)
    # Folds share their training trials, which can spread the rate more than independent guesses would.
    low, high = rate_interval(rate, traces, chance * (1 - chance) / max(shuffled.var(), 1e-12))
    found = p <= 0.05 and low > chance
    sentence = (
        f"From {traces.signal} {'before the stimulus' if before_stimulus else _span(traces)}, {rate:.0%} of held-out "
        f"trials are named correctly (95% interval {low:.0%} to {high:.0%}), where chance is {chance:.0%} and shuffled "
        f"labels give {shuffled.mean():.0%} ({p_text(p)}{', the least possible' * bool(p <= 2 / len(rates))})."
    )
    if not found:
        sentence += f" The data still allow up to {max(high, chance):.0%} for this decoder."
    if before_stimulus:
        sentence += " Unless the condition could be foreseen, suspect drift or carry-over between trials." * bool(found)
    else:
        sentence += f" This rests on {counted(len(traces.rows), 'trial')} of {counted(len(codes), 'condition')}, which"
        sentence += f" count alike.{traces.remarks}"
    finding = Finding(question, "found" if found else "not found", sentence, rate, low, high, p)
    return Decoding(finding, predicted[:, 0], shuffled)


def rate_interval(rate: float, traces: LabelledTraces, most_trials: float = np.inf) -> tuple[float, float]:
    """Wilson's, with a piece of several trials counted as one observation."""
    n, z = min(1 / (np.bincount(traces.pieces, traces.weights) ** 2).sum(), most_trials), stats.norm.ppf(0.975)
    centre, margin = rate + z**2 / (2 * n), z * np.sqrt(max(rate * (1 - rate), 0) / n + (z / (2 * n)) ** 2)
    return min((centre - margin) / (1 + z**2 / n), rate), max((centre + margin) / (1 + z**2 / n), rate)


def _span(traces: LabelledTraces) -> str:
    return "between {:g} and {:g} ms".format(*traces.epoch_ms)


def _no_baseline(traces: LabelledTraces, epoch: slice) -> str:
    baseline = traces.sweeps.traces[traces.rows, epoch]
    if baseline.shape[1] >= FEWEST_SAMPLES and np.ptp(baseline) > 0:
        return ""
    return "There is too little signal before the stimulus. Try trials that start earlier, for a control on drift."


def _relabellings(traces: LabelledTraces, rng: np.random.Generator) -> np.ndarray:
    """Trials x (1 + shuffles), the true labels first."""
    firsts = np.unique(traces.pieces, return_index=True)[1]
    codes, strata = traces.codes[firsts], traces.strata[firsts]
    order = np.argsort(strata[:, None] + rng.random((len(firsts), N_SHUFFLES)), axis=0)
    shuffled = codes[order[np.argsort(np.argsort(strata, kind="stable"))]]
    return np.column_stack([codes, shuffled])[traces.pieces]


def _views(responses: np.ndarray, rate: float) -> list[tuple[np.ndarray, bool]]:
    """Four descriptions of each trace, and whether their features are to be z-scored."""
    power, _ = band_power(responses, rate, _BANDS)
    total = power.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    edges = np.unique(np.linspace(0, responses.shape[1], _TIME_BINS + 1).astype(int))
    waveform = np.add.reduceat(responses, edges[:-1], axis=1) / np.diff(edges)
    return [
        (log_welch(responses, _WELCH_PARTS), True),
        (np.sqrt(power / total), False),  # dwells on the strongest rhythms, which z-scores would bury among the rest
        (summary_statistics(responses), True),
        (waveform - waveform.mean(axis=1, keepdims=True), False),
    ]


def _held_out(views: list[tuple[np.ndarray, bool]], labels: np.ndarray, traces: LabelledTraces) -> np.ndarray:
    predicted = np.zeros(labels.shape, dtype=int)
    for fold in range(traces.n_folds):
        test = traces.folds == fold
        smoother = sum(_smoother(features[~test], features[test], z_score) for features, z_score in views)
        best, choice = np.full((test.sum(), labels.shape[1]), -np.inf), predicted[test]
        for code in range(len(traces.conditions)):
            members = labels[~test] == code
            score = smoother @ (members / members.sum(axis=0).clip(1))  # a rare condition weighs as much as any
            choice[score > best] = code
            best = np.maximum(best, score)
        predicted[test] = choice
    return predicted


def _smoother(known: np.ndarray, new: np.ndarray, z_score: bool) -> np.ndarray:
    """New x known trials: the weights of kernel ridge regression, with a Gaussian kernel of the median width."""
    centre, spread = known.mean(axis=0), known.std(axis=0) if z_score else known.std()
    varies = spread > 1e-9 * np.abs(known).max(axis=0 if z_score else None)  # not just by rounding
    known, new = ((each - centre) / np.where(varies, spread, np.inf) for each in (known, new))
    distances = euclidean_distances(np.vstack([known, new]), known, squared=True)
    kernel = np.exp(-distances / (np.median(distances[: len(known)]) or 1.0))
    among, across = kernel[: len(known)], kernel[len(known) :]
    weights = linalg.cho_solve(linalg.cho_factor(among + _RIDGE * np.eye(len(known))), across.T).T
    return weights - weights.mean(axis=1, keepdims=True)
