from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from trialwise.calibration import sessions, surrogates
from trialwise.questions import Design
from trialwise.recordings import SpikeTrials, TrialTensor


def poisson(rates, seed=0):
    """Of units x trials, in spikes a trial."""
    rng = np.random.default_rng(seed)
    unit, trial = np.divmod(np.arange(rates.size).repeat(rng.poisson(rates).ravel()), rates.shape[1])
    tables = pd.DataFrame(index=range(len(rates))), pd.DataFrame(index=range(rates.shape[1]))
    return SpikeTrials(rng.uniform(0, 1000, len(unit)), unit, trial, *tables, (0, 1000))


def lost(table, column):
    return table.loc[table["left_out"] != "", column].tolist()


def test_a_dead_and_a_wild_trial_are_named_and_keep_their_rows():
    rates = np.full((20, 100), 8.0)
    rates[:, 10], rates[:, 60] = 0, 60
    design = Design.of(poisson(rates))
    assert lost(design.trial_table(), "trial") == ["11", "61"]
    assert "11, 61" in design.remarks[0]
    assert Design.of(poisson(rates), screen=False).n_trials == 100


def test_silent_trials_of_sparse_units_and_a_quiet_condition_stay():
    assert Design.of(poisson(np.full((2, 200), 0.6))).n_trials == 200
    quiet = np.arange(100) % 5 == 0
    spikes = poisson(np.where(quiet, 0.01, 8) * np.ones((20, 1)))
    assert Design.of(replace(spikes, trials=pd.DataFrame({"condition": quiet}))).n_trials == 100


def test_a_unit_that_was_sorted_twice_is_set_aside():
    doubled = surrogates.with_doubled_unit(poisson(np.full((12, 80), 8.0)), np.random.default_rng(0))
    assert lost(Design.of(doubled).unit_table(), "unit") == ["copy"]


def test_a_sparse_unit_that_was_sorted_twice_is_set_aside():
    doubled = surrogates.with_doubled_unit(poisson(np.full((5, 80), 0.15)), np.random.default_rng(0))
    assert len(lost(Design.of(doubled).unit_table(), "unit")) == 1


@pytest.mark.parametrize("tick_ms", [1, 2, 20, 100])
def test_on_a_coarse_clock_only_a_copy_is_set_aside(tick_ms):
    spikes = poisson(np.full((12, 80), 20.0))
    times, first = spikes.times_ms // tick_ms * tick_ms, spikes.unit == 0
    copied = {"times_ms": times[first], "unit": spikes.unit[first] + 12, "trial": spikes.trial[first]}
    both = {name: np.r_[getattr(replace(spikes, times_ms=times), name), more] for name, more in copied.items()}
    design = Design.of(replace(spikes, **both, units=pd.DataFrame(index=range(13))))
    assert lost(design.unit_table(), "unit") == ["13"]


def test_a_region_that_was_drawn_twice_is_set_aside_but_a_shared_signal_stays():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(10, 30, 40)) + 3 * rng.normal(size=(30, 40))
    values[7] = values[2] + 0.1 * rng.normal(size=(30, 40))
    assert lost(Design.of(TrialTensor(values, 0.1)).unit_table(), "unit") == ["8"]


def test_a_step_is_a_border_and_a_drift_is_not():
    kept = np.random.default_rng(0).uniform(0.3, 1, (25, 1))
    stepped = Design.of(poisson(12 * np.where(np.arange(120) < 70, 1, kept)))
    assert stepped.blocks.tolist() == [0] * 70 + [1] * 50
    assert Design.of(poisson(12 * kept ** np.linspace(0, 1, 120))).blocks.max() == 0


@pytest.mark.parametrize("family", sessions.DATASETS)
def test_no_public_session_loses_over_one_percent(family, needs_dataset):
    needs_dataset(sessions.DATASETS[family])
    for name in [name for half in sessions.HALVES for name in sessions.sessions(family, half)]:
        session = sessions.session(name)
        design = Design.of(session)
        assert design.n_trials >= 0.99 * session.n_trials, name
        assert design.n_units >= 0.99 * session.n_units, name
