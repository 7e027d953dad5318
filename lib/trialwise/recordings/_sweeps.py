"""One cell's traces and their labels."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialwise._checks import as_array, check_positive
from trialwise.recordings._described import Described
from trialwise.recordings._metadata import one_row_each
from trialwise.recordings._spans import check_spans


@dataclass(eq=False, repr=False)
class Sweeps(Described):
    """`traces` is trials x samples, in `unit`; the stimulus starts `onset_s` into each.

    `trials` may have the columns `label` (the stimulus) and `group` (trials that a split must not part).
    `epochs` and `inputs` are tables of spans, as in SpikeTrials.
    """

    traces: np.ndarray
    sampling_rate_hz: float
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    unit: str = "a.u."
    onset_s: float = 0.0
    name: str = ""
    epochs: pd.DataFrame | None = None
    inputs: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        self.traces = as_array(self.traces, "traces", ("trial", "sample"))
        self.sampling_rate_hz = check_positive(self.sampling_rate_hz, "sampling_rate_hz")
        self.trials = one_row_each(self.trials, len(self.traces), "trials")
        check_spans(self.epochs, self.inputs, len(self.trials))

    def _units(self) -> pd.DataFrame:
        return pd.DataFrame(index=range(1))

    def _facts(self) -> dict[str, str]:
        return {"samples": f"{self.traces.shape[1]:,} a trial at {self.sampling_rate_hz:g} Hz, in {self.unit}"}

    def __repr__(self) -> str:
        n_trials, n_samples = self.traces.shape
        return f"Sweeps({self.name!r}: {n_trials} x {n_samples} samples at {self.sampling_rate_hz:g} Hz, {self.unit})"
