"""Any container as labelled spans of time, and each unit's mean activity in a window.

Time counts whole ticks from the start of a `row` (a trial, or a stretch of one): samples, or for spikes microseconds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialwise.recordings import SpikeTrials, Sweeps, Trajectories, TrialTensor

Container = SpikeTrials | Sweeps | TrialTensor | Trajectories
Means = Callable[[np.ndarray, np.ndarray, int], np.ndarray]  # (rows, starts, width) -> windows x units

_SPIKE_TICK_MS = 0.001
_COLUMNS = ["row", "label", "start", "stop"]


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows begin `start_ms` after their event and last `lengths` ticks. `epochs` are spans, as from `spans_of`."""

    start_ms: float
    tick_ms: float
    lengths: np.ndarray
    epochs: pd.DataFrame
    means: Means

    @classmethod
    def of(cls, recording: Container) -> "Timeline":
        if isinstance(recording, Trajectories):
            lengths = np.array([len(x) for x in recording.series])
            epochs = spans_of([np.asarray(each).astype(str) for each in recording.epochs or []])
            return cls(0.0, 1000 * recording.bin_s, lengths, epochs, sampled_means(recording.series))
        if isinstance(recording, SpikeTrials):
            start_ms, tick_ms = recording.window_ms[0], _SPIKE_TICK_MS
            longest = round(np.ptp(recording.window_ms) / tick_ms)
            means = _spike_means(recording, longest)
        elif isinstance(recording, Sweeps):
            start_ms, tick_ms = -1000 * recording.onset_s, 1000 / recording.sampling_rate_hz
            longest, means = recording.traces.shape[1], sampled_means(list(recording.traces[:, :, None]))
        else:
            start_ms, tick_ms = 1000 * recording.start_s, 1000 * recording.bin_s
            longest, means = recording.values.shape[1], sampled_means(list(recording.values.T))
        ends_ms = recording.trials.reindex(columns=["end_ms"])["end_ms"].to_numpy(float)
        lengths = np.fmin((ends_ms - start_ms) / tick_ms + 1e-6, longest).clip(0).astype(int)
        given = recording.epochs if recording.epochs is not None else pd.DataFrame()
        given = given.reindex(columns=["trial", "epoch", "start_ms", "stop_ms"]).dropna()
        row = given["trial"].to_numpy(int)
        edges = ((given[["start_ms", "stop_ms"]].to_numpy(float) - start_ms) / tick_ms).round()
        return cls(start_ms, tick_ms, lengths, _spans(row, given["epoch"], *edges.T.clip(0, lengths[row])), means)

    def whole_rows(self, labels: np.ndarray, start_ms: float | None, stop_ms: float | None) -> pd.DataFrame:
        """A span per row: by default from its event, if that was recorded, to its end."""
        if start_ms is None:
            start_ms = 0.0 if self.start_ms + self.tick_ms * np.median(self.lengths) > 0 else self.start_ms
        edges_ms = np.array([[start_ms], [np.inf if stop_ms is None else stop_ms]])
        edges = ((edges_ms - self.start_ms) / self.tick_ms).round().clip(0, self.lengths)
        return _spans(np.arange(len(labels)), labels, *edges)


def spans_of(epochs: Sequence[np.ndarray]) -> pd.DataFrame:
    """From a label per bin: each visit's `row`, `label`, `start`, `stop`, and the `free` ticks before it."""
    visits = []
    for row, labels in enumerate(epochs):
        starts = np.flatnonzero(np.r_[len(labels) > 0, labels[1:] != labels[:-1]])
        visits += [(row, labels[a], a, b) for a, b in zip(starts, [*starts[1:], len(labels)], strict=False)]
    return _spans(*(column for _, column in pd.DataFrame(visits, columns=_COLUMNS).items()))


def _spans(*columns: np.ndarray | pd.Series) -> pd.DataFrame:
    spans = pd.DataFrame(dict(zip(_COLUMNS, map(np.asarray, columns), strict=True)))
    spans = spans.astype({"row": int, "label": str, "start": int, "stop": int})
    spans = spans[spans["label"] != ""].sort_values(["row", "start"], kind="stable", ignore_index=True)
    taken = spans.groupby("row")["stop"].cummax().groupby(spans["row"]).shift(fill_value=0)
    return spans.assign(free=(spans["start"] - taken).clip(lower=0))


def sampled_means(series: Sequence[np.ndarray]) -> Means:
    """NaN where a unit was not observed throughout the window."""

    def means(rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
        windows = [series[row][start : start + width].mean(axis=0) for row, start in zip(rows, starts, strict=True)]
        return np.reshape(windows, (len(rows), series[0].shape[1]))

    return means


def _spike_means(spikes: SpikeTrials, longest: int) -> Means:
    stride = longest + 2  # spikes outside the window fall between the rows
    clock = ((spikes.times_ms - spikes.window_ms[0]) / _SPIKE_TICK_MS + 1e-3).clip(-1, longest)
    clock = np.floor(clock, out=clock).astype(np.int64) + spikes.trial.astype(np.int64) * stride
    order = np.argsort(clock)
    clock, unit = clock[order], spikes.unit[order]

    def means(rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
        edges = np.searchsorted(clock, (rows * stride + starts)[:, None] + [0, width])
        counts = [np.bincount(unit[first:last], minlength=spikes.n_units) for first, last in edges]
        return np.reshape(counts, (len(rows), spikes.n_units)) * 1000 / (width * _SPIKE_TICK_MS)

    return means
