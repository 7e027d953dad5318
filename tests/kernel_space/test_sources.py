import numpy as np
import pytest

from trialwise import kernel_space as ks
from trialwise.datasets.cingulate import load_delayed_alternation, load_radial_maze
from trialwise.simulate.maze_ensemble import simulate_maze


def test_the_alternation_is_cut_at_its_splice(needs_dataset):
    needs_dataset("acc-delayed-alternation")
    session = load_delayed_alternation()
    halves = np.array(session.series)
    assert halves.shape == (28, 70, 30)
    steps = np.abs(np.diff(halves.reshape(14, 140, 30), axis=1)).mean(axis=(0, 2))
    assert steps.argmax() == 69
    assert session.trials["trial"].tolist() == np.repeat(range(14), 2).tolist()
    train = ks.split_trials(ks.spike_densities(session), min_rate=1)["forward"].train
    assert train.points.shape[1] == 2 * 19
    assert np.unique(train.labelled().epochs, return_counts=True)[1].tolist() == [35] * 5


def test_the_maze_has_five_separate_trials(needs_dataset):
    needs_dataset("acc-radial-maze")
    trials = load_radial_maze()
    assert [len(trial.series[0]) for trial in trials] == [2282, 2578, 1670, 1600, 1483]
    assert [(trial.epochs[0] == "delay").sum() for trial in trials] == [357, 625, 547, 496, 502]


def test_the_simulated_schedule():
    spikes = simulate_maze(2, n_errors=3, delay_s=20)
    spans = spikes.epochs.assign(ms=spikes.epochs["stop_ms"] - spikes.epochs["start_ms"]).query("trial == 1")
    assert spans.groupby("epoch")["ms"].agg(list).to_dict() == {
        "delay": [20_000],
        "wrong choice": [2000] * 3,
        **{f"{phase} choice": [2000] * 4 for phase in ("training", "test")},
        **{f"{phase} reward": [1000] * 4 for phase in ("training", "test")},
    }
    np.testing.assert_array_equal(spikes.times_ms, simulate_maze(2, n_errors=3, delay_s=20).times_ms)


def test_shifts_move_the_rates_as_far_as_attractors_but_leave_them_wandering():
    log_rates = {}
    for dynamics in ("attractors", "steps", "ramps"):
        spikes = simulate_maze(1, dynamics=dynamics, delay_s=400, rate_hz=200, n_units=5, separation=1)
        log_rates[dynamics] = np.log1p(
            ks.single_space(ks.spike_densities(spikes), max_lag=0).labelled(["delay"]).points
        )
    for shifted in ("steps", "ramps"):
        np.testing.assert_allclose(log_rates[shifted].mean(axis=0), log_rates["attractors"].mean(axis=0), atol=0.2)
        assert log_rates[shifted].var(axis=0).mean() == pytest.approx(0.25, abs=0.05)
    assert log_rates["attractors"].var(axis=0).mean() < 0.08
