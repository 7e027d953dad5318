"""Population activity on a common time base."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from trialwise._base.validation import as_array, check_positive
from trialwise.recordings._described import Described, samples_within
from trialwise.recordings._metadata import one_row_each
from trialwise.recordings._spans import check_spans, spans_of_trials


@dataclass(eq=False, repr=False)
class TrialTensor(Described):
    """`values` is neurons x time x trials of `signal`, with NaN where nothing was observed.

    The first bin starts `start_s` after the trial's event. `trials` may have the column `condition`.
    `behaviour` maps a name with its unit to an array of time x trials.
    `epochs` and `inputs` are tables of spans, as in SpikeTrials.
    """

    values: np.ndarray
    bin_s: float
    neurons: pd.DataFrame = field(default_factory=pd.DataFrame)
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    behaviour: dict[str, np.ndarray] = field(default_factory=dict)
    signal: str = "activity"
    start_s: float = 0.0
    name: str = ""
    epochs: pd.DataFrame | None = None
    inputs: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        self.values = as_array(self.values, "values", ("neuron", "time", "trial"), allow_nan=True)
        self.bin_s = check_positive(self.bin_s, "bin_s")
        self.neurons = one_row_each(self.neurons, self.values.shape[0], "neurons")
        self.trials = one_row_each(self.trials, self.values.shape[2], "trials")
        check_spans(self.epochs, self.inputs, len(self.trials))
        for name, series in self.behaviour.items():
            if np.shape(series) != self.values.shape[1:]:
                raise ValueError(f"{name} must be time x trials, {self.values.shape[1:]}, not {np.shape(series)}")

    @property
    def unit_table(self) -> pd.DataFrame:
        return self.neurons

    @property
    def observed_ms(self) -> np.ndarray:
        """From the first bin in which any neuron was observed to the end of the last. Gaps within stay NaN."""
        seen = ~np.isnan(self.values).all(axis=0)
        first = seen.argmax(axis=0)
        last = np.where(seen.any(axis=0), len(seen) - seen[::-1].argmax(axis=0), first)
        start_ms, stop_ms = 1000 * (self.start_s + self.bin_s * np.array([first, last]))
        return self._declared_ms(start_ms, stop_ms)

    def take_trials(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            values=self.values[:, :, rows],
            trials=self._named_trials(rows),
            behaviour={name: np.asarray(series)[:, rows] for name, series in self.behaviour.items()},
            epochs=spans_of_trials(self.epochs, rows),
            inputs=spans_of_trials(self.inputs, rows),
        )

    def select_units(self, keep: np.ndarray) -> Self:
        return replace(self, values=self.values[keep], neurons=self.neurons.assign(name=self.unit_names)[keep])

    def cut(self, start_ms: float, stop_ms: float) -> Self:
        bins = samples_within(start_ms, stop_ms, 1000 * self.start_s, 1000 * self.bin_s)
        return replace(
            self,
            values=self.values[:, bins],
            behaviour={name: np.asarray(series)[bins] for name, series in self.behaviour.items()},
            start_s=self.start_s + bins.start * self.bin_s,
        )

    def _facts(self) -> dict[str, str]:
        samples = f"{self.values.shape[1]:,} bins of {1000 * self.bin_s:g} ms a trial, of {self.signal}"
        return {"samples": samples} | ({"behaviour": ", ".join(self.behaviour)} if self.behaviour else {})

    def __repr__(self) -> str:
        neurons, bins, trials = self.values.shape
        return f"TrialTensor({self.name!r}: {neurons} neurons x {bins} bins of {self.bin_s:g} s x {trials} trials)"
