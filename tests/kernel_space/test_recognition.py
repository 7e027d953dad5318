from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import KFold, cross_val_predict

from trialwise import kernel_space as ks
from trialwise.calibration import cases, study
from trialwise.calibration._your_states import recording
from trialwise.kernel_space._nested import Expansion, _inverse, _Teacher, cross_validate
from trialwise.plots import kernel_space_recognition as figures
from trialwise.recordings import Trajectories
from trialwise.simulate.maze_ensemble import simulate_task


def visits_of(points, labels):
    """A trial for each point, in the condition of its label."""
    trials = pd.DataFrame({"condition": np.asarray(labels).astype(str)})
    return ks.find_visits(Trajectories([np.tile(point, (2, 1)) for point in points], 0.1, trials=trials))


def noise(n_trials=60, n_units=6, n_classes=2):
    rng = np.random.default_rng(0)
    return rng.normal(10, 1, (n_trials, n_units)), rng.permutation(n_trials) % n_classes


@pytest.mark.parametrize("n_classes", [2, 4, 20])
def test_the_scores_are_those_of_the_penalised_within_class_covariance(n_classes):
    points, labels = noise(110, n_classes=n_classes)
    points[:, 0] += labels
    train, labels, test = points[:100], labels[:100], points[100:]
    expansion = Expansion(train, "z-scores", 1)
    teacher = _Teacher(np.stack([labels, labels[::-1]]), n_classes)
    weights, _, outer = teacher.discriminants(_inverse(expansion(train), 1.0), 1.0, expansion(test))

    old, new = ((each - train.mean(axis=0)) / (train.std(axis=0) * np.sqrt(6)) for each in (train, test))
    for scores, taught in zip(outer, (labels, labels[::-1]), strict=True):
        means = pd.DataFrame(old).groupby(taught).mean().to_numpy()
        within = (old - means[taught]).T @ (old - means[taught])
        np.testing.assert_allclose(scores.T, 100 * new @ np.linalg.solve(within + np.eye(6), means.T), atol=2e-3)
    np.testing.assert_allclose(expansion(test) @ weights, outer[0].T, atol=2e-3)


def test_inner_scores_are_those_of_a_fit_without_their_block():
    points, labels = noise(50)
    gram, teacher = Expansion(points, "z-scores", 2)(points), _Teacher(labels[None], 2)
    inner = teacher.discriminants(_inverse(gram, 1.0), 1.0, gram[:1])[1][0, 1, :5]
    refitted = gram[:5, 5:] @ np.linalg.solve(gram[5:, 5:] + np.eye(45), 2.0 * labels[5:] - 1)
    np.testing.assert_allclose(inner / np.linalg.norm(inner), refitted / np.linalg.norm(refitted), atol=1e-4)


def test_a_shuffle_is_treated_as_the_true_labels_are():
    (points, labels), fold = noise(n_classes=3), np.arange(60) // 12
    both, alone = (
        cross_validate(points, np.stack(each), fold, np.random.default_rng(0))
        for each in ([labels, labels[::-1]], [labels[::-1]])
    )
    np.testing.assert_array_equal(both.predicted[1], alone.predicted[0])


def test_nothing_about_the_held_out_trials_reaches_their_classifier():
    (points, labels), fold = noise(n_classes=3), np.arange(60) // 12
    other_points, other_labels = points.copy(), np.r_[labels[:12][::-1], labels[12:]]
    other_points[1:12] *= 100
    a, b = (
        cross_validate(x, y[None], fold, np.random.default_rng(0))
        for x, y in ((points, labels), (other_points, other_labels))
    )
    pd.testing.assert_frame_equal(a.settings.query("fold == 0"), b.settings.query("fold == 0"))
    np.testing.assert_allclose(a.scores()[0], b.scores()[0], atol=1e-5)


def test_ordered_conditions_give_products_no_false_lead():
    points, labels = noise(200, 20, 5)
    points += np.outer(labels, np.full(20, 0.8))
    result = ks.recognise(visits_of(points, labels))
    peer = np.mean(cross_val_predict(LinearDiscriminantAnalysis(), points, labels, cv=KFold(5)) != labels)
    assert result.orders["error"][0] < peer + 0.03
    assert (result.finding.answer, result.beyond_linear.answer) == ("found", "not found")


def test_products_find_conditions_that_differ_only_in_correlation():
    points, labels = noise(150, 3)
    points[:, 1] = 10 + (points[:, 0] - 10) * (2 * labels - 1)
    result = ks.recognise(visits_of(points, labels))
    assert (result.finding.answer, result.beyond_linear.answer) == ("found", "found")
    assert result.units_matter.answer == "not found"
    assert result.units["error_rise"][:2].min() > 0.15 > result.units["error_rise"][2]


def test_the_confused_pair_and_the_telling_unit_are_named():
    points, labels = noise(90, n_classes=3)
    points[:, 4] += 5 * (labels == 2)
    result = ks.recognise(visits_of(points, np.array(["a", "b", "c"])[labels]))
    assert (result.finding.answer, result.every_pair.answer) == ("found", "not found")
    assert set(result.state_pairs.iloc[0][["first", "second"]]) == {"a", "b"}
    assert result.confusion.loc["c", "c"] > 0.9
    assert result.units.loc[result.units["p"] < 0.01, "highest_in"].to_dict() == {4: "c"}


def test_unbalanced_noise_is_at_chance_on_every_trial_and_in_its_picture():
    result = ks.recognise(ks.find_visits(recording(np.random.default_rng(0), 308, rare_share=0.2)))
    assert result.finding.answer == "not found"
    assert result.finding.low < 0.5 < result.finding.high
    assert result.trials["correct"].count() == 308
    places = result.visits.groupby("state")["axis_1"]
    assert np.ptp(places.mean()) < 0.5 * places.std().min()


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        (["a"] * 20, "only one condition"),
        (["a"] * 19 + ["b"], "b has 1 trial"),
        (["a"] * 10 + ["b"] * 10, "confounded with time"),
    ],
)
def test_labels_that_allow_no_test_get_a_plain_answer_and_whole_tables(labels, reason):
    visits = visits_of(noise(20)[0], labels)
    result = ks.recognise(visits)
    assert result.finding.answer == result.converges.answer == "cannot tell"
    assert reason in result.finding.sentence
    assert (len(result.units), len(result.trials)) == (6, 20)
    assert (result.trials["left_out"] != "").all()
    for draw in (figures.held_out, figures.confusions, figures.convergence, figures.units):
        assert [text.get_text() for text in draw(result).axes[0].texts].count("no test could be run") == 1
    plt.close("all")


def test_what_is_left_out_keeps_its_name_and_its_row():
    spikes = recording(np.random.default_rng(0), 40, 0.5)
    trials = spikes.trials.assign(trial_id=[f"t{n}" for n in range(40)])
    trials.loc[7, "condition"] = "catch"
    units = pd.DataFrame({"name": [f"u{n}" for n in range(15)]})  # the last one never fires
    result = ks.recognise(ks.find_visits(replace(spikes, units=units, trials=trials)))
    assert result.finding.answer == "found"
    assert "1 trial of catch" in result.finding.sentence
    assert result.units.query("left_out != ''")["unit"].tolist() == ["u14"]
    assert result.trials.query("left_out != ''")["trial"].tolist() == ["t7"]


def test_the_length_of_an_epoch_does_not_give_it_away():
    rng = np.random.default_rng(0)
    epochs = [["short"] * 2 + ["long"] * 20] * 60
    visits = ks.find_visits(Trajectories(list(rng.normal(size=(60, 22, 20))), 0.1, epochs=epochs))
    assert visits.width_ms == pytest.approx(200)
    assert ks.tuned_orders(visits)["high"].min() > 0.5


def test_two_perfect_scores_allow_a_loss_as_well_as_a_gain():
    points, labels = noise(40)
    gain = ks.recognise(visits_of(points + 20 * labels[:, None], labels)).beyond_linear
    assert gain.low == -gain.high < gain.estimate == 0


@pytest.mark.filterwarnings("error")
def test_an_artefact_on_one_trial_hides_no_state():
    points, labels = noise(40)
    points[:, 1] += 6 * labels
    points[3, 0] = 1e12
    assert ks.recognise(visits_of(points, labels)).finding.answer == "found"


def test_a_trial_is_held_out_whole():
    result = ks.recognise(ks.find_visits(simulate_task(12, n_units=4)))
    assert (result.visits.groupby("trial")["fold"].nunique() == 1).all()
    assert result.visits["fold"].is_monotonic_increasing


@pytest.mark.parametrize(("dynamics", "answer"), [("attractors", "found"), ("steps", "not found")])
def test_attractors_and_shifts_both_make_states_but_only_attractors_converge(dynamics, answer):
    spikes = simulate_task(60, dynamics=dynamics, rate_hz=10, epoch_s=1, gaps_s=(1, 1))
    result = ks.recognise(ks.find_visits(spikes))
    assert (result.finding.answer, result.converges.answer) == ("found", answer)


@pytest.mark.parametrize("case", cases("your_states"), ids=lambda case: case.name)
def test_the_headline_finds_the_planted_shift_and_not_the_nulls(case):
    found = sum(case.answer(repeat) == "found" for repeat in range(5))
    assert found >= 4 if case.planted else found <= 1


def test_the_papers_bootstraps_take_a_drift_for_states():
    outcomes = [study("your_states").on_null(("two blocks under a slow drift", repeat)) for repeat in range(10)]
    assert {answer for answer, _ in outcomes} == {"cannot tell"}
    assert sum(fired for _, fired in outcomes) >= 5


def test_a_window_that_cannot_apply_is_refused():
    with pytest.raises(ValueError, match="start_ms must be below stop_ms"):
        ks.find_visits(simulate_task(5), "conditions", 500, 100)
    with pytest.raises(ValueError, match="epochs have their own"):
        ks.find_visits(simulate_task(5), start_ms=100)
