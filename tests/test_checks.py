import pytest

from trialwise import checks
from trialwise.reproduce._catalog import notebook_names
from trialwise.reproduce._claims import published_claims

INTERVAL = checks.excludes((0.2, 0.4), 0, "chance")
NULL = checks.surrogates([False] * 5, "shuffles")
POWER = checks.planted([True] * 5, "planted effects")
RIVAL = checks.rival(checks.excludes((0.1, 0.2), 0, "a tie with the spectrum"))
READINGS = checks.unanimous([False, False], "readings")


@pytest.mark.parametrize(
    ("kind", "agrees", "check", "missing"),
    [
        ("effect", True, NULL & RIVAL, ""),
        ("effect", True, INTERVAL & RIVAL, ""),
        ("effect", True, NULL & INTERVAL, "the plainest rival"),
        ("effect", True, RIVAL, "data without the effect"),
        ("absence", True, INTERVAL, ""),
        ("match", True, NULL, "the opposite"),
        ("effect", False, POWER & READINGS, ""),
        ("match", False, INTERVAL & checks.one_reading("The text gives the value."), ""),
        ("effect", False, INTERVAL & POWER, "another reading"),
        ("effect", False, READINGS, "too few data"),
    ],
)
def test_a_verdict_is_conclusive_only_with_every_control_that_it_needs(kind, agrees, check, missing):
    judged = checks.demanded(check, kind, agrees=agrees)
    assert judged.conclusive == (not missing)
    assert missing in judged.words.removeprefix(check.words)


def test_a_rival_that_does_as_well_leaves_an_effect_inconclusive():
    tie = checks.rival(checks.excludes((-0.1, 0.2), 0, "a tie"))
    assert not checks.demanded(NULL & tie, "effect", agrees=True).conclusive


@pytest.mark.parametrize("name", notebook_names())
def test_every_claim_says_what_kind_it_is(name):
    assert {claim["kind"] for claim in published_claims(name).values()} <= {"effect", "absence", "match"}
