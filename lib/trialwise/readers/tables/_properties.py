"""Columns that describe a trial, a unit or a session, and the names under which they are kept."""

import numpy as np
import pandas as pd

from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._columns import words
from trialwise.readers.tables._table import Table, factorized

# Analyses look for these, however they were typed.
_LOOKED_FOR = ("animal", "session", "block", "group", "repeat", "whisker", "frequency_hz")
# Containers have their own columns of these names, and pandas takes the last for itself.
_TAKEN = ("trial", "trial_id", "condition", "label", "event_ms", "begin_ms", "end_ms", "left_out", "name", "self")


def own_names(table: Table, places: list[int]) -> dict[str, int]:
    """The positions of these columns, by the name under which each is kept: its header, wherever that is free."""
    named: dict[str, int] = {}
    for place in places:
        name = clean_name(table.header[place])
        plain = "_".join(words(name))
        if plain in _LOOKED_FOR:
            name = plain
        elif plain in _TAKEN:
            name = f"{plain}_in_table"
        named[f"{name}_{place + 1}" if name in named else name] = place
    return named


def further_columns(table: Table) -> dict[str, int]:
    """Those of the table's other columns that were parsed, and that the user does not ignore."""
    others = table.other_columns().items()
    return {name: place for name, place in others if place in table.cells and not table.is_ignored(name)}


def codes_at(table: Table, place: int) -> np.ndarray:
    """Equal for equal cells, and -1 for empty ones."""
    codes, cells = factorized(table.cells[place])
    if cells.dtype.kind != "O":
        return codes
    blank = np.flatnonzero(cells.astype(str).str.strip() == "")
    return np.where(np.isin(codes, blank), -1, codes) if len(blank) else codes


def varies_within(owner: np.ndarray, codes: np.ndarray) -> bool:
    """Whether any unit or trial has two values. `owner` has that of each row, or -1."""
    known = (owner >= 0) & (codes >= 0)
    owner, codes = owner[known], codes[known]
    last = np.zeros(int(owner.max(initial=0)) + 1, dtype=codes.dtype)
    last[owner] = codes
    return bool((last[owner] != codes).any())


def value_of_each(table: Table, place: int, owner: np.ndarray, n_owners: int) -> np.ndarray:
    """What a column says of each unit or trial, within which it does not vary. NaN where it says nothing."""
    rows = np.flatnonzero((owner >= 0) & (codes_at(table, place) >= 0))
    row_of = np.full(n_owners, -1)
    row_of[owner[rows]] = rows
    chosen = np.zeros(len(table), dtype=bool)
    chosen[row_of[row_of >= 0]] = True
    values = pd.Series(table.rows(chosen).values_at(place, "property"), index=owner[chosen])
    return values.reindex(range(n_owners)).to_numpy()
