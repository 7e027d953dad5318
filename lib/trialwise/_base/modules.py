"""Which source files stand behind a module, and a digest of them. The caches of steps and of kernels are keyed on it.

A module is ours (trialwise), an installed library's, or editable: a paper's package beside the notebooks, a file of the
user's, or an editable install.
"""

import ast
import hashlib
import importlib.metadata
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from trialwise._base.paths import NOTEBOOKS, PACKAGE, paper_packages

_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep

_last_read: dict[Path, bytes] = {}
_edited: set[Path] = set()


def module_digest(module: str) -> str:
    """Covers a module's code and all that it imports, however indirectly. For a library it is the version."""
    if is_ours(module):
        return _our_digest(module)
    if is_editable(module):
        return _digest_of_all_reached(module)
    return _version(module.partition(".")[0])


def digests_of_editable_imports(sources: Iterable[str]) -> list[str]:
    """Of the editable modules that these pieces of code import."""
    modules = {module for source in sources for module in _imports(source.encode(), package="")}
    return [module_digest(module) for module in sorted(modules) if is_editable(module)]


def import_from(folder: Path) -> None:
    """Search `folder` where Jupyter searches a notebook's: after the standard library, and before all the rest."""
    standard = [place for place, entry in enumerate(sys.path) if Path(entry).name in ("lib-dynload", "DLLs")]
    if str(folder) not in sys.path:
        sys.path.insert(max(standard, default=-1) + 1, str(folder))


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == "trialwise"


def is_editable(module: str) -> bool:
    return not is_ours(module) and _editable_location(module.partition(".")[0]) != []


def is_installed(file: str) -> bool:
    """The papers' packages count as editable even inside a wheel, since they have no version to go by."""
    if file.startswith(str(NOTEBOOKS)):
        return False
    return "site-packages" in file or "dist-packages" in file or file.startswith(_STANDARD_LIBRARY)


def code_was_edited() -> bool:
    """Whether `module_digest` has come upon an edit since this was last asked."""
    edited = bool(_edited)
    _edited.clear()
    return edited


@cache
def _our_digest(module: str) -> str:
    return _digest_of_all_reached(module)


@cache
def _version(package: str) -> str:
    if package in sys.stdlib_module_names:
        return ""
    try:
        return importlib.metadata.version(package)
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return ""


def _digest_of_all_reached(module: str) -> str:
    contents: dict[Path, bytes] = {}
    waiting, visited = {module}, set()
    while waiting:
        name = waiting.pop()
        visited.add(name)
        if is_ours(module) and not is_ours(name):
            continue
        for file in _files_of(name):
            if file not in contents:
                contents[file] = _read(file)
                package = name if file.stem == "__init__" else name.rpartition(".")[0]
                waiting |= _imports(contents[file], package) - visited
    return hashlib.sha1(b"".join(sorted(contents.values()))).hexdigest()


def _files_of(module: str) -> list[Path]:
    """Ours and the papers' packages count file by file, so that editing a figure recomputes no step.

    Any other package counts whole, since it may import its parts in ways that we cannot follow.
    """
    package, *parts = module.split(".")
    locations = [PACKAGE] if is_ours(module) else _editable_location(package)
    files = []
    for location in locations:
        if location.is_file():
            files.append(location)
        elif is_ours(module) or package in paper_packages():
            path = location.joinpath(*parts)
            files += [file for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()]
        else:
            files += location.rglob("*.py")
    return files


def _editable_location(package: str) -> list[Path]:
    """A top-level module's file, or a package's folders. Nothing is imported to find them."""
    spec = None
    if package not in ("", "__main__", "builtins"):
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(package)
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([spec.origin] if spec.origin and spec.has_location else [])
    return [Path(place) for place in places if not is_installed(place)]


def _read(file: Path) -> bytes:
    code = b""
    with suppress(OSError):  # removed since it was imported
        code = file.read_bytes()
    if _last_read.get(file, code) != code:
        _edited.add(file)
    _last_read[file] = code
    return code


@cache
def _imports(code: bytes, package: str) -> frozenset[str]:
    """Every module that `code` may import. Relative names start from `package`."""
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):  # compiled, or halfway through an edit
        return frozenset()
    modules = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import that leads out of its package
                origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                modules += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return frozenset(modules)
