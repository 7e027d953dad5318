"""The headline: how strongly units' departures correlate, beside what the same units give once shuffled."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from trialwise import tca
from trialwise._base.text import counted, listed, p_text
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.questions import Design, _splits, inference
from trialwise.questions.ensembles._population import Population, too_few_trials
from trialwise.questions.inference import Estimate

COVARIATION = "Do neurons vary together from trial to trial, beyond what the condition explains?"

_SHUFFLES, _SHUFFLES_IF_LARGE = 399, 199
_LARGE = 100_000  # units x trials
_ORDERS = 1000  # from which each unit draws its own in each shuffle
_MOST_UNMOVED = 0.3  # of trials; if moving whole groups leaves more in place, it has too little to choose from
_SHUFFLES_FOR_MEMORY = 20
_MOST_SET_ASIDE = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covariation:
    """The `estimate` of the correlation between a `population`'s units, and what it rests on.

    Attributes
    ----------
    scores, shuffled : arrays of units x trials
        The departures in SDs, as recorded and in one of the shuffles.
    null : array of shuffles
        The estimate in each. It and the estimate are centred on the shuffles' mean.
    freedom : float
        How many independent trials the scores are worth.
    """

    population: Population
    estimate: Estimate
    scores: np.ndarray
    shuffled: np.ndarray
    null: np.ndarray
    freedom: float

    def __repr__(self) -> str:
        return f"<Covariation: {self.estimate.answer}>"


def covariation_of(
    population: Population,
    *,
    baseline: tca.Baseline | None = None,
    n_shuffles: int | None = None,
    random_state: Seed = 0,
) -> Covariation:
    """Correlate the units' departures from their `baseline`, and again with each unit's trials in an order of its own.

    Every shuffle goes through all the steps, so whatever they do to independent units is in the null.
    """
    baseline = baseline or population.baseline
    responses, weights = population.responses, population.weights
    n_shuffles = n_shuffles or (_SHUFFLES_IF_LARGE if responses.size > _LARGE else _SHUFFLES)
    departures = baseline.departures(responses)
    scores = tca.tamed_scores(departures, weights)
    observed = tca.predicted_correlation(scores, weights, population.in_second_half)

    # What covariates explain is not exchangeable between trials, so only the rest is shuffled (Freedman and Lane 1983).
    exchangeable = responses - (population.departures - departures)
    correlations: list[float] = []
    memories: list[float] = []
    for shuffled in _shuffled(exchangeable, population.design, n_shuffles, generator(random_state)):
        shuffled_scores = tca.tamed_scores(baseline.departures(shuffled), weights)
        correlations.append(tca.predicted_correlation(shuffled_scores, weights, population.in_second_half))
        if len(memories) < _SHUFFLES_FOR_MEMORY:
            memories.append(tca.serial_inflation(shuffled_scores, weights))

    # A shuffle also breaks each unit's memory of the last trial, with which independent units correlate more by chance.
    inflation = max(1, tca.serial_inflation(scores, weights) / np.mean(memories))
    centre = np.mean(correlations)
    null = (np.array(correlations) - centre) * np.sqrt(inflation)
    freedom = max(1, baseline.freedom.mean() / inflation)
    return Covariation(
        population=population,
        estimate=_estimate(float(observed - centre), null, freedom),
        scores=scores,
        shuffled=shuffled_scores,
        null=null,
        freedom=freedom,
    )


def _shuffled(responses: np.ndarray, design: Design, n_shuffles: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Each unit's responses in an order of its own. What was not observed stays where it is."""
    orders = design.shuffles(_ORDERS, rng)
    if np.mean(orders == np.arange(design.n_trials)) > _MOST_UNMOVED:
        orders = design.shuffles(_ORDERS, rng, whole_groups=False)
    responses = np.ascontiguousarray(responses)
    missing = np.isnan(responses)
    has_gaps = missing.any()
    row_starts = design.n_trials * np.arange(len(responses))[:, None]
    for _ in range(n_shuffles):
        order = orders[rng.choice(_ORDERS, len(responses), replace=False)]
        source = order
        while has_gaps:  # following an order past the gaps gives a random order of the rest
            astray = missing.take(row_starts + source) & ~missing
            if not astray.any():
                break
            source = np.where(astray, order.take(row_starts + source), source)
        shuffled = responses.take(row_starts + source)
        shuffled[missing] = np.nan
        yield shuffled


def _estimate(value: float, null: np.ndarray, freedom: float) -> Estimate:
    """The interval inverts the test. It is then widened, since few trials leave a shared signal's size uncertain."""
    n_beyond = int(inference.LEVEL / 2 * (len(null) + 1))
    ordered = np.sort(null)
    smaller, larger = freedom / stats.chi2.ppf([1 - inference.LEVEL / 2, inference.LEVEL / 2], freedom)
    low = _with_shared_variance(value - ordered[-n_beyond], smaller)
    high = _with_shared_variance(value - ordered[n_beyond - 1], larger)
    return Estimate(value=value, low=low, high=high, p=inference.permutation_p(value, null))


def _with_shared_variance(r: float, factor: float) -> float:
    """The correlation if the shared variance were `factor` times as large."""
    r = min(r, 1)
    return float(r * factor / (1 - r + r * factor) if r > 0 else r)


def covariation_finding(covariation: Covariation, *, random_state: Seed = 0) -> Finding:
    """The headline in words. If it is found, its rival, influence and neighbours are tried too."""
    population, estimate = covariation.population, covariation.estimate
    design = population.design
    sentence = (
        f"Beyond the condition and slow drift, two units' responses correlate by {estimate.value:z.3f} in the expected "
        f"direction ({estimate.interval_text('z.3f')}). Independent units would give 0, within "
        f"±{np.quantile(np.abs(covariation.null), 0.95):.2g}."
    )
    if not estimate.found:
        sentence += f" The data still allow a typical correlation of up to {max(estimate.high, 0):.2g}."
    sentence += (
        f" This rests on {counted(design.n_units, 'unit')} and {counted(design.n_trials, 'trial')} of "
        f"{counted(len(set(design.conditions)), 'condition')}."
    )
    sentence = " ".join([sentence, *design.remarks])
    beside = checks_of(covariation, generator(random_state)) if estimate.found else {}
    return Finding(COVARIATION, estimate.answer, sentence, id="covariation", **estimate.numbers, **beside)


def checks_of(
    covariation: Covariation, rng: np.random.Generator, covariates: np.ndarray | None = None
) -> dict[str, Any]:
    """The sentences that stand beside a *found*. `covariates` (variables x trials) are removed in each of them."""
    population = covariation.population
    n_shuffles = len(covariation.null) // 2

    def outcome(narrower: Population) -> str:
        baseline = narrower.baseline
        if covariates is not None:
            kept = np.isin(population.design.rows, narrower.design.rows)
            baseline = baseline.with_covariates(covariates[:, kept])
        again = covariation_of(narrower, baseline=baseline, n_shuffles=n_shuffles, random_state=rng).estimate
        return f"{again.value:z.3f} ({again.answer})"

    influence = [f"Without {name} it is {outcome(rest)}." for name, rest in _without_most_influential(covariation)]
    neighbours = [f"Over {name} alone it is {outcome(part)}." for name, part in population.halves_of_window().items()]
    r, p = noise_correlation(population.responses, population.design.conditions, rng, covariates)
    removed = "" if covariates is None else " of what the behaviour leaves"
    return {
        "rival": f"The plain mean noise correlation{removed}, which also counts drift, is {r:z.3f} ({p_text(p)}).",
        "influence": " ".join(influence),
        "neighbours": " ".join(neighbours) or "Each trial has a single bin, so no other window could be tried.",
    }


def _without_most_influential(covariation: Covariation) -> Iterator[tuple[str, Population]]:
    population, scores = covariation.population, covariation.scores
    n_units, n_trials = scores.shape
    parts = scores * (tca.pair_correlations(scores) @ scores)  # what each entry adds to the squared correlations

    lost = _largest(parts.sum(axis=0), n_trials // 10)
    rest = population.without_trials(lost)
    if lost.any() and not too_few_trials(rest.design):
        names = listed(population.design.recording.trial_names[lost])
        yield f"the {counted(lost.sum(), 'most influential trial')} ({names})", rest

    lost = _largest(parts.sum(axis=1), n_units // 3)
    if lost.any():
        names = listed(population.unit_names[lost])
        yield f"the {counted(lost.sum(), 'most influential unit')} ({names})", population.without_units(lost)


def _largest(values: np.ndarray, most: int) -> np.ndarray:
    return np.argsort(np.argsort(-values)) < min(most, _MOST_SET_ASIDE)


def noise_correlation(
    responses: np.ndarray, conditions: np.ndarray, rng: np.random.Generator, covariates: np.ndarray | None = None
) -> tuple[float, float]:
    """The plain analysis: the mean over pairs of the correlation of responses, z-scored by condition, and its p."""
    labels = _splits.combined(conditions)
    residuals = responses - tca.means_by_label(responses, labels)
    if covariates is not None:
        regressors = (covariates - tca.means_by_label(covariates, labels)).T
        residuals = residuals - np.nan_to_num(residuals) @ regressors @ np.linalg.pinv(regressors)
    spreads = np.sqrt(tca.means_by_label(residuals**2, labels))
    scores = np.nan_to_num(residuals / np.where(spreads > 0, spreads, np.inf))
    scores = scores[scores.any(axis=1)]
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    n_units = len(scores)

    def mean_r(rows: np.ndarray) -> float:
        return float(((rows.sum(axis=0) ** 2).sum() - n_units) / max(n_units * (n_units - 1), 1))

    orders = _splits.orders_within(labels, _ORDERS, rng)
    picks = rng.integers(_ORDERS, size=(_SHUFFLES_IF_LARGE, n_units))
    null = [mean_r(np.take_along_axis(scores, orders[pick], axis=1)) for pick in picks]
    return mean_r(scores), inference.permutation_p(mean_r(scores), null)
