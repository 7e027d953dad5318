"""Masked non-negative TCA beside tensortools and TensorLy, and the network kernel beside NumPy. One thread each."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorly.decomposition
import tensortools
from threadpoolctl import threadpool_limits
from timing import cpu_timed, peak_bytes, row

from trialwise import tca
from trialwise.simulate.balanced_network import Network, Stimulus, draw_network, draw_stimulus, simulate_network
from trialwise.simulate.calcium import simulate_ensembles

RANK, SEEDS = 20, (0, 1)
TENSORLY_ITERATIONS = 4  # of its default 100, which would take many minutes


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


def error(tensor: np.ndarray, mask: np.ndarray, factors: Any) -> float:
    return float(((tensor - tca.reconstruct(factors))[mask] ** 2).sum() / (tensor[mask] ** 2).sum())


def compare_fits() -> None:
    tensor = tca.normalise(simulate_ensembles(545, 350, 30, random_state=0)[0].values)
    mask = tensor >= 0
    print(
        f"Tensor fit: simulated dF/F, 545 x 350 x 30 with {1 - mask.mean():.0%} masked, rank {RANK}, default settings"
    )
    corner = (tensor[:25, :90, :10].copy(), mask[:25, :90, :10].copy(), 0)
    row("first small fit, with compiling or loading: ours", f"{cpu_timed(lambda: ours(*corner))[0]:.1f} s")
    row("first small fit, with compiling: tensortools", f"{cpu_timed(lambda: with_tensortools(*corner))[0]:.1f} s")

    def measure(fit: Callable[..., Any], seeds: tuple[int, ...]) -> np.ndarray:
        runs = [cpu_timed(lambda seed=seed: fit(tensor, mask, seed)) for seed in seeds]
        return np.mean([(seconds, error(tensor, mask, factors)) for seconds, factors in runs], axis=0)

    seconds, own_error = measure(lambda *given: ours(*given).factors_, SEEDS)
    row(f"ours, mean of {len(SEEDS)} starts", f"{seconds:.2f} s, error {own_error:.5f}")
    theirs, their_error = measure(with_tensortools, SEEDS)
    row(f"tensortools ncp_hals, mean of {len(SEEDS)} starts", f"{theirs:.1f} s, error {their_error:.5f}")
    row("  times faster, and our error beside theirs", f"{theirs / seconds:.0f}, {own_error / their_error - 1:+.2%}")
    theirs, their_error = measure(with_tensorly, SEEDS[:1])
    row(f"TensorLy, {TENSORLY_ITERATIONS} of its 100 iterations", f"{theirs:.1f} s, error {their_error:.5f}")
    row("  times faster, and our error beside theirs", f"{theirs / seconds:.0f}, {own_error / their_error - 1:+.2%}")
    row("working memory, in float64 tensors", f"{peak_bytes(lambda: ours(tensor, mask, 0)) / tensor.nbytes:.2f}")

    small_seconds, small = cpu_timed(lambda: ours(tensor, mask, 0))
    large_tensor = tca.normalise(simulate_ensembles(5450, 350, 30, random_state=0)[0].values)
    large_mask = large_tensor >= 0
    large_seconds, large = cpu_timed(lambda: ours(large_tensor, large_mask, 0))
    growth = large_seconds / small_seconds
    row("ten times the neurons", f"{large_seconds:.1f} s, {large.n_iter_} iterations (was {small.n_iter_})")
    row("  growth in all, and per iteration", f"{growth:.1f}, {growth * small.n_iter_ / large.n_iter_:.1f}")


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
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        compare_fits()
        compare_networks()
