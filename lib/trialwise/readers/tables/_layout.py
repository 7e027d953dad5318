"""Where a text table's header is, what separates its cells, and where its lines end."""

import csv
import io
from dataclasses import dataclass, field
from itertools import islice, takewhile, zip_longest

import numpy as np

from trialwise.readers._axes import given_axes
from trialwise.readers._request import ReadError, Request
from trialwise.readers.tables._cells import MISSING, is_number, to_number
from trialwise.readers.tables._columns import WIDE, Kind, candidates, numbered_header, split_unit

MAX_TITLE_LINES = 100

# A header of one column shows no delimiter. It gets the first, which leaves decimal commas whole.
_DELIMITERS = "\t,;| "
_HEAD_LINES = 2000
_MOST_UNNAMED_CELLS = 7  # a few units may have one spike each


@dataclass
class Layout:
    """The rows begin after the line `header_line`. Where the file has no header, `header` is empty."""

    delimiter: str
    header: list[str]
    header_line: int
    first_rows: list[list[str]]
    statuses: dict[int, str] = field(default_factory=dict)
    time_units: dict[int, str] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return max(map(len, [self.header, *self.first_rows]))


def head_of(content: bytes) -> list[str]:
    return [
        line.decode() for line in islice(io.BytesIO(content[: 2**22].decode(errors="ignore").encode()), _HEAD_LINES)
    ]


def split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split() for line in lines]
    return [next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), []) for line in lines]


def holds_trains(kind: Kind, request: Request) -> bool:
    """Whether each column is a list of spike times."""
    return kind is WIDE and "spike" in given_axes(request)


def find_layout(head: list[str], kind: Kind, request: Request) -> Layout | None:
    renamings = request.options.columns or {}
    if kind is WIDE:
        channels = _layout_of_channels(head) if holds_trains(kind, request) else None
        return channels or layout_of_numbers(head, request)
    layout = _layout_of_known_columns(head, kind, renamings, request)
    if layout is None and kind.may_lack_key:
        return _layout_of_any_columns(head, request)
    return layout


def _layout_of_known_columns(head: list[str], kind: Kind, renamings: dict[str, str], request: Request) -> Layout | None:
    """By their names, or by the numbers that the user gave them."""
    by_name = {ours: yours for ours, yours in renamings.items() if not yours.isdecimal()}
    layout = _layout_of_roles(head, kind, by_name)
    if layout or by_name == renamings:
        return layout
    layout = layout_of_numbers(head, request, by_position=True)
    if layout:
        header = numbered_header(layout.width, kind, renamings)
        is_mixed = any(map(is_number, layout.header)) and any(map(_is_text, layout.header))
        if is_mixed and not candidates(layout.header, kind, by_name):  # a damaged first row
            layout.header, layout.header_line = [], layout.header_line - 1
        if header and not set(layout.header) & set(renamings.values()):
            layout.header = header
            return layout
    return _layout_of_roles(head, kind, renamings)


def _layout_of_roles(head: list[str], kind: Kind, renamings: dict[str, str]) -> Layout | None:
    """The header is the line, under the delimiter, that fills most roles. Whatever is above it is a title."""
    best, best_score = None, (0, 0)
    for delimiter in _DELIMITERS:
        for line, row in enumerate(split(head[:MAX_TITLE_LINES], delimiter), start=1):
            found = candidates(row[:500], kind, renamings)
            key = "trial" if kind.may_lack_key and kind.key not in found else kind.key
            # Words of a title, or of `time (ms)`, must not pass for columns separated by spaces.
            if key not in found or (delimiter == " " and (best or len(found) < max(2, len(row) - 1))):
                continue
            score = (len(found), found[key][0].rank)
            if score > best_score or (score == best_score and best and line == best[1] and len(row) > len(best[2])):
                best, best_score = (delimiter, line, row), score
    if best is None:
        return None
    delimiter, line, row = best
    return Layout(delimiter, [cell.strip() for cell in row], line, split(head[line:], delimiter))


def _layout_of_any_columns(head: list[str], request: Request) -> Layout | None:
    """No name is known. The header is above the first numbers or, in a table of text, the first line that is full."""
    layout = layout_of_numbers(head, request)
    if layout is not None:
        if layout.header and layout.header_line > 1:
            above = [cell.strip() for cell in split(head, layout.delimiter)[layout.header_line - 2]]
            if len(above) == len(layout.header) and sum(map(bool, above)) > sum(map(bool, layout.header)):
                layout.header = above  # what was taken for the header is a row of units
        return layout if layout.header else None
    filled = [line for line in head if line.strip()]
    if not filled:
        return None
    delimiter = max("\t,;", key=filled[len(filled) // 2].count)
    rows = [[cell.strip() for cell in row] for row in split(head, delimiter)]
    n_filled = [sum(map(bool, row)) for row in rows]
    line = n_filled.index(max(n_filled))
    if rows[line] in rows[line + 1 :]:  # it is a row of data
        return None
    return Layout(delimiter, rows[line], line + 1, rows[line + 1 :])


def _layout_of_channels(head: list[str]) -> Layout | None:
    """Ragged columns may have settings above or beside them. Their header is the line with the most names."""
    best, most_names = None, 1
    for delimiter in "\t;,":
        rows = [[cell.strip() for cell in row] for row in split(head[: MAX_TITLE_LINES + 3], delimiter)]
        filled = [line for line, row in enumerate(rows) if any(row)]
        for line, *below in zip(filled, filled[1:], filled[2:] + filled[-1:], strict=False):
            n_names = len(set(filter(_is_text, rows[line])))
            if n_names < most_names + (best is None) or any(map(is_number, rows[line][2:])):
                continue
            units = {place: split_unit(f"time {cell}")[1] for place, cell in enumerate(rows[below[0]])}
            time_units = {place: unit for place, unit in units.items() if unit}
            has_units = bool(time_units) and not any(map(is_number, rows[below[0]]))
            first = below[has_units]
            n_numbers = sum(map(is_number, rows[first]))
            if n_numbers >= max(2, sum(map(_is_text, rows[first]))):
                best = Layout(delimiter, rows[line], first, [], time_units=time_units if has_units else {})
                most_names = n_names
    if best is None:
        return None
    best.first_rows = split(head[best.header_line :], best.delimiter)
    is_wider = any(is_number(cell) for row in best.first_rows[:20] for cell in row[len(best.header) :])
    return None if is_wider or most_names < len(best.header) / 2 else best


def layout_of_numbers(head: list[str], request: Request, *, by_position: bool = False) -> Layout | None:
    """A table whose column names are unknown: its header is the line above the first row of numbers."""
    filled = [line for line in head[: 2 * MAX_TITLE_LINES] if line.strip(' \t\n,;"')]
    body = filled[len(filled) // 2 :][-20:]
    delimiter = max("\t;,| ", key=lambda delimiter: _share_of_numbers(split(body, delimiter)))
    if delimiter == "," and not by_position and _is_one_column_with_commas(filled, request):
        delimiter = "\t"
    columns = zip_longest(*split(body, delimiter), fillvalue="")
    is_text = [sum(map(_is_text, column)) > sum(map(is_number, column)) for column in columns]
    rows = [[cell.strip() for cell in row] for row in split(head, delimiter)]

    def is_data(row: list[str]) -> bool:
        cells = [cell for cell, text in zip_longest(row, is_text[: len(row)]) if not text]
        return any(map(is_number, cells)) and not any(map(_is_text, cells))

    first = next((line for line, row in enumerate(rows[:MAX_TITLE_LINES]) if is_data(row)), None)
    if first is None:
        return None
    width = max(place + 1 for place, cell in enumerate(rows[first]) if cell)
    lines = [line for line in range(first) if any(rows[line])]
    while lines and _is_damaged_row([rows[line] for line in lines[-2:]], width):
        first = lines.pop()
    above = [rows[line] for line in lines]
    header = above[-1] if above and len(above[-1]) >= width else []
    if header[:1] == ["#"] and delimiter == " ":  # as numpy.savetxt writes a header
        header = header[1:] if len(header) == width + 1 else []
    if sum(map(bool, header)) < width - 1 or (delimiter == " " and len(header) > width and by_position):
        header = []
    statuses = {}
    is_time = ["cell status" in cell.casefold() for cell in header]
    # A row of units under the names repeats itself, and the names do not.
    is_row_of_units = len(above) > 1 and len(set(header)) < len(header) == len(set(above[-2]))
    if len(above) > 1 and any(is_time):  # Inscopix
        statuses = dict(enumerate(header))
        cells = zip(header, above[-2], is_time, strict=False)
        header = [status.partition("/")[0] if time else name for status, name, time in cells]
    elif is_row_of_units:
        header = [f"{above[-2][0]} {header[0]}" if header[0] != header[1] else above[-2][0], *above[-2][1:]]
    elif not header and _are_column_numbers(rows[first], rows[first + 1 : first + 20], by_position):
        header, first = rows[first], first + 1
    return Layout(delimiter, header, first, rows[first:], statuses)


def _is_damaged_row(rows: list[list[str]], width: int) -> bool:
    """Whether the last of these is data with a stray text in it, which must be reported, and not be the header."""
    numbers = [cell for cell in rows[-1] if is_number(cell)]
    if not numbers or len(rows[-1]) < max(2, width) or candidates(rows[-1][:500], WIDE, {}):
        return False
    has_header = len(rows) > 1 and len(rows[0]) == len(rows[1])
    return has_header or (len(numbers) >= len(rows[-1]) - 1 and not all(map(str.isdecimal, numbers)))


def _is_text(cell: str) -> bool:
    return cell.strip() not in MISSING and not is_number(cell)


def _share_of_numbers(rows: list[list[str]]) -> tuple[bool, float]:
    cells = [cell for row in rows for cell in row if cell.strip() not in MISSING]
    n_numbers = sum(map(is_number, cells))
    return n_numbers > 0 and max(map(len, rows)) > 1, n_numbers / max(1, len(cells))


def _is_one_column_with_commas(lines: list[str], request: Request) -> bool:
    titles = [line for line in lines if not is_number(line)]
    is_one = all("," not in line for line in titles) and not any("." in line for line in lines[len(titles) :])
    return request.options.decimal == "," or (bool(titles) and is_one)


def _are_column_numbers(row: list[str], below: list[list[str]], by_position: bool) -> bool:
    """Whether a first row of whole numbers names the columns, as pandas' 0, 1, 2 or a row of cluster numbers does."""
    names = row[1:] if not row[0] else row
    if not all(name.isdecimal() for name in names) or len(set(names)) < len(names):
        return False
    if names == [str(number) for number in range(len(names))]:
        return len(names) > 1 or by_position
    columns = list(zip_longest(*below, fillvalue=""))[len(row) - len(names) : len(row)]
    return not by_position and len(names) > 1 and not any("".join(column).isdecimal() for column in columns)


def with_line_breaks(content: bytes, name: str, request: Request) -> bytes:
    """Text of several lines is returned as it is."""
    line = content.strip(b"\n")
    if b"\n" in line:
        return content
    text = line.decode()
    delimiter = next((mark for mark in "\t;," if mark in text), " ")
    cells = text.split() if delimiter == " " else text.split(delimiter)
    names = list(takewhile(lambda cell: cell.strip() and not is_number(cell), cells))
    if len(names) == len(cells) or (not names and len(cells) <= _MOST_UNNAMED_CELLS):
        return content
    times = cells[len(names) :]
    if not names or not all(_rises(times[column :: len(names)]) for column in range(len(names))):
        raise ReadError(
            f"{name} has no line breaks, and it is not clear which times belong to which column. "
            "Export it again with a row on each line. If it is one unit's train, set `axes` to neuron,spike."
        )
    request.note(f"{name} has no line breaks. It is read in rows of {len(names)}, in which every column rises.")
    rows = [cells[start : start + len(names)] for start in range(0, len(cells), len(names))]
    return "".join(delimiter.join(row) + "\n" for row in rows).encode()


def _rises(cells: list[str]) -> bool:
    """Whether the times rise, with empty cells only after the last."""
    times = np.array([to_number(cell, "," if "," in cell else ".") for cell in cells], dtype=float)
    n_times = np.isfinite(times).sum()
    return bool(np.isfinite(times[:n_times]).all() and (np.diff(times[:n_times]) >= 0).all())
