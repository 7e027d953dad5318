"""The paper's steps, and what judges them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from xia2020.figures import rank_in_words

from trialwise import checks, tca
from trialwise.datasets.fields import Field
from trialwise.intervals import mean_interval


def two_stimuli(members):
    """Six ensembles for each stimulus, whose neurons `members(rng)` draws."""
    rng, bursts = np.random.default_rng(0), np.repeat(np.eye(6), 4, axis=0)
    return tca.join_stimuli(*(tca.reconstruct((members(rng), bursts, 0.5 + rng.random((6, 6)))) for _ in range(2)))


def test_disjoint_ensembles_meet_both_of_the_papers_tests():
    joined = two_stimuli(lambda rng: np.eye(6)[rng.permutation(120) % 6])
    tests = tca.overlap(joined, rank=12, n_restarts=5, random_state=0).tests()
    assert (tests["negative"], tests["uncorrelated"]) == (True, True)
    assert [tests["within_r"], tests["disjoint_r"]] == pytest.approx([-1 / 5] * 2, abs=0.01)


def test_ensembles_that_share_their_neurons_are_far_from_disjoint():
    joined = two_stimuli(lambda rng: rng.random((120, 6)) * (np.arange(120) < 40)[:, None])
    tests = tca.overlap(joined, rank=12, n_restarts=3, random_state=0).tests()
    assert not tests["negative"]
    assert tests["disjoint_r"] < 0 < tests["within_r"]


def test_carry_over_pools_neurons_and_resamples_fields():
    rng, columns = np.random.default_rng(0), ["activity_0", "activity_1", "reliability_0", "reliability_1"]
    fields = [pd.DataFrame(rng.normal(size=(50, 4)), columns=columns) for _ in range(5)]
    fields[0]["activity_1"] = fields[0]["activity_0"] = 5 * fields[0]["activity_0"]
    found = tca.carry_over(fields).loc["activity"]
    assert found["r"] == pytest.approx(pd.concat(fields).corr().iloc[0, 1])
    assert found["low"] < 0.1 < 0.8 < found["high"]


def test_a_neuron_as_a_point_weakens_the_constraint():
    rng = np.random.default_rng(0)
    trials = 1 + np.outer([-1, 1], np.linspace(0.9, 0.1, 20))
    factors, reliability = (np.repeat(np.eye(20), 10, axis=0), np.ones((2, 20)), trials), np.arange(200) / 200
    noisy = reliability + rng.normal(0, 0.6, 200)
    by_neuron = tca.reliability_constraint(factors, noisy, averaged=False)
    assert by_neuron == pytest.approx(stats.spearmanr(np.arange(200) // 10, noisy).statistic)
    assert by_neuron < 0.5 < 0.75 < tca.reliability_constraint(factors, noisy)


def test_coactivity_is_bounded_and_says_so():
    found = tca.coactivity(np.random.default_rng(0).random((4, 5, 300)))
    assert (found.n_neurons, found.n_trials) == (4, 40)


def test_more_components_than_neurons_are_warned_of():
    field = Field("tiny", np.random.default_rng(0).random((3, 20, 12)), 0.1, "rate")
    errors = tca.held_out_errors(field.values, [1, 8], hide="trials", random_state=0)
    assert rank_in_words(field, 8, errors, errors).startswith("Warning: 8 components are too many for 3 neurons")
    assert "hidden trials by rank 1." in rank_in_words(field, 8, errors, errors)


def test_the_interval_of_a_mean_is_students():
    assert mean_interval([1, 2, np.nan, 4]) == pytest.approx(stats.ttest_1samp([1, 2, 4], 0).confidence_interval())
    assert np.isnan(mean_interval([1, np.nan])).all()


def test_readings_that_disagree_are_not_conclusive():
    outcomes = ([True, True], [False, False], [True, False], [])
    assert [checks.unanimous(each, "readings").conclusive for each in outcomes] == [True, True, False, False]
