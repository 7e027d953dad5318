import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialwise.velocity_field._adam import adam_update, batch_gradient
from trialwise.velocity_field._basis import basis
from trialwise.velocity_field._dynamics import evaluate
from trialwise.velocity_field._moments import moments_of
from trialwise.velocity_field._projection import projected_loss, solve_weights
from trialwise.velocity_field._samples import Samples

sizes = given(seed=st.integers(0, 10**6), d=st.integers(1, 4), r=st.integers(1, 5), m=st.integers(0, 2))


def plain_basis(points, centres, widths):
    bumps = np.exp(-np.sum((points[:, None] - centres) ** 2, axis=2) / (2 * widths**2))
    return bumps / (1e-7 + bumps.sum(axis=1, keepdims=True))


def plain_loss(samples, centres, widths, weights, leak, ridge):
    phi = plain_basis(samples.states.T, centres, widths)
    misses = np.einsum("nj,kn,jka->an", phi, samples.drives, weights) - leak * samples.states - samples.steps
    return np.sum(misses**2) / samples.size + ridge * np.sum(weights**2)


def differences(function, at, h=1e-5):
    return np.stack([(function(at + nudge) - function(at - nudge)) / (2 * h) for nudge in h * np.eye(len(at))], -1)


def problem(seed, d, r, m):
    rng = np.random.default_rng(seed)
    samples = Samples(*(rng.normal(size=(rows, 61)) for rows in (d, 1 + m, d)))
    return samples, rng.normal(size=(r, d)), rng.uniform(0.5, 2, r), rng.normal(size=(r, 1 + m, d))


@sizes
def test_the_basis_is_equation_7(seed, d, r, m):
    samples, centres, widths, _ = problem(seed, d, r, m)
    points = samples.states * np.linspace(0, 10, samples.size)
    np.testing.assert_allclose(basis(points, centres, widths).T, plain_basis(points.T, centres, widths), atol=1e-12)


@sizes
def test_the_moments_are_mean_products_over_blocks_of_any_length(seed, d, r, m):
    rng = np.random.default_rng(seed)
    states, drives, steps, phi = (rng.normal(size=(rows, 1300)) for rows in (d, 1 + m, d, r))
    rows = np.vstack([(phi[:, None] * drives).reshape(-1, 1300), steps, states])
    phis = [part.copy() for part in np.split(phi, [1100], axis=1)]
    moments = moments_of(Samples(states, drives, steps).blocks(1100), phis)
    np.testing.assert_allclose(moments, rows @ rows.T / 1300, atol=1e-12)


@sizes
def test_the_gradient_by_every_parameter_matches_finite_differences(seed, d, r, m):
    samples, centres, widths, weights = problem(seed, d, r, m)

    def loss(flat, ridge=0.01):
        c, log_widths, w, tau = np.split(flat, [r * d, r * (d + 1), -1])
        leak = 3 * np.exp(-(tau[0] ** 2))
        return plain_loss(samples, c.reshape(r, d), np.exp(log_widths), w.reshape(weights.shape), leak, ridge)

    flat = np.concatenate([centres.ravel(), np.log(widths), weights.ravel(), [0.7]])
    error, gradient = batch_gradient(flat, samples, 0.01, 3.0)
    assert error == pytest.approx(loss(flat, ridge=0))
    np.testing.assert_allclose(gradient, differences(loss, flat), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("leak_range", [(-9.0, 9.0), (0.5, 1.0), (0.0, 0.0)])
@sizes
def test_the_projected_gradient_matches_finite_differences(leak_range, seed, d, r, m):
    samples, centres, widths, _ = problem(seed, d, r, m)
    shape, rest = np.concatenate([centres.ravel(), np.log(widths)]), (samples.blocks(25), 1e-3, leak_range)
    expected = differences(lambda at: projected_loss(at, *rest)[0], shape)
    np.testing.assert_allclose(projected_loss(shape, *rest)[1], expected, rtol=1e-4, atol=1e-7)


@sizes
def test_weights_and_leak_are_the_joint_least_squares_solution(seed, d, r, m):
    samples, centres, widths, _ = problem(seed, d, r, m)
    design = np.einsum("nj,kn->njk", plain_basis(samples.states.T, centres, widths), samples.drives).reshape(61, -1)
    joint = np.column_stack([np.kron(design, np.eye(d)), -samples.states.T.ravel()])
    penalty = np.sqrt(61 * 1e-3) * np.eye(joint.shape[1])[:-1]
    expected = np.linalg.lstsq(np.vstack([joint, penalty]), np.r_[samples.steps.T.ravel(), np.zeros(len(penalty))])[0]
    blocks = samples.blocks(25)
    weights, leak = solve_weights(blocks, [basis(b.states, centres, widths) for b in blocks], 1e-3, (-99, 99))
    np.testing.assert_allclose(np.r_[weights.ravel(), leak], expected, atol=1e-8)


@sizes
def test_velocities_and_jacobians_match_the_formula(seed, d, r, m):
    _, centres, widths, _ = problem(seed, d, r, m)
    rng = np.random.default_rng(seed + 1)
    weights, point, u = rng.normal(size=(r, 1 + d + m, d)), 2 * rng.normal(size=d), rng.normal(size=m)

    def velocity(x):
        return np.einsum("j,k,jka->a", plain_basis(x[None], centres, widths)[0], np.r_[1, x, u], weights) - 0.3 * x

    velocities, jacobians = evaluate(point[None], u[None], centres, widths, weights, 0.3, True)
    np.testing.assert_allclose(velocities[0], velocity(point), atol=1e-12)
    np.testing.assert_allclose(jacobians[0], differences(velocity, point), rtol=1e-5, atol=1e-6)


def test_adam_updates_match_scikit_learns():
    from sklearn.neural_network._stochastic_optimizers import AdamOptimizer

    rng = np.random.default_rng(0)
    ours, theirs, moments = np.zeros(5), [np.zeros(5)], np.zeros((2, 5))
    optimizer = AdamOptimizer(theirs, learning_rate_init=0.01)
    for step in range(1, 50):
        gradient = rng.normal(size=5)
        adam_update(ours, gradient, moments, step, 0.01)
        optimizer.update_params(theirs, [gradient])
    np.testing.assert_allclose(ours, theirs[0], atol=1e-6)
