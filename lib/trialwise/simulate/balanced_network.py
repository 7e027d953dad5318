"""The balanced network of binary neurons with clustered inputs (Xia et al. 2020)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.jit import kernel
from trialwise._base.validation import Seed, check_choice, check_count, check_positive, generator

__all__ = [
    "STEP_S",
    "Network",
    "Stimulus",
    "draw_network",
    "draw_stimulus",
    "latched_share",
    "simulate_network",
    "synchrony",
    "without_recurrence",
]

STEP_S = 0.01

# Weights are whole thousandths, so that summed input is exact however often it is updated. Some sums meet the
# threshold exactly, and rounding would otherwise decide those.
_UNIT = 1000
_E_TO_ANY, _E_WITHIN_CLUSTER, _I_TO_E, _I_TO_I = 70, 133, -140, -130
_MARGIN_E, _MARGIN_I = 1.13 - 1.0, 0.91 - 0.7  # bias minus threshold
_CLUSTER_SIZE, _CLUSTER_PREFERENCE = 100, 1.7
_N_TRAINS = 20
_BURST_PULSES, _BURST_STEPS = 3, 20
_MEAN_INPUT_WEIGHT = 2.0
_GAINS = (0.3, 0.8)
_ACTIVE_AT_START = 0.2


@dataclass(frozen=True)
class Network:
    """`weights[j, i]` is from neuron j to neuron i, in thousandths. Excitatory neurons come first.

    `margin` is each neuron's bias minus its threshold, and `order` the order of updates within every step.
    """

    weights: np.ndarray
    margin: np.ndarray
    order: np.ndarray
    n_excitatory: int


@dataclass(frozen=True)
class Stimulus:
    """External input, of two kinds: index 0 is frozen across trials, and index 1 varies.

    `pulses` is kind x trial x step x train, with the frozen trains' gains applied. `train` and `weight` are kind x
    neuron: which train a neuron hears, and how strongly. `initial` is trial x neuron: who is active at the start.
    """

    pulses: np.ndarray
    train: np.ndarray
    weight: np.ndarray
    initial: np.ndarray


def draw_network(
    n_excitatory: int = 1600,
    n_inhibitory: int = 400,
    *,
    n_inputs: int = 200,
    recurrence: str = "random",
    random_state: Seed = None,
) -> Network:
    """Each neuron hears on average `n_inputs` neurons of each type. `recurrence` is random, clustered or none.

    Clustered: excitatory neurons form groups of 100, within which connections are 1.7 times as likely and 1.9 times as
    strong. The weights suit 200 inputs, and are not rescaled.
    """
    check_choice(recurrence, "recurrence", ("random", "clustered", "none"))
    sizes = [check_count(n_excitatory, "n_excitatory"), check_count(n_inhibitory, "n_inhibitory")]
    if check_count(n_inputs, "n_inputs") > min(sizes):
        raise ValueError(f"n_inputs ({n_inputs}) exceeds the smaller population ({min(sizes)} neurons)")
    rng, excitatory = generator(random_state), np.repeat([True, False], sizes)
    chance = np.outer(n_inputs / np.repeat(sizes, sizes), np.ones(len(excitatory)))
    strength = np.where(excitatory[:, None], _E_TO_ANY, np.where(excitatory, _I_TO_E, _I_TO_I)).astype(np.int16)
    if recurrence == "clustered":
        cluster = np.arange(n_excitatory) // _CLUSTER_SIZE
        together = cluster[:, None] == cluster
        preference = np.where(together, _CLUSTER_PREFERENCE, 1)
        chance[:n_excitatory, :n_excitatory] *= preference / preference.mean(axis=0)
        strength[:n_excitatory, :n_excitatory][together] = _E_WITHIN_CLUSTER
    connected = (rng.random(chance.shape) < chance) & (recurrence != "none")
    np.fill_diagonal(connected, False)
    margin = np.where(excitatory, _MARGIN_E, _MARGIN_I).round(3)
    return Network(strength * connected, margin, rng.permutation(len(excitatory)), n_excitatory)


def draw_stimulus(
    n_neurons: int = 2000,
    n_trials: int = 20,
    trial_s: float = 25.0,
    *,
    varied_rate_hz: float = 0.005,
    weight_log_sd: float = 1.0,
    segregated: bool = False,
    random_state: Seed = None,
) -> Stimulus:
    """Twenty frozen trains, each one burst of three pulses, and twenty Poisson trains that differ between trials.

    Each neuron hears one train of each kind through lognormal weights of mean 2. If `segregated`, a random half of the
    neurons hear only their frozen train, and the rest only their varied one.
    """
    rng, n_steps = generator(random_state), round(check_positive(trial_s, "trial_s") / STEP_S)
    if n_steps < _BURST_STEPS:
        raise ValueError(f"trial_s must be at least one burst long, {_BURST_STEPS * STEP_S:g} s, not {trial_s!r}")
    if check_positive(varied_rate_hz, "varied_rate_hz", allow_zero=True) * STEP_S > 1:
        raise ValueError(f"varied_rate_hz cannot exceed one pulse per step, {1 / STEP_S:g} Hz")
    log_sd = check_positive(weight_log_sd, "weight_log_sd", allow_zero=True)
    neurons = np.arange(check_count(n_neurons, "n_neurons"))
    train = np.array([rng.permutation(neurons) % _N_TRAINS for _ in range(2)])
    weight = rng.lognormal(np.log(_MEAN_INPUT_WEIGHT) - log_sd**2 / 2, log_sd, train.shape)
    hears_frozen = rng.permutation(neurons) % 2 == 0
    if segregated:
        weight *= [hears_frozen, ~hears_frozen]
    pulses = np.zeros((2, check_count(n_trials, "n_trials"), n_steps, _N_TRAINS))
    for index in range(_N_TRAINS):
        steps = rng.integers(n_steps - _BURST_STEPS + 1) + rng.choice(_BURST_STEPS, _BURST_PULSES, replace=False)
        pulses[0, :, :, index][:, steps] = rng.uniform(*_GAINS, (n_trials, 1))
    pulses[1] = rng.random(pulses.shape[1:]) < varied_rate_hz * STEP_S
    initial = np.array([rng.permutation(neurons) < _ACTIVE_AT_START * n_neurons for _ in range(n_trials)])
    return Stimulus(pulses, train, weight, initial)


def simulate_network(network: Network, stimulus: Stimulus, recorded: ArrayLike | None = None) -> np.ndarray:
    """Whether each neuron, or each of the `recorded` ones, is active: neurons x steps of 10 ms x trials.

    Within a step, neurons are updated one by one, each seeing the latest state of the others. A neuron is active if
    its input is above its threshold.
    """
    n = len(network.weights)
    if stimulus.train.shape[1] != n:
        raise ValueError(f"the stimulus is for {stimulus.train.shape[1]} neurons, but the network has {n}")
    if network.weights.shape != (n, n) or np.shape(network.margin) != (n,) or sorted(network.order) != list(range(n)):
        raise ValueError("a network needs square weights, and one margin and one place in the order for each neuron")
    if (network.weights != network.weights.astype(np.int16)).any():
        raise ValueError("weights must be whole thousandths, of at most 32767")
    kept = np.arange(n) if recorded is None else np.asarray(recorded)
    if kept.ndim != 1 or kept.dtype.kind not in "iu" or ((kept < 0) | (kept >= n)).any():
        raise ValueError(f"recorded must list neurons by their number, from 0 to {n - 1}")
    order, place = network.order, np.argsort(network.order)  # the kernel numbers neurons in their order of update
    weights = np.ascontiguousarray(network.weights[np.ix_(order, order)], np.int16)
    margin = np.rint(network.margin[order] * _UNIT).astype(np.int32)
    train, weight = (np.ascontiguousarray(each[:, order]) for each in (stimulus.train, stimulus.weight * _UNIT))
    _, n_trials, n_steps, _ = stimulus.pulses.shape
    active = np.empty((n_trials, n_steps, len(kept)), bool)
    for trial, (frozen, varied) in enumerate(zip(*stimulus.pulses, strict=True)):
        state = stimulus.initial[trial, order]
        _run_trial(weights, margin.copy(), state, frozen, varied, train, weight, place[kept], active[trial])
    return np.ascontiguousarray(active.T)


def without_recurrence(network: Network, stimulus: Stimulus) -> Network:
    """No connections, and each population's bias moved by the mean input that they gave it on the first trial."""
    first = replace(stimulus, pulses=stimulus.pulses[:, :1], initial=stimulus.initial[:1])
    recurrent = simulate_network(network, first).mean(axis=(1, 2)) @ network.weights / _UNIT
    means = np.concatenate([np.full_like(part, part.mean()) for part in np.split(recurrent, [network.n_excitatory])])
    return replace(network, weights=np.zeros_like(network.weights), margin=network.margin + means)


def synchrony(active: np.ndarray, groups: np.ndarray) -> dict[str, float]:
    """Mean `activity`, and the mean correlation of spike trains over all pairs and over pairs within the `groups`.

    The first 0.2 s of each trial are left out, while the network forgets its start.
    """
    spikes = active[:, min(_BURST_STEPS, active.shape[1] // 2) :].reshape(len(active), -1)
    rates = np.count_nonzero(spikes, axis=1) / spikes.shape[1]
    varying = (rates > 0) & (rates < 1)

    def summed(members: np.ndarray) -> np.ndarray:
        """The sum of r over ordered pairs, from the variance of summed z-scores, and how many pairs there are."""
        scales = 1 / np.sqrt(rates[members] * (1 - rates[members]))
        n = len(scales)
        return np.array([np.var(scales.astype(np.float32) @ spikes[members], dtype=float) - n, n * (n - 1)])

    every, within = summed(varying), np.sum([summed(varying & (groups == each)) for each in np.unique(groups)], axis=0)
    overall, same_input = (total / n_pairs if n_pairs else np.nan for total, n_pairs in (every, within))
    return {"activity": rates.mean(), "spike_r": overall, "spike_r_same_input": same_input}


def latched_share(active: np.ndarray, neurons: np.ndarray) -> float:
    """The share of trials over whose last fifth some cluster is mostly active. `neurons` are the rows' numbers."""
    late, clusters = active[:, -max(1, active.shape[1] // 5) :].mean(axis=1), neurons // _CLUSTER_SIZE
    return float(np.any([late[clusters == each].mean(axis=0) > 0.5 for each in np.unique(clusters)], axis=0).mean())


@kernel
def _run_trial(
    weights: np.ndarray,
    summed: np.ndarray,
    state: np.ndarray,
    frozen: np.ndarray,
    varied: np.ndarray,
    train: np.ndarray,
    weight: np.ndarray,
    recorded: np.ndarray,
    active: np.ndarray,
) -> None:
    """Few neurons flip in a step, so `summed` (margin plus recurrent input) is changed only when one does."""
    n = len(state)
    for source in range(n):
        if state[source]:
            for target in range(n):
                summed[target] += weights[source, target]
    for step in range(len(frozen)):
        pulsed = False
        for index in range(frozen.shape[1]):
            pulsed |= frozen[step, index] != 0 or varied[step, index] != 0
        for neuron in range(n):
            external = 0.0
            if pulsed:
                external = weight[0, neuron] * frozen[step, train[0, neuron]]
                external += weight[1, neuron] * varied[step, train[1, neuron]]
            if (summed[neuron] + external > 0) == state[neuron]:
                continue
            state[neuron] = not state[neuron]
            if state[neuron]:
                for target in range(n):
                    summed[target] += weights[neuron, target]
            else:
                for target in range(n):
                    summed[target] -= weights[neuron, target]
        for index in range(len(recorded)):
            active[step, index] = state[recorded[index]]
