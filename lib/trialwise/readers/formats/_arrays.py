"""Arrays and lists of arrays, from files or from Python, with their axes named by the user."""

from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._axes import (
    all_arrays,
    as_floats,
    as_nested,
    depth_of,
    given_axes,
    grid_of,
    in_axis_order,
    is_nested,
)
from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._signals import as_one_cell, as_raster, signal_in_trials, signal_on_clock
from trialwise.readers.assembly._spikes import check_spike_count
from trialwise.readers.assembly._trains import look_like_spike_times, read_trains
from trialwise.readers.formats.tabular._long import read_long_table
from trialwise.readers.tables._columns import SPIKES, numbered_header
from trialwise.readers.tables._sources import read_table
from trialwise.readers.trials._labels import trials_by_condition
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size

_ORDER = ("neuron", "time", "trial", "condition")
_SMALLER = "Bin it more coarsely, or split it."


def read_array(array: Any, request: Request) -> list[Container]:
    """A signal or spike times, as a regular array or in lists."""
    array, axes = as_nested(array), given_axes(request)
    if not is_nested(array):
        by_number = array.ndim == 2 and numbered_header(array.shape[1], SPIKES, request.options.columns or {})
        if array.dtype.names or (by_number and not axes):
            check_spike_count(len(array) if by_number else array.size, f"{request.name} holds", "Split it.")
            return read_long_table(read_table(array if by_number else pd.DataFrame(array.ravel()), SPIKES, request))
    if not holds_numbers(array, least=1 if "spike" in axes else 2):
        raise ReadError(f"{request.name} must be an array of real numbers, or a list with such an array per trial")
    if "spike" in axes:
        return [read_trains(array, axes, request)]
    if not axes and look_like_spike_times(all_arrays(array)):
        raise _both_readings(array, request)
    request.refuse("quality", f"{request.name} does not say which units are good.")
    return [_signal(array, axes, request)]


def holds_numbers(value: Any, least: int = 2) -> bool:
    arrays = all_arrays(value)
    return all(each.dtype.kind in "biuf" for each in arrays) and sum(each.size for each in arrays) >= least


def _signal(array: Any, axes: list[str], request: Request) -> Container:
    if is_nested(array):
        values, axes = _stacked(array, axes, request)
    else:
        axes = axes or ["time"]
        if len(axes) != array.ndim:
            raise _axes_needed(array.shape, 0, request)
        check_size(array.shape, request.name, _SMALLER)
        values = as_floats(array)
    rate_hz = request.sampling_rate_hz(f"{request.name} does not say how fast it was sampled.")
    options = request.options
    values = in_axis_order(values, axes, _ORDER)
    n_repeats, n_conditions = values.shape[2:]
    values = values.reshape(*values.shape[:2], -1)
    signal = options.signal or ("activity" if "neuron" in axes else "a.u.")
    if not {"trial", "condition"} & set(axes) and (options.events is not None or options.epochs is not None):
        tensor = signal_on_clock(values[:, :, 0], rate_hz, signal, request)
    elif "condition" in axes:
        trials, places = trials_by_condition(n_repeats, n_conditions, request)
        filled = ~np.isnan(values).all(axis=(0, 1))[places]
        if not filled.any():
            raise ReadError(f"{request.name} holds only NaN")
        if not filled.all():
            request.note(f"{np.sum(~filled)} places among the conditions' repeats are empty, and are no trials.")
        trials = trials[filled].reset_index(drop=True)
        tensor = signal_in_trials(values[:, :, places[filled]], rate_hz, signal, request, trials)
    else:
        tensor = signal_in_trials(values, rate_hz, signal, request)
    return as_raster(tensor, request) or (tensor if "neuron" in axes else as_one_cell(tensor, request))


def _stacked(lists: list[Any], axes: list[str], request: Request) -> tuple[np.ndarray, list[str]]:
    """One array, padded in time with NaN, and all its axes."""
    depth = depth_of(lists)
    outer_shape, parts = grid_of(lists, depth, request.name)
    first = next(part for part in parts if part.size)
    axes = axes or (["time"] if first.ndim == 1 and depth == 1 else [])
    if len(axes) == first.ndim and "trial" not in axes and depth == 1:
        axes = ["trial", *axes]
    elif len(axes) == first.ndim and not {"trial", "condition"} & set(axes) and depth == 2:
        raise ReadError(
            f"{request.name} has {outer_shape[0]} x {outer_shape[1]} cells. If its rows are conditions and its columns "
            f"their repeats, set `axes` to {','.join(['condition', 'trial', *axes])}. If not, swap the first two."
        )
    if len(axes) != depth + first.ndim or "time" not in axes[depth:]:
        raise _axes_needed((*outer_shape, *first.shape), depth, request)
    time = axes.index("time") - depth
    filled = [part for part in parts if part.size]
    if len({(part.ndim, *part.shape[:time], *part.shape[time + 1 :]) for part in filled}) > 1:
        others = " or ".join(f"{axis}s" for axis in axes[depth:] if axis != "time") or "axes"
        raise ReadError(f"The arrays of {request.name} differ in their number of {others}. Check the option `axes`.")
    lengths = np.array([part.shape[time] if part.size else 0 for part in parts])
    inner_shape = (*first.shape[:time], int(lengths.max()), *first.shape[time + 1 :])
    check_size((*outer_shape, *inner_shape), request.name, _SMALLER)
    values = np.full((len(parts), *inner_shape), np.nan)
    for place, part in enumerate(parts):
        if part.size:
            values[place][tuple(map(slice, part.shape))] = as_floats(part)
    return values.reshape(*outer_shape, *inner_shape), axes


def _axes_needed(shape: tuple[int, ...], depth: int, request: Request) -> ReadError:
    examples = {
        (0, 1): "time, or spike for spike times",
        (0, 2): "trial,time or neuron,time (or trial,spike or neuron,spike for spike times)",
        (0, 3): "neuron,time,trial",
        (0, 4): "neuron,condition,time,trial",
        (1, 2): "trial,time or neuron,time",
        (1, 3): "trial,neuron,time or neuron,trial,time",
        (1, 4): "condition,neuron,time,trial",
        (2, 3): "neuron,trial,time or condition,trial,time",
        (2, 4): "condition,trial,neuron,time",
    }
    size = " x ".join(map(str, shape))
    if depth:
        size += f", of which {depth} axes are lists or cells"
    if (depth, len(shape)) not in examples:
        return ReadError(f"{request.name} has the shape {size}, but only neuron, time, trial and condition are known")
    could_be_table = not depth and shape[1:] in ((2,), (3,))
    as_table = " If each row is a spike, set `columns` to unit=1,time_s=2" if could_be_table else ""
    return ReadError(
        f"{request.name} has the shape {size}. Name each of its {len(shape)} axes, in order, with the option `axes`, "
        f"such as {examples[depth, len(shape)]}.{as_table}"
    )


def _both_readings(array: Any, request: Request) -> ReadError:
    as_spikes, as_signal = [
        ("spike", "time"),
        ("trial,spike (a list per trial) or neuron,spike (a list per unit)", "trial,time"),
        ("neuron,trial,spike or trial,neuron,spike", "neuron,trial,time"),
    ][min(2, depth_of(array))]
    return ReadError(
        f"The numbers in {request.name} rise like spike times. If that is what they are, set `axes` to {as_spikes}, "
        f"and `time_unit` to s or ms. If they are samples of a signal, set `axes` to {as_signal}."
    )
