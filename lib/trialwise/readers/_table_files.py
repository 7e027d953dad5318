"""Tables from CSV, TSV, xlsx and DataFrames, as people really save them."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._cells import MISSING, decimal_mark
from trialwise.readers._columns import SPIKES, TIME_ROLES, Kind, candidates, same_name
from trialwise.readers._encoding import read_text
from trialwise.readers._numpy_files import open_npy
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._table import Table, missing_column, refuse_totals, roles_in, without_empty_rows

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)

# A header of one column shows no delimiter. It gets the first, which leaves decimal commas whole.
_DELIMITERS = "\t,;| "
_HEAD_LINES = 2000
_MAX_TITLE_LINES = 100
_TOO_MANY_CELLS = "there are more cells than the header has columns. Are commas both separators and decimal marks?"


@dataclass
class _Layout:
    delimiter: str
    header: list[str]
    header_line: int
    first_rows: list[list[str]]


def read_table(source: Any, kind: Kind, request: Request, *, allow_empty: bool = False) -> Table:
    """`source` is a path, the name of a table inside the recording, a DataFrame, or the values of the key column."""
    table = without_empty_rows(_read_cells(source, kind, request))
    if len(table):
        refuse_totals(table)
    elif not allow_empty:
        raise ReadError(f"{table.name} has a header but no rows")
    return table


def _read_cells(source: Any, kind: Kind, request: Request) -> Table:
    name = f"The table of {kind.name}"
    if isinstance(source, str) and source in request.embedded:
        name, source = f"{source} in {request.name}", request.embedded[source]
        source = source() if callable(source) else source
    if not isinstance(source, str | Path):
        return _from_memory(source, name, kind, request)
    path = Path(source).expanduser()
    if not path.exists() and request.embedded:
        raise ReadError(f"There is no file {path}, and {request.name} holds only: {listed(request.embedded)}")
    if path.suffix.lower() == ".npy":
        return _from_memory(np.atleast_1d(np.squeeze(open_npy(path, request))), path.name, kind, request)
    with request.reading(path, "a table in CSV, TSV or xlsx"):
        is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
        content = _sheet_as_text(path, kind, request) if is_workbook else read_text(path, request)
        return _from_text(content, path.name, kind, request)


def _from_memory(source: Any, name: str, kind: Kind, request: Request) -> Table:
    if type(source).__name__ == "IntervalSet":
        source = source.as_dataframe().rename(columns={"start": "start_s", "end": "stop_s"})
    elif type(source).__name__ == "Ts":
        source = {"onset_s": source.t}
    elif not isinstance(source, pd.DataFrame | Mapping) and np.ndim(source) != 1:
        raise ReadError(f"{name} must be a file, a DataFrame, or a vector with one value per trial")
    try:
        frame = pd.DataFrame(source if isinstance(source, pd.DataFrame | Mapping) else {kind.key: source})
    except ValueError as error:
        raise ReadError(f"{name} is not a table: {error}") from None
    if any(level and level not in frame for level in frame.index.names):
        frame = frame.reset_index()
    header = [str(column) for column in frame.columns]
    cells = frame.set_axis(range(len(header)), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    for position in cells.columns[cells.dtypes == "object"]:
        cells[position] = cells[position].map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell))
    return Table(name, header, cells, roles_in(name, header, kind, request), request, decimal=request.options.decimal)


def _from_text(content: bytes, name: str, kind: Kind, request: Request) -> Table:
    if content[-20:].rstrip().endswith(b"\n```"):  # pasted with its code fence; the opening one is a title
        content = content.rstrip()[:-3]
    head = _head(content)
    layout = _find_layout(head, kind, request)
    if layout is None:
        lines = [line for line in head if line.strip()]
        if not lines:
            raise ReadError(f"{name} is empty")
        widest = max((re.split(r"[\t,;]", line.strip()) for line in lines[:_MAX_TITLE_LINES]), key=len)
        raise missing_column(name, kind.needs, widest)
    header, delimiter = layout.header, layout.delimiter
    roles = roles_in(name, header, kind, request)
    times = [column.position for role, column in roles.items() if role in TIME_ROLES]
    sample = [row[position] for row in layout.first_rows for position in times if position < len(row)]
    decimal = request.options.decimal or decimal_mark(sample, delimiter, name)
    _check_last_line(content, layout, name)

    # A table of spikes may have millions of rows, so what it is not asked for is cut to a byte.
    width = max(map(len, [header, *layout.first_rows]))
    used = {column.position for column in roles.values()}
    unused = [position for position in range(len(header)) if kind is SPIKES and position not in used]
    stream = io.BytesIO(content)
    for _ in range(layout.header_line):
        stream.readline()
    try:
        cells = pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(width),
            dtype={p: "S1" if p in unused else "category" for p in range(width) if p not in times},
            decimal=decimal if decimal and decimal != delimiter else ".",
            keep_default_na=False,
            na_values=dict.fromkeys(times, MISSING),
            skipinitialspace=True,
            skip_blank_lines=False,
        ).drop(columns=unused)
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise ReadError(f"{name}, line {int(found[1]) + layout.header_line}: {_TOO_MANY_CELLS}") from None
        raise
    cells.index += layout.header_line + 1
    table = Table(name, header, cells, roles, request, delimiter, decimal)
    for position in range(len(header), width):
        table.refuse_rows(cells[position].astype(str).str.strip().fillna("").ne("").to_numpy(), _TOO_MANY_CELLS)
    return table


def _head(content: bytes) -> list[str]:
    return [
        line.decode() for line in islice(io.BytesIO(content[: 2**22].decode(errors="ignore").encode()), _HEAD_LINES)
    ]


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split() for line in lines]
    return [next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), []) for line in lines]


def _find_layout(head: list[str], kind: Kind, request: Request) -> _Layout | None:
    """The header is the line, under the delimiter, that fills most roles. Whatever is above it is a title."""
    best, best_score = None, (0, 0)
    for delimiter in _DELIMITERS:
        for line, row in enumerate(_split(head[:_MAX_TITLE_LINES], delimiter), start=1):
            found = candidates(row[:500], kind, request.options.columns or {})
            # Words of a title, or of `time (ms)`, must not pass for columns separated by spaces.
            if kind.key not in found or (delimiter == " " and (best or len(found) < max(2, len(row) - 1))):
                continue
            score = (len(found), found[kind.key][0].rank)
            if score > best_score or (score == best_score and best and line == best[1] and len(row) > len(best[2])):
                best, best_score = (delimiter, line, row), score
    if best is None:
        return None
    delimiter, line, row = best
    return _Layout(delimiter, [cell.strip() for cell in row], line, _split(head[line:], delimiter))


def _check_last_line(content: bytes, layout: _Layout, name: str) -> None:
    last = content[content.rfind(b"\n") + 1 :].decode(errors="ignore")
    fewest = min((len(row) for row in layout.first_rows[:-1] if "".join(row).strip()), default=len(layout.header))
    if last.strip() and len(_split([last], layout.delimiter)[0]) < min(fewest, len(layout.header)):
        raise ReadError(f"{name} is truncated: its last line, {last[:60]!r}, stops in the middle")


def _sheet_as_text(path: Path, kind: Kind, request: Request) -> bytes:
    """The sheet that the option names, or that is named after this kind of table, or that alone could be one."""
    from openpyxl import load_workbook

    def as_text(sheet: Any, n_rows: int | None = None) -> bytes:
        sheet.reset_dimensions()  # some writers state a wrong size
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(islice(sheet.values, n_rows))
        return text.getvalue().encode()

    with path.open("rb") as file:
        sheets = {sheet.title: sheet for sheet in load_workbook(file, read_only=True, data_only=True).worksheets}
        fitting = [
            title
            for title, sheet in sheets.items()
            if _find_layout(_head(as_text(sheet, _MAX_TITLE_LINES)), kind, request)
        ]
        wanted = request.options.sheet
        named = [title for title in fitting if same_name(title, kind.name)]
        if kind is SPIKES and wanted and wanted not in sheets:
            raise ReadError(f"{path.name} has no sheet {wanted!r}. Set the option `sheet` to one of: {listed(sheets)}")
        if kind is SPIKES:
            chosen = [wanted] if wanted else named or fitting
        else:
            chosen = named or ([wanted] if wanted in fitting else fitting)
        if len(chosen) > 1:
            raise ReadError(
                f"{path.name} has several sheets that could hold the {kind.name}. "
                f"Set the option `sheet` to one of: {listed(chosen)}"
            )
        title = (chosen or list(sheets))[0]
        if len(sheets) > 1:
            request.note(f"The {kind.name} are from the sheet {title!r} of {path.name}.")
        return as_text(sheets[title])


def table_of_session(option: str, kind: Kind, session: str | None, request: Request) -> Table:
    """The table that an option names. `session` is set where the recording has several."""
    table = read_table(getattr(request.options, option), kind, request)
    if "session" not in table and (session is None or request.options.session):
        return table
    table.require("session")
    sessions = table.full_names("session")
    wanted = session or request.options.session
    if wanted is None and len(set(sessions)) == 1:
        return table
    if wanted not in sessions:
        lack = f"has no rows for the session {wanted!r}" if wanted else "has several sessions; set the option `session`"
        raise ReadError(f"{table.name} {lack}. It lists: {listed(dict.fromkeys(sessions))}")
    return table.rows(sessions == wanted)


def events_beside(folder: Path) -> Path | None:
    """A folder's own table of events, if it has exactly one."""
    found = [f for f in folder.iterdir() if f.stem.lower() == "events" and f.suffix.lower() in TABLE_SUFFIXES]
    return found[0] if len(found) == 1 else None
