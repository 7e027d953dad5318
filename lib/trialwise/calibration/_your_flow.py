"""A state of two dimensions seen through 20 noisy channels, whose flow is linear or has two wells."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter

from trialwise.calibration import Case, Study
from trialwise.findings import Finding
from trialwise.recordings import Trajectories
from trialwise.simulate.population_flows import double_well, noisy_paths
from trialwise.velocity_field import FlowTest, find_states, flow_test

_BINS, _DT, _CHANNELS = 60, 0.1, 20


def _linear(points: np.ndarray, decay: float, turn: float = 0.0) -> np.ndarray:
    return points @ np.array([[-decay, turn], [-turn, -decay]])


def recording(
    rng: np.random.Generator,
    velocity: Callable[[np.ndarray], np.ndarray],
    *,
    n_trials: int = 60,
    diffusion_sd: float = 0.3,
    clusters: float = 0.0,
    evoked: float = 0.0,
    noise_memory: float = 0.0,
) -> Trajectories:
    """Trials start around +-`clusters`, share a response of the size `evoked`, and are seen through noise of SD 1."""
    starts = rng.normal(0, 0.15 if clusters else 0.5, (n_trials, 2)) + rng.choice([-1, 1], (n_trials, 1)) * [clusters, 0]
    paths = noisy_paths(velocity, starts, _BINS, _DT, diffusion_sd, rng)
    time = np.linspace(0, 1, _BINS)
    paths += evoked * np.column_stack([np.tanh(15 * (time - 0.25)), np.exp(-((10 * (time - 0.4)) ** 2))])
    white = rng.standard_normal((n_trials, _BINS, _CHANNELS))
    noise = lfilter([np.sqrt(1 - noise_memory**2)], [1, -noise_memory], white, axis=1)
    return Trajectories(list(paths @ rng.standard_normal((2, _CHANNELS)) + noise), 0.02)


def _wells(rng: np.random.Generator, n_trials: int, strength: float) -> Trajectories:
    return recording(rng, lambda points: strength * double_well(points), n_trials=n_trials)


def _test(paths: Trajectories, rng: np.random.Generator) -> FlowTest:
    return flow_test(find_states(paths), random_state=rng)


def _field_wins(paths: Trajectories, rng: np.random.Generator) -> bool:
    return _test(paths, rng).gain > 0


def _stable_point(rng: np.random.Generator, simulate: Callable[[np.random.Generator], Trajectories]) -> Finding:
    return _test(simulate(rng), rng).fixed_points(rng)[1]


_still, _walk = partial(recording, velocity=np.zeros_like, diffusion_sd=0.1), partial(recording, velocity=np.zeros_like)

STUDY = Study(
    design="A state of two dimensions moves for 60 bins on each of 60 trials, and is seen through 20 channels with "
    "noise as large as the state. The planted flow has two wells, at ±1: strength × (x − x³) over 6 units of time.",
    nulls={
        "a damped linear spiral": partial(recording, velocity=partial(_linear, decay=0.2, turn=1.0)),
        "a slow decay": partial(recording, velocity=partial(_linear, decay=0.2)),
        "a random walk": _walk,
        "a random walk from two clusters": partial(_still, clusters=1.0),
        "the same, with slow noise": partial(_still, clusters=1.0, noise_memory=0.8),
        "a decay, driven by a stimulus": partial(recording, velocity=partial(_linear, decay=1.0), evoked=1.0),
    },
    planted=_wells,
    trials=(20, 40, 60, 120),
    effects=(0.25, 0.5, 1.0),
    effect_name="strength of the wells",
    headline=lambda paths, rng: _test(paths, rng).finding,
    rival=_field_wins,
    rival_name="the field predicts held-out trials better",
)
CASES = [
    *STUDY.cases({"a double well": (60, 1.0)}),
    Case("a stable point in a random walk", False, partial(_stable_point, simulate=_walk)),
    Case("a stable point in a double well", True, partial(_stable_point, simulate=partial(recording, velocity=double_well))),
]
