"""The spike structs of two MATLAB toolboxes, FieldTrip and CellExplorer. Both give times in seconds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._axes import all_arrays, as_floats, is_nested
from trialwise.readers._cells import clean_name
from trialwise.readers._curation import units_table
from trialwise.readers._request import ReadError, Request
from trialwise.readers._spikes import check_spike_count
from trialwise.readers._trains import spikes_from_trains, spikes_of_trials
from trialwise.recordings._conversions import Container

Reader = Callable[[dict[str, Any], str, Request], list[Container]]

_CELL_EXPLORER_PROPERTIES = {
    "maxWaveformCh1": "channel",
    "shankID": "shank",
    "brainRegion": "area",
    "region": "area",
    "depth": "depth",
    "trilat_y": "y_um",
    "putativeCellType": "putative_cell_type",
    "UID": "uid",
}


def toolbox_structs(variables: dict[str, Any]) -> dict[str, tuple[list[str], Reader]]:
    """For each struct that is recognised: the variables that hold its times, and its reader."""
    found: dict[str, tuple[list[str], Reader]] = {}
    for struct in sorted({name.rpartition(".")[0] for name in variables} - {""}):

        def has(*fields: str, struct: str = struct) -> list[str]:
            return [f"{struct}.{field}" for field in fields if f"{struct}.{field}" in variables]

        if struct.rpartition(".")[0] in found:
            continue
        if has("label") and (has("timestamp") or len(has("time", "trial", "trialtime")) == 3):
            if has("trialtime") or not _is_column_of(variables, struct):
                found[struct] = (has("time", "timestamp"), _fieldtrip)
        elif has("UID", "cluID") and has("times", "spikes.times"):
            found[struct] = (has("times", "ts", "spikes", "spikes.times"), _cell_explorer)
    return found


def _is_column_of(variables: dict[str, Any], struct: str) -> bool:
    """A table of spikes may have the columns label and timestamp too."""
    times = variables[f"{struct}.timestamp"]
    return not is_nested(times) and np.size(variables[f"{struct}.label"]) > 1


def _per_unit(value: Any, n_units: int, name: str) -> list[np.ndarray]:
    """A cell of one array, or of single numbers, has come to us as a plain array."""
    lists = value if is_nested(value) else [value] if n_units == 1 else list(np.ravel(value))
    if len(lists) != n_units or any(map(is_nested, lists)):
        raise ReadError(f"{name} must have a vector for each of the {n_units} units")
    check_spike_count(sum(each.size for each in all_arrays(lists)), f"{name} holds", "Split it.")
    return [as_floats(each).ravel() for each in lists]


def _fieldtrip(fields: dict[str, Any], struct: str, request: Request) -> list[Container]:
    units = units_table(np.ravel(fields["label"]), {})
    wants_clock = request.options.events is not None or (request.options.variable or "").endswith("timestamp")
    request.note(f"{struct} is a spike structure of FieldTrip.")
    if "trialtime" not in fields or ("timestamp" in fields and wants_clock):
        return [_fieldtrip_on_clock(fields, units, struct, request)]
    times, numbers = (_per_unit(fields[name], len(units), f"{struct}.{name}") for name in ("time", "trial"))
    extents_ms = 1000 * as_floats(fields["trialtime"]).reshape(-1, 2)
    trial, counts = np.concatenate(numbers), [len(each) for each in times]
    if counts != [len(each) for each in numbers] or not np.isin(trial, np.arange(1, len(extents_ms) + 1)).all():
        raise ReadError(f"{struct}.trial must give each spike a row of {struct}.trialtime, from 1 to {len(extents_ms)}")
    trials = pd.DataFrame(index=range(len(extents_ms)))
    if np.size(info := fields.get("trialinfo", ())) and not is_nested(info) and info.size % len(trials) == 0:
        columns = info.reshape(len(trials), -1).T
        trials = trials.assign(**{f"trialinfo_{number + 1}": column for number, column in enumerate(columns)})
        if len(columns) == 1 and len(set(columns[0])) < len(trials):
            request.assume(labels=f"{struct}.trialinfo")
        elif request.options.labels is None:
            request.note(f"For conditions, set `labels` to {struct}.trialinfo and `columns` to condition=1 or another.")
    unit = np.repeat(np.arange(len(units)), counts)
    return [
        spikes_of_trials(1000 * np.concatenate(times), unit, trial.astype(int) - 1, units, trials, request, extents_ms)
    ]


def _fieldtrip_on_clock(fields: dict[str, Any], units: pd.DataFrame, struct: str, request: Request) -> Container:
    """Timestamps are ticks of the acquisition system's clock, whose rate only some headers give."""
    trains = _per_unit(fields["timestamp"], len(units), f"{struct}.timestamp")
    stated = [fields[name] for name in ("cfg.timestampspersecond", "hdr.FileHeader.Frequency") if name in fields]
    if "hdr.Fs" in fields and "hdr.TimeStampPerSample" in fields:
        stated.append(fields["hdr.Fs"] * fields["hdr.TimeStampPerSample"])
    if stated and np.size(stated[0]) == 1 and stated[0] > 0:
        rate_hz = request.rate_stated(float(stated[0].item()), f"the header of {struct}")
    else:
        rate_hz = request.sampling_rate_hz(f"{struct}.timestamp counts the ticks of a clock, but not how fast it ran.")
    if is_nested(fields.get("unit")) or (len(units) == 1 and "unit" in fields):
        split: dict[str, np.ndarray] = {}
        sorted_as = _per_unit(fields["unit"], len(units), f"{struct}.unit")
        for name, train, numbers in zip(units["name"], trains, sorted_as, strict=True):
            ids = np.unique(numbers) if len(numbers) == len(train) and not np.isnan(numbers).any() else np.zeros(0)
            split |= {f"{name}_{each:g}": train[numbers == each] for each in ids} if len(ids) > 1 else {name: train}
        if len(split) > len(units):
            request.note(f"A label with several values of {struct}.unit is split into as many units.")
            units, trains = units_table(split, {}), list(split.values())
    return spikes_from_trains([train * 1000 / rate_hz for train in trains], units, None, request, rate_hz=rate_hz)


def _cell_explorer(fields: dict[str, Any], struct: str, request: Request) -> list[Container]:
    ids = [np.ravel(fields[name]) for name in ("cluID", "UID") if name in fields]
    numbers = np.arange(1, len(ids[-1]) + 1)
    field = "times" if "times" in fields else "spikes.times"
    trains = _per_unit(fields[field], len(numbers), f"{struct}.{field}")
    request.note(f"{struct} is from CellExplorer, and its spike times are {struct}.{field}, in seconds.")
    properties = {ours: _flat(fields[theirs]) for theirs, ours in _CELL_EXPLORER_PROPERTIES.items() if theirs in fields}
    if np.size(bad := fields.get("tags.Bad", ())):
        properties["quality"] = np.where(np.isin(numbers, bad), "bad", "good")
    rates = np.unique(_flat(fields.get("sr", fields.get("general.sr", np.zeros(0)))))
    rate_hz = request.rate_stated(float(rates[0]), f"{struct}.sr", binding=True) if len(rates) == 1 else None
    names = _flat(fields.get("sessionName", np.zeros(0)))
    sessions = np.array([clean_name(name) for name in (names if len(names) == len(numbers) else [""] * len(numbers))])
    known = list(dict.fromkeys(sessions.tolist()))
    recordings: list[Container] = []
    for session in [request.choose("session", known, "session")] if request.options.session and known[1:] else known:
        rows = np.flatnonzero(sessions == session)
        # Cluster numbers may restart on each shank.
        names = next(
            each for each in (*ids, numbers) if len(each) == len(numbers) and len(set(each[rows])) == len(rows)
        )
        units, own = units_table(names, properties).iloc[rows], [1000 * trains[row] for row in rows]
        name = session if len(known) > 1 else None
        recordings.append(spikes_from_trains(own, units, None, request, rate_hz=rate_hz, session=name))
    return recordings


def _flat(value: Any) -> np.ndarray:
    if is_nested(value):
        return np.array([each.item() if np.size(each) == 1 else None for each in all_arrays(value)], dtype=object)
    return np.ravel(value)
