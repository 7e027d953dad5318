"""A hash of values and of the code that they stand for."""

import ast
import dis
import hashlib
import importlib.metadata
import platform
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

import trialwise
from trialwise._paths import DATA, PACKAGE

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "statsmodels", "pandas", "matplotlib")


@cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"trialwise": trialwise.__version__, "python": platform.python_version(), **libraries}


@cache
def library_digest() -> str:
    """Covers the library's code, the registry and the claims. A checkout and a wheel of it agree."""
    code = [file for file in PACKAGE.rglob("*.py") if "_shipped" not in file.relative_to(PACKAGE).parts]
    files = [*code, *DATA.glob("*.toml"), *DATA.glob("claims/*.csv")]
    return hashlib.sha1(b"".join(sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files))).hexdigest()


def fingerprint(*values: Any) -> str:
    """Changes with any value, any function's code, or any global or trialwise module that it uses."""
    return _Hasher().hash((versions(), values))


class _Hasher(NumpyHasher):
    def __init__(self) -> None:
        super().__init__(hash_name="sha1")
        self._functions_seen: set[FunctionType] = set()
        self.fast = True  # no memo: equal values must hash alike whether or not they are one object

    def save(self, value: Any) -> None:
        value = getattr(value, "py_func", value) if type(value).__module__.startswith("numba") else value
        if isinstance(value, ModuleType):
            value = (value.__name__, _module_digest(value.__name__))
        elif isinstance(value, FunctionType | type):
            value = self._describe(value)
        elif isinstance(value, CodeType):
            value = (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, frozenset):
            value = set(value)
        super().save(value)

    def _describe(self, value: Any) -> Any:
        module = value.__module__ or ""
        name = (module, value.__qualname__, _module_digest(module))
        if isinstance(value, type):
            methods = [item for item in vars(value).values() if isinstance(item, FunctionType)]
            return (name, methods if module == "__main__" else None)
        if value in self._functions_seen:
            return name
        self._functions_seen.add(value)
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        if module.partition(".")[0] == "trialwise":
            return (name, enclosed)
        if "site-packages" in value.__code__.co_filename:
            return name
        used = {key: value.__globals__[key] for key in _global_names(value.__code__) if key in value.__globals__}
        return (value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used)


def _global_names(code: CodeType) -> set[str]:
    names = {op.argval for op in dis.get_instructions(code) if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return names.union(*(_global_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


@cache
def _module_digest(module: str) -> str:
    """Covers a trialwise module and all that it imports from trialwise, however indirectly."""
    files: set[Path] = set()
    waiting = [module]
    while waiting:
        file = _file_of(waiting.pop())
        if file and file not in files:
            files.add(file)
            waiting += _imports(file)
    return hashlib.sha1(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


def _file_of(module: str) -> Path | None:
    package, *parts = module.split(".")
    base = PACKAGE.joinpath(*parts)
    candidates = (base / "__init__.py", base.with_suffix(".py")) if package == "trialwise" else ()
    return next((file for file in candidates if file.is_file()), None)


@cache
def _imports(file: Path) -> list[str]:
    modules = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            modules += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return modules
