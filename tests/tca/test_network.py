import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trialwise.simulate.balanced_network import (
    draw_network,
    draw_stimulus,
    latched_share,
    simulate_network,
    synchrony,
    without_recurrence,
)


def reference(network, stimulus):
    """The paper's equation, with every input summed afresh for every update."""
    _, n_trials, n_steps, _ = stimulus.pulses.shape
    active = np.zeros((len(network.order), n_steps, n_trials), bool)
    for trial in range(n_trials):
        state = stimulus.initial[trial].astype(int)
        for step in range(n_steps):
            for i in network.order:
                internal = (network.weights[:, i] @ state + round(1000 * network.margin[i])) / 1000
                pulses = stimulus.pulses[[0, 1], trial, step, stimulus.train[:, i]]
                state[i] = internal + stimulus.weight[:, i] @ pulses > 0
            active[:, step, trial] = state
    return active


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from(["random", "clustered"]), st.booleans())
def test_the_kernel_equals_the_reference_spike_for_spike(seed, recurrence, segregated):
    network = draw_network(120, 30, n_inputs=20, recurrence=recurrence, random_state=seed)
    stimulus = draw_stimulus(150, 2, 0.5, varied_rate_hz=2, segregated=segregated, random_state=seed + 1)
    expected = reference(network, stimulus)
    assert 0.01 < (expected[:, 1:] != expected[:, :-1]).mean() < 0.5
    np.testing.assert_array_equal(simulate_network(network, stimulus), expected)
    np.testing.assert_array_equal(simulate_network(network, stimulus, [140, 3]), expected[[140, 3]])


@pytest.mark.parametrize("recurrence", ["random", "clustered"])
def test_connections_have_the_papers_numbers(recurrence):
    weights = draw_network(recurrence=recurrence, random_state=0).weights
    assert [(part != 0).sum(axis=0).mean() for part in (weights[:1600], weights[1600:])] == pytest.approx(
        [200] * 2, 0.01
    )
    assert (weights[1600:, :1600].min(), weights[1600:, 1600:].min(), weights[:1600, 1600:].max()) == (-140, -130, 70)
    together = np.equal.outer(*[np.arange(1600) // 100] * 2)
    inside, outside = weights[:1600, :1600][together], weights[:1600, :1600][~together]
    ratios = [(inside > 0).mean() / (outside > 0).mean(), inside.max() / outside.max()]
    assert ratios == pytest.approx([1.7, 1.9] if recurrence == "clustered" else [1, 1], rel=0.04)


def test_inputs_have_the_papers_numbers():
    stimulus = draw_stimulus(random_state=0)
    frozen, varied = stimulus.pulses
    assert ((frozen > 0) == (frozen[0] > 0)).all()
    assert all(len(steps) == 3 and np.ptp(steps) < 20 for steps in map(np.flatnonzero, frozen[0].T))
    assert 0.3 <= frozen[frozen > 0].min() < frozen.max() <= 0.8
    assert 30 < varied.sum() < 70  # 20 trains at 0.005 Hz for 500 s
    assert all((np.bincount(train) == 100).all() for train in stimulus.train)
    assert stimulus.weight.mean() == pytest.approx(2, rel=0.08)
    assert (stimulus.initial.sum(axis=1) == 400).all()
    assert ((draw_stimulus(segregated=True, random_state=0).weight > 0).sum(axis=0) == 1).all()


def test_the_full_network_is_quiet_and_saturates_without_recurrence():
    stimulus = draw_stimulus(n_trials=1, trial_s=10, random_state=1)
    activity = simulate_network(draw_network(random_state=0), stimulus)[:1600, 10:].mean(axis=0)
    assert 0.004 < activity.mean() < 0.015
    assert activity.std() < 0.02
    assert simulate_network(draw_network(recurrence="none", random_state=0), stimulus).all()


def test_without_recurrence_neurons_follow_their_inputs_and_do_not_saturate():
    network, stimulus = draw_network(random_state=0), draw_stimulus(n_trials=2, trial_s=5, random_state=1)
    intact, cut = (
        synchrony(simulate_network(each, stimulus)[:400], stimulus.train[0, :400])
        for each in (network, without_recurrence(network, stimulus))
    )
    assert cut["activity"] < 0.05
    assert cut["spike_r_same_input"] > 3 * intact["spike_r_same_input"]


def test_synchrony_is_the_mean_correlation_of_the_neurons_that_vary():
    rng, groups = np.random.default_rng(0), np.arange(12) % 3
    active = rng.random((12, 90, 4)) < rng.random((3, 90, 4))[groups] ** 3
    active[0], active[1] = False, True
    r, same = np.corrcoef(active[2:, 20:].reshape(10, -1)), groups[2:, None] == groups[2:]
    upper, found = np.triu(np.ones_like(same), 1), synchrony(active, groups)
    assert [found["spike_r"], found["spike_r_same_input"]] == pytest.approx(
        [r[upper].mean(), r[upper & same].mean()], 1e-4
    )


def test_a_cluster_is_latched_only_if_it_is_on_at_the_end():
    active = np.zeros((4, 50, 4), bool)
    active[:2, 30:, 0] = active[2:, 10:35, 1] = True
    assert latched_share(active, np.array([3, 50, 120, 199])) == 0.25


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: draw_network(recurrence="ring"), "recurrence must be one of"),
        (lambda: draw_network(40, 10), "n_inputs"),
        (lambda: draw_stimulus(trial_s=0.1), "one burst"),
        (lambda: draw_stimulus(varied_rate_hz=200), "one pulse per step"),
        (lambda: simulate_network(draw_network(8, 2, n_inputs=1), draw_stimulus(11, 1, 1)), "is for 11 neurons"),
        (lambda: simulate_network(draw_network(8, 2, n_inputs=1), draw_stimulus(10, 1, 1), [10]), "from 0 to 9"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
