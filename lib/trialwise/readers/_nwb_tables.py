"""The tables of an NWB file: its intervals and events, and what it says of its units and regions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from hdmf.common import DynamicTableRegion, VectorIndex
from pynwb.epoch import TimeIntervals

from trialwise.readers._cells import clean_name
from trialwise.readers._columns import NWB_SECONDS
from trialwise.readers._curation import with_usual_names
from trialwise.recordings._limits import check_size


def path_of(item: Any) -> str:
    return "/".join([*(owner.name for owner in reversed(item.get_ancestors()) if owner.parent), item.name])


def tables_of_times(nwb: Any) -> dict[str, Callable[[], pd.DataFrame]]:
    """By name, or by path where a name is taken. Each is read only when it is asked for."""
    tables = dict(nwb.intervals)
    for item in nwb.objects.values():
        is_table = isinstance(item, TimeIntervals) or getattr(item, "neurodata_type", "") == "EventsTable"
        if is_table and tables.get(item.name) is not item:
            tables[path_of(item) if item.name in tables else item.name] = item
    return {name: partial(_times, table) for name, table in tables.items()}


def whole(data: Any, what: str) -> np.ndarray:
    check_size(np.shape(data), what, "Split the file.")
    return np.asarray(data[:])


def plain_columns(table: Any) -> pd.DataFrame:
    """The columns with one number or text per row."""
    check_size((len(table), len(table.colnames)), f"The table {table.name}", "Split the file.")
    columns = {
        name: table[name].data[:]
        for name in table.colnames
        if not isinstance(table[name], VectorIndex | DynamicTableRegion) and len(np.shape(table[name].data)) == 1
    }
    plain = {name: v for name, v in columns.items() if len(v) and isinstance(v[0], str | bytes | np.number | np.bool_)}
    return pd.DataFrame(plain, index=range(len(table)))


def _times(table: Any) -> pd.DataFrame:
    frame = plain_columns(table)
    is_intervals = isinstance(table, TimeIntervals)
    frame = frame.rename(
        columns={old: new for old, new in NWB_SECONDS.items() if old.endswith("_time") == is_intervals}
    )
    if not is_intervals and "duration_s" in frame and not (frame["duration_s"] > 0).all():
        frame = frame.rename(columns={"duration_s": "event_duration_s"})  # events need not have one
    if "tags" in table.colnames:
        frame["tags"] = [" ".join(tags) for tags in table["tags"][:]]
    if table.name == "trials" and "trial" not in frame:
        frame["trial"] = table.id.data[:]
    return frame


def described_units(table: Any, electrodes: Any) -> pd.DataFrame:
    """With the channel, depth and area of each unit's first electrode, where it has none of its own."""
    units = plain_columns(table)
    names = units.pop("unit_name") if "unit_name" in units else table.id.data[:]
    units = units.drop(columns="name", errors="ignore")
    units.insert(0, "name", [clean_name(name) for name in names])
    units = with_usual_names(units)
    if electrodes is None:
        return units
    sites = plain_columns(electrodes).assign(id=electrodes.id.data[:])
    if "peak_channel_id" in units and sites["id"].is_unique:
        rows = pd.Index(sites["id"]).get_indexer(units["peak_channel_id"])
    elif "electrodes" in table.colnames and isinstance(index := table["electrodes"], VectorIndex):
        stops = index.data[:].astype(np.int64)
        firsts = np.r_[0, stops[:-1]]
        rows = np.append(whole(index.target.data, "electrodes"), -1).astype(int)[np.where(stops > firsts, firsts, -1)]
    elif "electrodes" in table.colnames:
        rows = table["electrodes"].data[:]
    else:
        return units
    sites = sites.reindex(rows)
    depths = [("depth", name) for name in ("depth", "probe_vertical_position", "rel_y")]
    for ours, theirs in (("channel", "id"), ("area", "location"), ("probe", "group_name"), *depths):
        if ours not in units and theirs in sites:
            units[ours] = sites[theirs].to_numpy()
    return units
