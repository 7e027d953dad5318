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

_QUIET_SHARE = 0.02  # of the most active unit's rate
_LAG_SHARE = 0.05  # of a task phase


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """Bins of ensemble activity, each with its epoch. Indexing picks bins.

    Attributes
    ----------
    points : array of shape (n_bins, n_dimensions)
    epochs : array of str, of shape (n_bins,)
        Each bin's label, or "" for none.
    run : array of int
        Numbers each unbroken visit to an epoch.
    time : array of int
        Bins are neighbours if it differs by one.
    trial : array of str, or None
        Each bin's trial, if the states came from a recording.

    Examples
    --------
    >>> states = States.from_series([np.arange(10.0).reshape(5, 2)], [["wait", "wait", "", "go", "go"]])
    >>> states.names, states.run.tolist(), len(states.labelled())
    (['go', 'wait'], [0, 0, 1, 2, 2], 4)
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
        stretch = np.repeat(np.arange(len(arrays)), [len(array) for array in arrays])
        new_run = (labels[1:] != labels[:-1]) | (np.diff(stretch) > 0)
        return cls(
            points=np.concatenate(arrays),
            epochs=labels,
            run=np.r_[0, new_run.cumsum()],
            time=np.arange(len(labels)) + stretch,  # which skips a step between stretches
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: np.ndarray | slice) -> "States":
        return States(
            points=self.points[rows],
            epochs=self.epochs[rows],
            run=self.run[rows],
            time=self.time[rows],
            trial=None if self.trial is None else self.trial[rows],
        )

    def __repr__(self) -> str:
        return f"States({len(self)} bins in {self.points.shape[1]} dimensions, {len(self.names)} epochs)"

    @property
    def names(self) -> list[str]:
        """The epochs, in alphabetical order."""
        return sorted(set(self.epochs[starts_of_runs(self.epochs)].tolist()) - {""})

    def labelled(self, names: Sequence[str] | None = None) -> "States":
        """The bins of these epochs, or of any epoch."""
        return self[self.epochs != "" if names is None else np.isin(self.epochs, names)]

    def thinned(self, max_bins: int | None = None, max_ratio: int = 30) -> "States":
        """The labelled bins, each epoch evenly thinned to `max_bins` and to `max_ratio` times the shortest."""
        by_epoch = self._rows_by_epoch()
        most = check_count(max_ratio, "max_ratio") * min(map(len, by_epoch))
        if max_bins is not None:
            most = min(most, check_count(max_bins, "max_bins", 2))
        kept = [rows[evenly(len(rows), most)] for rows in by_epoch]
        return self[np.sort(np.concatenate(kept))]

    def resampled(self, factor: float, random_state: Seed = 0) -> "States":
        """`factor` times as many bins of each epoch: a random subset below 1, and a bootstrap sample above."""
        rng = generator(random_state)
        factor = check_positive(factor, "factor")
        drawn = [rng.choice(rows, max(2, round(factor * len(rows))), factor > 1) for rows in self._rows_by_epoch()]
        return self[np.sort(np.concatenate(drawn))]

    def _rows_by_epoch(self) -> list[np.ndarray]:
        if not self.names:
            raise ValueError("no bin has an epoch")
        return [np.flatnonzero(self.epochs == name) for name in self.names]


class StateSpace(BaseEstimator):
    """Chooses units, their scale and one lag each from training series, and embeds any series with them.

    A unit is kept if its mean absolute rate reaches `min_rate` and 2% of the most active unit's. A constant unit is
    dropped, with a warning unless it is silent. A unit's lag is the first minimum of its mean cross-correlation with
    the others (Balaguer-Ballester et al. 2011, Materials and Methods).

    Parameters
    ----------
    max_lag : int, optional
        In bins. By default under 5% of the median series, but at least 1. With 0 there are no delay coordinates.
    scale : {"raw", "density", "rms"}
        Rates as given; each unit summing to 1 over an average training series; or units with equal mean squares, in
        states of length 1 on average.
    min_rate : float
        In the unit of the series.

    Attributes
    ----------
    units_, lags_, divisors_ : arrays of shape (n_kept,)
        The columns that were kept, their lags in bins, and what their rates are divided by.

    Examples
    --------
    The second unit follows the first by 3 bins of a cycle of 20, so it is opposite 13 bins later.

    >>> phases = 2 * np.pi * (np.arange(400)[:, None] - [0, 3]) / 20
    >>> space = StateSpace(max_lag=15).fit([2 + np.sin(phases)])
    >>> space.lags_.tolist()
    [13, 7]
    >>> space.transform([2 + np.sin(phases)], [["run"] * 400])
    States(387 bins in 4 dimensions, 1 epochs)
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
        usual_length = float(np.median([len(array) for array in arrays]))
        max_lag = longest_lag(usual_length) if self.max_lag is None else check_count(self.max_lag, "max_lag", 0)
        if max_lag >= usual_length:
            raise ValueError(f"a lag of {max_lag} bins does not fit in series of {usual_length:g} bins: lower max_lag")

        rates = np.concatenate(arrays)
        self.n_features_in_ = rates.shape[1]
        self._columns = _column_names(series)
        self.units_ = _active_units(rates, check_positive(self.min_rate, "min_rate", allow_zero=True))
        self.lags_ = _first_minima([array[:, self.units_] for array in arrays], max_lag)
        self.divisors_ = self._divisors(rates[:, self.units_], n_series=len(arrays), lagged=max_lag > 0)
        return self

    def _divisors(self, rates: np.ndarray, n_series: int, lagged: bool) -> np.ndarray:
        n_units = rates.shape[1]
        if self.scale == "density":
            return np.abs(rates).sum(axis=0) / n_series
        if self.scale == "rms":
            n_dimensions = 2 * n_units if lagged else n_units
            return np.sqrt((rates**2).mean(axis=0) * n_dimensions)
        return np.ones(n_units)

    def transform(self, series: Sequence[ArrayLike], epochs: Sequence[ArrayLike]) -> States:
        """Each kept unit now, then each at its lag. The first bins of a stretch have no past, and are lost."""
        check_is_fitted(self)
        arrays = checked_series(series)
        if arrays[0].shape[1] != self.n_features_in_:
            raise ValueError(f"series has {arrays[0].shape[1]} units, but {self.n_features_in_} were fitted")
        columns = _column_names(series)
        if columns and self._columns and columns != self._columns:
            raise ValueError(f"series has the columns {columns}, but {self._columns} were fitted, in that order")
        labels = checked_epochs(epochs, arrays)

        longest = int(self.lags_.max())
        rows = [row for row, array in enumerate(arrays) if len(array) > longest]
        if not rows:
            raise ValueError(f"no series is longer than the lag of {longest} bins")
        return States.from_series([self._embed(arrays[row]) for row in rows], [labels[row][longest:] for row in rows])

    def _embed(self, series: np.ndarray) -> np.ndarray:
        rates = series[:, self.units_] / self.divisors_
        if not self.lags_.any():
            return rates
        # The embedding has a block of all units for each distinct lag. Each unit takes its column from its own.
        lags, block = np.unique(self.lags_, return_inverse=True)
        now = np.arange(len(self.units_))
        earlier = (block + 1) * len(now) + now
        return delay_embed(rates, [0, *lags])[:, np.r_[now, earlier]]


def _active_units(rates: np.ndarray, min_rate: float) -> np.ndarray:
    activity = np.abs(rates).mean(axis=0)
    varies = np.ptp(rates, axis=0) > 0
    if not varies.any():
        raise ValueError("every unit is constant, so nothing tells the epochs apart")
    stuck = np.flatnonzero(~varies & (activity > 0))
    if stuck.size:
        warnings.warn(f"constant units (columns {stuck.tolist()}) are left out", stacklevel=3)
    highest = activity[varies].max()
    units = np.flatnonzero(varies & (activity >= max(min_rate, _QUIET_SHARE * highest)))
    if not units.size:
        raise ValueError(f"no unit reaches min_rate = {min_rate:g}; the most active has {highest:.3g}")
    return units


def _first_minima(series: list[np.ndarray], max_lag: int) -> np.ndarray:
    """Each unit's lag: where its correlation with the others first dips, or else where that is least."""
    rates = np.concatenate(series)
    if not max_lag:
        return np.zeros(rates.shape[1], dtype=int)
    own = (rates - rates.mean(axis=0)) / rates.std(axis=0)
    others = own.sum(axis=1, keepdims=True) - own if rates.shape[1] > 1 else own
    bins_left = np.concatenate([np.arange(len(stretch))[::-1] for stretch in series])
    correlations = np.empty((max_lag + 1, rates.shape[1]))
    for lag in range(max_lag + 1):
        rows = np.flatnonzero(bins_left >= lag)
        correlations[lag] = (own[rows] * others[rows + lag]).mean(axis=0)

    falls = np.diff(correlations, axis=0) < 0
    falls_next = np.vstack([falls[1:], np.zeros_like(falls[:1])])
    dips = falls & ~falls_next
    return 1 + np.where(dips.any(axis=0), dips.argmax(axis=0), correlations[1:].argmin(axis=0))


def longest_lag(phase_bins: float) -> int:
    """The most bins that are under 5% of a task phase, but at least 1."""
    return max(1, int(np.ceil(round(_LAG_SHARE * phase_bins, 9))) - 1)


def evenly(n_rows: int, most: int) -> np.ndarray:
    """At most `most` row numbers, spread over all."""
    return np.linspace(0, n_rows - 1, min(n_rows, most)).round().astype(int)


def starts_of_runs(labels: np.ndarray) -> np.ndarray:
    """A mask of the bins whose label differs from the one before."""
    return np.append(True, labels[1:] != labels[:-1])[: len(labels)]


def checked_series(series: Sequence[ArrayLike]) -> list[np.ndarray]:
    if isinstance(series, np.ndarray) and series.ndim == 2:
        raise ValueError("series must be a list with one array of time x units per stretch; for one, pass [rates]")
    arrays = [as_array(stretch, f"series {row}", ("bin", "unit")) for row, stretch in enumerate(series)]
    widths = sorted({array.shape[1] for array in arrays})
    if len(widths) != 1 or not any(array.size for array in arrays):
        raise ValueError(
            f"there must be series with bins, all of the same units, but the numbers of units are {widths}"
        )
    _column_names(series)
    return arrays


def _column_names(series: Sequence[ArrayLike]) -> list[object]:
    """Of those series that are DataFrames, which must agree."""
    names = [stretch.columns.tolist() for stretch in series if isinstance(stretch, pd.DataFrame)]
    for other in names[1:]:
        if other != names[0]:
            raise ValueError(f"every series must have the same columns in the same order, not {names[0]} and {other}")
    return names[0] if names else []


def checked_epochs(epochs: Sequence[ArrayLike] | None, series: list[np.ndarray]) -> list[np.ndarray]:
    if epochs is None or len(epochs) != len(series):
        raise ValueError(f"epochs must hold one sequence of labels for each of the {len(series)} series")
    for row, (labels, stretch) in enumerate(zip(epochs, series, strict=True)):
        if np.shape(labels) != (len(stretch),):
            raise ValueError(f"series {row} has {len(stretch)} bins, but its epochs have the shape {np.shape(labels)}")
        if isinstance(labels, np.ndarray) and labels.dtype.kind == "U":
            continue  # text cannot be missing
        missing = pd.isna(np.asarray(labels, dtype=object))
        if missing.any():
            raise ValueError(
                f'the epochs of series {row} hold NaN or None at bin {missing.argmax()}: use "" for no epoch'
            )
    return [np.asarray(labels).astype(str) for labels in epochs]
