"""The one way in which numba kernels are declared, and the mends that numba's disk cache needs."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

from trialwise._base.paths import cache_dir, warn_of_unwritable_cache


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL and cached outside the installed package."""
    if function is None:
        return lambda function: kernel(function, **options)
    dispatcher: Any = numba.njit(nogil=True, **options)(function)
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    config.CACHE_DIR = users_choice or str(cache_dir() / "numba")
    try:
        Path(config.CACHE_DIR).mkdir(parents=True, exist_ok=True)
        with suppress(RuntimeError):  # no source file, or nowhere to write: it is compiled in each process
            dispatcher._cache = _Cache(function, dispatcher)
    except OSError as error:
        warn_of_unwritable_cache(config.CACHE_DIR, error.strerror)
    finally:
        config.CACHE_DIR = users_choice
    return dispatcher


class _Cache(FunctionCache):
    """numba watches only a kernel's own file. This also watches the constants and kernels that it takes from others."""

    def __init__(self, function: Callable[..., Any], dispatcher: Any) -> None:
        super().__init__(function)
        self._dispatcher = dispatcher
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        frozen = repr(_frozen_into(self._dispatcher, set()))
        return (*super()._index_key(signature, codegen), hashlib.sha256(frozen.encode()).hexdigest())

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            warn_of_unwritable_cache(str(Path(self.cache_path).parent), error.strerror)


class _Files(IndexDataCacheFile):
    """A damaged file counts as absent. So does another entry's code, at which a full disk can leave the index pointing.

    Unpickling damaged bytes can raise anything, and loading damaged machine code can end the process.
    """

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, self._source_stamp, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            digest, content = super().load(key)
            if hashlib.sha256(content).digest() == digest:
                *made_for, data = pickle.loads(content)
                return data if made_for == [key, self._source_stamp] else None
        return None


def _frozen_into(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Any:
    """What compiling takes from `value`, with a repr that is the same in every process. `names` may be attributes."""
    function = getattr(value, "py_func", None)
    if isinstance(function, FunctionType) and function not in seen:
        seen.add(function)
        names = tuple(_names_in(function.__code__))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        parts = (function.__code__, function.__defaults__, value.targetoptions, used)
        return _frozen_into(parts, seen, names)
    if isinstance(value, ModuleType) and value is not np and (value, names) not in seen:  # numpy's members come lazily
        seen.add((value, names))
        return _frozen_into({name: vars(value)[name] for name in names if name in vars(value)}, seen, names)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _frozen_into(value.co_consts, seen)
    if isinstance(value, dict):
        return _frozen_into(sorted(value.items()), seen, names)
    if isinstance(value, tuple | list):
        return [_frozen_into(item, seen, names) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, int | float | complex | str | bytes | np.dtype | None):
        return value
    if code := getattr(getattr(value, "__wrapped__", value), "__code__", None):  # an intrinsic, or a jitable function
        return _frozen_into(code, seen)
    return getattr(value, "__name__", type(value).__name__)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
