"""The content of the files and folders that a cached step is given, which is part of its key."""

# Most texts are no path. os.path says so, where pathlib raises on a long one or an unknown ~user.
# ruff: noqa: PTH111, PTH112, PTH113

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.files import sha256_of
from trialwise._base.modules import is_installed, is_ours
from trialwise.reproduce.cache._fingerprint import globals_read_by
from trialwise.reproduce.cache._space import steps_dir


def named_contents(value: Any, known: dict[str, Any]) -> dict[str, Any]:
    """The hashes of each file or folder that a text or path within `value` names. `known` saves hashing one twice."""
    paths = sorted(set(_texts_in(value, {})))
    for path in paths:
        if path not in known:
            known[path] = _content_of(os.path.expanduser(path))
    return {path: known[path] for path in paths if known[path] is not None}


def parameter_files(parameters: Mapping[str, Any]) -> dict[str, str]:
    """A hash for each parameter that names files. The recording has its own."""
    hashes = {}
    for name in sorted(parameters.keys() - {"data", "read_options", "profile", "out_dir"}):
        contents = list(named_contents(parameters[name], {}).values())
        if contents:
            hashes[name] = hashlib.sha256(json.dumps(contents).encode()).hexdigest()
    return hashes


def _content_of(path: str) -> Any:
    if os.path.isfile(path):
        return sha256_of(Path(path)) if os.access(path, os.R_OK) else "unreadable"
    if not path.strip("/\\") or not os.path.isdir(path):  # a lone slash is a separator
        return None
    contents, cache = {}, steps_dir().resolve()
    for folder, subfolders, files in os.walk(path, followlinks=True):
        real = Path(folder).resolve()
        # Neither our own cache, nor a link that leads back up.
        subfolders[:] = [name for name in subfolders if (real / name).resolve() not in (cache, real, *real.parents)]
        for file in (str(Path(folder, name)) for name in files):
            contents[os.path.relpath(file, path)] = _content_of(file)
    return dict(sorted(contents.items()))


def _texts_in(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fsdecode(value)
    elif not isinstance(value, int | float | np.number) and id(value) not in seen:
        seen[id(value)] = value  # held, so that its id is not used again
        for part in _parts_of(value):
            yield from _texts_in(part, seen)


def _parts_of(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        # A key such as "data" is a word, even if a folder has that name.
        keys = [key for key in value if not (isinstance(key, str) and key.isidentifier())]
        return [*keys, *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype.kind in "OUT" else []
    if isinstance(value, pd.Series | pd.Index):
        return [value.to_numpy()]
    if isinstance(value, pd.DataFrame):
        return [value.select_dtypes(exclude=["number", "bool"]).to_numpy()]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, FunctionType):
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        if is_ours(value.__module__ or "") or is_installed(value.__code__.co_filename):
            return enclosed
        return [enclosed, value.__defaults__, value.__kwdefaults__, globals_read_by(value)]
    if isinstance(value, type | ModuleType) or is_ours(type(value).__module__):
        return []  # our containers hold data, and not the way to them
    slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
    return [*getattr(value, "__dict__", {}).values(), *slots]
