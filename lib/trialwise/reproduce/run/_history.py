"""The cells that a notebook has run, by which a user's edit is told from the notebook's own work on a variable."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trialwise.reproduce._cells import Cell, cell_from, cells_in_file

# How alike an unused name and a parameter's must be for a refusal. The first holds where a cell may yet use the name.
_SURELY_MISSPELT = 0.75
_LIKELY_MISSPELT = 0.6


class History:
    """Of the notebook whose `Run` is beginning. `known` are the parameters of the shipped notebook of its name."""

    def __init__(self, notebook: str, namespace: Mapping[str, Any], known: list[str]) -> None:
        self._notebook, self._namespace, self._known = notebook, namespace, known
        self.is_live = "In" in namespace  # IPython keeps one. A script has only its file.
        self._saved = _saved_cells(notebook, namespace)
        cells = self.cells()
        self._first_run = next((place for place, cell in enumerate(cells) if cell.starts_a_run), len(cells))
        self._start = len(cells) if self.is_live else self._first_run + 1
        places = [place for place, cell in enumerate(cells[: self._start]) if _sets_the_parameters(cell)]
        # A cell of the user's may look like papermill's. If it is the only one, it is the parameters cell.
        self._place = max((place for place in places if not _is_injected(cells[place])), default=min(places or [-1]))
        self.parameters_cell = cells[self._place] if places else Cell("")

    def cells(self) -> list[Cell]:
        return [cell_from(source) for source in self._namespace["In"]] if self.is_live else self._saved

    def set_early(self, name: str) -> bool:
        """Whether any cell gave it a value before the first run began."""
        return name in self._namespace and any(name in cell.stores for cell in self.cells()[: self._first_run + 1])

    def injected_names(self) -> list[str]:
        below = self.cells()[self._place + 1 : self._start]
        return [name for cell in below if _is_injected(cell) for name in cell.assigned]

    def parameters_cell_was_rerun(self) -> bool:
        return any(map(_sets_the_parameters, self.cells()[self._start :]))

    def was_typed_later(self, name: str) -> bool:
        """Whether a cell of this run spelt its value out, as in `rank = 5`, and none has worked on it since."""
        setters = [cell for cell in self.cells()[self._start - 1 :] if name in cell.stores]
        if not setters or setters[-1] is self.parameters_cell:
            return False
        assignment = setters[-1].assigned.get(name)
        return assignment is not None and assignment.spells_a_value

    def last_to_set(self, names: set[str]) -> int:
        """The place of the last cell before this run that set any of these."""
        places = [place for place, cell in enumerate(self.cells()[: self._start - 1]) if cell.stores & names]
        return max(places, default=0)

    def used_from_before(self, edit: int) -> set[str]:
        """The variables that an earlier run made before the cell at `edit`, and that were read without being remade."""
        cells = self.cells()
        setting_up = {cell.source for cell in cells[: self._first_run]}
        earlier_run = [cell for cell in cells[self._first_run : edit] if cell.source not in setting_up]
        old = set().union(*(cell.stores for cell in earlier_run))
        old = old.difference(*(cell.stores for cell in cells[edit : self._start - 1]))
        stale, read = set(), set()
        for cell in cells[self._start - 1 :]:
            stale |= cell.needs & old
            read |= cell.reads
            old -= cell.stores
        return stale | (read & old)

    def check_unused_names(self, *, finished: bool) -> list[str]:
        """Refuse a name in the parameters cell that nothing uses and that looks like a parameter's. Warn of others."""
        cell = self.parameters_cell
        if cell.starts_a_run:
            return []
        used = cell.reads.union(*(each.reads for each in [*self.cells()[self._place + 1 :], *self._saved]))
        unused = [name for name in cell.assigned if name not in (*self._known, *used) and not name.startswith("_")]
        all_cells_are_known = finished or bool(self._saved)
        warnings = []
        for name in unused:
            has_type = name in cell.annotated
            if name in ("data", "read_options"):
                if has_type:
                    continue
                raise ValueError(f"{self._notebook} takes no recording, so it has no parameter {name!r}.")
            likeness = _LIKELY_MISSPELT if all_cells_are_known and not has_type else _SURELY_MISSPELT
            meant = _closest(name, {*self._known, *cell.annotated} - {name}, likeness)
            may_be_new = has_type and meant in cell.stores and not finished
            if meant and not may_be_new:
                advice = "" if has_type else f" If it is your own, give it a type, as in `{name}: float = 1.0`."
                raise ValueError(f"There is no parameter {name!r}, and no cell uses it. Did you mean {meant}?{advice}")
            if all_cells_are_known:
                known = ", ".join(self._known)
                warnings.append(f"No cell uses {name}, so it has no effect. The parameters are {known}.")
        return warnings


def _sets_the_parameters(cell: Cell) -> bool:
    """A kernel is not told a cell's tags."""
    if "profile" in cell.annotated:
        return True
    return {"profile", "seed", "out_dir"} <= cell.stores and not cell.starts_a_run


def _is_injected(cell: Cell) -> bool:
    return cell.source.startswith("# Parameters\n") and not cell.annotated and cell.reads <= {"float"}


def _saved_cells(notebook: str, namespace: Mapping[str, Any]) -> list[Cell]:
    """Those of the file that is being run, where Python, JupyterLab or VS Code says which it is."""
    for key in ("__file__", "__session__", "__vsc_ipynb_file__"):
        cells = cells_in_file(Path(namespace[key])) if namespace.get(key) else []
        if any(cell.starts_a_run and notebook in cell.source for cell in cells):
            return cells
    return []


def _closest(name: str, names: set[str], likeness: float) -> str | None:
    if name[-1].isdigit() and name.rstrip("_0123456789") in names:  # `seed2` is meant as another
        return None
    return next(iter(difflib.get_close_matches(name.lower(), names, n=1, cutoff=likeness)), None)
