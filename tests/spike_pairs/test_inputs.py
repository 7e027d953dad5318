import numpy as np
import pytest

from trialwise import spike_pairs as sp
from trialwise.simulate.first_spikes import simulate_pair, simulate_whisker_session

GOOD = simulate_pair(stray=0.1, silent=0.1, random_state=0)


@pytest.mark.parametrize(
    "times",
    [
        np.empty((0, 2)),
        GOOD[:29],
        np.column_stack([GOOD[:, 0], np.full(100, np.nan)]),
        np.full((100, 2), 12.0),
        np.column_stack([GOOD[:, 0], np.full(100, 12.0)]),
    ],
    ids=["no trials", "too few trials", "a silent neuron", "identical times", "a constant neuron"],
)
def test_nothing_to_find_gives_an_empty_result(times):
    assert sp.find_clusters(times) == sp.Clusters([], [])
    assert sp.unclustered(times) is None
    assert sp.mixture_clusters(times, random_state=0)[1].stage2 == []


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (GOOD[:, 0], {}, "shape trial x neuron"),
        (GOOD.T, {}, "shape trials x 2"),
        ([[1, np.inf]], {}, "infinity at trial 0, neuron 1"),
        ([["a", "b"]], {}, "real numbers"),
        ([[1, 2], [3]], {}, "regular array"),
        (GOOD * 1e200, {}, "count them from the stimulus"),
        (np.ones((20_001, 2)), {}, "limit is 20000"),
        (GOOD, {"n_bootstraps": 0}, "n_bootstraps"),
        (GOOD, {"kpss": "linear"}, "kpss must be one of"),
        (GOOD, {"isolation_floor_ms": -1}, "isolation_floor_ms"),
    ],
)
def test_bad_input_names_its_cause(times, options, message):
    with pytest.raises(ValueError, match=message):
        sp.find_clusters(times, **options)


def test_one_neuron_given_twice_lies_at_45_degrees():
    [cluster] = sp.find_clusters(simulate_pair(random_state=0)[:, [0, 0]], random_state=0).stage2
    assert cluster.angle == pytest.approx(45)
    assert not cluster.warped
    assert cluster.p_gain == 1


def test_the_result_depends_on_neither_the_time_unit_nor_the_order_of_the_neurons():
    times = np.round(GOOD * 20) / 20
    kept = times.copy()
    first, via_seconds, swapped = (
        sp.find_clusters(each, random_state=1) for each in (times, (times / 1000 + 77.7 - 77.7) * 1000, times[:, ::-1])
    )
    np.testing.assert_array_equal(times, kept)
    assert [c.epsilon for c in first.stage1] == [c.epsilon for c in via_seconds.stage1]
    assert first.stage2[0].angle == via_seconds.stage2[0].angle
    assert first.stage2[0].angle45 == pytest.approx(swapped.stage2[0].angle45)
    assert not np.isnan(times[first.stage2[0].trials]).any()


def test_too_many_pairs_are_refused():
    with pytest.raises(ValueError, match="choose fewer units"):
        sp.list_pairs([np.ones((30, 1500))])


def test_a_small_recording_keeps_all_its_pairs_and_a_large_one_is_sampled():
    first_spikes = sp.Blocks([simulate_whisker_session(30, random_state=0)], (5, 55)).first_spikes
    listed = [(pair.block, pair.units, pair.seed) for pair in sp.list_pairs(first_spikes, 3)]
    (everything, total), (sample, _) = (sp.sample_pairs(first_spikes, limit, 3) for limit in (100_000, 80))
    assert [(pair.block, pair.units, pair.seed) for pair in everything] == listed
    assert total == len(listed)
    assert 10 < len(sample) <= 80
    assert {(pair.block, pair.units, pair.seed) for pair in sample} < set(listed)
