"""From the sessions' estimates to an answer about animals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import trialwise
from trialwise.questions import Measure
from trialwise.study._statistics import group_test, holm, sign_flip_test
from trialwise.study._tables import joined


@pytest.fixture
def ask(rate, session):
    def of(counts_by_animal, question=rate):
        sessions = [session(count, animal=animal) for animal, counts in counts_by_animal.items() for count in counts]
        return trialwise.ask(sessions, only=question, jobs=1)

    return of


def test_each_animal_counts_once_and_sessions_that_are_not_found_count_too(ask):
    results = ask({"a": [9, 9, 9, 9, 9], "b": [2, 4], "c": [5], "d": [1, 6]})
    expected = stats.ttest_1samp([9, 3, 5, 3.5], 2)
    finding = results["rate"]
    assert (finding.estimate, finding.chance, finding.p) == pytest.approx((5.125, 2, expected.pvalue))
    assert (finding.low, finding.high) == pytest.approx(tuple(expected.confidence_interval()))
    assert finding.answer == "not found"
    assert "4 animals (10 sessions)" in finding.sentence
    assert "8 of 10 sessions" in finding.rival
    assert list(results.sessions)[:7] == ["animal", "session", "id", "answer", "estimate", "low", "high"]


def test_an_effect_on_the_wrong_side_of_chance_is_not_found(ask, rate):
    counts = {"a": [7], "b": [8], "c": [7], "d": [8]}
    assert ask(counts)["rate"].answer == "found"
    error = ask(counts | {"a": [2, 12]}, replace(rate, measures={"rate": Measure("error", -1)}))["rate"]
    assert error.answer == "not found"
    assert "wrong side of chance" in error.sentence


def test_an_effect_in_every_session_is_never_called_not_found(ask):
    finding = ask({"a": [3], "b": [4], "c": [20]})["rate"]
    assert finding.answer == "cannot tell"
    assert "Every session finds it" in finding.sentence


def test_sessions_with_nothing_to_measure_give_no_interval(ask):
    finding = ask({"a": [2], "b": [2], "c": [2]})["rate"]
    assert (finding.answer, finding.high) == ("not found", None)


def test_it_says_whether_one_animal_carries_the_result(ask):
    assert "no single animal carries it" in ask({name: [7 + n % 2] for n, name in enumerate("abcde")})["rate"].influence
    fragile = ask({"a": [3], "b": [4], "c": [5], "d": [6]})["rate"]
    assert fragile.answer == "found"
    assert "no longer found without one of b, c, d" in fragile.influence


def test_two_animals_speak_for_themselves_and_no_animals_for_sessions(ask, rate, session):
    two = ask({"a": [5, 6, 7], "b": [6]})["rate"]
    assert two.p == pytest.approx(stats.ttest_1samp([5, 6, 7, 6], 2).pvalue)
    assert "speaks of a and b alone" in two.sentence
    unnamed = trialwise.ask([session(count) for count in (5, 6, 7)], only=rate, jobs=1)
    assert unnamed["rate"].answer == "found"
    assert "speaks of sessions" in unnamed["rate"].sentence


@pytest.mark.parametrize(("counts", "answer"), [([5], "found"), ([5, 6], "found"), ([2, 6], "cannot tell")])
def test_too_few_sessions_for_a_test_give_their_own_answers(ask, counts, answer):
    assert ask({"a": counts})["rate"].answer == answer


def test_a_session_that_cannot_tell_is_listed_and_not_counted(rate, session):
    sessions = [session(5 + n, animal=f"r{n}") for n in range(3)] + [session(50, shape=(3, 4), animal="r3")]
    results = trialwise.ask(sessions, only=rate, jobs=1)
    assert results["rate"].estimate == 6
    assert results.sessions.iloc[-1][["answer", "sentence"]].tolist() == ["cannot tell", "It needs 4 trials."]


def test_a_finding_without_a_chance_value_is_not_pooled(ask, rate):
    def without_chance(recording, inner=rate.ask):
        answer = inner(recording)
        return replace(answer, findings=[replace(answer.headline, chance=None)])

    finding = ask({"a": [5], "b": [6], "c": [7]}, replace(rate, ask=without_chance, measures=None))["rate"]
    assert finding.answer == "cannot tell"
    assert "3 of 3 sessions find it" in finding.sentence


def test_variables_are_corrected_for_their_number(ask, rate):
    def twice(recording, inner=rate.ask):
        answer = inner(recording)
        return replace(answer, findings=[replace(answer.headline, id=f"rate:{name}", question=name) for name in "xy"])

    counts = {"a": [5], "b": [6], "c": [7]}
    assert ask(counts, replace(rate, ask=twice))["rate:y"].p == pytest.approx(2 * ask(counts)["rate"].p)


def test_one_huge_effect_does_not_hide_the_others(ask):
    results = ask({name: [count] for name, count in zip("abcdefghi", [3, 3, 3, 2, 3, 4, 3, 3, 60], strict=True)})
    assert results["rate"].answer == "found"
    assert "no single animal carries it" in results["rate"].influence
    assert "sign-flip" in results.methods
    assert ask({name: [count] for name, count in zip("abcdefgh", [1, 3] * 3 + [2, 60], strict=True)})["rate"].p > 0.5


def test_flipping_signs_is_scipys_and_its_interval_is_its_inverse():
    values = np.random.default_rng(0).normal(0.5, 1, 10)
    ours = sign_flip_test(values)
    assert ours.p == pytest.approx(stats.permutation_test([values], np.mean, permutation_type="samples").pvalue)
    assert sign_flip_test(values - ours.low + 1e-9).p <= 0.05 < sign_flip_test(values - ours.low - 1e-9).p


def test_holm_is_statsmodels():
    p = np.random.default_rng(0).random(12) ** 3
    assert holm(p) == pytest.approx(multipletests(p, method="holm")[1])


@pytest.mark.parametrize(("sizes", "sds"), [((2, 2), (1, 1)), ((2, 12), (1, 1)), ((6, 6), (1, 3)), ((4, 10), (2, 1))])
def test_two_groups_keep_the_level(sizes, sds):
    rng = np.random.default_rng(0)
    p = np.array([group_test(*map(rng.normal, (0, 0), sds, sizes)).p for _ in range(600)])
    assert stats.binomtest(int((p <= 0.05).sum()), len(p), 0.05, alternative="greater").pvalue > 0.01


def test_tables_are_joined_by_name_and_keep_the_users_columns():
    own = pd.DataFrame({"trial": ["1", "2", "1"], "condition": ["a", "a", "b"], "left_out": "", "gain": [7, 8, 9]})
    theirs = own.assign(gain=[0.1, 0.2, 0.3], your_gain=own["gain"]).iloc[[2, 0]]
    table = joined(own, {"q": theirs, "empty": pd.DataFrame()})
    assert list(table) == ["trial", "condition", "gain", "q_left_out", "q_gain"]
    assert table["gain"].tolist() == [7, 8, 9]
    assert table["q_gain"].tolist() == pytest.approx([0.1, np.nan, 0.3], nan_ok=True)
