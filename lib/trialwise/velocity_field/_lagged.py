"""Steps paired with an earlier reading of the state, which shares the state but not its noise.

Noise that has pushed a point one way is gone at the next sample, so the step seems to pull back. Whatever is asked of
the earlier reading is free of that illusion: it is an instrumental variable.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

MIN_BINS = 8

_WIDTHS = np.unique(np.geomspace(1, 4096, 25).round().astype(int))


@dataclass(frozen=True)
class Lagged:
    """A row per step: the `earlier` reading, the state `now`, the `step` from it, the `inputs`, and where it was."""

    earlier: np.ndarray
    now: np.ndarray
    step: np.ndarray
    inputs: np.ndarray
    stretch: np.ndarray
    time: np.ndarray

    @classmethod
    def of(
        cls, witnesses: list[np.ndarray], series: list[np.ndarray], drives: list[np.ndarray], width: int, lag: int = 1
    ) -> "Lagged":
        """Steps of `series`, from a mean over half of `width` samples to the mean over the next `width`.

        `earlier` is a fading mean of `witnesses`, up to `lag` samples before. `inputs` has both means of `drives`.
        """
        half, fading, rows = -(-width // 2), [1, 1 / width - 1], []
        for index, (z, x, u) in enumerate(zip(witnesses, series, drives, strict=True)):
            t = np.arange(lag, len(x) - half - width + 1, max(1, width // 4))
            earlier = lfilter([1], fading, z, axis=0) / lfilter([1], fading, np.ones(len(z)))[:, None]
            now, later = _means(x, t, half), _means(x, t + half, width)
            inputs = np.hstack([_means(u, t, half), _means(u, t + half, width)])
            rows.append((earlier[t - lag], now, later - now, inputs, np.full(len(t), index), t))
        return cls(*map(np.concatenate, zip(*rows, strict=True)))

    @property
    def drives(self) -> np.ndarray:
        return self.inputs[:, : self.inputs.shape[1] // 2]


def _means(x: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    return x[starts[:, None] + np.arange(width)].mean(axis=1)


def binned(x: np.ndarray, width: int) -> np.ndarray:
    """Means over successive runs of `width` samples. Bins do not overlap, so none sees the noise of the next."""
    return x[: len(x) // width * width].reshape(len(x) // width, width, x.shape[1]).mean(axis=1)


def persistence(series: list[np.ndarray]) -> pd.Series:
    """The correlation of successive bins, by their width. Noise lowers it in narrow bins, and motion in wide ones."""
    centre, length = np.vstack(series).mean(axis=0), np.median([len(x) for x in series])
    correlations = {}
    for width in _WIDTHS[max(MIN_BINS, length) >= _WIDTHS * MIN_BINS]:
        bins = [binned(x, width) - centre for x in series]
        now, later = np.vstack([x[:-1] for x in bins]), np.vstack([x[1:] for x in bins])
        correlations[int(width)] = 2 * np.vdot(now, later) / (np.vdot(now, now) + np.vdot(later, later) + 1e-300)
    return pd.Series(correlations)
