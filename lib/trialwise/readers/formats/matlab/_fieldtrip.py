"""FieldTrip's structures of spikes (ft_datatype_spike) and of signals (ft_datatype_raw). Their times are in seconds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.readers._axes import as_floats, is_nested
from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._signals import signal_in_trials, signal_on_clock
from trialwise.readers.assembly._trains import spikes_from_trains, spikes_of_trials
from trialwise.readers.formats.matlab._fields import Fields, flat, per_unit
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._units import units_table
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size


def read_fieldtrip_spikes(fields: Fields, struct: str, request: Request) -> list[Container]:
    request.stated("time_unit", "s")
    request.note(f"{struct} is a spike structure of FieldTrip.")
    wants_clock = request.options.events is not None or (request.options.variable or "").endswith("timestamp")
    if "trialtime" not in fields or ("timestamp" in fields and wants_clock):
        return [_spikes_on_clock(fields, struct, request)]
    times_ms, trial, extents_ms = _trial_spikes(fields, struct)
    names, unit = _units(fields, times_ms, struct, request)
    trials = _described_trials(fields, len(extents_ms), struct, request)
    units = units_table(names, {})
    return [spikes_of_trials(np.concatenate(times_ms), unit, trial, units, trials, request, extents_ms)]


def _per_label(fields: Fields, name: str, struct: str) -> list[np.ndarray]:
    return per_unit(fields[name], len(flat(fields["label"])), f"{struct}.{name}")


def _trial_spikes(fields: Fields, struct: str) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each label's spike times, the trial of every spike in turn, and each trial's start and stop."""
    times_ms = [1000 * times for times in _per_label(fields, "time", struct)]
    numbers = _per_label(fields, "trial", struct)
    extents_ms = 1000 * as_floats(fields["trialtime"]).reshape(-1, 2)
    trial = np.concatenate(numbers) - 1
    if list(map(len, times_ms)) != list(map(len, numbers)) or not np.isin(trial, np.arange(len(extents_ms))).all():
        raise ReadError(f"{struct}.trial must give each spike a row of {struct}.trialtime, from 1 to {len(extents_ms)}")
    return times_ms, trial.astype(int), extents_ms


def _units(fields: Fields, trains: list[np.ndarray], struct: str, request: Request) -> tuple[list[str], np.ndarray]:
    """The units' names, and the unit of every spike in turn. A label is an electrode if `unit` sorts its spikes."""
    labels = [clean_name(label) for label in flat(fields["label"])]
    is_sorted = "unit" in fields and (is_nested(fields["unit"]) or len(labels) == 1)
    sorted_as = _per_label(fields, "unit", struct) if is_sorted else [np.zeros(0)] * len(labels)
    names: list[str] = []
    unit = []
    for label, train, numbers in zip(labels, trains, sorted_as, strict=True):
        ids, places = np.unique(numbers, return_inverse=True)
        if len(ids) < 2 or np.isnan(ids).all():
            unit.append(np.full(len(train), len(names)))
            names.append(label)
            continue
        if len(numbers) != len(train):
            raise ReadError(f"{struct}.unit sorts {len(numbers)} spikes of {label}, which has {len(train)}")
        request.note(f"A label with several values of {struct}.unit is split into as many units.")
        unit.append(len(names) + places)
        names += [f"{label}_{number:g}" for number in ids]
    return names, np.concatenate(unit)


def _described_trials(fields: Fields, n_trials: int, struct: str, request: Request) -> pd.DataFrame:
    trials = pd.DataFrame(index=range(n_trials))
    info = fields.get("trialinfo", np.zeros(0))
    if is_nested(info) or not info.size or info.size % n_trials:
        return trials
    columns = info.reshape(n_trials, -1).T
    if len(columns) == 1 and len(set(columns[0])) < n_trials:
        request.assume(labels=f"{struct}.trialinfo")
    elif request.options.labels is None:
        request.note(f"For conditions, set `labels` to {struct}.trialinfo and `columns` to condition=1 or another.")
    return trials.assign(**{f"trialinfo_{number}": column for number, column in enumerate(columns, start=1)})


def _spikes_on_clock(fields: Fields, struct: str, request: Request) -> Container:
    ticks = _per_label(fields, "timestamp", struct)
    rate_hz = _clock_rate_hz(fields, struct, request)
    names, unit = _units(fields, ticks, struct, request)
    clock_ms = np.concatenate(ticks) * 1000 / rate_hz
    trains = [clock_ms[unit == number] for number in range(len(names))]
    observed_ms = None
    # ft_spike_maketrials drops the spikes between trials, and repeats those that two trials share.
    if "trialtime" in fields and "time" in fields:
        times_ms, trial, extents_ms = _trial_spikes(fields, struct)
        if len(trial) == len(clock_ms):
            triggers_ms = pd.Series(clock_ms - np.concatenate(times_ms)).groupby(trial).median()
            triggers_ms = (triggers_ms * rate_hz / 1000).round() * 1000 / rate_hz
            observed_ms = [_trials_on_clock(triggers_ms, extents_ms, fields)] * len(names)
            trains = [np.unique(train) for train in trains]
    units = units_table(names, {})
    return spikes_from_trains(trains, units, None, request, rate_hz=rate_hz, observed_ms=observed_ms)


def _clock_rate_hz(fields: Fields, struct: str, request: Request) -> float:
    """Timestamps are ticks of the acquisition system's clock, whose rate only some headers give."""
    stated = [fields[name] for name in ("cfg.timestampspersecond", "hdr.FileHeader.Frequency") if name in fields]
    if "hdr.Fs" in fields and "hdr.TimeStampPerSample" in fields:
        stated.append(fields["hdr.Fs"] * fields["hdr.TimeStampPerSample"])
    if stated and np.size(stated[0]) == 1 and stated[0] > 0:
        return request.rate_stated(float(stated[0].item()), f"the header of {struct}")
    return request.sampling_rate_hz(f"{struct}.timestamp counts the ticks of a clock, but not how fast it ran.")


def _trials_on_clock(triggers_ms: pd.Series, extents_ms: np.ndarray, fields: Fields) -> np.ndarray:
    """The start and stop of each trial whose place is known. `triggers_ms` has only the trials with spikes."""
    known = triggers_ms.index.to_numpy()
    spans = extents_ms[known] + triggers_ms.to_numpy()[:, None]
    # The trials' definition places the silent ones too. It counts ticks or samples, which the others reveal.
    for name in ("sampleinfo", "cfg.trl"):
        definition = fields.get(name)
        if isinstance(definition, np.ndarray) and definition.shape[:-1] == (len(extents_ms),) and len(known) > 1:
            firsts = definition[:, 0].astype(float)
            starts = np.polynomial.Polynomial.fit(firsts[known], spans[:, 0], deg=1)(firsts)
            if np.allclose(starts[known], spans[:, 0], rtol=0, atol=1):
                starts[known] = spans[:, 0]
                return starts[:, None] + extents_ms - extents_ms[:, :1]
    return spans


def read_fieldtrip_raw(fields: Fields, struct: str, request: Request) -> list[Container]:
    request.stated("time_unit", "s")
    request.note(f"{struct} is a structure of FieldTrip, whose trials are timed by {struct}.time.")
    channels = units_table(flat(fields["label"]), {})
    segments, times_ms = _segments(fields, len(channels), struct)
    if np.size(fields.get("fsample", ())) == 1:
        stated_hz = float(fields["fsample"].item())
    else:
        longest = max(times_ms, key=len)
        stated_hz = float(f"{1000 * (len(longest) - 1) / np.ptp(longest):.9g}")
    rate_hz = request.rate_stated(stated_hz, struct, binding=True)
    if any(abs(np.ptp(times) * rate_hz / 1000 - (len(times) - 1)) > 0.5 for times in times_ms):
        raise ReadError(f"{struct}.time does not advance at the sampling rate, {rate_hz:g} Hz")
    signal = request.options.signal or "a.u."
    starts_ms = np.array([times[0] for times in times_ms])
    if len(segments) == 1 and (request.options.events is not None or request.options.epochs is not None):
        tensor = signal_on_clock(segments[0], rate_hz, signal, request, start_ms=starts_ms[0])
        return [replace(tensor, neurons=channels)]
    if starts_ms.any():
        request.refuse("onset_ms", f"{struct}.time already counts from each trial's event.")
    trials = _described_trials(fields, len(segments), struct, request)
    values, first_ms, ends_ms = _aligned(segments, starts_ms, 1000 / rate_hz, request)
    if np.ptp(ends_ms):
        trials["end_ms"] = ends_ms
    return [replace(signal_in_trials(values, rate_hz, signal, request, trials, first_ms=first_ms), neurons=channels)]


def _segments(fields: Fields, n_channels: int, struct: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each trial: channels x samples, and the samples' times. Time-locked trials share one array and one time."""
    segments, times = fields["trial"], fields["time"]
    if (
        not is_nested(segments)
        and not is_nested(times)
        and times.size
        and not segments.size % (n_channels * times.size)
    ):
        segments = list(segments.reshape(-1, n_channels, times.size))
    if not is_nested(times):
        times = [times] * len(segments)
    sizes = [n_channels * np.size(each) for each in times]
    if not all(sizes) or sizes != [np.size(segment) for segment in segments]:
        raise ReadError(f"Each of {struct}.trial must have a row for each label, and a column for each of its times")
    segments = [as_floats(segment).reshape(n_channels, -1) for segment in segments]
    return segments, [1000 * as_floats(each).ravel() for each in times]


def _aligned(
    segments: list[np.ndarray], starts_ms: np.ndarray, step_ms: float, request: Request
) -> tuple[np.ndarray, float, np.ndarray]:
    """Channels x samples x trials with NaN where a trial has no sample, the first sample's time, and each trial's end.

    Unless a window is asked for, it starts when all the trials have begun.
    """
    window = request.options.window_ms
    first_ms = float(starts_ms.min() if window else starts_ms.max())
    firsts = np.round((starts_ms - first_ms) / step_ms).astype(int)
    stops = firsts + [segment.shape[1] for segment in segments]
    if stops.min() <= firsts.max():
        raise ReadError(
            f"The trials of {request.name} share no stretch of time. "
            "Let each count from its own event, with ft_redefinetrial."
        )
    shape = (len(segments[0]), int(stops.max()), len(segments))
    check_size(shape, request.name, "Split it.")
    values = np.full(shape, np.nan)
    for trial, (segment, first, stop) in enumerate(zip(segments, firsts, stops, strict=True)):
        values[:, max(first, 0) : stop, trial] = segment[:, max(-first, 0) :]
    ends_ms = (first_ms + stops * step_ms - (request.options.onset_ms or 0)).round(6)
    return values, round(first_ms, 6), ends_ms.clip(max=window[1] if window else np.inf)
