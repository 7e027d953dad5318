"""Kernels for fitting: the basis of Eq. 7, the loss of Eq. 6 with its gradient, and Adam.

Arrays hold one column per sample, so that inner loops vectorise. Weights are basis x drive x dimension.
"""

import numpy as np

from trialwise._base.jit import kernel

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
            square = x * x
            odd = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880))))
            even = 1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320 + square * (1 / 3628800))))
            phi[j, t] = 1 + x * (odd + x * even)
        for t in range(n):  # two short chains of products overlap in the processor, where one long one does not
            e = phi[j, t]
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
    n, width, loss = states.shape[1], n_drives * d, 0.0
    # Both products take four rows a pass, padded with zero weights. BLAS is slower at these sizes.
    flat, local, errors = np.zeros((r + 3, width + 3)), np.zeros((width + 3, n)), np.empty(n)
    for j in range(r):
        for c in range(width):
            flat[j, c] = weights[j, c // d, c % d]
    for j in range(0, r, 4):
        p0, p1, p2, p3 = phi[j], phi[min(j + 1, r - 1)], phi[min(j + 2, r - 1)], phi[min(j + 3, r - 1)]
        for c in range(width):
            w0, w1, w2, w3 = flat[j, c], flat[j + 1, c], flat[j + 2, c], flat[j + 3, c]
            for t in range(n):
                local[c, t] += w0 * p0[t] + w1 * p1[t] + w2 * p2[t] + w3 * p3[t]
    for a in range(d):
        for t in range(n):
            errors[t] = -leak * states[a, t] - steps[a, t]
        for k in range(n_drives):
            for t in range(n):
                errors[t] += local[k * d + a, t] * drives[k, t]
        by_leak = 0.0
        for t in range(n):
            loss += errors[t] * errors[t]
            by_leak += errors[t] * states[a, t]
        gradient[-1] -= 2 * by_leak
        for k in range(n_drives):
            for t in range(n):
                local[k * d + a, t] = errors[t] * drives[k, t]  # from here on, half the loss's derivative by it
    shares, mean_share = np.zeros((r, n)), np.zeros(n)
    for j in range(r):
        for c in range(0, width, 4):
            w0, w1, w2, w3 = flat[j, c], flat[j, c + 1], flat[j, c + 2], flat[j, c + 3]
            by0 = by1 = by2 = by3 = 0.0
            for t in range(n):
                p, e0, e1, e2, e3 = phi[j, t], local[c, t], local[c + 1, t], local[c + 2, t], local[c + 3, t]
                by0, by1, by2, by3 = by0 + p * e0, by1 + p * e1, by2 + p * e2, by3 + p * e3
                shares[j, t] += w0 * e0 + w1 * e1 + w2 * e2 + w3 * e3
            for place in range(min(4, width - c)):
                gradient[r * (d + 1) + j * width + c + place] += 2 * (by0, by1, by2, by3)[place]
        for t in range(n):
            shares[j, t] *= phi[j, t]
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
