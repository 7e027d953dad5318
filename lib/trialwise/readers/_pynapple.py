"""pynapple's spike groups and time series, whose times are in seconds. pynapple itself is never imported."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._cells import clean_name
from trialwise.readers._request import Request
from trialwise.readers._signals import as_one_cell, signal_on_clock
from trialwise.readers._spikes import check_spike_count, spikes_on_clock
from trialwise.recordings._conversions import Container


def read_spike_group(group: Any, request: Request) -> list[Container]:
    trains = [group[key].t for key in group.index]
    counts = [len(train) for train in trains]
    check_spike_count(sum(counts), "The group holds", "Restrict it first.")
    units = pd.DataFrame(group.metadata).drop(columns="rate", errors="ignore").reset_index(drop=True)
    units["name"] = [clean_name(name) for name in units.get("name", group.index)]
    unit = np.repeat(np.arange(len(trains), dtype=np.int32), counts)
    return [spikes_on_clock(np.concatenate([[], *trains]) * 1000, unit, units, request)]


def read_time_series(series: Any, request: Request) -> list[Container]:
    values = np.asarray(series.values).reshape(len(series), -1).T
    tensor = signal_on_clock(values, series.t * 1000, request.options.signal or "a.u.", request)
    if series.ndim == 1:
        return [as_one_cell(tensor)]
    return [replace(tensor, neurons=pd.DataFrame({"name": [clean_name(name) for name in series.columns]}))]
