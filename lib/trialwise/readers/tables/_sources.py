"""Tables from CSV, TSV, xlsx, Parquet and DataFrames, as people really save them."""

import csv
import io
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._files import MAX_TEXT_BYTES, open_npy, read_text
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.tables._columns import EVENTS, SPIKES, WIDE, Kind, numbered_header, same_name
from trialwise.readers.tables._layout import MAX_TITLE_LINES, find_layout, head_of
from trialwise.readers.tables._table import Table, refuse_totals, roles_in, with_joined_columns, without_empty_rows
from trialwise.readers.tables._text import table_from_text
from trialwise.recordings._limits import TooLargeError, check_size

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
PARQUET_SUFFIXES = (".parquet", ".pqt")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *PARQUET_SUFFIXES)


def read_table(source: Any, kind: Kind, request: Request, *, allow_empty: bool = False) -> Table:
    """`source` is a path, the name of a table inside the recording, a DataFrame, or the values of the key column."""
    table = without_empty_rows(_read_cells(source, kind, request))
    if not len(table) and not allow_empty:
        raise ReadError(f"{table.name} has a header but no rows")
    if len(table) and kind is not WIDE and not table.statuses:  # a wide table leaves its summaries out
        refuse_totals(table)
    return with_joined_columns(table, kind)


def text_of(path: Path, kind: Kind, request: Request) -> bytes:
    with path.open("rb") as file:
        is_workbook = file.read(4) == b"PK\x03\x04"  # whatever its name says
    return _sheet_as_text(path, kind, request) if is_workbook else read_text(path, request)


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
        array = np.atleast_1d(np.squeeze(open_npy(path, request)))
        check_size(array.shape, path.name, "Split it.")
        return _from_memory(array, path.name, kind, request)
    if path.suffix.lower() in PARQUET_SUFFIXES:
        return _from_memory(read_parquet(path, request), path.name, kind, request)
    with request.reading(path, "a table in CSV, TSV or xlsx"):
        return table_from_text(text_of(path, kind, request), path.name, kind, request)


def _from_memory(source: Any, name: str, kind: Kind, request: Request) -> Table:
    if type(source).__name__ == "IntervalSet":
        source = source.as_dataframe().rename(columns={"start": "start_s", "end": "stop_s"})
    elif type(source).__name__ == "Ts":
        source = {"onset_s": source.t}
    elif hasattr(source, "rescale"):  # neo's Event and Epoch, or plain quantities
        labels = {"condition": source.labels} if len(getattr(source, "labels", ())) else {}
        durations = {"duration_ms": source.durations.rescale("ms").magnitude} if hasattr(source, "durations") else {}
        source = {"onset_ms": source.rescale("ms").magnitude, **durations, **labels}
    elif isinstance(source, np.ndarray) and source.ndim == 2:
        check_size(source.shape, name, "Split it.")
        header = numbered_header(source.shape[1], kind, request.options.columns or {})
        if not header:
            raise ReadError(
                f"{name} has {source.shape[1]} columns without names. "
                f"Number them with the option `columns`, as in {kind.needs.split()[-1]}=1"
            )
        source = pd.DataFrame(source, columns=header)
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
    roles = roles_in(name, header, kind, request)
    if kind is SPIKES and cells[roles["time"].position].dtype == "object":
        cells = cells.explode(roles["time"].position)  # a row may hold a whole train
    if kind is EVENTS and len(header) == 1 and cells[0].isna().any():  # an aborted trial, not an empty row
        cells[0] = cells[0].astype(object).fillna("NaN")
    for position in cells.columns[cells.dtypes == "object"]:
        cells[position] = cells[position].map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell))
    has_text = any(dtype.kind == "O" for dtype in cells.dtypes)
    return Table(name, header, cells, roles, request, decimal=request.options.decimal if has_text else None)


def read_parquet(path: Path, request: Request) -> pd.DataFrame:
    from pyarrow import parquet

    with request.reading(path, "a Parquet file"):
        about = parquet.read_metadata(path)
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        n_values = sum(group.column(column).num_values for group in groups for column in range(about.num_columns))
        check_size((n_values,), path.name, "Split it, or save fewer columns.")
        return pd.read_parquet(path)


def _sheet_as_text(path: Path, kind: Kind, request: Request) -> bytes:
    """The sheet that the option names, or that is named after this kind of table, or that alone could be one."""
    from openpyxl import load_workbook

    def as_text(sheet: Any, n_rows: int | None = None) -> bytes:
        sheet.reset_dimensions()  # some writers state a wrong size
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for row in islice(sheet.values, n_rows):
            writer.writerow(row)
            if text.tell() > MAX_TEXT_BYTES:
                raise TooLargeError(f"A sheet of {path.name} is over the limit of 1 GiB for text. Split it.")
        return text.getvalue().encode()

    with path.open("rb") as file:
        sheets = {sheet.title: sheet for sheet in load_workbook(file, read_only=True, data_only=True).worksheets}
        heads = {title: head_of(as_text(sheet, MAX_TITLE_LINES)) for title, sheet in sheets.items()}
        fitting = _fitting_sheets(heads, kind, request)
        wanted = request.options.peek("sheet")
        named = [title for title in fitting if same_name(title, kind.name)]
        if kind in (SPIKES, WIDE) and wanted and wanted not in sheets:
            raise ReadError(f"{path.name} has no sheet {wanted!r}. Set the option `sheet` to one of: {listed(sheets)}")
        if kind in (SPIKES, WIDE):
            chosen = [wanted] if wanted else named or fitting
        else:
            chosen = named or ([wanted] if wanted in fitting else fitting)
        if len(chosen) > 1:
            raise ReadError(
                f"{path.name} has several sheets that could hold the {kind.name}. "
                f"Set the option `sheet` to one of: {listed(chosen)}"
            )
        title = request.stated("sheet", (chosen or list(sheets))[0])
        if len(sheets) > 1:
            request.note(f"The sheet {title!r} of {path.name} holds the {kind.name}.")
        return as_text(sheets[title])


def _fitting_sheets(heads: dict[str, list[str]], kind: Kind, request: Request) -> list[str]:
    fitting = [title for title, head in heads.items() if find_layout(head, kind, request)]
    if not kind.may_lack_key:
        return fitting
    # Almost any sheet could be such a table, so one that has the key, or the table's name, comes first.
    strict = replace(kind, may_lack_key=False)
    likely = [title for title in fitting if same_name(title, kind.name) or find_layout(heads[title], strict, request)]
    return likely or fitting


def events_beside(folder: Path) -> Path | None:
    """A folder's own table of events, if it has exactly one."""
    found = [f for f in folder.iterdir() if f.stem.lower() == "events" and f.suffix.lower() in TABLE_SUFFIXES]
    return found[0] if len(found) == 1 else None
