"""Population activity on a common time base."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialwise._checks import as_array, check_positive
from trialwise.recordings._described import Described
from trialwise.recordings._metadata import one_row_each
from trialwise.recordings._spans import check_spans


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

    def _units(self) -> pd.DataFrame:
        return self.neurons

    def _facts(self) -> dict[str, str]:
        samples = f"{self.values.shape[1]:,} bins of {1000 * self.bin_s:g} ms a trial, of {self.signal}"
        return {"samples": samples} | ({"behaviour": ", ".join(self.behaviour)} if self.behaviour else {})

    def __repr__(self) -> str:
        neurons, bins, trials = self.values.shape
        return f"TrialTensor({self.name!r}: {neurons} neurons x {bins} bins of {self.bin_s:g} s x {trials} trials)"
