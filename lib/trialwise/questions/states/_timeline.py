"""Any container as labelled visits, and its activity within them.

Time counts whole ticks from the start of a `row` (a trial, or a stretch of one): samples, or for spikes microseconds.
"""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from trialwise.kernel_space import visits_in
from trialwise.recordings import Container, SpikeTrials, Sweeps, Trajectories, TrialTensor, bridged

_SPIKE_TICK_MS = 0.001
_ROUNDING = 1e-3  # of a tick


class Timeline(ABC):
    """Tick 0 is `start_ms` after each row's event. `observed` is rows x 2: the span that each row has, in ticks."""

    def __init__(self, recording: Container, start_ms: float, tick_ms: float) -> None:
        self._recording = recording
        self.start_ms = start_ms
        self.tick_ms = tick_ms
        self.n_units = len(recording.unit_names)
        begins, ends = (recording.observed_ms.T - start_ms) / tick_ms
        self.observed = np.column_stack([np.ceil(begins - _ROUNDING), np.floor(ends + _ROUNDING)]).astype(np.int64)

    @staticmethod
    def of(recording: Container) -> "Timeline":
        return _SpikeTimeline(recording) if isinstance(recording, SpikeTrials) else _SampledTimeline(recording)

    def epochs(self) -> pd.DataFrame:
        """The observed part of each visit to an epoch, in the form of `kernel_space.visits_in`."""
        recording = self._recording
        if isinstance(recording, Trajectories):
            return visits_in([np.asarray(labels).astype(str) for labels in recording.epochs or []])
        given = pd.DataFrame() if recording.epochs is None else recording.epochs
        given = given.reindex(columns=["trial", "epoch", "start_ms", "stop_ms"]).dropna()
        given = given[given["epoch"] != ""].sort_values(["trial", "start_ms"], kind="stable")
        starts_ms, stops_ms = given[["start_ms", "stop_ms"]].to_numpy(float).T
        return self._visits(given["trial"].to_numpy(int), given["epoch"].to_numpy(), starts_ms, stops_ms)

    def trials(self, start_ms: float = -np.inf, stop_ms: float = np.inf) -> pd.DataFrame:
        """Likewise, with the observed part of this window of each row as a visit to its condition."""
        return self._visits(np.arange(len(self.observed)), self._recording.conditions, start_ms, stop_ms)

    def _visits(
        self, rows: np.ndarray, labels: np.ndarray, start_ms: np.ndarray | float, stop_ms: np.ndarray | float
    ) -> pd.DataFrame:
        first, last = self.observed[rows].T
        starts, stops = (np.round((ms - self.start_ms) / self.tick_ms).clip(first, last) for ms in (start_ms, stop_ms))
        visits = pd.DataFrame({"row": rows, "label": labels.astype(str), "start": starts, "stop": stops})
        busy_until = visits.groupby("row")["stop"].cummax().groupby(rows).shift().fillna(pd.Series(first))
        visits["free"] = (visits["start"] - busy_until).clip(lower=0)
        return visits.astype(dict.fromkeys(["start", "stop", "free"], np.int64))

    @abstractmethod
    def binned(self, rows: np.ndarray, starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Windows x bins x units of mean activity, NaN where it was not observed. `edges` count from each start."""

    def means(self, rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
        """Windows x units."""
        return self.binned(rows, starts, np.array([0, width]))[:, 0]


class _SpikeTimeline(Timeline):
    def __init__(self, spikes: SpikeTrials) -> None:
        super().__init__(spikes, spikes.window_ms[0], _SPIKE_TICK_MS)
        longest = self.observed.max()
        ticks = np.floor((spikes.times_ms - self.start_ms) / self.tick_ms + _ROUNDING).clip(-1, longest)
        # The rows follow each other on one clock. Spikes outside the window fall between them.
        self._stride = longest + 2
        clock = ticks.astype(np.int64) + spikes.trial.astype(np.int64) * self._stride
        order = np.argsort(clock)
        self._clock = clock[order]
        self._unit = spikes.unit[order]

    def binned(self, rows: np.ndarray, starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
        n_bins = len(edges) - 1
        counts = np.empty((len(rows), n_bins * self.n_units))
        borders = np.searchsorted(self._clock, (rows * self._stride + starts)[:, None] + edges)
        for window, places in enumerate(borders):
            bins = np.arange(n_bins).repeat(np.diff(places))
            cells = bins * self.n_units + self._unit[places[0] : places[-1]]
            counts[window] = np.bincount(cells, minlength=counts.shape[1])
        widths_s = np.diff(edges)[:, None] * self.tick_ms / 1000
        return counts.reshape(len(rows), n_bins, self.n_units) / widths_s


class _SampledTimeline(Timeline):
    def __init__(self, recording: Sweeps | TrialTensor | Trajectories) -> None:
        if isinstance(recording, Sweeps):
            super().__init__(recording, -1000 * recording.onset_s, 1000 / recording.sampling_rate_hz)
            self._series = list(recording.traces[:, :, None])
        elif isinstance(recording, TrialTensor):
            super().__init__(recording, 1000 * recording.start_s, 1000 * recording.bin_s)
            self._series = list(bridged(recording).values.T)
        else:
            super().__init__(recording, 0.0, 1000 * recording.bin_s)
            self._series = recording.series

    def binned(self, rows: np.ndarray, starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
        sums = np.empty((len(rows), len(edges) - 1, self.n_units))
        for window, (row, start) in enumerate(zip(rows, starts, strict=True)):
            sums[window] = np.add.reduceat(self._series[row][start : start + edges[-1]], edges[:-1])
        return sums / np.diff(edges)[:, None]
