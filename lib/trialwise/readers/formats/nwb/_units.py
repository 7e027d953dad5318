"""The sorted units of an NWB file: their spikes, and the electrodes at which they were found."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from hdmf.common import DynamicTableRegion, VectorIndex

from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._spikes import check_spike_count, spikes_on_clock
from trialwise.readers.formats.nwb._tables import plain_columns, whole
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._units import with_usual_names
from trialwise.readers.trials._clock import ms_per_stored_time
from trialwise.recordings import SpikeTrials

_PEAK_COLUMNS = ("max_channel", "max_electrode", "main_channel_id", "extremum_channel", "channel")
_SITE_COLUMNS = {
    "channel": ("id",),
    "area": ("location",),
    "probe": ("group_name",),
    "depth": ("depth", "probe_vertical_position", "rel_y"),
}
_TETRODE = 4


def read_units(table: Any, electrodes: Any, request: Request) -> SpikeTrials:
    index = table["spike_times"]
    check_spike_count(len(index.target.data), f"{request.name} holds", "Split it.")
    units = _described_units(table, electrodes)
    counts = np.diff(index.data[:].astype(np.int64), prepend=0)
    if counts.sum() != len(index.target.data):
        raise ReadError(f"{request.name} is damaged: the index of its spike times does not fit them")
    unit = np.repeat(np.arange(len(units), dtype=np.int32), counts)
    ms_per_time = ms_per_stored_time(request)
    times_ms = index.target.data[:].astype(float) * ms_per_time
    _refuse_other_clock(times_ms, request)

    # A file whose spikes are not in seconds may have its other times in either unit.
    fitted = partial(_fitted_to_spikes, shrink=ms_per_time / 1000, last_spike_ms=times_ms.max(initial=0))
    if ms_per_time != 1000:
        request.embedded = {name: partial(_fitted_table, read, fitted) for name, read in request.embedded.items()}
        if request.invalid_ms is not None:
            request.invalid_ms = fitted(request.invalid_ms)
    observed_ms = None
    if "obs_intervals" in table.colnames:
        intervals = whole(table["obs_intervals"].target.data, "obs_intervals").astype(float).reshape(-1, 2)
        observed_ms = np.split(fitted(1000 * intervals), table["obs_intervals"].data[:-1].astype(np.int64))
    return spikes_on_clock(times_ms, unit, units, request, observed_ms=observed_ms)


def _refuse_other_clock(times_ms: np.ndarray, request: Request) -> None:
    """Spikes that outlast the file's trials hundreds of times over were most likely written in another unit."""
    if "trials" not in request.embedded or request.options.peek("time_unit"):
        return
    last_spike_s = times_ms.max(initial=0) / 1000
    last_trial_s = request.embedded["trials"]().filter(["start_s", "stop_s"]).max().max()
    if 0 < 300 * last_trial_s < last_spike_s:
        raise ReadError(
            f"The spike times of {request.name} reach {last_spike_s:g}, but its trials end at {last_trial_s:g} s. "
            "Set `time_unit` to the spikes' unit: ms, us or samples, or s if they are in seconds, as NWB asks."
        )


def _fitted_to_spikes(times_ms: np.ndarray, shrink: float, last_spike_ms: float) -> np.ndarray:
    """Times that were taken for seconds shrink as the spikes did, if their end is then nearer to the last spike."""
    end_ms = times_ms[np.isfinite(times_ms)].max(initial=0)
    return times_ms * shrink if end_ms * np.sqrt(shrink) > last_spike_ms else times_ms


def _fitted_table(read: Callable[[], pd.DataFrame], fitted: Callable[[np.ndarray], np.ndarray]) -> pd.DataFrame:
    table = read()
    times = [name for name in table.select_dtypes("number") if str(name).endswith(("_s", "_time", "_times"))]
    table[times] = fitted(1000 * table[times].to_numpy(float)) / 1000
    return table


def _described_units(table: Any, electrodes: Any) -> pd.DataFrame:
    """With the channel, depth, area and probe of each unit's electrode, where it has none of its own."""
    units = plain_columns(table)
    names = units.pop("unit_name") if "unit_name" in units else table.id.data[:]
    units = units.drop(columns="name", errors="ignore")
    units.insert(0, "name", [clean_name(name) for name in names])
    units = with_usual_names(units)
    if electrodes is None:
        return units
    sites = plain_columns(electrodes).assign(id=electrodes.id.data[:])
    rows = _sites_of_units(table, units, sites)
    for ours, theirs in _SITE_COLUMNS.items():
        column = next((name for name in theirs if name in sites), None)
        if column and ours not in units:
            values = pd.Series([_shared(sites[column].to_numpy()[own]) for own in rows])
            if values.notna().any():
                units[ours] = values
    # A tetrode is one site, which its first channel names.
    are_tetrodes = all(0 < len(own) <= _TETRODE for own in rows) and len({own[0] for own in rows}) > 1
    if are_tetrodes and ("channel" not in units or units["channel"].isna().any()):
        units["channel"] = [sites["id"][own[0]] for own in rows]
    return units


def _shared(values: np.ndarray) -> Any:
    return values[0] if len(set(values)) == 1 else np.nan


def _sites_of_units(table: Any, units: pd.DataFrame, sites: pd.DataFrame) -> list[np.ndarray]:
    """For each unit, the rows of the electrodes at which it may be largest.

    Some converters list all the electrodes of a unit's group, so the first of them says nothing.
    """
    for name in _PEAK_COLUMNS:
        if name in table.colnames and isinstance(table[name], DynamicTableRegion):
            return _rows_in(table[name])
    if "peak_channel_id" in units and sites["id"].is_unique:
        return [np.flatnonzero(sites["id"] == channel) for channel in units["peak_channel_id"]]
    if "electrodes" not in table.colnames:
        return [np.zeros(0, dtype=int)] * len(units)
    site_names = sites.get("channel_name", sites["id"]).map(clean_name).to_numpy()
    peak_column = next((name for name in _PEAK_COLUMNS if name in units), None)
    rows = _rows_in(table["electrodes"])
    for unit, own in enumerate(rows):
        if len(own) < 2:
            continue
        named = own[site_names[own] == clean_name(units[peak_column][unit])] if peak_column else own[:0]
        if len(named) == 1:
            rows[unit] = named
        elif "waveform_mean" in table.colnames:
            rows[unit] = _largest(np.asarray(table["waveform_mean"][unit], dtype=float), own, len(sites))
    return rows


def _rows_in(column: Any) -> list[np.ndarray]:
    if isinstance(column, VectorIndex):
        return np.split(whole(column.target.data, column.name).astype(int), column.data[:-1].astype(np.int64))
    return list(whole(column.data, column.name).astype(int)[:, None])


def _largest(waveform: np.ndarray, own: np.ndarray, n_sites: int) -> np.ndarray:
    """`waveform` is samples x electrodes: the unit's own, or all of the file's."""
    if waveform.ndim != 2 or waveform.shape[1] not in (len(own), n_sites):
        return own
    heights = np.ptp(np.nan_to_num(waveform), axis=0)
    if len(heights) != len(own):
        heights = heights[own]
    return own[heights == heights.max()]
