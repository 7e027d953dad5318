"""One cell's traces and their labels."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from trialwise._base.validation import as_array, check_positive
from trialwise.recordings._described import Described, samples_within
from trialwise.recordings._metadata import one_row_each
from trialwise.recordings._spans import check_spans, spans_of_trials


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

    @property
    def unit_table(self) -> pd.DataFrame:
        return pd.DataFrame(index=range(1))

    @property
    def observed_ms(self) -> np.ndarray:
        start_ms = -1000 * self.onset_s
        return self._declared_ms(start_ms, start_ms + 1000 * self.traces.shape[1] / self.sampling_rate_hz)

    def take_trials(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            traces=self.traces[rows],
            trials=self._named_trials(rows),
            epochs=spans_of_trials(self.epochs, rows),
            inputs=spans_of_trials(self.inputs, rows),
        )

    def select_units(self, keep: np.ndarray) -> Self:
        """Sweeps are of one cell, which stays."""
        return self

    def cut(self, start_ms: float, stop_ms: float) -> Self:
        samples = samples_within(start_ms, stop_ms, -1000 * self.onset_s, 1000 / self.sampling_rate_hz)
        onset_s = self.onset_s - samples.start / self.sampling_rate_hz
        return replace(self, traces=self.traces[:, samples], onset_s=onset_s)

    def _facts(self) -> dict[str, str]:
        return {"samples": f"{self.traces.shape[1]:,} a trial at {self.sampling_rate_hz:g} Hz, in {self.unit}"}

    def __repr__(self) -> str:
        n_trials, n_samples = self.traces.shape
        return f"Sweeps({self.name!r}: {n_trials} x {n_samples} samples at {self.sampling_rate_hz:g} Hz, {self.unit})"
