"""Telling what a source is, and which reader takes it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._axes import given_axes
from trialwise.readers._files import open_npy, read_npz
from trialwise.readers._request import ReadError, Request
from trialwise.readers.formats._alf import read_alf, sortings_in
from trialwise.readers.formats._arrays import read_array
from trialwise.readers.formats._isbister import read_isbister, sessions_in
from trialwise.readers.formats._objects import is_neo, read_neo, read_sorting, read_spike_group, read_time_series
from trialwise.readers.formats._phy import read_phy
from trialwise.readers.formats._suite2p import planes_in, read_suite2p
from trialwise.readers.formats._unit_files import read_unit_files, unit_files_in
from trialwise.readers.formats.matlab._variables import read_named_arrays
from trialwise.readers.formats.tabular._lines_of_times import read_text_trains
from trialwise.readers.formats.tabular._long import read_long_table
from trialwise.readers.formats.tabular._wide import read_wide_table
from trialwise.readers.tables._columns import SPIKES, WIDE
from trialwise.readers.tables._sources import PARQUET_SUFFIXES, events_beside, read_table, text_of
from trialwise.recordings._conversions import Container

Reader = Callable[[Any, Request], Sequence[Container]]


@dataclass(frozen=True)
class Format:
    name: str
    read: Reader


def format_of(source: Any, request: Request) -> Format:
    if isinstance(source, Path):
        return _of_folder(source) if source.is_dir() else _of_file(source, request)
    listed = source if isinstance(source, list | tuple) else [source]
    if listed and all(isinstance(item, Container) for item in listed):
        return Format("container", _read_containers)
    kind = type(source).__name__
    if kind == "TsGroup":
        return Format("pynapple spike group", read_spike_group)
    if kind in ("Tsd", "TsdFrame"):
        return Format("pynapple time series", read_time_series)
    if hasattr(getattr(source, "sorting", source), "get_unit_spike_train"):
        return Format("SpikeInterface sorting", read_sorting)
    if is_neo(source) and not (request.options.peek("sampling_rate_hz") and "time" in _axes_asked(request)):
        return Format("neo", read_neo)
    if isinstance(source, pd.DataFrame):
        return _TABLE
    if isinstance(source, Mapping):
        return Format("named arrays", read_named_arrays)
    if isinstance(source, np.ndarray | list | tuple):
        return Format("array", read_array)
    raise ReadError(
        f"A recording must be a path, an array, a DataFrame, or spikes of pynapple, neo or SpikeInterface, not {kind}"
    )


def _of_folder(folder: Path) -> Format:
    if (folder / "spike_times.npy").exists():
        return Format("Kilosort/Phy", _with_own_events(read_phy))
    if planes_in(folder):
        return Format("suite2p", _with_own_events(read_suite2p))
    if sessions_in(folder):
        return Format("Isbister et al. 2021", read_isbister)
    if sortings_in(folder):
        return Format("ALF", _with_own_events(read_alf))
    if unit_files_in(folder):
        return Format("a file for each unit", _with_own_events(read_unit_files))
    raise ReadError(
        f"The folder {folder} is not from Kilosort (it has no spike_times.npy), ALF (no spikes.times.npy), suite2p "
        "(no F.npy) or Isbister et al. (no CutOutSpikes), and has no text, NPY or MAT file for each unit. "
        "For any other format, name the file."
    )


def _of_file(path: Path, request: Request) -> Format:
    if not path.exists():
        raise ReadError(f"There is no file or folder {path}")
    suffix = path.suffix.lower()
    whole = _of_own_folder(path, request) if suffix == ".npy" else None
    if whole:
        return whole
    if suffix in _UNREAD:
        raise ReadError(f"{path.name} is not in a known format. {_UNREAD[suffix]}")
    # Programs export text under any ending, even that of a binary format.
    if suffix in _FILES and (suffix == ".atf" or not (_axes_asked(request) and _starts_as_text(path))):
        return _FILES[suffix]
    return _TABLE


def _starts_as_text(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(256)
    return b"\0" not in start and (b"\n" in start or b"\t" in start) and not start.startswith(b"\x89HDF")


def _of_own_folder(path: Path, request: Request) -> Format | None:
    """One file of a sorter's folder is not the recording: its units and curation are in the others."""
    folder = path.parent
    if path.stem in ("F", "spks") and (folder / "iscell.npy").exists() and (folder / "F.npy").exists():
        if given_axes(request) not in ([], ["neuron", "time"]):
            request.refuse("axes", f"those of suite2p's {path.name} are neuron,time.")
        request.assume(variable=path.stem)
    elif not _is_part_of_sorting(path):
        return None
    elif request.options.axes:
        request.doubt(f"{path.name} holds the spikes of all units together. To tell them apart, name its folder.")
        return None
    request.note(f"{path.name} is one part of its folder, which is read whole.")
    whole = _of_folder(folder)
    return Format(whole.name, lambda _, request: whole.read(folder, request))


def _is_part_of_sorting(path: Path) -> bool:
    folder = path.parent
    if path.stem in ("spike_times", "spike_clusters"):
        return (folder / "spike_times.npy").exists() and any(folder.glob("spike_[ct][le]*s.npy"))
    is_alf = "spikes.times." in path.name or "spikes.clusters." in path.name
    return is_alf and any(folder.glob("*spikes.clusters.*"))


def _with_own_events(read: Reader) -> Reader:
    def read_folder(folder: Path, request: Request) -> Sequence[Container]:
        has_trials = request.options.peek("events") is not None or "trial" in _axes_asked(request)
        events = None if has_trials else events_beside(folder)
        if events:
            request.assume(events=events)
            request.note(f"The events are from {events.name} in the folder.")
        return read(folder, request)

    return read_folder


def _axes_asked(request: Request) -> list[str]:
    """A look at `axes` that does not count as using it."""
    return given_axes(Request(request.options.changed(used=set()), request.name))


def _read_table_or_text(source: Any, request: Request) -> list[Container]:
    axes = given_axes(request)
    if not axes:
        table = read_table(source, SPIKES, request)
        return [read_wide_table(table)] if table.statuses else read_long_table(table)
    is_text = isinstance(source, Path) and source.suffix.lower() not in PARQUET_SUFFIXES
    if is_text and axes[-1] == "spike":
        return [read_text_trains(_text(source, request), axes, request)]
    if axes[0] in ("time", "spike") and axes[1:] in ([], ["neuron"], ["trial"]):
        return [read_wide_table(read_table(source, WIDE, request))]
    raise ReadError(
        f"For a table, the option `axes` cannot be {','.join(axes)}. Set it to time,neuron or spike,neuron if each "
        "column is a neuron, and leave it out if each row is a spike or a sample. If each row is a trace, transpose it."
    )


def _text(path: Path, request: Request) -> bytes:
    with request.reading(path, "a text file"):
        return text_of(path, WIDE, request)


def _read_containers(source: Any, request: Request) -> list[Container]:
    sessions = list(source) if isinstance(source, list | tuple) else [source]
    if request.options.session is None:
        return sessions
    name = request.choose("session", [session.name for session in sessions], "session")
    return [session for session in sessions if session.name == name]


# These formats' libraries are slow to import, so each is loaded only for its own files.
def _read_nwb(path: Path, request: Request) -> Sequence[Container]:
    from trialwise.readers.formats.nwb._file import read_nwb

    return read_nwb(path, request)


def _read_axon(path: Path, request: Request) -> Sequence[Container]:
    from trialwise.readers.formats._axon import read_abf, read_atf

    return (read_abf if path.suffix.lower() == ".abf" else read_atf)(path, request)


def _read_matlab(path: Path, request: Request) -> Sequence[Container]:
    from trialwise.readers.formats.matlab._file import read_variables

    return read_named_arrays(read_variables(path, request), request)


def _read_caiman(path: Path, request: Request) -> Sequence[Container]:
    from trialwise.readers.formats._caiman import read_caiman

    return read_caiman(path, request)


_TABLE = Format("table of spikes", _read_table_or_text)
_UNREAD = {
    **dict.fromkeys([".pkl", ".pickle"], "Pickles are never loaded, because they can run code."),
    **dict.fromkeys([".zip", ".gz"], "Unpack it first."),
}
_CAIMAN = Format("CaImAn", _read_caiman)
_FILES = {
    ".nwb": Format("NWB", _read_nwb),
    ".abf": Format("ABF", _read_axon),
    ".atf": Format("ATF", _read_axon),
    ".mat": Format("MATLAB", _read_matlab),
    ".hdf5": _CAIMAN,
    ".h5": _CAIMAN,
    ".npz": Format("NPZ", lambda path, request: read_named_arrays(read_npz(path, request), request)),
    ".npy": Format("NPY", lambda path, request: read_array(open_npy(path, request), request)),
}
