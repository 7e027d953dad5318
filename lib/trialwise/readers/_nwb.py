"""Neurodata Without Borders: sorted units, intracellular sweeps and regions' fluorescence."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from hdmf.common import DynamicTableRegion, VectorIndex
from pynwb import NWBHDF5IO
from pynwb.icephys import CurrentClampSeries, VoltageClampSeries
from pynwb.ophys import RoiResponseSeries

from trialwise.readers._cells import clean_name, natural_key
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._signals import signal_on_clock, sweeps_from
from trialwise.readers._spikes import check_spike_count, spikes_on_clock
from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size

# NWB stores volts and amperes. Physiologists, and ABF files, use these.
_CLAMPS = {CurrentClampSeries: ("mV", 1e3), VoltageClampSeries: ("pA", 1e12)}


def read_nwb(path: Path, request: Request) -> list[Container]:
    with request.reading(path, "an NWB file"), NWBHDF5IO(path, "r") as io:
        nwb = io.read()
        request.embedded = {name: partial(_intervals, table) for name, table in nwb.intervals.items()}
        contents = _contents(nwb)
        if not contents:
            raise ReadError(f"{path.name} holds no spike times, intracellular sweeps or fluorescence of regions")
        name = request.choose("variable", list(contents), "recording")
        request.note(f"The recording is {name}.")
        content = contents[name]
        is_sweeps = isinstance(content, list)
        if not is_sweeps:
            request.refuse("channel", f"{name} is not an intracellular recording.")
        if request.options.events is None and nwb.trials is not None and (not is_sweeps or len(content) == 1):
            request.options = replace(request.options, events="trials")
        if is_sweeps:
            return [_sweeps(content, request)]
        recording = _fluorescence(content, request) if isinstance(content, RoiResponseSeries) else _units(nwb, request)
        if nwb.invalid_times is not None:
            request.doubt("The file marks some times as invalid. Trials at those times were not left out.")
        return [recording]


def _contents(nwb: Any) -> dict[str, Any]:
    contents: dict[str, Any] = {}
    if nwb.units is not None and "spike_times" in nwb.units.colnames:
        contents["units"] = nwb.units
    for item in nwb.objects.values():
        if isinstance(item, RoiResponseSeries):
            owners = [owner.name for owner in reversed(item.get_ancestors()) if owner is not nwb]
            contents["/".join([*owners, item.name])] = item
        for clamp in _CLAMPS:
            if isinstance(item, clamp):
                contents.setdefault(clamp.__name__, []).append(item)
    return dict(sorted(contents.items()))


def _plain_columns(table: Any) -> pd.DataFrame:
    """The columns with one number or text per row."""
    columns = {
        name: table[name].data[:]
        for name in table.colnames
        if not isinstance(table[name], VectorIndex | DynamicTableRegion) and np.ndim(table[name].data) == 1
    }
    plain = {name: v for name, v in columns.items() if len(v) and isinstance(v[0], str | bytes | np.number | np.bool_)}
    return pd.DataFrame(plain, index=range(len(table)))


def _intervals(table: Any) -> pd.DataFrame:
    frame = _plain_columns(table).rename(columns={"start_time": "start_s", "stop_time": "stop_s"})
    if "tags" in table.colnames:
        frame["tags"] = [" ".join(tags) for tags in table["tags"][:]]
    if table.name == "trials" and "trial" not in frame:
        frame["trial"] = table.id.data[:]
    return frame


def _units(nwb: Any, request: Request) -> SpikeTrials:
    index = nwb.units["spike_times"]
    check_spike_count(len(index.target.data), f"{request.name} holds", "Split it.")
    units = _plain_columns(nwb.units)
    names = units.pop("unit_name") if "unit_name" in units else nwb.units.id.data[:]
    units = units.drop(columns="name", errors="ignore")
    units.insert(0, "name", [clean_name(name) for name in names])
    counts = np.diff(index.data[:].astype(np.int64), prepend=0)
    unit = np.repeat(np.arange(len(units), dtype=np.int32), counts)
    spikes = spikes_on_clock(index.target.data[:].astype(float) * 1000, unit, units, request)
    if "obs_intervals" in nwb.units.colnames:
        events_s = spikes.trials["event_ms"].to_numpy()[:, None] / 1000 + 1e-9
        unobserved = [
            name
            for name, spans in zip(units["name"], nwb.units["obs_intervals"][:], strict=True)
            if len(spans) and not ((spans[:, 0] <= events_s) & (events_s <= spans[:, 1])).any(axis=1).all()
        ]
        if unobserved:
            request.doubt(
                f"The units {listed(unobserved)} were not observed in every trial, and look silent in those. "
                "Leave them out with the option `units`."
            )
    return spikes


def _sweeps(series: list[Any], request: Request) -> Sweeps:
    electrode = request.choose("channel", sorted({each.electrode.name for each in series}), "electrode")
    series = sorted(
        (each for each in series if each.electrode.name == electrode),
        key=lambda each: (int(each.sweep_number or 0), _start_s(each), natural_key(each.name)),
    )
    check_size((sum(len(each.data) for each in series),), request.name, "Split it.")
    rates = sorted({_rate_hz(each) for each in series})
    if len(rates) > 1:
        raise ReadError(f"The sweeps of {request.name} differ in sampling rate: {listed(rates)} Hz")
    request.note(f"The sweeps are, in order: {listed((each.name for each in series), 3)}.")
    unit, scale = next(units for clamp, units in _CLAMPS.items() if isinstance(series[0], clamp))
    traces = [_in_units(each) * scale for each in series]
    if unit == "mV" and max(np.nanmax(np.abs(trace)) for trace in traces) > 1000:
        request.doubt("The voltage passes 1 V. The file may hold millivolts while it says volts.")
    return sweeps_from(traces, rates[0], unit, request, start_ms=1000 * _start_s(series[0]))


def _fluorescence(series: Any, request: Request) -> TrialTensor:
    check_size(series.data.shape, series.name, "Split it.")
    regions, rows = series.rois.table, np.asarray(series.rois.data[:])
    values = _in_units(series).reshape(len(series.data), -1).T
    if len(values) != len(rows):
        raise ReadError(f"{series.name} must be frames x its {len(rows)} regions, but is {series.data.shape}")
    keep = np.ones(len(rows), dtype=bool)
    if "iscell" in regions.colnames:
        keep = np.reshape(regions["iscell"].data[:], (len(regions), -1))[rows, 0] > 0
        request.note(f"The column iscell accepts {keep.sum()} of {len(keep)} regions.")
        if not keep.any():
            raise ReadError(f"The column iscell accepts no region of {series.name} as a cell")
    timing = float(series.rate) if series.timestamps is None else np.asarray(series.timestamps[:], float) * 1000
    signal = f"{series.name} ({series.unit})"
    tensor = signal_on_clock(values[keep], timing, signal, request, start_ms=1000 * _start_s(series))
    return replace(tensor, neurons=pd.DataFrame({"name": regions.id.data[:][rows[keep]].astype(str)}))


def _in_units(series: Any) -> np.ndarray:
    return np.asarray(series.data[:], dtype=float) * float(series.conversion) + float(series.offset)


def _start_s(series: Any) -> float:
    return float(series.starting_time if series.timestamps is None else series.timestamps[0])


def _rate_hz(series: Any) -> float:
    if series.timestamps is None:
        return float(series.rate)
    steps = np.diff(series.timestamps[:])
    if np.ptp(steps) > 0.5 * steps.mean():
        raise ReadError(f"{series.name} is not sampled at a steady rate")
    return float(f"{1 / steps.mean():.6g}")
