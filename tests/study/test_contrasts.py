"""Contrasts are made where they are fair, and at equal sizes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import trialwise


@pytest.fixture
def size(rate):
    """A question whose estimate grows with the units and trials that it is given, as a decoder's does."""

    def ask(recording, inner=rate.ask):
        answer = inner(recording)
        n_cells = (answer.units["left_out"] == "").sum() * (answer.trials["left_out"] == "").sum()
        return replace(answer, findings=[replace(answer.headline, estimate=np.log(n_cells))])

    return replace(rate, ask=ask)


def test_areas_are_compared_at_equal_numbers_of_units(size, session):
    units = {"Area": ["V1"] * 6 + ["M2"] * 2}
    sessions = [session(3, shape=(20, 8), units=units, animal=f"r{n}") for n in range(4)]
    results = trialwise.ask(sessions, only=size, compare="area", jobs=1)
    assert (results["rate:area"].answer, results["rate:area"].estimate) == ("not found", 0)
    assert "equal numbers of units at both levels (median 2)" in results["rate:area"].sentence


def test_each_pair_of_levels_is_tested_and_corrected(rate, session):
    units = {"layer": ["deep", "Deep", "middle", "upper", None]}
    sessions = [session([3, 3, 3 + n % 2, 9 + n % 3, 40], shape=(20, 5), units=units, animal=f"r{n}") for n in range(6)]
    results = trialwise.ask(sessions, only=rate, compare="layer", jobs=1)
    table = results.contrasts
    assert table["answer"].tolist() == ["not found", "found", "found"]
    assert table["estimate"].tolist() == pytest.approx([0.5, 7, 6.5])
    assert table["p"].min() == pytest.approx(3 * table["p_uncorrected"].min())
    assert "stronger for upper" in results["rate:layer"].sentence
    assert "corrected for 3 contrasts" in results["rate:layer"].sentence


def test_kinds_of_trial_are_matched_within_each_condition(rate, session):
    condition = np.array(list("ab" * 15))
    correct = np.where(condition == "a", np.arange(30) >= 4, np.arange(30) >= 20)
    # Only the condition sets the rate, and most correct trials are of the busier one.
    counts = np.where(condition == "a", 5, 3)[:, None]
    sessions = [session(counts, shape=(30, 4), animal=f"r{n}", condition=condition, correct=correct) for n in range(3)]
    results = trialwise.ask(sessions, only=rate, compare="correct", jobs=1)
    assert results["rate:correct"].estimate == 0
    (matched,) = results.asked[0].matched["rate", "correct"]
    assert [part[0].sentence for part in matched.findings] == [f"4 units, {list('aabbbbb')}"] * 2


def test_conditions_themselves_can_be_compared(rate, session):
    condition = np.array(list("aab" * 8))
    counts = [np.where(condition == "a", 3, 5 + n)[:, None] for n in range(3)]
    sessions = [session(each, shape=(24, 4), animal=f"r{n}", condition=condition) for n, each in enumerate(counts)]
    assert trialwise.ask(sessions, only=rate, compare="condition", jobs=1)["rate:condition"].estimate == 3


def test_genotypes_are_compared_between_animals_however_many_sessions_each_gave(rate, session):
    animals = {"a": ("wt", 3), "b": ("wt", 6), "c": ("ko", 7), "d": ("ko", 10)}
    sessions = [session(n, animal=name, genotype=kind) for name, (kind, n) in animals.items() for _ in range(6)]
    finding = trialwise.ask(sessions, only=rate, compare="genotype", jobs=1)["rate:genotype"]
    assert (finding.answer, finding.estimate) == ("not found", -4)
    assert finding.p == pytest.approx(stats.ttest_ind([3, 6], [7, 10]).pvalue)
    one_each = trialwise.ask(sessions[6:18], only=rate, compare="genotype", jobs=1)["rate:genotype"]
    assert one_each.answer == "cannot tell"


def test_a_drug_is_compared_within_animals(rate, session):
    saline, drug = [3, 10, 20, 30], [6, 14, 23, 34]
    sessions = [
        session(count, animal=f"r{n}", drug=name)
        for name, counts in (("a", saline), ("b", drug))
        for n, count in enumerate(counts)
    ]
    finding = trialwise.ask(sessions, only=rate, compare="drug", jobs=1)["rate:drug"]
    assert finding.answer == "found"
    assert finding.p == pytest.approx(stats.ttest_rel(saline, drug).pvalue)


def test_two_animals_own_levels_do_not_pass_for_a_drugs(rate, session):
    plan = [("a", "off", 3)] * 6 + [("a", "on", 3), ("b", "off", 20)] + [("b", "on", 20)] * 6
    sessions = [session(count, animal=animal, drug=drug) for animal, drug, count in plan]
    finding = trialwise.ask(sessions, only=rate, compare="drug", jobs=1)["rate:drug"]
    assert (finding.answer, finding.estimate) == ("not found", 0)
    assert "speaks of a and b alone" in finding.sentence


def test_many_days_are_halved_within_each_animal(rate, session):
    sessions = [session(3 + day, animal=f"r{n}", day=10 * n + day) for n in range(3) for day in range(4)]
    results = trialwise.ask(sessions, only=rate, compare="day", jobs=1)
    assert results.contrasts[["second", "made", "estimate"]].values.tolist() == [["upper half", "within animals", 2]]


def test_a_difference_that_the_sessions_sizes_explain_is_not_found(size, session):
    sessions = [session(3, shape=(20, n), animal=f"r{n}", line="ab"[n > 10]) for n in (4, 5, 6, 13, 15, 17)]
    finding = trialwise.ask(sessions, only=size, compare="line", jobs=1)["rate:line"]
    assert finding.answer == "cannot tell"
    assert "3.0 times the units" in finding.sentence


@pytest.mark.parametrize(
    ("column", "message"), [("aera", "Did you mean area"), ("sex", "only the value f"), ("area", "has 8 values")]
)
def test_a_column_that_cannot_be_compared_is_refused(rate, session, column, message):
    sessions = [session(3, shape=(20, 8), units={"area": list("ABCDEFGH")}, sex="f") for _ in range(2)]
    with pytest.raises(ValueError, match=message):
        trialwise.ask(sessions, only=rate, compare=column, jobs=1)
