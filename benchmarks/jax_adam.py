"""The peer of bench_velocity_field: Eq. 4 under Adam, with the whole training loop jitted in JAX (single precision)."""

import os
from functools import partial

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import truncnorm


def start(centres: np.ndarray, widths: np.ndarray, leak: float, seed: int) -> list:
    weights = truncnorm.rvs(-2, 2, size=(2, *centres.shape), random_state=seed)
    return on_device([centres, np.log(widths), *weights, np.sqrt(-np.log(leak))])


def on_device(arrays: list) -> list:
    return [jnp.array(array, dtype="float32") for array in arrays]


@jax.jit
def misses(parameters: list, states: jax.Array, inputs: jax.Array, steps: jax.Array) -> jax.Array:
    centres, log_widths, weights, input_weights, tau = parameters
    bumps = jnp.exp(-((states[:, None] - centres) ** 2).sum(axis=-1) / (2 * jnp.exp(2 * log_widths)))
    phi = bumps / (1e-7 + bumps.sum(axis=1, keepdims=True))
    return phi @ weights + (phi @ input_weights) * inputs - jnp.exp(-(tau**2)) * states - steps


@partial(jax.jit, static_argnames="batch")
def train(parameters: list, shuffled: list, n_steps: int, batch: int, rate: float, beta2: float) -> list:
    def step(i: int, state: tuple) -> tuple:
        values, mean, square = state
        rows = [jax.lax.dynamic_slice_in_dim(a, (i * batch) % (len(a) - batch), batch) for a in shuffled]
        gradient = jax.grad(lambda values: (misses(values, *rows) ** 2).sum(axis=1).mean())(values)
        mean = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, mean, gradient)
        square = jax.tree.map(lambda s, g: beta2 * s + (1 - beta2) * g * g, square, gradient)
        size = rate * (1 + jnp.cos(jnp.pi * i / n_steps)) / 2 / (1 - 0.9 ** (i + 1))
        moves = jax.tree.map(lambda m, s: size * m / (jnp.sqrt(s / (1 - beta2 ** (i + 1))) + 1e-8), mean, square)
        return jax.tree.map(jnp.subtract, values, moves), mean, square

    zeros = jax.tree.map(jnp.zeros_like, parameters)
    return jax.lax.fori_loop(0, n_steps, step, (parameters, zeros, zeros))[0]
