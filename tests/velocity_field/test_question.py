from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from trialwise.calibration import cases
from trialwise.calibration._your_flow import recording
from trialwise.plots import velocity_field_question as figures
from trialwise.plots._census import EMPTY, census
from trialwise.recordings import Sweeps, Trajectories, TrialTensor
from trialwise.simulate.population_flows import double_well, simulate_two_choices
from trialwise.velocity_field import Conditions, find_states, flow_test


@pytest.fixture(scope="module")
def wells():
    return recording(np.random.default_rng(0), double_well)


def tensor_of(paths):
    return TrialTensor(np.array(paths.series).T, 0.02)


@pytest.mark.parametrize("case", cases("your_flow"), ids=lambda case: case.name)
def test_the_headline_finds_only_what_was_planted(case):
    found = sum(case.answer(repeat) == "found" for repeat in range(4))
    assert found == 4 if case.planted else found <= 1


def test_clusters_fool_the_contest_but_not_the_control():
    clusters = recording(np.random.default_rng(0), np.zeros_like, diffusion_sd=0.1, clusters=1.0, noise_memory=0.8)
    test = flow_test(find_states(clusters))
    assert test.gain > 0
    assert test.finding.answer == "not found"


def test_spikes_of_two_wells_give_two_supported_points_and_a_horizon():
    test = flow_test(find_states(simulate_two_choices(n_trials=1000, random_state=0)))
    (points, stable), (explained, ahead) = test.fixed_points(), test.horizon()
    assert [test.finding.answer, stable.answer, ahead.answer] == ["found"] * 3
    assert np.sign(points.query("supported and kind == 'stable'")["x1"]).tolist() == [-1, 1]
    farthest = explained.groupby("model")["r2"].last()
    assert farthest["field"] > farthest["linear"]


@pytest.mark.parametrize("d", [1, 3])
def test_the_number_of_dimensions_is_found(d):
    rng = np.random.default_rng(0)
    axes = 4 * np.linalg.qr(rng.normal(size=(30, d)))[0].T
    seen = 0.2 * rng.normal(size=(40, 50, d)).cumsum(axis=1) @ axes + rng.normal(size=(40, 50, 30))
    assert find_states(Trajectories(list(seen), 0.02)).n_dimensions == d


def test_held_out_trials_do_not_reach_the_fit(wells):
    changed = replace(wells, series=[x + 5 * (row % 2) * x**2 for row, x in enumerate(wells.series)])
    first, second = (flow_test(find_states(each)) for each in (wells, changed))
    pd.testing.assert_frame_equal(first.states.units, second.states.units)
    points = first.states.paths[0]
    for name in ("field", "linear"):
        np.testing.assert_array_equal(first.models[name].velocity(points), second.models[name].velocity(points))


def test_what_is_left_out_keeps_its_name_and_its_reason(wells):
    values = tensor_of(wells).values.copy()
    values[2], values[5, :, ::2], values[:, 3:, 7] = 0, np.nan, np.nan
    tables = pd.DataFrame({"name": [f"u{i}" for i in range(20)]}), pd.DataFrame({"trial_id": range(100, 160)})
    test = flow_test(find_states(TrialTensor(values, 0.02, *tables)))
    units, trials = (table.query("left_out != ''") for table in (test.states.units, test.trials))
    assert units["unit"].tolist() == ["u2", "u5"]
    assert [reason.split()[0] for reason in units["left_out"]] == ["constant", "missing"]
    assert trials["trial"].tolist() == ["107"]
    assert (len(test.states.units), len(test.trials), test.finding.answer) == (20, 60, "found")


def every_other_bin_missing(paths):
    return TrialTensor(np.where(np.arange(60)[:, None] % 2, np.nan, tensor_of(paths).values), 0.02)


def labelled(paths, labels):
    return replace(paths, trials=pd.DataFrame({"condition": labels}))


AWKWARD = {
    "few trials": (lambda p: Trajectories(p.series[:10], 0.02), "too few trials"),
    "short trials": (lambda p: Trajectories([x[:5] for x in p.series], 0.02), "too short"),
    "silence": (lambda p: Trajectories([0 * x for x in p.series], 0.02), "No unit's activity changes"),
    "gaps everywhere": (every_other_bin_missing, "too short"),
    "one trial, repeated": (lambda p: Trajectories([p.series[0]] * 20, 0.02), ""),
    "the least that will do": (lambda p: Trajectories([x[:8] for x in p.series[:16]], 0.02), ""),
    "one trace": (lambda p: Sweeps(np.array(p.series)[..., 0], 50.0), ""),
    "copies of one unit": (lambda p: Trajectories([x[:, [0] * 8] for x in p.series], 0.02), ""),
    "tiny values": (lambda p: Trajectories([1e-12 * x for x in p.series], 0.02), ""),
    "a label each": (lambda p: labelled(p, range(60)), ""),
    "markup and NaN": (lambda p: labelled(p, ["$a_{", "<b>", np.nan] * 20), ""),
    "a constant input": (lambda p: replace(p, inputs=[np.ones((60, 1))] * 60), ""),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_recording_gets_plain_answers_and_figures(wells, name):
    make, obstacle = AWKWARD[name]
    test = flow_test(find_states(make(wells)))
    (points, stable), (explained, ahead) = test.fixed_points(), test.horizon()
    for finding in (test.finding, stable, ahead):
        assert "nan" not in finding.sentence
        assert not obstacle or (finding.answer == "cannot tell" and obstacle in finding.sentence)
    assert "Zhao" in test.methods
    for fig in (figures.flow(test, points), figures.ahead(explained), figures.choices(test.states)):
        plt.close(fig)
        for ax in fig.axes:
            ax.autoscale_view()
        assert EMPTY not in census(fig)


def test_conditions_are_averaged_and_held_out_in_turn(wells):
    conditions = Conditions(labelled(wells, list("abcd") * 15), 20)
    train, [(test, _)] = conditions.held_out(2)["c"]
    np.testing.assert_allclose(test, np.mean(wells.series[2::4], axis=0))
    assert (list(conditions.held_out(2)), len(train)) == (["a", "c"], 3)
    np.testing.assert_allclose(np.mean(conditions.departures(lambda x: x)[1::4], axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(conditions.swapped_halves()[0][1][0][0], np.mean(wells.series[4::8], axis=0))


def test_a_long_recording_without_conditions_is_cut_up_and_bounded():
    conditions = Conditions(Trajectories([np.random.default_rng(0).normal(size=(100_000, 2))], 0.01), 10)
    assert [len(x) for [(x, _)] in conditions.groups.values()] == [2500] * 8
    assert "20,000 of 100,000 time points" in conditions.remark
    assert conditions.swapped_halves() == []
