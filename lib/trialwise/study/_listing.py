"""What a study is made of: the files that a table lists, or the sessions of one recording."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.text import listed
from trialwise.readers._load import Reading, read
from trialwise.readers._options import OPTIONS, TABLE_OPTIONS, checked_options
from trialwise.readers._request import ReadError, Request
from trialwise.readers.tables._cells import MISSING, clean_name
from trialwise.readers.tables._columns import SPIKES, Kind, candidates, same_name
from trialwise.readers.tables._layout import find_layout, head_of
from trialwise.readers.tables._sessions import animal_column
from trialwise.readers.tables._sources import PARQUET_SUFFIXES, TABLE_SUFFIXES, read_parquet, read_table, text_of
from trialwise.readers.tables._table import Table

_LISTING = Kind("sessions", "file", "file", {"file": "file_name file_path path", "session": "session_id session_name"})
_LARGEST_LISTING_BYTES = 5e6  # a larger table holds spikes, and need not be opened twice
_NUMBER_OPTIONS = ("onset_ms", "sampling_rate_hz", "neuropil")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One row of the table: a `source` with its reading `options`, and what the row says of it.

    `file` is the source as the user would name it. A source that is a container has been read already.
    """

    source: Any
    options: dict[str, Any] = field(default_factory=dict)
    file: str = ""
    session: str = ""
    animal: str = ""
    properties: dict[str, str] = field(default_factory=dict)

    def read(self) -> Reading:
        """The row's `session` is only a name, unless the file or its tables hold several sessions."""
        if not self.session:
            return read(self.source, self.options)
        try:
            reading = read(self.source, self.options)
            if len(reading.sessions) == 1:
                return reading
        except ReadError as error:
            if "`session`" not in str(error):
                raise
        return read(self.source, self.options | {"session": self.session})


@dataclass(frozen=True, kw_only=True)
class Listing:
    """The `entries` of a study, the `files` that named them, and what the user should know of how they were read."""

    name: str
    entries: list[Entry]
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def listing_of(source: Any, options: Mapping[str, Any]) -> Listing:
    """`options` are for reading every recording. A row's own take their place."""
    if lists_files(source, options):
        return _listed_files(source, dict(options))
    reading = source if isinstance(source, Reading) else read(source, options)
    request = reading.request
    entries = [Entry(source=session) for session in reading.sessions]
    return Listing(
        name=request.name, entries=entries, files=request.files, notes=request.notes, warnings=request.doubts
    )


def lists_files(source: Any, options: Mapping[str, Any]) -> bool:
    """Whether `source` is a table with a column `file`, whose rows are recordings and not spikes."""
    header = _header_of(source, _request_for(source, options))
    spike_roles = candidates(header, SPIKES, checked_options(options).columns or {})
    holds_spikes = "time" in spike_roles and ("unit" in spike_roles or "trial" in spike_roles)
    return "file" in candidates(header, _LISTING, {}) and not holds_spikes


def _request_for(source: Any, options: Mapping[str, Any]) -> Request:
    name = clean_name(Path(source).name) if isinstance(source, str | os.PathLike) else "the study"
    return Request(checked_options({key: options.get(key) for key in ("encoding", "letter_case")}), name)


def _header_of(source: Any, request: Request) -> list[str]:
    if isinstance(source, pd.DataFrame):
        return [str(column) for column in source.columns]
    if not isinstance(source, str | os.PathLike):
        return []
    path = Path(source).expanduser()
    is_table = path.suffix.lower() in TABLE_SUFFIXES and path.is_file()
    if not is_table or path.stat().st_size > _LARGEST_LISTING_BYTES:
        return []
    if path.suffix.lower() in PARQUET_SUFFIXES:
        return [str(column) for column in read_parquet(path, request).columns]
    with request.reading(path, "a table in CSV, TSV or xlsx"):
        layout = find_layout(head_of(text_of(path, _LISTING, request)), _LISTING, request)
    return layout.header if layout else []


def _listed_files(source: Any, options: dict[str, Any]) -> Listing:
    request = _request_for(source, options)
    in_memory = isinstance(source, pd.DataFrame)
    folder = Path.cwd() if in_memory else Path(source).expanduser().absolute().parent
    table = read_table(source if in_memory else Path(source), _LISTING, request)

    files = _typed_at(table, table.roles["file"].position)
    table.refuse_rows(np.array(files) == "", "the file is empty")
    sessions = _names_at(table, table.roles["session"].position) if "session" in table else [""] * len(table)
    animal_place = animal_column(table)
    animals = [""] * len(table)
    if animal_place is not None:
        animals = _names_at(table, animal_place)
        table.refuse_rows(np.array(animals) == "", "the animal is empty")

    own_options, properties = {}, {}
    for place in set(table.other_columns().values()) - {animal_place}:
        option = next((option for option in OPTIONS if same_name(option, table.header[place])), None)
        if option:
            own_options[option] = _option_values(table, place, option, folder)
        else:
            properties[clean_name(table.header[place])] = _names_at(table, place, "property")
    if own_options:
        request.note(f"These columns of {table.name} say how to read each file: {listed(own_options, 30)}.")

    wanted = options.pop("session", None)
    entries = []
    for row, file in enumerate(files):
        given = {option: values[row] for option, values in own_options.items() if values[row] is not None}
        entry = Entry(source=_path_from(folder, file), options=options | given, file=_without_root(file))
        described = {name: values[row] for name, values in properties.items()}
        entries.append(replace(entry, session=sessions[row], animal=animals[row], properties=described))
    if wanted is not None:
        entries = _only_session(str(wanted), entries, request)
    return Listing(
        name=request.name, entries=entries, files=request.files, notes=request.notes, warnings=request.doubts
    )


def _only_session(wanted: str, entries: list[Entry], request: Request) -> list[Entry]:
    names = [entry.session or PureWindowsPath(entry.file).stem for entry in entries]
    chosen = [entry for entry, name in zip(entries, names, strict=True) if wanted in (name, f"{entry.animal}/{name}")]
    if not chosen:
        raise ReadError(f"{request.name} has no session {wanted!r}. It lists: {listed(dict.fromkeys(names), 40)}")
    return chosen


def _typed_at(table: Table, place: int) -> list[str]:
    """Cells as they were typed, since cleaning could change a path or a window such as 0,500."""
    cells = ["" if pd.isna(cell) else str(cell).strip() for cell in table.cells[place]]
    return ["" if cell in MISSING else cell for cell in cells]


def _names_at(table: Table, place: int, role: str = "") -> list[str]:
    names = [clean_name(name) for name in table.names_at(place, role)]
    return ["" if name in MISSING and name != "None" else name for name in names]  # a drug may be None


def _option_values(table: Table, place: int, option: str, folder: Path) -> list[Any]:
    """None where a row does not set the option."""
    if option in _NUMBER_OPTIONS:
        return [None if np.isnan(number) else float(number) for number in table.numbers_at(place, allow_empty=True)]
    if table.cells[place].dtype.kind == "f":  # a DataFrame's gaps turn channel 1 into 1.0
        return [name or None for name in _names_at(table, place)]
    values: list[Any] = [cell or None for cell in _typed_at(table, place)]
    if option not in TABLE_OPTIONS:
        return values
    return [cell and _table_from(folder, cell) for cell in values]


def _without_root(typed: str) -> str:
    """Results are mailed, so they name no home folder. The last folder stays, since it often names the session."""
    path = PureWindowsPath(typed)
    return "/".join(path.parts[1:][-2:]) if path.anchor else typed


def _table_from(folder: Path, cell: str) -> str:
    """A word without an ending, such as trials, names a table inside the recording."""
    path = _path_from(folder, cell)
    return str(path) if path.suffix.lower() in (*TABLE_SUFFIXES, ".npy") or path.is_file() else cell


def _path_from(folder: Path, typed: str) -> Path:
    """A table that was made on Windows parts its folders with backslashes."""
    path = folder / os.path.expanduser(typed)  # noqa: PTH111  # pathlib raises on an unknown ~user
    return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))  # noqa: PTH110
