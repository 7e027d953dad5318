import numpy as np
import pytest

from trialwise import kernel_space as ks
from trialwise.datasets.cingulate import load_delayed_alternation, load_radial_maze
from trialwise.datasets.two_step import load_two_step
from trialwise.plots import overview
from trialwise.simulate.maze_ensemble import simulate_maze, simulate_task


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


def test_the_macaque_sessions_have_their_units_trials_and_choices(needs_dataset):
    needs_dataset("macaque-acc-two-step")
    for session, size, choices in zip(
        load_two_step(["Charlie 7", "Jacob 26"]), [(21, 558), (24, 432)], [(89, 377), (93, 274)], strict=True
    ):
        assert (session.n_units, session.n_trials) == size
        assert tuple(session.trials["choice"].value_counts()[["worse", "better"]]) == choices
        assert (session.epochs["stop_ms"] - session.epochs["start_ms"]).between(1, 400).all()
        assert len(session.epochs) == 5 * session.n_trials


def test_the_brief_task_has_an_epoch_after_each_gap():
    epochs = simulate_task(2, epoch_s=0.5, gaps_s=(1, 0)).epochs
    assert epochs[["start_ms", "stop_ms"]].to_numpy().tolist() == [[1000, 1500], [1500, 2000]] * 2


def test_a_trial_that_has_ended_is_not_drawn_as_silent():
    spikes = simulate_maze(30, separation=0, delay_s=1)
    rate = overview(spikes)[0].axes[2].lines[0].get_ydata()
    assert np.nanmin(rate) > 0.75 * np.nanmedian(rate)
