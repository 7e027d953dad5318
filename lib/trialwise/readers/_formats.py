"""Telling what a source is, which reader takes it, and which options that reader heeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._arrays import read_array, read_named_arrays
from trialwise.readers._isbister import read_isbister, sessions_in
from trialwise.readers._numpy_files import open_npy, read_npz
from trialwise.readers._phy import read_phy
from trialwise.readers._pynapple import read_spike_group, read_time_series
from trialwise.readers._request import ReadError, Request
from trialwise.readers._spike_table import read_spike_table
from trialwise.readers._suite2p import planes_in, read_suite2p
from trialwise.readers._table_files import TABLE_SUFFIXES, events_beside
from trialwise.recordings._conversions import Container

_ALWAYS = "session units conditions"
_TRIALS = f"{_ALWAYS} events labels epochs inputs span_times window_ms time_unit columns sheet encoding decimal"
_ARRAY = f"{_TRIALS} axes sampling_rate_hz signal onset_ms absent_trials"


@dataclass(frozen=True)
class Format:
    name: str
    read: Callable[[Any, Request], Sequence[Container]]
    options: str


def format_of(source: Any) -> Format:
    if isinstance(source, Path):
        return _of_folder(source) if source.is_dir() else _of_file(source)
    listed = source if isinstance(source, list | tuple) else [source]
    if listed and all(isinstance(item, Container) for item in listed):
        return Format("container", _read_containers, _ALWAYS)
    kind = type(source).__name__
    if kind == "TsGroup":
        return Format("pynapple spike group", read_spike_group, _TRIALS)
    if kind in ("Tsd", "TsdFrame"):
        return Format("pynapple time series", read_time_series, f"{_TRIALS} signal")
    if isinstance(source, pd.DataFrame):
        return _TABLE
    if isinstance(source, Mapping):
        return Format("named arrays", read_named_arrays, f"{_ARRAY} variable")
    if isinstance(source, np.ndarray | list | tuple):
        return Format("array", read_array, _ARRAY)
    raise ReadError(f"A recording must be a path, an array, a DataFrame or a pynapple spike group, not {kind}")


def _of_folder(folder: Path) -> Format:
    if (folder / "spike_times.npy").exists():
        return Format("Kilosort/Phy", _with_own_events(read_phy), f"{_TRIALS} sampling_rate_hz quality")
    if planes_in(folder):
        return Format("suite2p", _with_own_events(read_suite2p), f"{_TRIALS} sampling_rate_hz variable neuropil")
    if sessions_in(folder):
        tables = "epochs inputs time_unit columns sheet encoding decimal"
        return Format("Isbister et al. 2021", read_isbister, f"{_ALWAYS} window_ms {tables}")
    raise ReadError(
        f"The folder {folder} is not from Kilosort (it has no spike_times.npy), suite2p (no F.npy) "
        "or Isbister et al. (no CutOutSpikes). For any other format, name the file."
    )


def _of_file(path: Path) -> Format:
    if not path.exists():
        raise ReadError(f"There is no file or folder {path}")
    suffix = path.suffix.lower()
    if suffix in TABLE_SUFFIXES:
        return _TABLE
    if suffix in _FILES:
        return _FILES[suffix]
    advice = {
        ".pkl": "Pickles are never loaded, because they can run code.",
        ".pickle": "Pickles are never loaded, because they can run code.",
        ".zip": "Unpack it first.",
        ".gz": "Unpack it first.",
        ".xls": "Save it as .xlsx.",
    }.get(suffix, "For Kilosort and suite2p, name the folder.")
    raise ReadError(f"{path.name} is not in a known format ({', '.join([*TABLE_SUFFIXES, *_FILES])}). {advice}")


def _with_own_events(read: Callable[[Path, Request], Sequence[Container]]) -> Callable[..., Sequence[Container]]:
    def read_folder(folder: Path, request: Request) -> Sequence[Container]:
        if request.options.events is None and (events := events_beside(folder)):
            request.options = replace(request.options, events=events)
            request.note(f"The events are from {events.name} in the folder.")
        return read(folder, request)

    return read_folder


def _read_containers(source: Any, request: Request) -> list[Container]:
    sessions = list(source) if isinstance(source, list | tuple) else [source]
    if request.options.session is None:
        return sessions
    name = request.choose("session", [session.name for session in sessions], "session")
    return [session for session in sessions if session.name == name]


# These three libraries are slow to import, so each is loaded only for its own files.
def _read_nwb(path: Path, request: Request) -> Sequence[Container]:
    from trialwise.readers._nwb import read_nwb

    return read_nwb(path, request)


def _read_abf(path: Path, request: Request) -> Sequence[Container]:
    from trialwise.readers._abf import read_abf

    return read_abf(path, request)


def _read_matlab(path: Path, request: Request) -> Sequence[Container]:
    from trialwise.readers._matlab import read_variables

    return read_named_arrays(read_variables(path, request), request)


_TABLE = Format("table of spikes", read_spike_table, f"{_TRIALS} sampling_rate_hz absent_trials")
_FILES = {
    ".nwb": Format("NWB", _read_nwb, f"{_TRIALS} variable channel onset_ms"),
    ".abf": Format("ABF", _read_abf, f"{_TRIALS} channel onset_ms"),
    ".mat": Format("MATLAB", _read_matlab, f"{_ARRAY} variable"),
    ".npz": Format("NPZ", lambda path, req: read_named_arrays(read_npz(path, req), req), f"{_ARRAY} variable"),
    ".npy": Format("NPY", lambda path, request: read_array(open_npy(path, request), request), _ARRAY),
}
