"""A first look at any recording, before any analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from trialwise._base.text import figure_text, short_names
from trialwise.plots._style import GREY, INK, PALETTE, figure, note
from trialwise.recordings import SpikeTrials, Sweeps, Trajectories, TrialTensor

_MOST_CONDITIONS = 6
_MOST_DOTS = 6000  # more make a blot
_BINS = 100
_LONG_MS = 2000  # beyond it, ticks in ms run into each other


def overview(recording: SpikeTrials | Sweeps | TrialTensor | Trajectories) -> tuple[Figure, str]:
    """Single trials, all units and the mean of each condition: the figure, and its caption."""
    fig, ax = figure("a b c", height=2.3)
    if isinstance(recording, SpikeTrials):
        time_ms, traces, unit, caption = _spikes(ax["a"], ax["b"], recording)
    else:
        time_ms, traces, unit, caption = _signals(ax["a"], ax["b"], recording)
    labels = recording.trials.get("condition", recording.trials.get("label", pd.Series("all", range(len(traces)))))
    means = pd.DataFrame(traces).groupby(labels.astype(str).to_numpy(), sort=False).mean()
    names = short_names(means.index[:_MOST_CONDITIONS], 24)
    for name, mean, color in zip(names, means.to_numpy(), PALETTE, strict=False):
        ax["c"].plot(time_ms, mean, color=color, linewidth=0.8, label=name)
    ax["c"].set(xlabel="time (ms)", ylabel=figure_text(unit), title="mean over trials")
    if np.abs(time_ms).max() > _LONG_MS:
        for panel in filter(Axes.get_xlabel, ax.values()):
            panel.xaxis.set_major_formatter(FuncFormatter(lambda ms, _: f"{ms / 1000:g}".replace("-", "−")))
            panel.locator_params("x", nbins=4)
            panel.set_xlabel("time (s)")
    if len(means) > 1:
        ax["c"].legend(loc="upper left", bbox_to_anchor=(1, 1))
    which = f"the first {_MOST_CONDITIONS} of {len(means)} conditions" if len(means) > _MOST_CONDITIONS else None
    return fig, f"The recording. {caption} c: the mean of {which or 'each condition'}."


def _spikes(one: Axes, every: Axes, spikes: SpikeTrials) -> tuple[np.ndarray, np.ndarray, str, str]:
    edges = np.linspace(*spikes.window_ms, _BINS + 1)
    bins = np.clip(np.searchsorted(edges, spikes.times_ms, side="right") - 1, 0, _BINS - 1)
    per_second = 1000 / (edges[1] - edges[0])

    def counts(rows: np.ndarray, n: int) -> np.ndarray:
        return np.bincount(rows.astype(np.int64) * _BINS + bins, minlength=n * _BINS).reshape(n, _BINS)

    # Outside its span a trial is unobserved, not silent; and the last few trials alone would give noise.
    begins, ends = spikes.observed_ms.T[:, :, None]
    observed = (np.minimum(ends, edges[1:]) - np.maximum(begins, edges[:-1])).clip(0) * per_second / 1000
    exposure = np.where(observed.sum(axis=0) > spikes.n_trials / 10, observed.sum(axis=0), np.nan)
    by_unit = counts(spikes.unit, spikes.n_units) * per_second / exposure
    if len(spikes.times_ms):
        busiest = int(np.bincount(spikes.unit).argmax())
        times, trials = spikes.times_ms[spikes.unit == busiest], spikes.trial[spikes.unit == busiest]
        shown = trials <= np.sort(trials)[:_MOST_DOTS][-1]
        one.plot(times[shown], trials[shown] + 1, ".", color=INK, mew=0, ms=3 if shown.sum() < 1000 else 1.5)
        one.set(xlim=spikes.window_ms, xlabel="time (ms)", ylabel="trial, in order")
        one.set_title(f"unit {short_names(spikes.unit_names, 24)[busiest]}")
        _heat_map(every, by_unit, spikes.window_ms, "unit, in order", "spikes/s", "all units")
    else:
        note(one, "no spikes")
        note(every, "no spikes")
    traces = counts(spikes.trial, spikes.n_trials) * per_second / max(spikes.n_units, 1)
    traces[(observed < 0.999) | np.isnan(exposure)] = np.nan
    caption = "a: the most active unit, a dot per spike. b: each unit's mean rate."
    return (edges[1:] + edges[:-1]) / 2, traces, "spikes/s per unit", caption


def _signals(
    one: Axes, every: Axes, recording: Sweeps | TrialTensor | Trajectories
) -> tuple[np.ndarray, np.ndarray, str, str]:
    if isinstance(recording, Sweeps):
        values, unit = recording.traces.T[None], recording.unit
        start_s, step_s = -recording.onset_s, 1 / recording.sampling_rate_hz
    elif isinstance(recording, TrialTensor):
        values, unit, start_s, step_s = recording.values, recording.signal, recording.start_s, recording.bin_s
    else:
        shortest = min(map(len, recording.series))
        values = np.stack([series[:shortest].T for series in recording.series], axis=2)
        unit, start_s, step_s = recording.signal, 0.0, recording.bin_s
    time_ms = 1000 * (start_s + step_s * np.arange(values.shape[1]))
    span = (time_ms[0], time_ms[-1] + 1000 * step_s)
    traces = _mean(values, axis=0).T
    if len(values) == 1:
        one.plot(time_ms, traces[1:4].T, color=GREY, linewidth=0.4)
        one.plot(time_ms, traces[0], color=INK, linewidth=0.5)
        one.set(xlabel="time (ms)", ylabel=figure_text(unit), title="single trials")
        _heat_map(every, traces, span, "trial, in order", unit, "all trials")
        return time_ms, traces, unit, "a: the first trial (black) and the next three (grey). b: every trial."
    _heat_map(one, values[:, :, 0], span, "unit, in order", unit, "the first trial")
    _heat_map(every, _mean(values, axis=2), span, "unit, in order", unit, "mean over trials")
    return time_ms, traces, unit, "a: every unit on the first trial. b: each unit's mean."


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    observed = ~np.isnan(values)
    n = observed.sum(axis=axis)
    return np.where(n, values.sum(axis=axis, where=observed) / n.clip(1), np.nan)


def _heat_map(ax: Axes, rows: np.ndarray, span: tuple[float, float], ylabel: str, unit: str, title: str) -> None:
    if np.isnan(rows).all():
        return note(ax, "nothing was observed")
    low, high = np.nanpercentile(rows, [0.5, 99.5])
    limits = {"vmin": low, "vmax": high} if high > low else {}
    extent = (*span, 0.5, len(rows) + 0.5)
    image = ax.imshow(rows, cmap="magma_r", aspect="auto", origin="lower", extent=extent, **limits)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.15, 0.04, 0.7)), label=figure_text(unit))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="time (ms)", ylabel=ylabel, title=title)
