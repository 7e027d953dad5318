"""Turning whatever was loaded into the container that a method needs.

`bin_ms` and `smooth_ms` (a Gaussian's SD) apply to spikes and to sweeps that become population activity.
A TrialTensor or Trajectories keeps the sampling that it has.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.validation import check_positive
from trialwise.recordings._binning import Grid, averaged_sweeps, bridged, copied_column, grid_of, spike_rates
from trialwise.recordings._spans import epochs_per_bin, inputs_per_bin
from trialwise.recordings._spike_trials import SpikeTrials
from trialwise.recordings._sweeps import Sweeps
from trialwise.recordings._trajectories import Trajectories
from trialwise.recordings._trial_tensor import TrialTensor

Container = SpikeTrials | Sweeps | TrialTensor | Trajectories
Recording = Container | Sequence[Container]

_RATE = "spikes/s"


def as_sessions(recording: Recording) -> list[SpikeTrials]:
    """The recording's sessions of spike times."""
    sessions = []
    for session in _listed(recording):
        if not isinstance(session, SpikeTrials):
            raise ValueError(f"This analysis needs spike times, but the recording holds sampled signals: {session!r}")
        sessions.append(session)
    return sessions


def as_spikes(recording: Recording) -> SpikeTrials:
    """The recording's only session of spike times."""
    return as_sessions(as_session(recording))[0]


def as_tensor(recording: Recording, *, bin_ms: float, smooth_ms: float = 0) -> TrialTensor:
    """Neurons x time x trials, spikes as spikes/s. Trials of unequal length are cut to the span that they share."""
    _check_widths(bin_ms, smooth_ms)
    match as_session(recording):
        case TrialTensor() as tensor:
            return _common_stretch(tensor)
        case Sweeps() as sweeps:
            return averaged_sweeps(sweeps, bin_ms, smooth_ms)
        case Trajectories() as trajectories:
            return _stacked(trajectories, min(map(len, trajectories.series)))
        case spikes:
            grid = grid_of(spikes, bin_ms, common=True)
            return _rate_tensor(spikes, grid, spike_rates(spikes, grid, smooth_ms))


def as_padded_tensor(recording: Recording, *, bin_ms: float) -> TrialTensor:
    """Like `as_tensor`, but each trial keeps its own span, and is NaN outside it."""
    _check_widths(bin_ms, 0)
    match as_session(recording):
        case SpikeTrials() as spikes:
            grid = grid_of(spikes, bin_ms, common=False)
            return _rate_tensor(spikes, grid, spike_rates(spikes, grid, 0))
        case Trajectories() as trajectories:
            return _stacked(trajectories, max(map(len, trajectories.series)))
        case source:
            tensor = source if isinstance(source, TrialTensor) else averaged_sweeps(source, bin_ms, 0)
            centres_ms = 1000 * (tensor.start_s + tensor.bin_s * (np.arange(tensor.values.shape[1])[:, None] + 0.5))
            begins, ends = tensor.observed_ms.T
            return replace(tensor, values=np.where((centres_ms > begins) & (centres_ms < ends), tensor.values, np.nan))


def as_trajectories(recording: Recording, *, bin_ms: float, smooth_ms: float = 0) -> Trajectories:
    """A series per trial, with the epochs and inputs of each bin. A trial is cut wherever a value is missing."""
    _check_widths(bin_ms, smooth_ms)
    source = as_session(recording)
    if isinstance(source, Trajectories):
        return source
    if isinstance(source, SpikeTrials):
        grid = grid_of(source, bin_ms, common=False)
        return _unstacked(_rate_tensor(source, grid, spike_rates(source, grid, smooth_ms)), grid)
    tensor = source if isinstance(source, TrialTensor) else averaged_sweeps(source, bin_ms, smooth_ms)
    _, n_bins, n_trials = tensor.values.shape
    return _unstacked(tensor, Grid.whole(1000 * tensor.start_s, 1000 * tensor.bin_s, n_bins, n_trials))


def as_sweeps(recording: Recording, *, bin_ms: float = 1) -> Sweeps:
    """One trace per trial, labelled by its condition: all units' spikes/s together, or the mean of a population."""
    _check_widths(bin_ms, 0)
    source = as_session(recording)
    if isinstance(source, Sweeps):
        trials = copied_column(source.trials, "condition", "label")
        return source if trials is source.trials else replace(source, trials=trials)
    if isinstance(source, SpikeTrials):
        grid = grid_of(source, bin_ms, common=True)
        traces, rate_hz = spike_rates(source, grid, 0, pooled=True)[0].T, 1000 / bin_ms
        trials, unit, start_s = source.trials, _RATE, grid.start_ms / 1000
    else:
        tensor = bridged(as_tensor(source, bin_ms=bin_ms))
        complete = ~np.isnan(tensor.values).any(axis=(1, 2))
        if not complete.any():
            raise ValueError("This analysis needs one unbroken trace per trial, but every neuron has missing values.")
        traces, rate_hz = tensor.values.mean(axis=0, where=complete[:, None, None]).T, 1 / tensor.bin_s
        trials, unit, start_s = tensor.trials, tensor.signal, tensor.start_s
    trials = copied_column(trials, "condition", "label")
    return Sweeps(
        np.ascontiguousarray(traces), rate_hz, trials, unit, max(0.0, -start_s), source.name, **source.history
    )


def _check_widths(bin_ms: float, smooth_ms: float) -> None:
    check_positive(bin_ms, "bin_ms")
    check_positive(smooth_ms, "smooth_ms", allow_zero=True)


def _listed(recording: Recording) -> list[Container]:
    listed: list[Any] = list(recording) if isinstance(recording, list | tuple) else [recording]
    if not listed or not all(isinstance(item, Container) for item in listed):
        raise ValueError(f"Expected a recording from trialwise.load, not this {type(recording).__name__}")
    return listed


def as_session(recording: Recording) -> Container:
    """The recording's only session."""
    first, *others = listed = _listed(recording)
    if others:
        names = ", ".join(repr(session.name) for session in listed)
        raise ValueError(
            f"This analysis takes one session, but there are {len(listed)}: {names}. "
            "Choose one with the option `session`."
        )
    return first


def _rate_tensor(spikes: SpikeTrials, grid: Grid, rates: np.ndarray) -> TrialTensor:
    return TrialTensor(
        rates,
        grid.bin_ms / 1000,
        spikes.units,
        spikes.trials,
        signal=_RATE,
        start_s=grid.start_ms / 1000,
        name=spikes.name,
        epochs=spikes.epochs,
        inputs=spikes.inputs,
        **spikes.history,
    )


def _common_stretch(tensor: TrialTensor) -> TrialTensor:
    """Only a declared `begin_ms` or `end_ms` cuts. Other gaps stay NaN, for the methods that can mask them."""
    if not {"begin_ms", "end_ms"} & set(tensor.trials):
        return tensor
    declared = tensor.trials.reindex(columns=["begin_ms", "end_ms"]).astype(float)
    start_ms = np.fmax(declared["begin_ms"].max(), 1000 * tensor.start_s)
    stop_ms = np.fmin(declared["end_ms"].min(), np.inf)
    last_start_ms = max(stop_ms - 1000 * tensor.bin_s, start_ms)  # of a bin that is whole
    return tensor.cut(start_ms, last_start_ms + 1e-2 * tensor.bin_s)


def _stacked(trajectories: Trajectories, n_bins: int) -> TrialTensor:
    values = np.full((trajectories.series[0].shape[1], n_bins, len(trajectories.series)), np.nan)
    for trial, series in enumerate(trajectories.series):
        values[:, : len(series), trial] = series[:n_bins].T
    return TrialTensor(
        values,
        trajectories.bin_s,
        trials=trajectories.trials,
        signal=trajectories.signal,
        name=trajectories.name,
        **trajectories.history,
    )


def _unstacked(tensor: TrialTensor, grid: Grid) -> Trajectories:
    n_trials = len(tensor.trials)
    observed = ~np.isnan(tensor.values).any(axis=0).T
    changes = np.argwhere(np.diff(observed, axis=1, prepend=False, append=False)).reshape(-1, 4)
    stretches = [(trial, slice(start, stop)) for trial, start, _, stop in changes if stop - start > 1]
    if not stretches:
        raise ValueError("This analysis needs successive bins in which every neuron was observed, and there are none.")

    def cut(per_bin: np.ndarray) -> list[np.ndarray]:
        return [per_bin[stretch] for stretch in stretches]

    trials: pd.DataFrame = tensor.trials.assign(trial=np.arange(n_trials))
    return Trajectories(
        cut(tensor.values.T),
        tensor.bin_s,
        None if tensor.inputs is None else cut(inputs_per_bin(tensor.inputs, grid.edges_ms, n_trials)),
        None if tensor.epochs is None else cut(epochs_per_bin(tensor.epochs, grid.edges_ms, n_trials)),
        trials.iloc[[trial for trial, _ in stretches]],
        tensor.signal,
        tensor.name,
        **tensor.history,
    )
