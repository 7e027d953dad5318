"""The experiments on the paper's network. Each draws one network from a `key`, and gives a dict with its `numbers`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trialwise import tca
from trialwise.simulate import balanced_network as model
from trialwise.simulate.calcium import calcium_response

N_EXCITATORY = 400  # of the watched neurons, in which they come first

Key = tuple[int, int]  # the notebook's seed, and the network's number
Result = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The size of an experiment and of its fit. `rate_hz` is that of the inputs that vary between trials."""

    n_trials: int = 20
    trial_s: float = 25.0
    rate_hz: float = 0.5
    weight_log_sd: float = 1.0
    rank: int = 20
    n_restarts: int = 2

    def inputs(self, key: Key, stimulus: int = 1, segregated: bool = False) -> model.Stimulus:
        return model.draw_stimulus(
            n_trials=self.n_trials,
            trial_s=self.trial_s,
            varied_rate_hz=self.rate_hz,
            weight_log_sd=self.weight_log_sd,
            segregated=segregated,
            random_state=_stream(key, stimulus),
        )

    def fitting(self, key: Key) -> dict[str, Any]:
        return {"rank": self.rank, "n_restarts": self.n_restarts, "tol": 1e-5, "random_state": [*key, 4]}


def wired(key: Key, recurrence: str = "random") -> model.Network:
    return model.draw_network(recurrence=recurrence, random_state=_stream(key, 0))


def watched(key: Key) -> np.ndarray:
    """400 excitatory and 100 inhibitory neurons, picked at random."""
    rng = _stream(key, 3)
    return np.sort(np.r_[rng.choice(1600, N_EXCITATORY, replace=False), 1600 + rng.choice(400, 100, replace=False)])


def imaged(active: np.ndarray, continuous: bool = True) -> np.ndarray:
    """The watched excitatory neurons' calcium, in bins of 0.1 s."""
    return calcium_response(active[:N_EXCITATORY], model.STEP_S, every=10, continuous=continuous)


def two_stimuli(key: Key, setup: Setup) -> Result:
    """Fig. 6: a random network's `fit` to one stimulus and its `overlap` for two, each beside shuffled trials."""
    network, fitting = wired(key), setup.fitting(key)
    calcium, found = _observe(network, setup.inputs(key), key, setup)
    shuffled = tca.decompose(tca.shuffle_trials(calcium, random_state=_stream(key, 5)), **fitting)
    found["fit"].neurons["r2_shuffled"] = shuffled.neurons["r2"]
    beside = found["fit"].beside(shuffled)

    second = model.simulate_network(network, setup.inputs(key, stimulus=2), watched(key))
    joined = tca.join_stimuli(calcium, imaged(second))
    found["overlap"] = tca.overlap(joined, **fitting)
    one_start: dict[str, Any] = fitting | {"n_restarts": 1}
    over_both = tca.overlap(joined, "both", **one_start).tests()
    unshared = tca.shuffle_trials(joined, groups=np.repeat([0, 1], setup.n_trials), random_state=_stream(key, 6))
    by_chance = tca.overlap(unshared, **one_start).tests()

    found["numbers"] |= {"r2_gain": beside["gain"], "shuffle_p": beside["p"]} | found["overlap"].tests()
    found["numbers"] |= {f"{name}_if_joined": value for name, value in over_both.items()}
    found["numbers"] |= {f"{name}_if_shuffled": by_chance[name] for name in ("negative", "within_r")}
    return found


def clustered_recurrence(key: Key, setup: Setup) -> Result:
    """Fig. 7A-C."""
    return _observe(wired(key, "clustered"), setup.inputs(key), key, setup)[1]


def segregated_inputs(key: Key, setup: Setup) -> Result:
    """Fig. 7D-F, the paper's constrained case."""
    return _observe(wired(key), setup.inputs(key, segregated=True), key, setup)[1]


def without_input(key: Key, setup: Setup) -> Result:
    stimulus = replace(setup, rate_hz=0).inputs(key)
    calcium = imaged(model.simulate_network(wired(key), replace(stimulus, pulses=0 * stimulus.pulses), watched(key)))
    one_start = setup.fitting(key) | {"n_restarts": 1}
    fit = tca.decompose(calcium, **one_start)
    beside = fit.beside(tca.decompose(tca.shuffle_trials(calcium, random_state=_stream(key, 5)), **one_start))
    numbers = {name: fit.numbers()[name] for name in ("skewness", "reliability", "most")}
    return {"numbers": numbers | {"r2_gain": beside["gain"], "shuffle_p": beside["p"]}}


def without_recurrence(key: Key, setup: Setup) -> Result:
    stimulus = setup.inputs(key)
    active = model.simulate_network(model.without_recurrence(wired(key), stimulus), stimulus, watched(key))
    numbers = _synchrony(active, stimulus, key)
    numbers["reliability"] = tca.reliabilities(imaged(active))["reliability"].median()
    brief = model.draw_stimulus(n_trials=1, trial_s=1, random_state=_stream(key, 7))
    numbers["activity_if_only_cut"] = model.simulate_network(wired(key, "none"), brief).mean()
    return {"raster": active[:, :, 0].copy(), "numbers": numbers}


def _stream(key: Key, purpose: int) -> np.random.Generator:
    return np.random.default_rng([*key, purpose])


def _observe(network: model.Network, stimulus: model.Stimulus, key: Key, setup: Setup) -> tuple[np.ndarray, Result]:
    active = model.simulate_network(network, stimulus, watched(key))
    calcium = imaged(active)
    fit = tca.decompose(calcium, **setup.fitting(key))
    numbers = fit.numbers() | _synchrony(active, stimulus, key)
    numbers["latched"] = model.latched_share(active[:N_EXCITATORY], watched(key)[:N_EXCITATORY])
    return calcium, {"fit": fit, "raster": active[:, :, 0].copy(), "numbers": numbers}


def _synchrony(active: np.ndarray, stimulus: model.Stimulus, key: Key) -> dict[str, float]:
    return model.synchrony(active[:N_EXCITATORY], stimulus.train[0, watched(key)[:N_EXCITATORY]])
