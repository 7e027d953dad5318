"""Lists of spike times, one for each unit or trial or both."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._axes import all_arrays, as_floats, depth_of, grid_of, in_axis_order, is_nested
from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._spikes import (
    SPIKE_CLOCK_HZ,
    check_spike_count,
    refuse_times_on_clock,
    spikes_in_trials,
    spikes_on_clock,
)
from trialwise.readers.observation._false_spikes import window_of_spikes, without_padding
from trialwise.readers.tables._table import MS_PER
from trialwise.readers.trials._clock import trials_on_clock
from trialwise.readers.trials._labels import trials_by_condition, with_labels
from trialwise.recordings import SpikeTrials


def look_like_spike_times(lists: list[np.ndarray]) -> bool:
    """Rising, and either ragged or uneven. A ramp or a charging curve rises too, but smoothly."""
    if any(np.ndim(each) > 1 for each in lists):
        return False
    heads = [as_floats(np.atleast_1d(each)[:1000]) for each in lists[:1000]]
    steps = [np.diff(head[~np.isnan(head)]) for head in heads]
    is_ragged = len({np.size(each) for each in lists}) > 1
    if not any(map(len, steps)):
        return is_ragged
    every = np.concatenate(steps)
    if np.mean(every > 0) < 0.75 or np.mean(every < 0) > 0.05:
        return False
    turns = np.concatenate([np.diff(each)[1:] * np.diff(each)[:-1] for each in steps])
    return is_ragged or (len(turns) > 2 and np.mean(turns < -((0.01 * np.median(every)) ** 2)) > 0.25)


def read_trains(
    value: Any,
    axes: list[str],
    request: Request,
    *,
    unit: str | None = None,
    units: pd.DataFrame | None = None,
) -> SpikeTrials:
    """`value` is nested lists, or an array that is padded with NaN or zeros. `unit` is that of its times."""
    check_spike_count(sum(each.size for each in all_arrays(value)), f"{request.name} holds", "Split it.")
    request.refuse("signal", f"{request.name} holds spike times.")
    outer = [axis for axis in axes if axis != "spike"]
    shape, trains = _trains_ms(value, axes, unit, request)
    order = in_axis_order(np.arange(math.prod(shape)).reshape(shape), outer, ("neuron", "trial", "condition"))
    n_units, n_repeats, n_conditions = order.shape
    if units is None or len(units) != n_units:
        units = pd.DataFrame({"name": [str(row + 1) for row in range(n_units)]})
    if "trial" in axes and request.options.events is not None and _lie_on_a_clock(trains, order):
        request.note("The trials' lists are on the events' clock, and are cut anew.")
        whole = [np.unique(np.concatenate([trains[place] for place in unit.ravel()])) for unit in order]
        observed_ms = [_covered_ms(trains, order, request)] * n_units
        return spikes_from_trains(whole, units, None, request, observed_ms=observed_ms)
    if "condition" in axes:
        trials, places = trials_by_condition(n_repeats, n_conditions, request)
        order = order.reshape(n_units, -1)[:, places]
    else:
        trials = pd.DataFrame(index=range(n_repeats)) if "trial" in axes else None
    return spikes_from_trains([trains[place] for place in order.ravel()], units, trials, request)


def _trains_ms(
    value: Any, axes: list[str], unit: str | None, request: Request
) -> tuple[tuple[int, ...], list[np.ndarray]]:
    """The shape of the axes other than spike, and their trains row by row, without padding."""
    outer = [axis for axis in axes if axis != "spike"]
    if not is_nested(value) and value.ndim == len(axes):
        value = np.moveaxis(value, axes.index("spike"), -1)
    elif not is_nested(value) and value.ndim <= 1 and len(outer) == 1:
        value = [value]
    is_padded = depth_of(value) < len(outer)
    if is_padded and max(np.ndim(each) for each in all_arrays(value)) + depth_of(value) < len(axes):
        raise ReadError(f"{request.name} has fewer axes than {','.join(axes)}. Set `axes` to {','.join(axes[1:])}")
    shape, lists = grid_of(value, len(outer), request.name)
    lists = [each[0] if is_nested(each) and len(each) == 1 else each for each in lists]
    if any(is_nested(each) or each.size != max(each.shape, default=1) * bool(each.size) for each in lists):
        raise ReadError(
            f"{request.name} has more axes than {','.join(axes)}. Name each with the option `axes`, "
            "as in neuron,trial,spike or neuron,trial,condition,spike."
        )
    if all(hasattr(each, "rescale") for each in lists):
        lists, unit = [each.rescale("ms").magnitude for each in lists], "ms"
    lists = [as_floats(each).ravel() for each in lists]
    if max(map(len, lists)) > 4 and all(np.isin(each, (0, 1)).all() for each in lists):
        as_signal = ",".join(axes).replace("spike", "time")
        raise ReadError(f"{request.name} holds only 0 and 1, so it is a raster, not times. Set `axes` to {as_signal}")
    is_padded = is_padded or len({len(each) for each in lists}) == 1 < len(lists)
    return shape, in_ms(without_padding(lists, request, zeros=is_padded), request, unit)


def _lie_on_a_clock(trains: list[np.ndarray], order: np.ndarray) -> bool:
    """Whether each trial's spikes come later than those of the trial before. Their windows may overlap."""
    pooled = (np.concatenate([trains[place] for place in trial]) for trial in order[:, :, 0].T)
    starts, stops = np.reshape([(each.min(), each.max()) for each in pooled if len(each)], (-1, 2)).T
    return bool(len(starts) > 1 and (np.diff(starts) >= 0).all() and starts[-1] > stops[0])


def _covered_ms(trains: list[np.ndarray], order: np.ndarray, request: Request) -> np.ndarray:
    """The start and stop of the time that each trial's lists cover. The time between them is not in the file."""
    pooled = [np.concatenate([trains[place] for place in trial]) for trial in order.reshape(len(order), -1).T]
    every = np.concatenate(pooled)
    trials, _, _ = trials_on_clock(replace(request, left_out={}), (every.min(), every.max()))
    origins = trials["event_ms"].to_numpy()
    if len(origins) != len(pooled):  # the lists were cut at other events
        pooled = [times for times in pooled if len(times)]
        origins = np.array([times.min() for times in pooled])
    within = np.concatenate([times - origin for times, origin in zip(pooled, origins, strict=True)])
    slack = 10 * np.ptp(within) / len(within)  # the outermost spikes lie a little inside the edges
    return origins[:, None] + [within.min() - slack, within.max() + slack]


def in_ms(trains: list[np.ndarray], request: Request, unit: str | None = None) -> list[np.ndarray]:
    """`unit` is the one that the file itself names."""
    steps = np.concatenate([[], *(np.diff(train[:1000]) for train in trains[:1000])])
    if np.sum(steps < 0) > max(2, 0.2 * len(steps)):
        request.doubt(f"The lists of {request.name} do not rise. Are they spike times, and is `axes` in their order?")
    options = request.options
    unit = request.time_unit(unit)
    if unit is None and options.sampling_rate_hz and not any((train % 1).any() for train in trains):
        unit = "samples"
    if unit is None:
        largest = max((train.max() for train in trains if len(train)), default=0)
        raise ReadError(
            f"The spike times of {request.name} reach {largest:g}, but do not say their unit. "
            "Set `time_unit` to s or ms, or to samples with `sampling_rate_hz`."
        )
    if unit != "samples":
        return [train * MS_PER[unit] for train in trains]
    rate_hz = request.sampling_rate_hz(f"The spike times of {request.name} count samples.")
    request.note(f"The spike times count samples at {rate_hz:g} Hz. The option `time_unit` sets another unit.")
    request.doubt_rate(rate_hz, SPIKE_CLOCK_HZ, "spike times")
    return [train * 1000 / rate_hz for train in trains]


def spikes_from_trains(
    trains_ms: list[np.ndarray], units: pd.DataFrame, trials: pd.DataFrame | None, request: Request, **clock: Any
) -> SpikeTrials:
    """A train for each unit on one clock, or with `trials` one for each trial of each unit in turn."""
    counts = [len(train) for train in trains_ms]
    check_spike_count(sum(counts), f"{request.name} holds", "Split it.")
    if not sum(counts):
        raise ReadError(f"{request.name} holds no spikes")
    times = np.concatenate(trains_ms)
    train = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    if trials is None:
        return spikes_on_clock(times, train, units, request, **clock)
    return spikes_of_trials(times, *np.divmod(train, len(trials)), units, trials, request, **clock)


def spikes_of_trials(
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    request: Request,
    extents_ms: np.ndarray | None = None,
) -> SpikeTrials:
    """Times count from each trial's event, less `onset_ms`. `extents_ms` has each trial's start and stop."""
    request.refuse("events", f"{request.name} is already cut into trials. Give their conditions as `labels`.")
    trials, onset_ms = with_labels(trials, request), request.options.onset_ms or 0.0
    times_ms, window = times_ms - onset_ms, request.options.window_ms
    if extents_ms is None:
        refuse_times_on_clock(times_ms, trial, "Give the option `events`, on the same clock.", request)
        return spikes_in_trials(times_ms, unit, trial, units, trials, window_of_spikes(times_ms, request), request)
    starts, stops = (extents_ms - onset_ms).round(6).T
    if not window:
        window = (float(starts.max()), float(stops.max()))
        if window[0] >= stops.min():
            raise ReadError(f"The trials of {request.name} share no stretch of time. Choose one with `window_ms`.")
        if np.ptp(stops):
            trials = trials.assign(end_ms=stops)
        if np.ptp(starts) or np.ptp(stops):
            request.note(
                f"The trials differ in extent. All have {window[0]:g} to {stops.min():g} ms; "
                "the option `window_ms` sets another stretch."
            )
    observed = np.array([starts, stops])[:, None]
    return spikes_in_trials(times_ms, unit, trial, units, trials, window, request, observed=observed)
