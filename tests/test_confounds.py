import numpy as np
import pytest

from trialwise._confounds import schedule


@pytest.mark.parametrize(
    "labels",
    [
        "a" * 50 + "b" * 50,
        "a" * 80 + "b" * 20,
        ("a" * 25 + "b" * 25) * 2,
        "aaabbbccc",
        "aaaaaaaaab" * 5 + "bbbbbbbbba" * 5,
    ],
)
def test_a_few_blocks_cannot_be_told_from_time(labels):
    found = schedule(list(labels))
    assert "confounded with time" in found.obstacle
    assert not found.usable.any()


def test_random_and_alternating_labels_are_usable():
    rng = np.random.default_rng(0)
    for labels in [rng.random(100) < 0.2 for _ in range(50)] + [list("ab" * 20), list("abcdefgh" * 6), ["one"] * 9]:
        found = schedule(labels)
        assert found.usable.all()
        assert not found.obstacle


def test_only_the_label_that_has_a_block_of_its_own_is_left_out():
    found = schedule(["rest"] * 40 + list("ab" * 30))
    assert (found.tied, found.blocked, found.usable.sum()) == (["rest"], False, 60)
    assert "rest" in found.remark


def test_shuffles_keep_blocks_whole_and_near_their_place():
    labels = np.tile(np.repeat([0, 1], 10), 8)
    found = schedule(labels)
    rows = found.shuffles(50, np.random.default_rng(0))
    assert found.blocked
    assert (np.sort(rows, axis=1) == np.arange(160)).all()
    assert (np.ptp(labels[rows].reshape(50, 16, 10), axis=2) == 0).all()
    assert (rows[:, :80] < 80).all()
    assert len(np.unique(labels[rows], axis=0)) > 40
