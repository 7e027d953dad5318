"""The witness test, alone and as the headline of your_spike_timing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from trialwise import spike_pairs as sp
from trialwise.calibration import cases
from trialwise.calibration._your_spike_timing import recording
from trialwise.recordings import SpikeTrials
from trialwise.simulate.first_spikes import simulate_whisker_session


def planted(seed=0, **settings):
    return recording(np.random.default_rng(seed), **{"gains_ms": (0.5, 1.5), "noise_ms": (0.3, 1)} | settings)


def answer(spikes, **window):
    return sp.stretch_test(sp.find_responses(spikes, **window))


@pytest.mark.parametrize("case", cases("your_spike_timing") + cases("witness_test"), ids=lambda case: case.name)
def test_nulls_are_seldom_found_and_planted_gains_mostly(case):
    found = sum(case.answer(repeat) == "found" for repeat in range(20))
    assert found >= 16 if case.planted else found <= 3


def test_the_stretch_of_a_pair_is_the_difference_of_its_gains():
    rng = np.random.default_rng(0)
    times = np.outer(rng.standard_normal(2000), [0.5, 1.0] + [1] * 20) + rng.normal(15, 0.5, (2000, 22))
    forward, backward = sp.witness_test([times], (0, 1)), sp.witness_test([times], (1, 0))
    assert 0.38 < forward.stretch < 0.5  # a little short, as documented
    assert backward.stretch == pytest.approx(-forward.stretch)
    assert sp.witness_test([times[:, :2]], (0, 1)) is None
    assert sp.witness_test([times[:25]], (0, 1)) is None
    with pytest.raises(ValueError, match="two different columns"):
        sp.witness_test([times], (1, 1))


def test_a_late_response_is_found_and_its_window_is_stated():
    stretch = answer(planted(latency_ms=300))
    assert stretch.finding.answer == "found"
    assert stretch.units["window_start_ms"].between(280, 312).all()
    assert "response window" in stretch.finding.sentence


def test_held_out_trials_reach_neither_a_window_nor_a_prediction():
    spikes = planted()
    jitter = np.random.default_rng(1).normal(0, 0.3, spikes.times_ms.size) * (spikes.trial // 10 % 2)
    before, after = (sp.find_responses(each) for each in (spikes, replace(spikes, times_ms=spikes.times_ms + jitter)))
    pd.testing.assert_frame_equal(before.windows, after.windows)
    pairs = [sp.stretch_test(each).pairs for each in (before, after)]
    pd.testing.assert_series_equal(pairs[0]["predicted"], pairs[1]["predicted"])
    assert (pairs[0]["stretch"] != pairs[1]["stretch"]).all()


def unresponsive():
    rng = np.random.default_rng(0)
    spikes = rng.uniform(0, 100, 4000), rng.integers(10, size=4000), rng.integers(200, size=4000)
    return SpikeTrials(*spikes, pd.DataFrame(index=range(10)), pd.DataFrame(index=range(200)), (0, 100))


def like_clockwork():
    spikes = planted(spontaneous_hz=(0, 0))
    return replace(spikes, times_ms=10.0 + spikes.unit)


@pytest.mark.parametrize(
    ("spikes", "reason"),
    [
        (planted(n_trials=30), "too few trials: 30"),
        (planted(n_trials=1), "too few trials: 1"),
        (planted(n_units=2), "only 2 units"),
        (unresponsive(), "No unit had a response"),
        (like_clockwork(), "at times that vary"),
        (replace(planted(), trials=pd.DataFrame({"condition": np.arange(200) % 40})), "5 in the largest condition"),
    ],
)
def test_what_cannot_be_told_says_why_and_keeps_every_row(spikes, reason):
    stretch = answer(spikes)
    assert (stretch.finding.answer, stretch.finding.estimate) == ("cannot tell", None)
    assert reason in stretch.finding.sentence
    assert "try" in stretch.finding.sentence.lower()
    assert (len(stretch.units), len(stretch.trials)) == (spikes.n_units, spikes.n_trials)
    assert (stretch.units["left_out"] != "").all()
    assert (stretch.trials["left_out"] != "").all()


def test_not_found_says_what_the_data_still_allow():
    finding = answer(planted(gains_ms=(1, 1))).finding
    assert finding.answer == "not found"
    assert finding.low < 0 < finding.high
    assert "still allow" in finding.sentence


def test_tables_carry_the_users_names_and_a_silent_unit_keeps_its_row():
    spikes = planted()
    names = pd.DataFrame({"name": ["silent", *(f"u{n}" for n in range(10))]})
    trials = pd.DataFrame({"trial_id": [f"t{n}" for n in range(200)], "condition": ["a"] * 195 + ["rare"] * 5})
    stretch = answer(replace(spikes, unit=spikes.unit + 1, units=names, trials=trials))
    assert stretch.units.set_index("unit")["left_out"].to_dict() == dict.fromkeys(names["name"], "") | {
        "silent": "no spikes"
    }
    assert stretch.trials["trial"].tolist() == trials["trial_id"].tolist()
    assert (stretch.trials["left_out"] != "").tolist() == [False] * 195 + [True] * 5
    assert {*stretch.pairs["unit"], *stretch.pairs["partner"]} == set(names["name"][1:])


def test_a_search_outside_the_trials_is_refused():
    with pytest.raises(ValueError, match="run from 0 to 100 ms"):
        answer(planted(), start_ms=200)


def test_a_small_recording_keeps_all_its_pairs_and_a_large_one_is_sampled():
    first_spikes = sp.Blocks([simulate_whisker_session(30, random_state=0)], (5, 55)).first_spikes
    listed = [(pair.block, pair.units, pair.seed) for pair in sp.list_pairs(first_spikes, 3)]
    (everything, total), (sample, _) = (sp.sample_pairs(first_spikes, limit, 3) for limit in (100_000, 80))
    assert [(pair.block, pair.units, pair.seed) for pair in everything] == listed
    assert total == len(listed)
    assert 10 < len(sample) <= 80
    assert {(pair.block, pair.units, pair.seed) for pair in sample} < set(listed)
