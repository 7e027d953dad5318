"""CellExplorer's structs `spikes` and `cell_metrics`, which may hold a batch of sessions."""

import numpy as np

from trialwise.readers._axes import all_arrays, is_nested
from trialwise.readers._request import Request
from trialwise.readers.assembly._trains import spikes_from_trains
from trialwise.readers.formats.matlab._fields import Fields, flat, per_unit
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._units import units_table
from trialwise.readers.trials._clock import ms_per_stored_time
from trialwise.recordings._conversions import Container

_PROPERTIES = {
    "maxWaveformCh1": "channel",
    "shankID": "shank",
    "brainRegion": "area",
    "region": "area",
    "depth": "depth",
    "trilat_y": "y_um",
    "putativeCellType": "putative_cell_type",
    "UID": "uid",
}


def read_cell_explorer(fields: Fields, struct: str, request: Request) -> list[Container]:
    ids = [np.ravel(fields[name]) for name in ("cluID", "UID") if name in fields]
    n_units = len(ids[-1])
    field = "times" if "times" in fields else "spikes.times"
    trains = per_unit(fields[field], n_units, f"{struct}.{field}")
    request.note(f"{struct} is from CellExplorer, and its spike times are {struct}.{field}.")
    properties = {ours: flat(fields[theirs]) for theirs, ours in _PROPERTIES.items() if theirs in fields}
    quality = _quality(fields, n_units)
    if quality is not None:
        properties["quality"] = quality
    rates = np.unique(flat(fields.get("sr", fields.get("general.sr", np.zeros(0)))))
    rate_hz = request.rate_stated(float(rates[0]), f"{struct}.sr", binding=True) if len(rates) == 1 else None

    sessions = np.array([clean_name(name) for name in flat(fields.get("sessionName", np.zeros(0)))])
    if len(sessions) != n_units:
        sessions = np.full(n_units, "")
    wanted = list(dict.fromkeys(sessions.tolist()))
    is_batch = len(wanted) > 1
    if is_batch and request.options.session:
        wanted = [request.choose("session", wanted, "session")]
    recordings: list[Container] = []
    for session in wanted:
        rows = np.flatnonzero(sessions == session)
        name = session if is_batch else None
        units = units_table(_distinct_names(ids, rows, n_units), properties).iloc[rows]
        ms_per_time = ms_per_stored_time(request, name)
        own = [ms_per_time * trains[row] for row in rows]
        recordings.append(spikes_from_trains(own, units, None, request, rate_hz=rate_hz, session=name))
    return recordings


def _distinct_names(ids: list[np.ndarray], rows: np.ndarray, n_units: int) -> np.ndarray:
    """Cluster numbers may restart on each shank."""
    for names in ids:
        if len(names) == n_units and len(set(names[rows])) == len(rows):
            return names
    return np.arange(1, n_units + 1)


def _quality(fields: Fields, n_units: int) -> np.ndarray | None:
    """A curator who never uses the tag Good only weeds, and then whatever is left is good."""
    good, bad, noise = (_tagged(fields, tag, n_units) for tag in ("good", "bad", "noise"))
    if not (good | bad | noise).any():
        return None
    return np.select([noise, bad, good], ["noise", "bad", "good"], "unsorted" if good.any() else "good")


def _tagged(fields: Fields, tag: str, n_units: int) -> np.ndarray:
    """Each tag lists its units, counted from 1. In older files each unit lists its tags."""
    if "tags" in fields:
        cells = fields["tags"] if is_nested(fields["tags"]) else np.ravel(fields["tags"])
        if len(cells) == n_units:
            texts = [[str(text).lower() for each in all_arrays(cell) for text in np.ravel(each)] for cell in cells]
            return np.array([tag in own for own in texts])
    numbers = next((value for name, value in fields.items() if name.lower() == f"tags.{tag}"), ())
    return np.isin(np.arange(1, n_units + 1), numbers)
