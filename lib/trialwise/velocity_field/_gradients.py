"""Kernels for fitting: the basis of Eq. 7, the loss of Eq. 6 with its gradient, and Adam.

Arrays hold one column per sample, so that inner loops vectorise. Weights are basis x drive x dimension.
"""

import numpy as np

from trialwise._jit import kernel

EPSILON = 1e-7
_REORDER = {"reassoc", "contract", "arcp"}  # unlike full fastmath, these keep NaN and infinity


@kernel(fastmath=_REORDER, error_model="numpy")
def basis(states: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Basis functions x samples."""
    d, n = states.shape
    phi, total = np.zeros((len(centres), n)), np.zeros(n)
    for j in range(len(centres)):
        factor = -0.5 / (widths[j] * widths[j])
        for a in range(d):
            centre = centres[j, a]
            for t in range(n):
                phi[j, t] += factor * (states[a, t] - centre) * (states[a, t] - centre)
        for t in range(n):
            # exp(x) as the 256th power of a short series. The library's exp does not vectorise, and this does.
            x = (-64.0 if phi[j, t] < -64.0 else phi[j, t]) / 256  # exp(-64) is nothing beside EPSILON
            e = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800))))
            e = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * e)))))
            for _ in range(8):
                e *= e
            phi[j, t] = e
            total[t] += e
    for t in range(n):
        total[t] = 1 / (EPSILON + total[t])
    for j in range(len(centres)):
        for t in range(n):
            phi[j, t] *= total[t]
    return phi


@kernel(fastmath=_REORDER, error_model="numpy")
def add_gradient(
    states: np.ndarray,
    drives: np.ndarray,
    steps: np.ndarray,
    phi: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    leak: float,
    gradient: np.ndarray,
) -> float:
    """The summed squared error. Its derivatives by centres, log widths, weights and leak are added to `gradient`."""
    r, n_drives, d = weights.shape
    n = states.shape[1]
    errors, shares, mean_share = np.zeros((d, n)), np.zeros((r, n)), np.zeros(n)
    loss = 0.0
    for a in range(d):
        for j in range(r):
            for k in range(n_drives):
                weight = weights[j, k, a]
                for t in range(n):
                    errors[a, t] += weight * phi[j, t] * drives[k, t]
        by_leak = 0.0
        for t in range(n):
            errors[a, t] -= leak * states[a, t] + steps[a, t]
            loss += errors[a, t] * errors[a, t]
            by_leak += errors[a, t] * states[a, t]
        gradient[-1] -= 2 * by_leak
    for j in range(r):
        for k in range(n_drives):
            for a in range(d):
                weight, by_weight = weights[j, k, a], 0.0
                for t in range(n):
                    term = errors[a, t] * phi[j, t] * drives[k, t]
                    by_weight += term
                    shares[j, t] += weight * term
                gradient[r * (d + 1) + (j * n_drives + k) * d + a] += 2 * by_weight
        for t in range(n):
            mean_share[t] += shares[j, t]
    for j in range(r):
        # Normalisation: what one basis function gains, all of them lose in proportion.
        for t in range(n):
            shares[j, t] -= phi[j, t] * mean_share[t]
        for a in range(d):
            centre, by_centre, by_width = centres[j, a], 0.0, 0.0
            for t in range(n):
                offset = states[a, t] - centre
                by_centre += shares[j, t] * offset
                by_width += shares[j, t] * offset * offset
            gradient[j * d + a] += 2 * by_centre / (widths[j] * widths[j])
            gradient[r * d + j] += 2 * by_width / (widths[j] * widths[j])
    return loss


@kernel(fastmath=_REORDER, error_model="numpy")
def adam_update(
    parameters: np.ndarray, gradient: np.ndarray, moments: np.ndarray, step: int, learning_rate: float
) -> None:
    """Step number `step` (from 1) of Kingma and Ba's Adam with its usual constants, in place."""
    first_bias, second_bias = 1 - np.exp(step * np.log(0.9)), 1 - np.exp(step * np.log(0.999))
    for i in range(len(parameters)):
        moments[0, i] += 0.1 * (gradient[i] - moments[0, i])
        moments[1, i] += 0.001 * (gradient[i] * gradient[i] - moments[1, i])
        parameters[i] -= learning_rate * moments[0, i] / first_bias / (np.sqrt(moments[1, i] / second_bias) + 1e-8)
