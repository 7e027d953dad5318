"""The genetic search over templates, and the two errors that it can minimise (Johnson et al. 2020, Methods)."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from trialwise._base.jit import kernel
from trialwise.ode_decoding._forest import forest_predictions
from trialwise.ode_decoding._holdout import Splitter
from trialwise.ode_decoding._sindy import Scaling, TrialFits, factors

_FIRST_MUTATION_RATE = 0.15
_MUTATION_RATE = 0.05
_CONVERGED = 1e-3  # of the first generation's range of costs
_FILL_ATTEMPTS = 20
_TRIALS_AT_ONCE = 10_000  # templates x trials: their coefficients then stay in the processor's cache
_FORECAST_STEPS = 4

Objective = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # an error for each template


@dataclass(frozen=True, kw_only=True)
class Evolved:
    """The best templates and their costs, best first, and the least cost in each generation."""

    templates: np.ndarray
    costs: np.ndarray
    history: np.ndarray
    converged: bool


def evolve(
    founders: np.ndarray,
    objective: Objective,
    *,
    generations: int,
    population: int,
    n_best: int,
    sparseness: float,
    rng: np.random.Generator,
) -> Evolved:
    """Minimise (1 - sparseness) x objective + sparseness x the share of coefficients that are used."""

    def ranked(templates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        costs = (1 - sparseness) * objective(templates, rng) + sparseness * templates.mean(axis=(1, 2))
        order = np.argsort(costs, kind="stable")
        return templates[order], costs[order]

    templates, costs = ranked(first_population(founders, population, rng))
    first_range = np.ptp(costs)
    history = [costs[0]]
    converged = False
    for rate in mutation_schedule(generations, founders[0].size):
        parents = templates[:n_best]
        children = mutate(mate(parents, population - len(parents), rng), rate, rng)
        # The parents are scored again, since a lucky split would otherwise keep them on top for ever.
        templates, costs = ranked(_without_repeats(np.concatenate([parents, children])))
        history.append(costs[0])
        converged = bool(np.ptp(costs[:n_best]) <= _CONVERGED * first_range)
        if converged:
            break
    return Evolved(templates=templates[:n_best], costs=costs[:n_best], history=np.array(history), converged=converged)


def first_population(founders: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The founders, filled up with their mutated children."""
    founders = rng.permutation(_without_repeats(founders))
    templates = founders[:size]
    for _ in range(_FILL_ATTEMPTS):  # a small library may not have `size` different templates
        if len(templates) == size:
            break
        children = mutate(mate(founders, size - len(templates), rng), _FIRST_MUTATION_RATE, rng)
        templates = _without_repeats(np.concatenate([templates, children]))
    return templates


def mutation_schedule(generations: int, n_coefficients: int) -> np.ndarray:
    """The rate in each generation: halved at even intervals, and zero for the last tenth."""
    n_halvings = max(math.ceil(math.log2(_MUTATION_RATE * n_coefficients) + 1), 2)
    n_mutating = generations - generations // 10
    halved = np.arange(n_mutating) * (n_halvings + 1) // max(n_mutating, 1)
    rates = np.zeros(generations)
    rates[:n_mutating] = _MUTATION_RATE / 2**halved
    return rates


def choose_parents(n_parents: int, n_children: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Parents are ranked best first. One is taken in turn; its mate is another, drawn in proportion to rank."""
    first = np.arange(n_children) % n_parents
    is_other = np.arange(n_parents) != first[:, None]
    odds = np.cumsum(np.arange(n_parents, 0, -1) * is_other, axis=1)
    second = np.argmax(odds > rng.random((n_children, 1)) * odds[:, -1:], axis=1)
    return first, second


def mate(parents: np.ndarray, n_children: int, rng: np.random.Generator) -> np.ndarray:
    """A child has the terms that both parents have, and each of their other terms with probability one half."""
    first, second = choose_parents(len(parents), n_children, rng)
    from_first = rng.random((n_children, *parents.shape[1:])) < 0.5
    return np.where(from_first, parents[first], parents[second])


def mutate(templates: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Each term but the constant is switched with the probability `rate`."""
    mutated = templates ^ (rng.random(templates.shape) < rate)
    mutated[:, 0] = True
    return mutated


def _without_repeats(templates: np.ndarray) -> np.ndarray:
    by_content = {template.tobytes(): template for template in templates}
    return np.array(list(by_content.values()))


@dataclass(kw_only=True)
class DecodingObjective:
    """1 - mean F1, or 1 - R² if `n_classes` is 0, of small forests on random quarters of the trials."""

    fits: TrialFits
    scaling: Scaling | None
    targets: np.ndarray
    n_classes: int
    splitter: Splitter
    n_splits: int
    n_trees: int
    n_threads: int

    def __call__(self, templates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.on_splits(templates, self.splitter.quarters(self.n_splits, rng), rng)

    def on_splits(self, templates: np.ndarray, held: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`held` is a mask, splits x trials."""
        seeds = rng.integers(2**63, size=len(templates))
        split, trial = np.nonzero(held)
        truth = self.targets[trial]

        def errors(rows: np.ndarray) -> np.ndarray:
            values, bounds = self.fits.coefficients(templates[rows], self.scaling)
            predicted = forest_predictions(
                values, bounds, self.targets, self.n_classes, ~held, held, self.n_trees, seeds[rows]
            )
            if self.n_classes:
                return 1 - mean_f1(predicted, truth, split, self.n_classes)
            return np.mean((predicted - truth) ** 2, axis=1) / self.targets.var()

        batch = max(_TRIALS_AT_ONCE // len(self.targets), 4)
        return _in_threads(errors, len(templates), self.n_threads, batch)


def mean_f1(predicted: np.ndarray, truth: np.ndarray, split: np.ndarray, n_classes: int) -> np.ndarray:
    """For each row of `predicted`, F1 averaged over classes and splits."""
    n_rows = len(predicted)
    n_cells = (split.max() + 1) * n_classes  # a cell is one class in one split
    cell = np.arange(n_rows)[:, None] * n_cells + split * n_classes + predicted
    called = np.bincount(cell.ravel(), minlength=n_rows * n_cells).reshape(n_rows, n_cells)
    hits = np.bincount(cell[predicted == truth], minlength=n_rows * n_cells).reshape(n_rows, n_cells)
    present = np.bincount(split * n_classes + truth, minlength=n_cells)
    return np.mean(2 * hits / np.maximum(called + present, 1), axis=1)


class FitObjective:
    """1 - R² of the derivative after four Euler steps from every point, averaged over trials and dimensions.

    Each counts for at most 1, so one that diverges cannot swamp the rest. There is no noise, so each template is
    scored once.
    """

    def __init__(self, fits: TrialFits, n_threads: int = 1) -> None:
        self._fits = fits
        self._n_threads = n_threads
        self._scored: dict[bytes, float] = {}
        # In SDs per step, single precision is enough whatever the unit, and twice as fast.
        starts = np.vstack([points[:-_FORECAST_STEPS] for points in fits.points])
        self._sd = starts.std(axis=0)
        later = [velocities[_FORECAST_STEPS:] / self._sd / fits.sampling_rate for velocities in fits.velocities]
        self._starts = np.array((starts / self._sd).T, dtype=np.float32, order="C")
        self._later = np.array(np.vstack(later).T, dtype=np.float32, order="C")
        self._sums_of_squares = np.array([len(each) * each.var(axis=0) for each in later])
        self._edges = np.cumsum([0, *map(len, later)])

    def __call__(self, templates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        new = templates[[template.tobytes() not in self._scored for template in templates]]
        if len(new):
            errors = _in_threads(lambda rows: self.errors(new[rows]), len(new), self._n_threads, len(new))
            self._scored.update(zip((template.tobytes() for template in new), errors, strict=True))
        return np.array([self._scored[template.tobytes()] for template in templates])

    def errors(self, templates: np.ndarray) -> np.ndarray:
        values, bounds = self._fits.coefficients(templates, self._fits.no_scaling())
        _, equation, term = np.nonzero(templates.transpose(0, 2, 1))
        term_factors = factors(templates.shape[2])[term]
        term_sd = np.append(1, self._sd)[term_factors].prod(axis=1)
        scale = term_sd / self._sd[equation] / self._fits.sampling_rate
        values = (values * scale[:, None]).astype(np.float32)
        recipe = np.ascontiguousarray(np.column_stack([equation, term_factors]))
        missed = np.empty((len(templates), *self._sums_of_squares.shape))
        longest = int(np.diff(self._edges).max())
        _forecast_errors(self._starts, self._later, self._edges, longest, values, bounds, recipe, missed)
        with np.errstate(all="ignore"):
            return np.fmin(missed / self._sums_of_squares, 1).mean(axis=(1, 2))


def _in_threads(function: Callable[[np.ndarray], np.ndarray], n_rows: int, n_threads: int, batch: int) -> np.ndarray:
    n_parts = max(math.ceil(n_rows / batch), 2 * n_threads - 1)
    parts = np.array_split(np.arange(n_rows), min(n_rows, n_parts))
    if n_threads == 1:
        return np.concatenate([function(rows) for rows in parts])
    # joblib polls every 10 ms, which is as long as a whole generation takes.
    with ThreadPoolExecutor(n_threads) as pool:
        return np.concatenate(list(pool.map(function, parts)))


@kernel(fastmath={"reassoc", "contract"})
def _forecast_errors(
    starts: np.ndarray,
    later: np.ndarray,
    edges: np.ndarray,
    longest: int,
    values: np.ndarray,
    bounds: np.ndarray,
    recipe: np.ndarray,
    missed: np.ndarray,
) -> None:
    """Fills `missed`, templates x trials x dimensions. A row of `recipe` is an equation and a term's three factors."""
    n_dimensions = len(starts)
    state = np.empty((n_dimensions + 1, longest), np.float32)
    velocity = np.empty((n_dimensions, longest), np.float32)
    for t in range(longest):
        state[0, t] = 1.0
    for trial in range(len(edges) - 1):
        first, n = edges[trial], edges[trial + 1] - edges[trial]
        for which in range(len(bounds) - 1):
            for d in range(n_dimensions):
                for t in range(n):
                    state[d + 1, t] = starts[d, np.uint64(first + t)]
            for step in range(_FORECAST_STEPS + 1):
                for row in range(bounds[which], bounds[which + 1]):
                    d, a, b, c = recipe[row, 0], recipe[row, 1], recipe[row, 2], recipe[row, 3]
                    value = values[row, trial]
                    if c == 0:  # the constant, with which each equation starts
                        for t in range(n):
                            velocity[d, t] = value
                    elif b == 0:
                        for t in range(n):
                            velocity[d, t] += value * state[c, t]
                    else:
                        for t in range(n):
                            velocity[d, t] += value * state[a, t] * state[b, t] * state[c, t]
                if step < _FORECAST_STEPS:
                    for d in range(n_dimensions):
                        for t in range(n):
                            state[d + 1, t] += velocity[d, t]
            for d in range(n_dimensions):
                error = np.float32(0)
                for t in range(n):
                    miss = velocity[d, t] - later[d, np.uint64(first + t)]
                    error += miss * miss
                missed[which, trial, d] = error
