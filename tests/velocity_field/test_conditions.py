import numpy as np
import pandas as pd

from trialwise.recordings import Trajectories
from trialwise.velocity_field import Conditions

SERIES = list(np.random.default_rng(0).normal(size=(60, 30, 3)))


def test_conditions_are_averaged_and_held_out_in_turn():
    conditions = Conditions(Trajectories(SERIES, 0.02, trials=pd.DataFrame({"condition": list("abcd") * 15})), 20)
    train, [test] = conditions.held_out(2)["c"]
    np.testing.assert_array_equal([x for x, _ in test], SERIES[2::4])
    np.testing.assert_allclose(conditions.groups["c"][0][0], np.mean(SERIES[2::4], axis=0))
    assert (list(conditions.held_out(2)), len(train)) == (["a", "c"], 3)
    np.testing.assert_allclose(np.mean(conditions.departures(lambda x: x)[1::4], axis=0), 0, atol=1e-12)
    np.testing.assert_array_equal([x for x, _ in conditions.swapped_halves()[0][1][0]], SERIES[4::8])


def test_a_long_recording_without_conditions_is_cut_up_and_bounded():
    conditions = Conditions(Trajectories([np.random.default_rng(0).normal(size=(100_000, 2))], 0.01), 10)
    assert [len(x) for [(x, _)] in conditions.groups.values()] == [2500] * 8
    assert conditions.swapped_halves() == []


def test_no_part_splits_a_group():
    groups = np.arange(60) // 3
    marked = [np.full((30, 1), float(group)) for group in groups]
    parts = Conditions(Trajectories(marked, 0.02, trials=pd.DataFrame({"group": groups})), 20).groups
    assert sum(len({x[0, 0] for x, _ in part}) for part in parts.values()) == 20
