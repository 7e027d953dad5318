"""Epochs and inputs: tables with a row per span of time within a trial, and their values per bin.

Both have the columns `trial` (a row number), `start_ms` and `stop_ms` (from the trial's event).
Epochs also have `epoch`, a label. Every further column of inputs is one input, which is 0 outside its spans.
"""

import numpy as np
import pandas as pd

SPAN_COLUMNS = ["trial", "start_ms", "stop_ms"]


def check_spans(epochs: pd.DataFrame | None, inputs: pd.DataFrame | None, n_trials: int) -> None:
    for name, table, needed in (("epochs", epochs, [*SPAN_COLUMNS, "epoch"]), ("inputs", inputs, SPAN_COLUMNS)):
        if table is None:
            continue
        if not set(needed) <= set(table.columns):
            raise ValueError(f"{name} must have the columns {', '.join(needed)}")
        if not table["trial"].isin(range(n_trials)).all():
            raise ValueError(f"the trial column of {name} must hold row numbers from 0 to {n_trials - 1}")


def spans_of_trials(spans: pd.DataFrame | None, chosen: np.ndarray) -> pd.DataFrame | None:
    """The spans of the trials that a boolean mask or distinct row numbers pick, renumbered to match."""
    if spans is None:
        return None
    rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
    renumbered = pd.Index(rows).get_indexer(spans["trial"].to_numpy(int))
    return spans.assign(trial=renumbered)[renumbered >= 0].reset_index(drop=True)


def epochs_per_bin(epochs: pd.DataFrame, edges_ms: np.ndarray, n_trials: int) -> np.ndarray:
    """Trials x bins: the epoch in which each bin's centre lies, or ""."""
    centres = ((edges_ms[:-1] + edges_ms[1:]) / 2).round(6)
    names = np.array(["", *map(str, epochs["epoch"])])
    rows = np.zeros((n_trials, len(centres)), dtype=int)
    first, last = np.searchsorted(centres, epochs[["start_ms", "stop_ms"]].to_numpy(float).T)
    for row, trial in enumerate(epochs["trial"].to_numpy(int)):
        rows[trial, first[row] : last[row]] = row + 1
    return names[rows]


def inputs_per_bin(inputs: pd.DataFrame, edges_ms: np.ndarray, n_trials: int) -> np.ndarray:
    """Trials x bins x inputs: the mean over each bin, so that a pulse shorter than a bin is not lost."""
    values = inputs.drop(columns=SPAN_COLUMNS).to_numpy(float)
    means = np.zeros((n_trials, len(edges_ms) - 1, values.shape[1]))
    widths = np.diff(edges_ms)
    start, stop = inputs[["start_ms", "stop_ms"]].to_numpy(float).T
    first, last = np.searchsorted(edges_ms[1:], start, side="right"), np.searchsorted(edges_ms[:-1], stop)
    for row, trial in enumerate(inputs["trial"].to_numpy(int)):
        bins = slice(first[row], last[row])
        overlap = np.minimum(edges_ms[1:][bins], stop[row]) - np.maximum(edges_ms[:-1][bins], start[row])
        means[trial, bins] += np.outer(overlap / widths[bins], values[row])
    return means
