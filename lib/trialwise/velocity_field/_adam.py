"""The paper's optimiser: Adam on every parameter at once, from truncated standard normal weights."""

import numpy as np
from scipy.stats import truncnorm

from trialwise.velocity_field._gradients import adam_update, add_gradient, basis
from trialwise.velocity_field._samples import Samples
from trialwise.velocity_field._solution import Solution, squared_errors

_STEPS_PER_RECORD = 100


def batch_gradient(parameters: np.ndarray, batch: Samples, ridge: float, max_leak: float) -> tuple[float, np.ndarray]:
    """The mean squared error, and the penalised loss's gradient by centres, log widths, weights and tau."""
    centres, widths, weights, leak = _unpacked(parameters, batch, max_leak)
    gradient = np.zeros(len(parameters))
    error = add_gradient(*batch, basis(batch.states, centres, widths), centres, widths, weights, leak, gradient)
    gradient /= batch.size
    gradient[-1] *= -2 * parameters[-1] * leak
    if ridge:
        gradient[-1 - weights.size : -1] += 2 * ridge * weights.ravel()
    return error / batch.size, gradient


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
    tau = np.sqrt(np.log(max_leak / min_leak)) if max_leak else 0.0
    parameters = np.concatenate([centres.ravel(), np.log(widths), weights, [tau]])
    moments, errors = np.zeros((2, len(parameters))), np.zeros(max_iter)
    rates = learning_rate * (1 + np.cos(np.pi * np.arange(max_iter) / max_iter)) / 2
    batches = samples.take(rng.permutation(samples.size)).blocks(batch_size)
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(max_iter // len(batches) + 1)])
    at_start = squared_errors(samples, *_unpacked(parameters, samples, max_leak)).sum()
    with np.errstate(all="ignore"):
        for step in range(max_iter):
            errors[step], gradient = batch_gradient(parameters, batches[order[step]], ridge, max_leak)
            if not np.isfinite(errors[step]):
                raise _diverged(f"its error overflowed at step {step + 1}", learning_rate)
            adam_update(parameters, gradient, moments, step + 1, rates[step])
        centres, widths, weights, leak = _unpacked(parameters, samples, max_leak)
        if not squared_errors(samples, centres, widths, weights, leak).sum() <= at_start:
            raise _diverged("its error grew", learning_rate)
        if not basis(batches[0].states, centres, widths).sum(axis=0).mean() > 0.5:
            raise _diverged("its basis functions left the data", learning_rate)
    history = [errors[i : i + _STEPS_PER_RECORD].mean() for i in range(0, max_iter, _STEPS_PER_RECORD)]
    return Solution(centres, widths, weights, leak, np.array(history), "reached max_iter")


def _unpacked(
    parameters: np.ndarray, samples: Samples, max_leak: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    d, n_drives = len(samples.states), len(samples.drives)
    r = (len(parameters) - 1) // (d + 1 + n_drives * d)
    return (
        parameters[: r * d].reshape(r, d),
        np.exp(parameters[r * d : r * (d + 1)]),
        parameters[r * (d + 1) : -1].reshape(r, n_drives, d),
        max_leak * np.exp(-(parameters[-1] ** 2)),
    )


def _diverged(how: str, learning_rate: float) -> ValueError:
    return ValueError(f"the fit diverged: {how}. Try a learning_rate below {learning_rate:g}, or the default optimizer")
