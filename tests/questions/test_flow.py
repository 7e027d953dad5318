from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from trialwise.calibration import surrogates
from trialwise.questions import Design, flow
from trialwise.questions.flow import calibration, figures
from trialwise.recordings import Sweeps, Trajectories, TrialTensor
from trialwise.simulate.population_flows import double_well, noisy_paths, poisson_spikes


def pull_of(recording):
    return flow.measure_pull(flow.find_states(flow.bin_activity(Design.of(recording))))


def answers(recording):
    ids = tuple(flow.QUESTIONS)
    return {finding.id: finding.answer for finding in calibration.BENCH.test(recording, ids, None)}


def seen_by_channels(paths, rng, n_channels=20):
    noise = rng.normal(size=(*paths.shape[:2], n_channels))
    return Trajectories(list(paths @ rng.normal(size=(paths.shape[2], n_channels)) + noise), 0.02)


@pytest.fixture(scope="module")
def wells():
    rng = np.random.default_rng(0)
    return seen_by_channels(calibration.wells(rng, 120), rng)


def test_two_wells_are_found_with_their_stable_points_and_what_stands_beside_them():
    answer = flow.ask(calibration.population(np.random.default_rng(0), paths=calibration.wells))
    assert [finding.answer for finding in answer.findings] == ["found"] * 3
    assert all(finding.rival and finding.influence and finding.neighbours for finding in answer.findings)
    supported = answer.tables["fixed_points"].query("supported")
    assert set(np.sign(supported["x1"])) == {-1, 1}
    assert set(answer.trials["fold"]) == {0, 1}
    assert answer.tables["latents"]["trial"].nunique() == 300


def test_a_limit_cycle_is_a_flow_without_a_stable_point():
    found = answers(calibration.population(np.random.default_rng(0), paths=calibration.cycles))
    assert found == {"flow": "found", "stable_point": "not found", "prediction": "found"}


def test_a_free_rhythm_is_not_taken_for_a_response_whose_onset_varies():
    rng = np.random.default_rng(0)
    drive = calibration.cycles(rng, 300) @ rng.normal(0, 8, (2, 60))
    slow_response = np.linspace(-1, 1, 60)[:, None] * rng.normal(0, 5, 60)
    assert pull_of(poisson_spikes(np.maximum(20 + slow_response + drive, 0), 20.0, rng)).found


def unlabelled_ramps(rng):
    sizes = rng.choice([-1, 1], (200, 1, 1)) * rng.normal(1, 0.15, (200, 1, 1))
    return seen_by_channels(sizes * np.tanh(np.arange(60) / 12)[:, None], rng)


def saturated_spiral(rng):
    drive = calibration.spirals(rng, 200) @ rng.normal(size=(2, 40))
    return poisson_spikes(40 / (1 + np.exp(-1.5 * drive)), 20.0, rng)


def drifting_decay(rng):
    paths = noisy_paths(np.negative, rng.normal(0, 0.3, (200, 1)), 60, 0.1, 0.5, rng)
    return seen_by_channels(paths + np.linspace(-2, 2, 200)[:, None, None], rng)


NULLS = calibration.STUDY.nulls | {
    "an onset that varies widely": partial(calibration.evoked_bumps, onset_sd_ms=120),
    "ramps of either sign": unlabelled_ramps,
    "a saturating link": saturated_spiral,
    "a drift under a decay": drifting_decay,
}


@pytest.mark.parametrize("name", NULLS)
def test_a_linear_system_gives_no_flow(name):
    tests = [pull_of(NULLS[name](np.random.default_rng(seed))) for seed in range(3)]
    assert sum(test.found for test in tests) <= 1
    assert np.mean([test.pull.low for test in tests]) < 0


@pytest.mark.parametrize("surrogate", [surrogates.dealt_spikes, surrogates.shuffled_units])
def test_a_mean_response_alone_gives_nothing(surrogate):
    rng = np.random.default_rng(0)
    found = answers(surrogate(calibration.evoked_bumps(rng, onset_sd_ms=50), rng))
    assert "found" not in found.values()


def test_too_few_spiking_units_get_no_weaker_test():
    spikes = calibration.population(np.random.default_rng(0), 40, paths=calibration.wells)
    few = spikes.select_units(np.arange(60) < 5)
    answer = flow.ask(few)
    assert {finding.answer for finding in answer.findings} == {"cannot tell"}
    assert answer.headline.sentence == flow.obstacle(Design.of(few))
    assert len(answer.tables["latents"])


@pytest.mark.parametrize(("velocity", "expected"), [(double_well, True), (np.negative, False), (np.zeros_like, False)])
def test_one_noisy_trace_is_its_own_state(velocity, expected):
    rng = np.random.default_rng(0)
    paths = noisy_paths(velocity, rng.normal(0, 0.5, (100, 1)), 100, 0.1, 0.5, rng)[..., 0]
    assert pull_of(Sweeps(paths + rng.normal(0, 0.2, paths.shape), 50.0)).found == expected


@pytest.mark.parametrize("n_dimensions", [1, 3])
def test_the_number_of_dimensions_is_found(n_dimensions):
    rng = np.random.default_rng(0)
    walks = seen_by_channels(0.2 * rng.normal(size=(40, 50, n_dimensions)).cumsum(axis=1), rng, 30)
    assert [fold.n_dimensions for fold in pull_of(walks).states.folds] == [n_dimensions] * 2


def test_held_out_trials_do_not_reach_the_fit(wells):
    changed = replace(wells, series=[x + 0.1 * (row % 2) * x**2 for row, x in enumerate(wells.series)])
    first, second = (flow.find_states(flow.bin_activity(Design.of(each, screen=False))) for each in (wells, changed))
    np.testing.assert_allclose(first.folds[1].weights, second.folds[1].weights)
    crowds = [flow.measure_pull(states).steps[1].crowding.centres for states in (first, second)]
    np.testing.assert_allclose(*crowds, atol=1e-4)


def test_a_prediction_starts_from_states_that_have_not_seen_the_future(wells):
    late = [x + 3 * (row % 2) * (np.arange(60) >= 30)[:, None] for row, x in enumerate(wells.series)]
    both = [Design.of(each, screen=False) for each in (wells, replace(wells, series=late))]
    first, second = (flow.find_states(flow.bin_activity(design)).folds[1].parts for design in both)
    np.testing.assert_allclose(first[:, :, :30], second[:, :, :30], atol=1e-5)


def test_no_fold_parts_a_group(wells):
    grouped = replace(wells, trials=pd.DataFrame({"group": np.arange(120) // 6}))
    folds = flow.bin_activity(Design.of(grouped)).fold.reshape(20, 6)
    assert (np.ptp(folds, axis=1) == 0).all()
    assert set(folds[:, 0]) == {0, 1}


def test_a_step_between_blocks_is_no_second_well():
    rng = np.random.default_rng(0)
    blocks = np.arange(200) // 25
    paths = noisy_paths(np.negative, rng.normal(0, 0.3, (200, 1)), 60, 0.1, 0.5, rng) + 2 * (blocks % 2)[:, None, None]
    assert not pull_of(replace(seen_by_channels(paths, rng), trials=pd.DataFrame({"block": blocks}))).found


def test_what_was_not_observed_is_left_out_and_named(wells):
    values = np.array(wells.series).T
    values[2], values[5, :, ::2], values[:, 3:, 7] = 0, np.nan, np.nan
    values[:, 20, ::5] = np.nan
    names = pd.DataFrame({"name": [f"u{i}" for i in range(20)]}), pd.DataFrame({"trial_id": range(100, 220)})
    test = pull_of(TrialTensor(values + 100, 0.02, *names))
    design = test.states.activity.design
    assert design.unit_table().query("left_out != ''")["unit"].tolist() == ["u2", "u5"]
    assert design.trial_table().query("left_out != ''")["trial"].tolist() == ["107"]
    assert test.found


def labelled(paths, labels):
    return replace(paths, trials=pd.DataFrame({"condition": labels}))


def with_gaps(paths, every):
    return TrialTensor(np.where(np.arange(60)[:, None] % every == 1, np.nan, np.array(paths.series).T), 0.02)


AWKWARD = {
    "few trials": (lambda p: Trajectories(p.series[:10], 0.02), "too few trials"),
    "short trials": (lambda p: Trajectories([x[:5] for x in p.series], 0.02), "too short"),
    "silence": (lambda p: Trajectories([0 * x for x in p.series], 0.02), "change within a trial"),
    "every other bin missing": (partial(with_gaps, every=2), "change within a trial"),
    "every third bin missing": (partial(with_gaps, every=3), "successive bins"),
    "one trial, repeated": (lambda p: Trajectories([p.series[0]] * 20, 0.02), "do not differ"),
    "a label each": (lambda p: labelled(p, range(24)), "too few trials"),
    "the least that will do": (lambda p: Trajectories([x[:8] for x in p.series[:16]], 0.02), ""),
    "the least of one trace": (lambda p: Sweeps(np.array(p.series)[:16, :8, 0], 50.0), ""),
    "copies of one unit": (lambda p: Trajectories([x[:, [0] * 8] for x in p.series], 0.02), ""),
    "tiny values": (lambda p: Trajectories([1e-12 * x for x in p.series], 0.02), ""),
    "markup and NaN": (lambda p: labelled(p, ["$a_{", "<b>", np.nan] * 8), ""),
    "a constant input": (lambda p: replace(p, inputs=[np.ones((60, 1))] * 24), ""),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_recording_gets_a_plain_answer(wells, name):
    make, obstacle = AWKWARD[name]
    for finding in flow.ask(make(wells.take_trials(np.arange(24)))).findings:
        assert "nan" not in finding.sentence
        if obstacle:
            assert (finding.answer, finding.estimate) == ("cannot tell", None)
            assert obstacle in finding.sentence
        else:
            assert finding.low <= finding.estimate <= finding.high


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["the least that will do", "the least of one trace"])
def test_the_smallest_recordings_can_be_drawn(wells, name):
    test = pull_of(AWKWARD[name][0](wells))
    fields = flow.fit_fields(test.states)
    drawn = [figures.beside_surrogate(test), figures.flows(fields, flow.find_stable_points(fields, test))]
    plt.close("all")
    assert all(ax.has_data() for fig in drawn for ax in fig.axes)
