import numpy as np
import pytest

from trialwise.simulate.dynamical_systems import simulate_decisions
from trialwise.velocity_field import VelocityField, choose_ridge, contraction, disagreement, fit_ensemble


def spirals(n_paths=20, n_steps=50, *, decay=0.0, turn=0.0, diffusion_sd=0.1, noise_sd=0.0, random_state):
    rng = np.random.default_rng(random_state)
    states = rng.normal(size=(n_paths, n_steps + 1, 2)) @ np.array([1, 1j])
    for t in range(n_steps):
        states[:, t + 1] = np.exp(1j * turn - decay) * states[:, t] + diffusion_sd * states[:, t + 1]
    return list(np.stack([states.real, states.imag], axis=-1) + rng.normal(0, noise_sd, (*states.shape, 2)))


def test_noise_gets_a_larger_ridge_than_exact_data():
    model, choice = VelocityField(15, random_state=0), {"n_steps": 5, "ridges": [1e-9, 1e-3]}
    exact, noisy = (spirals(8, 25, turn=0.1, diffusion_sd=sd, random_state=0) for sd in (0, 0.3))
    assert choose_ridge(model, exact, **choice) == 1e-9
    assert choose_ridge(model, noisy, **choice) == 1e-3
    assert not hasattr(model, "bounds_")


def test_an_ensemble_disagrees_only_away_from_the_data():
    data = simulate_decisions([0], 30, 200, random_state=0)
    members = fit_ensemble(VelocityField(), data.series, n_members=5, random_state=0)
    inside, outside = disagreement(members, [[0.6, 0.6], [1.8, -0.8]])
    assert inside < 0.05
    assert outside > 0.2


@pytest.mark.parametrize("turn", [0, 0.3])
def test_noise_looks_like_contraction_to_least_squares_alone(turn):
    tests = [contraction(spirals(turn=turn, noise_sd=0.5, random_state=s)) for s in range(200)]
    assert min(test.naive_rate for test in tests) > 0.05
    assert 0.01 <= np.mean([test.p < 0.05 for test in tests]) <= 0.09
    assert np.mean([test.low < 0 < test.high for test in tests]) > 0.9


def test_a_planted_contraction_is_measured_through_noise_and_inputs():
    rng = np.random.default_rng(0)
    paths = np.array(spirals(200, decay=0.05, turn=0.2, noise_sd=0.3, random_state=0))
    inputs = rng.normal(size=(200, 51, 1))
    pushed = np.zeros((200, 51), dtype=complex)
    for t in range(50):
        pushed[:, t + 1] = np.exp(0.2j - 0.05) * pushed[:, t] + 0.3 * inputs[:, t, 0]
    found = contraction(1e4 + (paths + np.stack([pushed.real, pushed.imag], axis=-1)) * [1, 100], inputs)
    assert found.rate == pytest.approx(0.05, abs=0.005)
    assert found.p < 1e-6
    assert found.naive_rate > 0.1


def test_contraction_refuses_what_it_cannot_test():
    series = spirals(random_state=0)
    with pytest.raises(ValueError, match="at least 5 trajectories"):
        contraction(series[:4])
    with pytest.raises(ValueError, match="constant, or a combination"):
        contraction([x * [1, 0] for x in series])
