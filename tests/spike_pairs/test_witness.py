"""The witness test of one pair."""

import numpy as np
import pytest

from trialwise import spike_pairs as sp
from trialwise.questions.spike_timing.calibration import PAIR_STUDY


def test_unequal_noise_is_seldom_confirmed_and_unequal_gains_mostly():
    on_noise = [PAIR_STUDY.on_null(("3", repeat)) for repeat in range(20)]
    assert sum(answer == "found" for answer, _ in on_noise) <= 3 < sum(fooled for _, fooled in on_noise)
    assert sum(PAIR_STUDY.on_effect((120, 0.6, repeat))[0] == "found" for repeat in range(20)) >= 16


def test_the_stretch_of_a_pair_is_the_difference_of_its_gains():
    rng = np.random.default_rng(0)
    times = np.outer(rng.standard_normal(2000), [0.5, 1.0] + [1] * 20) + rng.normal(15, 0.5, (2000, 22))
    forward, backward = sp.witness_test([times], (0, 1)), sp.witness_test([times], (1, 0))
    assert 0.38 < forward.stretch < 0.5  # a little short, as documented
    assert backward.stretch == pytest.approx(-forward.stretch)
    assert sp.witness_test([times[:, :2]], (0, 1)) is None
    assert sp.witness_test([times[:25]], (0, 1)) is None
    with pytest.raises(ValueError, match="two different columns"):
        sp.witness_test([times], (1, 1))
