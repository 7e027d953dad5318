"""Spike times by unit and trial."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from trialwise._base.validation import as_array
from trialwise.recordings._described import Described
from trialwise.recordings._spans import check_spans, spans_of_trials

# Times are kept to the nanosecond, so that seconds and milliseconds give the very same numbers.
_DECIMALS_MS = 6


@dataclass(eq=False, repr=False)
class SpikeTrials(Described):
    """One session's spikes, as three arrays with an entry per spike.

    `times_ms` counts from the trial's event. `unit` and `trial` are row numbers in the tables `units`
    and `trials`, so a silent unit or trial still counts. Trials are in recording order.
    `units` has the column `name`, and `trials` the column `condition`; both may have more.
    `window_ms` is the stretch around each event that was recorded. A trial with a `begin_ms` or an `end_ms` was
    observed only from or until then.
    `epochs` and `inputs` have a row per span of time: `trial`, `start_ms`, `stop_ms`, and its `epoch` or input values.
    """

    times_ms: np.ndarray
    unit: np.ndarray
    trial: np.ndarray
    units: pd.DataFrame
    trials: pd.DataFrame
    window_ms: tuple[float, float]
    name: str = ""
    epochs: pd.DataFrame | None = None
    inputs: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        self.times_ms = as_array(self.times_ms, "times_ms", ("spikes",)).round(_DECIMALS_MS)
        self.unit = self._row_numbers(self.unit, "unit", self.n_units)
        self.trial = self._row_numbers(self.trial, "trial", self.n_trials)
        if not self.window_ms[0] < self.window_ms[1]:
            raise ValueError(f"window_ms must start before it ends, but is {self.window_ms}")
        self.units, self.trials = self.units.reset_index(drop=True), self.trials.reset_index(drop=True)
        if "name" not in self.units:
            self.units["name"] = [str(row + 1) for row in range(self.n_units)]
        if "condition" not in self.trials:
            self.trials["condition"] = "all"
        check_spans(self.epochs, self.inputs, self.n_trials)

    def _row_numbers(self, values: np.ndarray, name: str, n_rows: int) -> np.ndarray:
        rows = np.asarray(values)
        if rows.shape != self.times_ms.shape:
            raise ValueError(f"{name} has the shape {rows.shape}, but there are {self.times_ms.size} spikes")
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n_rows):
            raise ValueError(f"{name} must hold whole row numbers from 0 to {n_rows - 1}")
        return rows.astype(np.int32, copy=False)

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_trials(self) -> int:
        return len(self.trials)

    def first_spikes(self, start_ms: float, stop_ms: float) -> np.ndarray:
        """Trials x units: the first spike in [start, stop), or NaN."""
        cells, times = self._cells_within(start_ms, stop_ms)
        first = np.full(self.n_trials * self.n_units, np.nan)
        np.fmin.at(first, cells, times)
        return first.reshape(self.n_trials, self.n_units)

    def counts(self, start_ms: float, stop_ms: float) -> np.ndarray:
        """Trials x units: the number of spikes in [start, stop)."""
        cells, _ = self._cells_within(start_ms, stop_ms)
        return np.bincount(cells, minlength=self.n_trials * self.n_units).reshape(self.n_trials, self.n_units)

    def _cells_within(self, start_ms: float, stop_ms: float) -> tuple[np.ndarray, np.ndarray]:
        start, stop = np.round([start_ms, stop_ms], _DECIMALS_MS)
        if not start < stop:
            raise ValueError(f"the window must start before it ends, but is {start_ms} to {stop_ms} ms")
        inside = (self.times_ms >= start) & (self.times_ms < stop)
        return self.trial[inside].astype(np.int64) * self.n_units + self.unit[inside], self.times_ms[inside]

    @property
    def unit_table(self) -> pd.DataFrame:
        return self.units

    @property
    def observed_ms(self) -> np.ndarray:
        return self._declared_ms(*self.window_ms)

    def take_trials(self, rows: np.ndarray) -> Self:
        new_row = np.full(self.n_trials, -1, dtype=np.int32)
        new_row[rows] = np.arange(len(rows))
        trial = new_row[self.trial]
        kept = np.flatnonzero(trial >= 0)
        if (np.diff(rows) < 0).any():
            kept = kept[np.argsort(trial[kept], kind="stable")]
        return replace(
            self,
            times_ms=self.times_ms[kept],
            unit=self.unit[kept],
            trial=trial[kept],
            trials=self._named_trials(rows),
            epochs=spans_of_trials(self.epochs, rows),
            inputs=spans_of_trials(self.inputs, rows),
        )

    def select_units(self, keep: np.ndarray) -> Self:
        kept = keep[self.unit]
        unit = (np.cumsum(keep) - 1)[self.unit[kept]]
        return replace(self, times_ms=self.times_ms[kept], unit=unit, trial=self.trial[kept], units=self.units[keep])

    def cut(self, start_ms: float, stop_ms: float) -> Self:
        start, stop = max(start_ms, self.window_ms[0]), min(stop_ms, self.window_ms[1])
        kept = (self.times_ms >= start) & (self.times_ms < stop)
        window = (float(start), float(stop))
        return replace(
            self, times_ms=self.times_ms[kept], unit=self.unit[kept], trial=self.trial[kept], window_ms=window
        )

    def by_condition(self) -> dict[object, "SpikeTrials"]:
        """One recording per condition, in order of first appearance."""
        groups = self.trials.groupby("condition", sort=False, dropna=False)
        return {condition: self.select_trials(rows.index.to_numpy()) for condition, rows in groups}

    def _facts(self) -> dict[str, str]:
        return {"spikes": f"{self.times_ms.size:,}", "window": "{:g} to {:g} ms".format(*self.window_ms)}

    def __repr__(self) -> str:
        return (
            f"SpikeTrials({self.name!r}: {self.n_units} units, {self.n_trials} trials, "
            f"{self.times_ms.size} spikes, {self.window_ms[0]:g} to {self.window_ms[1]:g} ms)"
        )


def bounded(spikes: SpikeTrials, n_units: int, window_ms: tuple[float, float], length_ms: float) -> SpikeTrials:
    """At most the `n_units` most active units, over at most `length_ms` from the event or a later `window_ms`."""
    first, last = spikes.window_ms
    start = first if last - first <= length_ms else max(first, min(0, window_ms[0]), window_ms[1] - length_ms)
    stop = min(last, max(start + length_ms, window_ms[1]))
    if not start < stop:
        start, stop = first, min(last, first + length_ms)
    inside = (spikes.times_ms >= start) & (spikes.times_ms <= stop)
    busiest = np.argsort(-np.bincount(spikes.unit[inside], minlength=spikes.n_units), kind="stable")[:n_units]
    keep = np.isin(np.arange(spikes.n_units), busiest)
    inside &= keep[spikes.unit]
    kept = {
        "times_ms": spikes.times_ms[inside],
        "unit": (np.cumsum(keep) - 1)[spikes.unit[inside]],
        "trial": spikes.trial[inside],
    }
    return replace(spikes, **kept, units=spikes.units[keep], window_ms=(start, stop))  # type: ignore[arg-type]
