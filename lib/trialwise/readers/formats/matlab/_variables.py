"""Named arrays, from MATLAB, NPZ or a dict: finding the recording among them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._axes import as_nested, given_axes, is_nested
from trialwise.readers._options import TABLE_OPTIONS, checked_options
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._trains import read_trains
from trialwise.readers.formats._arrays import holds_numbers, read_array
from trialwise.readers.formats._suite2p import is_suite2p_export, read_suite2p_export
from trialwise.readers.formats.matlab._cell_explorer import read_cell_explorer
from trialwise.readers.formats.matlab._fields import Fields, fields_of
from trialwise.readers.formats.matlab._fieldtrip import read_fieldtrip_raw, read_fieldtrip_spikes
from trialwise.readers.formats.tabular._long import read_long_table
from trialwise.readers.tables._columns import SPIKES, candidates, split_unit, words
from trialwise.readers.tables._sources import read_table
from trialwise.readers.tables._units import units_table
from trialwise.recordings import SpikeTrials
from trialwise.recordings._conversions import Container

_RATES = ("fs", "sr", "srate", "fsample", "samplerate", "samplingrate", "framerate", "fps")
_UNIT_NAMES = ("name", "unit_name", "unit", "unit_id", "cluster_id", "id", "label")
Reader = Callable[[Fields, str, Request], list[Container]]

_RAW_AXES: tuple[list[str], ...] = ([], ["neuron", "time"], ["trial", "neuron", "time"])
_SPIKE_AXES: tuple[list[str], ...] = ([], ["neuron", "spike"])


def read_named_arrays(variables: Mapping[Any, Any], request: Request) -> list[Container]:
    """A toolbox's struct, the columns of a table of spikes, or else the one array that is the recording."""
    variables = {str(name): as_nested(value) for name, value in variables.items()}
    request.embedded = {name: np.ravel(value) for name, value in variables.items() if _is_vector(value)}
    tables = [getattr(request.options, option) for option in TABLE_OPTIONS]
    tables = [name for name in tables if isinstance(name, str)]
    request.embedded |= {name: variables[name] for name in tables if name in variables.keys() - request.embedded}
    if is_suite2p_export(variables, request):
        return [read_suite2p_export(variables, request)]
    request.refuse("neuropil", f"{request.name} is not an export of suite2p.")
    recording = _read_struct(variables, request)
    if recording:
        return recording
    if np.size(variables.get("axes", ())) == 1:
        request.assume(axes=checked_options({"axes": variables["axes"].item()}).axes)
    if np.size(variables.get("sampling_rate_hz", ())) == 1:
        stated = checked_options({"sampling_rate_hz": variables["sampling_rate_hz"].item()}).sampling_rate_hz
        request.assume(sampling_rate_hz=request.rate_stated(stated or 0, "the variable sampling_rate_hz"))
    axes = given_axes(request)
    numeric = [name for name, value in variables.items() if holds_numbers(value) and name not in tables]
    if axes == ["neuron", "spike"] and not request.options.variable and _are_all_trains(variables, tables):
        names = [name for name in variables if name not in (*tables, "axes", "sampling_rate_hz")]
        request.note(f"Each array is a unit: {listed(names)}.")
        return [read_trains([variables[name] for name in names], axes, request, units=units_table(names, {}))]
    if not numeric:
        raise ReadError(f"{request.name} holds no array of numbers. Its variables are: {listed(variables) or 'none'}")
    lists = [name for name in numeric if is_nested(variables[name])]
    is_plain = "spike" in axes and len(axes) > 1 and len(lists) == 1 and not request.options.variable
    name = lists[0] if is_plain else request.choose("variable", numeric, "array")
    request.note(f"The array is {name}.")
    _note_unused([other for other in variables if other not in (name, *tables, "axes", "sampling_rate_hz")], request)
    _doubt_other_rates(variables, name.rpartition(".")[0], request)
    if "spike" in axes:
        return [_trains(variables, name, axes, request)]
    return read_array(variables[name], request)


def _read_struct(variables: dict[str, Any], request: Request) -> list[Container] | None:
    """Whatever is known by the names of its fields, unless the options ask for something else."""
    axes, wanted = given_axes(request), request.options.variable
    toolboxes = toolbox_structs(variables, request)
    tables = {} if axes else _spike_tables(variables, request)
    recordings = {name: times for name, (times, _) in (tables | toolboxes).items()}
    if wanted is None and len(recordings) > 1:
        request.choose("variable", [name or times[0] for name, times in recordings.items()], "recording")
    # A recording goes by the name of its struct, or of a field that holds its times.
    aliases = {alias: name for name, times in recordings.items() for alias in (name, *times)}
    matches = {name for alias, name in aliases.items() if wanted is None or f".{wanted}." in f".{alias}."}
    if wanted in aliases:
        matches = {aliases[wanted]}
    if len(matches) != 1:
        return None
    name = matches.pop()
    if name in toolboxes:
        _note_unused([other for other in variables if not other.startswith(f"{name}.")], request)
        return toolboxes[name][1](fields_of(variables, name), name, request)
    columns = tables[name][1]
    _note_unused([other for other in variables if other not in columns], request)
    frame = {column.rpartition(".")[2]: request.embedded[column] for column in columns}
    return read_long_table(read_table(frame, SPIKES, request))


def _spike_tables(variables: dict[str, Any], request: Request) -> dict[str, tuple[list[str], Any]]:
    """For each struct with a vector of times and one of units: the name of the first, and all that are as long."""
    structs: dict[str, dict[str, str]] = {}
    for name in filter(lambda name: _is_vector(variables[name]), variables):
        struct, _, field = name.rpartition(".")
        structs.setdefault(struct, {})[field] = name
    tables = {}
    for struct, fields in structs.items():
        roles = candidates(list(fields), SPIKES, request.options.columns or {})
        if "time" in roles and "unit" in roles:
            time, unit = (fields[roles[role][0].header] for role in ("time", "unit"))
            if variables[time].size == variables[unit].size:
                tables[struct] = ([time], [n for n in fields.values() if variables[n].size == variables[time].size])
    return tables


def _trains(variables: dict[str, Any], name: str, axes: list[str], request: Request) -> SpikeTrials:
    """The other fields of a struct array describe its units or trials."""
    struct, _, field = name.rpartition(".")
    value = variables[name]
    siblings = {other: v for other, v in fields_of(variables, struct).items() if other != field and _is_vector(v)}
    units = None
    if is_nested(value):
        siblings = {other: v.ravel() for other, v in siblings.items() if v.size == len(value)}
        names = [siblings[key] for key in _UNIT_NAMES if key in siblings and len(set(siblings[key])) == len(value)]
        if axes[0] == "neuron" and siblings:
            units = units_table(names[0] if names else range(1, len(value) + 1), siblings)
        elif axes[0] == "trial" and "condition" in siblings:
            request.assume(labels=f"{struct}.condition")
    else:
        for other, vector in request.embedded.items():
            if other != name and vector.size == value.size and 1 < len(pd.unique(vector.ravel())) < value.size / 2:
                request.doubt(
                    f"{other} has a value for each spike, and is not used. If it names their units, leave out `axes` "
                    f"and set `columns` to time={field},unit={other.rpartition('.')[2]}"
                )
    return read_trains(value, axes, request, unit=split_unit(field)[1], units=units)


def _are_all_trains(variables: dict[str, Any], tables: list[str]) -> bool:
    values = [value for name, value in variables.items() if name not in (*tables, "axes", "sampling_rate_hz")]
    return len(values) > 1 and all(holds_numbers(v, 0) and not is_nested(v) and np.squeeze(v).ndim < 2 for v in values)


def _doubt_other_rates(variables: dict[str, Any], struct: str, request: Request) -> None:
    """A variable such as fs is too loosely named to be used unasked, but not to be compared."""
    given_hz = request.options.peek("sampling_rate_hz")
    for name, value in variables.items():
        owner, _, field = name.rpartition(".")
        is_rate = owner in ("", struct) and "".join(words(field)) in _RATES and not is_nested(value)
        if given_hz and is_rate and value.size == 1 and holds_numbers(value, 1) and abs(value / given_hz - 1) > 1e-3:
            request.doubt(f"The sampling rate is taken as {given_hz:g} Hz, but {name} says {value.item():g}.")


def _note_unused(names: list[str], request: Request) -> None:
    if names:
        request.note(f"The other variables of {request.name} are: {listed(names, 20)}.")


def _is_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == max(value.shape, default=1)


def toolbox_structs(variables: dict[str, Any], request: Request) -> dict[str, tuple[list[str], Reader]]:
    """For each struct that is recognised: the variables that hold its recording, and its reader.

    Where the option `axes` describes another layout than the toolbox's, the fields are left to be plain arrays.
    """
    axes = given_axes(request)
    found: dict[str, tuple[list[str], Reader]] = {}
    for struct in sorted({name.rpartition(".")[0] for name in variables} - {""}):
        if struct.rpartition(".")[0] in found:
            continue
        fields = fields_of(variables, struct)
        reader: Reader
        if axes in _SPIKE_AXES and _is_fieldtrip_spikes(fields):
            names, reader = ["time", "timestamp"], read_fieldtrip_spikes
        elif axes in _SPIKE_AXES and _is_cell_explorer(fields):
            names, reader = ["times", "ts", "spikes", "spikes.times"], read_cell_explorer
        elif axes in _RAW_AXES and _is_fieldtrip_raw(fields):
            names, reader = ["trial"], read_fieldtrip_raw
        else:
            continue
        found[struct] = ([f"{struct}.{name}" for name in names if name in fields], reader)
    return found


def _is_fieldtrip_spikes(fields: Fields) -> bool:
    if {"label", "time", "trial", "trialtime"} <= fields.keys():
        return True
    if not {"label", "timestamp"} <= fields.keys():
        return False
    # A table of spikes may have the columns label and timestamp too.
    return is_nested(fields["timestamp"]) or np.size(fields["label"]) == 1


def _is_fieldtrip_raw(fields: Fields) -> bool:
    if not {"label", "time", "trial"} <= fields.keys() or "trialtime" in fields:
        return False
    # A table of spikes may have these three columns too.
    return is_nested(fields["trial"]) or fields["trial"].ndim > 1 or "fsample" in fields


def _is_cell_explorer(fields: Fields) -> bool:
    return bool(fields.keys() & {"UID", "cluID"} and fields.keys() & {"times", "spikes.times"})
