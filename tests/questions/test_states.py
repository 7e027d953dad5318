from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import KFold, cross_val_predict

from trialwise.calibration import surrogates
from trialwise.questions import Design, states
from trialwise.questions.states import figures
from trialwise.questions.states.calibration import STUDY, _headline, recording
from trialwise.recordings import Sweeps, Trajectories, TrialTensor, as_tensor
from trialwise.simulate.maze_ensemble import simulate_task


def trials_of(points, labels, **columns):
    """A trial of one sample for each point, in the condition of its label."""
    trials = pd.DataFrame({"condition": np.asarray(labels).astype(str), **columns})
    return TrialTensor(points.T[:, None], 0.1, trials=trials)


def noise(n_trials=60, n_units=6, n_classes=2):
    rng = np.random.default_rng(0)
    return rng.normal(10, 1, (n_trials, n_units)), rng.permutation(n_trials) % n_classes


def spikes(n_trials=60, shift=0.0, seed=0, **options):
    return recording(np.random.default_rng(seed), n_trials, shift, **options)


def headline(source):
    return _headline(source, np.random.default_rng(0))


def test_ordered_conditions_give_products_no_false_lead():
    points, labels = noise(200, 20, 5)
    points += np.outer(labels, np.full(20, 0.8))
    answer = states.ask(trials_of(points, labels))
    peer = np.mean(cross_val_predict(LinearDiscriminantAnalysis(), points, labels, cv=KFold(5)) != labels)
    assert answer.headline.estimate < peer + 0.02
    assert (answer.headline.answer, answer["beyond_linear"].answer) == ("found", "not found")
    assert "add nothing clear" in answer.headline.rival


def test_products_find_conditions_that_differ_only_in_correlation():
    points, labels = noise(150, 3)
    points[:, 1] = 10 + (points[:, 0] - 10) * (2 * labels - 1)
    answer = states.ask(trials_of(points, labels))
    assert [answer[id].answer for id in ("states", "beyond_linear", "single_units")] == ["found", "found", "not found"]
    assert answer.units["error_rise"][:2].min() > 0.15 > answer.units["error_rise"][2]


def test_the_confused_pair_and_the_one_telling_unit_are_named():
    points, labels = noise(90, n_classes=3)
    points[:, 4] += 5 * (labels == 2)
    answer = states.ask(trials_of(points, np.array(["a", "b", "c"])[labels]))
    assert (answer.headline.answer, answer["every_pair"].answer) == ("found", "not found")
    assert set(answer.tables["state_pairs"].iloc[0][["first", "second"]]) == {"a", "b"}
    assert answer.units.loc[answer.units["p"] <= 0.01, "highest_in"].to_dict() == {4: "c"}
    assert "matters most (5)" in answer.headline.influence
    assert "not clearly better than a guess" in answer.headline.influence


def test_conditions_that_differ_only_in_time_are_found_from_when_they_differ():
    rng = np.random.default_rng(0)
    labels = rng.permutation(80) % 2
    values = rng.normal(size=(5, 30, 80))
    values[:, 15:21] += np.outer([1, 1, 1, -1, -1, -1], labels)  # from 500 to 1100 ms, and nothing on average
    answer = states.ask(TrialTensor(values, 0.1, trials=pd.DataFrame({"condition": labels}), start_s=-1))
    assert answer.headline.answer == "found"
    assert answer.tables["models"].set_index("model")["error"]["1 bin"] > 0.35
    assert "not clearly better than a guess with 1 bin" in answer.headline.neighbours
    course = answer.tables["time_course"]
    assert course["start_ms"][course["p"] <= 0.05].between(400, 1000).all()
    assert answer["readable"].estimate == 600
    assert ((course["p"] <= 0.05) == (course["error"] < course["band"] - 1e-9)).all()


def test_the_band_allows_for_the_number_of_bins():
    course = states.time_course(states.find_visits(spikes(100)))
    assert (course["p"] > 0.05).all()
    one_bin = states.time_course(states.find_visits(trials_of(*noise(100, 14))))
    assert course["band"][0] < one_bin["band"][0]


def test_unbalanced_noise_is_at_chance_on_every_trial_and_in_its_picture():
    gaps, found = [], 0
    for seed in range(8):
        source = spikes(100, seed=seed, rare_share=0.2)
        found += headline(source).answer == "found"
        visits = states.find_visits(source)
        table = states.visit_table(visits, states.recognise(visits, n_shuffles=0))
        assert table["correct"].count() == 100
        gaps.append(np.diff(table.groupby("state")["axis_1"].mean())[0] / table["axis_1"].std())
    assert found <= 1
    assert abs(np.mean(gaps)) < 0.3


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        (["a"] * 20, "only one condition"),
        (["a"] * 19 + ["b"], "b has 1 trial"),
        ([str(n) for n in range(20)], "0 has 1 trial"),
        (["a"] * 10 + ["b"] * 10, "confounded with time"),
    ],
)
def test_labels_that_allow_no_test_get_a_plain_answer_and_whole_tables(labels, reason):
    source = trials_of(noise(20)[0], labels)
    answer = states.ask(source)
    assert {finding.answer for finding in answer.findings} == {"cannot tell"}
    assert reason in states.obstacle(Design.of(source))
    assert reason in answer.headline.sentence
    assert (len(answer.units), len(answer.trials)) == (6, 20)
    assert (answer.trials["left_out"] != "").all()
    assert figures.schedule(states.find_visits(source)).axes[0].lines
    plt.close("all")


@pytest.mark.parametrize("order_known", [True, False])
def test_blocks_and_an_unknown_order_get_a_description_and_no_estimate(order_known):
    points, labels = noise(40)[0], np.repeat([0, 1], 20)
    answer = states.ask(replace(trials_of(points + 9 * labels[:, None], labels), order_known=order_known))
    assert (answer.headline.answer, answer.headline.estimate) == ("cannot tell", None)
    assert "As a description only, and no test: a linear discriminant errs on 0.0%" in answer.headline.sentence


def test_the_length_of_a_trial_does_not_tell_its_condition():
    source = spikes()
    ends_ms = np.where(source.conditions == "left", 700, 1000)
    kept = source.times_ms < ends_ms[source.trial]
    cut = {name: getattr(source, name)[kept] for name in ("times_ms", "unit", "trial")}
    unequal = replace(source, trials=source.trials.assign(end_ms=ends_ms), **cut)
    padded = as_tensor(source, bin_ms=50)
    padded.values[:, 14:, ends_ms == 700] = np.nan
    for each in (unequal, padded):
        assert states.find_visits(each).window == "0 to 700 ms"
        assert headline(each).answer == "not found"


def test_the_length_of_an_epoch_does_not_give_it_away():
    rng = np.random.default_rng(0)
    source = Trajectories(list(rng.normal(size=(60, 22, 20))), 0.1, epochs=[["short"] * 2 + ["long"] * 20] * 60)
    assert states.find_visits(source).edges_ms.tolist() == [0, 100, 200]
    assert headline(source).answer == "not found"


def test_an_epoch_ends_where_its_trial_was_last_observed():
    source = simulate_task(10, gaps_s=(0, 0))
    visits = states.find_visits(replace(source, trials=source.trials.assign(end_ms=700.0)))
    assert visits.edges_ms[-1] == 300


def test_a_groups_own_quirk_does_not_pass_for_its_condition():
    rng = np.random.default_rng(0)
    group = rng.permutation(120) % 20
    points = rng.normal(0, 3, (20, 15))[group] + rng.normal(size=(120, 15))
    answer = states.ask(trials_of(points, group % 2, group=group))
    assert answer.headline.answer == "not found"
    assert (answer.trials.groupby("group")["fold"].nunique() == 1).all()
    assert headline(trials_of(points, group % 2)).answer == "found"


def test_what_is_left_out_keeps_its_name_and_its_row():
    source = spikes(40, 0.5)
    trials = source.trials.assign(trial_id=[f"t{n}" for n in range(40)])
    trials.loc[7, "condition"] = "catch"
    units = pd.DataFrame({"name": [f"u{n}" for n in range(15)]})  # the last one never fires
    answer = states.ask(replace(source, units=units, trials=trials))
    assert answer.headline.answer == "found"
    assert "1 trial of catch" in answer.headline.sentence
    assert answer.units.query("left_out != ''")["unit"].tolist() == ["u14"]
    assert answer.trials.query("left_out != ''")["trial"].tolist() == ["t7"]


def test_a_gap_costs_its_trial_and_a_patchy_unit_only_itself():
    tensor = as_tensor(spikes(40, 0.5), bin_ms=50)
    tensor.values[2, :, ::2] = np.nan
    tensor.values[5, 4:14, 3] = np.nan
    tensor.values[:, 6, 9] = np.nan  # a dropped frame, which is bridged
    answer = states.ask(tensor)
    assert answer.headline.answer == "found"
    assert answer.units.query("left_out != ''")["unit"].tolist() == ["3"]
    assert answer.trials.query("left_out != ''")["trial"].tolist() == ["4"]


@pytest.mark.parametrize("values", [0.0, np.nan])
def test_a_recording_without_activity_cannot_tell(values):
    assert states.ask(trials_of(np.full((40, 3), values), noise(40)[1])).headline.answer == "cannot tell"


@pytest.mark.filterwarnings("error")
def test_one_trace_and_spliced_trials_are_answered():
    rng = np.random.default_rng(0)
    labels = rng.permutation(30) % 2
    traces = rng.normal(size=(30, 300)) + np.outer(labels, np.arange(300) > 200)
    answer = states.ask(Sweeps(traces, 1000, pd.DataFrame({"label": labels}), onset_s=0.1))
    assert (answer.headline.answer, answer["readable"].estimate) == ("found", 120)

    trials = pd.DataFrame({"trial": np.arange(30).repeat(2), "condition": labels.repeat(2)})
    series = rng.normal(size=(60, 10, 3)) + labels.repeat(2)[:, None, None]
    answer = states.ask(Trajectories(list(series), 0.1, trials=trials), start_ms=200)
    assert "over 200 to 1000 ms" in answer.headline.sentence
    assert answer.trials["visits"].tolist() == [2] * 30


def test_a_trial_is_held_out_whole():
    visits = states.ask(simulate_task(12, n_units=4)).tables["visits"]
    assert (visits.groupby("trial")["fold"].nunique() == 1).all()
    assert visits["fold"].is_monotonic_increasing


@pytest.mark.parametrize(("dynamics", "converges"), [("attractors", "found"), ("steps", "not found")])
def test_attractors_and_shifts_both_make_states_but_only_attractors_converge(dynamics, converges):
    answer = states.ask(simulate_task(60, dynamics=dynamics, rate_hz=10, epoch_s=1, gaps_s=(1, 1)))
    assert (answer.headline.answer, answer["convergence"].answer) == ("found", converges)


@pytest.mark.parametrize("artefact", [surrogates.with_dead_trials, surrogates.with_step, surrogates.with_doubled_unit])
def test_an_artefact_neither_makes_states_nor_hides_them(artefact):
    rng = np.random.default_rng(0)
    assert headline(artefact(spikes(100, block=5, drift=0.3), rng)).answer == "not found"
    assert headline(artefact(spikes(100, 0.3), rng)).answer == "found"


def test_the_papers_bootstraps_take_a_drift_for_states():
    outcomes = [STUDY.on_null(("two blocks under a slow drift", repeat)) for repeat in range(10)]
    assert {answer for answer, _ in outcomes} == {"cannot tell"}
    assert sum(fired for _, fired in outcomes) >= 5


def test_the_first_shuffles_are_those_of_the_whole_test():
    visits = states.find_visits(spikes())
    few, many = (states.recognise(visits, n_shuffles=n).shuffled for n in (5, 20))
    np.testing.assert_allclose(few, many[:5])


def test_a_window_that_cannot_apply_is_refused():
    with pytest.raises(ValueError, match="start_ms must be below stop_ms"):
        states.find_visits(simulate_task(5), "conditions", 500, 100)
    with pytest.raises(ValueError, match="epochs have their own"):
        states.find_visits(simulate_task(5), start_ms=100)
