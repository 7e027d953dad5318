"""Any container as unbroken stretches of activity, with the units and trials that had to be left out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trialwise._base.validation import check_positive
from trialwise.recordings import SpikeTrials, Sweeps, Trajectories, TrialTensor, as_trajectories
from trialwise.recordings._conversions import Container, Recording, as_session

_USUAL_BIN_MS, _USUAL_BINS = 20.0, 25
_MOST_VALUES = 60_000_000  # 480 MB
_MOST_MISSING = 0.2


@dataclass(frozen=True, eq=False)
class Activity:
    """`series` are stretches of time x the `kept` rows of `units`, each from a row of `trials` and its `first` bin."""

    series: list[np.ndarray]
    drives: list[np.ndarray]
    bin_ms: float
    trial: np.ndarray
    first: np.ndarray
    kept: np.ndarray
    units: pd.DataFrame
    trials: pd.DataFrame
    remark: str = ""


def activity_of(recording: Recording, bin_ms: float | None) -> Activity:
    """`bin_ms` applies to spikes and sweeps. A recording with no usable stretch gives no series."""
    source = as_session(recording)
    units = pd.DataFrame({"unit": source.unit_names, "left_out": ""})
    labels = source.trials.get("condition", source.trials.get("label", pd.Series("all", source.trials.index)))
    trials = pd.DataFrame({"trial": source.trial_names, "condition": labels.to_numpy(), "left_out": ""})
    width, remark = _bin_width(source, bin_ms)
    if isinstance(source, TrialTensor):
        source = _without_patchy_units(source, units)
    kept = np.flatnonzero(units["left_out"] == "")
    try:
        stretches = as_trajectories(source, bin_ms=width)
    except ValueError as error:  # no trial has two successive bins
        return Activity([], [], width, kept[:0], kept[:0], kept, units, trials, str(error))
    if isinstance(source, Trajectories):  # its table has a row for each stretch
        trial = pd.factorize(source.trials.get("trial", source.trials.index), use_na_sentinel=False)[0]
        trials = trials.iloc[np.unique(trial, return_index=True)[1]].reset_index(drop=True)
    else:
        trial = stretches.trials["trial"].to_numpy()
    first = _first_bins(source) if isinstance(source, TrialTensor) else np.zeros(len(trial), dtype=int)
    drives = [np.reshape(u, (len(u), -1)) for u in stretches.inputs or []] or [x[:, :0] for x in stretches.series]
    return Activity(stretches.series, drives, 1000 * stretches.bin_s, trial, first, kept, units, trials, remark)


def _bin_width(source: Container, bin_ms: float | None) -> tuple[float, str]:
    if isinstance(source, SpikeTrials):
        duration, n_traces = float(np.ptp(source.window_ms)), source.n_units * source.n_trials
    elif isinstance(source, Sweeps):
        duration, n_traces = 1000 * source.traces.shape[1] / source.sampling_rate_hz, len(source.traces)
    else:
        return 1000 * source.bin_s, ""
    width = min(_USUAL_BIN_MS, duration / _USUAL_BINS) if bin_ms is None else check_positive(bin_ms, "bin_ms")
    factor = int(np.ceil(n_traces * duration / width / _MOST_VALUES))
    if factor > 1:
        return width * factor, f"To fit in memory, the finest bins were {width * factor:g} ms."
    return width, ""


def _without_patchy_units(tensor: TrialTensor, units: pd.DataFrame) -> TrialTensor:
    """A trial is cut wherever any unit is missing, so one that often is would cost all the others."""
    missing = np.isnan(tensor.values)
    observed = ~missing.all(axis=0)
    patchy = (missing & observed).sum(axis=(1, 2)) > _MOST_MISSING * observed.sum()
    if not patchy.any() or patchy.all():
        return tensor
    units.loc[patchy, "left_out"] = f"missing for more than {_MOST_MISSING:.0%} of the time"
    return replace(tensor, values=tensor.values[~patchy], neurons=tensor.neurons[~patchy])


def _first_bins(tensor: TrialTensor) -> np.ndarray:
    """Where in its trial each stretch starts, found by cutting a clock at the same gaps."""
    clock = np.where(np.isnan(tensor.values).any(axis=0), np.nan, np.arange(tensor.values.shape[1])[:, None])
    return np.array([int(x[0, 0]) for x in as_trajectories(TrialTensor(clock[None], 1.0), bin_ms=1).series])
