"""What all questions must do alike. A new folder in `questions/` is tested here by itself."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import trialwise
from trialwise import questions
from trialwise.recordings import SpikeTrials
from trialwise.reproduce import read_results
from trialwise.reproduce.execution._notebook import execute

every_question = pytest.mark.parametrize("name", questions.names())
N_UNITS, N_TRIALS = 12, 120
LABELS = np.repeat(np.random.default_rng(0).permutation(N_TRIALS // 2) % 2, 2)


def session(labels=LABELS, **columns):
    """Brisk responses that differ by condition, and share a delay and a gain that follows `speed`."""
    rng = np.random.default_rng(1)
    speed = rng.normal(size=N_TRIALS)
    rates = 9 * np.exp(0.3 * speed + np.outer(rng.normal(0, 0.4, N_UNITS), labels))
    unit, trial = np.divmod(np.arange(rates.size).repeat(rng.poisson(rates).ravel()), N_TRIALS)
    times = np.where(
        rng.random(len(unit)) < 0.3, rng.normal(15 + unit + 2 * speed[trial], 1), rng.uniform(0, 500, len(unit))
    )
    trials = pd.DataFrame({"condition": np.array(["left", "right"])[labels], "speed": speed.round(3), **columns})
    return SpikeTrials(times.round(2), unit, trial, pd.DataFrame(index=range(N_UNITS)), trials, (0, 500))


@cache
def answer_with_groups(name):
    ends = np.where(np.arange(N_TRIALS) == 7, 0.0, 500.0)
    return questions.named(name).ask(session(group=np.arange(N_TRIALS) // 4, end_ms=ends))


@every_question
def test_no_fold_parts_a_group(name):
    trials = answer_with_groups(name).trials.dropna(subset="fold")
    assert trials["fold"].nunique() > 1
    assert trials.groupby("group")["fold"].nunique().max() == 1


@every_question
def test_every_trial_and_unit_keeps_its_row(name):
    answer = answer_with_groups(name)
    assert answer.trials["trial"].tolist() == [str(number + 1) for number in range(N_TRIALS)]
    assert answer.trials["left_out"][7] == "nothing was observed"
    assert answer.trials["speed"].notna().all()
    assert len(answer.units) == N_UNITS


@every_question
def test_a_finding_that_a_study_pools_has_its_numbers(name):
    measures = questions.named(name).MEASURES
    pooled = [each for each in answer_with_groups(name).findings if each.id.partition(":")[0] in measures]
    assert pooled
    for finding in pooled:
        if finding.answer != "cannot tell":
            assert None not in (finding.estimate, finding.low, finding.high, finding.chance), finding.id


@every_question
def test_two_blocks_and_an_unknown_order_are_treated_alike(name):
    blocked = session(np.sort(LABELS))
    in_blocks = questions.named(name).ask(blocked)
    unknown = questions.named(name).ask(replace(blocked, order_known=False))
    assert in_blocks.headline.answer == unknown.headline.answer
    tells_conditions_apart = name in ("decoding", "states")
    if tells_conditions_apart:
        assert unknown.headline.answer == "cannot tell"
    else:
        assert unknown.headline.answer == answer_with_groups(name).headline.answer


@every_question
def test_an_obstacle_is_the_answer_too(name):
    design = questions.Design.of(session().take_trials(np.arange(3)))
    question = questions.named(name)
    assert question.obstacle(design)
    headline = question.ask(design).headline
    assert headline.answer == "cannot tell"
    assert question.obstacle(design) in headline.sentence


@every_question
def test_the_notebook_gives_what_ask_gives(name, tmp_path, unpainted):
    spikes = session()
    rows = spikes.trials.iloc[spikes.trial].assign(unit=spikes.unit, trial=spikes.trial, time_ms=spikes.times_ms)
    rows.to_csv(tmp_path / "spikes.csv", index=False)
    answer = questions.named(name).ask(trialwise.load(tmp_path / "spikes.csv"))
    execute(f"your_{name}", {"data": str(tmp_path / "spikes.csv"), "jobs": 1}, tmp_path)
    results = read_results(tmp_path / f"your_{name}")
    assert [(each["id"], each["answer"], each["sentence"]) for each in results["findings"]] == [
        (each.id, each.answer, each.sentence) for each in answer.findings
    ]
    assert results["caveats"] == [" ".join(each.split()) for each in answer.caveats]
    assert results["methods"].startswith(" ".join(answer.methods.split()))
