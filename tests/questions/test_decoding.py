import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from trialwise.calibration import study
from trialwise.plots._census import EMPTY, census
from trialwise.plots._files import render
from trialwise.questions import Design, decoding
from trialwise.questions.decoding import figures
from trialwise.questions.decoding.calibration import headline, rhythms
from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor, as_tensor, as_trajectories

SEARCH = {"generations": 0, "population": 8}
ask = partial(decoding.ask, **SEARCH)


def rng(seed=0):
    return np.random.default_rng(seed)


def spikes(seed=0, labels=None, tuning=0.5, n_units=8, mean=4.0, window_ms=(0.0, 400.0)):
    """Each label raises half of the units after the event, and lowers the others as much."""
    random = rng(seed)
    labels = random.permutation(np.arange(60) % 2) if labels is None else np.asarray(labels)
    signs = np.array([rng(code).permutation(np.resize([1, -1], n_units)) for code in range(labels.max() + 1)])
    parts = []
    for start, stop, gains in ((window_ms[0], 0, 1), (0, window_ms[1], 1 + tuning * signs[labels])):
        counts = random.poisson(mean * gains * (stop - start) / 400, (len(labels), n_units))
        cells = np.repeat(np.arange(counts.size), counts.ravel())
        parts.append((random.uniform(start, stop, len(cells)), cells % n_units, cells // n_units))
    arrays = [np.concatenate(each) for each in zip(*parts, strict=True)]
    return SpikeTrials(*arrays, pd.DataFrame(index=range(n_units)), pd.DataFrame({"condition": labels}), window_ms)


def n_found(make, n_runs):
    return sum(headline(make(seed), rng(seed)).answer == "found" for seed in range(n_runs))


def test_units_that_cancel_in_their_sum_are_decoded_and_the_answer_says_how():
    answer = ask(spikes(window_ms=(-200, 400)))
    assert [finding.answer for finding in answer.findings] == ["found", "not found", "not found"]
    assert [finding.id for finding in answer.findings] == list(decoding.QUESTIONS)
    assert answer.headline.estimate > 0.85
    assert answer["equations_help"].high < 0
    assert "chose time bins in 5 folds" in answer.headline.rival
    assert "most selective 3 units" in answer.headline.influence
    assert "not clear of chance" not in answer.headline.neighbours
    assert "genetic" not in answer.methods
    assert (answer.trials["predicted"] == answer.trials["condition"]).mean() == pytest.approx(answer.headline.estimate)


def test_the_checks_show_a_result_that_rests_on_one_unit_at_the_windows_end():
    labels = rng().permutation(np.arange(60) % 2)
    values = rng(1).normal(size=(6, 10, 60))
    values[4, -2:] += 4 * labels
    answer = ask(TrialTensor(values, 0.05, trials=pd.DataFrame({"condition": labels})))
    assert re.search(r"\(5, \d, \d\), the rate is \d+% \(not clear of chance\)", answer.headline.influence)
    assert re.search(r"is \d+%, and without its last fifth \d+% \(not clear of chance\)", answer.headline.neighbours)
    assert answer.units["selectivity"].idxmax() == 4


def test_interleaved_rhythms_are_found_and_unrelated_labels_average_chance():
    assert n_found(lambda seed: rhythms(rng(seed), step_hz=5), 2) == 2
    nulls = [headline(spikes(seed, tuning=0), rng(seed)) for seed in range(15)]
    assert sum(each.answer == "found" for each in nulls) <= 1
    excess = [each.estimate - each.chance for each in nulls]
    assert abs(np.mean(excess)) < 3 * np.std(excess, ddof=1) / np.sqrt(len(excess))


def test_rhythms_that_cancel_between_channels_are_read_from_each():
    labels = rng().permutation(np.arange(40) % 2)
    wave = np.sin(np.outer(np.arange(100), 0.3 + 0.6 * labels) + rng(1).uniform(0, 7, 40))
    values = np.array([wave, -wave]) + rng(2).normal(size=(2, 100, 40))
    assert ask(TrialTensor(values, 0.001, trials=pd.DataFrame({"condition": labels}))).headline.estimate > 0.9


def test_one_block_of_each_label_gets_a_description_and_no_estimate():
    in_blocks = spikes(labels=np.arange(60) // 30)
    answer = ask(in_blocks)
    assert (answer.headline.answer, answer.headline.estimate) == ("cannot tell", None)
    assert answer.headline.sentence.startswith(decoding.obstacle(Design.of(in_blocks)))
    assert "As a description only" in answer.headline.sentence
    assert answer.tables["description"]["descriptive_rate"].item() > 0.85
    assert ask(in_blocks, interleaved=True).headline.answer == "found"
    assert "order" in ask(replace(spikes(), order_known=False)).headline.sentence


def test_blocks_under_a_drift_fool_the_papers_check_and_not_ours():
    outcomes = [study("your_decoding").on_null(("one block of each label under a slow drift", n)) for n in range(4)]
    assert {answer for answer, _ in outcomes} == {"cannot tell"}
    assert sum(fooled for _, fooled in outcomes) >= 2


@pytest.mark.parametrize("labels", [np.arange(120) // 10 % 2, np.arange(180) // 10 % 6], ids=["alternating", "rounds"])
def test_blocks_that_come_back_are_held_out_whole_and_an_effect_survives(labels):
    answer = ask(spikes(labels=labels))
    assert answer.headline.answer == "found"
    assert not np.diff(answer.trials["fold"].to_numpy(int))[np.diff(labels) == 0].any()


@pytest.mark.parametrize(
    ("blocks", "testable"),
    [
        ("abcdef" * 2, True),
        ("abcd" + "bdac" + "dcba", True),
        ("abc" * 4, True),
        ("abcde" * 2, False),
        ("abc" * 3, False),
        ("abcdef" + "fedcba", False),
        ("abc" * 3 + "def" * 3, False),
    ],
)
def test_few_blocks_are_tested_only_in_enough_complete_rounds(blocks, testable):
    labels = np.repeat(list(blocks), 10)
    contrast = Design.of(Sweeps(rng().normal(size=(len(labels), 8)), 100, pd.DataFrame({"label": labels}))).contrast()
    assert (not contrast.obstacle) == testable
    if testable:
        by_round = contrast.shuffles(20)[:, ::10].reshape(-1, len(set(blocks)))
        assert (np.sort(by_round) == np.arange(len(set(blocks)))).all()


def test_twins_in_one_group_do_not_give_each_other_away():
    values = np.repeat(rng().normal(size=(20, 4, 40)), 2, axis=2)
    trials = pd.DataFrame({"condition": np.repeat(rng(1).permutation(40) % 2, 2), "group": np.arange(80) // 2})
    answer = ask(TrialTensor(values, 0.1, trials=trials))
    assert answer.headline.answer == "not found"
    assert answer.trials.groupby("group")["fold"].nunique().max() == 1


def test_held_out_labels_and_traces_never_reach_a_fit():
    responses = decoding.Responses.of(Design.of(rhythms(rng(), sizes=(10, 10), step_hz=3)))
    test = responses.contrast.folds() == 1
    first = np.flatnonzero(test)[0]
    codes = np.where(test, 1 - responses.contrast.codes, responses.contrast.codes)
    trace = responses.trace.copy()
    trace[first] = 100 * trace[first, ::-1]
    altered = replace(
        responses, trace=trace, activity=trace[..., None], contrast=replace(responses.contrast, codes=codes)
    )
    before = decoding.Responses.before_the_event(responses.design, 500)

    def predictions(given):
        entries = [entry for entry in decoding.entries(given) if entry[1] == 1]
        guesses = [decoding.held_out_guesses(entry, given, before, **SEARCH).predicted[1:] for entry in entries]
        return [*guesses, decoding.held_out_test(given).scores[test][1:]]

    for one, other in zip(predictions(responses), predictions(altered), strict=True):
        np.testing.assert_array_equal(one, other)


def with_dropped_frames(seed, share, step=0.0):
    """One noisy trace, which loses a `share` of its frames in each of two conditions."""
    random = rng(seed)
    labels = random.permutation(np.arange(60) % 2)
    values = random.normal(step * labels, 1, (1, 40, 60))
    values[:, 1:-1][:, random.random((38, 60)) < np.array(share)[labels]] = np.nan
    return TrialTensor(values, 0.03, trials=pd.DataFrame({"condition": labels}))


def test_a_dropped_frame_does_not_cost_its_trial():
    answer = ask(with_dropped_frames(0, (0.05, 0.05), step=0.6))
    assert answer.headline.answer == "found"
    assert (answer.trials["left_out"] == "").all()
    assert "bridged" in answer.methods


def test_what_is_missing_does_not_tell_the_condition(monkeypatch):
    assert n_found(partial(with_dropped_frames, share=(0, 0.35)), 8) <= 1
    assert n_found(partial(with_dropped_frames, share=(0, 0.35), step=0.8), 2) == 2
    monkeypatch.setattr(decoding._gaps, "follow_condition", lambda *_: False)
    assert n_found(partial(with_dropped_frames, share=(0, 0.35)), 3) == 3  # as bridging alone would have it


def test_a_trials_length_does_not_tell_the_condition():
    def one_ends_early(seed):
        whole = spikes(seed, tuning=0, mean=20)
        end_ms = np.where(whole.conditions == "1", rng(seed).uniform(250, 400, 60), 400)
        kept = whole.times_ms < end_ms[whole.trial]
        observed = {name: getattr(whole, name)[kept] for name in ("times_ms", "unit", "trial")}
        return replace(whole, **observed, trials=whole.trials.assign(end_ms=end_ms))

    assert n_found(one_ends_early, 4) <= 1


def test_a_unit_lost_for_a_while_and_a_trial_lost_for_all_units_are_named():
    tensor = as_tensor(spikes(), bin_ms=20)
    tensor.values[2, :, 40:] = tensor.values[:, 2:-2, 7] = tensor.values[:, 5] = np.nan
    answer = ask(tensor)
    assert answer.headline.answer == "found"
    assert np.flatnonzero(answer.units["left_out"] != "").tolist() == [2]
    assert np.flatnonzero(answer.trials["left_out"] != "").tolist() == [7]


def test_a_silent_trial_is_data():
    labels = rng().permutation(np.arange(60) % 2)
    one_unit = spikes(labels=labels, tuning=0, n_units=1, mean=2.5)
    kept = labels[one_unit.trial] == 1
    answer = ask(replace(one_unit, **{name: getattr(one_unit, name)[kept] for name in ("times_ms", "unit", "trial")}))
    assert answer.headline.estimate > 0.85
    assert (answer.trials["left_out"] == "").all()


def test_a_bin_that_reaches_across_the_event_is_no_baseline():
    labels = rng().permutation(np.arange(40) % 2)
    values = rng(1).normal(size=(3, 8, 40))
    values[:, 2:] += 3 * labels
    answer = ask(TrialTensor(values, 0.1, start_s=-0.22, trials=pd.DataFrame({"condition": labels})))
    assert answer["before_stimulus"].answer == "not found"
    assert "between -220 and -20 ms" in answer["before_stimulus"].sentence


@pytest.mark.parametrize(
    "convert",
    [
        partial(as_trajectories, bin_ms=20),
        lambda given: TrialTensor(given.counts(0, 400).T[:, None], 0.4, trials=given.trials),
        lambda given: replace(given, times_ms=given.times_ms - 400, window_ms=(-400, 0)),
    ],
    ids=["trajectories", "one bin", "all before the event"],
)
def test_other_forms_of_a_population_are_decoded(convert):
    assert ask(convert(spikes())).headline.answer == "found"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rhythms(rng(), sizes=(20,)), "only one condition"),
        (lambda: rhythms(rng(), sizes=(20, 2)), "1 has 2"),
        (lambda: replace(rhythms(rng()), traces=np.ones((90, 50))), "the same on every trial"),
        (lambda: TrialTensor(np.full((2, 5, 10), np.nan), 0.1), "No labelled trial was observed"),
        (lambda: Sweeps(np.eye(9), 10, pd.DataFrame({"label": [None] * 9})), "No labelled trial"),
    ],
)
def test_what_cannot_be_decoded_gets_a_plain_answer(make, cause):
    answer = ask(make())
    assert {finding.answer for finding in answer.findings} == {"cannot tell"}
    assert cause in answer.headline.sentence
    assert decoding.obstacle(Design.of(make())) == answer.headline.sentence
    assert (answer.trials["left_out"] != "").all()


def test_a_step_is_left_to_the_plainest_decoder_and_names_stay_text():
    given = rhythms(rng(), sizes=(15, 15, 2))
    given.traces[:, 100:] += 5 * given.trials[["label"]].to_numpy()
    names = np.array([r"$\nosuch$", "<b>|", "rare"])[given.trials["label"]]
    given = replace(given, trials=pd.DataFrame({"label": names, "trial_id": np.arange(32) + 101}), onset_s=0.1)
    answer = ask(given)
    assert "near the best is: deflection" in answer["equations_help"].sentence
    assert answer.trials["trial"].tolist() == [str(number) for number in range(101, 133)]
    assert (answer.trials["left_out"] != "").tolist() == (names == "rare").tolist()

    responses = decoding.Responses.of(Design.of(given))
    result = decoding.held_out_test(responses)
    guesses = [decoding.held_out_guesses(("equations", 0), responses, responses, **SEARCH)]
    terms = decoding.Terms.of(responses, decoding.Contest.of(result, guesses))
    assert "<b>" not in terms._repr_markdown_()
    for fig in (figures.terms(terms), figures.conditions(responses), figures.headline(result)):
        render(fig, with_pdf=False)
        assert EMPTY not in census(fig)


def test_equations_are_found_to_help_only_if_they_beat_every_plain_rival():
    responses = decoding.Responses.of(Design.of(spikes(labels=rng().permutation(200) % 2, tuning=0.2)))
    result, codes = decoding.held_out_test(responses), responses.contrast.codes
    contest = decoding.Contest.of(result, [])

    def verdict(**predicted):
        return decoding.equations_finding(responses, result, replace(contest, predicted=contest.predicted | predicted))

    assert verdict(equations=codes).answer == "found"
    assert "lead in 5 of the session's 5 parts" in verdict(equations=codes).neighbours
    assert verdict(equations=codes, deflection=codes).answer == "not found"


def test_minirocket_reads_a_rhythm(monkeypatch):
    compiler = pytest.importorskip("sktime.utils.numba.njit")
    monkeypatch.setattr(compiler, "njit", lambda *_, **__: lambda function: function)  # compiling takes half a minute
    rocket = pytest.importorskip("sktime.transformations.rocket")
    monkeypatch.setattr(rocket, "MiniRocket", partial(rocket.MiniRocket, num_kernels=840))
    responses = decoding.Responses.of(Design.of(rhythms(rng(), sizes=(15, 15), step_hz=20)))
    guesses = decoding.held_out_guesses(("MiniRocket", 0), responses, responses)
    assert (guesses.predicted == responses.contrast.codes[responses.contrast.folds() == 0]).all()
