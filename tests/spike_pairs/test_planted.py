"""A planted truth is recovered, and a null gives chance."""

import numpy as np
import pytest

from trialwise import spike_pairs as sp
from trialwise.simulate.first_spikes import simulate_pair, simulate_whisker_session


def stage2(times):
    return sp.find_clusters(times, n_bootstraps=500, random_state=0).stage2


def planted(repeats, *arguments, **options):
    return [c for seed in range(repeats) for c in stage2(simulate_pair(*arguments, random_state=seed, **options))[:1]]


@pytest.mark.parametrize("angle", [15, 30, 70, 135])
def test_a_planted_angle_is_recovered_among_stray_spikes(angle):
    clusters = planted(10, angle, stray=0.1, silent=0.1)
    assert len(clusters) == 10
    assert np.median([cluster.angle for cluster in clusters]) == pytest.approx(angle, abs=2)
    assert sum(cluster.warped for cluster in clusters) == (10 if angle < 90 else 0)


def test_intervals_cover_a_true_45_degrees_and_it_is_not_called_warped():
    clusters = planted(100, 45)
    assert np.mean([cluster.interval[0] < 45 < cluster.interval[1] for cluster in clusters]) > 0.87
    assert np.mean([cluster.warped for cluster in clusters]) < 0.08


def test_unequal_noise_fools_the_papers_test_but_not_ours():
    noisy = planted(60, 45, noise_sd_ms=(0.1, 0.8))
    assert np.mean([cluster.warped for cluster in noisy]) > 0.8
    assert np.mean([cluster.warped_beyond_noise for cluster in noisy]) < 0.08
    assert np.mean([cluster.warped_beyond_noise for cluster in planted(20, 65, noise_sd_ms=0.2)]) > 0.8


def test_independent_neurons_are_correlated_at_chance():
    found = [sp.find_flat_clusters(simulate_pair(state_sd_ms=0, stray=0.1, random_state=s)) for s in range(600)]
    p = np.array([clusters[0].p for clusters in found if clusters])
    assert len(p) > 500
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize("control", [sp.shuffled_control, sp.gaussian_control])
def test_the_controls_destroy_a_planted_correlation(control):
    assert sum(bool(stage2(control(simulate_pair(random_state=seed), seed + 100))) for seed in range(60)) <= 3


def test_the_angle_controls_replace_a_warped_cluster_by_a_diagonal_one():
    times = simulate_pair(20, 200, noise_sd_ms=0.6, random_state=0)
    cluster = stage2(times)[0]
    for surrogate in (sp.diagonal_control(times, cluster, 1), sp.distractor_control(cluster, 1)):
        assert stage2(surrogate)[0].angle == pytest.approx(45, abs=8)


def test_mixtures_find_a_planted_cluster():
    standard, custom = sp.mixture_clusters(simulate_pair(25, random_state=0), n_bootstraps=200, random_state=0)
    assert standard[0].p < 1e-6
    assert custom.stage2[0].angle == pytest.approx(25, abs=4)


def test_adaptation_is_told_from_state_and_removed():
    assert np.mean([cluster.stationary for cluster in planted(20)]) > 0.6
    adapting = planted(10, 25, adaptation_ms=(2, 4))
    assert not any(cluster.stationary for cluster in adapting)
    detrended = [sp.remove_adaptation(cluster, n_bootstraps=200, random_state=0) for cluster in adapting]
    assert np.median([each.differenced.angle for each in detrended if each]) == pytest.approx(25, abs=3)
    assert np.median([each.arima.angle for each in detrended if each and each.arima]) == pytest.approx(25, abs=5)


def test_adaptation_alone_leaves_no_correlation_after_differencing():
    clusters = planted(10, state_sd_ms=0, adaptation_ms=3)
    detrended = [sp.remove_adaptation(cluster, n_bootstraps=200, random_state=0) for cluster in clusters]
    assert len(clusters) == 10
    assert abs(np.median([each.differenced.r for each in detrended if each])) < 0.15


def test_adaptation_curves_show_a_planted_delay():
    block = simulate_whisker_session(frequencies_hz=(10,), state_gain=0, random_state=0)
    assert sp.adaptation(block.first_spikes(8, 22))["change"].mean() > 0.5
    assert sp.adaptation(block.counts(5, 55))["change"].mean() < 0


@pytest.mark.parametrize("shared", [True, False])
def test_disjoint_pairs_agree_only_on_a_shared_state(shared):
    rng = np.random.default_rng(0)
    states = np.repeat(rng.normal(size=(100, 12)), 2, axis=1) if not shared else rng.normal(size=(100, 1))
    times = 12 + states * np.tile([1.0, 0.5], 12) + rng.normal(0, 0.2, (100, 24))
    pairs = [pair for pair in sp.list_pairs([times], 0) if pair.units[0] // 2 == pair.units[1] // 2]
    clusters = [stage2(pair.first_spikes_ms)[0] for pair in pairs]
    foursomes = sp.find_foursomes(
        [sp.Steady(p, c, sp.fit_factor(c.times, random_state=0), c.times) for p, c in zip(pairs, clusters, strict=True)]
    )
    compared, (spikes, differences) = sp.compare_states(foursomes), sp.predict_from_state(foursomes)
    assert len(compared) == 66
    for table in (compared, spikes, differences):
        assert (table["p"] < 0.05).mean() == pytest.approx(1 if shared else 0.05, abs=0.08)
    assert compared["pc1"].mean() == pytest.approx(0.95 if shared else 0.53, abs=0.05)
    assert (spikes["conditioned_sd"] / spikes["sd"]).median() == pytest.approx(0.33 if shared else 1, abs=0.07)
