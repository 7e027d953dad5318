"""Any container as channels x bins x trials, the form from which the others are made."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from trialwise.recordings._limits import check_size
from trialwise.recordings._spike_trials import SpikeTrials
from trialwise.recordings._sweeps import Sweeps
from trialwise.recordings._trial_tensor import TrialTensor

_SMALLER = "Raise `bin_ms`, or read fewer `units`, `conditions` or a shorter `window_ms`."


@dataclass
class Grid:
    """Bins of `bin_ms` from `start_ms`. Each trial was observed from its bin in `firsts` up to that in `stops`."""

    start_ms: float
    bin_ms: float
    firsts: np.ndarray
    stops: np.ndarray

    @classmethod
    def whole(cls, start_ms: float, bin_ms: float, n_bins: int, n_trials: int) -> "Grid":
        """Of trials that were observed throughout."""
        return cls(start_ms, bin_ms, np.zeros(n_trials, dtype=int), np.full(n_trials, n_bins))

    @property
    def n_bins(self) -> int:
        return int(self.stops.max())

    @property
    def edges_ms(self) -> np.ndarray:
        return (self.start_ms + self.bin_ms * np.arange(self.n_bins + 1)).round(6)

    @property
    def observed(self) -> np.ndarray:
        """Bins x trials."""
        bins = np.arange(self.n_bins)[:, None]
        return (bins >= self.firsts) & (bins < self.stops)


def grid_of(spikes: SpikeTrials, bin_ms: float, *, common: bool) -> Grid:
    """Whole bins only, with an edge at the event. `common` keeps just the span that every trial has."""
    if spikes.n_trials == 0 or spikes.n_units == 0:
        raise ValueError("The recording has no trials or no units.")
    begins, ends = spikes.observed_ms.T
    start = begins.max() if common else begins.min()
    if start < 0 < spikes.window_ms[1]:
        start = 0.0 - float(_whole(-start / bin_ms)) * bin_ms
    stops = _whole((ends - start) / bin_ms).clip(0)
    n_bins = stops.min() if common else stops.max()
    check_size((n_bins, spikes.n_trials), "Bins x trials", _SMALLER)
    if n_bins < 2:
        raise ValueError(
            f"A trial lasts only {max(ends.min() - start, 0):g} ms, which is under two bins of {bin_ms:g} ms. "
            "Lower `bin_ms`, or read a longer `window_ms`."
        )
    if common:
        return Grid.whole(float(start), bin_ms, int(n_bins), spikes.n_trials)
    firsts = -_whole((start - begins) / bin_ms)
    return Grid(float(start), bin_ms, firsts.clip(0).astype(int), stops.astype(int))


def spike_rates(spikes: SpikeTrials, grid: Grid, smooth_ms: float, *, pooled: bool = False) -> np.ndarray:
    """Units x bins x trials, in spikes/s, with NaN where a trial was not observed. `pooled` sums the units into one."""
    shape = (1 if pooled else spikes.n_units, grid.n_bins, spikes.n_trials)
    check_size(shape, "Units x bins x trials", _SMALLER)
    bins = np.searchsorted(grid.edges_ms, spikes.times_ms, side="right") - 1
    inside = (bins >= 0) & (bins < grid.n_bins)
    if not pooled:
        bins += spikes.unit.astype(np.int64) * shape[1]
    cells = bins[inside] * shape[2] + spikes.trial[inside]
    rates = np.bincount(cells, np.ones(len(cells)), minlength=np.prod(shape)).astype(float, copy=False).reshape(shape)
    rates *= 1000 / grid.bin_ms
    rates[:, ~grid.observed] = np.nan
    _smooth_in_place(rates, grid, smooth_ms)
    return rates


def averaged_sweeps(sweeps: Sweeps, bin_ms: float, smooth_ms: float) -> TrialTensor:
    """One channel, averaged over the whole number of samples nearest to `bin_ms`."""
    n_trials, n_samples = sweeps.traces.shape
    width = max(1, round(bin_ms * sweeps.sampling_rate_hz / 1000))
    n_bins = n_samples // width
    if n_bins < 2:
        raise ValueError(f"The sweeps are shorter than two bins of {bin_ms:g} ms. Lower bin_ms.")
    values = sweeps.traces[:, : n_bins * width].reshape(n_trials, n_bins, width).mean(axis=2).T[None]
    bin_s = width / sweeps.sampling_rate_hz
    _smooth_in_place(values, Grid.whole(0, 1000 * bin_s, n_bins, n_trials), smooth_ms)
    return TrialTensor(
        values,
        bin_s,
        trials=copied_column(sweeps.trials, "label", "condition"),
        signal=sweeps.unit,
        start_s=-sweeps.onset_s,
        name=sweeps.name,
        epochs=sweeps.epochs,
        inputs=sweeps.inputs,
        **sweeps.history,
    )


def bridged(tensor: TrialTensor) -> TrialTensor:
    """The tensor with each brief gap, such as a dropped frame, filled by a straight line within its own trial.

    A gap is brief up to 3 bins or a tenth of the trial, whichever is more. Longer ones stay NaN.
    """
    n_bins = tensor.values.shape[1]
    longest = max(3, n_bins // 10)
    missing = np.isnan(tensor.values)
    broken = np.argwhere(missing.any(axis=1) & ~missing.all(axis=1))
    if not len(broken):
        return tensor
    values, bins = tensor.values.copy(), np.arange(n_bins)
    for unit, trial in broken:
        seen = bins[~missing[unit, :, trial]]
        gap_lengths = np.diff(seen, prepend=-1, append=n_bins) - 1
        brief = missing[unit, :, trial] & (gap_lengths[np.searchsorted(seen, bins)] <= longest)
        values[unit, brief, trial] = np.interp(bins[brief], seen, values[unit, seen, trial])
    return replace(tensor, values=values)


def copied_column(trials: pd.DataFrame, source: str, target: str) -> pd.DataFrame:
    return trials.assign(**{target: trials[source]}) if source in trials and target not in trials else trials


def _smooth_in_place(values: np.ndarray, grid: Grid, smooth_ms: float) -> None:
    """Within each trial, reflected at its ends: no spike is lost, and none reaches another trial."""
    if not smooth_ms:
        return
    for trial in np.flatnonzero(grid.stops > grid.firsts):
        observed = values[:, grid.firsts[trial] : grid.stops[trial], trial]
        sigma = min(smooth_ms / grid.bin_ms, 10 * grid.n_bins)  # flat by then, and the kernel stays small
        observed[:] = gaussian_filter1d(observed, sigma, axis=1, mode="reflect")


def _whole(ratio: np.ndarray | float) -> np.ndarray:
    return np.floor(np.asarray(ratio) + 1e-6)
