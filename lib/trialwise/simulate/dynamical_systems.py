"""Wong and Wang's model of a decision, as Zhao & Park (2016) simulate it, and an integrator for such systems."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from trialwise._base.validation import Seed, check_count, generator
from trialwise.recordings import Trajectories

__all__ = ["decision_velocity", "integrate", "simulate_decisions"]


def decision_velocity(points: np.ndarray, coherence: ArrayLike) -> np.ndarray:
    """Wong & Wang's (2006) two competing populations, per second. Coherence runs from -1 to 1."""
    stimulus = 0.00052 * 30 * (1 + np.asarray(coherence)[..., None] * [1, -1])
    excess = 270 * (0.2609 * points - 0.0497 * points[..., ::-1] + 0.3255 + stimulus) - 108
    rate = 1 / (0.154 * exprel(-0.154 * excess))  # excess / (1 - exp(-0.154 excess)), also at zero
    return -points / 0.1 + (1 - points) * 0.641 * rate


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
