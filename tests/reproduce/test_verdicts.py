"""Checks, and how a reader sees a verdict."""

import numpy as np
import pytest

from trialwise import checks
from trialwise.findings import Finding
from trialwise.intervals import share
from trialwise.reproduce._claims import Ledger
from trialwise.reproduce._results import stored_findings
from trialwise.reproduce._verdicts import claims_table, totals_table

ROW = {"id": "one", "where": "Fig. 1", "claim": "A claim", "published": "1", "rule": "a rule", "kind": "match"}
YES = checks.Check(True, "It excludes chance.", frozenset({"interval", "readings"}))
NO = checks.Check(False, "It allows chance.")


def judged(agrees, control, evidence="authors' data", cause="unknown", revised=None):
    ledger = Ledger("toy", {"one": ROW})
    ledger.judge("one", "2", agrees, evidence, control, cause, revised)
    [claim] = ledger.complete()
    return claim


@pytest.mark.parametrize(
    ("check", "conclusive"),
    [
        (checks.excludes((0.1, 0.3), 0, "zero"), True),
        (checks.excludes((0, 0.3), 0, "zero"), False),
        (checks.excludes((0.1, 0.3), (0.25, np.inf), "a large effect"), False),
        (checks.excludes((np.nan, np.nan), 0, "zero"), False),
        (checks.excludes((0.1, 0.3), np.nan, "an unmeasured opposite"), False),
        (checks.surrogates([True] + [False] * 4, "shuffles"), True),
        (checks.surrogates([True] * 3 + [False] * 7, "shuffles"), False),
        (checks.surrogates([False] * 4, "shuffles"), False),
        (checks.planted([True] * 4 + [False], "simulations"), True),
        (checks.planted([True] * 7 + [False] * 3, "simulations"), False),
        (checks.level([True] * 6 + [False] * 94, 0.05, "nulls"), True),
        (checks.level([True] * 15 + [False] * 85, 0.05, "nulls"), False),
        (YES & NO, False),
    ],
)
def test_when_a_check_is_conclusive(check, conclusive):
    assert check.conclusive is conclusive


@pytest.mark.parametrize(
    ("agrees", "control", "seen"),
    [(True, YES, "agrees"), (False, lambda: YES, "differs"), (True, NO, "inconclusive"), (False, None, "inconclusive")],
)
def test_the_verdict_is_what_the_reader_sees_and_the_rules_outcome_is_beside_it(agrees, control, seen):
    claim = judged(agrees, control)
    assert (claim["verdict"], claim["rule_met"]) == (seen, agrees)
    assert f"| **{seen}** |" in claims_table([claim])
    assert f"says: {'agrees' if agrees else 'differs'}" in claims_table([claim])


def test_an_untestable_claim_is_shown_and_counted_as_such():
    ledger = Ledger("toy", {"one": ROW})
    ledger.leave_open("one", "", "paper's model", "no data")
    assert (ledger.claims["one"]["verdict"], ledger.claims["one"]["rule_met"]) == ("untestable", None)
    assert "| paper's model | 0 | 0 | 0 | 1 |" in totals_table(ledger.complete())
    assert "**untestable**" in claims_table(ledger.complete())


def test_each_finding_has_an_id_of_its_own():
    findings = [Finding("Is a > b?", "found", ""), Finding("Is a < b?", "found", ""), Finding("?", "found", "", id="x")]
    assert [finding["id"] for finding in stored_findings(findings)] == ["is_a_b", "is_a_b_2", "x"]


def test_only_a_conclusive_difference_has_a_cause():
    cause = "our stand-in data: flies, not mice"
    assert [judged(False, check, cause=cause)["cause"] for check in (YES, NO)] == ["our stand-in data", ""]
    assert "our stand-in data (flies, not mice)" in claims_table([judged(False, YES, cause=cause)])
    with pytest.raises(ValueError, match="cause must be one of"):
        judged(False, YES, cause="bad luck")


def test_a_code_check_stays_out_of_the_totals_and_a_revision_shows_both_outcomes():
    claim = judged(True, YES, "simulation", revised=checks.Revision("The rule was widened.", agreed_before=False))
    assert "1" not in totals_table([claim])
    for words in ("*code check*", "*revised*", "says: agrees", "the outcome is: differs"):
        assert words in claims_table([claim])


def test_a_share_that_rests_on_one_animal_of_four_has_a_wide_interval():
    flags, animals = np.arange(400) < 100, np.arange(400) // 100
    assert share(flags).interval == pytest.approx((0.21, 0.295), abs=0.005)
    assert share(flags, animals).interval == (0, 0.75)


def test_a_finding_has_one_of_three_answers_and_no_nan():
    assert Finding("?", "cannot tell", "", np.nan).estimate is None
    with pytest.raises(ValueError, match="answer must be one of"):
        Finding("?", "maybe", "")
