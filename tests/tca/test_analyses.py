from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from sklearn.metrics import r2_score

from trialwise import tca
from trialwise.simulate.calcium import calcium_response, simulate_ensembles, simulate_independent_neurons
from trialwise.tca._controls import _seldom_matched

seeds = st.integers(0, 2**32)


def random_factors(shape=(30, 10, 8), rank=6, seed=0):
    rng = np.random.default_rng(seed)
    return tuple(rng.exponential(size=(n, rank)) for n in shape)


def test_neuropil_is_removed_until_it_is_uncorrelated():
    cell, neuropil = np.random.default_rng(0).normal(100, 5, (2, 3, 4000))
    corrected, alpha = tca.correct_neuropil(cell + [[0.6], [1.5], [-0.5]] * neuropil, neuropil)
    np.testing.assert_allclose(alpha, [0.6, 1, 0], atol=0.04)
    assert np.corrcoef(corrected[0], neuropil[0])[0, 1] == pytest.approx(0, abs=1e-9)


def test_delta_f_follows_a_fading_baseline_under_transients():
    rng = np.random.default_rng(0)
    truth = 0.5 * calcium_response(rng.poisson(0.004, (2, 6000, 1)), 0.1)[:, :, 0]
    recovered = tca.delta_f_over_f(np.linspace(200, 180, 6000) * (1 + truth + rng.normal(0, 0.02, truth.shape)))
    assert np.sqrt(np.mean((recovered - truth) ** 2)) < 0.03
    with pytest.raises(ValueError, match="neuron 0 has a baseline"):
        tca.delta_f_over_f(truth - 1)


def test_the_calcium_kernel_is_the_papers():
    spikes, t = np.zeros((1, 500, 2), bool), np.arange(0, 5, 0.1)
    spikes[0, 0, 0] = True
    calcium = calcium_response(spikes, 0.01, every=10)
    np.testing.assert_allclose(calcium[0, :, 0], np.exp(-t / 2) - np.exp(-t / 0.1), atol=1e-10)
    assert not calcium[0, :, 1].any()


def test_calcium_carried_over_gives_random_spikes_no_reliability():
    spikes = np.random.default_rng(0).random((30, 250, 12)) < 0.15
    carried, reset = (calcium_response(spikes, 0.1, continuous=flag) for flag in (True, False))
    assert abs(tca.reliability(carried).mean()) < 0.02 < 0.1 < tca.reliability(reset).mean()
    session = calcium_response(spikes.transpose(0, 2, 1).reshape(30, -1, 1), 0.1).reshape(30, 12, 250)
    np.testing.assert_allclose(carried[:, :, 1:], session.transpose(0, 2, 1)[:, :, 1:], atol=1e-4)


def test_shifted_trials_keep_their_values_and_lose_their_reliability():
    tensor = simulate_independent_neurons(40, 100, 12, tuning=2, random_state=0).values
    shifted = tca.shift_trials(tensor, random_state=0)
    np.testing.assert_array_equal(np.sort(shifted, axis=1), np.sort(tensor, axis=1))
    assert abs(tca.reliability(shifted).mean()) < 0.02 < 0.1 < tca.reliability(tensor).mean()


@given(seeds, st.sampled_from([0, 0.2]))
def test_reliability_is_the_mean_correlation_of_trial_pairs(seed, missing):
    rng = np.random.default_rng(seed)
    tensor = 100 + rng.normal(size=(3, 30, 5)) + rng.normal(size=(3, 30, 1))
    tensor[0, :, 2] = 0.1
    tensor[rng.random(tensor.shape) < missing] = np.nan
    pairs = np.array([pd.DataFrame(each).corr().to_numpy()[np.triu_indices(5, 1)] for each in tensor])
    np.testing.assert_allclose(tca.reliability(tensor), np.nan_to_num(pairs).mean(axis=1), atol=1e-9)
    np.testing.assert_allclose(tca.reliability(tensor, flat_trials="skip"), np.nanmean(pairs, axis=1), atol=1e-9)


def test_silent_neurons_and_single_trials_are_told_of():
    tensor = np.random.default_rng(0).random((3, 10, 4)) * [[[5]], [[0]], [[1]]]
    with pytest.warns(UserWarning, match="the first is neuron 1"):
        np.testing.assert_allclose((tca.normalise(tensor) ** 2).mean(axis=(1, 2)), [1, 0, 1])
    with pytest.warns(UserWarning, match="their reliability is 0"):
        assert tca.reliability(tensor)[1] == 0
    with pytest.warns(UserWarning, match="R² is NaN"):
        assert np.isnan(tca.neuron_r2(tensor, random_factors(tensor.shape))[1])
    for function in (tca.reliability, tca.shuffle_trials):
        with pytest.raises(ValueError, match="at least 2 trials"):
            function(tensor[:, :, :1])


def test_r2_zeroes_both_sides_where_the_data_are_negative():
    factors = random_factors()
    model = tca.reconstruct(factors)
    tensor = model + np.random.default_rng(1).normal(0, 5, model.shape)
    expected = [r2_score((x * (x >= 0)).ravel(), (m * (x >= 0)).ravel()) for x, m in zip(tensor, model, strict=True)]
    np.testing.assert_allclose(tca.neuron_r2(tensor, factors), expected)


def test_the_shuffle_keeps_reliability_and_groups():
    tensor = np.random.default_rng(0).random((40, 6, 6))
    np.testing.assert_allclose(tca.reliability(tca.shuffle_trials(tensor, random_state=0)), tca.reliability(tensor))
    numbered = np.broadcast_to(np.arange(6), tensor.shape)
    orders = tca.shuffle_trials(numbered, groups=list("babbab"), random_state=0)[:, 0]
    assert (np.sort(orders[:, [1, 4]]) == [1, 4]).all()
    assert (np.sort(orders) == np.arange(6)).all()
    assert len(np.unique(orders, axis=0)) > 15


def test_the_shuffle_test_keeps_its_level_and_finds_ensembles():
    def error(tensor):
        return tca.NonnegativeTCA(2, tol=1e-3, random_state=0).fit(tensor).error_

    def p(imaged, seed):
        return tca.shuffle_test(imaged.values, error, n_shuffles=9, random_state=seed)[2]

    null = [p(simulate_independent_neurons(10, 30, 6, random_state=seed), seed) for seed in range(40)]
    assert 0.4 < np.mean(null) < 0.7
    assert p(simulate_ensembles(40, 60, 12, n_ensembles=2, random_state=0)[0], 0) == 0.1
    assert tca.shuffle_test(np.ones((2, 2, 2)), lambda _: np.nan)[2] == 1


def test_the_published_coactivity_test_is_pearsons():
    rng = np.random.default_rng(0)
    tensor = rng.normal(size=(15, 20, 5)) + rng.normal(0, 0.6, (15, 1, 1)) * rng.normal(size=(20, 5))
    tests = {pair: stats.pearsonr(*tensor[list(pair)].reshape(2, -1)) for pair in combinations(range(15), 2)}
    expected = [list(pair) for pair, (r, p) in tests.items() if r > 0 and p < 0.01]
    assert len(expected) > 3
    assert tca.coactive_pairs(tensor, 0.01).tolist() == expected


@given(seeds, st.integers(1, 12))
def test_the_permutation_kernel_equals_a_full_count(seed, limit):
    rng = np.random.default_rng(seed)
    products = rng.integers(5, size=(20, 4, 4)).astype(np.float32)
    orders = rng.permuted(np.tile(np.arange(4, dtype=np.int32), (30, 1)), axis=1)
    reached = products[:, np.arange(4), orders].sum(axis=2) >= np.trace(products, axis1=1, axis2=2)[:, None]
    np.testing.assert_array_equal(_seldom_matched(products, orders, limit), reached.sum(axis=1) < limit)


def test_slow_calcium_fools_the_published_test_but_not_the_permutation():
    tensor = simulate_independent_neurons(100, 100, 12, random_state=0).values
    published, permuted = (
        len(tca.coactive_pairs(tensor, 0.01, test=test, random_state=0)) / 4950 for test in ("published", "permutation")
    )
    assert published > 0.1
    assert 0.005 < permuted < 0.015
    tensor[1] += tensor[0]
    assert [0, 1] in tca.coactive_pairs(tensor, test="permutation", random_state=0).tolist()


def test_components_and_neurons_are_sorted_as_in_the_paper():
    neurons = np.array([[0, 2, 0], [1, 0, 0], [0, 5, 1], [3, 0, 2], [0, 0, 1.0]])
    trials = np.array([[0, 0, 1, 3], [4, 1, 0, 0], [0.5, 0, 2, 2]]).T
    factors = (neurons, np.ones((2, 3)), trials)
    np.testing.assert_allclose(tca.trial_variation(factors), stats.variation(trials))
    np.testing.assert_array_equal(tca.sort_by_consistency(factors)[2], trials[:, [2, 0, 1]])
    ordered, stimulus = tca.sort_by_stimulus(factors)
    np.testing.assert_array_equal(ordered[2], trials[:, [1, 2, 0]])
    assert stimulus.tolist() == [0, 1, 1]
    assert tca.dominant_order(factors).tolist() == [3, 1, 2, 0, 4]
    assert tca.top_neurons(factors, 3).groupby("component")["neuron"].agg(list).tolist() == [[3, 1], [2, 0], [3, 2, 4]]
    assert tca.reliability_constraint(factors, [0, 0.1, 0.2, 0.5, 0.9]) == pytest.approx(1)


def test_factor_correlations_are_grouped_and_tested():
    factors = random_factors()
    pairs = tca.factor_correlations(factors, [0, 0, 0, 1, 1, 1])
    matrix = np.corrcoef(factors[0].T)
    np.testing.assert_allclose(pairs["r"], matrix[np.triu_indices(6, 1)])
    summary = tca.summarise_correlations(pairs)
    assert summary["pairs"].tolist() == [3, 3, 9]
    assert summary.loc["across", "p"] == pytest.approx(stats.ttest_1samp(matrix[:3, 3:].ravel(), 0).pvalue)


def test_only_scaling_each_stimulus_leaves_independent_ensembles_uncorrelated():
    stimuli = [simulate_ensembles(300, 150, 10, n_ensembles=4, noise_sd=0.01, random_state=n)[0].values for n in (0, 1)]

    def across(tensor):
        factors = tca.NonnegativeTCA(8, tol=1e-4, random_state=0).fit(tensor).factors_
        return tca.summarise_correlations(tca.factor_correlations(*tca.sort_by_stimulus(factors))).loc["across", "mean"]

    assert abs(across(tca.join_stimuli(*map(tca.normalise, stimuli)))) < 0.04
    assert across(tca.normalise(tca.join_stimuli(*stimuli))) < -0.08


def test_joined_stimuli_are_cut_to_one_structure():
    joined = tca.join_stimuli(np.zeros((2, 5, 3)), np.ones((2, 4, 6)))
    assert joined.shape == (2, 4, 6)
    assert joined[0, 0].tolist() == [0, 0, 0, 1, 1, 1]
    with pytest.raises(ValueError, match="same neurons"):
        tca.join_stimuli(np.zeros((2, 5, 3)), np.ones((3, 5, 3)))


def drifting_session(seed):
    """Trial factors and a behaviour that each wander slowly and share nothing but a trend."""
    rng = np.random.default_rng(seed)
    trend = np.linspace(0, 8, 20)
    trials = 20 + trend[:, None] + lfilter([1], [1, -0.8], rng.normal(size=(20, 4)), axis=0)
    behaviour = trend + lfilter([0.3], [1, -0.98], rng.normal(size=120)).reshape(20, 6).T
    return (np.ones((1, 4)), rng.random((6, 4)), trials), behaviour


def test_drift_fools_a_plain_correlation_but_not_the_shifted_null():
    sessions = [drifting_session(seed) for seed in range(150)]
    plain = [stats.pearsonr(factors[2][:, 0], behaviour.mean(axis=0)).pvalue for factors, behaviour in sessions]
    links = [tca.behaviour_link(*session) for session in sessions]
    assert np.mean(np.array(plain) < 0.05) > 0.8
    assert np.mean([link.p.min() <= 0.05 for link in links]) < 0.1
    assert np.mean([link.together([0, 1])[1] <= 0.05 for link in links]) < 0.1


def test_a_planted_link_with_behaviour_is_found():
    factors, behaviour = drifting_session(0)
    factors[2][:, 2] = 50 - factors[1][:, 2] @ behaviour
    link = tca.behaviour_link(factors, behaviour, blocks=np.arange(20) // 10)
    assert link.r[2] == pytest.approx(-1)
    assert link.p[2] < 0.01
    with pytest.raises(ValueError, match="does not vary"):
        tca.behaviour_link(factors, np.ones((6, 20)))
