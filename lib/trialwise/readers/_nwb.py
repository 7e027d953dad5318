"""Neurodata Without Borders: sorted units, intracellular sweeps and regions' fluorescence."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pynwb import NWBHDF5IO
from pynwb.misc import Units
from pynwb.ophys import RoiResponseSeries

from trialwise.readers._cells import clean_name
from trialwise.readers._columns import words
from trialwise.readers._imaging import curated_regions, regions_on_clock
from trialwise.readers._nwb_sweeps import CLAMPS, in_units, read_sweeps, start_s
from trialwise.readers._nwb_tables import described_units, path_of, tables_of_times, whole
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._spikes import check_spike_count, spikes_on_clock
from trialwise.readers._trials import how_to_give_events, is_cut
from trialwise.recordings import SpikeTrials, TrialTensor
from trialwise.recordings._conversions import Container

# The columns in which segmentation programs give their verdict, and whether a true value accepts the region.
_VERDICTS = {"iscell": True, "accepted": True, "isaccepted": True, "validroi": True, "rejected": False}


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
        if request.invalid_ms is not None and request.options.events is None:
            request.doubt("The file marks some times as invalid. Sweeps at those times were not left out.")
        return read_sweeps(content, request)
    request.refuse("channel", f"{content.name} is not an intracellular recording.")
    if request.embedded.keys() - {"invalid_times"} and not is_cut(request):
        raise ReadError(f"{request.name} has no trials. {how_to_give_events(request)}")
    return _fluorescence(content, request) if isinstance(content, RoiResponseSeries) else _units(content, nwb, request)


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


def _units(table: Any, nwb: Any, request: Request) -> SpikeTrials:
    index = table["spike_times"]
    check_spike_count(len(index.target.data), f"{request.name} holds", "Split it.")
    units = described_units(table, nwb.electrodes)
    counts = np.diff(index.data[:].astype(np.int64), prepend=0)
    if counts.sum() != len(index.target.data):
        raise ReadError(f"{request.name} is damaged: the index of its spike times does not fit them")
    observed_ms = None
    if "obs_intervals" in table.colnames:
        intervals = 1000 * whole(table["obs_intervals"].target.data, "obs_intervals").astype(float).reshape(-1, 2)
        observed_ms = np.split(intervals, table["obs_intervals"].data[:-1].astype(np.int64))
    unit = np.repeat(np.arange(len(units), dtype=np.int32), counts)
    return spikes_on_clock(index.target.data[:].astype(float) * 1000, unit, units, request, observed_ms=observed_ms)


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
    verdicts = {name: _VERDICTS[key] for name in table.colnames if (key := "".join(words(name))) in _VERDICTS}
    # Where no region was judged, converters fill both Accepted and Rejected with zeros.
    marks = {name: np.reshape(whole(table[name].data, name), (len(table), -1))[rows, 0] > 0 for name in verdicts}
    accepted = None
    if len(marks) == 1 or any(mark.any() for mark in marks.values()):
        request.note(f"The regions are judged by the column {listed(verdicts)}.")
        accepted = np.all([mark == verdicts[name] for name, mark in marks.items() if mark.any() or len(marks) == 1], 0)
    regions = curated_regions(table.id.data[:][rows], accepted, request)
    if area := clean_name(table.imaging_plane.location):
        regions = regions.assign(area=area)
    signal = f"{series.name} ({series.unit})"
    return regions_on_clock(values[regions.index], regions, timing, signal, request, start_ms=1000 * start_s(series))
