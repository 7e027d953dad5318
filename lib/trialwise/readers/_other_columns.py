"""The columns of a long table that play no role. One that could change its meaning is used, or refused by name."""

import numpy as np
import pandas as pd

from trialwise.readers._columns import words
from trialwise.readers._curation import usual_name
from trialwise.readers._request import ReadError, listed
from trialwise.readers._table import Table

_KNOWN = {
    "site": "channel chan ch electrode tetrode tt shank probe array wire site area region structure hemisphere plane",
    "session": "animal subject mouse rat monkey patient participant day date recording experiment file filename",
    "block": "block run",
    "condition": "stimulus stim direction orientation contrast",
    "count": "count counts spikecount spikecounts nspikes numspikes spikes n",
    "value": "dff dfof dfoverf deltaff f fluorescence signal activity trace rate firingrate voltage vm current lfp",
}
_FILLERS = {"id", "name", "number", "num", "no", "index", "idx", "brain", "hz", "mv", "uv", "pa"}


def could_matter(header: str) -> bool:
    return bool(_meaning(header) or usual_name(header)) or words(header) == ["group"]


def refuse_several_sessions(table: Table) -> None:
    for name, place in _unsettled(table).items():
        if _meaning(name) == "session" and len(values := table.names_at(place).categories) > 1:
            # A table of trials may well name the file that was shown, or pass midnight.
            if "time" not in table and set(words(name)) & {"file", "filename", "date", "day"}:
                continue
            both = f"+{table.roles['session'].header}" if "session" in table else ""
            raise ReadError(
                f"{table.name} has a column {table.header[place]} ({listed(values, 5)}), so it seems to hold several "
                f"recordings. To keep them apart, set `columns` to session={table.header[place]}{both} "
                f"(or to {name}= to pool them)."
            )


def column_of_values(table: Table, times: np.ndarray, unit: np.ndarray) -> int | None:
    """The position of the signal, if each row is a sample or a bin and not a spike."""
    if table.is_ignored("value"):
        return None
    if "value" in table and table.roles["value"].rank == 4:  # named by the user
        return table.roles["value"].position
    others = _unsettled(table) | ({"value": table.roles["value"].position} if "value" in table else {})
    kinds = {name: "value" if name == "value" else _meaning(name) for name in others if not usual_name(name)}
    numeric = {name: others[name] for name, kind in kinds.items() if kind in (None, "count", "value")}
    numeric = {name: place for name, place in numeric.items() if _is_numeric(table, place)}
    if not numeric:
        return None
    if _is_sampled(table, times, unit):
        signals = [name for name, place in numeric.items() if _varies_within(unit, table.names_at(place).codes)]
        known = [name for name in signals if kinds[name]]
        if len(known) == 1:
            return numeric[known[0]]
        if signals:
            raise ReadError(
                f"The times of {table.name} are evenly spaced, so its rows seem to be samples of {listed(signals)}, "
                f"not spikes. To read a signal, set `columns` to value={(known or signals)[0]} (or to value= if "
                "they are spikes)." + " If each column is a neuron, set `axes` to time,neuron." * ("unit" not in table)
            )
    for name, place in numeric.items():
        if kinds[name] == "count" and _varies_within(unit, table.names_at(place).codes):
            raise ReadError(
                f"{table.name} has a column {table.header[place]}, so a row may not be one spike. If its rows are "
                f"bins, set `columns` to value={name} (or to {name}= if each is one spike)."
            )
    return None


def with_other_columns(
    units: pd.DataFrame, table: Table, times: np.ndarray, unit: np.ndarray, trial: np.ndarray, value: int | None
) -> pd.DataFrame:
    """`units` with the columns that describe them. The rest are listed, or refused if they tell things apart."""
    parts = {"_".join(words(part)) for column in table.roles.values() for part in column.header.split("+")}
    used = set(parts)
    for name, place in _unsettled(table).items():
        meaning, header = _meaning(name), table.header[place]
        if place == value or (table.cells[place].dtype.kind == "f" and not could_matter(name)):
            continue
        values = table.names_at(place)
        if not _varies_within(unit, values.codes):
            if usual_name(name) or meaning == "site" or name == "group":
                units[name] = pd.Series(table.values_at(place)).groupby(unit).first().reindex(units.index)
                used.add(name)
        elif name in parts:
            continue
        elif meaning == "site":
            raise ReadError(
                f"In {table.name} one unit name occurs with several values of the column {header}. If they are "
                f"different units, set `columns` to unit={header}+{table.roles['unit'].header} "
                f"(or to {name}= if they are one)."
            )
        elif len(values.categories) <= 1000 and _mixes_trials(values.codes, times, trial):
            _report_mixed_trials(table, name, header, len(values.categories))
    unused = [name for name, place in table.other_columns().items() if name not in used and place != value]
    if unused := unused + ["value"] * ("value" in table and value is None):
        table.request.note(f"{table.name}: these columns are not used: {listed(unused, 40)}.")
    return units


def _report_mixed_trials(table: Table, name: str, header: str, n_values: int) -> None:
    meaning = _meaning(name)
    role = "session" if "trial" not in table else "trial" if meaning == "block" else "condition"
    choice = f"{role}={header}" + (f"+{table.roles[role].header}" if role in table else "")
    if meaning == "block" or (meaning == "condition" and "trial" in table):
        raise ReadError(
            f"In {table.name} the same {'trial' if 'trial' in table else 'time'} occurs with several values of the "
            f"column {header}. To keep them apart, set `columns` to {choice} (or to {name}= to pool them)."
        )
    if n_values <= 50 and meaning is None:
        table.request.doubt(
            f"{table.name}: the column {header} has {n_values} values, which are pooled. If it tells units apart, set "
            f"`columns` to unit={header}+{table.roles['unit'].header}; if {role}s, to {choice}; if neither, to {name}="
        )


def _meaning(header: str) -> str | None:
    stem = "".join(word for word in words(header) if word not in _FILLERS).replace("δ", "d")
    return next((meaning for meaning, names in _KNOWN.items() if stem in names.split()), None)


def _unsettled(table: Table) -> dict[str, int]:
    others = table.other_columns().items()
    return {name: place for name, place in others if place in table.cells and not table.is_ignored(name)}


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


def _is_sampled(table: Table, times: np.ndarray, unit: np.ndarray) -> bool:
    """Whether the units share one evenly spaced set of times."""
    steps = np.diff(np.unique(times[(unit == unit[0]) & ~np.isnan(times)]))
    if len(steps) < 3 or np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) < 0.8:
        return False
    n_trials = len(table.names("trial").categories) if "trial" in table else 1
    return len(table) >= 0.6 * len(pd.unique(times)) * (int(unit.max()) + 1) * n_trials
