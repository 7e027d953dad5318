"""Keeping the folders of this machine out of what is stored, since users mail it."""

# Most texts are no path. os.path says so, where pathlib raises on a long one or an unknown ~user.
# ruff: noqa: PTH110, PTH111

import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any

from trialwise._base.paths import PACKAGE, cache_dir


def map_texts(value: Any, change: Callable[[Any], Any]) -> Any:
    """`value` with `change` applied to each text and path in it, however deeply nested."""
    if isinstance(value, dict):
        return {map_texts(key, change): map_texts(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [map_texts(item, change) for item in value]
    return change(value) if isinstance(value, str | PurePath) else value


def is_absolute_path(text: str | PurePath) -> bool:
    """Not every text with a leading slash is one: "/acquisition/lfp" names a part of a file."""
    path = Path(os.path.expanduser(text))
    if not path.is_absolute() or len(path.parts) < 2:
        return False
    return isinstance(text, PurePath) or os.path.exists(Path(*path.parts[:2]))


def with_names(value: Any) -> Any:
    """`value` with each absolute path cut down to its last name."""
    return map_texts(value, lambda text: Path(text).name if is_absolute_path(text) else text)


def without_folders(text: str, parameters: Any) -> str:
    """Printed text or a traceback, without the folders of the parameters' files, of Python and of the user."""
    given: list[Any] = []
    map_texts(parameters, given.append)
    folders = [Path(os.path.expanduser(path)).parent for path in given if is_absolute_path(path)]
    folders += [Path(entry) for entry in sys.path if Path(entry).is_absolute()]
    folders += [PACKAGE.parent, Path(sys.prefix), Path.cwd(), Path.home(), cache_dir(), Path(tempfile.gettempdir())]
    prefixes = {f"{each}{os.sep}" for folder in folders for each in (folder, folder.resolve()) if each.name}
    longest_first = "|".join(map(re.escape, sorted(prefixes, key=len, reverse=True)))
    # A path starts a word, or follows a traceback's colour code.
    return re.sub(rf"(?:(?<![\w.])|(?<=\dm))(?:{longest_first})", "", text)
