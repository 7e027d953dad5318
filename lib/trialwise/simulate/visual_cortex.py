"""A conductance-based cell, driven by a population whose dynamics depend on a drifting grating.

It has the recording categories and trial counts of Johnson et al. 2020, and is our model, not theirs. What is planted:

- A noisy excitatory-inhibitory circuit rings at a frequency that rises with its drive.
- Contrast raises the drive. Size raises it and then suppresses it, and also slows the circuit.
- Orientation barely tunes the drive. It sets the rhythm of a thalamic input that only the cell's excitation receives.
- The drive's gain varies from trial to trial, whatever the stimulus. No U shape is planted.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise._base.validation import Seed, check_choice, check_count, check_positive, generator
from trialwise.recordings import Sweeps

__all__ = ["simulate_categories", "simulate_cell", "simulate_field_potential", "simulate_oscillator"]

_STIMULI = {
    "orientation": np.arange(0, 360, 45),
    "contrast": np.geomspace(10, 100, 6).round(),
    "size": np.geomspace(2.4, 59.4, 6).round(1),
}
_UNITS = {"excitation": "pA", "inhibition": "pA", "potential": "mV"}
# Table 1 gives no counts, but its largest effect sizes and smallest p-values imply these.
_CELLS = {
    ("orientation", "inhibition"): 7,
    ("orientation", "excitation"): 7,
    ("contrast", "inhibition"): 15,
    ("contrast", "excitation"): 15,
    ("contrast", "potential"): 10,
    ("size", "inhibition"): 18,
    ("size", "excitation"): 18,
    ("size", "potential"): 5,
}
_ONSET_MS, _LATENCY_MS, _OFFSET_MS, _END_MS = 300, 80, 900, 1400
_SETTLING_MS = 150
_LEAK_NS, _CAPACITANCE_PF = 10.0, 150.0
_REST_MV, _EXCITATORY_MV, _INHIBITORY_MV, _THRESHOLD_MV, _SPIKE_MV = -70.0, 10.0, -70.0, -50.0, 20.0


def simulate_cell(
    varied: str = "size", signal: str = "excitation", *, repeats: int = 11, random_state: Seed = None
) -> Sweeps:
    """1.4 s at 1 kHz, with a grating from 0.3 to 0.9 s, in shuffled order. A seed is one cell, whatever the `signal`.

    `varied` is orientation, contrast or size. `signal` is excitation or inhibition (pA), or potential (mV, spiking).
    """
    check_choice(varied, "varied", tuple(_STIMULI))
    check_choice(signal, "signal", tuple(_UNITS))
    rng = generator(random_state)
    preferred, strength = rng.uniform(size=2)
    rng = np.random.default_rng([int(rng.integers(2**63)), list(_UNITS).index(signal)])
    labels = rng.permutation(np.repeat(_STIMULI[varied], check_count(repeats, "repeats")))
    excitation, inhibition = (0.7 + 0.6 * strength) * _conductances(varied, labels, preferred, rng)
    if signal == "potential":
        traces = _membrane_potential(excitation, inhibition)
    else:  # clamped at the other input's reversal potential
        driving_mv = _EXCITATORY_MV - _INHIBITORY_MV
        traces = -driving_mv * excitation if signal == "excitation" else driving_mv * inhibition
    traces = traces[_SETTLING_MS:] + rng.normal(0, 0.1 if signal == "potential" else 4, (_END_MS, len(labels)))
    trials = pd.DataFrame({"label": labels})
    return Sweeps(traces.T.copy(), 1000.0, trials, _UNITS[signal], _ONSET_MS / 1000, f"{signal}, {varied}")


def simulate_categories(max_cells: int | None = None, *, random_state: Seed = None) -> dict[str, list[Sweeps]]:
    """The eight categories of the paper's Table 1, with 3 to 21 repeats (median 11) and at most 121 trials per cell.

    The nth excitation and the nth inhibition of a stimulus are the same cell.
    """
    limit = max(_CELLS.values()) if max_cells is None else check_count(max_cells, "max_cells")
    seed = int(generator(random_state).integers(2**63))
    categories: dict[str, list[Sweeps]] = {}
    for (varied, signal), n_cells in _CELLS.items():
        for cell in range(min(n_cells, limit)):
            rng = np.random.default_rng([seed, list(_STIMULI).index(varied), cell])
            repeats = min(round(rng.triangular(3, 10, 21)), 121 // len(_STIMULI[varied]))
            sweeps = simulate_cell(varied, signal, repeats=repeats, random_state=rng)
            categories.setdefault(sweeps.name, []).append(sweeps)
    return categories


def simulate_oscillator(
    frequencies_hz: np.ndarray, *, duration_ms: int = 300, noise: float = 0.3, random_state: Seed = None
) -> np.ndarray:
    """Trials x samples at 1 kHz: a noise-driven resonance of unit SD per frequency, plus white noise of SD `noise`."""
    rng, n = generator(random_state), check_count(duration_ms, "duration_ms")
    traces = _resonance(np.asarray(frequencies_hz, dtype=float), n, rng).T
    return traces + rng.normal(0, check_positive(noise, "noise", allow_zero=True), traces.shape)


def simulate_field_potential(*, repeats: int = 30, name: str = "simulated", random_state: Seed = None) -> Sweeps:
    """0.5 s of slow noise at 250 Hz, then 2 s in which it carries a gamma rhythm that quickens with contrast."""
    rng = generator(random_state)
    labels = rng.permutation(np.repeat([25, 50, 75, 100], check_count(repeats, "repeats")))
    traces = lfilter([1], [1, -0.9], rng.normal(0, 0.4, (len(labels), 625)), axis=1)
    traces[:, 125:] += _resonance(36 + labels / 6, 2000, rng)[::4].T
    return Sweeps(traces, 250.0, pd.DataFrame({"label": labels, "monkey": name}), "a.u.", 0.5, name)


def _resonance(frequencies_hz: np.ndarray, n_ms: int, rng: np.random.Generator, decay_ms: float = 40.0) -> np.ndarray:
    """Time x trials, of unit SD."""
    poles = np.exp(-1 / decay_ms + 2j * np.pi * frequencies_hz / 1000)
    kicks = rng.normal(size=(len(poles), n_ms)) + 1j * rng.normal(size=(len(poles), n_ms))
    kicks[:, 1:] *= np.sqrt(1 - np.exp(-2 / decay_ms))
    return np.column_stack([lfilter([1], [1, -pole], row).real for pole, row in zip(poles, kicks, strict=True)])


def _conductances(varied: str, labels: np.ndarray, preferred: float, rng: np.random.Generator) -> np.ndarray:
    """Excitatory and inhibitory, each time x trials, in nS."""
    n = len(labels)
    drive, slowing, thalamic_hz = np.ones(n), np.ones(n), np.full(n, 12.0)
    if varied == "contrast":
        drive = 1.2 * labels**2 / (labels**2 + (25 + 25 * preferred) ** 2)
    elif varied == "size":
        drive = 1.5 * labels**2 / (labels**2 + (4 + 6 * preferred) ** 2) / (1 + labels / 80)
        slowing = (labels / 12) ** 0.2
    else:
        angle = np.radians(labels) - 2 * np.pi * preferred
        drive, thalamic_hz = 0.9 + 0.1 * np.cos(2 * angle), 12 + 5 * np.cos(2 * angle) + 2 * np.cos(angle)
    time = np.arange(-_SETTLING_MS, _END_MS)[:, None] - _ONSET_MS - _LATENCY_MS
    shown = (time >= 0) & (time < _OFFSET_MS - _ONSET_MS)
    grating = shown * (1 + 0.6 * np.exp(-np.abs(time) / 80) + 0.2 * np.sin(2 * np.pi * 2 * time / 1000))
    evoked = grating * drive * rng.lognormal(0, 0.35, n)
    inputs = 0.2 + evoked + rng.normal(0, 0.8, (len(time), n))
    rates = np.full((2, len(time), n), 0.05)
    for t in range(1, len(time)):
        e, i = rates[:, t - 1]
        rates[0, t] = e + (np.clip(1.6 * e - 1.8 * i + inputs[t], 0, 4) - e) / (16 * slowing)
        rates[1, t] = i + (np.minimum(1.5 * e * e + 0.5 * e, 6) - i) / (24 * slowing)
    rates[0] += 0.3 * evoked * np.maximum(1 + 0.6 * _resonance(thalamic_hz, len(time), rng), 0)
    decay = np.exp(-1 / 4)  # synapses: Poisson arrivals that fade in 4 ms
    conductances = lfilter([1 - decay], [1, -decay], rng.poisson(40 * rates) / 40, axis=1)
    return conductances * np.array([4.0, 6.0])[:, None, None]


def _membrane_potential(excitation: np.ndarray, inhibition: np.ndarray) -> np.ndarray:
    total = _LEAK_NS + excitation + inhibition
    steady = (_LEAK_NS * _REST_MV + excitation * _EXCITATORY_MV + inhibition * _INHIBITORY_MV) / total
    kept = np.exp(-total / _CAPACITANCE_PF)
    traces, voltage = np.empty_like(total), steady[0]
    for t in range(len(total)):
        voltage = steady[t] + (voltage - steady[t]) * kept[t]
        spiking = voltage > _THRESHOLD_MV
        traces[t] = np.where(spiking, _SPIKE_MV, voltage)
        voltage = np.where(spiking, _THRESHOLD_MV - 8, voltage)
    return traces
