"""The cells of a text table: by Arrow's fast parser where the table is regular, and otherwise by pandas."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from trialwise.readers._files import not_text
from trialwise.readers._request import ReadError, Request
from trialwise.readers.tables._cells import MISSING, decimal_mark, is_number
from trialwise.readers.tables._columns import EVENTS, SPIKES, TIME_ROLES, WIDE, Column, Kind
from trialwise.readers.tables._layout import (
    MAX_TITLE_LINES,
    Layout,
    find_layout,
    head_of,
    holds_trains,
    layout_of_numbers,
    split,
    with_line_breaks,
)
from trialwise.readers.tables._other_columns import could_matter
from trialwise.readers.tables._table import Table, missing_column, roles_in
from trialwise.recordings._limits import check_size

_TOO_MANY_CELLS = "there are more cells than the header has columns. Are commas both separators and decimal marks?"
_UNKNOWN_COLUMNS_KEPT = 6
_BLOCK_BYTES = 2**21
_UNPRINTABLE = re.compile(r"[\x01-\x08\x0e-\x19]")


def table_from_text(content: bytes, name: str, kind: Kind, request: Request) -> Table:
    is_trains = holds_trains(kind, request)
    is_axion = b"Investigator:" in content[:100]
    content = _without_footer(content, is_axion=is_axion)
    if is_trains:
        content = with_line_breaks(content, name, request)
    layout, kind = _layout_and_kind(head_of(content), name, kind, request)
    header = layout.header
    roles = roles_in(name, header, kind, request)
    if is_axion and kind is SPIKES and "Electrode" in header and "unit" not in (request.options.columns or {}):
        roles.setdefault("unit", Column(header.index("Electrode"), "Electrode", None, 4))

    named = {column.position for role, column in roles.items() if role not in (*TIME_ROLES, "value")}
    numeric = [column.position for column in roles.values() if column.position not in named]
    if kind is WIDE:
        numeric = [position for position in range(len(header)) if position not in named]
        check_size((content.count(b"\n"), len(header)), name, "Split it.")
    decimal = _decimal_mark(_sample(layout, numeric), layout.delimiter, name, request)
    unused: list[int] = []
    if kind is SPIKES:
        measurements, unused = _further_columns(layout, roles, request)
        numeric += measurements
    if kind is EVENTS and len(header) == 1:  # as text, an aborted trial's NaN differs from an empty row
        content, numeric = re.sub(rb'(?m)^""$', b"NaN", content), []
    if not is_trains:
        _check_last_line(content, layout, name)

    cells = _parsed(content, layout, numeric, unused, decimal, name)
    table = Table(name, header, cells, roles, request, layout.delimiter, decimal, layout.statuses, layout.time_units)
    for position in range(len(header), layout.width):
        table.refuse_rows(cells.pop(position).astype(str).str.strip().fillna("").ne("").to_numpy(), _TOO_MANY_CELLS)
    return table


def _without_footer(content: bytes, *, is_axion: bool) -> bytes:
    if content[-20:].rstrip().endswith(b"\n```"):  # pasted with its code fence; the opening one is a title
        content = content.rstrip()[:-3]
    if is_axion:  # it ends with a table about the plate's wells
        content = content.partition(b"\nWell Information")[0] + b"\n"
    return content


def _layout_and_kind(head: list[str], name: str, kind: Kind, request: Request) -> tuple[Layout, Kind]:
    """The kind changes for Inscopix's traces, which need no option to be known."""
    if len(_UNPRINTABLE.findall("".join(head[:MAX_TITLE_LINES]))) > 1:
        raise not_text(name)
    layout = find_layout(head, kind, request)
    if layout is None:
        layout = layout_of_numbers(head, request)
        if not (kind is SPIKES and layout and layout.statuses):
            raise _no_header(head, layout, name, kind)
        kind = WIDE
    if not layout.header:
        layout.header = [str(position + 1) for position in range(layout.width)]
        request.note(f"{name} has no header, so its columns are numbered from 1.")
    return layout, kind


def _further_columns(layout: Layout, roles: dict[str, Column], request: Request) -> tuple[list[int], list[int]]:
    """Those that are parsed as numbers, and those that are skipped: each of millions of rows may have a waveform."""
    taken = {column.position for column in roles.values()}
    asked = "+".join((request.options.columns or {}).values()).casefold().split("+")
    others = [place for place, name in enumerate(layout.header) if place not in taken and name.casefold() not in asked]
    owners = [roles[role].position for role in ("unit", "trial") if role in roles]
    per_spike = [
        place for place in others if not could_matter(layout.header[place]) and not _may_describe(layout, place, owners)
    ]
    unused = per_spike[_UNKNOWN_COLUMNS_KEPT:]
    measurements = [place for place in others if place not in unused and _is_measurement(_sample(layout, [place]))]
    return measurements, unused


def _may_describe(layout: Layout, place: int, owners: list[int]) -> bool:
    """Whether, in the first rows, the column has one value for each value of one of the columns `owners`."""
    for owner in owners:
        rows = [row for row in layout.first_rows if len(row) > max(place, owner) and row[place].strip()]
        pairs = {(row[owner], row[place]) for row in rows}
        if len(pairs) == len(dict(pairs)):
            return True
    return False


def _parsed(
    content: bytes, layout: Layout, numeric: list[int], unused: list[int], decimal: str | None, name: str
) -> pd.DataFrame:
    """The cells below the header, indexed by their line numbers."""
    stream = io.BytesIO(content)
    for _ in range(layout.header_line):
        stream.readline()
    mark = decimal if decimal and decimal != layout.delimiter else "."
    cells = _by_arrow(content, stream.tell(), layout, numeric, unused, mark)
    if cells is None:
        cells = _by_pandas(stream, layout, numeric, unused, mark, name)
    cells.index += layout.header_line + 1
    return cells


def _decimal_mark(cells: list[str], delimiter: str, name: str, request: Request) -> str | None:
    """Where commas only separate cells, the option `decimal` may be meant for another table."""
    if request.options.peek("decimal") == delimiter and not any(delimiter in cell for cell in cells):
        return decimal_mark(cells, delimiter, name)
    return request.options.decimal or decimal_mark(cells, delimiter, name)


def _sample(layout: Layout, positions: list[int]) -> list[str]:
    rows = layout.first_rows[: max(20, 20_000 // max(1, len(positions)))]
    return [row[position] for row in rows for position in positions if position < len(row)]


def _is_measurement(cells: list[str]) -> bool:
    return len(set(cells)) > 100 and all(map(is_number, cells[:20]))


def _by_arrow(
    content: bytes, start: int, layout: Layout, numeric: list[int], unused: list[int], decimal: str
) -> pd.DataFrame | None:
    """None if a row is short or long, a number is odd, or a quotation mark could be read in two ways."""
    has_quotes = b'"' in content
    if layout.delimiter == " " or (has_quotes and (b' "' in content or content.count(b'"') % 2)):
        return None
    labels: dict[int, dict[str, int]] = {p: {} for p in range(layout.width) if p not in (*unused, *numeric)}
    types = {str(p): pa.dictionary(pa.int32(), pa.string()) for p in labels} | {str(p): pa.float64() for p in numeric}
    names = [str(position) for position in range(layout.width)]
    reading = arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES)
    parsing = arrow_csv.ParseOptions(
        delimiter=layout.delimiter,
        quote_char=has_quotes and '"',
        newlines_in_values=has_quotes,
        ignore_empty_lines=False,
    )
    converting = arrow_csv.ConvertOptions(
        column_types=types, include_columns=list(types), null_values=MISSING, decimal_point=decimal
    )
    # Each batch is copied to its place at once, so that Arrow uses the same memory for the next.
    most_rows, n_rows = _count_lines(content), 0
    numbers = {position: np.empty(most_rows) for position in numeric}
    codes: dict[int, list[np.ndarray]] = {position: [] for position in labels}
    try:
        for batch in arrow_csv.open_csv(pa.py_buffer(content)[start:], reading, parsing, converting):
            for position, column in numbers.items():
                column[n_rows : n_rows + len(batch)] = batch[str(position)].to_numpy(zero_copy_only=False)
            for position, known in labels.items():
                codes[position].append(_codes(batch[str(position)], known))
            n_rows += len(batch)
    except pa.ArrowInvalid:
        return None
    pa.default_memory_pool().release_unused()
    cells: dict[int, Any] = {position: column[:n_rows] for position, column in numbers.items()}
    for position, known in labels.items():
        cells[position] = pd.Categorical.from_codes(np.concatenate(codes.pop(position)), list(known), validate=False)
    return pd.DataFrame(dict(sorted(cells.items())), copy=False)


def _count_lines(content: bytes) -> int:
    """Several times faster than `bytes.count`."""
    text = np.frombuffer(content, dtype=np.uint8)
    blocks = (text[start : start + 2**16] for start in range(0, len(text), 2**16))
    return 1 + sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _codes(column: pa.DictionaryArray, known: dict[str, int]) -> np.ndarray:
    """Each batch numbers its labels anew. `known` numbers them for the whole table, and grows."""
    codes = [known.setdefault(label, len(known)) for label in column.dictionary.to_pylist()]
    return np.array(codes, dtype=np.int16 if len(known) < 32_000 else np.int32).take(column.indices.to_numpy())


def _by_pandas(
    stream: io.BytesIO, layout: Layout, numeric: list[int], unused: list[int], decimal: str, name: str
) -> pd.DataFrame:
    try:
        return pd.read_csv(
            stream,
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            header=None,
            names=range(layout.width),
            dtype={p: "S1" if p in unused else "category" for p in set(range(layout.width)) - set(numeric)},
            decimal=decimal,
            keep_default_na=False,
            na_values=dict.fromkeys(numeric, MISSING),
            skipinitialspace=True,
            skip_blank_lines=False,
        ).drop(columns=unused)
    except pd.errors.ParserError as error:
        found = re.search(r"fields in line (\d+)", str(error))
        if found:
            raise ReadError(f"{name}, line {int(found[1]) + layout.header_line}: {_TOO_MANY_CELLS}") from None
        raise


def _no_header(head: list[str], numbers: Layout | None, name: str, kind: Kind) -> ReadError:
    lines = [line for line in head if line.strip()]
    if not lines:
        return ReadError(f"{name} is empty")
    if kind is WIDE:
        return ReadError(f"{name} has no row of numbers")
    if numbers is None or numbers.header:
        widest = max((re.split(r"[\t,;]", line.strip()) for line in lines[:MAX_TITLE_LINES]), key=len)
        error = missing_column(name, kind.needs, numbers.header if numbers else widest)
        is_list = kind is SPIKES and numbers and len(numbers.header) == 1
        return ReadError(f"{error}. If it lists one unit's spike times, set `axes` to spike.") if is_list else error
    if kind is not SPIKES:
        needed = kind.needs.split()[-1]
        return ReadError(f"{name} has no header. Number its columns with the option `columns`, as in {needed}=1")
    widths = {sum(map(bool, row)) for row in numbers.first_rows} - {0}
    readings = ["If each line is a train of spike times, set `axes` to trial,spike or neuron,spike, and `time_unit`."]
    if widths == {1} or len(lines) == 1:
        readings = ["If it lists one unit's spike times, set `axes` to spike, and `time_unit`; for a trace, to time."]
    elif len(widths) == 1:
        example = "unit=1,time_s=2" if numbers.first_rows[0][0].isdecimal() else "time_s=1,unit=2"
        readings.insert(0, f"If each line is a spike, number its columns with the option `columns`, as in {example}")
        readings[0] += " (from 1)."
    if widths != {1}:
        readings.append("If each column is a neuron, set `axes` to time,neuron or spike,neuron.")
    return ReadError(f"{name} has no header. {' '.join(readings)}")


def _check_last_line(content: bytes, layout: Layout, name: str) -> None:
    last = content[content.rfind(b"\n") + 1 :].decode(errors="ignore")
    fewest = min((len(row) for row in layout.first_rows[:-1] if "".join(row).strip()), default=len(layout.header))
    if last.strip() and len(split([last], layout.delimiter)[0]) < min(fewest, len(layout.header)):
        raise ReadError(f"{name} is truncated: its last line, {last[:60]!r}, stops in the middle")
