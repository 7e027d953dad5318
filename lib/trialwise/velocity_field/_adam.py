"""The paper's optimiser: Adam on every parameter at once, from truncated standard normal weights."""

import numpy as np
from scipy.stats import truncnorm

from trialwise._base.jit import kernel
from trialwise.velocity_field._basis import REORDER, Solution, add_gradient, basis, squared_errors
from trialwise.velocity_field._samples import Samples

_STEPS_PER_RECORD = 100


def fit_by_adam(
    samples: Samples,
    centres: np.ndarray,
    widths: np.ndarray,
    leak_range: tuple[float, float],
    rng: np.random.Generator,
    *,
    ridge: float,
    max_iter: int,
    learning_rate: float,
    batch_size: int,
) -> Solution:
    """`max_iter` steps on shuffled batches, while the learning rate falls to zero along half a cosine."""
    min_leak, max_leak = leak_range
    weights = truncnorm.rvs(-2, 2, size=centres.size * len(samples.drives), random_state=rng)
    tau = np.sqrt(np.log(max_leak / min_leak)) if max_leak else 0.0  # the leak is max_leak exp(-tau²), as in Eq. 4
    parameters = np.concatenate([centres.ravel(), np.log(widths), weights, [tau]])
    error_at_start = squared_errors(samples, *_unpacked(parameters, samples, max_leak)).sum()

    batches = samples.take(rng.permutation(samples.size)).blocks(batch_size)
    n_epochs = max_iter // len(batches) + 1
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(n_epochs)])
    rates = learning_rate * (1 + np.cos(np.pi * np.arange(max_iter) / max_iter)) / 2
    moments = np.zeros((2, len(parameters)))
    errors = np.zeros(max_iter)

    with np.errstate(all="ignore"):
        for step in range(max_iter):
            errors[step], gradient = batch_gradient(parameters, batches[order[step]], ridge, max_leak)
            if not np.isfinite(errors[step]):
                raise _diverged(f"its error overflowed at step {step + 1}", learning_rate)
            adam_update(parameters, gradient, moments, step + 1, rates[step])
        centres, widths, weights, leak = _unpacked(parameters, samples, max_leak)
        if not squared_errors(samples, centres, widths, weights, leak).sum() <= error_at_start:
            raise _diverged("its error grew", learning_rate)
        if not basis(batches[0].states, centres, widths).sum(axis=0).mean() > 0.5:
            raise _diverged("its basis functions left the data", learning_rate)

    history = np.array([errors[i : i + _STEPS_PER_RECORD].mean() for i in range(0, max_iter, _STEPS_PER_RECORD)])
    return Solution(
        centres=centres, widths=widths, weights=weights, leak=leak, history=history, stop_reason="reached max_iter"
    )


def batch_gradient(parameters: np.ndarray, batch: Samples, ridge: float, max_leak: float) -> tuple[float, np.ndarray]:
    """The mean squared error, and the penalised loss's gradient by centres, log widths, weights and tau."""
    centres, widths, weights, leak = _unpacked(parameters, batch, max_leak)
    phi = basis(batch.states, centres, widths)
    gradient = np.zeros(len(parameters))
    error = add_gradient(*batch, phi, centres, widths, weights, leak, gradient)
    gradient /= batch.size
    tau = parameters[-1]
    gradient[-1] *= -2 * tau * leak
    if ridge:
        gradient[-1 - weights.size : -1] += 2 * ridge * weights.ravel()
    return error / batch.size, gradient


@kernel(fastmath=REORDER, error_model="numpy")
def adam_update(
    parameters: np.ndarray, gradient: np.ndarray, moments: np.ndarray, step: int, learning_rate: float
) -> None:
    """Step number `step` (from 1) of Kingma and Ba's Adam with its usual constants, in place."""
    first_bias = 1 - np.exp(step * np.log(0.9))
    second_bias = 1 - np.exp(step * np.log(0.999))
    for i in range(len(parameters)):
        moments[0, i] += 0.1 * (gradient[i] - moments[0, i])
        moments[1, i] += 0.001 * (gradient[i] * gradient[i] - moments[1, i])
        parameters[i] -= learning_rate * moments[0, i] / first_bias / (np.sqrt(moments[1, i] / second_bias) + 1e-8)


def _unpacked(
    parameters: np.ndarray, samples: Samples, max_leak: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Centres, widths, weights and leak."""
    n_dimensions, n_drives = len(samples.states), len(samples.drives)
    n_basis = (len(parameters) - 1) // (n_dimensions + 1 + n_drives * n_dimensions)
    first_width = n_basis * n_dimensions
    first_weight = first_width + n_basis
    return (
        parameters[:first_width].reshape(n_basis, n_dimensions),
        np.exp(parameters[first_width:first_weight]),
        parameters[first_weight:-1].reshape(n_basis, n_drives, n_dimensions),
        max_leak * np.exp(-(parameters[-1] ** 2)),
    )


def _diverged(how: str, learning_rate: float) -> ValueError:
    return ValueError(f"the fit diverged: {how}. Try a learning_rate below {learning_rate:g}, or the default optimizer")
