"""A quick version of benchmarks/bench_unrecorded.py."""

import pytest
from bench_unrecorded import KINDS, answers


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_invents_no_effect_and_keeps_a_planted_one(kind):
    # Chance alone gives a false found now and then, but not on two files in a row.
    false = {id for id, answer in answers(kind, 0, effect=False).items() if answer == "found"}
    assert not false or all(answers(kind, 1, effect=False)[id] != "found" for id in false)
    expected = {"covariation": "found", "states": "cannot tell" if "blocked" in kind else "found", "decoding": "found"}
    planted = answers(kind, 0, effect=True)
    assert planted == {id: expected[id] for id in planted}
