"""The parameters of a running notebook: checked when its `Run` begins, and compared before anything is recorded."""

import copy
import sys
from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np

from trialwise.reproduce._catalog import shipped_parameters
from trialwise.reproduce._parameters import COMMON, check_names, check_parameters, declared_in, is_path
from trialwise.reproduce.run._history import History

_WITHOUT_EFFECT = ("jobs", "out_dir")  # on the numbers
_LATEST = "_trialwise_latest"  # in a kernel's namespace: the settings of the run that each cell began last
_REMEDY = "Run all cells again, from the parameters down: finished steps come from the cache."


class Settings:
    """`values` holds each parameter's value, and `earlier` the first value of any that a later cell changed midway."""

    def __init__(self, notebook: str, namespace: Mapping[str, Any]) -> None:
        self._namespace = namespace
        shipped = shipped_parameters(notebook)
        self._history = History(notebook, namespace, known=list(shipped or COMMON))
        cell = self._history.parameters_cell
        if not (cell.source or shipped):
            raise ValueError(f'{notebook} is not one of ours, so it needs a cell that declares `profile: str = "..."`')
        # A line may have been moved out of the cell, or deleted.
        elsewhere = {name: shipped[name] for name in shipped if not cell.source or self._history.set_early(name)}
        in_cell = declared_in(cell.source, shipped or COMMON, namespace)
        self._declared = elsewhere | {"profile": COMMON["profile"]} | in_cell
        check_names(self._declared, self._history.injected_names())  # papermill only warns of a misspelt name
        self._warned: set[str] = set()
        self._check_unused_names(finished=False)
        self.values = {name: self._current(name) for name in self._declared}
        check_parameters(self._declared, self.values)
        if isinstance(namespace, MutableMapping):  # the notebook's own code expects plain values too
            namespace.update({name: value for name, value in self.values.items() if name in namespace})

        self.earlier: dict[str, Any] = {}
        self._given = {name: _snapshot(value) for name, value in self.values.items()}  # before the profile fills in
        self._fixed: set[str] = set()
        self._outdated: set[str] = set()
        self._has_results = False
        self._edited: set[str] = set()  # since an earlier run in this kernel
        self._edited_in = 0  # the place in the history of the last such edit
        self._must_load = False
        if self._history.is_live and isinstance(namespace, MutableMapping):
            latest = namespace.setdefault(_LATEST, {})
            key = (notebook, self._history.cells()[-1].source)
            if key in latest:
                self._take_over_from(latest[key])
            latest[key] = self

    def fix(self, *names: str) -> None:
        """These are about to decide something that a later change to them could not undo."""
        self.compare()
        for name in ("data", "read_options"):  # however a later cell worked them out
            if name in names and name in self._declared and self._has_changed(name):
                self._take_source(name)
        self.require_current()
        self._fixed.update(names)

    def note_result(self) -> None:
        """Something is being recorded. Trying a cell with another value is allowed, but the run can then not finish."""
        self.compare()
        self._has_results = True
        if self._outdated:
            self._warn(self._complaint())

    def outdate(self, what: str) -> None:
        self._outdated.add(what)

    def require_current(self) -> None:
        self.compare()
        if self._outdated:
            raise ValueError(self._complaint())

    def finish(self) -> None:
        """Refuse to record results that other values than these may have made."""
        self.require_current()
        self._check_unused_names(finished=True)
        if self._must_load and "data" not in self._fixed:
            raise ValueError(f"This run was begun again, and has not loaded its data since. {_REMEDY}")
        stale = self._history.used_from_before(self._edited_in) - set(self._declared)
        if stale:
            raise ValueError(
                f"This run uses {', '.join(sorted(stale))}, made before {', '.join(sorted(self._edited))} changed, so "
                f"its results would mix old and new, and cannot be written. {_REMEDY}"
            )

    def compare(self) -> None:
        """Take in the values that have changed. One that the notebook computed for itself is no edit."""
        cell_was_rerun = self._history.parameters_cell_was_rerun()
        for name in filter(self._has_changed, self._declared):
            if not (cell_was_rerun or self._history.was_typed_later(name)):
                continue
            if name in _WITHOUT_EFFECT:
                check_parameters(self._declared, {name: self._current(name)})
                self._adopt(name)
            elif cell_was_rerun:
                self.outdate(name)
            elif self._fits(name):  # otherwise the name is being used for something else
                self._change_midway(name)

    def _take_source(self, name: str) -> None:
        if name not in self._fixed:
            check_parameters(self._declared, {name: self._current(name)})
        if name == "data" and name in self._fixed and not is_path(self._current(name)):
            self._warn("The variable `data` has changed, but this run keeps the data that it has loaded.")
        elif self._fits(name):
            self._change_midway(name)

    def _change_midway(self, name: str) -> None:
        if name in self._fixed:
            self.outdate(name)
            return
        if self._has_results:
            self.earlier.setdefault(name, self.values[name])
            self._warn(f"{name} was changed midway, from {self.earlier[name]!r}. results.json will say so.")
        self._adopt(name)

    def _adopt(self, name: str) -> None:
        self.values[name] = self._current(name)
        self._given[name] = _snapshot(self.values[name])

    def _take_over_from(self, before: "Settings") -> None:
        """The same cell has begun a run before, and the kernel may still hold what that one made."""
        edited = {name for name in self.values if name in before.values and before._has_changed(name)}
        edited = (edited | before._outdated | set(before.earlier)) - set(_WITHOUT_EFFECT)
        self._edited = edited | before._edited
        self._edited_in = max(before._edited_in, self._history.last_to_set(edited))
        self._must_load = before._must_load or "data" in before._fixed

    def _has_changed(self, name: str) -> bool:
        value = self._current(name)
        is_the_profiles_choice = self._given[name] is None and _same(value, self.values[name])
        return not (_same(value, self._given[name]) or is_the_profiles_choice)

    def _fits(self, name: str) -> bool:
        try:
            check_parameters(self._declared, {name: self._current(name)})
        except ValueError:
            return False
        return True

    def _current(self, name: str) -> Any:
        value = self._namespace.get(name, self._declared[name].default)
        is_list = self._declared[name].type.startswith("list") and isinstance(value, np.ndarray | range)
        is_plain = not (is_list or isinstance(value, np.generic))
        return value if is_plain else np.asarray(value).tolist()

    def _check_unused_names(self, *, finished: bool) -> None:
        for warning in self._history.check_unused_names(finished=finished):
            self._warn(warning)

    def _complaint(self) -> str:
        return (
            f"{', '.join(sorted(self._outdated))} changed after this run began, so its results would mix old and new, "
            f"and cannot be written. {_REMEDY}"
        )

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            print(f"Warning: {text}", file=sys.stderr)


def _snapshot(value: Any) -> Any:
    return copy.copy(value) if isinstance(value, list | dict) else value


def _same(a: Any, b: Any) -> bool:
    try:
        return a is b or bool(a == b)
    except (ValueError, TypeError):  # arrays and tables
        return False
