"""The steps beside Isbister's notebook: lagged controls, and witnesses that count each pair once."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from isbister2021 import memory, searches
from isbister2021.witnesses import Witnesses, is_confirmed
from scipy import stats

from trialwise import spike_pairs as sp

AT_ONCE = SimpleNamespace(map=lambda function, items, label, batch, **options: [function(i, **options) for i in items])


def table_of(times):
    pair = sp.list_pairs([times], random_state=0)[0]
    return sp.cluster_table([(pair, sp.unclustered(times[:, :2], n_bootstraps=400, random_state=0))])


@pytest.mark.parametrize(("state", "survives"), [(np.linspace(-2, 2, 300), True), (None, False)])
def test_only_a_slow_change_survives_a_lag(state, survives):
    rng = np.random.default_rng(0)
    times = 15 + np.outer(rng.normal(size=300) if state is None else state, [1, 2]) + rng.normal(0, 0.5, (300, 2))
    lagged = memory.lagged_correlations(table_of(times)).query("between == 'other neuron' and lag == 1")
    plain = stats.pearsonr(times[:-1, 0], times[1:, 1])
    assert tuple(lagged[["r", "p"]].iloc[0]) == pytest.approx((plain.statistic, plain.pvalue))
    assert (lagged["r"] > 0.5).all() == survives
    assert (np.corrcoef(searches.offset_control(times).T)[0, 1] > 0.5) == survives


def test_removing_a_trend_leaves_a_neurons_memory():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(1000, 2))
    for trial in range(1, 1000):
        noise[trial, 1] += 0.6 * noise[trial - 1, 1]
    times = noise + 2 * np.log1p(np.arange(1000))[:, None]
    found = memory.single_neuron_memory(SimpleNamespace(first_spikes=[times]), sp.list_pairs([times]))
    found = found.set_index(["degree", "unit", "lag"]).sort_index()
    assert found["r"][0, 0, 1] > 0.6
    assert found["r"][3, 0, 1] == pytest.approx(0, abs=0.1)
    assert list(found["r"][3, 1].head(2)) == pytest.approx([0.6, 0.36], abs=0.1)
    assert list(found["partial"][3, 1]) == pytest.approx([0.6, 0, 0, 0, 0], abs=0.1)


def test_a_pair_counts_once_by_its_first_block_whatever_the_outcome():
    blocks = SimpleNamespace(sessions_of=lambda table: np.array(["a", "a", "b"])[table["block"]])
    tested = pd.DataFrame({"block": [1, 0, 2], "unit_x": 3, "unit_y": 5, "r": 0.5, "p": [0.001, 0.6, 0.001]})
    witnesses = Witnesses(AT_ONCE, blocks)
    confirmed = witnesses.confirmed(witnesses.distinct(tested))
    assert (confirmed.count, confirmed.total) == (1, 2)


@pytest.mark.parametrize("state_is_left", [True, False])
def test_witnesses_see_the_residuals_and_not_the_raw_spikes(state_is_left):
    rng = np.random.default_rng(0)
    gains = np.array([0.5, 1.5, 1, 1, 1, 1])
    raw, unrelated = (np.outer(rng.normal(size=200), gains) + rng.normal(15, 0.5, (200, 6)) for _ in range(2))
    clusters = table_of(raw if state_is_left else unrelated)
    tested = Witnesses(AT_ONCE, SimpleNamespace(first_spikes=[raw])).of_residuals(clusters)
    assert list(is_confirmed(tested)) == [state_is_left]
