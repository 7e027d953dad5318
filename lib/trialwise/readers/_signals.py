"""What every format of sampled signals shares: cutting trials, and becoming a container."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._spans import read_spans
from trialwise.readers._trials import trials_on_clock, with_labels
from trialwise.recordings import Sweeps, TrialTensor, as_tensor
from trialwise.recordings._binning import copied_column
from trialwise.recordings._limits import check_size
from trialwise.recordings._spans import spans_of_trials


def signal_in_trials(
    values: np.ndarray, rate_hz: float, signal: str, request: Request, trials: pd.DataFrame | None = None
) -> TrialTensor:
    """`values` is channels x samples x trials, and each trial's event lies `onset_ms` into it."""
    request.refuse("events", f"{request.name} is already cut into trials. Give their conditions as `labels`.")
    step_ms, start_ms = 1000 / rate_hz, 0.0 - (request.options.onset_ms or 0.0)
    stop_ms = start_ms + values.shape[1] * step_ms
    if not start_ms <= 0 < stop_ms:
        raise ReadError(f"The option `onset_ms` must lie within the trial, from 0 to {stop_ms - start_ms:g} ms")
    if window := request.options.window_ms:
        first, last = (int(np.ceil((edge - start_ms) / step_ms - 1e-6)) for edge in window)
        if first < 0 or last > values.shape[1] or last == first:
            raise ReadError(f"The option `window_ms` must hold samples, within {start_ms:g} to {stop_ms:g} ms")
        values, start_ms, stop_ms = values[:, first:last], start_ms + first * step_ms, start_ms + last * step_ms
    trials = with_labels(pd.DataFrame(index=range(values.shape[2])) if trials is None else trials, request)
    epochs, inputs = read_spans(request, trials, (start_ms, stop_ms), rate_hz=rate_hz)
    return _tensor(values, rate_hz, signal, start_ms, trials, epochs, inputs, request)


def signal_on_clock(
    values: np.ndarray, timing: float | np.ndarray, signal: str, request: Request, *, start_ms: float = 0.0
) -> TrialTensor:
    """Cut channels x samples into trials, taking the nearest sample for each moment of the window.

    `timing` is the sampling rate in Hz, with the first sample at `start_ms`, or each sample's time in ms.
    """
    request.refuse("onset_ms", f"{request.name} is continuous. Use `window_ms` to start before each event.")
    n_samples = values.shape[1]
    if isinstance(timing, np.ndarray):
        steps = np.diff(timing)
        if len(timing) != n_samples or n_samples < 2 or not (steps > 0).all():
            raise ReadError(f"{request.name} needs one timestamp per sample, each later than the last")
        step_ms = float(steps[steps < 1.5 * np.median(steps)].mean())
        start_ms, end_ms = timing[0], timing[-1] + step_ms
    else:
        step_ms = 1000 / timing
        end_ms = start_ms + n_samples * step_ms
    rate_hz = 1000 / step_ms if isinstance(timing, np.ndarray) else timing
    trials, window = trials_on_clock(request, end_ms, rate_hz=rate_hz)
    epochs, inputs = read_spans(request, trials, window, rate_hz=rate_hz)
    ends = trials["end_ms"].to_numpy() if "end_ms" in trials else np.full(len(trials), window[1])
    check_size((len(values), (window[1] - window[0]) / step_ms, len(trials)), "The trials", "Shorten `window_ms`.")
    first = int(np.ceil(window[0] / step_ms - 1e-6))
    lengths = np.floor(ends / step_ms + 1e-6).astype(int) - first
    if lengths.min() < 1:
        raise ReadError(f"A trial is shorter than one sample, {step_ms:g} ms. Check the time unit of the events.")
    begins = trials["event_ms"].to_numpy() + first * step_ms
    keep = (begins >= start_ms - step_ms / 2) & (begins + lengths * step_ms < end_ms + step_ms / 2 - 1e-6)
    _report_lost_trials(keep, trials, (start_ms, end_ms), request)
    cut = np.full((len(values), lengths[keep].max(), keep.sum()), np.nan)
    for trial, (begin, length) in enumerate(zip(begins[keep], lengths[keep], strict=True)):
        if isinstance(timing, np.ndarray):
            moments = begin + step_ms * np.arange(length)
            after = np.searchsorted(timing, moments).clip(1, n_samples - 1)
            nearest = after - (moments - timing[after - 1] < timing[after] - moments - 1e-6)
            cut[:, :length, trial] = np.where(
                abs(timing[nearest] - moments) < 0.75 * step_ms, values[:, nearest], np.nan
            )
        else:
            sample = int(np.floor((begin - start_ms) / step_ms + 0.5 + 1e-9))
            cut[:, :length, trial] = values[:, sample : sample + length]
    epochs, inputs = spans_of_trials(epochs, keep), spans_of_trials(inputs, keep)
    return _tensor(cut, rate_hz, signal, first * step_ms, trials[keep], epochs, inputs, request)


def sweeps_from(traces: list[np.ndarray], rate_hz: float, unit: str, request: Request, **clock: float) -> Sweeps:
    """One cell's sweeps, or its one long trace cut at the events."""
    if len(traces) == 1 and request.options.events is not None:
        return as_one_cell(signal_on_clock(traces[0][None], rate_hz, unit, request, **clock))
    shortest, longest = min(map(len, traces)), max(map(len, traces))
    if shortest < longest and not request.options.window_ms:
        raise ReadError(
            f"The sweeps of {request.name} last {1000 * shortest / rate_hz:g} to {1000 * longest / rate_hz:g} ms. "
            "Choose a stretch that all of them have with the option `window_ms`."
        )
    values = np.stack([trace[:shortest] for trace in traces]).T[None]
    return as_one_cell(signal_in_trials(values, rate_hz, unit, request))


def as_one_cell(tensor: TrialTensor) -> Sweeps:
    return Sweeps(
        np.ascontiguousarray(as_tensor(tensor, bin_ms=1000 * tensor.bin_s).values[0].T),
        float(f"{1 / tensor.bin_s:.12g}"),
        copied_column(tensor.trials, "condition", "label"),
        tensor.signal,
        max(0.0, -tensor.start_s),
        tensor.name,
        tensor.epochs,
        tensor.inputs,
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
    tensor = TrialTensor(
        values, 1 / rate_hz, neurons, trials, {}, signal, start_ms / 1000, request.name, epochs, inputs
    )
    if np.isnan(tensor.values).all():
        raise ReadError(f"{request.name} holds only NaN")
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
