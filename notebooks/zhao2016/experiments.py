"""The experiments of `zhao2016_theory`. Each simulates new data from a seed, and gives a row per model that it fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import r2_score

from trialwise import velocity_field as vf
from trialwise.recordings import Trajectories
from trialwise.reproduce import Run
from zhao2016 import systems

Row = dict[str, Any]
Seed = list[int]
Optimisers = Mapping[str, dict[str, Any]]  # by name, the settings of a model
Embedded = tuple[list[np.ndarray], list[np.ndarray]]  # paths, and their inputs
OnePath = tuple[np.ndarray, np.ndarray]


def repeated(
    run: Run, experiment: Callable[..., list[Row]], seeds: Iterable[Seed], label: str, **options: Any
) -> pd.DataFrame:
    """The rows that an experiment gives, for every seed."""
    results = run.map(experiment, seeds, label, **options)
    return pd.DataFrame([{"repeat": repeat, **row} for repeat, rows in enumerate(results) for row in rows])


def _contestants(
    optimisers: Optimisers, n_basis: int, rng: np.random.Generator, model: type = vf.VelocityField
) -> dict[str, Any]:
    """The model under each optimiser, from one start."""
    start = rng.integers(2**31)
    return {name: model(n_basis, random_state=start, **settings) for name, settings in optimisers.items()}


def decisions(seed: Seed, optimisers: Optimisers) -> list[Row]:
    """The field, the locally linear model and two controls, each predicting whole paths at coherence 1."""
    rng = np.random.default_rng(seed)
    train, test = systems.simulate_decisions(random_state=rng), systems.simulate_decisions([1], random_state=rng)
    models = {("field", name): model for name, model in _contestants(optimisers, 10, rng).items()}
    rivals = _contestants(optimisers, 10, rng, vf.LocallyLinear)
    models |= {("locally linear", name): model for name, model in rivals.items()}
    models |= {("field", "linear"): vf.LinearSystem(), ("field", "shuffled"): vf.VelocityField(10, random_state=rng)}
    rows = []
    for (model, optimiser), fit in models.items():
        fit.fit(train.series, rng.permutation(_inputs(train)) if optimiser == "shuffled" else train.inputs)
        errors = [vf.segment_error(fit, x, u, n_steps=500) for x, u in zip(test.series, _inputs(test), strict=True)]
        scores = {"training": fit.training_error_, "prediction": np.mean(errors), "sd": np.std(errors)}
        rows.append({"model": model, "optimiser": optimiser, "fit": fit, **scores})
    return rows


def neuron_paths(rng: np.random.Generator, delay: int, n_paths: int) -> tuple[Embedded, Embedded, OnePath]:
    """Paths to train on, a fifth as many to test on, and one under the strange current."""
    train, test = (systems.simulate_fitzhugh_nagumo(n, random_state=rng) for n in (n_paths, n_paths // 5))
    return _embedded(train, delay), _embedded(test, delay), _strange_path(0.5, rng, delay)


def neuron(
    seed: Seed, optimisers: Optimisers, n_basis: int, n_paths: int, delay: int, names: Sequence[str]
) -> list[Row]:
    """The FitzHugh-Nagumo neuron from its voltage. `names` are of optimisers, or "linear" or "penalised"."""
    rng = np.random.default_rng(seed)
    train, test, strange = neuron_paths(rng, delay, n_paths)
    models, gentle = _contestants(optimisers, n_basis, rng), _strange_path(0.2, rng, delay)
    models |= {"linear": vf.LinearSystem(), "penalised": clone(models["projection"]).set_params(ridge=1e-6)}
    rows = []
    for name in names:
        fit = models[name].fit(*train)
        rows.append({"optimiser": name, "fit": fit, **_neuron_scores(fit, train, test, strange, gentle)})
    return rows


def _inputs(paths: Trajectories) -> list[np.ndarray]:
    return list(paths.inputs or [])


def _embedded(paths: Trajectories, delay: int) -> Embedded:
    states = [np.column_stack([x[delay:, 0], x[:-delay, 0]]) for x in paths.series]
    return states, [u[delay:] for u in _inputs(paths)]


def _strange_path(amplitude: float, rng: np.random.Generator, delay: int) -> OnePath:
    wave = 0.3 + amplitude * np.sin(2 * np.pi * np.arange(2001) / 500)
    paths = systems.simulate_fitzhugh_nagumo(1, mean_current=wave, noise_sd=0.5, random_state=rng)
    [path], [current] = _embedded(paths, delay)
    return path, current


def _neuron_scores(fit: vf.Dynamics, train: Embedded, test: Embedded, strange: OnePath, gentle: OnePath) -> Row:
    runs = [(x[:, 0], fit.predict_segments(x, u, n_steps=100)[:, 0]) for x, u in zip(*test, strict=True)]
    forced, nudged = fit.predict_segments(*strange, n_steps=200), fit.predict_segments(*gentle, n_steps=200)
    middle, half_range = (np.max(train[0]) + np.min(train[0])) / 2, np.ptp(train[0]) / 2
    return {
        "r2": np.median([r2_score(v[1:], guess) for v, guess in runs]),
        "r2_last_step": r2_score(*np.hstack([[v[100::100], guess[99::100]] for v, guess in runs])),
        "r2_strange": r2_score(strange[0][1:, 0], forced[:, 0]),
        "reach": np.abs(forced - middle).max() / half_range,
        "reach_of_v": np.abs(forced[:, 0] - middle).max() / half_range,
        "reach_gentle": np.abs(nudged - middle).max() / half_range,
        "rests": any(point.kind == "stable" and point.location[0] < 0 for point in fit.slow_points(0.3)),
    }


def ring(
    seed: Seed,
    optimisers: Optimisers,
    n_basis: int,
    n_paths: int,
    integrator: str,
    powers: Sequence[int] = (1,),
    names: Sequence[str] = ("projection",),
) -> list[Row]:
    """The ring, given these `powers` of the turning rate. A row's `points` are its slow points without input."""
    rng = np.random.default_rng(seed)
    train = systems.simulate_ring(n_paths, integrator=integrator, random_state=rng)
    inputs = [u ** np.array(powers) for u in _inputs(train)]
    models = _contestants(optimisers, n_basis, rng) | {"linear": vf.LinearSystem()}
    rows = []
    for name in names:
        points = models[name].fit(train.series, inputs).slow_points(np.zeros(len(powers)), n_starts=400)
        rows.append({"optimiser": name, "fit": models[name], "powers": powers, "points": points})
    return rows


def uneven_ring(seed: Seed) -> list[vf.SlowPoint]:
    """The slow points of the true ring, under a slight drift that changes around it."""
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 4)

    def step(points: np.ndarray) -> np.ndarray:
        drift = 0.01 * np.cos(np.arctan2(points[:, 1:], points[:, :1]) * [1, 2, 3, 4] + phases).sum(axis=1)
        return 0.01 * systems.ring_velocity(points, drift)

    return vf.find_slow_points(step, [[-3, 3], [-3, 3]])


def lorenz(seed: Seed, optimisers: Optimisers, n_steps: int) -> list[Row]:
    rng = np.random.default_rng(seed)
    *train, test = systems.simulate_lorenz(n_steps=n_steps, random_state=rng).series
    rows = []
    for name, model in (_contestants(optimisers, 10, rng) | {"linear": vf.LinearSystem()}).items():
        r2 = r2_score(test[1:], model.fit(train).predict_segments(test, n_steps=50))
        last_step = r2_score(test[50:], model.predict(test, n_steps=50))
        rows.append({"optimiser": name, "fit": model, "test": test, "r2": r2, "r2_last_step": last_step})
    return rows
