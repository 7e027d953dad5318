"""A study of several animals, whose sessions are alike within an animal."""

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, generator
from trialwise.recordings import SpikeTrials

__all__ = ["simulate_animals"]

_SPIKES_PER_TRIAL = 5
_WINDOW_MS = (0.0, 200.0)
_TUNING = {"deep": 0.25, "upper": 0.05}  # the SD over units of the change in log rate with the condition
_SPEED_GAIN = 0.15


def simulate_animals(
    n_animals: int = 6, n_sessions: int = 2, *, n_units: int = 12, n_trials: int = 60, random_state: Seed = 0
) -> list[SpikeTrials]:
    """Poisson units that follow the `condition` and the `speed`, more strongly in some animals than in others.

    A third of the units have the `layer` deep, and are better tuned than the upper ones. Each session's trials name
    its `animal` and its `session`. Every other animal has the `genotype` mutant, which changes nothing.
    """
    rng = generator(random_state)
    sessions = []
    for animal in range(n_animals):
        strength = rng.lognormal(0, 0.2)
        about = {"animal": f"mouse {animal + 1}", "genotype": ("control", "mutant")[animal % 2]}
        for day in range(n_sessions):
            sessions.append(_session(n_units, n_trials, strength, about | {"session": f"day {day + 1}"}, rng))
    return sessions


def _session(
    n_units: int, n_trials: int, strength: float, about: dict[str, str], rng: np.random.Generator
) -> SpikeTrials:
    layers = np.where(np.arange(n_units) % 3, "upper", "deep")
    side, speed = rng.permutation(n_trials) % 2, rng.normal(size=n_trials)
    by_condition = np.outer(rng.normal(0, [_TUNING[layer] for layer in layers]), 2 * side - 1)
    by_speed = np.outer(rng.normal(0, _SPEED_GAIN, n_units), speed)
    counts = rng.poisson(_SPIKES_PER_TRIAL * np.exp(strength * (by_condition + by_speed)))
    unit, trial = np.divmod(np.arange(counts.size).repeat(counts.ravel()), n_trials)
    return SpikeTrials(
        times_ms=rng.uniform(*_WINDOW_MS, len(unit)),
        unit=unit,
        trial=trial,
        units=pd.DataFrame({"layer": layers}),
        trials=pd.DataFrame({"condition": np.array(["left", "right"])[side], "speed": speed, **about}),
        window_ms=_WINDOW_MS,
        name=f"{about['animal']}/{about['session']}",
    )
