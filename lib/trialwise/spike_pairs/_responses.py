"""Single neurons: response histograms and adaptation."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from trialwise._base.validation import as_array

_BIN_MS = 0.2
_TRIALS_PER_BIN = 10
_EARLY, _LATE = slice(0, 10), slice(20, 100)


def response_histogram(times_ms: ArrayLike, start_ms: float, stop_ms: float, sigma_ms: float = 1.5) -> pd.Series:
    """Smoothed spike counts by time, as a share of their peak."""
    edges = np.round(start_ms + _BIN_MS * np.arange(max(1, round((stop_ms - start_ms) / _BIN_MS)) + 1), 6)
    counts, _ = np.histogram(as_array(times_ms, "times_ms", ("spike",)), edges)
    smooth = gaussian_filter1d(counts.astype(float), sigma_ms / _BIN_MS)
    return pd.Series(smooth / (smooth.max() or 1), index=pd.Index(edges[:-1] + _BIN_MS / 2, name="time_ms"))


def adaptation(responses: ArrayLike) -> pd.DataFrame:
    """How trials x units (spike counts, or latencies with NaN) change over a block, z-scored within each unit.

    One row per unit whose response varies. The columns 0, 10, ..., 90 are means over ten trials, and `change`
    is trials 20-99 minus trials 0-9. Each is NaN if the unit has no value there.
    """
    table = pd.DataFrame(as_array(responses, "responses", ("trial", "unit"), allow_nan=True))
    table = table.loc[:, table.std() > 1e-9]
    z = ((table - table.mean()) / table.std(ddof=0)).iloc[: _LATE.stop]
    binned = (
        z.groupby(z.index // _TRIALS_PER_BIN * _TRIALS_PER_BIN).mean().reindex(range(0, _LATE.stop, _TRIALS_PER_BIN))
    )
    return binned.T.assign(change=z.iloc[_LATE].mean() - z.iloc[_EARLY].mean())
