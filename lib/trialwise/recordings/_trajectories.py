"""Multivariate series of unequal length."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from trialwise._base.validation import as_array, check_positive
from trialwise.recordings._described import Described, samples_within
from trialwise.recordings._metadata import one_row_each


@dataclass(eq=False, repr=False)
class Trajectories(Described):
    """`series` holds one array of time x dimensions per unbroken stretch, sampled every `bin_s`.

    `inputs` (time x inputs) and `epochs` (a text label per bin, "" for none) have one array per stretch.
    `trials` has one row per stretch, and may have the columns `trial` (shared by the stretches
    of a spliced trial) and `condition`.
    """

    series: list[np.ndarray]
    bin_s: float
    inputs: list[np.ndarray] | None = None
    epochs: list[np.ndarray] | None = None
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    signal: str = "activity"
    name: str = ""

    def __post_init__(self) -> None:
        self.series = [as_array(x, f"trajectory {i}", ("time", "dimension")) for i, x in enumerate(self.series)]
        widths = sorted({x.shape[1] for x in self.series})
        if len(widths) != 1:
            raise ValueError(f"there must be trajectories, all of one dimension, but the dimensions are {widths}")
        self.bin_s = check_positive(self.bin_s, "bin_s")
        self.trials = one_row_each(self.trials, len(self.series), "trajectories")
        for name, arrays in (("inputs", self.inputs), ("epochs", self.epochs)):
            if arrays is not None and [len(a) for a in arrays] != [len(x) for x in self.series]:
                raise ValueError(f"{name} must have one entry for every bin of every trajectory")

    @property
    def trial_names(self) -> np.ndarray:
        """The name of the trial that each stretch is from."""
        if "trial_id" in self.trials or "trial" not in self.trials:
            return super().trial_names
        trials = self.trials["trial"]
        return (trials + 1 if pd.api.types.is_integer_dtype(trials) else trials).astype(str).to_numpy(object)

    @property
    def unit_table(self) -> pd.DataFrame:
        return pd.DataFrame(index=range(self.series[0].shape[1]))

    @property
    def observed_ms(self) -> np.ndarray:
        """Each stretch counts from its own start."""
        return np.array([(0, 1000 * self.bin_s * len(series)) for series in self.series])

    def take_trials(self, rows: np.ndarray) -> Self:
        picked = self._with_each_list(lambda arrays: [arrays[row] for row in rows])
        return replace(self, trials=self._named_trials(rows), **picked)

    def select_units(self, keep: np.ndarray) -> Self:
        return replace(self, series=[series[:, keep] for series in self.series])

    def cut(self, start_ms: float, stop_ms: float) -> Self:
        bins = samples_within(start_ms, stop_ms, 0, 1000 * self.bin_s)
        return replace(self, **self._with_each_list(lambda arrays: [array[bins] for array in arrays]))

    def _with_each_list(self, change: Callable[[list[np.ndarray]], list[np.ndarray]]) -> dict[str, Any]:
        lists = {"series": self.series, "inputs": self.inputs, "epochs": self.epochs}
        return {name: change(arrays) for name, arrays in lists.items() if arrays is not None}

    def _facts(self) -> dict[str, str]:
        return {"samples": f"{sum(map(len, self.series)):,} bins of {1000 * self.bin_s:g} ms, of {self.signal}"}

    def __repr__(self) -> str:
        return (
            f"Trajectories({self.name!r}: {len(self.series)} series in {self.series[0].shape[1]} dimensions, "
            f"{sum(map(len, self.series))} bins of {self.bin_s:g} s)"
        )
