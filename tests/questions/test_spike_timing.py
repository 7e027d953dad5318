"""The stretch of first spikes, and the shift of all spikes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from trialwise.calibration import surrogates
from trialwise.questions import Design
from trialwise.questions import spike_timing as timing
from trialwise.questions.spike_timing.calibration import BENCH, STUDY, with_shared_fluctuation
from trialwise.recordings import SpikeTrials, as_tensor
from trialwise.simulate.first_spikes import simulate_responses


def planted(seed=0, **settings):
    return simulate_responses(random_state=seed, **{"gains_ms": (0.5, 1.5), "noise_ms": (0.3, 1)} | settings)


def stretch_of(spikes):
    return timing.measure_stretch(timing.find_responses(timing.usable_trials(Design.of(spikes))))


def with_trials(spikes, **columns):
    return replace(spikes, trials=spikes.trials.assign(**columns))


def slow(seed=0, *, n_units=16, n_trials=120, shift_ms=0.0, baseline_hz=5.0, scale=1.0, peaks_ms=(600, 1400)):
    """Poisson units with a bump of 80 ms (SD) each, somewhere in 2 s. `scale` multiplies every time."""
    rng = np.random.default_rng(seed)
    shifts = rng.normal(0, shift_ms, n_trials)
    cells = np.arange(n_trials * n_units)
    evoked, spontaneous = (cells.repeat(rng.poisson(mean, len(cells))) for mean in (5, 2 * baseline_hz))
    peaks = rng.uniform(*peaks_ms, n_units)[evoked % n_units] + shifts[evoked // n_units]
    cells = np.r_[evoked, spontaneous]
    spikes = SpikeTrials(
        times_ms=scale * np.r_[rng.normal(peaks, 80), rng.uniform(0, 2000, len(spontaneous))],
        unit=cells % n_units,
        trial=cells // n_units,
        units=pd.DataFrame(index=range(n_units)),
        trials=pd.DataFrame({"true_ms": scale * shifts}),
        window_ms=(0, scale * 2000),
    )
    return spikes.cut(*spikes.window_ms)


def shift_of(spikes):
    return timing.shift_finding(timing.compare_halves(timing.usable_trials(Design.of(spikes))))


def recovery(answer):
    return answer.trials["shift_ms"].corr(answer.trials["true_ms"], method="spearman")


# Shift


@pytest.mark.parametrize("scale", [0.02, 1, 10])
def test_a_shift_is_found_and_recovered_from_milliseconds_to_seconds(scale):
    answer = timing.ask(slow(shift_ms=100, n_trials=45, scale=scale))
    finding = answer["shift"]
    assert finding.answer == "found"
    assert recovery(answer) > 0.95
    assert answer.trials["shift_ms"].std() == pytest.approx(answer.trials["true_ms"].std(), rel=0.1)
    assert "mean spike times" in finding.rival
    assert "Without the 3 trials" in finding.influence
    assert "in bins of" in finding.neighbours
    assert "Williams" in answer.methods


def test_a_shift_is_found_where_all_units_have_one_time_course():
    assert shift_of(slow(shift_ms=30, peaks_ms=(900, 900))).answer == "found"


def test_a_brisk_response_in_a_long_trial_gets_its_own_window():
    spikes = simulate_responses(latency_ms=2000, gains_ms=(3, 3), noise_ms=(0.5, 1), random_state=0)
    answer = timing.ask(with_trials(spikes, true_ms=spikes.trials["state"]))
    assert answer["shift"].answer == "found"
    assert recovery(answer) > 0.97


def shared_gain(spikes, rng):
    return surrogates.with_shared_gain(spikes, rng, 0.4)


def shared_background(spikes, rng):
    """All units get the same extra rate on a trial, whatever their response."""
    trial = np.arange(spikes.n_trials).repeat(rng.integers(400, size=spikes.n_trials))
    return replace(
        spikes,
        times_ms=np.r_[spikes.times_ms, rng.uniform(*spikes.window_ms, len(trial))],
        unit=np.r_[spikes.unit, rng.integers(spikes.n_units, size=len(trial))],
        trial=np.r_[spikes.trial, trial],
    )


def slow_fluctuation(spikes, rng):
    return with_shared_fluctuation(spikes, rng, 200)


@pytest.mark.parametrize("nuisance", [shared_gain, shared_background, slow_fluctuation])
def test_a_shared_rate_is_no_shift(nuisance):
    # The hardest case: all units rise together until the trial ends, so more spikes look like an earlier rise.
    rng = np.random.default_rng(0)
    rising = [slow(seed, n_units=40, peaks_ms=(900, 900)).cut(0, 900) for seed in range(20)]
    findings = [shift_of(nuisance(spikes, rng)) for spikes in rising]
    assert sum(finding.answer == "found" for finding in findings) <= 3
    assert abs(np.mean([finding.estimate for finding in findings])) < 0.07


def test_a_step_in_latency_between_blocks_is_no_shift_of_single_trials():
    blocks = np.arange(120) // 6 % 2
    stepping = surrogates.with_shifts(slow(), 80.0 * blocks)
    assert shift_of(stepping).answer == "found"
    assert shift_of(with_trials(stepping, block=blocks)).answer == "not found"


def test_conditions_with_their_own_latency_are_no_shift_in_any_order():
    late = np.arange(120) >= 60
    spikes = with_trials(surrogates.with_shifts(slow(), 150.0 * late), condition=late)
    known, unknown = timing.ask(spikes), timing.ask(replace(spikes, order_known=False))
    assert known.findings == unknown.findings
    assert known["shift"].answer == "not found"
    assert known.trials["shift_ms"].abs().max() < 30


def test_time_that_was_not_observed_is_no_shift():
    spikes = slow()
    ends = np.random.default_rng(0).uniform(1100, 2000, 120)
    seen = spikes.times_ms < ends[spikes.trial]
    cut = replace(spikes, times_ms=spikes.times_ms[seen], unit=spikes.unit[seen], trial=spikes.trial[seen])
    answer = timing.ask(with_trials(cut, end_ms=ends))
    assert answer["shift"].answer == "not found"
    assert "cut to the span that they share" in answer.methods


def test_a_shift_that_is_not_found_says_how_large_one_could_hide():
    finding = timing.ask(slow())["shift"]
    allowed_ms = float(finding.sentence.split("up to about ")[1].split()[0])
    assert finding.answer == "not found"
    assert 4 <= allowed_ms <= 32
    assert shift_of(slow(shift_ms=2 * allowed_ms)).answer == "found"


def test_units_without_a_time_course_give_no_shifts():
    answer = timing.ask(slow().cut(0, 250))
    assert [finding.answer for finding in answer.findings] == ["cannot tell", "cannot tell"]
    assert answer.trials["shift_ms"].isna().all()


def test_a_few_large_groups_are_too_few_for_a_shift():
    assert "too few independent" in shift_of(with_trials(slow(shift_ms=100), group=np.arange(120) // 30)).sentence


def test_every_case_of_the_bench_runs():
    rng = np.random.default_rng(0)
    for case in BENCH.cases:
        ids = (*case.absent, *case.present)
        findings = BENCH.test(case.make(planted(n_trials=80), rng), ids, rng)
        assert sorted(finding.id for finding in findings) == sorted(ids)


# Stretch


@pytest.mark.parametrize("null", STUDY.nulls)
def test_a_stretch_is_seldom_found_in_a_null(null):
    rng = np.random.default_rng(0)
    assert sum(STUDY.headline(STUDY.nulls[null](rng), rng).answer == "found" for _ in range(12)) <= 2


def test_planted_gains_are_mostly_found():
    assert sum(stretch_of(planted(seed)).pooled().found for seed in range(10)) >= 8


def test_a_late_response_is_found_with_its_window_rival_influence_and_neighbours():
    answer = timing.ask(planted(latency_ms=300))
    finding = answer["stretch"]
    assert finding.answer == "found"
    assert answer.units["window_start_ms"].between(280, 312).all()
    assert "response window" in finding.sentence
    assert "surest pairs" in finding.rival
    assert "Without the 3 trials" in finding.influence
    assert finding.neighbours.count("(p ") == 3


def test_held_out_trials_reach_neither_a_window_nor_a_prediction():
    spikes = planted()
    jitter = np.random.default_rng(1).normal(0, 0.3, spikes.times_ms.size) * (spikes.trial // 10 % 2)
    before, after = stretch_of(spikes), stretch_of(replace(spikes, times_ms=spikes.times_ms + jitter))
    pd.testing.assert_frame_equal(before.responses.windows, after.responses.windows)
    pd.testing.assert_series_equal(before.pairs["predicted"], after.pairs["predicted"])
    assert (before.pairs["stretch"] != after.pairs["stretch"]).all()


def test_no_fold_parts_a_group():
    trials = timing.ask(with_trials(planted(), group=np.arange(200) // 7)).trials
    assert (trials.groupby("group")["fold"].nunique() == 1).all()
    assert set(trials["fold"]) == {0, 1}


def test_latencies_that_step_between_blocks_are_no_stretch():
    blocks = (np.arange(200) + 5) // 10 % 2  # each border lies inside a run
    spikes = planted(gains_ms=(0, 0))
    stepping = surrogates.with_shifts(spikes, np.outer(np.linspace(0.5, 2, 10), blocks))
    assert stretch_of(stepping).pooled().found
    assert not stretch_of(with_trials(stepping, block=blocks)).pooled().found


def test_a_unit_that_was_sorted_twice_is_no_stretch():
    rng = np.random.default_rng(0)
    doubled = [surrogates.with_doubled_unit(planted(seed, gains_ms=(0, 0)), rng) for seed in range(10)]
    assert sum(stretch_of(spikes).pooled().found for spikes in doubled) <= 1


def test_a_slightly_longer_trial_gives_the_same_stretch():
    spikes = planted(spontaneous_hz=(5, 30))
    usual, longer = (stretch_of(spikes.cut(0, stop)).pooled() for stop in (90, 90.05))
    assert usual == longer


@pytest.mark.parametrize(
    ("spikes", "reason"),
    [
        (planted(n_trials=30), "too few trials: 30"),
        (planted(n_trials=1), "too few trials: 1"),
        (planted(n_units=2), "only 2 units"),
        (planted(n_units=1), "only 1 unit"),
        (slow(baseline_hz=0.05), "its response is too slow"),
        (replace(planted(spontaneous_hz=(0, 0)), times_ms=10.0 + 2 * planted(spontaneous_hz=(0, 0)).unit), "that vary"),
        (with_trials(planted(), condition=np.arange(200) % 40), "5 in the largest condition"),
        (as_tensor(planted(), bin_ms=10), "needs spike times"),
    ],
)
def test_what_cannot_be_told_says_why_and_keeps_every_row(spikes, reason):
    answer = timing.ask(spikes)
    assert (answer.headline.answer, answer.headline.estimate) == ("cannot tell", None)
    assert reason in answer.headline.sentence
    assert "try" in answer.headline.sentence.lower()
    assert (len(answer.units), len(answer.trials)) == (len(spikes.unit_table), len(spikes.trials))
    assert "Isbister" not in answer.methods
    assert "shift_ms" in answer.trials


def test_a_stretch_that_is_not_found_says_what_the_data_still_allow():
    finding = timing.ask(planted(gains_ms=(1, 1))).headline
    assert finding.answer == "not found"
    assert finding.low < finding.chance == 0 < finding.high
    assert "still allow" in finding.sentence


def test_tables_carry_the_users_names_and_a_silent_unit_keeps_its_row():
    spikes = planted()
    names = ["silent", *(f"u{n}" for n in range(10))]
    trials = pd.DataFrame({"trial_id": [f"t{n}" for n in range(200)], "condition": ["a"] * 197 + ["rare"] * 3})
    answer = timing.ask(replace(spikes, unit=spikes.unit + 1, units=pd.DataFrame({"name": names}), trials=trials))
    assert answer.units["unit"].tolist() == names
    assert answer.units["gain"].isna().tolist() == [True] + [False] * 10
    assert answer.trials["trial"].tolist() == trials["trial_id"].tolist()
    assert (answer.trials["left_out"] != "").tolist() == [False] * 197 + [True] * 3
    assert set(answer.tables["pairs"][["unit", "partner"]].to_numpy().ravel()) == set(names[1:])


def test_a_search_outside_the_trials_is_refused():
    with pytest.raises(ValueError, match="run from 0 to 100 ms"):
        timing.ask(planted(), search_from_ms=200)
