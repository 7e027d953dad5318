"""The columns of a long table that play no role. One that could change its meaning is used, or refused by name."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, listed
from trialwise.readers.tables._columns import words
from trialwise.readers.tables._properties import codes_at, further_columns, own_names, value_of_each, varies_within
from trialwise.readers.tables._table import Table
from trialwise.readers.tables._units import usual_name

_KNOWN = {
    "site": "channel chan ch electrode tetrode tt shank probe array wire site area region structure hemisphere plane",
    "session": "session animal subject mouse rat monkey patient participant"
    " day date recording experiment file filename",
    "block": "block run",
    "condition": "stimulus stim direction orientation contrast",
    "count": "count counts spikecount spikecounts nspikes numspikes spikes",
    "value": "value dff dfof dfoverf deltaff f fluorescence activity trace",
    "measure": "signal rate firingrate voltage vm current lfp",  # which a spike may have too
}
_CURATED = ("good", "mua", "noise", "unsorted")
_FILLERS = {"id", "name", "number", "num", "no", "index", "idx", "brain", "hz", "mv", "uv", "pa"}


@dataclass
class Properties:
    """What a long table's further columns say of each unit, of each trial, and of the whole session."""

    of_units: dict[str, np.ndarray] = field(default_factory=dict)
    of_trials: dict[str, np.ndarray] = field(default_factory=dict)
    of_session: dict[str, Any] = field(default_factory=dict)


def could_matter(header: str) -> bool:
    return bool(_meaning(header) or usual_name(header)) or words(header) == ["group"]


def is_count(header: str) -> bool:
    return _meaning(header) == "count"


def refuse_several_sessions(table: Table) -> None:
    """Spikes of two animals or days were not simultaneous. Their events are on two clocks if they overlap."""
    clock = table.roles.get("onset") or table.roles.get("start")
    for name, place in further_columns(table).items() if clock or "time" in table else ():
        if _meaning(name) != "session":
            continue
        values = table.names_at(place)
        if len(values.categories) < 2:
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
    others = further_columns(table) | ({"value": table.roles["value"].position} if "value" in table else {})
    kinds = {name: _meaning(name) for name in others if not usual_name(name)}
    signals = [name for name, kind in kinds.items() if kind in (None, "count", "value", "measure")]
    signals = [name for name in signals if _is_numeric(table, others[name])]
    known = [name for name in signals if kinds[name] and varies_within(unit, _codes(table, others[name]))]
    if signals and _is_sampled(table, times, unit, is_likely=bool(known)):
        if len(known) == 1:
            return others[known[0]]
        signals = known or [name for name in signals if varies_within(unit, _codes(table, others[name]))]
        if signals:
            wide = "" if "unit" in table else " If each column is a neuron, set `axes` to time,neuron."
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


def refuse_unnamed_unit(table: Table, value: int | None) -> None:
    """Without a column of units, any other might be it, unless it plainly describes the trials."""
    if "unit" in table or table.is_ignored("unit"):
        return
    others = {name: place for name, place in further_columns(table).items() if place != value}
    trial = table.names("trial").codes if "trial" in table else np.zeros(len(table), dtype=np.int8)

    def describes_trials(name: str, place: int) -> bool:
        is_no_name = _meaning(name) in ("session", "block", "condition") or _has_fractions(table, place)
        return is_no_name and not varies_within(trial, _codes(table, place))

    suspects = [name for name, place in others.items() if not describes_trials(name, place)]
    if suspects:
        raise ReadError(
            f"{table.name} needs a column unit. If it is one of {listed(suspects)}, set `columns` to "
            f"unit={suspects[0]} (or to unit= if there is only one). If each column is a neuron, set `axes` to "
            "time,neuron."
        )


def properties_of(
    table: Table, times: np.ndarray, unit: np.ndarray, trial: np.ndarray, shape: tuple[int, int], value: int | None
) -> Properties:
    """`shape` is units x trials. A column that describes neither is listed, or refused if it tells things apart."""
    found = Properties()
    in_roles = {"_".join(words(part)) for column in table.roles.values() for part in column.header.split("+")}
    others = {place: name for name, place in further_columns(table).items() if place != value}
    kept = set()
    for own_name, place in own_names(table, list(others)).items():
        name, codes = others[place], _codes(table, place)
        is_of_unit, is_of_trial = not varies_within(unit, codes), not varies_within(trial, codes)
        if is_of_unit and (not is_of_trial or _is_about_units(table, name, place)):
            found.of_units[own_name] = value_of_each(table, place, unit, shape[0])
        elif is_of_trial and _has_one_value(codes[~np.isnan(times)]):
            # As `group`, it would forbid every split of the trials. It is the animal's group.
            own_name = "group_in_table" if own_name == "group" else own_name
            found.of_session[own_name] = value_of_each(table, place, np.zeros_like(trial), 1)[0]
        elif is_of_trial and "trial" in table:
            found.of_trials[own_name] = value_of_each(table, place, trial, shape[1])
        else:
            if name not in in_roles:
                _refuse_pooling(table, name, place, codes, times, trial)
            continue
        kept.add(name)
    unused = [name for name, place in table.other_columns().items() if name not in kept | in_roles and place != value]
    if "value" in table and value is None:
        unused.append("value")
    if unused:
        table.request.note(f"{table.name}: these columns are not used: {listed(unused, 40)}.")
    return found


def _is_about_units(table: Table, name: str, place: int) -> bool:
    if name == "group":
        return any(group.lower() in _CURATED for group in table.names_at(place).categories)
    return bool(usual_name(name)) or _meaning(name) == "site"


def _has_one_value(codes: np.ndarray) -> bool:
    return bool(0 <= codes.min() == codes.max())


def _refuse_pooling(
    table: Table, name: str, place: int, codes: np.ndarray, times: np.ndarray, trial: np.ndarray
) -> None:
    """A column that varies within units and within trials may tell several of either apart."""
    meaning, header = _meaning(name), table.header[place]
    as_unit = _joined(table, "unit", header)
    if meaning == "site" and not _has_fractions(table, place):  # an area may be that of a waveform
        raise ReadError(
            f"In {table.name} one unit name occurs with several values of the column {header}. If they are "
            f"different units, set `columns` to {as_unit} (or to {name}= if they are one)."
        )
    n_values = int(codes.max()) + 1
    could_label = meaning in ("block", "condition") or (not meaning and n_values - 1 < min(50, len(table) / 4))
    if not could_label or not _mixes_trials(codes, times, trial):
        return
    role = "session" if "trial" not in table else "trial" if meaning == "block" else "condition"
    choice = _joined(table, role, header)
    if meaning == "block" or (meaning == "condition" and "trial" in table):
        raise ReadError(
            f"In {table.name} the same {'trial' if 'trial' in table else 'time'} occurs with several values of the "
            f"column {header}. To keep them apart, set `columns` to {choice} (or to {name}= to pool them)."
        )
    if meaning is not None:
        return
    choices = f"If it tells units apart, set `columns` to {as_unit}; if {role}s, to {choice}; if neither, to {name}="
    # Exports that were joined end to end have one run of each value. A mark on single spikes comes and goes.
    if np.count_nonzero(np.diff(codes)) < n_values:
        raise ReadError(f"{table.name} has a part for each of the {n_values} values of the column {header}. {choices}")
    table.request.doubt(f"{table.name}: the column {header} has {n_values} values, which are pooled. {choices}")


def _joined(table: Table, role: str, header: str) -> str:
    """The setting of `columns` that adds this column to a role, spelled so that a shell needs no quotes."""
    parts = [header, *(table.roles[role].header.split("+") if role in table else ())]
    return f"{role}=" + "+".join(part if part.isidentifier() else "_".join(words(part)) for part in parts)


def _meaning(header: str) -> str | None:
    stem = "".join(word for word in words(header) if word not in _FILLERS).replace("δ", "d")
    return next((meaning for meaning, names in _KNOWN.items() if stem in names.split()), None)


def _codes(table: Table, place: int) -> np.ndarray:
    """Equal for equal cells. Measurements may all differ, so only labels are cleaned first."""
    column = table.cells[place]
    is_label = column.dtype.kind not in "iuf" and _meaning(table.header[place]) in ("site", "block", "condition")
    return table.names_at(place).codes if is_label else codes_at(table, place)


def _has_fractions(table: Table, place: int) -> bool:
    values = table.rows(np.arange(len(table)) < 1000).values_at(place)
    return values.dtype.kind == "f" and bool((values % 1 > 0).any())


def _is_numeric(table: Table, place: int) -> bool:
    return table.rows(np.arange(len(table)) < 1000).has_numbers_at(place)


def _mixes_trials(codes: np.ndarray, times: np.ndarray, trial: np.ndarray) -> bool:
    """Whether two values hold at the same time of one trial. Those of successive phases do not."""
    if not varies_within(trial, codes):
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
