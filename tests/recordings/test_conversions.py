import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor, as_sessions, as_sweeps, as_tensor, as_trajectories


def random_spikes(seed=0, **more):
    rng = np.random.default_rng(seed)
    units, trials = pd.DataFrame(index=range(3)), pd.DataFrame({"condition": list("abab")})
    times = rng.integers(-50, 200, 300) / 2
    return SpikeTrials(times, rng.integers(0, 3, 300), rng.integers(0, 4, 300), units, trials, (-25, 100), **more)


@given(st.integers(0, 100), st.sampled_from([0.5, 7, 10, 12.5]))
def test_rates_are_counts_in_bins_with_an_edge_at_the_event(seed, bin_ms):
    spikes = random_spikes(seed)
    tensor = as_tensor(spikes, bin_ms=bin_ms)
    starts = bin_ms * np.arange(-(25 // bin_ms), 100 // bin_ms)
    counts = np.stack([spikes.counts(start, start + bin_ms).T for start in starts], axis=1)
    np.testing.assert_allclose(tensor.values, counts * 1000 / bin_ms)
    assert tensor.start_s == pytest.approx(starts[0] / 1000)


def test_smoothing_has_the_stated_width_and_stays_within_a_trial():
    one = pd.DataFrame(index=[0])
    spikes = SpikeTrials(
        [100.5, 199.5], np.array([0, 0]), np.array([0, 1]), one, pd.DataFrame(index=range(3)), (0, 200)
    )
    rates = as_tensor(spikes, bin_ms=1, smooth_ms=10).values[0] / 1000
    np.testing.assert_allclose(rates.sum(axis=0), [1, 1, 0])
    assert np.sqrt(rates[:, 0] @ (np.arange(200) - 100) ** 2) == pytest.approx(10, rel=0.01)


def test_sweeps_pool_the_units():
    spikes = random_spikes()
    sweeps = as_sweeps([spikes], bin_ms=5)
    np.testing.assert_allclose(sweeps.traces, as_tensor(spikes, bin_ms=5).values.sum(axis=0).T)
    assert (sweeps.sampling_rate_hz, sweeps.onset_s, sweeps.trials["label"].tolist()) == (200, 0.025, list("abab"))


def test_sweeps_are_averaged_into_bins():
    tensor = as_tensor(Sweeps(np.arange(10.0).reshape(2, 5), 1000, pd.DataFrame({"label": ["a", "b"]})), bin_ms=2)
    assert (tensor.values[0].T.tolist(), tensor.bin_s) == ([[0.5, 2.5], [5.5, 7.5]], 0.002)
    assert tensor.trials["condition"].tolist() == ["a", "b"]


def test_epochs_and_inputs_follow_their_trials():
    span = {"trial": [3], "start_ms": 0, "stop_ms": 30}
    spikes = random_spikes(epochs=pd.DataFrame(span | {"epoch": "cue"}), inputs=pd.DataFrame(span | {"light": 10}))
    result = as_trajectories(spikes.by_condition()["b"], bin_ms=25)
    assert [labels.tolist() for labels in result.epochs] == [[""] * 5, ["", "cue", "", "", ""]]
    assert result.inputs[1].ravel().tolist() == [0, 10, 2, 0, 0]


def test_missing_values_cut_a_trajectory():
    values = np.arange(12.0).reshape(1, 6, 2)
    values[0, 2, 0] = np.nan
    result = as_trajectories(TrialTensor(values, 0.1), bin_ms=1)
    assert [series.ravel().tolist() for series in result.series] == [[0, 2], [6, 8, 10], [1, 3, 5, 7, 9, 11]]
    assert result.trials["trial"].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda spikes: as_sessions(as_sweeps(spikes)), "needs spike times"),
        (lambda spikes: as_tensor([spikes, spikes], bin_ms=5), "takes one session.*`session`"),
        (lambda spikes: as_tensor(spikes, bin_ms=100), "under two bins"),
        (lambda spikes: as_tensor(spikes, bin_ms=1e-9), "the limit is"),
        (lambda spikes: as_tensor(spikes, bin_ms=0), "bin_ms must be a positive"),
        (lambda spikes: as_sweeps(spikes.times_ms), "Expected a recording"),
    ],
)
def test_refusals(convert, message):
    with pytest.raises(ValueError, match=message):
        convert(random_spikes())
