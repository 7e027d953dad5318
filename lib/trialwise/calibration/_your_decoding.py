"""Traces in three conditions, 30 of each unless stated, whose rhythm the condition, a slow drift or nothing changes."""

from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from trialwise.calibration import Case, Study
from trialwise.findings import Finding
from trialwise.ode_decoding import HankelEmbedding, decoding_test, labelled_traces, surrogate_labels
from trialwise.ode_decoding._forest import forest_predictions
from trialwise.ode_decoding._sindy import TrialFits
from trialwise.recordings import Sweeps
from trialwise.simulate.visual_cortex import simulate_oscillator

_SCRAMBLES, _FOLDS, _TREES = 19, 5, 15


def recording(
    rng: np.random.Generator,
    *,
    sizes: tuple[int, ...] = (30, 30, 30),
    block: int = 1,
    step_hz: float = 0,
    drift: float = 0,
    noise: float = 1,
) -> Sweeps:
    """Runs of `block` trials in a random order. `drift` is the SD of a wander in frequency (Hz), offset and gain."""
    labels = np.repeat(rng.permutation(np.repeat(np.arange(len(sizes)), np.array(sizes) // block)), block)
    walks = rng.standard_normal((3, len(labels))).cumsum(axis=1)
    hz, offset, gain = drift * (walks - walks.mean(axis=1, keepdims=True)) / walks.std(axis=1, keepdims=True)
    traces = simulate_oscillator(20 + step_hz * labels + hz, duration_ms=500, noise=noise, random_state=rng)
    return Sweeps(traces * np.exp(gain / 20)[:, None] + offset[:, None], 1000.0, pd.DataFrame({"label": labels}))


def _rhythms(rng: np.random.Generator, n_trials: int, step_hz: float) -> Sweeps:
    return recording(rng, sizes=(n_trials // 3,) * 3, step_hz=step_hz)


def _headline(sweeps: Sweeps, rng: np.random.Generator) -> Finding:
    return decoding_test(labelled_traces(sweeps), random_state=rng).finding


def _beats_scrambles(sweeps: Sweeps, rng: np.random.Generator) -> bool:
    """The paper's check, with the linear template in place of a search. As there, all trials are embedded together."""
    fits = TrialFits(HankelEmbedding().fit_transform(sweeps.traces), sweeps.sampling_rate_hz)
    linear = np.repeat(np.arange(20)[None, :, None] < 4, 3, axis=2)
    values, bounds = fits.coefficients(linear, fits.pooled_scaling())
    labels, seeds = sweeps.trials["label"].to_numpy(), rng.integers(2**63, size=1)
    held = rng.permutation(len(labels)) % _FOLDS == np.arange(_FOLDS)[:, None]

    def rate(given: np.ndarray) -> float:
        named = forest_predictions(values, bounds, given, labels.max() + 1, ~held, held, _TREES, seeds)[0]
        truth = given[np.nonzero(held)[1]]
        return float(np.mean(np.bincount(truth, named == truth) / np.bincount(truth)))

    return bool(rate(labels) > max(map(rate, islice(surrogate_labels(labels, random_state=rng), _SCRAMBLES))))


def _under_a_strong_drift(rng: np.random.Generator) -> Finding:
    return _headline(recording(rng, sizes=(100, 100), drift=6, block=10, noise=0.3), rng)


STUDY = Study(
    design="Three conditions have 30 trials each: 500 ms of a noisy 20 Hz rhythm, in white noise of the same size. A "
    "drift moves its frequency by 3 Hz (SD) over the session, and its offset and gain too.",
    nulls={
        "unrelated labels": recording,
        "unrelated labels, of unequal number": partial(recording, sizes=(66, 16, 8)),
        "interleaved labels under a slow drift": partial(recording, drift=3),
        "one block of each label under a slow drift": partial(recording, drift=3, block=30),
        "30 blocks of five under a slow drift": partial(recording, sizes=(50, 50, 50), drift=3, block=5),
    },
    planted=_rhythms,
    trials=(30, 60, 90, 180),
    effects=(1.0, 2.0, 4.0),
    effect_name="step between the rhythms (Hz)",
    headline=_headline,
    rival=_beats_scrambles,
    rival_name="the paper's scrambled labels, on linear equations",
)
CASES = [
    *STUDY.cases({"rhythms of 20, 24 and 28 Hz": (90, 4.0), "rhythms of 20, 22 and 24 Hz": (90, 2.0)}),
    Case("two labels in 20 blocks of ten under a strong drift", False, _under_a_strong_drift),
]
