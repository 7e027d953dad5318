from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from trialwise.questions import Design, behaviour
from trialwise.questions.behaviour import _ridge
from trialwise.recordings import TrialTensor
from trialwise.simulate.reactions import simulate_reactions

RT = "behaviour:reaction_time_ms"


def findings_of(recording):
    activity = behaviour.binned_activity(Design.of(recording))
    return {each.id: each for each in behaviour.findings(activity, behaviour.predict(activity))}


def with_columns(spikes, **columns):
    return replace(spikes, trials=spikes.trials.assign(**columns))


def test_every_column_is_tested_or_named_and_keeps_its_place_in_the_table():
    rng = np.random.default_rng(0)
    pupil = np.where(rng.random(120) < 0.1, np.nan, rng.normal(size=120))
    columns = {"pupil": pupil, "clock": np.arange(120.0), "mood": "calm", "rare": [1, 2] + [np.nan] * 118}
    answer = behaviour.ask(with_columns(simulate_reactions(), **columns))
    assert {each.id.removeprefix("behaviour:"): each.answer for each in answer.findings} == {
        "reaction_time_ms": "found",
        "pupil": "not found",
        "clock": "cannot tell",
        "rare": "cannot tell",
    }
    assert "mood" in answer.caveats[-1]
    assert set(columns) <= set(answer.trials)
    trials = answer.trials
    assert answer[RT].estimate == pytest.approx(trials["reaction_time_ms"].corr(trials["reaction_time_ms_predicted"]))


def test_two_things_that_drift_are_not_found():
    nulls = [simulate_reactions(80, 0, memory=0.97, random_state=seed) for seed in range(15)]
    assert sum(findings_of(each)[RT].answer == "found" for each in nulls) <= 1


def test_what_the_condition_explains_is_not_found():
    rng = np.random.default_rng(0)
    second = rng.random(100) < 0.5
    trials = pd.DataFrame({"condition": second, "speed": 4 * second + rng.normal(size=100)})
    finding = findings_of(TrialTensor(rng.normal(size=(8, 4, 100)) + 2 * second, 0.1, trials=trials))["behaviour:speed"]
    assert finding.answer == "not found"
    assert finding.low < finding.chance < finding.high
    assert finding.estimate > 0.8


def test_a_trial_that_ends_with_the_response_does_not_give_it_away():
    spikes = simulate_reactions(effect=0)
    spikes = replace(spikes, times_ms=spikes.times_ms + 1000, window_ms=(0, 1000))
    ends = spikes.trials["reaction_time_ms"].to_numpy()
    seen = spikes.times_ms < ends[spikes.trial]
    spikes = replace(spikes, times_ms=spikes.times_ms[seen], unit=spikes.unit[seen], trial=spikes.trial[seen])
    finding = findings_of(with_columns(spikes, end_ms=ends))[RT]
    assert finding.answer == "not found"
    assert "Trials end with reaction_time_ms" in finding.sentence
    assert "the window contains it" in findings_of(spikes)[RT].sentence


def test_the_units_and_times_that_carry_a_tracked_behaviour_are_named():
    rng = np.random.default_rng(0)
    speed, values = rng.normal(size=(10, 90)), rng.normal(size=(9, 10, 90))
    values[3, 6:8] += 6 * speed.mean(axis=0)
    answer = behaviour.ask(TrialTensor(values, 0.1, behaviour={"speed": speed}))
    assert answer.units.query("speed_p <= 0.05")["unit"].tolist() == ["4"]
    assert answer.tables["by_time"].query("p <= 0.05")["start_ms"].tolist() == [600, 700]
    assert "The window contains speed itself" in answer.headline.sentence


def test_a_held_out_trial_has_no_part_in_its_own_prediction():
    spikes = simulate_reactions()
    first = Design.of(spikes).folds() == 0
    changed = with_columns(spikes, reaction_time_ms=np.where(first, 7.0, 1) * spikes.trials["reaction_time_ms"])
    activities = [behaviour.binned_activity(Design.of(each)) for each in (spikes, changed)]
    before, after = (behaviour.predict(each, n_shuffles=20)[0].predicted for each in activities)
    np.testing.assert_allclose(after[first], before[first])


@pytest.mark.parametrize("n_features", [5, 80])
def test_the_inner_errors_are_those_of_refitting(n_features, monkeypatch):
    monkeypatch.setattr(_ridge, "_PENALTIES", np.array([0.5]))
    rng = np.random.default_rng(0)
    X, y, folds = rng.normal(size=(50, n_features)), rng.normal(size=(50, 1)), np.arange(40) % 4
    predicted, error = _ridge.ridge(X, y, np.arange(50) < 40, folds)
    X = (X - X[:40].mean(axis=0)) / np.sqrt(X[:40].var(axis=0).sum())
    known, model = y[:40, 0] - y[:40].mean(), Ridge(2, fit_intercept=False)
    refitted = [model.fit(X[:40][folds != f], known[folds != f]).predict(X[:40][folds == f]) for f in range(4)]
    assert error[0] == pytest.approx(sum(((refitted[f] - known[folds == f]) ** 2).sum() for f in range(4)))
    np.testing.assert_allclose(predicted[:, 0], model.fit(X[:40], known).predict(X[40:]) + y[:40].mean())


def test_a_recording_without_behaviour_says_how_to_give_some():
    answer = behaviour.ask(TrialTensor(np.random.default_rng(0).normal(size=(3, 4, 50)), 0.1))
    assert answer.headline.answer == "cannot tell"
    assert "`labels`" in answer.headline.sentence
