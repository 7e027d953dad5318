"""Masked non-negative TCA beside tensortools and TensorLy, and the network kernel beside NumPy. One thread each.

`python benchmarks/bench_tca.py speed held-out network` runs the parts that are named, and by default all.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import tensorly.decomposition
import tensortools
from threadpoolctl import threadpool_limits
from timing import cpu_timed, peak_bytes, row
from xia2020.fields import imaged_field

from trialwise import tca
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.datasets.v1_imaging import load_v1_fields
from trialwise.simulate.balanced_network import Network, Stimulus, draw_network, draw_stimulus, simulate_network
from trialwise.simulate.calcium import simulate_ensembles

RANK, SEEDS = 20, (0, 1, 2)
TENSORLY_ITERATIONS = 2  # of its default 100, which would take many minutes


def ours(tensor: np.ndarray, mask: np.ndarray, seed: int) -> tca.NonnegativeTCA:
    return tca.NonnegativeTCA(RANK, random_state=seed).fit(tensor, mask=mask)


def with_tensortools(tensor: np.ndarray, mask: np.ndarray, seed: int) -> list[np.ndarray]:
    return list(tensortools.ncp_hals(tensor, RANK, mask=mask, random_state=seed, verbose=False).factors)


def with_tensorly(tensor: np.ndarray, mask: np.ndarray, seed: int) -> list[np.ndarray]:
    """Its multiplicative updates, since its HALS takes no mask. It starts at random, like the other two."""
    scales, factors = tensorly.decomposition.non_negative_parafac(
        tensor * mask, RANK, mask=mask, init="random", random_state=seed, n_iter_max=TENSORLY_ITERATIONS
    )
    return [factors[0] * scales, *factors[1:]]


def split(values: np.ndarray, held_out: float, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tensor, scaled by its training entries alone, and masks to train and test on. Negatives are in neither."""
    train = (values >= 0) & (np.random.default_rng(seed).random(values.shape, np.float32) >= held_out)
    scales = np.sqrt((values**2 * train).sum(axis=(1, 2), dtype=float) / train.sum(axis=(1, 2)))
    return np.ascontiguousarray(values / np.where(scales > 0, scales, 1)[:, None, None]), train, (values >= 0) & ~train


def measure(fit: Callable[..., Any], tensor: np.ndarray, train: np.ndarray, test: np.ndarray, seed: int) -> np.ndarray:
    """Seconds, training error and held-out error."""
    seconds, factors = cpu_timed(partial(fit, tensor * train, train, seed))
    missed, squares = (tensor - tca.reconstruct(getattr(factors, "factors_", factors))) ** 2, tensor**2
    return np.array([seconds, *(np.vdot(missed, mask) / np.vdot(squares, mask) for mask in (train, test))])


def race(name: str, values: np.ndarray, held_out: float) -> None:
    """Each seed has its own split and start. Errors are medians over the seeds, and times are means."""
    runs = []
    for seed in SEEDS:
        given = split(values, held_out, seed)
        runs.append([measure(fit, *given, seed) for fit in (ours, with_tensortools)])
    (own_s, their_s), (own, their) = np.mean(runs, axis=0)[:, 0], np.median(runs, axis=0)[:, 1:]
    errors = [f"{a:.4f} and {b:.4f} ({a / b - 1:+.1%})" for a, b in zip(own, their, strict=True)]
    row(name, f"{own_s:.2f} s, {their_s / own_s:.0f} times faster; training {errors[0]}; held out {errors[1]}")


def share_of_sgemm(tensor: np.ndarray, mask: np.ndarray) -> str:
    """An iteration rebuilds the tensor and contracts it once; one that lowers the error contracts it again."""
    square = np.ones((1500, 1500), np.float32)
    sgemm = 2 * len(square) ** 3 / cpu_timed(lambda: square @ square, 5)[0]
    seconds, operations = [], []
    for max_iter in (1, 61):  # the difference leaves out checking and copying
        model = tca.NonnegativeTCA(RANK, max_iter=max_iter, tol=0, random_state=0)
        seconds.append(cpu_timed(partial(model.fit, tensor, mask), 3)[0])
        operations.append(2 * tensor.size * RANK * (2 * model.n_iter_ + len(set(model.loss_history_))))
    rate = np.diff(operations)[0] / np.diff(seconds)[0]
    return f"{rate / 1e9:.0f} GFLOP/s, {rate / sgemm:.0%} of sgemm's {sgemm / 1e9:.0f}"


def warm_up() -> None:
    corner = (np.random.default_rng(0).random((25, 90, 10)), np.random.default_rng(1).random((25, 90, 10)) < 0.7, 0)
    row("first small fit, with compiling or loading: ours", f"{cpu_timed(lambda: ours(*corner))[0]:.1f} s")
    row("first small fit, with compiling: tensortools", f"{cpu_timed(lambda: with_tensortools(*corner))[0]:.1f} s")


def compare_speed() -> None:
    print(f"Tensor fit of rank {RANK} with default settings: ours and tensortools' ncp_hals")
    warm_up()
    values = simulate_ensembles(545, 350, 30, random_state=0)[0].values
    race(f"dF/F, 545 x 350 x 30, {np.mean(values < 0):.0%} negative, a tenth held out", values, 0.1)
    tensor, mask, test = split(values, 0.1, 0)
    row("  while iterating", share_of_sgemm(tensor, mask))
    field = imaged_field(load_v1_fields(3)[2]).values
    row("field 2, half held out, while iterating", share_of_sgemm(*split(field, 0.5, 0)[:2]))
    seconds, error, _ = measure(with_tensorly, tensor, mask, test, 0)
    row(f"TensorLy on dF/F, {TENSORLY_ITERATIONS} of its 100 iterations", f"{seconds:.1f} s, training {error:.4f}")
    row("working memory, in float64 tensors", f"{peak_bytes(lambda: ours(tensor, mask, 0)) / tensor.nbytes:.2f}")

    small_seconds, small = cpu_timed(lambda: ours(tensor, mask, 0))
    large_tensor, large_mask, _ = split(simulate_ensembles(5450, 350, 30, random_state=0)[0].values, 0.1, 0)
    large_seconds, large = cpu_timed(lambda: ours(large_tensor, large_mask, 0))
    growth = large_seconds / small_seconds
    row("ten times the neurons", f"{large_seconds:.1f} s, {large.n_iter_} iterations (was {small.n_iter_})")
    row("  growth in all, and per iteration", f"{growth:.1f}, {growth * small.n_iter_ / large.n_iter_:.1f}")


def hard_tensors() -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(0)
    for density in (0.1, 0.3):
        factors = [rng.exponential(size=(n, 10)) * (rng.random((n, 10)) < density) for n in (60, 80, 20)]
        yield f"sparse counts, {density:.0%} of loadings", rng.poisson(tca.reconstruct(factors) + 0.02).astype(float)
    quiet = simulate_ensembles(80, 150, 12, private_rate_hz=0.02, noise_sd=0, random_state=rng)[0]
    yield "sparse calcium without noise", quiet.values
    yield "the film recording", load_allen_movie().values
    for number, spikes in enumerate(load_v1_fields()):
        yield f"field {number}", imaged_field(spikes).values


def compare_held_out() -> None:
    print(f"Half of the entries held out, rank {RANK}, {len(SEEDS)} seeds: ours and tensortools' ncp_hals")
    warm_up()
    for name, values in hard_tensors():
        race(name, values, 0.5)


def with_numpy(network: Network, stimulus: Stimulus) -> np.ndarray:
    """One trial, with a dot product for every update."""
    incoming, margin = network.weights.T.astype(np.float32, order="C"), np.rint(1000 * network.margin)
    state, steps = stimulus.initial[0].astype(np.float32), []
    for pulses in stimulus.pulses[:, 0].transpose(1, 0, 2):
        external = 1000 * (stimulus.weight * np.take_along_axis(pulses, stimulus.train, axis=1)).sum(axis=0)
        for neuron in network.order:
            state[neuron] = incoming[neuron] @ state + margin[neuron] + external[neuron] > 0
        steps.append(state > 0)
    return np.transpose(steps)


def compare_networks() -> None:
    print("Balanced network: 1,600 + 400 neurons")
    network, brief = draw_network(random_state=0), draw_stimulus(n_trials=1, trial_s=5, random_state=1)
    row("first trial, with compiling or loading", f"{cpu_timed(lambda: simulate_network(network, brief))[0]:.1f} s")
    theirs, expected = cpu_timed(lambda: with_numpy(network, brief))
    seconds, found = cpu_timed(lambda: simulate_network(network, brief))
    row("one trial of 5 s: ours, and a NumPy loop", f"{seconds:.3f} s, {theirs:.1f} s")
    row("  times faster, and the same spikes", f"{theirs / seconds:.0f}, {np.array_equal(found[:, :, 0], expected)}")
    for n_trials in (2, 20):
        stimulus = draw_stimulus(n_trials=n_trials, random_state=1)
        seconds, _ = cpu_timed(lambda stimulus=stimulus: simulate_network(network, stimulus, np.arange(500)))
        row(f"{n_trials} trials of 25 s", f"{seconds:.2f} s")


if __name__ == "__main__":
    parts = {"speed": compare_speed, "held-out": compare_held_out, "network": compare_networks}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for part in sys.argv[1:] or parts:
            parts[part]()
