"""Putting millions of spikes in order of trial, unit and time, using whatever order they already have."""

from itertools import pairwise

import numpy as np
import pandas as pd

_BATCH = 2**15  # spikes that are sorted together; they stay in the processor's cache


def in_order(
    times_ms: np.ndarray, unit: np.ndarray, trial: np.ndarray, rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`rank` renumbers the units. `times_ms` may be sorted in place."""
    if (trial[1:] < trial[:-1]).any():
        order = _stable_order(trial)
        times_ms, unit, trial = times_ms[order], unit[order], trial[order]
        del order
    ranked = np.empty(len(unit), dtype=np.int32)
    edges = np.unique([*np.searchsorted(trial, trial[::_BATCH]), len(trial)])
    for batch in (slice(start, stop) for start, stop in pairwise(edges)):
        units = rank.take(unit[batch])
        train = (trial[batch] - trial[batch.start]).astype(np.int32) * np.int32(len(rank)) + units
        order = _stable_order(train)
        times, trains = times_ms[batch].take(order), train.take(order)
        if ((times[1:] < times[:-1]) & (trains[1:] == trains[:-1])).any():
            by_time = np.argsort(times_ms[batch])
            order = by_time[_stable_order(train[by_time])]
            times = times_ms[batch].take(order)
        times_ms[batch], ranked[batch] = times, units.take(order)
    return times_ms, ranked, trial


def follow_each_other(times_ms: np.ndarray, trial: np.ndarray) -> bool:
    """Whether each of many trials has its spikes after those of the trial before, as on a clock."""
    for step in (1 + len(trial) // 10_000, 1):  # a sample nearly always shows an overlap
        extent = pd.Series(times_ms[::step]).groupby(trial[::step]).agg(["min", "max"])
        if not (extent["min"].to_numpy()[1:] > extent["max"].to_numpy()[:-1]).all():
            return False
    return len(extent) > 9


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """NumPy sorts keys of 16 bits by radix, in linear time."""
    return np.argsort(keys.astype(np.uint16) if keys.max() < 2**16 else keys, kind="stable")
