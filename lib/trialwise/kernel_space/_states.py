"""Ensemble states: active units, their delay coordinates, and each bin's epoch."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from trialwise._base.embedding import delay_embed
from trialwise._base.validation import Seed, as_array, check_choice, check_count, check_positive, generator

_QUIET_SHARE = 0.02
_LAG_SHARE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """`points` is bins x dimensions, and `epochs` has a text label per bin ("" for none).

    `run` numbers each unbroken visit to an epoch. Bins are neighbours if their `time` differs by one.
    `trial` names each bin's trial, if the states came from a recording.
    """

    points: np.ndarray
    epochs: np.ndarray
    run: np.ndarray
    time: np.ndarray
    trial: np.ndarray | None = None

    @classmethod
    def from_series(cls, series: Sequence[ArrayLike], epochs: Sequence[ArrayLike]) -> "States":
        """From one array (time x dimensions) and one sequence of labels per unbroken stretch."""
        arrays = checked_series(series)
        labels = np.concatenate(checked_epochs(epochs, arrays))
        stretch = np.repeat(np.arange(len(arrays)), [len(x) for x in arrays])
        starts = np.r_[False, (labels[1:] != labels[:-1]) | (np.diff(stretch) > 0)]
        return cls(np.concatenate(arrays), labels, starts.cumsum(), np.arange(len(labels)) + stretch)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: np.ndarray | slice) -> "States":
        trial = None if self.trial is None else self.trial[rows]
        return States(self.points[rows], self.epochs[rows], self.run[rows], self.time[rows], trial)

    def __repr__(self) -> str:
        return f"States({len(self)} bins in {self.points.shape[1]} dimensions, {len(self.names)} epochs)"

    @property
    def names(self) -> list[str]:
        """The epochs, in alphabetical order."""
        return sorted(set(self.epochs[_starts_of_runs(self.epochs)].tolist()) - {""})

    def labelled(self, names: Sequence[str] | None = None) -> "States":
        """The bins of these epochs, or of any epoch."""
        return self[self.epochs != "" if names is None else np.isin(self.epochs, names)]

    def thinned(self, max_bins: int | None = None, max_ratio: int = 30) -> "States":
        """The labelled bins, each epoch evenly thinned to `max_bins` and to `max_ratio` times the shortest."""
        rows = self._rows_by_epoch()
        most = check_count(max_ratio, "max_ratio") * min(map(len, rows))
        most = most if max_bins is None else min(most, check_count(max_bins, "max_bins", 2))
        return self[np.sort(np.concatenate([each[evenly(len(each), most)] for each in rows]))]

    def resampled(self, factor: float, random_state: Seed = 0) -> "States":
        """`factor` times as many bins of each epoch: a random subset below 1, and a bootstrap sample above."""
        rng, factor = generator(random_state), check_positive(factor, "factor")
        rows = [rng.choice(each, max(2, round(factor * len(each))), factor > 1) for each in self._rows_by_epoch()]
        return self[np.sort(np.concatenate(rows))]

    def _rows_by_epoch(self) -> list[np.ndarray]:
        if not self.names:
            raise ValueError("no bin has an epoch")
        return [np.flatnonzero(self.epochs == name) for name in self.names]


class StateSpace(BaseEstimator):
    """Chooses units, their scale and one lag each from training series, and embeds any series with them.

    A unit is kept if its mean absolute rate reaches `min_rate` and 2% of the most active unit's. A constant
    unit is dropped, with a warning unless it is silent. Its lag is the first minimum of its mean
    cross-correlation with the others, up to `max_lag` bins: by default under 5% of the median series, but at
    least 1. With `max_lag=0` there are no delay coordinates.

    `scale` is "raw"; "density", where each unit sums to 1 over an average training series; or "rms", where
    units have equal mean squares and the average state has length 1.

    Fitted attributes: `units_` (column numbers), `lags_` (bins) and `divisors_`.
    """

    def __init__(self, max_lag: int | None = None, *, scale: str = "raw", min_rate: float = 0.0) -> None:
        self.max_lag = max_lag
        self.scale = scale
        self.min_rate = min_rate

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False  # a list of series
        return tags

    def fit(self, series: Sequence[ArrayLike]) -> "StateSpace":
        """`series` holds one array of time x units per unbroken stretch."""
        check_choice(self.scale, "scale", ("raw", "density", "rms"))
        arrays = checked_series(series)
        typical = float(np.median([len(x) for x in arrays]))
        max_lag = longest_lag(typical) if self.max_lag is None else check_count(self.max_lag, "max_lag", 0)
        if max_lag >= typical:
            raise ValueError(f"a lag of {max_lag} bins does not fit in series of {typical:g} bins: lower max_lag")
        rates = np.concatenate(arrays)
        self.n_features_in_, self._columns = rates.shape[1], _column_names(series)
        self.units_ = _active_units(rates, check_positive(self.min_rate, "min_rate", allow_zero=True))
        rates = rates[:, self.units_]
        self.lags_ = _first_minima([x[:, self.units_] for x in arrays], max_lag)
        self.divisors_ = {
            "raw": np.ones(rates.shape[1]),
            "density": np.abs(rates).sum(axis=0) / len(arrays),
            "rms": np.sqrt((rates**2).mean(axis=0) * rates.shape[1] * (2 if max_lag else 1)),
        }[self.scale]
        return self

    def transform(self, series: Sequence[ArrayLike], epochs: Sequence[ArrayLike]) -> States:
        """Each kept unit now, then each at its lag. The first bins of a stretch have no past, and are lost."""
        check_is_fitted(self)
        arrays, longest = checked_series(series), int(self.lags_.max())
        if arrays[0].shape[1] != self.n_features_in_:
            raise ValueError(f"series has {arrays[0].shape[1]} units, but {self.n_features_in_} were fitted")
        if (columns := _column_names(series)) and self._columns and columns != self._columns:
            raise ValueError(f"series has the columns {columns}, but {self._columns} were fitted, in that order")
        stretches = [
            each for each in zip(arrays, checked_epochs(epochs, arrays), strict=True) if len(each[0]) > longest
        ]
        if not stretches:
            raise ValueError(f"no series is longer than the lag of {longest} bins")
        return States.from_series([self._embed(x) for x, _ in stretches], [each[longest:] for _, each in stretches])

    def _embed(self, series: np.ndarray) -> np.ndarray:
        rates, n_units = series[:, self.units_] / self.divisors_, len(self.units_)
        if not self.lags_.any():
            return rates
        lags, block = np.unique(self.lags_, return_inverse=True)
        now = np.arange(n_units)
        return delay_embed(rates, [0, *lags])[:, np.r_[now, (block + 1) * n_units + now]]


def longest_lag(phase_bins: float) -> int:
    """The most bins that are under 5% of a task phase, but at least 1."""
    return max(1, int(np.ceil(round(_LAG_SHARE * phase_bins, 9))) - 1)


def evenly(n: int, most: int) -> np.ndarray:
    """At most `most` row numbers, spread over `n` rows."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(int)


def checked_series(series: Sequence[ArrayLike]) -> list[np.ndarray]:
    if isinstance(series, np.ndarray) and series.ndim == 2:
        raise ValueError("series must be a list with one array of time x units per stretch; for one, pass [rates]")
    arrays = [as_array(x, f"series {i}", ("bin", "unit")) for i, x in enumerate(series)]
    widths = sorted({x.shape[1] for x in arrays})
    if len(widths) != 1 or not sum(x.size for x in arrays):
        raise ValueError(
            f"there must be series with bins, all of the same units, but the numbers of units are {widths}"
        )
    _column_names(series)
    return arrays


def _column_names(series: Sequence[ArrayLike]) -> list[object]:
    """Of those series that are DataFrames, which must agree."""
    names = [x.columns.tolist() for x in series if isinstance(x, pd.DataFrame)]
    if other := next((each for each in names if each != names[0]), None):
        raise ValueError(f"every series must have the same columns in the same order, not {names[0]} and {other}")
    return names[0] if names else []


def _starts_of_runs(labels: np.ndarray) -> np.ndarray:
    return np.append(True, labels[1:] != labels[:-1])[: len(labels)]


def checked_epochs(epochs: Sequence[ArrayLike], series: list[np.ndarray]) -> list[np.ndarray]:
    if epochs is None or len(epochs) != len(series):
        raise ValueError(f"epochs must hold one sequence of labels for each of the {len(series)} series")
    for i, (labels, x) in enumerate(zip(epochs, series, strict=True)):
        if np.shape(labels) != (len(x),):
            raise ValueError(f"series {i} has {len(x)} bins, but its epochs have the shape {np.shape(labels)}")
        is_text = isinstance(labels, np.ndarray) and labels.dtype.kind == "U"
        if not is_text and (missing := pd.isna(np.asarray(labels, dtype=object))).any():
            raise ValueError(
                f'the epochs of series {i} hold NaN or None at bin {missing.argmax()}: use "" for no epoch'
            )
    return [np.asarray(labels).astype(str) for labels in epochs]


def _active_units(rates: np.ndarray, min_rate: float) -> np.ndarray:
    activity, varies = np.abs(rates).mean(axis=0), np.ptp(rates, axis=0) > 0
    if not varies.any():
        raise ValueError("every unit is constant, so nothing tells the epochs apart")
    if (stuck := np.flatnonzero(~varies & (activity > 0))).size:
        warnings.warn(f"constant units (columns {stuck.tolist()}) are left out", stacklevel=3)
    units = np.flatnonzero(varies & (activity >= max(min_rate, _QUIET_SHARE * activity[varies].max())))
    if not units.size:
        raise ValueError(f"no unit reaches min_rate = {min_rate:g}; the most active has {activity[varies].max():.3g}")
    return units


def _first_minima(series: list[np.ndarray], max_lag: int) -> np.ndarray:
    rates = np.concatenate(series)
    if not max_lag:
        return np.zeros(rates.shape[1], dtype=int)
    own = (rates - rates.mean(axis=0)) / rates.std(axis=0)
    others = own.sum(axis=1, keepdims=True) - own if rates.shape[1] > 1 else own
    bins_left = np.concatenate([np.arange(len(x))[::-1] for x in series])
    starts = [np.flatnonzero(bins_left >= lag) for lag in range(max_lag + 1)]
    curve = np.array([(own[rows] * others[rows + lag]).mean(axis=0) for lag, rows in enumerate(starts)])
    falls = np.diff(curve, axis=0) < 0
    dips = falls & ~np.vstack([falls[1:], np.zeros_like(falls[:1])])
    return 1 + np.where(dips.any(axis=0), dips.argmax(axis=0), curve[1:].argmin(axis=0))
