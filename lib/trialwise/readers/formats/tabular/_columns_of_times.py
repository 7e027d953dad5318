"""A column of spike times for each unit or trial, as multi-electrode systems export them."""

import re

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, listed
from trialwise.readers.assembly._trains import in_ms, spikes_from_trains
from trialwise.readers.observation._false_spikes import without_padding
from trialwise.readers.tables._columns import split_unit, words
from trialwise.readers.tables._table import Table
from trialwise.recordings import SpikeTrials

# Words in the names of columns of events, intervals and waveforms.
_NOT_UNITS = re.compile(
    r"(start|stop|end|onset|offset|duration|events?|evt|trig|trigger|stim|stimulus|ttl|marker|strobed|kbd|keyboard"
    r"|sync|lick|reward|bursts?|wf|waveform|template|amplitude|allfile|startstop)\d*"
)
_UNIT = re.compile(r"(sig|spk|unit|cell|neuron|cluster|trial)\d*[a-z]?")
_RECORDED_SPAN = re.compile(r"(sweep|allfile|file|recording|session|)(start|stop|end)")


def read_columns_of_times(table: Table, columns: dict[str, int], across: str) -> SpikeTrials:
    """`columns` has the position of each column of numbers, by name."""
    request = table.request
    if "trial" in table or "condition" in table:
        raise ReadError(f"{table.name} has a column of trials or conditions, so its columns are not all spike times")
    values = {name: table.numbers_at(place, allow_empty=True) for name, place in columns.items()}
    if table.delimiter == " " and _has_short_rows(table):
        raise ReadError(
            f"{table.name} is separated by spaces and has short rows, so their times could belong to any column. "
            "Save it with tabs or commas, or fill the gaps with NaN."
        )
    lists = dict(zip(values, without_padding(list(values.values()), request), strict=True))
    others = _not_units(lists, table) if across == "neuron" else []
    names = [name for name in lists if name not in others]
    stated = {name: split_unit(name)[1] or table.time_units.get(place) for name, place in columns.items()}
    time_units = {unit for name, unit in stated.items() if unit and name in names}
    if len(time_units) > 1:
        raise ReadError(f"The columns of {table.name} name several units of time: {listed(sorted(time_units))}")
    time_unit = time_units.pop() if time_units else None
    trains = in_ms([lists[name] for name in names], request, time_unit)
    if across == "trial":
        return spikes_from_trains(trains, pd.DataFrame({"name": ["1"]}), pd.DataFrame({"trial_id": names}), request)
    markers = {
        name: in_ms([values[name][np.isfinite(values[name])]], request, stated[name] or time_unit)[0]
        for name in others
        if _share_rising(lists[name]) == 1
    }
    request.embedded |= {name: pd.DataFrame({"onset_ms": times}) for name, times in markers.items()}
    span_ms = _recorded_span(markers, trains)
    observed_ms = None if span_ms is None else [span_ms] * len(names)
    return spikes_from_trains(trains, pd.DataFrame({"name": names}), None, request, observed_ms=observed_ms)


def _not_units(lists: dict[str, np.ndarray], table: Table) -> list[str]:
    """Events and intervals are known by name. Measurements do not rise, and counters and clocks rise evenly."""
    long = {name: times for name, times in lists.items() if len(times) >= 8}
    unordered = {name for name, times in long.items() if _share_rising(times) < 0.75}
    even = {name for name, times in long.items() if np.ptp(np.diff(times)) < 1e-3 * np.median(np.diff(times))}
    has_plain_trains = len(unordered | even) < len(long)
    odd = unordered | even if has_plain_trains else set()
    asked = table.request.options.peek("units") or []
    others = [name for name in lists if name not in asked and (_is_marker_name(name) or name in odd)]
    if len(others) == len(lists):
        return []
    if others:
        table.request.note(
            f"{table.name}: these columns are not spike times, and are not read as units: {listed(others, 40)}. "
            "The option `units` can keep one, and `events` can name one."
        )
    return others


def _is_marker_name(name: str) -> bool:
    """`stim_cell_3` is a unit, but `sig001a_wf` is its waveform."""
    parts = words(name)
    if parts and _NOT_UNITS.fullmatch(parts[-1]):
        return True
    return any(map(_NOT_UNITS.fullmatch, parts)) and not any(map(_UNIT.fullmatch, parts))


def _share_rising(times: np.ndarray) -> float:
    return float(np.mean(np.diff(times) >= 0)) if len(times) > 1 else 1.0


def _recorded_span(markers: dict[str, np.ndarray], trains: list[np.ndarray]) -> np.ndarray | None:
    """The intervals of a pair such as Sweep_Start and Sweep_Stop, if no spike lies outside them."""
    pairs: dict[str, dict[bool, np.ndarray]] = {}
    for name, times in markers.items():
        found = _RECORDED_SPAN.fullmatch(split_unit(name)[0])
        if found:
            pairs.setdefault(found[1], {})[found[2] == "start"] = times
    spikes = np.concatenate(trains)
    for pair in pairs.values():
        if len(pair) == 2 and len(pair[True]) == len(pair[False]) > 0:
            starts, stops = pair[True], pair[False]
            if (np.searchsorted(starts, spikes, side="right") > np.searchsorted(stops, spikes)).all():
                return np.column_stack([starts, stops])
    return None


def _has_short_rows(table: Table) -> bool:
    """Short rows leave every gap at the right. So would NaN in columns that happen to be sorted by length."""
    gaps = np.isnan([table.numbers_at(place, allow_empty=True) for place in range(len(table.header))])
    return bool(gaps.any() and (gaps[1:] >= gaps[:-1]).all())
