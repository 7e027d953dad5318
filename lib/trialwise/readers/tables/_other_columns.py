"""The columns of a long table that play no role. One that could change its meaning is used, or refused by name."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, listed
from trialwise.readers.tables._columns import words
from trialwise.readers.tables._table import Table
from trialwise.readers.tables._units import usual_name

_KNOWN = {
    "site": "channel chan ch electrode tetrode tt shank probe array wire site area region structure hemisphere plane",
    "session": "animal subject mouse rat monkey patient participant day date recording experiment file filename",
    "block": "block run",
    "condition": "stimulus stim direction orientation contrast",
    "count": "count counts spikecount spikecounts nspikes numspikes spikes",
    "value": "value dff dfof dfoverf deltaff f fluorescence activity trace",
    "measure": "signal rate firingrate voltage vm current lfp",  # which a spike may have too
}
_FILLERS = {"id", "name", "number", "num", "no", "index", "idx", "brain", "hz", "mv", "uv", "pa"}


def could_matter(header: str) -> bool:
    return bool(_meaning(header) or usual_name(header)) or words(header) == ["group"]


def is_count(header: str) -> bool:
    return _meaning(header) == "count"


def refuse_several_sessions(table: Table) -> None:
    """Spikes of two animals or days were not simultaneous. Their events are on two clocks if they overlap."""
    clock = table.roles.get("onset") or table.roles.get("start")
    for name, place in _unsettled(table).items() if clock or "time" in table else ():
        if _meaning(name) != "session" or len((values := table.names_at(place)).categories) < 2:
            continue
        if clock:
            times = table.numbers_at(clock.position, allow_empty=True)
            is_stimulus = "file" in name  # or what was shown
            if is_stimulus or not _mixes_trials(values.codes, times, np.zeros(len(table), dtype=np.int8)):
                continue
        raise ReadError(
            f"{table.name} has a column {table.header[place]} ({listed(values.categories, 5)}), so it seems to "
            f"hold several recordings. To keep them apart, set `columns` to "
            f"{_joined(table, 'session', table.header[place])} (or to {name}= to pool them)."
        )


def column_of_values(table: Table, times: np.ndarray, unit: np.ndarray) -> int | None:
    """The position of the signal, if each row is a sample or a bin and not a spike."""
    if table.is_ignored("value"):
        return None
    if "value" in table and table.roles["value"].rank == 4:  # named by the user
        return table.roles["value"].position
    others = _unsettled(table) | ({"value": table.roles["value"].position} if "value" in table else {})
    kinds = {name: _meaning(name) for name in others if not usual_name(name)}
    signals = [name for name, kind in kinds.items() if kind in (None, "count", "value", "measure")]
    signals = [name for name in signals if _is_numeric(table, others[name])]
    known = [name for name in signals if kinds[name] and _varies_within(unit, _codes(table, others[name]))]
    if signals and _is_sampled(table, times, unit, is_likely=bool(known)):
        if len(known) == 1:
            return others[known[0]]
        if signals := known or [name for name in signals if _varies_within(unit, _codes(table, others[name]))]:
            wide = " If each column is a neuron, set `axes` to time,neuron." * ("unit" not in table)
            raise ReadError(
                f"The times of {table.name} are evenly spaced, so its rows seem to be samples of {listed(signals)}, "
                f"not spikes. To read a signal, set `columns` to value={signals[0]} (or to value= for spikes).{wide}"
            )
    for name in known:
        if kinds[name] != "measure":
            raise ReadError(
                f"{table.name} has a column {table.header[others[name]]}, so a row may not be one spike. If its rows "
                f"are samples or bins, set `columns` to value={name} (or to {name}= if each is one spike)."
            )
    return None


def with_other_columns(
    units: pd.DataFrame, table: Table, times: np.ndarray, unit: np.ndarray, trial: np.ndarray, value: int | None
) -> pd.DataFrame:
    """`units` with the columns that describe them. The rest are listed, or refused if they tell things apart."""
    parts = {"_".join(words(part)) for column in table.roles.values() for part in column.header.split("+")}
    used = set(parts)
    if "channel" in parts and units["name"].str.endswith("_0").any():
        table.request.doubt("In Plexon's exports, unit 0 of a channel holds its unsorted spikes. `units` chooses.")
    for name, place in _unsettled(table).items():
        meaning, header = _meaning(name), table.header[place]
        if place == value:
            continue
        codes = _codes(table, place)
        could_label = meaning in ("block", "condition") or (not meaning and codes.max() < min(50, len(table) / 4))
        if not _varies_within(unit, codes):
            if usual_name(name) or meaning == "site" or name == "group":
                units[name] = pd.Series(table.values_at(place)).groupby(unit).first().reindex(units.index)
                used.add(name)
        elif name in parts:
            continue
        elif meaning == "site" and not _has_fractions(table, place):  # an area may be that of a waveform
            raise ReadError(
                f"In {table.name} one unit name occurs with several values of the column {header}. If they are "
                f"different units, set `columns` to {_joined(table, 'unit', header)} "
                f"(or to {name}= if they are one)."
            )
        elif could_label and _mixes_trials(codes, times, trial):
            _report_mixed_trials(table, name, header, int(codes.max()) + 1)
    unused = [name for name, place in table.other_columns().items() if name not in used and place != value]
    if unused := unused + ["value"] * ("value" in table and value is None):
        table.request.note(f"{table.name}: these columns are not used: {listed(unused, 40)}.")
    return units


def _report_mixed_trials(table: Table, name: str, header: str, n_values: int) -> None:
    meaning = _meaning(name)
    role = "session" if "trial" not in table else "trial" if meaning == "block" else "condition"
    choice = _joined(table, role, header)
    if meaning == "block" or (meaning == "condition" and "trial" in table):
        raise ReadError(
            f"In {table.name} the same {'trial' if 'trial' in table else 'time'} occurs with several values of the "
            f"column {header}. To keep them apart, set `columns` to {choice} (or to {name}= to pool them)."
        )
    if meaning is None:
        table.request.doubt(
            f"{table.name}: the column {header} has {n_values} values, which are pooled. If it tells units apart, set "
            f"`columns` to {_joined(table, 'unit', header)}; if {role}s, to {choice}; if neither, to {name}="
        )


def _joined(table: Table, role: str, header: str) -> str:
    """The setting of `columns` that adds this column to a role, spelled so that a shell needs no quotes."""
    parts = [header, *(table.roles[role].header.split("+") if role in table else ())]
    return f"{role}=" + "+".join(part if part.isidentifier() else "_".join(words(part)) for part in parts)


def _meaning(header: str) -> str | None:
    stem = "".join(word for word in words(header) if word not in _FILLERS).replace("δ", "d")
    return next((meaning for meaning, names in _KNOWN.items() if stem in names.split()), None)


def _unsettled(table: Table) -> dict[str, int]:
    others = table.other_columns().items()
    return {name: place for name, place in others if place in table.cells and not table.is_ignored(name)}


def _codes(table: Table, place: int) -> np.ndarray:
    """Equal for equal cells. Measurements may all differ, so only labels are cleaned first."""
    column = table.cells[place]
    is_label = column.dtype.kind not in "iuf" and _meaning(table.header[place]) in ("site", "block", "condition")
    return table.names_at(place).codes if is_label else pd.factorize(column)[0]


def _has_fractions(table: Table, place: int) -> bool:
    values = table.rows(np.arange(len(table)) < 1000).values_at(place)
    return values.dtype.kind == "f" and bool((values % 1 > 0).any())


def _is_numeric(table: Table, place: int) -> bool:
    return table.rows(np.arange(len(table)) < 1000).has_numbers_at(place)


def _varies_within(owner: np.ndarray, codes: np.ndarray) -> bool:
    known = (owner >= 0) & (codes >= 0)
    owner, codes = owner[known], codes[known]
    last = np.zeros(int(owner.max(initial=0)) + 1, dtype=codes.dtype)
    last[owner] = codes
    return bool((last[owner] != codes).any())


def _mixes_trials(codes: np.ndarray, times: np.ndarray, trial: np.ndarray) -> bool:
    """Whether two values hold at the same time of one trial. Those of successive phases do not."""
    if not _varies_within(trial, codes):
        return False
    extent = pd.Series(times).groupby([trial, codes]).agg(["min", "max"]).sort_values("min")
    return bool((extent["min"] <= extent.groupby(level=0)["max"].shift()).mean() > 0.1)


def _is_sampled(table: Table, times: np.ndarray, unit: np.ndarray, *, is_likely: bool) -> bool:
    """Whether the units share one evenly spaced set of times. Rounded timestamps are only roughly even."""
    n_series = (int(unit.max()) + 1) * (len(table.names("trial").categories) if "trial" in table else 1)
    steps = np.diff(np.unique(times[(unit == unit[0]) & ~np.isnan(times)]))
    slack = 0.4 if is_likely or n_series > 1 else 0.05
    if len(steps) < 3 or np.mean(np.abs(steps / np.median(steps) - 1) < slack) < 0.8:
        return False
    return len(table) >= 0.6 * len(pd.unique(times)) * n_series
