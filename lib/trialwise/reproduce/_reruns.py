"""A run that was begun again after an edit: which variables does it still take from before the edit?"""

from collections.abc import Mapping

from trialwise.reproduce._cells import Cell

_ASKED_OF_THE_RUN = {"run.load(": {"data", "read_options"}, "run.own_data": {"data"}, "run.choose(": {"profile"}}


def left_over(history: list[Cell], edited_in: Mapping[str, int]) -> set[str]:
    """Variables made from an old value, not made again, and since passed on to the run.

    `edited_in` gives the place in `history` of the cell that gave each edited parameter its new value.
    """
    first = next((place for place, cell in enumerate(history) if cell.starts_a_run), 0)
    last_edit, setting_up = max(edited_in.values(), default=0), {cell.source for cell in history[:first]}
    old: set[str] = set()
    for place in range(first, last_edit):
        cell, edited_later = history[place], {name for name, edit in edited_in.items() if place < edit}
        affected = cell.source not in setting_up and _inputs(cell) & (edited_later | old)
        old = old | cell.stores if affected else old - cell.stores
    old = old.difference(*(cell.stores for cell in history[last_edit:]))
    origins, passed_on = {name: {name} for name in old}, set()
    for cell in history[last_edit:]:
        used = {origin for name in cell.needs for origin in origins.get(name, ())}
        origins |= dict.fromkeys(cell.stores, used)
        if "run" in cell.needs:
            passed_on |= used
    return passed_on


def _inputs(cell: Cell) -> set[str]:
    return cell.needs.union(*(names for call, names in _ASKED_OF_THE_RUN.items() if call in cell.source))
