"""Kernels that evaluate a fitted model, in scaled units.

All three models are v(x, u) = sum_j phi_j(x) [1, x, u] @ weights[j] - leak x, with zeros for what one lacks.
"""

from typing import NamedTuple

import numpy as np

from trialwise._base.jit import kernel
from trialwise.velocity_field._gradients import EPSILON


class Flow(NamedTuple):
    centres: np.ndarray
    widths: np.ndarray
    weights: np.ndarray
    leak: float


@kernel(error_model="numpy")
def evaluate(
    points: np.ndarray,
    inputs: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    leak: float,
    with_jacobians: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities (points x d) and, if asked for, their Jacobians (points x d x d)."""
    (n, d), r = points.shape, len(centres)
    velocities, jacobians = np.zeros((n, d)), np.zeros((n if with_jacobians else 0, d, d))
    phi, local = np.zeros(r), np.zeros((r, d))
    for i in range(n):
        total = EPSILON
        for j in range(r):
            distance = 0.0
            for a in range(d):
                offset = (points[i, a] - centres[j, a]) / widths[j]
                distance += offset * offset
            phi[j] = np.exp(-0.5 * distance)
            total += phi[j]
        for j in range(r):
            phi[j] /= total
            for a in range(d):
                value = weights[j, 0, a]
                for b in range(d):
                    value += weights[j, 1 + b, a] * points[i, b]
                for k in range(inputs.shape[1]):
                    value += weights[j, 1 + d + k, a] * inputs[i, k]
                local[j, a] = value
                velocities[i, a] += phi[j] * value
        for a in range(d):
            if with_jacobians:
                for b in range(d):
                    for j in range(r):
                        slope = (centres[j, b] - points[i, b]) / (widths[j] * widths[j])
                        jacobians[i, a, b] += phi[j] * (weights[j, 1 + b, a] + slope * (local[j, a] - velocities[i, a]))
                jacobians[i, a, a] -= leak
            velocities[i, a] -= leak * points[i, a]
    return velocities, jacobians


def run_forwards(flow: Flow, starts: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """(steps + 1) x starts x d, from inputs of steps x starts x m."""
    path, inputs = np.empty((len(inputs) + 1, *starts.shape)), np.array(inputs, order="C")
    path[0] = starts
    with np.errstate(all="ignore"):
        for step, u in enumerate(inputs):
            np.add(path[step], evaluate(path[step], u, *flow, False)[0], out=path[step + 1])
    return path


def run_backwards(flow: Flow, starts: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """As `run_forwards`, but each step finds, by Newton's method, the state that leads to the present one."""
    path, inputs = np.empty((len(inputs) + 1, *starts.shape)), np.array(inputs, order="C")
    path[0], identity = starts, np.eye(starts.shape[1])
    for step, u in enumerate(inputs):
        earlier = path[step].copy()
        for _ in range(50):
            velocities, jacobians = evaluate(earlier, u, *flow, True)
            miss = earlier + velocities - path[step]
            if not np.isfinite(miss).all() or (np.abs(miss) <= 1e-11 * (1 + np.abs(earlier))).all():
                break
            earlier -= (np.linalg.pinv(identity + jacobians) @ miss[..., None])[..., 0]
        if not (np.abs(miss) <= 1e-7 * (1 + np.abs(earlier))).all():
            raise ValueError(f"the model cannot be run backwards past step {step}: no earlier state leads there")
        path[step + 1] = earlier
    return path
