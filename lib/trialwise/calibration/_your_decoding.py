"""Traces in three conditions, 30 of each unless stated, whose rhythm the condition, a slow drift or nothing changes."""

from functools import partial

import numpy as np
import pandas as pd

from trialwise.calibration import Case
from trialwise.findings import Finding
from trialwise.ode_decoding import decoding_test, labelled_traces
from trialwise.recordings import Sweeps
from trialwise.simulate.visual_cortex import simulate_oscillator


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


def _headline(rng: np.random.Generator, **settings: object) -> Finding:
    return decoding_test(labelled_traces(recording(rng, **settings)), random_state=rng).finding  # type: ignore[arg-type]


CASES = [
    Case("unrelated labels", False, _headline),
    Case("unrelated labels, of unequal number", False, partial(_headline, sizes=(66, 16, 8))),
    Case("interleaved labels under a slow drift", False, partial(_headline, drift=5)),
    Case("one block of each label under a slow drift", False, partial(_headline, drift=5, block=30)),
    Case("30 blocks of five under a slow drift", False, partial(_headline, sizes=(50, 50, 50), drift=5, block=5)),
    Case("rhythms of 20, 25 and 30 Hz", True, partial(_headline, step_hz=5)),
    Case("rhythms of 20, 23 and 26 Hz", True, partial(_headline, step_hz=3)),
]
