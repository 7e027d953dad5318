"""Any container as channels x bins x trials, the form from which the others are made."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from trialwise.recordings._limits import check_size
from trialwise.recordings._spike_trials import SpikeTrials
from trialwise.recordings._sweeps import Sweeps
from trialwise.recordings._trial_tensor import TrialTensor

_SMALLER = "Raise bin_ms, or read fewer units, conditions or a shorter window_ms."


@dataclass
class Grid:
    """Bins of `bin_ms` from `start_ms`, and how many of them each trial lasted."""

    start_ms: float
    bin_ms: float
    lengths: np.ndarray

    @property
    def n_bins(self) -> int:
        return int(self.lengths.max())

    @property
    def edges_ms(self) -> np.ndarray:
        return (self.start_ms + self.bin_ms * np.arange(self.n_bins + 1)).round(6)


def grid_of(spikes: SpikeTrials, bin_ms: float, *, common: bool) -> Grid:
    """Whole bins only, with an edge at the event. `common` stops every trial where the shortest does."""
    start, stop = spikes.window_ms
    if start < 0 < stop:
        start = 0.0 - float(_whole(-start / bin_ms)) * bin_ms
    ends = np.minimum(spikes.trials["end_ms"].to_numpy(float), stop) if "end_ms" in spikes.trials else stop
    lengths = np.broadcast_to(_whole((ends - start) / bin_ms), spikes.n_trials)
    if spikes.n_trials == 0 or spikes.n_units == 0:
        raise ValueError("The recording has no trials or no units.")
    check_size((lengths.min() if common else lengths.max(), spikes.n_trials), "Bins x trials", _SMALLER)
    if (lengths.min() if common else lengths.max()) < 2:
        raise ValueError(
            f"A trial lasts only {np.min(ends) - start:g} ms, which is under two bins of {bin_ms:g} ms. "
            "Lower bin_ms, or read a longer window_ms."
        )
    return Grid(start, bin_ms, (np.full(spikes.n_trials, lengths.min()) if common else lengths.clip(0)).astype(int))


def spike_rates(spikes: SpikeTrials, grid: Grid, smooth_ms: float, *, pooled: bool = False) -> np.ndarray:
    """Units x bins x trials, in spikes/s. `pooled` sums the units into one."""
    shape = (1 if pooled else spikes.n_units, grid.n_bins, spikes.n_trials)
    check_size(shape, "Units x bins x trials", _SMALLER)
    bins = np.searchsorted(grid.edges_ms, spikes.times_ms, side="right") - 1
    inside = (bins >= 0) & (bins < grid.lengths[spikes.trial])
    if not pooled:
        bins += spikes.unit.astype(np.int64) * shape[1]
    cells = bins[inside] * shape[2] + spikes.trial[inside]
    rates = np.bincount(cells, np.ones(len(cells)), minlength=np.prod(shape)).astype(float, copy=False).reshape(shape)
    rates *= 1000 / grid.bin_ms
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
    _smooth_in_place(values, Grid(0, 1000 * bin_s, np.full(n_trials, n_bins)), smooth_ms)
    trials = copied_column(sweeps.trials, "label", "condition")
    return TrialTensor(
        values,
        bin_s,
        pd.DataFrame(),
        trials,
        {},
        sweeps.unit,
        -sweeps.onset_s,
        sweeps.name,
        sweeps.epochs,
        sweeps.inputs,
        **sweeps.history,
    )


def copied_column(trials: pd.DataFrame, source: str, target: str) -> pd.DataFrame:
    return trials.assign(**{target: trials[source]}) if source in trials and target not in trials else trials


def _smooth_in_place(values: np.ndarray, grid: Grid, smooth_ms: float) -> None:
    """Within each trial, reflected at its ends: no spike is lost, and none reaches another trial."""
    if not smooth_ms:
        return
    for trial in np.flatnonzero(grid.lengths):
        observed = values[:, : grid.lengths[trial], trial]
        sigma = min(smooth_ms / grid.bin_ms, 10 * grid.n_bins)  # flat by then, and the kernel stays small
        observed[:] = gaussian_filter1d(observed, sigma, axis=1, mode="reflect")


def _whole(ratio: np.ndarray | float) -> np.ndarray:
    return np.floor(np.asarray(ratio) + 1e-6)
