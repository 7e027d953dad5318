"""The Lorenz system, and a Hodgkin-Huxley compartment that it drives (Johnson et al. 2020, Fig. 6)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from trialwise._base.jit import kernel
from trialwise._base.validation import Seed, as_array, check_positive, generator
from trialwise.simulate._lorenz_equations import integrate_paths

__all__ = ["RATE_HZ", "count_spikes", "hodgkin_huxley", "lorenz", "tuned_current"]

RATE_HZ = 10_000.0
_START_LIMITS = np.array([16.0, 16.0, 56.0])
_LONGEST_STEP = 1e-3
_AREA_CM2 = 1e-5  # 1,000 µm², so that 0.15 nA is enough to keep it firing
_CURRENT_RANGE_NA = 0.3
_SETTLING_STEPS = 500


def lorenz(rho: ArrayLike, duration: float = 1.0, *, random_state: Seed = None) -> np.ndarray:
    """Trials x 10,000 samples x (X, Y, Z), one trial per `rho`, over `duration` units of Lorenz time.

    Starts are uniform within ±16, ±16 and ±56.
    """
    rho = as_array(rho, "rho", ("trial",))
    step = check_positive(duration, "duration") / RATE_HZ
    paths = np.empty((len(rho), int(RATE_HZ), 3))
    paths[:, 0] = generator(random_state).uniform(-_START_LIMITS, _START_LIMITS, (len(rho), 3))
    substeps = int(np.ceil(step / _LONGEST_STEP))
    integrate_paths(rho.copy(), step / substeps, substeps, paths)
    return paths


def hodgkin_huxley(current_na: ArrayLike) -> np.ndarray:
    """The potential (mV) of 1,000 µm² of squid membrane at 6.3 °C, for currents that are trials x samples at 10 kHz.

    The membrane first settles for 50 ms at each trial's opening current.
    """
    density = as_array(current_na, "current_na", ("trial", "sample")) * 1e-3 / _AREA_CM2
    voltage = np.empty(density.shape)
    _membrane(np.ascontiguousarray(density), 1000 / RATE_HZ, voltage)
    return voltage


def count_spikes(voltage_mv: ArrayLike) -> np.ndarray:
    """Upward crossings of -10 mV in each trial."""
    above = as_array(voltage_mv, "voltage_mv", ("trial", "sample")) > -10
    return (above[:, 1:] & ~above[:, :-1]).sum(axis=1)


def tuned_current(x: ArrayLike, mean_spikes: float) -> tuple[float, float]:
    """The gain and offset that turn `x` (trials x samples) into a current in nA, which other trials can share.

    The current spans 0.3 nA, and gives `hodgkin_huxley` about `mean_spikes` a trial.
    """
    x = as_array(x, "x", ("trial", "sample"))
    gain = _CURRENT_RANGE_NA / np.ptp(x)
    sample = gain * (x[:: max(len(x) // 40, 1)] - x.max())

    def excess(peak_na: float) -> float:
        return count_spikes(hodgkin_huxley(sample + peak_na)).mean() - mean_spikes

    check_positive(mean_spikes, "mean_spikes")
    if excess(_CURRENT_RANGE_NA) < 0:
        raise ValueError(f"no shift of this current gives {mean_spikes:g} spikes per trial")
    return float(gain), float(brentq(excess, 0, _CURRENT_RANGE_NA, xtol=1e-3) - gain * x.max())


@kernel(error_model="numpy")
def _relax(gate: float, opening: float, closing: float, step_ms: float) -> float:
    steady = opening / (opening + closing)
    return steady + (gate - steady) * np.exp(-step_ms * (opening + closing))


@kernel(error_model="numpy")
def _ramp(u: float, exp_of_minus_u: float) -> float:
    return 1.0 if abs(u) < 1e-6 else u / (1 - exp_of_minus_u)


@kernel(error_model="numpy")
def _membrane(density: np.ndarray, step_ms: float, voltage: np.ndarray) -> None:
    """Gates and voltage in turn, the voltage by the trapezoid rule. Units: µA/cm², mS/cm², and 1 µF/cm²."""
    states = np.empty((len(density), 4))
    for t in range(-_SETTLING_STEPS, density.shape[1]):
        for trial in range(len(density)):  # innermost, so that no step waits for the one before
            v, m, h, n = states[trial, 0], states[trial, 1], states[trial, 2], states[trial, 3]
            if t == -_SETTLING_STEPS:
                v, m, h, n = -65.0, 0.0529, 0.5961, 0.3177
            by_80 = np.exp(-(v + 65) / 80)  # all rates but one are made from powers of this
            by_20, by_10 = by_80**4, by_80**8
            m = _relax(m, _ramp((v + 40) / 10, by_10 * np.exp(2.5)), 4 * np.exp(-(v + 65) / 18), step_ms)
            h = _relax(h, 0.07 * by_20, 1 / (1 + by_10 * np.exp(3.0)), step_ms)
            n = _relax(n, 0.1 * _ramp((v + 55) / 10, by_10 * np.e), 0.125 * by_80, step_ms)
            sodium, potassium, leak = 120 * m**3 * h, 36 * n**4, 0.3
            inward = density[trial, max(t, 0)] + sodium * (50 - v) + potassium * (-77 - v) + leak * (-54.3 - v)
            v += inward / (1 / step_ms + (sodium + potassium + leak) / 2)
            voltage[trial, max(t, 0)] = v
            states[trial, 0], states[trial, 1], states[trial, 2], states[trial, 3] = v, m, h, n
