"""Do neurons vary together from trial to trial, beyond what the condition explains?

Each half of the session predicts how the other half's pairs of units correlate. The halves share no trial and no drift,
so for independent units the product of the two has a mean of zero, whatever each unit does by itself.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse, stats

from trialwise._base.text import counted, p_text
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.tca._population import FEWEST_ACTIVE_TRIALS, Population

TOGETHER = "Do neurons vary together from trial to trial, beyond what the condition explains?"

_FLIPS = 1999
_FEWEST_TRIALS, _FEWEST_IN_HALF = 8, 4  # that have both neighbours
_FEWEST_SIGNS = 8  # free ones; with fewer, p cannot fall far enough
_RUN, _RUN_PER_GROUP, _MOST_RUNS = 10, 4, 4  # trials that are flipped together, and such runs in a half
_CLIP = 3.0
_TRIALS_PER_SAMPLE = 35 / 18  # neighbouring departures overlap


@dataclass(frozen=True, eq=False)
class Covariation:
    """The `finding`, and what it rests on.

    `departures` is units x trials, in SDs, and NaN where a trial lacks a neighbour. `halves` holds the correlations
    between units in each half of the session (or in the whole, if it is short), and `null` the flipped estimates.
    """

    finding: Finding
    departures: np.ndarray = field(repr=False)
    halves: list[np.ndarray] = field(repr=False)
    null: np.ndarray = field(repr=False)

    def _repr_markdown_(self) -> str:
        return self.finding._repr_markdown_()


def covariation_test(population: Population, *, random_state: Seed = 0) -> Covariation:
    """It is `found` if pairs correlate in the predicted direction more than after 97.5% of random sign flips."""
    values, groups = population.tensor.values, population.groups
    n_units, _, n_trials = values.shape
    parts = np.array_split(np.arange(n_trials), 2)
    if min(len(_neighbours(groups[part])) for part in parts) < _FEWEST_IN_HALF:
        parts = [np.arange(n_trials)]
    departures = np.full((n_units, n_trials), np.nan)
    runs, spreads = [], []
    for part in parts if n_units and n_trials else []:
        rows, contrasts = _contrasts(groups[part])
        scores = _departures(values[:, :, part], groups[part], contrasts)
        departures[:, part[rows]] = scores
        length = max(_RUN, _RUN_PER_GROUP * _interleaved(groups[part]))
        n_runs = np.clip(len(rows) // length, 1, _MOST_RUNS)
        runs.append([_products(run) / max(len(rows), 1) for run in np.array_split(scores, n_runs, axis=1)])
        spreads.append(_lost_spread(contrasts, n_runs))
    n_used = int(np.isfinite(departures).any(axis=0).sum())
    n_varying = int((np.abs(departures) > 0).any(axis=1).sum())
    if obstacle := _obstacle(population, n_varying, n_used, sum(map(len, runs))):
        return Covariation(Finding(TOGETHER, "cannot tell", obstacle), departures, [], np.empty(0))

    halves, n_samples = [np.sum(half, axis=0) for half in runs], n_used / _TRIALS_PER_SAMPLE
    # Shared gains make correlations positive, so that is predicted too: as firmly as one half's evidence.
    prior = 2 / np.sqrt(n_samples)
    predictions = [half + prior for half in halves] if len(halves) == 2 else [np.full_like(halves[0], prior)]
    weight = sum(np.abs(each).sum() - n_units * prior for each in predictions)
    flipped = _agreement(runs, prior, spreads, generator(random_state)) / weight
    finding = _finding(population, flipped[0], flipped[1:], n_samples, n_used, len(halves))
    return Covariation(finding, departures, halves, flipped[1:])


def _neighbours(groups: np.ndarray) -> np.ndarray:
    """A row for each trial that has both: the previous trial of its group, itself and the next."""
    order = np.argsort(groups, kind="stable")
    triples = np.column_stack([order[:-2], order[1:-1], order[2:]])
    triples = triples[groups[triples[:, 0]] == groups[triples[:, 2]]]
    return triples[np.argsort(triples[:, 1])]


def _interleaved(groups: np.ndarray) -> int:
    """How many trials usually pass before a condition comes again."""
    triples = _neighbours(groups)
    return round(np.mean(triples[:, 2] - triples[:, 0]) / 2) if len(triples) else 1


def _contrasts(groups: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The trials that have both neighbours, and the weights that give how far each lies off the line between those."""
    triples = _neighbours(groups)
    back, ahead = np.diff(triples).T
    weights = np.column_stack([-ahead, back + ahead, -back]).astype(float)
    # A drift bends over a long gap, so such a trial counts for less.
    spans = back * ahead / (np.median(back * ahead) if len(triples) else 1)
    weights /= (np.linalg.norm(weights, axis=1) * np.maximum(spans / 2, 1))[:, None]
    layout = weights.ravel(), triples.ravel(), np.arange(0, triples.size + 1, 3)
    return triples[:, 1], sparse.csr_array(layout, shape=(len(triples), len(groups)))


def _departures(values: np.ndarray, groups: np.ndarray, contrasts: sparse.csr_array) -> np.ndarray:
    sizes = np.array([_response_sizes(responses, groups) for responses in values])
    off = np.nan_to_num(contrasts @ sizes.T).T
    off[np.abs(off) < 1e-9 * np.nan_to_num(np.abs(sizes)).max(axis=1, keepdims=True)] = 0
    return _standardised(_standardised(off).clip(-_CLIP, _CLIP))


def _lost_spread(contrasts: sparse.csr_array, n_runs: int) -> float:
    """Departures overlap across the ends of runs, and flips break that. This factor restores the spread."""
    overlaps = (contrasts @ contrasts.T).power(2)
    within = sum(overlaps[run][:, run].sum() for run in np.array_split(np.arange(contrasts.shape[0]), n_runs))
    return float(np.sqrt(overlaps.sum() / within)) if within else 1.0


def _response_sizes(responses: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each trial of one unit, weighted over time by that unit's mean response: the direction in which a gain acts."""
    missing = np.isnan(responses)
    if missing.any():
        usual = pd.DataFrame(responses.T).groupby(groups).transform("mean").fillna(0).to_numpy().T
        responses = np.where(missing, usual, responses)
    return np.where(missing.all(axis=0), np.nan, responses.mean(axis=1) @ responses)


def _standardised(rows: np.ndarray) -> np.ndarray:
    scales = np.sqrt((rows**2).sum(axis=1, keepdims=True) / max(rows.shape[1], 1))
    return rows / np.where(scales > 0, scales, 1)


def _products(scores: np.ndarray) -> np.ndarray:
    products = (scores @ scores.T).astype(np.float32)
    np.fill_diagonal(products, 0)
    return products


def _agreement(
    runs: list[list[np.ndarray]], prior: float, spreads: list[float], rng: np.random.Generator
) -> np.ndarray:
    """Each half's correlations summed against their prediction: as recorded, and then with random signs.

    A sign is drawn for each unit and run of trials, which keeps all that a unit does by itself within a run.
    """
    halves = []
    for half, spread in zip(runs, spreads, strict=True):
        signs = np.float32(np.sqrt(spread)) * rng.choice(
            np.array([-1, 1], np.float32), (len(half), 1 + _FLIPS, len(half[0]))
        )
        signs[:, 0] = 1
        halves.append(list(zip(half, signs, strict=True)))

    def summed(products: np.ndarray, signs: np.ndarray) -> np.ndarray:
        return ((signs @ products) * signs).sum(axis=1, dtype=float)

    total = prior * np.sum([summed(*run) for half in halves for run in half], axis=0)
    for (first, one), (second, other) in product(*halves) if len(halves) == 2 else []:
        total += 2 * summed(first * second, one * other)
    return total


def _obstacle(population: Population, n_varying: int, n_used: int, n_runs: int) -> str:
    n_units, n_all = len(population.tensor.values), len(population.units)
    if n_all < 2:
        return "The recording has a single trace a trial, and it takes two to vary together. Try one with more units."
    if n_used < _FEWEST_TRIALS and (n_units >= 2 or len(population.trials) < _FEWEST_TRIALS):
        return (
            f"There are too few trials: {len(population.trials):,} in {_conditions(population)}. A trial is compared "
            f"with the previous and the next of its condition; {n_used} have both, and the test needs "
            f"{_FEWEST_TRIALS}. Try more repeats of each condition."
        )
    if n_varying < 2:
        return (
            f"Only {n_varying} of {counted(n_all, 'unit')} varied from trial to trial and had activity on at least "
            f"{FEWEST_ACTIVE_TRIALS} trials, and it takes two. Check the unit of time, or try a longer `window_ms`."
        )
    if (n_varying - 1) * n_runs < _FEWEST_SIGNS - (n_runs > 2):
        return (
            f"{counted(n_varying, 'unit')} over {counted(len(population.conditions), 'trial')} are too few: even a "
            "perfect correlation could not be told from chance. Try at least 9 units, or more trials."
        )
    return ""


def _conditions(population: Population) -> str:
    return counted(population.trials["condition"].nunique(), "condition")


def _finding(
    population: Population, estimate: float, null: np.ndarray, n_samples: float, n_used: int, n_halves: int
) -> Finding:
    above = (1 + np.count_nonzero(null >= estimate - 1e-6)) / (1 + len(null))
    margin = np.sort(null)[-int(0.025 * (1 + len(null)))] + 1e-6
    # Beyond the chance that the flips measure, few trials leave the size of a shared signal itself uncertain.
    factors = n_samples / stats.chi2.ppf([0.975, 0.025], n_samples)
    low, high = map(_rescaled, (estimate - margin, estimate + margin), factors)
    p = min(1, 2 * above)
    predicted = "in the direction that the other half of the session predicts" if n_halves == 2 else "on average"
    sentence = (
        f"Beyond the condition and slow drift, two units' responses correlate by {estimate:z.3f} {predicted} "
        f"(95% interval {low:z.3f} to {high:z.3f}, {'p ≤ 0.001' if p <= 0.001 else p_text(p)}). Independent units "
        f"would give 0, within ±{margin:.2g}."
    )
    if not low > 0:
        sentence += f" The data still allow a typical correlation of up to {max(high, margin):.2g}."
    if n_halves == 1:
        sentence += " With so few repeats, only positive correlations were sought."
    units, trials = counted(len(population.tensor.values), "unit"), counted(n_used, "trial")
    sentence += f" This rests on {units} and {trials} of {_conditions(population)}, each compared with its neighbours."
    return Finding(TOGETHER, "found" if low > 0 else "not found", sentence + population.remark, estimate, low, high, p)


def _rescaled(r: float, factor: float) -> float:
    """The correlation if the shared variance were `factor` times as large."""
    r = min(r, 1)
    return r * factor / (1 - r + r * factor) if r > 0 else r
