"""pynapple's spike groups and time series, whose times are in seconds. pynapple itself is never imported."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._cells import clean_name
from trialwise.readers._request import Request
from trialwise.readers._signals import as_one_cell, signal_on_clock
from trialwise.readers._spikes import check_spike_count
from trialwise.readers._trains import spikes_from_trains
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size


def read_spike_group(group: Any, request: Request) -> list[Container]:
    trains = [group[key].t for key in group.index]
    check_spike_count(sum(map(len, trains)), "The group holds", "Restrict it first.")
    units = pd.DataFrame(group.metadata).drop(columns="rate", errors="ignore").reset_index(drop=True)
    units["name"] = [clean_name(name) for name in units.get("name", group.index)]
    support = np.array(group.time_support.values, dtype=float)
    # Where it was not given, pynapple takes the support from each unit's first and last spike, which says nothing.
    outer_spikes = np.array([edge for train in trains if len(train) for edge in (train[0], train[-1])])
    is_guess = (np.abs(support[..., None] - outer_spikes) < 2e-6).any(axis=-1).all()
    observed_ms = None if is_guess else [1000 * support] * len(trains)
    return [spikes_from_trains([1000 * train for train in trains], units, None, request, observed_ms=observed_ms)]


def read_time_series(series: Any, request: Request) -> list[Container]:
    check_size(series.shape, "The series", "Restrict it first.")
    values = np.asarray(series.values).reshape(len(series), -1).T
    tensor = signal_on_clock(values, series.t * 1000, request.options.signal or "a.u.", request)
    if series.ndim == 1:
        return [as_one_cell(tensor, request)]
    return [replace(tensor, neurons=pd.DataFrame({"name": [clean_name(name) for name in series.columns]}))]
