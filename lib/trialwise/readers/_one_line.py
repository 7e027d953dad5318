"""Columns of spike times that were exported without line breaks: the names, and then row after row."""

from itertools import takewhile

import numpy as np

from trialwise.readers._cells import is_number, to_number
from trialwise.readers._request import ReadError, Request

_MOST_UNNAMED_CELLS = 7  # a few units may have one spike each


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
