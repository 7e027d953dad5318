"""`PopulationShift` on arrays, and its kernels beside plain loops."""

import numpy as np
import pytest
from scipy import stats

from trialwise.spike_pairs import PopulationShift
from trialwise.spike_pairs._agreement import _explained_by_rate
from trialwise.spike_pairs._shift import _Shifted, checked_spikes


def bumps(seed=0, shift_ms=20.0, width_ms=15.0):
    rng = np.random.default_rng(seed)
    late_ms = rng.normal(0, shift_ms, 60)
    trial, unit = rng.integers(60, size=3000), rng.integers(6, size=3000)
    times_ms = rng.normal(120 + 30 * unit + late_ms[trial], width_ms)
    times_ms = np.where(rng.random(3000) < 0.3, rng.uniform(0, 400, 3000), times_ms)
    return {"times_ms": times_ms, "trial": trial, "unit": unit, "span_ms": (0, 400)}, late_ms


def test_shifts_are_recovered_within_their_errors_and_align_the_spikes():
    arrays, late_ms = bumps()
    model = PopulationShift().fit(**arrays)
    misses = model.shifts_ms_ - late_ms
    assert 0.7 < np.std(misses) / model.errors_ms_.mean() < 1.4
    np.testing.assert_array_equal(model.transform([100.0], [7]), [100 - model.shifts_ms_[7]])


def test_shifts_far_wider_than_the_response_are_recovered():
    arrays, late_ms = bumps(shift_ms=35, width_ms=3)
    assert stats.spearmanr(PopulationShift().fit(**arrays).shifts_ms_, late_ms).statistic > 0.98


def test_times_on_a_coarse_clock_do_not_pin_the_shifts():
    arrays, late_ms = bumps(shift_ms=6)
    model = PopulationShift().fit(**arrays | {"times_ms": arrays["times_ms"] // 5 * 5})
    assert model.bin_ms_ == 5
    assert np.corrcoef(model.shifts_ms_, late_ms)[0, 1] > 0.8


def test_a_slightly_longer_span_gives_the_same_shifts():
    arrays, _ = bumps()
    usual, longer = (PopulationShift().fit(**arrays | {"span_ms": (0, stop)}) for stop in (300, 300.05))
    np.testing.assert_array_equal(usual.shifts_ms_, longer.shifts_ms_)


def test_a_rhythm_keeps_each_conditions_phase_and_a_silent_trial_gets_no_shift():
    rng = np.random.default_rng(0)
    trial, unit, conditions = rng.integers(47, size=20_000), rng.integers(6, size=20_000), np.arange(48) % 4
    phase_ms = 60 * conditions[trial] + 20 * unit
    times_ms = (rng.normal(phase_ms, 30) + 250 * rng.integers(8, size=20_000)) % 2000
    model = PopulationShift().fit(times_ms, trial, unit, (0, 2000), conditions=conditions)
    assert np.abs(model.shifts_ms_).max() < 8


def test_max_shift_is_obeyed():
    assert np.ptp(PopulationShift(max_shift_ms=10).fit(**bumps()[0]).shifts_ms_) <= 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"span_ms": (400, 0)}, "a start and a later stop"),
        ({"span_ms": (5000, 6000)}, "no spike lies between"),
        ({"trial": np.zeros(5, int)}, "there are 3000 spikes"),
        ({"trial": np.zeros(3000, int)}, "two or more trials"),
        ({"unit": np.full(3000, 0.5)}, "unit must hold whole numbers"),
        ({"conditions": ["a"] * 10}, "trial must hold whole numbers from 0 to 9"),
        ({"times_ms": np.full(3000, np.nan)}, "times_ms holds NaN"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        PopulationShift().fit(**bumps()[0] | change)


def test_the_kernels_equal_plain_loops_over_shifts():
    rng = np.random.default_rng(0)
    spikes = checked_spikes(**bumps()[0], conditions=np.arange(60) % 2)
    shifted = _Shifted(spikes, reach=4)
    rates = rng.uniform(0.1, 1, (*spikes.shape, shifted.length)).astype(np.float32)
    posterior = rng.dirichlet(np.ones(9), 60).astype(np.float32)
    counts, curves = np.zeros(rates.shape), np.zeros((60, 9))
    middle, shapes = -(-spikes.n_bins // 2), shifted.gain_shapes[:, None]
    for column, shift in enumerate(shifted.shifts):
        where = spikes.fold[spikes.trial], spikes.condition[spikes.trial], spikes.unit, spikes.bin - shift + 4
        np.add.at(counts, where, posterior[spikes.trial, column])
        seen = rates[spikes.fold, spikes.condition][:, :, 4 - shift :][:, :, : spikes.n_bins]
        expected = np.add.reduceat(seen, [0, middle], axis=2)
        penalty = ((shifted.counts + shapes) * np.log(expected + shapes)).sum(axis=(1, 2))
        curves[:, column] = np.bincount(spikes.trial, np.log(rates[where])) - penalty
    np.testing.assert_allclose(shifted.aligned_sums(posterior).counts, counts, atol=1e-4)
    np.testing.assert_allclose(shifted.log_likelihoods(rates, np.ones(6, np.float32)), curves, rtol=1e-5)


def test_any_stationary_covariance_and_a_shared_baseline_are_explained_in_full():
    rng = np.random.default_rng(0)
    counts, rates = rng.uniform(2, 9, (2, 2, 12))
    votes, by_lag = rng.normal(size=(2, 12)), rng.normal(size=23)
    explains = _explained_by_rate(counts, votes, rates)
    stationary = by_lag[np.subtract.outer(np.arange(12), np.arange(12)) + 11]
    for covariance in (stationary, np.outer(*(1 - 2 / rates))):
        assert counts[0] @ (covariance * explains) @ counts[1] == pytest.approx(votes[0] @ covariance @ votes[1])
