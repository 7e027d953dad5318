"""The tables of an NWB file, above all those of its intervals and events."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from hdmf.common import DynamicTableRegion, VectorIndex
from pynwb.epoch import TimeIntervals

from trialwise.readers.tables._columns import NWB_SECONDS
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
