"""A state of two dimensions seen through 20 noisy channels, whose flow is linear or has two wells."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.signal import lfilter

from trialwise.calibration import Study
from trialwise.recordings import Trajectories
from trialwise.simulate.population_flows import double_well, noisy_paths
from trialwise.velocity_field import FlowTest, find_states, flow_test

_BINS, _DT, _CHANNELS = 60, 0.1, 20


def linear(points: np.ndarray, decay: float, turn: float = 0.0) -> np.ndarray:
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
    starts = rng.normal(0, 0.15 if clusters else 0.5, (n_trials, 2)) + rng.choice([-1, 1], (n_trials, 1)) * [
        clusters,
        0,
    ]
    paths = noisy_paths(velocity, starts, _BINS, _DT, diffusion_sd, rng)
    time = np.linspace(0, 1, _BINS)
    paths += evoked * np.column_stack([np.tanh(15 * (time - 0.25)), np.exp(-((10 * (time - 0.4)) ** 2))])
    white = rng.standard_normal((n_trials, _BINS, _CHANNELS))
    noise = lfilter([np.sqrt(1 - noise_memory**2)], [1, -noise_memory], white, axis=1)
    return Trajectories(list(paths @ rng.standard_normal((2, _CHANNELS)) + noise), 0.02)


def wells(rng: np.random.Generator, n_trials: int, strength: float) -> Trajectories:
    return recording(rng, lambda points: strength * double_well(points), n_trials=n_trials)


@lru_cache(maxsize=1)  # the headline and its rival read the same fit
def tested(paths: Trajectories) -> FlowTest:
    return flow_test(find_states(paths))


DESIGN = (
    "A state of two dimensions moves for 60 bins on each of 60 trials, and is seen through 20 channels with noise as "
    "large as the state. The planted flow has two wells, at ±1: strength × (x − x³) over 6 units of time."
)
_clustered = partial(recording, velocity=np.zeros_like, diffusion_sd=0.1, clusters=1.0)
WALKS: dict[str, Callable[[np.random.Generator], Trajectories]] = {
    "a random walk": partial(recording, velocity=np.zeros_like),
    "a random walk from two clusters": _clustered,
    "two clusters, and slow noise": partial(_clustered, noise_memory=0.8),
}

STUDY = Study(
    design=DESIGN,
    nulls={
        "a damped linear spiral": partial(recording, velocity=partial(linear, decay=0.2, turn=1.0)),
        "a slow decay": partial(recording, velocity=partial(linear, decay=0.2)),
        **WALKS,
        "a decay, driven by a stimulus": partial(recording, velocity=partial(linear, decay=1.0), evoked=1.0),
    },
    planted=wells,
    trials=(20, 40, 60, 120),
    effects=(0.25, 0.5, 1.0),
    effect_name="strength of the wells",
    headline=lambda paths, _: tested(paths).finding,
    rival=lambda paths, _: tested(paths).gain > 0,
    rival_name="a plain comparison of held-out errors",
)
CASES = STUDY.cases({"a double well": (60, 1.0)})
