"""Counts in bins so fine that they are spike times."""

import numpy as np

from trialwise.readers._request import Request
from trialwise.readers._spikes import check_spike_count
from trialwise.readers._unobserved_frames import observed_span
from trialwise.recordings import SpikeTrials, TrialTensor

_WIDEST_BIN_MS = 2
_MOST_PER_BIN = 4
_MOST_FILLED = 0.3


def as_raster(tensor: TrialTensor, request: Request) -> SpikeTrials | None:
    """Its spikes, each at the start of its bin, if the tensor is a raster that has no holes."""
    values, step_ms = tensor.values, 1000 * tensor.bin_s
    if request.options.signal or step_ms > _WIDEST_BIN_MS + 1e-9 or not _holds_spikes(values):
        return None
    first, stop = observed_span(values)
    if (np.sum(~np.isnan(values), axis=1) < stop - first).any() or first.max() >= stop.min():
        return None
    trial, unit, sample = np.nonzero(values[:, first.max() :].transpose(2, 0, 1) > 0)
    sample += first.max()
    counts = values[unit, sample, trial].astype(int)
    check_spike_count(int(counts.sum()), f"{request.name} holds", "Split it.")
    request.note(
        f"{request.name} is a raster, and is read as {counts.sum():,} spikes, timed to {step_ms:g} ms. "
        "To keep it as a signal, name its values with the option `signal`."
    )
    edges_ms = (1000 * tensor.start_s + step_ms * np.arange(values.shape[1] + 1)).round(6) + 0.0
    return SpikeTrials(
        times_ms=np.repeat(edges_ms[sample], counts),
        unit=np.repeat(unit, counts),
        trial=np.repeat(trial, counts),
        units=tensor.neurons,
        trials=tensor.trials.drop(columns="begin_ms", errors="ignore"),
        window_ms=(float(edges_ms[first.max()]), float(edges_ms[stop.max()])),
        name=tensor.name,
        epochs=tensor.epochs,
        inputs=tensor.inputs,
    )


def _holds_spikes(values: np.ndarray) -> bool:
    """Small counts, in few bins, and not in long runs as a trigger's pulses are."""
    filled = values > 0
    if not 0 < filled.mean() < _MOST_FILLED or (values < 0).any():
        return False
    in_runs = np.sum(filled[:, 1:] & filled[:, :-1]) / filled.sum()
    return bool(in_runs < 0.5 and np.isin(values[filled], range(1, _MOST_PER_BIN + 1)).all())
