"""The paper's four systems, at its sizes by default, and an oscillator of our own.

A `*_velocity` function gives time derivatives at points x d. Inputs are held constant within each step.
"""

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.validation import Seed, check_choice, check_count, generator
from trialwise.recordings import Trajectories
from trialwise.simulate import _lorenz_equations
from trialwise.simulate.dynamical_systems import decision_velocity, integrate, simulate_decisions

__all__ = [
    "decision_velocity",
    "fitzhugh_nagumo_velocity",
    "integrate",
    "ring_velocity",
    "simulate_decisions",
    "simulate_fitzhugh_nagumo",
    "simulate_lorenz",
    "simulate_ring",
    "van_der_pol_velocity",
]

_RING_RADIUS = 2.0
_LORENZ_RHO = 28.0


def fitzhugh_nagumo_velocity(points: np.ndarray, current: ArrayLike) -> np.ndarray:
    v, w = points.T
    return np.array([v - v * v * v / 3 - w + current, 0.08 * (v + 0.7 - 0.8 * w)]).T


def ring_velocity(points: np.ndarray, turning: ArrayLike) -> np.ndarray:
    """The radius relaxes to 2, and the angle turns at the rate given. It is undefined at the origin."""
    x, y = points.T
    outwards = _RING_RADIUS / np.hypot(x, y) - 1
    return np.array([outwards * x - y * turning, outwards * y + x * turning]).T


def van_der_pol_velocity(points: np.ndarray, _: ArrayLike = 0.0) -> np.ndarray:
    x, y = points.T
    return np.array([y, (1 - x * x) * y - x]).T


def simulate_fitzhugh_nagumo(
    n_trajectories: int = 100,
    n_steps: int = 2000,
    *,
    mean_current: ArrayLike = 0.3,
    noise_sd: float = 0.2,
    random_state: Seed = None,
) -> Trajectories:
    """(v, w) in steps of 0.1 from the unit square, under a noisy current whose mean may have a value per time."""
    rng, shape = generator(random_state), _shape(n_trajectories, n_steps)
    inputs = rng.normal(np.asarray(mean_current), noise_sd, shape)
    paths = integrate(fitzhugh_nagumo_velocity, rng.random((n_trajectories, 2)), inputs, 0.1)
    return Trajectories(list(paths), 0.1, list(inputs[..., None]), name="FitzHugh-Nagumo")


def simulate_ring(
    n_trajectories: int = 150,
    n_steps: int = 500,
    *,
    noise_sd: float = 5.0,
    integrator: str = "exact",
    random_state: Seed = None,
) -> Trajectories:
    """(x, y) in steps of 0.01. Mean turning rates are evenly spaced from -pi to pi.

    The `integrator` is "exact", in polar coordinates, or "euler", in x and y. The paper does not say which it used.
    """
    check_choice(integrator, "integrator", ("exact", "euler"))
    rng, shape, dt = generator(random_state), _shape(n_trajectories, n_steps), 0.01
    inputs = rng.normal(np.linspace(-np.pi, np.pi, n_trajectories)[:, None], noise_sd, shape)
    x, y = rng.uniform(-3, 3, (2, n_trajectories, 1))
    radius = _RING_RADIUS + (np.hypot(x, y) - _RING_RADIUS) * np.exp(-dt * np.arange(n_steps + 1))
    angle = np.arctan2(y, x) + dt * (inputs.cumsum(axis=1) - inputs)
    paths = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)
    if integrator == "euler":
        for t in range(n_steps):
            paths[:, t + 1] = paths[:, t] + dt * ring_velocity(paths[:, t], inputs[:, t])
    return Trajectories(list(paths), dt, list(inputs[..., None]), name="ring attractor")


def simulate_lorenz(n_trajectories: int = 20, n_steps: int = 5000, *, random_state: Seed = None) -> Trajectories:
    """Steps of 0.04 from standard normal starts. The first 300 states are dropped."""
    paths = np.empty((*_shape(n_trajectories, check_count(n_steps, "n_steps", minimum=301)), 3))
    paths[:, 0] = generator(random_state).normal(size=(n_trajectories, 3))
    _lorenz_equations.integrate_paths(np.full(n_trajectories, _LORENZ_RHO), 0.01, 4, paths)
    return Trajectories(list(paths[:, 300:]), 0.04, name="Lorenz")


def _shape(n_trajectories: int, n_steps: int) -> tuple[int, int]:
    return check_count(n_trajectories, "n_trajectories"), check_count(n_steps, "n_steps") + 1
