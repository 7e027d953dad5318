"""One recording's first spikes, split into trials that choose and trials that test."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted
from trialwise.recordings import SpikeTrials
from trialwise.spike_pairs._windows import first_spikes_within, response_windows

RUN_TRIALS = 10
MIN_PER_CONDITION = 2 * RUN_TRIALS


@dataclass(frozen=True, eq=False)
class Timed:
    """One condition: its `rows` in the recording, which of them are `held_out`, and each unit's window.

    `first_spikes_ms` is trials x units, with NaN where a unit was silent or left out.
    """

    condition: str
    rows: np.ndarray
    held_out: np.ndarray
    windows: pd.DataFrame
    first_spikes_ms: np.ndarray

    @property
    def responding(self) -> np.ndarray:
        return np.flatnonzero(self.windows["left_out"] == "")


@dataclass(frozen=True, eq=False)
class Responses:
    """The `conditions` of a `recording` that have 20 trials, with the stretch in which responses were sought."""

    recording: SpikeTrials
    search_ms: tuple[float, float]
    conditions: list[Timed] = field(repr=False)

    @property
    def windows(self) -> pd.DataFrame:
        """A row per condition and unit."""
        names = self.recording.unit_names
        tables = [each.windows.assign(condition=each.condition, unit=names) for each in self.conditions]
        columns = ["unit", "condition", "start_ms", "stop_ms", "left_out"]
        return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)

    @property
    def window_ms(self) -> tuple[float, float]:
        """The typical window: the median start and stop over units and conditions. NaN if no unit responds."""
        return float(self.windows["start_ms"].median()), float(self.windows["stop_ms"].median())

    def _repr_markdown_(self) -> str:
        used = self.windows.query("left_out == ''")
        held_out = sum(int(each.held_out.sum()) for each in self.conditions)
        facts = {
            "searched": "{:g} to {:g} ms".format(*self.search_ms),
            "units that respond": f"{used['unit'].nunique()} of {self.recording.n_units}",
            "typical response window": "{:.1f} to {:.1f} ms".format(*self.window_ms) if len(used) else "none",
            "held out": f"{counted(held_out, 'trial')}, in {counted(len(self.conditions), 'condition')}",
        }
        return card("Responses", facts)


def find_responses(recording: SpikeTrials, start_ms: float | None = None, stop_ms: float | None = None) -> Responses:
    """Each unit's first spikes in each condition, in a window that is chosen without the held-out trials.

    Runs of ten trials take turns to choose and to be held out. Responses are sought from `start_ms` (by default the
    event) to `stop_ms` (by default the end of the trial).
    """
    first, last = recording.window_ms
    start = (max(first, 0) if last > 0 else first) if start_ms is None else max(first, start_ms)
    stop = last if stop_ms is None else min(last, stop_ms)
    if not start < stop:
        raise ValueError(f"The window to search lies outside the trials, which run from {first:g} to {last:g} ms.")
    conditions = []
    for condition, trials in recording.trials.groupby("condition", sort=False, dropna=False):
        if len(trials) >= MIN_PER_CONDITION:
            rows, held_out = trials.index.to_numpy(), np.arange(len(trials)) // RUN_TRIALS % 2 == 1
            block = recording.select_trials(rows)
            windows = response_windows(block.select_trials(~held_out), (start, stop))
            first_spikes = first_spikes_within(block, windows["start_ms"].to_numpy(), windows["stop_ms"].to_numpy())
            conditions.append(Timed(str(condition), rows, held_out, windows, first_spikes))
    return Responses(recording, (float(start), float(stop)), conditions)
