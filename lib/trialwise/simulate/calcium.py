"""Calcium imaging with a planted truth: the indicator's kernel, ensembles, and independent neurons."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from trialwise._base.jit import kernel
from trialwise._base.validation import Seed, as_array, check_count, check_positive, generator
from trialwise.recordings import TrialTensor

__all__ = ["calcium_response", "simulate_behaving_mouse", "simulate_ensembles", "simulate_independent_neurons"]

_BIN_S = 0.1
_DFF_PER_SPIKE = 0.25


def calcium_response(
    spikes: ArrayLike,
    bin_s: float,
    *,
    rise_s: float = 0.1,
    decay_s: float = 2.0,
    every: int = 1,
    continuous: bool = False,
) -> np.ndarray:
    """Spike counts (neurons x time x trials) convolved with exp(-t/decay) - exp(-t/rise).

    Calcium starts from zero on each trial, a rise that all trials share. If `continuous`, each trial follows the one
    before instead, and the first follows the last. One bin in `every` is kept.
    """
    counts, axes = np.asarray(spikes), ("neuron", "time", "trial")
    if counts.dtype != bool or counts.ndim != 3:  # a float copy of a long raster would be large
        counts = as_array(counts, "spikes", axes)
    if check_positive(rise_s, "rise_s") >= check_positive(decay_s, "decay_s"):
        raise ValueError(f"rise_s ({rise_s}) must be shorter than decay_s ({decay_s})")
    fast, slow = np.exp(-check_positive(bin_s, "bin_s") / np.array([rise_s, decay_s]))
    calcium = np.empty(counts[:, :: check_count(every, "every")].shape)
    for neuron, trains in enumerate(counts):
        calcium[neuron] = _convolved(np.array(trains.T, float, order="C"), fast, slow, bool(continuous)).T[::every]
    return calcium


@kernel
def _convolved(trains: np.ndarray, fast: float, slow: float, continuous: bool) -> np.ndarray:
    """Trials x time. If `continuous`, the last trial is also run before the first."""
    traces, rising, falling = np.empty(trains.shape), 0.0, 0.0
    for trial in range(-1 if continuous and len(trains) else 0, len(trains)):
        if not continuous:
            rising = falling = 0.0
        for t in range(trains.shape[1]):
            traces[trial, t] = falling - rising
            rising, falling = fast * (rising + trains[trial, t]), slow * (falling + trains[trial, t])
    return traces


def simulate_ensembles(
    n_neurons: int = 545,
    n_bins: int = 350,
    n_trials: int = 30,
    *,
    n_ensembles: int = 20,
    private_rate_hz: float = 0.05,
    noise_sd: float = 0.1,
    random_state: Seed = None,
) -> tuple[TrialTensor, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Noisy dF/F in 0.1 s bins, and the planted neuron, time and trial factors of its expected value.

    Each ensemble makes its neurons spike in two brief episodes of the trial. The first ensembles do so about
    equally on every trial, and the last on only a few. Neurons also spike privately, which the factors leave out.
    """
    rng = generator(random_state)
    for name, count in {"n_neurons": n_neurons, "n_bins": n_bins, "n_trials": n_trials}.items():
        check_count(count, name)
    size = (n_neurons, check_count(n_ensembles, "n_ensembles"))
    neurons = rng.lognormal(0, 0.7, size) * (rng.random(size) < max(0.1, 1.5 / n_ensembles))
    episodes = rng.uniform(0, 0.9 * n_bins, (2, 1, n_ensembles))
    rates = 0.4 * np.exp(-0.5 * ((np.arange(n_bins)[:, None] - episodes) / 2) ** 2).sum(axis=0)
    shape = np.geomspace(0.2, 2, n_ensembles) ** -2  # of a gamma distribution with this coefficient of variation
    trials = rng.gamma(shape, 1 / shape, (n_trials, n_ensembles))
    expected = (neurons[:, None, :] * rates) @ trials.T + private_rate_hz * _BIN_S
    time = _DFF_PER_SPIKE * calcium_response(rates[None], _BIN_S)[0]
    return _imaged(expected, noise_sd, rng), (neurons, time, trials)


def simulate_behaving_mouse(
    n_neurons: int = 316, n_bins: int = 100, n_trials: int = 20, *, n_ensembles: int = 20, random_state: Seed = None
) -> TrialTensor:
    """`simulate_ensembles` with behaviour: running follows the least consistent ensemble, and the pupil none."""
    rng = generator(random_state)
    imaged, (_, _, trials) = simulate_ensembles(n_neurons, n_bins, n_trials, n_ensembles=n_ensembles, random_state=rng)
    wander = gaussian_filter1d(rng.normal(size=(2, n_trials * n_bins)), n_bins / 2, axis=1)
    running, pupil = (wander / wander.std()).reshape(2, n_trials, n_bins).transpose(0, 2, 1)
    running = 10 * trials[:, -1] / trials[:, -1].std() + 2 * np.abs(running)
    return replace(imaged, behaviour={"running speed (cm/s)": running, "pupil size (pixels)": 40 + 4 * pupil})


def simulate_independent_neurons(
    n_neurons: int = 100,
    n_bins: int = 150,
    n_trials: int = 15,
    *,
    rate_hz: float = 0.3,
    tuning: float = 0.0,
    noise_sd: float = 0.1,
    random_state: Seed = None,
) -> TrialTensor:
    """Noisy dF/F of Poisson neurons that share nothing, with no ramp at the start of a trial.

    `tuning` is the SD of each neuron's own log rate over the trial, which repeats on every trial.
    """
    rng = generator(random_state)
    lead_in = 80
    profile = gaussian_filter1d(rng.normal(size=(check_count(n_neurons, "n_neurons"), lead_in + n_bins, 1)), 5, axis=1)
    rates = np.exp(tuning * profile / profile.std() - tuning**2 / 2) * check_positive(rate_hz, "rate_hz") * _BIN_S
    imaged = _imaged(np.repeat(rates, check_count(n_trials, "n_trials"), axis=2), noise_sd, rng)
    return TrialTensor(imaged.values[:, lead_in:], _BIN_S, signal=imaged.signal, name=imaged.name)


def _imaged(expected_spikes: np.ndarray, noise_sd: float, rng: np.random.Generator) -> TrialTensor:
    values = _DFF_PER_SPIKE * calcium_response(rng.poisson(expected_spikes), _BIN_S)
    values += rng.normal(0, check_positive(noise_sd, "noise_sd", allow_zero=True), values.shape)
    return TrialTensor(values, _BIN_S, signal="ΔF/F", name="simulated")
