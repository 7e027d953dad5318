"""Recognising the structs of two MATLAB toolboxes, FieldTrip and CellExplorer, by their fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from trialwise.readers._axes import given_axes, is_nested
from trialwise.readers._cell_explorer import read_cell_explorer
from trialwise.readers._fieldtrip import read_fieldtrip_raw, read_fieldtrip_spikes
from trialwise.readers._request import Request
from trialwise.readers._struct_fields import Fields, fields_of
from trialwise.recordings._conversions import Container

Reader = Callable[[Fields, str, Request], list[Container]]

_RAW_AXES: tuple[list[str], ...] = ([], ["neuron", "time"], ["trial", "neuron", "time"])
_SPIKE_AXES: tuple[list[str], ...] = ([], ["neuron", "spike"])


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
