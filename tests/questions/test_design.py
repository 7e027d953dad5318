import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialwise.questions import Design
from trialwise.questions.inference import corrected_p, permutation_p, rate_interval, ratio_over_runs
from trialwise.recordings import SpikeTrials, Trajectories, TrialTensor, as_sweeps, as_tensor, as_trajectories, bridged


def tensor(conditions, n_bins=4, order_known=True, **columns):
    trials = pd.DataFrame({"condition": list(conditions), **columns})
    values = np.random.default_rng(0).poisson(5, (3, n_bins, len(trials)))
    return TrialTensor(values, 0.1, trials=trials, order_known=order_known)


def spikes(**columns):
    trials = pd.DataFrame(columns)
    rng = np.random.default_rng(0)
    times, trial = rng.uniform(0, 1000, 4000), rng.integers(len(trials), size=4000)
    begin, end = trials.reindex(columns=["begin_ms", "end_ms"]).to_numpy(float)[trial].T
    seen = ~(times < begin) & ~(times >= end)
    unit = rng.integers(3, size=seen.sum())
    return SpikeTrials(times[seen], unit, trial[seen], pd.DataFrame(index=range(3)), trials, (0, 1000))


def contrast(labels, **columns):
    return Design.of(tensor(labels, **columns)).contrast(fewest=3)


def is_whole(split, groups):
    return (pd.Series(split).groupby(np.asarray(groups)).nunique() == 1).all()


def test_unobserved_time_never_becomes_zero():
    recording = spikes(begin_ms=[0, 200, 0, 0], end_ms=[1000, 1000, 700, 900])
    assert as_tensor(recording, bin_ms=100).values.shape[1] == 5
    assert as_tensor(recording, bin_ms=100).start_s == pytest.approx(0.2)
    assert as_sweeps(recording, bin_ms=100).traces.min() > 0
    series = as_trajectories(recording, bin_ms=100, smooth_ms=100).series
    assert [len(each) for each in series] == [10, 8, 7, 9]
    assert min(each.min() for each in series) > 0


def test_a_brief_trial_is_set_aside_and_the_rest_are_cut_to_one_span():
    design = Design.of(spikes(end_ms=[700, 900, 100, 900, 700, 900])).shared_span()
    assert design.recording.window_ms == (0, 700)
    assert design.trial_table()["left_out"].tolist() == ["", "", "too little of it was observed", "", "", ""]
    assert "0 to 700 ms" in design.remarks[0]


def test_a_dropped_frame_is_bridged_and_a_long_gap_is_not():
    recording = tensor("abab", n_bins=40)
    recording.values[:, 5, 0] = recording.values[:, 10:30, 1] = np.nan
    filled = bridged(recording).values
    np.testing.assert_allclose(filled[:, 5, 0], recording.values[:, [4, 6], 0].mean(axis=1))
    assert np.isnan(filled[:, 10:30, 1]).all()


def test_every_trial_of_the_file_keeps_its_row_and_the_users_columns():
    recording = tensor("abab", trial_id=["1", "2", "4", "5"], score=[7, 8, 9, 6])
    recording.left_out = pd.DataFrame({"trial_id": ["3"], "left_out": ["not recorded"]})
    design = Design.of(recording).without_trials([False, True, False, False], "wild")
    table = design.trial_table({"score": [0.1, 0.2, 0.3], "fold": [0, 1, 2]})
    assert table["trial"].tolist() == ["1", "2", "3", "4", "5"]
    assert table["left_out"].tolist() == ["", "wild", "not recorded", "", ""]
    assert table["score"].dropna().tolist() == [0.1, 0.2, 0.3]
    assert table["your_score"].dropna().tolist() == [7, 8, 9, 6]
    assert table["fold"].dtype == "Int64"


def test_trials_are_put_in_order_of_time_and_reported_in_the_order_given():
    design = Design.of(tensor("aabb", event_ms=[0, 20, 10, 30]))
    assert design.conditions.tolist() == list("abab")
    assert design.trial_table({"place": range(4)})["place"].tolist() == [0, 2, 1, 3]


def test_the_stretches_of_a_spliced_trial_are_one_group_and_one_row():
    design = Design.of(Trajectories([np.eye(3)] * 4, 0.1, trials=pd.DataFrame({"trial": [0, 0, 1, 1]})))
    assert design.groups.tolist() == [0, 0, 1, 1]
    assert design.trial_table()["trial"].tolist() == ["1", "2"]


def test_behaviour_has_the_further_columns_and_each_inputs_mean():
    recording = spikes(rt_ms=[300, 400], group=[1, 2])
    recording.inputs = pd.DataFrame({"trial": [0], "start_ms": [0.0], "stop_ms": [250.0], "speed": [8.0]})
    assert Design.of(recording).behaviour.to_dict("list") == {"rt_ms": [300, 400], "speed": [2, 0]}


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 25)), min_size=4, max_size=90), st.booleans())
def test_no_split_parts_a_group(trials, pure):
    labels, groups = zip(*trials, strict=True)
    groups = [f"{label}{group}" if pure else group for label, group in zip(labels, groups, strict=True)]
    design = Design.of(tensor(labels, group=groups))
    for split in (design.folds(5), design.runs(3), design.held_out(2)):
        assert is_whole(split, groups)
    for order in design.shuffles(3):
        assert sorted(order) == list(range(len(labels)))
        assert (design.conditions[order] == design.conditions).all()
        assert is_whole(design.groups[order], groups)
    labelled = design.contrast(fewest=2)
    if not labelled.obstacle:
        assert is_whole(labelled.folds(), np.array(groups)[labelled.used])
        assert not pure or is_whole(labelled.shuffles(1)[0], np.array(groups)[labelled.used])


@pytest.mark.parametrize(
    "labels",
    [
        "a" * 50 + "b" * 50,
        "a" * 80 + "b" * 20,
        ("a" * 25 + "b" * 25) * 2,
        "aaabbbccc",
        "aaaaaaaaab" * 5 + "bbbbbbbbba" * 5,
    ],
)
def test_a_few_blocks_cannot_be_told_from_time(labels):
    found = contrast(labels)
    assert "confounded with time" in found.obstacle
    assert not found.used.any()


def test_an_unknown_order_is_an_obstacle_until_the_user_vouches_for_it():
    design = Design.of(tensor("a" * 20 + "b" * 20, order_known=False))
    assert design.contrast().confounded
    assert design.interleaved().contrast().used.all()


def test_random_and_alternating_labels_are_usable():
    rng = np.random.default_rng(0)
    for labels in [rng.random(100) < 0.2 for _ in range(50)] + ["ab" * 20, "abcdefgh" * 6]:
        assert contrast(labels).used.all()


def test_only_the_label_that_has_a_block_of_its_own_is_left_out():
    found = contrast(["rest"] * 40 + list("ab" * 30))
    assert (found.names, found.used.sum()) == (["a", "b"], 60)
    assert "rest" in found.remark


def test_shuffles_keep_blocks_whole_and_near_their_place():
    found = contrast(np.tile(np.repeat([0, 1], 10), 8))
    shuffled = found.shuffles(50)
    assert (np.ptp(shuffled.reshape(50, 16, 10), axis=2) == 0).all()
    assert (shuffled[:, :80].sum(axis=1) == 40).all()
    assert len(np.unique(shuffled, axis=0)) > 40
    assert is_whole(found.folds(), np.arange(160) // 10)


def test_p_values_and_intervals_hold_their_level():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2000, 200))
    assert 0.015 < np.mean([permutation_p(row[0], row[1:]) <= 0.05 for row in draws]) < 0.035
    assert 0.015 < np.mean([ratio_over_runs(row[:6], np.ones(6)).found for row in draws]) < 0.035
    assert np.mean([(corrected_p(row[0], row[1:]) <= 0.05).any() for row in draws.reshape(500, 200, 4)]) < 0.05
    assert rate_interval(0.3, 20) == pytest.approx((0.1455, 0.5190), abs=1e-4)
    assert all(rate_interval(0, n)[0] == 0 and rate_interval(1, n)[1] == 1 for n in range(1, 400))  # never "-0.0%"
