"""Delay embedding, shared by every method that needs one."""

from collections.abc import Iterable

import numpy as np


def delay_embed(series: np.ndarray, lags: Iterable[int]) -> np.ndarray:
    """One unbroken series (time, or time x dimensions) beside its own past: a block of columns per lag, in samples.

    Row i belongs to time i + max(lags). Never pass joined trials, or a row would straddle two.
    """
    lags = list(lags)
    columns, longest = series.reshape(len(series), -1), max(lags)
    if min(lags) < 0 or longest >= len(series):
        raise ValueError(f"lags must lie from 0 to {len(series) - 1} for {len(series)} samples, but reach {longest}")
    return np.hstack([columns[longest - lag : len(series) - lag] for lag in lags])
