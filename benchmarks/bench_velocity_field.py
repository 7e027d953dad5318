"""Time to reach the paper's training error on the decision model, beside Adam in jitted JAX. One thread each.

Each side gets the least effort that reaches the error on all 45,000 steps; the search for it is not timed. Adam's
batch size, rate, second-moment decay and number of steps are tuned for each seed. It runs on the model as published,
and again with trialwise's scaling of states, inputs and steps, which helps it greatly.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any

import jax_adam
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits
from timing import cpu_timed, peak_bytes, row

from trialwise.recordings import Trajectories
from trialwise.simulate.dynamical_systems import simulate_decisions
from trialwise.velocity_field import VelocityField
from trialwise.velocity_field._basis import initial_basis, squared_errors
from trialwise.velocity_field._projection import fit_by_projection
from trialwise.velocity_field._samples import Samples

PUBLISHED_ERROR = 4.06e-8
SEEDS = range(3)
GIVE_UP_S = 2.0
# Batch size, rate and second-moment decay, likeliest first.
RAW_SETTINGS = list(product((128, 32), (0.006, 0.003, 0.012), (0.99, 0.9)))
SCALED_SETTINGS = list(product((64, 32), (0.1, 0.03, 0.2), (0.99, 0.999)))


def least_time(
    attempt: Callable[[int], Any], good: Callable[[Any], bool], efforts: Iterable[int], limit: float
) -> float:
    for effort in efforts:
        seconds, result = cpu_timed(partial(attempt, effort))
        if good(result):
            return min(seconds, cpu_timed(partial(attempt, effort), repeats=3)[0])
        if seconds > limit:
            break
    return np.inf


def ladder(first: int) -> list[int]:
    return [round(first * 1.4**rung) for rung in range(25)]


def prepared(data: Trajectories, seed: int, *, scaled: bool) -> tuple[Samples, np.ndarray, np.ndarray, float]:
    """Shuffled samples, the initial centres and widths, and what turns a squared error back into the data's units."""
    x, u = (np.vstack([each[:-1] for each in arrays]) for arrays in (data.series, data.inputs))
    steps, unit = np.vstack([np.diff(each, axis=0) for each in data.series]), 1.0
    if scaled:
        unit = np.mean(np.sum(steps**2, axis=1))
        x, u, steps = (x - x.mean(axis=0)) / x.std(), u / u.std(), steps / np.sqrt(unit)
    rng = np.random.default_rng(seed)
    samples = Samples(x.T, np.vstack([np.ones(len(x)), u.T]), steps.T).take(rng.permutation(len(x)))
    return samples, *initial_basis(samples, 10, rng), unit


def adam_time(data: Trajectories, seed: int, target: float, *, scaled: bool) -> float:
    samples, centres, widths, unit = prepared(data, seed, scaled=scaled)
    arrays = jax_adam.on_device([samples.states.T, samples.drives[1:].T, samples.steps.T])
    start = jax_adam.start(centres, widths, 0.02 if scaled else 1e-4, seed)

    def attempt(settings: tuple, n_steps: int) -> list:
        return [each.block_until_ready() for each in jax_adam.train(start, arrays, n_steps, *settings)]

    def good(parameters: list) -> bool:
        return unit * float((jax_adam.misses(parameters, *arrays) ** 2).sum(axis=1).mean()) <= target

    best = np.inf
    for settings in SCALED_SETTINGS if scaled else RAW_SETTINGS:
        attempt(settings, 1)  # compiles
        efforts = ladder(100 if scaled else 4000)
        best = min(best, least_time(partial(attempt, settings), good, efforts, min(best / 1.4, GIVE_UP_S)))
    return best


def projection_time(data: Trajectories, seed: int, target: float) -> float:
    """Our optimiser alone, from the start that scaled Adam gets. Like Adam, it need not see every sample."""
    samples, centres, widths, unit = prepared(data, seed, scaled=True)

    def attempt(max_iter: int, n: int) -> Any:
        few = Samples(*(array[:, :n] for array in samples))
        return fit_by_projection(few, centres, widths, (0, 1e3), None, ridge=1e-9, max_iter=max_iter, max_samples=n)

    def good(found: Any) -> bool:
        return unit * squared_errors(samples, found.centres, found.widths, found.weights, found.leak).sum() <= target

    return min(least_time(partial(attempt, max_iter), good, ladder(200)[:12], 1) for max_iter in (0, 3))


def fit_time(data: Trajectories, seed: int, target: float) -> float:
    def attempt(max_iter: int) -> VelocityField:
        return VelocityField(10, max_iter=max_iter, random_state=seed).fit(data.series, data.inputs)

    return least_time(attempt, lambda field: field.training_error_ <= target, [0, *ladder(2)], GIVE_UP_S)


def measure(seed: int) -> list[float]:
    data = simulate_decisions(random_state=seed)
    return [
        fit_time(data, seed, PUBLISHED_ERROR),
        adam_time(data, seed, PUBLISHED_ERROR, scaled=False),
        projection_time(data, seed, PUBLISHED_ERROR),
        adam_time(data, seed, PUBLISHED_ERROR, scaled=True),
        cpu_timed(lambda: prepared(data, seed, scaled=True), repeats=3)[0],
    ]


def growth() -> None:
    sizes = [simulate_decisions(n_each=n, random_state=0) for n in (30, 300)]
    for label, options in (("by default", {}), ("searching on every sample", {"max_samples": 10**9, "max_iter": 20})):
        fits = [partial(VelocityField(10, random_state=0, **options).fit, d.series, d.inputs) for d in sizes]
        (small_s, _), (large_s, _) = (cpu_timed(fit, repeats=2) for fit in fits)
        small_b, large_b = map(peak_bytes, fits)
        row(f"time at 10x the samples, {label}", f"{small_s:.2f} s to {large_s:.2f} s: {large_s / small_s:.1f}x")
        row("  and memory", f"{small_b / 1e6:.0f} MB to {large_b / 1e6:.0f} MB: {large_b / small_b:.1f}x")


def main() -> None:
    print(f"velocity_field: time to a training error of {PUBLISHED_ERROR}, median of {len(SEEDS)} seeds")
    data = simulate_decisions(random_state=0)
    first_s, field = cpu_timed(lambda: VelocityField(10, random_state=0).fit(data.series, data.inputs))
    row("first call (compiling, or loading compiled code)", f"{first_s:.1f} s")
    row("training error of that default fit", f"{field.training_error_:.1e}")
    whole, raw, alone, scaled, preparing = np.median([measure(seed) for seed in SEEDS], axis=0)
    row("trialwise, the whole of fit()", f"{1000 * whole:.1f} ms")
    row("Adam's loop, the model as published", f"{1000 * raw:.0f} ms")
    row("ratio, with preparation charged to trialwise alone", f"{raw / whole:.0f}x")
    row("trialwise's optimiser, on scaled samples", f"{1000 * alone:.2f} ms")
    row("ratio to Adam's loop on the model as published", f"{raw / alone:.0f}x")
    row("Adam's loop, on the same samples from the same centres", f"{1000 * scaled:.1f} ms")
    row("ratio", f"{scaled / alone:.0f}x")
    row("ratio of that Adam with its preparation to all of fit()", f"{(scaled + preparing) / whole:.1f}x")
    growth()


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # cut short
        main()
