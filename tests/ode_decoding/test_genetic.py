import numpy as np
import pytest

from trialwise.ode_decoding._estimators import vote
from trialwise.ode_decoding._search import choose_parents, evolve, first_population, mate, mutate, mutation_schedule

CONSTANT = np.broadcast_to((np.arange(20) == 0)[:, None], (20, 3))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_mutation_halves_three_times_and_stops_for_the_last_tenth():
    rates = mutation_schedule(100, 60)
    assert list(dict.fromkeys(rates)) == [0.05, 0.025, 0.0125, 0.00625, 0]
    assert (rates == 0).sum() == 10


def test_one_parent_comes_in_turn_and_its_mate_by_rank(rng):
    first, second = choose_parents(4, 40_000, rng)
    assert list(first[:6]) == [0, 1, 2, 3, 0, 1]
    np.testing.assert_allclose(np.bincount(second[first == 1]) / 10_000, np.array([4, 0, 2, 1]) / 7, atol=0.015)


def test_children_keep_shared_terms_and_half_of_the_others(rng):
    parents = np.array([[[1], [1], [0], [0]], [[1], [0], [1], [0]]], dtype=bool)
    np.testing.assert_allclose(mate(parents, 4000, rng).mean(axis=0).ravel(), [1, 0.5, 0.5, 0], atol=0.03)


def test_mutation_spares_the_constant(rng):
    mutated = mutate(np.tile(CONSTANT, (500, 1, 1)), 0.15, rng)
    assert mutated[:, 0].all()
    assert mutated[:, 1:].mean() == pytest.approx(0.15, abs=0.01)


def test_one_founder_gives_a_population_of_different_templates(rng):
    assert len(np.unique(first_population(CONSTANT[None], 300, rng), axis=0)) == 300


def test_the_search_finds_a_planted_template(rng):
    planted = CONSTANT | (rng.random((20, 3)) < 0.2)
    sizes = {"generations": 30, "population": 300, "n_best": 45, "sparseness": 0.2}
    found = evolve(CONSTANT[None], lambda each, _: (each != planted).mean(axis=(1, 2)), rng=rng, **sizes)
    np.testing.assert_array_equal(found.templates[0], planted)
    assert (len(found.templates), len(found.history), found.converged) == (45, 31, False)


def test_the_search_stops_once_the_best_are_alike(rng):
    sizes = {"generations": 50, "population": 100, "n_best": 15, "sparseness": 0}
    found = evolve(CONSTANT[None], lambda each, _: 1.0 - each[:, 1:3, 0].mean(axis=1), rng=rng, **sizes)
    assert found.converged
    assert len(found.history) < 10


def test_a_tied_vote_goes_to_the_best_template_among_the_tied():
    assert list(vote(np.array([[0, 0], [2, 1], [1, 1], [1, 1], [2, 0]]), 3)) == [2, 1]
