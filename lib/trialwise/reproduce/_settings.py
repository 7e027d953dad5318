"""The parameters of a running notebook: what was typed before its `Run` began, and what has been typed since.

IPython's history tells a user's edit from the notebook's own work on a variable of the same name.
"""

import copy
import difflib
import sys
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import numpy as np

from trialwise.reproduce._catalog import shipped_parameters
from trialwise.reproduce._cells import Cell, cell_from, cells_in_file
from trialwise.reproduce._parameters import COMMON, check_names, check_parameters, declared_in
from trialwise.reproduce._reruns import left_over

_WITHOUT_EFFECT = ("jobs", "out_dir")  # on the numbers
_SOURCE = ("data", "read_options")
_LATEST = "_trialwise_latest"  # in a kernel's namespace: the settings of the run that each cell began last
_REMEDY = "Run all cells again, from the parameters down: finished steps come from the cache."
# How alike a stray name and a parameter's must be for a refusal. The first holds where some cell may yet use the name.
_SURELY_MISSPELT, _LIKELY_MISSPELT = 0.75, 0.6


class Settings:
    """`values` holds each parameter's value, and `earlier` the first value of any that a later cell changed midway."""

    def __init__(self, notebook: str, namespace: Mapping[str, Any]) -> None:
        self._notebook, self._namespace = notebook, namespace
        self._saved = _saved_cells(notebook, namespace)
        history = self._history()
        shipped = shipped_parameters(notebook)
        self._known = shipped or COMMON
        places = [number for number, cell in enumerate(history) if self._is_parameters_cell(cell, history[:number])]
        if not (places or shipped):
            raise ValueError(f'{notebook} is not one of ours, so it needs a cell that declares `profile: str = "..."`')
        self._place, self._start = max(places, default=-1), len(history)
        self._cell = history[self._place] if places else Cell("")
        self._declared = {"profile": COMMON["profile"]} | declared_in(self._cell.source, self._known, namespace)
        # A line may have been moved out of the cell. A released copy lacks the parameters that were added since.
        first_run = next((number for number, cell in enumerate(history) if cell.starts_a_run), len(history))
        set_early = {name for cell in history[: first_run + 1] for name in cell.stores if name in namespace}
        self._declared = {
            **{name: each for name, each in shipped.items() if not places or name in set_early},
            **self._declared,
        }
        for cell in filter(_is_injected, history[self._place + 1 :]):  # papermill only warns of a misspelt name
            check_names(self._declared, list(cell.last))
        self._warned: set[str] = set()
        self._check_stray_names(finished=False)
        self.values = {name: self._current(name) for name in self._declared}
        check_parameters(self._declared, self.values)
        self.earlier: dict[str, Any] = {}
        self._typed = {name: _snapshot(value) for name, value in self.values.items()}
        self._spent: set[str] = set()
        self._outdated: dict[str, None] = {}
        self._has_results = False
        self._edited_in: dict[str, int] = {}
        self._must_load = False
        if "In" in namespace and isinstance(namespace, MutableMapping):
            latest, key = namespace.setdefault(_LATEST, {}), (notebook, history[-1].source)
            if key in latest:
                self._succeed(latest[key], history)
            latest[key] = self

    def _succeed(self, before: "Settings", history: list[Cell]) -> None:
        """The same cell has begun a run before, and the kernel may still hold what that one made."""
        edited = {*before._outdated, *before.earlier}
        for name, value in self.values.items():
            if not any(_same(value, old.get(name, value)) for old in (before._typed, before.values)):
                edited.add(name)
        edited -= {*_WITHOUT_EFFECT}
        places = {name: place for place, cell in enumerate(history[:-1]) for name in cell.stores & edited}
        self._edited_in = before._edited_in | places
        self._must_load = before._must_load or "data" in before._spent

    def spend(self, *names: str) -> None:
        """These are about to decide something that a later change to them could not undo."""
        self.require_current()
        for name in self._declared.keys() & names & {*_SOURCE}:  # however they were worked out
            self._take(name, from_parameters_cell=False)
        self.require_current()
        self._spent.update(names)

    def note_result(self) -> None:
        """Something is being recorded. Trying a cell with another value is allowed, but the run can then not finish."""
        self.follow()
        self._has_results = True
        if self._outdated:
            self._warn(self._complaint())

    def outdate(self, what: str) -> None:
        self._outdated[what] = None

    def require_current(self) -> None:
        self.follow()
        if self._outdated:
            raise ValueError(self._complaint())

    def finish(self) -> None:
        self.require_current()
        self._check_stray_names(finished=True)
        if self._must_load and "data" not in self._spent:
            raise ValueError(f"This run was begun again, and has not loaded its data since. {_REMEDY}")
        if old := left_over(self._history(), self._edited_in):
            raise ValueError(
                f"This run uses {', '.join(sorted(old))}, made before {', '.join(self._edited_in)} changed, so its "
                f"results would mix old and new, and cannot be written. {_REMEDY}"
            )

    def follow(self) -> None:
        """Take in what has been typed since the run began."""
        history = self._history()
        since = history[self._start :]
        again = [cell for cell in since if self._is_parameters_cell(cell, history[: self._start])]
        for name in self._declared:
            setter = next((cell for cell in reversed(since) if name in cell.stores), None)
            if setter is None:
                continue
            if any(setter is cell for cell in again):
                self._take(name, from_parameters_cell=True)
            elif name in setter.last and setter.last[name].typed and not setter.starts_a_run:
                self._take(name, from_parameters_cell=False)
            elif again and _expression(again[-1], name) != _expression(self._cell, name):
                self.outdate(name)  # edited, and since then worked on by the notebook

    def _take(self, name: str, *, from_parameters_cell: bool) -> None:
        value = self._current(name)
        if _same(value, self._typed[name]):
            return
        if name in _WITHOUT_EFFECT or not from_parameters_cell:
            try:
                check_parameters(self._declared, {name: value})
            except ValueError:
                if name in _WITHOUT_EFFECT or (name in _SOURCE and name not in self._spent):
                    raise
                return  # the name is being used for something else
        if name not in _WITHOUT_EFFECT:
            if name == "data" and name in self._spent and not (from_parameters_cell or isinstance(value, str | Path)):
                return self._warn("The variable `data` has changed, but this run keeps the data that it has loaded.")
            if from_parameters_cell or name in self._spent:
                return self.outdate(name)
            if self._has_results:
                self.earlier.setdefault(name, self.values[name])
                self._warn(f"{name} was changed midway, from {self.earlier[name]!r}. results.json will say so.")
        self.values[name], self._typed[name] = value, _snapshot(value)

    def _complaint(self) -> str:
        return (
            f"{', '.join(self._outdated)} changed after this run began, so its results would mix old and new, and "
            f"cannot be written. {_REMEDY}"
        )

    def _history(self) -> list[Cell]:
        """The cells run so far. A script has no history, and has run up to its `Run`."""
        if "In" in self._namespace:
            return [cell_from(source) for source in self._namespace["In"]]
        return self._saved[: next((number + 1 for number, cell in enumerate(self._saved) if cell.starts_a_run), 0)]

    def _is_parameters_cell(self, cell: Cell, before: list[Cell]) -> bool:
        """A kernel is not told a cell's tags."""
        if "profile" in cell.annotated:
            return True
        if cell.starts_a_run or (_is_injected(cell) and any("profile" in other.stores for other in before)):
            return False
        if cell.annotated.keys() & self._known.keys():
            return len(cell.stores & self._known.keys()) >= 3
        return {"profile", "seed", "out_dir"} <= cell.stores and not any(
            "profile" in other.annotated and other.stores - cell.stores for other in before[-1:]
        )  # unless it only overrides the cell above

    def _current(self, name: str) -> Any:
        value = self._namespace.get(name, self._declared[name].default)
        is_list = self._declared[name].type.startswith("list") and isinstance(value, np.ndarray | range)
        if is_list or isinstance(value, np.generic):
            value = np.asarray(value).tolist()
            if isinstance(self._namespace, MutableMapping):  # the notebook's own code expects plain values too
                self._namespace[name] = value
        return value

    def _check_stray_names(self, *, finished: bool) -> None:
        """Refuse a name in the parameters cell that nothing uses and that looks like a parameter's. Warn of others."""
        cell, whole = self._cell, finished or bool(self._saved)
        later = (self._history()[self._place + 1 :], self._saved)
        for name in () if cell.starts_a_run else cell.last:
            if name in self._known or name.startswith("_") or name in cell.reads:
                continue
            if any(self._is_used(name, cells) for cells in later) or (name in _SOURCE and name in cell.annotated):
                continue
            if name in _SOURCE:
                raise ValueError(f"{self._notebook} takes no recording, so it has no parameter {name!r}.")
            declared = name in cell.annotated
            names = {*self._known, *cell.annotated} - {name}
            meant = _meant(name, names, _LIKELY_MISSPELT if whole and not declared else _SURELY_MISSPELT)
            if meant and (finished or not declared or meant not in cell.stores):
                own = "" if declared else f" If it is your own, give it a type, as in `{name}: float = 1.0`."
                raise ValueError(f"There is no parameter {name!r}, and no cell uses it. Did you mean {meant}?{own}")
            if whole:
                self._warn(f"No cell uses {name}, so it has no effect. The parameters are {', '.join(self._known)}.")

    def _is_used(self, name: str, cells: list[Cell]) -> bool:
        others = (cell for cell in cells if not self._is_parameters_cell(cell, []) and not _is_injected(cell))
        return next((name in cell.needs for cell in others if name in cell.needs | cell.stores), False)

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            print(f"Warning: {text}", file=sys.stderr)


def _saved_cells(notebook: str, namespace: Mapping[str, Any]) -> list[Cell]:
    """Those of the file that is being run, where Python, JupyterLab or VS Code says which it is."""
    for key in ("__file__", "__session__", "__vsc_ipynb_file__"):
        cells = cells_in_file(Path(namespace[key])) if namespace.get(key) else []
        if any(cell.starts_a_run and notebook in cell.source for cell in cells):
            return cells
    return []


def _is_injected(cell: Cell) -> bool:
    return cell.source.startswith("# Parameters\n") and not cell.annotated and cell.reads <= {"float"}


def _meant(name: str, names: set[str], cutoff: float) -> str | None:
    if name[-1].isdigit() and name.rstrip("_0123456789") in names:  # `seed2` is meant as another
        return None
    return next(iter(difflib.get_close_matches(name.lower(), names, n=1, cutoff=cutoff)), None)


def _expression(cell: Cell, name: str) -> str | None:
    return cell.last[name].expression if name in cell.last else None


def _snapshot(value: Any) -> Any:
    return copy.copy(value) if isinstance(value, list | dict) else value


def _same(a: Any, b: Any) -> bool:
    try:
        return a is b or bool(a == b)
    except (ValueError, TypeError):  # arrays and tables
        return False
