"""The descriptions of a trial among which the training trials choose, and the test on them.

Each is made from one trial alone, so nothing passes from a held-out trial to a fit.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trialwise._base.validation import Seed
from trialwise.ode_decoding import linear_template
from trialwise.ode_decoding._baselines import band_power, log_welch, summary_statistics
from trialwise.ode_decoding._sindy import TrialFits, fewest_points
from trialwise.questions._classifying import (
    N_SHUFFLES,
    PLAIN,
    Candidate,
    Classification,
    classify,
    in_bins,
    plain_candidates,
)
from trialwise.questions.decoding._responses import Responses

TIME_BINS, SUMMARY, SPECTRUM, LINEAR_EQUATIONS = PLAIN, "summary statistics", "spectrum", "linear equations"
PLAIN_FAMILIES = (TIME_BINS, SUMMARY, SPECTRUM)

_DELAYS = (4, 10, 25, 100)  # in samples; the paper has 100
_N_DIMENSIONS = 3
_FEWEST_FOR_A_SHAPE = 16  # samples
_FINE_BINS = 50
_WELCH_PARTS = (4, 16)
_N_BANDS, _BANDS_OF_A_UNIT = 48, 12
_FEWEST_SHUFFLES = 79  # p can still reach 0.025
_SHUFFLES_BUDGET = 4e9  # shuffles x conditions x trials², to which the time is proportional


def candidates(responses: Responses, trials: np.ndarray | None = None) -> list[Candidate]:
    """Time bins of every unit, and the spectrum and equations of the trace. `trials` is a mask: by default the used."""
    trials = responses.contrast.used if trials is None else trials
    activity = responses.activity if trials.all() else responses.activity[trials]
    trace = responses.trace[trials]
    offered = plain_candidates(activity, spikes=responses.is_spikes)
    if not responses.is_population:
        offered.pop()  # it differs from the one before only in how units are scaled against each other
    if trace.shape[1] < _FEWEST_FOR_A_SHAPE:
        return offered
    if not responses.is_population:
        offered += _of_one_trace(trace, responses.rate_hz, responses.is_spikes)
    elif responses.is_spikes:
        offered.append(Candidate("spectrum of all spikes", _amplitudes(trace, responses.rate_hz, _N_BANDS), SPECTRUM))
    else:
        spectra = [_amplitudes(unit, responses.rate_hz, _BANDS_OF_A_UNIT) for unit in activity.transpose(2, 0, 1)]
        offered.append(Candidate("each unit's spectrum", np.hstack(spectra), SPECTRUM))
    if delays_within(trace.shape[1]):
        offered.append(Candidate(LINEAR_EQUATIONS, linear_coefficients(trace), LINEAR_EQUATIONS))
    return offered


def held_out_test(responses: Responses, random_state: Seed = 0) -> Classification:
    """Name each fold's trials by the candidate that the other folds choose, with the true and with shuffled labels."""
    contrast = responses.contrast
    affordable = _SHUFFLES_BUDGET / (len(contrast.names) * len(contrast.codes) ** 2)
    n_shuffles = int(np.clip(affordable, _FEWEST_SHUFFLES, N_SHUFFLES))
    return classify(candidates(responses), contrast, n_shuffles=n_shuffles, random_state=random_state)


def delays_within(n_samples: int) -> list[int]:
    """The longest delays, in samples, that leave a trace of this length enough for a fit of equations."""
    return [delay for delay in _DELAYS if fewest_points(_N_DIMENSIONS) + 2 * delay <= n_samples]


def linear_coefficients(traces: np.ndarray) -> np.ndarray:
    """Trials x coefficients of linear equations in a trace's recent level, slope and curvature, at several delays.

    These are the axes to which a Hankel embedding tends for short delays (Gibson et al. 1992), and need no training.
    """
    template = linear_template(_N_DIMENSIONS)
    centred = traces - traces[:, :1]  # a flat trial becomes exactly 0, and so do its coefficients
    coefficients = []
    for delay in delays_within(traces.shape[1]):
        axes = np.linalg.qr(np.vander(np.linspace(-1, 1, delay + 1), _N_DIMENSIONS, increasing=True)).Q
        trajectories = [sliding_window_view(trace, delay + 1) @ axes for trace in centred]
        fits = TrialFits(trajectories, sampling_rate=1.0)
        coefficients.append(fits.matrices(template, fits.no_scaling())[:, 1 : 1 + _N_DIMENSIONS])
    return np.hstack(coefficients).reshape(len(traces), -1)


def _of_one_trace(traces: np.ndarray, rate_hz: float, is_spikes: bool) -> list[Candidate]:
    fine = in_bins(traces[:, :, None], min(_FINE_BINS, traces.shape[1]), spikes=is_spikes)
    amplitudes = _amplitudes(traces, rate_hz, _N_BANDS)
    total = np.linalg.norm(amplitudes, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    offered = [
        Candidate("fine time bins", fine, TIME_BINS),
        Candidate(SUMMARY, summary_statistics(traces), SUMMARY),
        # It dwells on the strongest rhythms, which scaling each band would bury among the rest.
        Candidate("relative spectrum", amplitudes / total, SPECTRUM, standardise=False),
    ]
    if is_spikes or not np.ptp(traces, axis=1).all():  # silence has no logarithm
        return [*offered, Candidate("amplitude spectrum", amplitudes, SPECTRUM)]
    for parts in _WELCH_PARTS:
        offered.append(Candidate(f"log spectrum in {parts} parts", log_welch(traces, parts), SPECTRUM))
    return offered


def _amplitudes(traces: np.ndarray, rate_hz: float, n_bands: int) -> np.ndarray:
    power, _ = band_power(traces - traces[:, :1], rate_hz, n_bands)
    return np.sqrt(power)
