"""A table whose columns are asked for by role, and whose complaints name the line."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.tables._cells import MISSING, clean_name, decimal_mark, natural_key, to_number, usual_spellings
from trialwise.readers.tables._columns import (
    TIME_ROLES,
    Column,
    Kind,
    candidates,
    header_named,
    role_named,
    same_name,
    words,
)

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
MS_PER = {"s": 1000.0, "ms": 1.0, "us": 0.001}
_WIDE_ADVICE = (
    ". If each column is a neuron, set the option `axes` to time,neuron for traces or spike,neuron for spike times."
)


@dataclass
class Table:
    """The columns of `cells` are positions in `header`, and its index holds the line numbers.

    `statuses` holds the curator's word on each column, by position, where the header has a row of them.
    `time_units` holds those that a row under the header names.
    """

    name: str
    header: list[str]
    cells: pd.DataFrame
    roles: dict[str, Column]
    request: Request
    delimiter: str = ","
    decimal: str | None = None
    statuses: dict[int, str] = field(default_factory=dict)
    time_units: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def rows(self, chosen: np.ndarray) -> "Table":
        return self if chosen.all() else replace(self, cells=self.cells[chosen])

    def refuse_rows(self, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            raise ReadError(f"{self.name}, line {self.cells.index[np.argmax(bad)]}: {problem}")

    def require(self, role: str, names: str = "") -> None:
        if role not in self:
            raise missing_column(self.name, names or role, self.header)

    def names(self, role: str) -> pd.Categorical:
        """Cleaned text, missing where empty, with categories in natural order."""
        return self.names_at(self.roles[role].position, role)

    def full_names(self, role: str) -> np.ndarray:
        names = self.names(role)
        self.refuse_rows(names.isna(), f"{self.roles[role].header} is empty")
        return np.asarray(names, dtype=object)

    def times_ms(self, role: str, *, rate_hz: float | None = None, allow_empty: bool = False) -> np.ndarray:
        """`rate_hz` converts a column of frames or samples."""
        column = self.roles[role]
        unit = self.request.time_unit(column.unit)
        if unit is None:
            raise ReadError(
                f"{self.name}: the column {column.header!r} does not say its unit. "
                f"Name it {role}_ms or {role}_s, or set the option `time_unit` to ms or s."
            )
        values = self.numbers_at(column.position, allow_empty=allow_empty)
        if unit != "samples":
            return values if unit == "ms" else values * MS_PER[unit]
        reason = f"{self.name}: the column {column.header!r} counts samples."
        return values * 1000 / (rate_hz or self.request.sampling_rate_hz(reason))

    def numbers_at(self, position: int, *, allow_empty: bool = False) -> np.ndarray:
        values, bad = self._parsed(position)
        if bad.any():
            cell = str(self.cells[position].iloc[np.argmax(bad)])
            self.refuse_rows(bad, f"{cell!r} in the column {self.header[position]} is not a finite number")
        if not allow_empty:
            self.refuse_rows(np.isnan(values), f"{self.header[position]} has no value")
        return values

    def has_numbers_at(self, position: int) -> bool:
        return bool(np.isfinite(self._parsed(position)[0]).any())

    def values_at(self, position: int, role: str = "") -> np.ndarray:
        """Numbers if the whole column is numbers, and otherwise text."""
        values, bad = self._parsed(position)
        return np.asarray(self.names_at(position, role), dtype=object) if bad.any() else values

    def other_columns(self) -> dict[str, int]:
        """The positions of the named columns that play no role, by their names in lower case."""
        taken = {column.position for column in self.roles.values()}
        others: dict[str, int] = {}
        for place, header in enumerate(self.header):
            name = "_".join(words(header))
            if name and place not in taken and not name.startswith("unnamed_"):
                others[f"{name}_{place + 1}" if name in others else name] = place
        return others

    def is_ignored(self, name: str) -> bool:
        """Whether the user wrote `name=` in the option `columns`."""
        return any(same_name(ours, name) and not yours for ours, yours in (self.request.options.columns or {}).items())

    def names_at(self, position: int, role: str = "") -> pd.Categorical:
        codes, cells = factorized(self.cells[position])
        decimal = self.decimal or ("," if self.delimiter == ";" else ".")
        names = [clean_name(cell, decimal) for cell in cells]
        if role == "trial":
            names = ["" if name in MISSING else name for name in names]
        elif role in ("condition", "epoch", "property") and self.request.options.letter_case != "keep":
            usual = usual_spellings(names, np.bincount(codes + 1, minlength=len(names) + 1)[1:].tolist())
            for name, spelling in usual.items():
                self.request.doubt(
                    f"{self.name}: the {role} {name!r} is taken to be {spelling!r}. "
                    "To tell them apart, set `letter_case` to keep."
                )
            names = [usual.get(name, name) for name in names]
        categories = sorted(set(names) - {""}, key=natural_key)
        code_of = {name: code for code, name in enumerate(categories)}
        recoded = np.array([*(code_of.get(name, -1) for name in names), -1], dtype=np.int32)
        recoded = recoded.astype(np.int16) if len(categories) < 32_000 else recoded
        return pd.Categorical.from_codes(looked_up(recoded, codes), pd.Index(categories, dtype=object), validate=False)

    def _parsed(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, and which cells are none."""
        column = self.cells[position]
        if column.dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)
            return values, np.isinf(values)
        codes, cells = factorized(column)
        decimal = self.decimal or decimal_mark(cells, self.delimiter, self.name)
        numbers = [*(to_number(cell, decimal) for cell in cells), np.nan]
        return np.array(numbers, dtype=float)[codes], np.array([number is None for number in numbers])[codes]


def with_joined_columns(table: Table, kind: Kind) -> Table:
    """`unit=Channel+Unit` in the option `columns` names a unit by both, as in 3_1."""
    for ours, yours in (table.request.options.columns or {}).items():
        role, parts = role_named(ours, kind), [header_named(part, table.header) for part in yours.split("+")]
        if not role or role in TIME_ROLES or len(parts) < 2 or None in parts:
            continue
        codes, names = np.zeros(len(table), dtype=np.int64), [""]
        for part in (table.names_at(table.header.index(str(part))) for part in parts):
            table.refuse_rows(part.isna(), f"a part of {yours} is empty")
            codes, pairs = pd.factorize(codes << 32 | part.codes.astype(np.int64))
            names = [f"{names[pair >> 32]}_{part.categories[pair & 0xFFFFFFFF]}" for pair in pairs]
        position = len(table.header)
        table.cells[position] = pd.Categorical.from_codes(codes, [name[1:] for name in names])
        table.header.append(yours)
        table.roles[role] = Column(position, yours, None, 4)
        table.request.columns_found.add(yours)
    return table


def roles_in(name: str, header: list[str], kind: Kind, request: Request) -> dict[str, Column]:
    renamings = request.options.columns or {}
    found = candidates(header, kind, renamings)
    if kind.key and kind.key not in found and not kind.may_lack_key:
        raise missing_column(name, kind.needs, header)
    for role, columns in found.items():
        if len(columns) > 1:
            raise ReadError(
                f"{name} has several columns that could be its {role}: {listed(c.header for c in columns)}. "
                f"Choose one with the option `columns`, as in {role}={columns[0].header}"
            )
    renamed = [column.header for (column,) in found.values()]
    request.columns_found |= {yours for yours in renamings.values() if header_named(yours, renamed)}
    request.columns_found |= {
        ours
        for ours, yours in renamings.items()
        if not yours and (role_named(ours, kind) or header_named(ours, header))
    }
    return {role: column for role, (column,) in found.items()}


def missing_column(name: str, needed: str, header: list[str]) -> ReadError:
    return ReadError(
        f"{name} needs a column {needed}, but its columns are: {listed(repr(cell[:40]) for cell in header)}. "
        f"Add or rename it, or set the option `columns`, as in {needed.split()[0]}=YourColumn"
        + (_WIDE_ADVICE if needed.split()[0] in ("time_ms", "unit") and len(header) > 1 else "")
    )


def without_empty_rows(table: Table) -> Table:
    empty = np.ones(len(table), dtype=bool)
    for position in sorted(table.cells, key=lambda position: table.cells[position].dtype.kind not in "iuf"):
        rest = table.cells[position] if empty.all() else table.cells[position][empty]
        blank = [cell for cell in rest.dropna().unique() if not clean_name(cell)] if rest.dtype.kind == "O" else []
        empty[empty] = (rest.isna() | rest.isin(blank) if blank else rest.isna()).to_numpy()
        if not empty.any():
            return table
    return table.rows(~empty)


def refuse_totals(table: Table) -> None:
    """A spreadsheet's closing row of sums would pass for one more spike or trial."""
    for position in table.cells.columns[: 1 + min((column.position for column in table.roles.values()), default=0)]:
        column = table.cells[position]
        last = clean_name(column.iloc[-1]).casefold().rstrip(":")
        is_name = position in [table.roles[role].position for role in ("condition", "epoch") if role in table]
        if last in _TOTALS and not is_name and (column == column.iloc[-1]).sum() == 1:
            raise ReadError(f"{table.name}, line {column.index[-1]}: this looks like a row of totals. Delete it.")


def factorized(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, cells = column.array.codes, column.cat.categories
        if occurring(codes, len(cells)).all():
            return codes, cells
    return pd.factorize(column)


def looked_up(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`values[codes]`, quickly. The last value is that of the code -1."""
    if np.array_equal(values, [*range(len(values) - 1), -1]):
        return codes.astype(values.dtype, copy=False)
    found = np.empty(len(codes), dtype=values.dtype)
    for start in range(0, len(codes), 2**16):
        values.take(codes[start : start + 2**16], out=found[start : start + 2**16], mode="wrap")
    return found


def occurring(codes: np.ndarray, n_codes: int) -> np.ndarray:
    """Which codes occur. -1 stands for none."""
    seen = np.zeros(n_codes + 1, dtype=bool)
    for start in range(0, len(codes), 2**16):
        block = codes[start : start + 2**16]
        seen[block[np.r_[True, block[1:] != block[:-1]]]] = True  # trials come in long runs
        if seen[:-1].all():
            break
    return seen[:-1]
