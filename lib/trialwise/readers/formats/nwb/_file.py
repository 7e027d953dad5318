"""Neurodata Without Borders: sorted units, intracellular sweeps and regions' fluorescence."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pynwb import NWBHDF5IO
from pynwb.misc import Units
from pynwb.ophys import RoiResponseSeries

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._imaging import curated_regions, regions_on_clock
from trialwise.readers.formats.nwb._sweeps import CLAMPS, in_units, read_sweeps, start_s
from trialwise.readers.formats.nwb._tables import path_of, tables_of_times, whole
from trialwise.readers.formats.nwb._units import read_units
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._columns import words
from trialwise.readers.trials._clock import how_to_give_events, is_cut
from trialwise.recordings import TrialTensor
from trialwise.recordings._conversions import Container

# The columns in which segmentation programs say which regions are cells.
_VERDICTS = ("iscell", "accepted", "isaccepted", "validroi", "keep", "rejected")


def read_nwb(path: Path, request: Request) -> list[Container]:
    with request.reading(path, "an NWB file"):
        _refuse_version_1(path)
        with NWBHDF5IO(path, "r") as io:
            return [_recording(io.read(), request)]


def _refuse_version_1(path: Path) -> None:
    with h5py.File(path, "r") as file:
        stored = [file[name][()] for name in ("nwb_version", "neurodata_version") if name in file]
        version = clean_name(np.ravel(stored or file.attrs.get("nwb_version", ""))[0]).removeprefix("NWB-")
    if version.startswith("1."):
        raise ReadError(f"{path.name} is NWB {version}, and NWB 1 is not read. Convert it to NWB 2, or save it as NPZ.")


def _recording(nwb: Any, request: Request) -> Container:
    request.embedded = dict(tables_of_times(nwb))
    content = _chosen(_contents(nwb), request)
    is_sweeps = isinstance(content, list)
    if nwb.trials is not None and (not is_sweeps or len(content) == 1):
        request.assume(events="trials")
    if nwb.invalid_times is not None:
        edges = [whole(nwb.invalid_times[name].data, "invalid_times") for name in ("start_time", "stop_time")]
        request.invalid_ms = 1000 * np.array(edges, dtype=float).T
    if is_sweeps:
        request.refuse("quality", "it is an intracellular recording.")
        return read_sweeps(content, request)
    request.refuse("channel", f"{content.name} is not an intracellular recording.")
    if request.embedded.keys() - {"invalid_times"} and not is_cut(request):
        raise ReadError(f"{request.name} has no trials. {how_to_give_events(request)}")
    if isinstance(content, RoiResponseSeries):
        return _fluorescence(content, request)
    return read_units(content, nwb.electrodes, request)


def _contents(nwb: Any) -> dict[str, Any]:
    contents: dict[str, Any] = {}
    for item in nwb.objects.values():
        if isinstance(item, RoiResponseSeries) or (isinstance(item, Units) and "spike_times" in item.colnames):
            contents[path_of(item)] = item
        for clamp in CLAMPS:
            if isinstance(item, clamp):
                contents.setdefault(clamp.__name__, []).append(item)
    return dict(sorted(contents.items()))


def _chosen(contents: dict[str, Any], request: Request) -> Any:
    if not contents:
        raise ReadError(f"{request.name} holds no spike times, intracellular sweeps or fluorescence of regions")
    # Further tables of units are often stages on the way to the file's own.
    stages = [name for name, content in contents.items() if isinstance(content, Units) and name != "units"]
    if request.options.variable is None and stages and len(contents) == len(stages) + 1:
        request.doubt(f"The file also has units in {listed(stages)}. The option `variable` chooses them.")
        contents = {name: content for name, content in contents.items() if name not in stages}
    name = request.choose("variable", list(contents), "recording")
    request.note(f"The recording is {name}.")
    return contents[name]


def _fluorescence(series: Any, request: Request) -> TrialTensor:
    table, rows = series.rois.table, whole(series.rois.data, "rois")
    values = in_units(series).reshape(len(series.data), -1).T
    if series.timestamps is None:
        timing: Any = float(series.rate)
    else:
        timing = 1000 * whole(series.timestamps, "timestamps").astype(float)
    if len(values) != len(rows):
        if values.shape[1] != len(rows):
            raise ReadError(f"{series.name} must be frames x its {len(rows)} regions, but is {series.data.shape}")
        request.doubt(f"{series.name} is stored as regions x frames, against NWB's rule, and is read transposed.")
        values = values.T
    regions = curated_regions(table.id.data[:][rows], _accepted(table, rows, request), request)
    area = clean_name(table.imaging_plane.location)
    if area:
        regions = regions.assign(area=area)
    signal = f"{series.name} ({series.unit})"
    return regions_on_clock(values[regions.index], regions, timing, signal, request, start_ms=1000 * start_s(series))


def _accepted(table: Any, rows: np.ndarray, request: Request) -> np.ndarray | None:
    """Whether each of these regions passed every verdict that the table has."""
    marks = {}
    for name in table.colnames:
        key = "".join(words(name))
        if key in _VERDICTS:
            marks[key] = np.reshape(whole(table[name].data, name), (len(table), -1))[rows, 0] > 0
    # Where nobody judged the regions by hand, converters fill both accepted and rejected with zeros.
    if len(marks) > 1:
        marks = {key: mark for key, mark in marks.items() if mark.any() or key not in ("accepted", "rejected")}
    # CaImAn's `keep` is its automatic evaluation, which a choice made by hand overrules.
    if "accepted" in marks:
        marks.pop("keep", None)
    if not marks:
        return None
    request.note(f"The regions are judged by the column {listed(marks)}.")
    return np.all([~mark if key == "rejected" else mark for key, mark in marks.items()], axis=0)
