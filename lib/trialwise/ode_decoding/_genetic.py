"""The genetic search over templates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_FIRST_MUTATION_RATE = 0.15
_MUTATION_RATE = 0.05
_CONVERGED = 1e-3
_FILL_ATTEMPTS = 20


@dataclass(frozen=True)
class Evolved:
    """The best templates and their costs, best first, and the least cost in each generation."""

    templates: np.ndarray
    costs: np.ndarray
    history: np.ndarray
    converged: bool


def evolve(
    founders: np.ndarray,
    objective: Callable[[np.ndarray, np.random.Generator], np.ndarray],
    *,
    generations: int,
    population: int,
    n_best: int,
    sparseness: float,
    rng: np.random.Generator,
) -> Evolved:
    """Minimise (1 - sparseness) x objective + sparseness x the share of coefficients that are used."""

    def select(templates: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        costs = (1 - sparseness) * objective(templates, rng) + sparseness * templates.mean(axis=(1, 2))
        best = np.argsort(costs, kind="stable")[:n_best]
        return templates[best], costs[best], np.ptp(costs)

    best, costs, first_range = select(first_population(founders, population, rng))
    history = [costs[0]]
    for rate in mutation_schedule(generations, founders[0].size):
        # The parents are scored again, since a lucky split would otherwise keep them on top for ever.
        children = mutate(mate(best, population - len(best), rng), rate, rng)
        best, costs, _ = select(unique(np.concatenate([best, children])))
        history.append(costs[0])
        if np.ptp(costs) <= _CONVERGED * first_range:
            return Evolved(best, costs, np.array(history), True)
    return Evolved(best, costs, np.array(history), False)


def first_population(founders: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    founders = rng.permutation(unique(founders))
    templates = founders[:size]
    for _ in range(_FILL_ATTEMPTS):  # a small library may not have `size` different templates
        if len(templates) == size:
            break
        children = mutate(mate(founders, size - len(templates), rng), _FIRST_MUTATION_RATE, rng)
        templates = unique(np.concatenate([templates, children]))
    return templates


def mutation_schedule(generations: int, n_coefficients: int) -> np.ndarray:
    """The rate in each generation: halved at even intervals, and zero for the last tenth."""
    halvings = max(int(np.ceil(np.log2(_MUTATION_RATE * n_coefficients) + 1)), 2)
    mutating = generations - generations // 10
    rates = np.zeros(generations)
    rates[:mutating] = _MUTATION_RATE / 2 ** (np.arange(mutating) * (halvings + 1) // max(mutating, 1))
    return rates


def choose_parents(n_parents: int, n_children: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Parents are ranked best first. One is taken in turn; its mate is another, drawn in proportion to rank."""
    first = np.arange(n_children) % n_parents
    odds = np.cumsum(np.arange(n_parents, 0, -1) * (np.arange(n_parents) != first[:, None]), axis=1)
    return first, np.argmax(odds > rng.random((n_children, 1)) * odds[:, -1:], axis=1)


def mate(parents: np.ndarray, n_children: int, rng: np.random.Generator) -> np.ndarray:
    """A child has the terms that both parents have, and each of their other terms with probability one half."""
    first, second = choose_parents(len(parents), n_children, rng)
    return np.where(rng.random((n_children, *parents.shape[1:])) < 0.5, parents[first], parents[second])


def mutate(templates: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    mutated = templates ^ (rng.random(templates.shape) < rate)
    mutated[:, 0] = True
    return mutated


def unique(templates: np.ndarray) -> np.ndarray:
    """Without repeats, in order of first appearance."""
    return np.array(list({template.tobytes(): template for template in templates}.values()))
