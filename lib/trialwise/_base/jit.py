"""The one way in which numba kernels are declared."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from trialwise._base.modules import module_digest
from trialwise._base.paths import can_cache_in, kernels_dir


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL and cached outside the installed package.

    numba's cache watches a kernel's own file, and misses a constant or a callee in another. So each module's kernels
    get a folder that is named by a digest of that module and of all that it imports.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    root = Path(users_choice or kernels_dir())
    can_cache = Path(function.__code__.co_filename).is_file() and can_cache_in(root)
    config.CACHE_DIR = str(root / module_digest(function.__module__)[:16])
    try:
        return numba.njit(nogil=True, cache=can_cache, **options)(function)
    finally:
        config.CACHE_DIR = users_choice
