"""Arrays, from files or from Python, with their axes named by the user."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._columns import SPIKES, candidates
from trialwise.readers._options import checked_options
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._signals import as_one_cell, signal_in_trials, signal_on_clock
from trialwise.readers._spike_table import read_spike_table
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size

_AXES = {
    **dict.fromkeys(["neuron", "unit", "cell", "channel", "roi", "dimension"], "neuron"),
    **dict.fromkeys(["time", "sample", "frame", "bin"], "time"),
    **dict.fromkeys(["trial", "sweep"], "trial"),
}


def read_named_arrays(variables: Mapping[str, Any], request: Request) -> list[Container]:
    """The columns of a table of spikes, or else the one array that is the recording."""
    variables = {str(name): value if _is_ragged(value) else np.asarray(value) for name, value in variables.items()}
    request.embedded = {name: np.ravel(value) for name, value in variables.items() if _is_vector(value)}
    options = request.options
    prefix = f"{options.variable}." if options.variable else ""
    vectors = {name.rpartition(".")[2]: v for name, v in request.embedded.items() if name.startswith(prefix)}
    roles = candidates(list(vectors), SPIKES, options.columns or {})
    if "time" in roles and "unit" in roles and not options.axes:
        n_spikes = len(vectors[roles["time"][0].header])
        return [*read_spike_table({name: v for name, v in vectors.items() if len(v) == n_spikes}, request)]

    tables = [value for value in (options.labels, options.events) if isinstance(value, str)]
    numeric = [name for name, value in variables.items() if _is_signal(value) and name not in tables]
    if not numeric:
        raise ReadError(f"{request.name} holds no array of numbers. Its variables are: {listed(variables) or 'none'}")
    name = request.choose("variable", numeric, "array")
    request.note(f"The array is {name}.")
    for option in ("sampling_rate_hz", "axes"):
        if getattr(options, option) is None and option in variables and np.size(variables[option]) == 1:
            stored = checked_options({option: np.asarray(variables[option]).item()})
            request.options = replace(request.options, **{option: getattr(stored, option)})
    return read_array(variables[name], request)


def read_array(array: Any, request: Request) -> list[Container]:
    """A regular array, or a list with an array for each trial."""
    ragged = _is_ragged(array)
    if not ragged and (array := np.asarray(array)).dtype.names:
        return [*read_spike_table(pd.DataFrame(array.ravel()), request)]
    if not _is_signal(array):
        raise ReadError(f"{request.name} must be an array of real numbers, or a list with such an array per trial")
    if ragged:
        values, lengths = _padded(array, request)
        axes = ["trial", *_axes(np.shape(array[0]), request, per_trial=True)]
    else:
        axes = _axes(array.shape, request)
        check_size(array.shape, request.name, "Bin it more coarsely, or split it.")
        values = _ordered(np.array(array, dtype=float, order="C"), axes)
    rate_hz = request.sampling_rate_hz(f"{request.name} does not say how fast it was sampled.")
    options = request.options
    signal = options.signal or ("activity" if "neuron" in axes else "a.u.")
    if "trial" not in axes and (options.events is not None or options.epochs is not None):
        tensor = signal_on_clock(values[:, :, 0], rate_hz, signal, request)
    else:
        trials = None
        if ragged and len(set(lengths)) > 1:
            ends_ms = (lengths * 1000 / rate_hz - (options.onset_ms or 0)).round(6)
            trials = pd.DataFrame({"end_ms": ends_ms.clip(max=(options.window_ms or (0, np.inf))[1])})
        tensor = signal_in_trials(values, rate_hz, signal, request, trials)
    return [tensor if "neuron" in axes else as_one_cell(tensor)]


def _axes(shape: tuple[int, ...], request: Request, *, per_trial: bool = False) -> list[str]:
    given = request.options.axes or (["time"] if len(shape) == 1 else [])
    axes = [_AXES.get(name.lower().removesuffix("s"), name) for name in given]
    if per_trial and axes[:1] == ["trial"]:
        axes = axes[1:]
    allowed = {"neuron", "time"} if per_trial else set(_AXES.values())
    if len(shape) > len(allowed):
        raise ReadError(f"{request.name} has {len(shape)} axes, {shape}, but only neuron, time and trial are known")
    if len(set(axes)) != len(axes) or len(axes) != len(shape) or "time" not in axes or not set(axes) <= allowed:
        examples = {1: "time", 2: "time,neuron" if per_trial else "trial,time or neuron,time", 3: "neuron,time,trial"}
        raise ReadError(
            f"{'The first trial of ' * per_trial}{request.name} has the shape {' x '.join(map(str, shape))}. "
            f"Name each of its {len(shape)} axes, in order, with the option `axes`, such as {examples[len(shape)]}"
        )
    return axes


def _ordered(values: np.ndarray, axes: list[str]) -> np.ndarray:
    """Neuron x time x trial, with an axis of length 1 for each that is absent."""
    order = ("neuron", "time", "trial")
    absent = [axis for axis in order if axis not in axes]
    return values.reshape(values.shape + (1,) * len(absent)).transpose([[*axes, *absent].index(a) for a in order])


def _padded(trials: list[Any], request: Request) -> tuple[np.ndarray, np.ndarray]:
    axes = _axes(np.shape(trials[0]), request, per_trial=True)
    parts = [_ordered(np.asarray(trial), axes)[:, :, 0] for trial in trials if np.ndim(trial) == len(axes)]
    if len(parts) < len(trials) or len({len(part) for part in parts}) > 1:
        raise ReadError(f"The trials of {request.name} differ in their number of neurons. Check the option `axes`.")
    lengths = np.array([part.shape[1] for part in parts])
    shape = (len(parts[0]), int(lengths.max()), len(parts))
    check_size(shape, request.name, "Bin it more coarsely, or split it.")
    values = np.full(shape, np.nan)
    for trial, part in enumerate(parts):
        values[:, : lengths[trial], trial] = part
    return values, lengths


def _is_ragged(value: Any) -> bool:
    """Whether this is a list of arrays, as opposed to nested lists of numbers."""
    return isinstance(value, list | tuple) and any(
        isinstance(item, np.ndarray | dict) or (isinstance(item, list) and _is_ragged(item)) for item in value
    )


def _is_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == max(value.shape, default=1)


def _is_signal(value: Any) -> bool:
    if _is_ragged(value):
        return all(isinstance(item, np.ndarray) and _is_signal(item) for item in value)
    return value.dtype.kind in "biuf" and value.size > 1
