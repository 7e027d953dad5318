"""What every format of sampled signals shares: cutting trials, and becoming a container."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._sample_clock import SampleClock
from trialwise.readers.assembly._spikes import check_spike_count
from trialwise.readers.observation._frames import (
    cut_by_pause,
    leave_out_unobserved,
    observed_in_trials,
    observed_on_clock,
    observed_span,
    refuse_empty,
    with_spans,
    without_dropped_frames,
)
from trialwise.readers.trials._clock import ends_of, trials_on_clock
from trialwise.readers.trials._labels import kept_trials, with_labels
from trialwise.readers.trials._spans import read_spans
from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor
from trialwise.recordings._binning import copied_column
from trialwise.recordings._limits import check_size
from trialwise.recordings._spans import spans_of_trials

# The largest magnitude that a cell's trace may have, from least to most.
_PLAUSIBLE = {"mV": (0.15, 1000), "pA": (1e-3, 1e7), "nA": (1e-6, 1e4)}
_WIDEST_BIN_MS = 2
_MOST_PER_BIN = 4
_MOST_FILLED = 0.3


def signal_in_trials(
    values: np.ndarray,
    rate_hz: float,
    signal: str,
    request: Request,
    trials: pd.DataFrame | None = None,
    *,
    first_ms: float = 0.0,
) -> TrialTensor:
    """`values` is channels x samples x trials. The first sample is at `first_ms`, and the event at `onset_ms`."""
    request.refuse("events", f"{request.name} is already cut into trials. Give their conditions as `labels`.")
    step_ms, start_ms = 1000 / rate_hz, first_ms - (request.options.onset_ms or 0.0)
    stop_ms = start_ms + values.shape[1] * step_ms
    if request.options.onset_ms and not start_ms <= 0 < stop_ms:
        raise ReadError(f"The option `onset_ms` must lie within the trial, from 0 to {stop_ms - start_ms:g} ms")
    trials = with_labels(pd.DataFrame(index=range(values.shape[2])) if trials is None else trials, request)
    values = observed_in_trials(values, trials, request)
    window = request.options.window_ms
    if window:
        first, last = (int(np.ceil((edge - start_ms) / step_ms - 1e-6)) for edge in window)
        if first < 0 or last > values.shape[1] or last == first:
            raise ReadError(f"The option `window_ms` must hold samples, within {start_ms:g} to {stop_ms:g} ms")
        values, start_ms, stop_ms = values[:, first:last], start_ms + first * step_ms, start_ms + last * step_ms
    epochs, inputs = read_spans(request, trials, (start_ms, stop_ms), rate_hz=rate_hz)
    refuse_empty(values, request)
    keep = observed_span(values)[1] > 0
    leave_out_unobserved(trials, ~keep, request)
    values = values if keep.all() else values[:, :, keep]
    epochs, inputs = spans_of_trials(epochs, keep), spans_of_trials(inputs, keep)
    return _tensor(values, rate_hz, signal, start_ms, kept_trials(trials, keep), epochs, inputs, request)


def signal_on_clock(
    values: np.ndarray,
    timing: float | np.ndarray,
    signal: str,
    request: Request,
    *,
    start_ms: float = 0.0,
    delays: np.ndarray | None = None,
) -> TrialTensor:
    """Cut channels x samples into trials, taking the nearest sample for each moment of the window.

    `timing` is the sampling rate in Hz, with the first sample at `start_ms`, or each sample's time in ms.
    `delays` says by what share of a sample each channel was measured late. Such channels are interpolated.
    """
    clock = SampleClock.of(timing, values.shape[1], start_ms, request)
    step_ms, extent = clock.step_ms, (clock.start_ms, clock.end_ms)
    trials, window, usable = trials_on_clock(request, extent, rate_hz=clock.rate_hz)
    epochs, inputs = read_spans(request, trials, window, rate_hz=clock.rate_hz)
    check_size((len(values), (window[1] - window[0]) / step_ms, len(trials)), "The trials", "Shorten `window_ms`.")
    first = int(np.ceil(window[0] / step_ms - 1e-6))
    lengths = np.floor(ends_of(trials, window) / step_ms + 1e-6).astype(int) - first
    if lengths.min() < 1:
        raise ReadError(f"A trial is shorter than one sample, {step_ms:g} ms. Check the time unit of the events.")

    begins = trials["event_ms"].to_numpy() + first * step_ms
    keep = clock.holds(begins, lengths)
    _report_lost_trials(keep[usable], trials[usable], extent, request)
    request.leave_out(trials, usable & ~keep, "outside the recording")
    keep &= usable
    begins, lengths = begins[keep], lengths[keep]
    samples = clock.nearest_samples(begins)
    values = observed_on_clock(values, samples, samples + lengths, trials[keep], request)
    cut = without_dropped_frames(clock.cut(values, begins, lengths, delays), request)
    refuse_empty(cut, request)

    lost = np.zeros_like(keep)
    lost[keep] = (observed_span(cut)[1] == 0) | cut_by_pause(cut, lengths)
    leave_out_unobserved(trials, lost, request)
    cut = cut[:, :, ~lost[keep]] if lost.any() else cut
    keep &= ~lost
    epochs, inputs = spans_of_trials(epochs, keep), spans_of_trials(inputs, keep)
    return _tensor(cut, clock.rate_hz, signal, first * step_ms, kept_trials(trials, keep), epochs, inputs, request)


def sweeps_from(
    traces: list[np.ndarray],
    rate_hz: float,
    unit: str,
    request: Request,
    trials: pd.DataFrame | None = None,
    *,
    start_ms: float = 0.0,
) -> Sweeps | TrialTensor:
    """One cell's sweeps, or its one long trace cut at the events."""
    if len(traces) == 1 and request.options.events is not None:
        return as_one_cell(signal_on_clock(traces[0][None], rate_hz, unit, request, start_ms=start_ms), request)
    shortest, onset_ms = min(map(len, traces)), request.options.onset_ms or 0
    if shortest < max(map(len, traces)) and not request.options.window_ms:
        raise ReadError(
            f"The sweeps of {request.name} differ in length: {listed(map(len, traces))} samples. Choose a stretch that "
            f"all have: set `window_ms` to {0 - onset_ms:g},{np.floor(1e6 * shortest / rate_hz) / 1000 - onset_ms:.10g}"
        )
    values = np.stack([trace[:shortest] for trace in traces]).T[None]
    return as_one_cell(signal_in_trials(values, rate_hz, unit, request, trials), request)


def is_plausible(largest: float, unit: str) -> bool:
    return _PLAUSIBLE[unit][0] <= largest <= _PLAUSIBLE[unit][1]


def as_one_cell(tensor: TrialTensor, request: Request) -> Sweeps | TrialTensor:
    """Sweeps have no gaps, so a cell with missing values stays a population of one."""
    first, stop = observed_span(tensor.values)
    traces = tensor.values[0, first.max() : stop.min()].T
    start_s = round(tensor.start_s + first.max() * tensor.bin_s, 12)
    if not traces.size or np.isnan(traces).any() or (first.any() and start_s > 0):
        request.doubt(f"{request.name} has missing values, so it is read as a population of one, not as sweeps.")
        return tensor
    if traces.shape[1] < tensor.values.shape[1]:
        request.doubt(f"The sweeps differ in length, and are cut to the shortest, {traces.shape[1]} samples.")
    return Sweeps(
        np.ascontiguousarray(traces),
        float(f"{1 / tensor.bin_s:.12g}"),
        copied_column(tensor.trials.drop(columns=["begin_ms", "end_ms"], errors="ignore"), "condition", "label"),
        tensor.signal,
        max(0.0, -start_s),
        tensor.name,
        tensor.epochs,
        tensor.inputs,
        **tensor.history,
    )


def _tensor(
    values: np.ndarray,
    rate_hz: float,
    signal: str,
    start_ms: float,
    trials: pd.DataFrame,
    epochs: pd.DataFrame | None,
    inputs: pd.DataFrame | None,
    request: Request,
) -> TrialTensor:
    neurons = pd.DataFrame({"name": [str(row + 1) for row in range(len(values))]})
    trials = with_spans(trials, values, start_ms, 1000 / rate_hz)
    tensor = TrialTensor(
        values, 1 / rate_hz, neurons, trials, {}, signal, start_ms / 1000, request.name, epochs, inputs
    )
    request.doubt_rate(rate_hz, (100 if signal in _PLAUSIBLE else 0.05, 1e6), f"a signal in {signal}")
    if signal in _PLAUSIBLE:
        largest = max(np.nanmax(tensor.values), -np.nanmin(tensor.values))
        if largest and not is_plausible(largest, signal):
            request.doubt(f"The largest value is {largest:.3g} {signal}, which is implausible. Is that the right unit?")
    return tensor


def _report_lost_trials(keep: np.ndarray, trials: pd.DataFrame, extent: tuple[float, float], request: Request) -> None:
    if keep.all():
        return
    events = listed(f"{event / 1000:g}" for event in trials["event_ms"][~keep])
    problem = (
        f"{np.sum(~keep)} of {len(keep)} trials (at {events} s) reach outside the recording, "
        f"which runs from {extent[0] / 1000:g} to {extent[1] / 1000:g} s"
    )
    if keep.mean() < 0.5:
        raise ReadError(f"{problem}. Check the events' time unit, the sampling rate and the option `window_ms`.")
    request.doubt(f"{problem}, and are left out. A shorter `window_ms` may keep them.")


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
