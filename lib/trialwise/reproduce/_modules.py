"""Which source files stand behind a module: ours, the user's own, or an installed library's."""

import ast
import hashlib
import importlib.metadata
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from trialwise._base.paths import PACKAGE

_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep

_own_code: dict[Path, bytes] = {}  # as last read
_edited: set[Path] = set()


def module_digest(module: str) -> str:
    """Covers the code of a module, ours or the user's, and all that it imports however indirectly; else its version."""
    package = module.partition(".")[0]
    if package == "trialwise":
        return _our_digest(module)
    if not is_own(package):
        return _version(package)
    files = _reached(module, lambda name: _own_files(name.partition(".")[0]), _read_own)
    ours = {name for code in files.values() for name in _imports(code) if name.partition(".")[0] == "trialwise"}
    return _digest([*files.values(), *(_our_digest(name).encode() for name in ours)])


def own_digests(sources: Iterable[str]) -> list[str]:
    """Of the user's modules that these pieces of code import."""
    packages = {name.partition(".")[0] for source in sources for name in _imports(source.encode())}
    return [module_digest(package) for package in sorted(packages) if is_own(package)]


def is_own(module: str) -> bool:
    """Whether it is code that the user can edit in place: a file beside the notebook, or an editable install."""
    return bool(_own_files(module.partition(".")[0]))


def is_installed(file: str) -> bool:
    return "site-packages" in file or "dist-packages" in file or file.startswith(_STANDARD_LIBRARY)


def own_code_was_edited() -> bool:
    """Whether `module_digest` has come upon an edit since this was last asked."""
    edited = bool(_edited)
    _edited.clear()
    return edited


@cache
def _our_digest(module: str) -> str:
    return _digest(_reached(module, _our_files, Path.read_bytes).values())


@cache
def _version(package: str) -> str:
    with suppress(importlib.metadata.PackageNotFoundError, ValueError):
        return "" if package in sys.stdlib_module_names else importlib.metadata.version(package)
    return ""


def _digest(contents: Iterable[bytes]) -> str:
    return hashlib.sha1(b"".join(sorted(contents))).hexdigest()


def _reached(module: str, files_of: Callable[[str], list[Path]], read: Callable[[Path], bytes]) -> dict[Path, bytes]:
    files: dict[Path, bytes] = {}
    waiting, asked = {module}, set()
    while waiting:
        asked.add(name := waiting.pop())
        for file in files_of(name):
            if file not in files:
                files[file] = read(file)
                waiting |= _imports(files[file]) - asked
    return files


def _our_files(module: str) -> list[Path]:
    package, *parts = module.split(".")
    base = PACKAGE.joinpath(*parts)
    candidates = (base / "__init__.py", base.with_suffix(".py")) if package == "trialwise" else ()
    return [file for file in candidates if file.is_file()]


def _own_files(package: str) -> list[Path]:
    """A package counts whole, which covers its relative imports. Nothing is imported to find it."""
    spec = None
    if package not in ("", "__main__", "builtins", "trialwise"):
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(package)
    if spec is None:
        return []
    if folders := spec.submodule_search_locations:
        return [file for folder in folders if not is_installed(folder) for file in sorted(Path(folder).rglob("*.py"))]
    return [Path(spec.origin)] if spec.origin and spec.has_location and not is_installed(spec.origin) else []


def _read_own(file: Path) -> bytes:
    code = b""
    with suppress(OSError):  # removed since it was imported
        code = file.read_bytes()
    if _own_code.get(file, code) != code:
        _edited.add(file)
    _own_code[file] = code
    return code


@cache
def _imports(code: bytes) -> frozenset[str]:
    modules = []
    with suppress(SyntaxError, ValueError):  # compiled, or halfway through an edit
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                modules += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return frozenset(modules)
