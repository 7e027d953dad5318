"""Text with a train of spike times on each line."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._spikes import MAX_SPIKES, check_spike_count
from trialwise.readers.assembly._trains import read_trains
from trialwise.readers.tables._cells import MISSING, clean_name, decimal_mark, is_number, to_number
from trialwise.readers.tables._columns import SPIKES, candidates, split_unit
from trialwise.readers.tables._layout import split
from trialwise.readers.tables._units import units_table
from trialwise.recordings import SpikeTrials

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?A])|%|//|```)")  # a spreadsheet's #REF! or #N/A is no comment
_THOUSANDS = re.compile(r"(?<!\S)[1-9]\d{0,2}(,\d{3})+\.\d+(?!\S)")


@dataclass
class Lines:
    """`names` has the text that each line starts with, if all do. `unit` is that of the times, if a header names it."""

    trains: list[np.ndarray]
    names: list[str]
    unit: str | None

    @property
    def is_one_list(self) -> bool:
        lengths = [len(train) for train in self.trains if len(train)]
        return len(lengths) <= 1 or max(lengths) == 1


def read_text_trains(content: bytes, axes: list[str], request: Request) -> SpikeTrials:
    request.format = "lists of spike times"
    lines = lines_of(content, request.name, request, "inner" if len(axes) > 1 else "none")
    if len(axes) == 1:
        if not lines.is_one_list:
            raise ReadError(f"{request.name} has several lines of times. Set `axes` to trial,spike or neuron,spike.")
        return read_trains(np.concatenate([[], *lines.trains]), axes, request, unit=lines.unit)
    if len(axes) > 2:
        return _named_blocks(lines, axes, request)
    units = None
    if lines.names and axes[0] == "neuron":
        if len(set(lines.names)) < len(lines.names):
            raise ReadError(f"{request.name} has several lines for one unit. Set `axes` to neuron,trial,spike.")
        units = units_table(lines.names, {})
    elif lines.names:
        request.note(f"The text that starts each line is its trial's condition: {listed(lines.names, 3)}.")
        request.assume(labels=lines.names)
    trains = lines.trains
    if len(trains) > 3 and all(len(train) == 1 for train in trains):
        request.doubt(f"Each line has one time, and is a {axes[0]}. If they are one train, set `axes` to spike.")
    if len({len(train) for train in trains}) == 1:
        return read_trains(np.array(trains), axes, request, unit=lines.unit, units=units)  # it may be padded
    return read_trains(trains, axes, request, unit=lines.unit, units=units)


def _named_blocks(lines: Lines, axes: list[str], request: Request) -> SpikeTrials:
    if not lines.names or len(axes) > 3:
        raise ReadError(
            f"{request.name} does not say which lines belong to which {axes[0]}. Start each line with the "
            f"{axes[0]}'s name, such as u1, or name a folder with a file for each unit and a line for each trial."
        )
    blocks: dict[str, list[np.ndarray]] = {}
    for name, train in zip(lines.names, lines.trains, strict=True):
        blocks.setdefault(name, []).append(train)
    units = units_table(blocks, {}) if axes[0] == "neuron" else None
    return read_trains(list(blocks.values()), axes, request, unit=lines.unit, units=units)


def lines_of(content: bytes, name: str, request: Request, blanks: Literal["none", "inner", "all"]) -> Lines:
    """Comments and a header are skipped. `blanks` says which blank lines are empty trains."""
    if len(content) > 2 * MAX_SPIKES:
        n_cells = max(sum(map(content.count, (mark, b"\n"))) for mark in (b" ", b"\t", b",", b";"))
        check_spike_count(n_cells, f"{name} holds about", "Split it.")
    numbered = enumerate(content.decode().removesuffix("\n").split("\n"), start=1)
    lines = {number: line.partition(" # ")[0] for number, line in numbered if not _COMMENT.match(line)}
    delimiter, decimal = _marks([line[:10_000] for line in islice(lines.values(), 200)], name, request)
    rows = {number: _cells(line, delimiter, decimal) for number, line in lines.items()}
    is_train = {number: _is_train(cells) for number, cells in rows.items()}
    filled = [number for number in rows if is_train[number]]
    if not filled:
        text = [line for line in lines.values() if line.strip()][1:]
        if text:
            raise ReadError(f"{name} holds no spike times, but text such as {text[0][:40]!r}")
        return Lines([np.zeros(0)] * len(rows), [], None)
    is_named = all(_is_name(rows[number][0]) for number in filled)
    first, last = filled[0], max(number for number, cells in rows.items() if cells)
    while is_named and len(rows.get(first - 1, ())) == 1:  # a name alone is an empty train
        first -= 1
    above = [number for number in rows if number < first and rows[number]]
    unit = split_unit(rows[above[-1]][0] if "," in lines[above[-1]] else lines[above[-1]])[1] if above else None
    if above and {"time", "unit"} <= candidates(rows[above[-1]], SPIKES, {}).keys():
        raise ReadError(f"{name} is a table with a row per spike. Read it alone, without the option `axes`.")
    if above:
        request.note(f"The text above line {first} of {name} is skipped.")
    if blanks == "all":  # the other units' files show whether the count is right
        first, last = max(above, default=0) + 1, max(rows)
    elif blanks == "inner" and not is_named:
        _check_blank_lines(rows, first, last, name, request)
    kept = {n: cells for n, cells in rows.items() if first <= n <= last and (cells or not is_named)}
    trains = [_numbers(cells[is_named:], decimal, f"{name}, line {number}") for number, cells in kept.items()]
    return Lines(trains, [clean_name(cells[0]).rstrip(":") for cells in kept.values() if is_named], unit)


def _marks(lines: list[str], name: str, request: Request) -> tuple[str | None, str]:
    """The delimiter, if the lines have one that leaves a number with thousands marks whole, and the decimal mark."""
    lines = [line.strip() for line in lines if re.search(r"(^|[\s,;\"\[])[-+.]?\d", line)]
    text = "\n".join(lines)
    delimiter = ";" if ";" in text else "\t" if "\t" in text else "," if re.search(r'"\d', text) else None
    if request.options.decimal or not re.search(r"\d,\d", text):
        return delimiter, request.options.decimal or "."
    cells = [cell for row in split(lines, delimiter or " ") for cell in row]
    if any(cell.count(",") > 1 or ("," in cell and not is_number(cell)) for cell in cells) or (
        not delimiter and "." in text
    ):
        return delimiter, "."
    if delimiter or len(cells) > len(lines) or any(cell.startswith("0,") for cell in cells):
        return delimiter, decimal_mark(cells, delimiter or ";", name) or "."
    raise ReadError(f"{name}: a comma may separate two times, or their decimals. Name the mark with `decimal`.")


def _cells(line: str, delimiter: str | None, decimal: str) -> list[str]:
    separators = dict.fromkeys(map(ord, ';[]"' if decimal == "," else ';[]",'), " ")
    if not delimiter:
        line = _THOUSANDS.sub(lambda found: found[0].replace(",", ""), line) if " " in line.strip() else line
        cells = line.translate(separators).split()
        return ["NaN"] if "[" in line and not cells else cells  # [] is an empty train
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    name = cells[:1] if cells[1:] and cells[0] and _is_name(cells[0]) else []
    times = [cell for cell in cells[len(name) :] if cell]
    is_list = len(times) == 1 and decimal not in times[0]  # 10 200 300 may be three times, with another separator
    return name + [
        part
        for cell in cells[len(name) :]
        for part in ([cell] if not is_list and _is_one_number(cell) else cell.translate(separators).split())
    ]


def _is_one_number(cell: str) -> bool:
    return cell.replace(".", "").isdecimal() or is_number(cell)


def _is_name(cell: str) -> bool:
    return cell not in MISSING and not is_number(cell)


def _is_train(cells: list[str]) -> bool:
    rest = cells[1:5] if len(cells) > 1 else cells
    return bool(rest) and not any(map(_is_name, rest))


def _numbers(cells: list[str], decimal: str, place: str) -> np.ndarray:
    if decimal == ".":
        with suppress(ValueError):  # the slow way, below, names the cell
            values = np.array(cells, dtype=float)
            if not np.isinf(values).any():
                return values
    numbers = [to_number(cell, decimal) for cell in cells]
    if None in numbers:
        raise ReadError(f"{place}: {cells[numbers.index(None)][:40]!r} is not a finite number")
    return np.array(numbers, dtype=float)


def _check_blank_lines(rows: dict[int, list[str]], first: int, last: int, name: str, request: Request) -> None:
    n_outer = sum(not cells and not first <= number <= last for number, cells in rows.items())
    if n_outer:
        request.doubt(
            f"{name} has {n_outer} blank lines before its first train or after its last, which are skipped. "
            "If they are empty trains, write NaN on them."
        )
    inner = [bool(cells) for number, cells in rows.items() if first <= number <= last]
    if len(inner) > 4 and not any(inner[1::2]):
        raise ReadError(
            f"Every second line of {name} is blank. If it is double-spaced, delete those lines. "
            "If they are empty trains, write NaN on them."
        )
    if not all(inner):
        request.note(f"Blank lines between the trains of {name} are empty trains.")
