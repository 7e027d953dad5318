from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

from trialwise import kernel_space as ks
from trialwise.recordings import SpikeTrials, Trajectories


def recording(n_trials=6, n_bins=60, seed=0):
    rng = np.random.default_rng(seed)
    series = [5 + gaussian_filter1d(rng.normal(size=(n_bins, 4)), 1, axis=0) for _ in range(n_trials)]
    return Trajectories(series, 0.2, epochs=[np.repeat(["", "a", "b", "c"], n_bins // 4)] * n_trials)


def test_each_lag_is_the_first_minimum_of_the_cross_correlation():
    t = np.arange(4000)
    # Unit 1 trails unit 0 by 3 bins of a 20-bin cycle, so it is opposite 13 bins later, and unit 0 is 7 bins later.
    rates = 2 + np.column_stack([np.sin(2 * np.pi * t / 20), np.sin(2 * np.pi * (t - 3) / 20)])
    assert ks.StateSpace(40).fit([rates]).lags_.tolist() == [13, 7]
    assert ks.StateSpace(5).fit([rates]).lags_.tolist() == [5, 5]
    assert ks.StateSpace(40).fit([rates[:, :1]]).lags_.tolist() == [10]
    assert ks.StateSpace().fit([rates[:200]]).lags_.max() == 9  # under 5%


def test_no_state_or_step_straddles_two_series():
    series = [start + np.arange(10.0)[:, None] * [1, -1] for start in (100, 200)]
    space = ks.StateSpace(3).fit(series)
    states = space.transform(series, [["a"] * 10] * 2)
    np.testing.assert_array_equal(states.points[:, :2] - states.points[:, 2:] - space.lags_ * [1, -1], 0)
    assert len(states) == 2 * (10 - space.lags_.max())
    assert len(set(states.run)) == 2
    assert (np.diff(states.time) == 1).sum() == len(states) - 2


def test_quiet_and_constant_units_are_left_out():
    rates = np.random.default_rng(0).uniform(0.5, 1.5, (200, 5)) * [100, 1, 3, 0, 0] + [0, 0, 0, 0, 7]
    with pytest.warns(UserWarning, match=r"constant units \(columns \[4\]\) are left out"):
        assert ks.StateSpace().fit([rates]).units_.tolist() == [0, 2]
    assert ks.StateSpace(min_rate=5).fit([rates[:, :4]]).units_.tolist() == [0]


def test_the_scales():
    made = recording()
    np.testing.assert_allclose(ks.single_space(made, max_lag=0, scale="density").points.sum(axis=0), 6)
    assert (ks.single_space(made, scale="rms").points ** 2).sum(axis=1).mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("scale", ["raw", "density", "rms"])
def test_nothing_about_the_test_trials_reaches_the_space_or_the_classifier(scale):
    made, other = recording(), recording(seed=1)
    spoilt = replace(made, series=made.series[:4] + [x * [1000, 1, 0, 1] for x in other.series[4:]])
    clean, dirty = (ks.split_trials(each, scale=scale, max_lag=8)["forward"] for each in (made, spoilt))
    for name in ("units_", "lags_", "divisors_"):
        np.testing.assert_array_equal(getattr(clean.space, name), getattr(dirty.space, name))
    np.testing.assert_array_equal(clean.train.points, dirty.train.points)

    # The first test trial is the same in both, and must be judged alike whatever is tested beside it.
    same = len(clean.test) // 3
    places = [ks.kernel_pca(split.train, split.test)[:same] for split in (clean, dirty)]
    np.testing.assert_allclose(*places, atol=1e-9)
    fates = [ks.trajectory_fates(split.train, split.test, orders=[1, 5]) for split in (clean, dirty)]
    pd.testing.assert_frame_equal(*[each[each["run"] <= clean.test.run[same - 1]] for each in fates])


def test_the_halves_keep_a_spliced_trial_whole():
    made = replace(recording(), trials=pd.DataFrame({"trial": [7, 7, 3, 3, 5, 5]}))
    splits = ks.split_trials(made, max_lag=0)
    np.testing.assert_array_equal(splits["forward"].train.points, np.concatenate(made.series[:4]))
    np.testing.assert_array_equal(splits["backward"].train.points, np.concatenate(made.series[4:]))
    assert ks.split_trials(recording(1)) == {}


def test_an_epoch_that_one_half_lacks_is_left_out_with_a_warning():
    made = recording()
    made.epochs[-1] = np.repeat(["late", "a", "b", "c"], 15)
    with pytest.warns(UserWarning, match="one half of the trials lacks are left out: 'late'"):
        assert ks.split_trials(made)["forward"].test.names == ["a", "b", "c"]


def test_conditions_or_thirds_stand_in_for_missing_epochs():
    bare = replace(recording(), epochs=None)
    assert ks.single_space(ks.with_epochs(bare)[0]).names == ["first third", "last third", "middle third"]
    blocked, origin = ks.with_epochs(replace(bare, trials=pd.DataFrame({"condition": list("xxxxyy")})))
    assert "conditions" in origin
    assert ks.split_trials(blocked)["forward"].train.names == ["x", "y"]
    assert "the 2 longest of 3" in ks.with_epochs(recording(), most=2)[1]


def test_spikes_are_smoothed_before_they_are_binned():
    one = pd.DataFrame(index=[0])
    spikes = SpikeTrials(np.array([1990.0]), np.array([0]), np.array([0]), one, one, (0, 4000))
    per_bin = 0.2 * ks.spike_densities(spikes, smooth_ms=40).series[0][:, 0]
    assert per_bin.sum() == pytest.approx(1)
    np.testing.assert_allclose(per_bin[9:11], [0.6, 0.4], atol=0.01)


def test_sampled_rates_are_averaged_with_their_epochs():
    made = recording()
    coarse = ks.spike_densities(made, bin_ms=1000)
    np.testing.assert_allclose(coarse.series[1][2], made.series[1][10:15].mean(axis=0))
    assert (coarse.bin_s, coarse.epochs[0].tolist()) == (1, np.repeat(["", "a", "b", "c"], 3).tolist())


def test_reversal_stays_within_each_visit():
    made = Trajectories([np.arange(7.0)[:, None]] * 2, 1, epochs=[np.array(["a", "a", "", "", "b", "a", "a"])] * 2)
    assert [x[:, 0].tolist() for x in ks.reversed_in_epochs(made).series] == [[1, 0, 2, 3, 4, 6, 5]] * 2


def test_thinning_and_resampling_go_by_epoch():
    states = ks.States.from_series([np.arange(110.0)[:, None]], [["a"] * 3 + [""] * 7 + ["b"] * 100])
    sizes = [states.thinned(), states.thinned(10), states.resampled(0.6), states.resampled(5)]
    assert [Counter(each.epochs) for each in sizes] == [
        {"a": a, "b": b} for a, b in ((3, 90), (3, 10), (2, 60), (15, 500))
    ]
    assert len(set(states.resampled(0.6).time)) == 62


RATES = np.random.default_rng(0).random((10, 2))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ks.StateSpace().fit([RATES, RATES * np.nan]), "series 1 holds NaN at bin 0"),
        (lambda: ks.StateSpace().fit(RATES), "must be a list"),
        (lambda: ks.StateSpace().fit([RATES, RATES[:, :1]]), "same units"),
        (lambda: ks.StateSpace().fit([RATES * 0]), "every unit is constant"),
        (lambda: ks.StateSpace(10).fit([RATES]), "lower max_lag"),
        (lambda: ks.StateSpace(min_rate=9).fit([RATES]), "no unit reaches min_rate"),
        (lambda: ks.StateSpace(scale="z").fit([RATES]), "scale must be one of"),
        (lambda: ks.States.from_series([RATES], [["a"] * 9]), "series 0 has 10 bins"),
        (lambda: ks.States.from_series([RATES], ["a"] * 10), "for each of the 1 series"),
        (lambda: ks.States.from_series([RATES], [["a"] * 9 + [None]]), "NaN or None at bin 9"),
        (lambda: ks.single_space(Trajectories([RATES], 1)), "has no epochs"),
        (lambda: ks.split_trials(Trajectories([RATES], 1)), "has no epochs"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_large_recording_is_cut_to_a_sample_of_whole_trials_under_their_own_names():
    series = [np.full((10, 4), float(row)) for row in range(400)]
    epochs, trials = [np.full(10, str(row)) for row in range(400)], pd.DataFrame({"trial": np.arange(400) // 2})
    large = Trajectories(series, 0.2, epochs=epochs, trials=trials)
    small, words = ks.within_size(large, 50 * 80)
    rows = np.array([int(x[0, 0]) for x in small.series])
    assert words == " To bound memory, we analyse a random 50 of the 200 trials."
    assert rows.tolist() == sorted(rows)
    assert set(Counter(rows // 2).values()) == {2}
    assert [each[0] for each in small.epochs] == list(map(str, rows))
    assert small.trial_names.tolist() == large.trial_names[rows].tolist()
    assert ks.within_size(large, 400 * 40) == ks.within_size(large, np.inf) == (large, "")


def test_a_few_long_trials_are_cut_to_their_most_active_units():
    small, words = ks.within_size(Trajectories([np.tile(np.arange(100.0), (500, 1))] * 2, 0.2), 20_000)
    assert words == " To bound memory, we analyse the 20 most active of the 100 units."
    assert [x[0].tolist() for x in small.series] == [list(range(80, 100))] * 2


def test_the_halves_can_be_given():
    made = recording()
    forward = ks.split_trials(made, first=[True, False] * 3, max_lag=0)["forward"]
    np.testing.assert_array_equal(forward.train.points, np.concatenate(made.series[::2]))
    with pytest.raises(ValueError, match="an entry for each of the 6 stretches"):
        ks.split_trials(made, first=[True])
