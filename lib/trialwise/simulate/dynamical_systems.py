"""The four systems of Zhao & Park (2016), at the paper's sizes by default, an oscillator and a spiral.

A `*_velocity` function gives time derivatives at points x d. Inputs are held constant within each step.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from trialwise._base.validation import Seed, check_choice, check_count, check_positive, generator
from trialwise.recordings import Trajectories
from trialwise.simulate import _lorenz_equations

__all__ = [
    "decision_velocity",
    "fitzhugh_nagumo_velocity",
    "integrate",
    "lorenz_velocity",
    "ring_velocity",
    "simulate_decisions",
    "simulate_fitzhugh_nagumo",
    "simulate_lorenz",
    "simulate_ring",
    "simulate_spiral",
    "van_der_pol_velocity",
]

_RING_RADIUS = 2.0
_LORENZ_RHO = 28.0


def decision_velocity(points: np.ndarray, coherence: ArrayLike) -> np.ndarray:
    """Wong & Wang's (2006) two competing populations, per second. Coherence runs from -1 to 1."""
    stimulus = 0.00052 * 30 * (1 + np.asarray(coherence)[..., None] * [1, -1])
    excess = 270 * (0.2609 * points - 0.0497 * points[..., ::-1] + 0.3255 + stimulus) - 108
    rate = 1 / (0.154 * exprel(-0.154 * excess))  # excess / (1 - exp(-0.154 excess)), also at zero
    return -points / 0.1 + (1 - points) * 0.641 * rate


def fitzhugh_nagumo_velocity(points: np.ndarray, current: ArrayLike) -> np.ndarray:
    v, w = points.T
    return np.array([v - v * v * v / 3 - w + current, 0.08 * (v + 0.7 - 0.8 * w)]).T


def ring_velocity(points: np.ndarray, turning: ArrayLike) -> np.ndarray:
    """The radius relaxes to 2, and the angle turns at the rate given. It is undefined at the origin."""
    x, y = points.T
    outwards = _RING_RADIUS / np.hypot(x, y) - 1
    return np.array([outwards * x - y * turning, outwards * y + x * turning]).T


def lorenz_velocity(points: np.ndarray, _: ArrayLike = 0.0) -> np.ndarray:
    return np.array(_lorenz_equations.velocity.py_func(*points.T, _LORENZ_RHO)).T


def van_der_pol_velocity(points: np.ndarray, _: ArrayLike = 0.0) -> np.ndarray:
    x, y = points.T
    return np.array([y, (1 - x * x) * y - x]).T


def integrate(
    velocity: Callable[[np.ndarray, np.ndarray], np.ndarray],
    starts: ArrayLike,
    inputs: np.ndarray,
    dt: float,
    substeps: int = 1,
) -> np.ndarray:
    """Starts x time x d by fourth-order Runge-Kutta, from one input per start and time (the last goes unused)."""
    x, h = np.array(starts, dtype=float), dt / substeps
    path = [x]
    for u in inputs.T[:-1]:
        for _ in range(substeps):
            k1 = velocity(x, u)
            k2 = velocity(x + h / 2 * k1, u)
            k3 = velocity(x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + velocity(x + h * k3, u))
        path.append(x)
    return np.stack(path, axis=1)


def simulate_decisions(
    coherences: ArrayLike = (0.0, 0.5, -0.5), n_each: int = 30, n_steps: int = 500, *, random_state: Seed = None
) -> Trajectories:
    """Steps of 1 ms from random starts in the unit square. The input and the condition are the coherence."""
    levels = np.repeat(np.asarray(coherences, dtype=float), check_count(n_each, "n_each"))
    inputs = levels[:, None].repeat(check_count(n_steps, "n_steps") + 1, axis=1)
    paths = integrate(decision_velocity, generator(random_state).random((len(levels), 2)), inputs, 0.001)
    trials = pd.DataFrame({"condition": levels})
    return Trajectories(list(paths), 0.001, list(inputs[..., None]), trials=trials, name="decision model")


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
    for t in range(n_steps * (integrator == "euler")):
        paths[:, t + 1] = paths[:, t] + dt * ring_velocity(paths[:, t], inputs[:, t])
    return Trajectories(list(paths), dt, list(inputs[..., None]), name="ring attractor")


def simulate_lorenz(n_trajectories: int = 20, n_steps: int = 5000, *, random_state: Seed = None) -> Trajectories:
    """Steps of 0.04 from standard normal starts. The first 300 states are dropped."""
    paths = np.empty((*_shape(n_trajectories, check_count(n_steps, "n_steps", minimum=301))[:2], 3))
    paths[:, 0] = generator(random_state).normal(size=(n_trajectories, 3))
    _lorenz_equations.integrate_paths(np.full(n_trajectories, _LORENZ_RHO), 0.01, 4, paths)
    return Trajectories(list(paths[:, 300:]), 0.04, name="Lorenz")


def simulate_spiral(
    n_trajectories: int = 20,
    n_steps: int = 50,
    *,
    decay: float = 0.0,
    turn: float = 0.0,
    diffusion_sd: float = 0.1,
    noise_sd: float = 0.0,
    random_state: Seed = None,
) -> Trajectories:
    """A plane that shrinks by exp(-decay) and turns by `turn` radians a step, from standard normal starts.

    `diffusion_sd` moves the state, and `noise_sd` only its observation. With no decay there is no attractor.
    """
    rng, shape = generator(random_state), _shape(n_trajectories, n_steps)
    states = rng.normal(size=(*shape, 2)) @ np.array([1, 1j])
    for t in range(n_steps):
        states[:, t + 1] = np.exp(1j * turn - decay) * states[:, t] + diffusion_sd * states[:, t + 1]
    noise = rng.normal(0, check_positive(noise_sd, "noise_sd", allow_zero=True), (*shape, 2))
    return Trajectories(list(np.stack([states.real, states.imag], axis=-1) + noise), 1.0, name="spiral")


def _shape(n_trajectories: int, n_steps: int) -> tuple[int, int]:
    return check_count(n_trajectories, "n_trajectories"), check_count(n_steps, "n_steps") + 1
