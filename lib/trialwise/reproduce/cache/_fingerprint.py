"""A hash of values and of the code that they stand for."""

import dis
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

from trialwise._base.modules import is_editable, is_installed, is_ours, module_digest
from trialwise.reproduce._versions import versions

_GLOBAL_READS = ("LOAD_GLOBAL", "LOAD_NAME")
_WRAPPERS = (staticmethod, classmethod, property, cached_property, type(cache(len)))


def fingerprint(*values: Any) -> str:
    """Changes with any value, any function's code, or any global or module, ours or the user's, that it uses."""
    return next(fingerprints([values]))


def fingerprints(groups: Iterable[tuple[Any, ...]]) -> Iterator[str]:
    """The `fingerprint` of each group of values. A module's files are read once for all of them."""
    digests: dict[str, str] = {}
    return (_Hasher(set(), digests).hash((versions(), values)) for values in groups)


class _Hasher(NumpyHasher):
    """joblib hashes a function by its name. This one hashes the code and the values that stand behind it."""

    def __init__(self, seen: set[Any], digests: dict[str, str]) -> None:
        super().__init__(hash_name="sha1")
        self._seen, self._digests = seen, digests
        self.fast = True  # no memo: equal values must hash alike whether or not they are one object

    def save(self, value: Any) -> None:
        value = getattr(value, "py_func", value) if type(value).__module__.startswith("numba") else value
        if isinstance(value, ModuleType):
            value = (value.__name__, self._digest(value.__name__), self._members(value, is_editable(value.__name__)))
        elif isinstance(value, FunctionType | type):
            value = self._describe(value)
        elif isinstance(value, CodeType):
            value = (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, frozenset):
            value = set(value)
        elif isinstance(value, _WRAPPERS):
            value = [getattr(value, key, None) for key in ("__wrapped__", "fget", "func")]
        super().save(value)

    def _digest(self, module: str) -> str:
        if module not in self._digests:
            self._digests[module] = module_digest(module)
        return self._digests[module]

    def _describe(self, value: Any) -> Any:
        module = value.__module__ or ""
        if isinstance(value, type):
            own = module == "__main__" or is_editable(module)
            bases = value.__bases__ if own else None
            return (module, value.__qualname__, self._digest(module), bases, self._members(value, own))
        if value in self._seen:
            return (module, value.__qualname__)
        self._seen.add(value)
        if not is_ours(module) and is_installed(value.__code__.co_filename):
            return (module, value.__qualname__, self._digest(module), getattr(value, "__wrapped__", None))
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        if is_ours(module):
            return (module, value.__qualname__, self._digest(module), enclosed)
        code = value.__code__
        used = globals_read_by(value)
        imported = [self._digest(name or module) for name in sorted(_names(code, ("IMPORT_NAME",)))]
        return (code, value.__defaults__, value.__kwdefaults__, enclosed, used, imported)

    def _members(self, holder: Any, own: bool) -> dict[str, str]:
        """A user's module or class as it is in memory, which an edit to its file changes only after a reload."""
        if not own or holder in self._seen:
            return {}
        self._seen.add(holder)
        members = {}
        for name, member in list(vars(holder).items()):
            if isinstance(member, FunctionType) or not name.startswith("__"):
                with suppress(Exception):  # a lock or an open file has no value to hash
                    members[name] = _Hasher(self._seen, self._digests).hash(member)
        return members


def globals_read_by(function: FunctionType) -> dict[str, Any]:
    names = _names(function.__code__, _GLOBAL_READS)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _names(code: CodeType, operations: tuple[str, ...]) -> set[str]:
    names = {op.argval for op in dis.get_instructions(code) if op.opname in operations}
    return names.union(*(_names(inner, operations) for inner in code.co_consts if isinstance(inner, CodeType)))
