"""Columns and rows that summarise the rest of a wide table. Read as data, they would make its units covary."""

import warnings
from itertools import product

import numpy as np

from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._columns import words
from trialwise.readers.tables._table import Table

_AVERAGES = {"average", "avg", "ave", "mean", "median", "sum", "total"}
_SPREADS = {"err", "error", "sem", "se", "stderr", "sd", "std", "stdev", "stddev", "dev", "deviation", "var"}
_STATISTICS = _AVERAGES | _SPREADS | {"variance", "min", "max", "minimum", "maximum", "count", "n"}
_FILLERS = {"all", "of", "the", "grand", "overall", "population", "pop", "standard", "trace", "traces"}
_FILLERS |= {"rois", "cells", "neurons", "units", "channels", "trials", "sweeps", "dff", "df", "f", "mv", "pa"}
_MOST_IN_A_BLOCK = 4
_ROWS_COMPARED = 200


def is_summary_name(name: str) -> bool:
    """`Average`, `S.E.M.` and `Mean of all cells` are. `Mean1` and `Mean(soma)` name one region."""
    own = set(words(name.replace(".", ""))) - _FILLERS
    return bool(own) and own <= _STATISTICS


def named_summaries(names: list[str]) -> list[str]:
    """Where there is nothing else, the average is the recording."""
    summaries = [name for name in names if is_summary_name(name)]
    if len(summaries) < len(names):
        return summaries
    averages = [name for name in names if _AVERAGES & set(words(name))]
    return [name for name in names if name != (averages or names)[0]]


def summary_columns(values: np.ndarray) -> list[int]:
    """Which columns of rows x columns are the mean, median, sum, SD or SEM of the others, as far as rounding shows."""
    values = values[np.isfinite(values).sum(axis=1) > 2]
    values = values[:: max(1, len(values) // _ROWS_COMPARED)]
    n_rows, n_columns = values.shape
    if n_rows < 8:
        return []
    steps = _rounding_steps(values)
    # A mean is also the mean of all columns with itself, and a sum is half of theirs. So either is found anywhere.
    overall = (np.nanmean(values, axis=1, keepdims=True), np.nansum(values, axis=1, keepdims=True) / 2)
    nearest = {int(np.nan_to_num(np.abs(values - each), nan=np.inf).mean(axis=0).argmin()) for each in overall}
    # Several summaries stand together, at one end or both.
    blocks = [
        [*range(first), *range(n_columns - last, n_columns)]
        for first, last in product(range(_MOST_IN_A_BLOCK + 1), repeat=2)
        if 0 < first + last <= _MOST_IN_A_BLOCK
    ]
    blocks += [list(range(place, min(place + size, n_columns))) for place in sorted(nearest) for size in (1, 2, 3)]
    for block in sorted(blocks, key=len, reverse=True):
        if n_columns - len(block) >= 2 and _summarise_the_rest(values, block, steps):
            return block
    return []


def without_summary_rows(table: Table) -> Table:
    """Spreadsheets and ImageJ put them at the foot, with a label or without."""
    n_rows = _labelled_rows(table) or _unlabelled_rows(table)
    if not n_rows:
        return table
    line = table.cells.index[-n_rows]
    table.request.note(f"{table.name}: the rows from line {line} on summarise those above, and are not read as data.")
    return table.rows(np.arange(len(table)) < len(table) - n_rows)


def _labelled_rows(table: Table) -> int:
    names = [table.roles[role].position for role in ("condition",) if role in table]
    for position in table.cells.columns.difference(names):
        column = table.cells[position]
        if column.dtype.kind != "O":
            continue
        n_rows = 0
        while n_rows < len(column) - 1 and is_summary_name(clean_name(column.iloc[-1 - n_rows])):
            n_rows += 1
        if n_rows and (column == column.iloc[-1]).sum() == 1:
            return n_rows
    return 0


def _unlabelled_rows(table: Table) -> int:
    taken = [column.position for column in table.roles.values()]
    numeric = [place for place in table.cells.columns.difference(taken) if table.cells[place].dtype.kind in "if"]
    values = table.cells[numeric[-20:]].to_numpy(float)
    if len(values) < 12 or not numeric:
        return 0
    steps = _rounding_steps(values[:_ROWS_COMPARED])
    for n_rows in range(_MOST_IN_A_BLOCK, 0, -1):
        above, foot = values[:-n_rows], values[-n_rows:]
        statistics = _statistics(above.T)
        # In coarse numbers, such as counts, a row could match by chance. A counter just goes on counting.
        is_telling = (steps < 0.05 * statistics["sd"]) & (np.ptp(np.diff(above, axis=0), axis=0) != 0)
        del statistics["median"]  # a flat stretch of baseline would equal it
        matches = np.array([np.abs(foot - each) <= steps for each in statistics.values()])
        if is_telling.sum() >= 2 and matches[:, :, is_telling].all(axis=2).any(axis=0).all():
            return n_rows
    return 0


def _summarise_the_rest(values: np.ndarray, block: list[int], steps: np.ndarray) -> bool:
    rest, rest_steps = np.delete(values, block, axis=1), np.delete(steps, block)
    changes = np.nan_to_num(np.diff(rest, axis=0))
    disagreement = np.std(changes - changes.mean(axis=1, keepdims=True))
    statistics = _statistics(rest)

    def is_statistic(place: int, name: str) -> bool:
        is_known = np.isfinite(values[:, place] + statistics[name])
        column = values[is_known, place]
        if len(np.unique(column)) < 4:
            return False
        misses = np.abs(column - statistics[name][is_known])
        rounding = steps[place] + (rest_steps.sum() if name == "sum" else rest_steps.max())
        # Columns that are all alike, or coarse, would match to within rounding too.
        return bool(misses.max() <= rounding and misses.mean() < 0.1 * min(disagreement, column.std()))

    return all(any(is_statistic(place, name) for name in statistics) for place in block)


def _statistics(values: np.ndarray) -> dict[str, np.ndarray]:
    """Of each row. Programs differ in whether an SD divides by n or by n - 1."""
    root_n = np.sqrt(np.isfinite(values).sum(axis=1).clip(min=1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # empty rows give NaN
        sd, plain_sd = np.nanstd(values, axis=1, ddof=1), np.nanstd(values, axis=1)
        centres = {"mean": np.nanmean(values, axis=1), "median": np.nanmedian(values, axis=1)}
    spreads = {"sd": sd, "plain sd": plain_sd, "sem": sd / root_n, "plain sem": plain_sd / root_n}
    return {**centres, "sum": np.nansum(values, axis=1), **spreads}


def _rounding_steps(values: np.ndarray) -> np.ndarray:
    """The value of each column's last decimal place. No more than 6 significant digits are trusted."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    steps = np.zeros(values.shape[1])
    for decimals in range(12, -1, -1):
        steps[(np.abs(values - values.round(decimals)) <= 1e-13 * np.abs(values)).all(axis=0)] = 10.0**-decimals
    return np.maximum(steps, 1e-5 * np.abs(values).max(axis=0))
