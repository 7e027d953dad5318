"""The objects of neo, pynapple and SpikeInterface. None of these libraries is ever imported."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._axes import given_axes
from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._signals import as_one_cell, signal_on_clock
from trialwise.readers.assembly._spikes import check_spike_count
from trialwise.readers.assembly._trains import spikes_from_trains
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._units import units_table
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size


def is_neo(source: Any) -> bool:
    while isinstance(source, list | tuple) and source:
        source = source[0]
    return type(source).__module__.startswith("neo.")


def read_neo(source: Any, request: Request) -> list[Container]:
    if isinstance(source, list | tuple) and len(source) == 1 and hasattr(source[0], "segments"):
        source = source[0]  # as neo's readers return it
    if hasattr(source, "sampling_rate") and hasattr(source, "as_array") and source.ndim == 2:
        return [_signal(source, request)]
    if hasattr(source, "segments"):
        source = list(source.segments)
    elif _is_segment(source) or _is_train(source):
        source = [source]
    items = list(source) if hasattr(source, "__len__") else []
    if items and all(map(_is_segment, items)):
        return [_from_segments(items, request)]
    axes = given_axes(request)
    if "time" in axes:
        raise ReadError("These are spike trains, so the option `axes` must end in spike")
    if items and all(map(_is_train, items)):
        if not axes and len(items) > 1:
            if items[0].name and len({train.name for train in items}) == 1:
                raise ReadError(
                    f"The spike trains are all named {items[0].name!r}. If they are one unit's trials, "
                    "set `axes` to trial,spike. If each is a unit, set it to neuron,spike."
                )
            request.note("Each spike train is taken as a unit. If they are a unit's trials, set `axes` to trial,spike.")
        by_trial = [[train] for train in items] if "trial" in axes else [items]
    elif items and all(hasattr(row, "__len__") and all(map(_is_train, row)) for row in items):
        if len(axes) != 3 or len(set(map(len, items))) > 1:
            raise ReadError("Lists of spike trains must be of one length, with `axes` such as trial,neuron,spike")
        by_trial = [list(row) for row in (items if axes[0] == "trial" else zip(*items, strict=True))]
    else:
        raise ReadError("Of neo's objects, only spike trains, an AnalogSignal, segments and a block are read")
    return [_spikes(by_trial, pd.DataFrame(index=range(len(by_trial))), request)]


def _is_segment(item: Any) -> bool:
    return hasattr(item, "spiketrains") and hasattr(item, "events") and not hasattr(item, "walk")


def _is_train(item: Any) -> bool:
    return hasattr(item, "waveforms") and hasattr(item, "t_stop")


def _ms(quantity: Any) -> np.ndarray:
    """In double precision before scaling: spike trains are often single."""
    return np.asarray(quantity.magnitude, dtype=float) * float(quantity.units.rescale("ms").magnitude)


def _from_segments(segments: list[Any], request: Request) -> Container:
    if not any(len(segment.spiketrains) for segment in segments):
        raise ReadError("The segments have no spike trains. To read a signal, give one of their analogsignals.")
    if any(len(segment.analogsignals) for segment in segments):
        request.note("The spike trains are read, and the analog signals are not.")
    if len(segments) == 1:
        request.embedded = {each.name: each for each in [*segments[0].events, *segments[0].epochs] if each.name}
    keys = dict.fromkeys(key for segment in segments for key in segment.annotations)
    notes = {key: [segment.annotations.get(key) for segment in segments] for key in keys}
    trials = units_table(range(len(segments)), notes).drop(columns=["name", "end_ms", "event_ms"], errors="ignore")
    if "condition" in trials and len(segments) > 1 and request.options.events is None:
        request.assume(labels=trials.pop("condition").tolist())
    return _spikes([list(segment.spiketrains) for segment in segments], trials, request)


def _spikes(by_trial: list[list[Any]], trials: pd.DataFrame, request: Request) -> Container:
    check_spike_count(sum(len(train) for row in by_trial for train in row), "The trains hold", "Give fewer.")
    names, by_trial = _matched(by_trial)
    keys = dict.fromkeys(key for train in by_trial[0] for key in train.annotations)
    units = units_table(names, {str(key): [train.annotations.get(key) for train in by_trial[0]] for key in keys})
    extents = np.array([[(_ms(train.t_start), _ms(train.t_stop)) for train in row] for row in by_trial])
    starts, stops = extents[..., 0].max(axis=1), extents[..., 1].min(axis=1)
    are_successive = (starts[1:] >= stops[:-1] - 1e-6).all()
    if len(by_trial) == 1 or (are_successive and request.options.events is not None):
        trains = [np.concatenate([_ms(row[unit]) for row in by_trial]) for unit in range(len(units))]
        return spikes_from_trains(trains, units, None, request, observed_ms=list(extents.swapaxes(0, 1)))
    # Trials that all have the time 0 count from their event. Others are still on the recording's clock.
    origins = np.zeros_like(starts) if starts.max() <= 0 or not np.ptp(starts) else starts
    request.note(f"Each segment or train is a trial, whose times count from {'its t_start' if origins.any() else 0}.")
    trains = [_ms(row[unit]) - at for unit in range(len(units)) for row, at in zip(by_trial, origins, strict=True)]
    return spikes_from_trains(trains, units, trials, request, extents_ms=np.c_[starts - origins, stops - origins])


def _matched(by_trial: list[list[Any]]) -> tuple[list[str], list[list[Any]]]:
    """The units' names, and each trial's trains in their order: by name if they have names, or else by position."""
    if len(set(map(len, by_trial))) > 1:
        raise ReadError("The segments differ in their number of spike trains. Give a silent unit an empty train.")
    for key in ("name", "unit_id", "id"):
        names = [[train.name if key == "name" else train.annotations.get(key) for train in row] for row in by_trial]
        if None not in names[0] and all(len(set(row)) == len(row) and set(row) == set(names[0]) for row in names):
            rows = [dict(zip(own, row, strict=True)) for own, row in zip(names, by_trial, strict=True)]
            return names[0], [[row[name] for name in names[0]] for row in rows]
    return [str(number + 1) for number in range(len(by_trial[0]))], by_trial


def _signal(signal: Any, request: Request) -> Container:
    if given_axes(request) not in ([], ["time"], ["time", "neuron"]):
        request.refuse("axes", "those of an AnalogSignal are time,neuron.")
    check_size(signal.shape, "The signal", "Slice it first.")
    rate_hz = request.rate_stated(float(signal.sampling_rate.rescale("Hz").magnitude), "the signal")
    unit = request.options.signal or signal.dimensionality.string
    tensor = signal_on_clock(signal.magnitude.T, rate_hz, unit, request, start_ms=float(_ms(signal.t_start)))
    return tensor if signal.shape[1] > 1 else as_one_cell(tensor, request)


def read_spike_group(group: Any, request: Request) -> list[Container]:
    trains = [group[key].t for key in group.index]
    check_spike_count(sum(map(len, trains)), "The group holds", "Restrict it first.")
    units = pd.DataFrame(group.metadata).drop(columns="rate", errors="ignore").reset_index(drop=True)
    units["name"] = [clean_name(name) for name in units.get("name", group.index)]
    support = np.array(group.time_support.values, dtype=float)
    # Where it was not given, pynapple takes the support from each unit's first and last spike, which says nothing.
    outer_spikes = np.array([edge for train in trains if len(train) for edge in (train[0], train[-1])])
    is_guess = (np.abs(support[..., None] - outer_spikes) < 2e-6).any(axis=-1).all()
    observed_ms = None if is_guess else [1000 * support] * len(trains)
    return [spikes_from_trains([1000 * train for train in trains], units, None, request, observed_ms=observed_ms)]


def read_time_series(series: Any, request: Request) -> list[Container]:
    check_size(series.shape, "The series", "Restrict it first.")
    values = np.asarray(series.values).reshape(len(series), -1).T
    tensor = signal_on_clock(values, series.t * 1000, request.options.signal or "a.u.", request)
    if series.ndim == 1:
        return [as_one_cell(tensor, request)]
    return [replace(tensor, neurons=pd.DataFrame({"name": [clean_name(name) for name in series.columns]}))]


def read_sorting(source: Any, request: Request) -> list[Container]:
    sorting = getattr(source, "sorting", source)  # a SortingAnalyzer holds one
    properties = {key: sorting.get_property(key) for key in sorting.get_property_keys()}
    units = units_table(sorting.unit_ids, properties)
    rate_hz = request.rate_stated(float(sorting.get_sampling_frequency()), "the sorting", binding=True)
    segments = [str(number) for number in range(sorting.get_num_segments())]
    sessions: list[Container] = []
    for segment in [request.choose("session", segments, "segment")] if request.options.session else segments:
        trains, n_spikes = [], 0
        for unit_id in sorting.unit_ids:
            trains.append(1000 * sorting.get_unit_spike_train(unit_id, segment_index=int(segment), return_times=True))
            n_spikes += len(trains[-1])
            check_spike_count(n_spikes, "The sorting holds over", "Select fewer units.")
        session = segment if len(segments) > 1 else None
        sessions.append(spikes_from_trains(trains, units, None, request, rate_hz=rate_hz, session=session))
    return sessions
