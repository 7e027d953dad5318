"""The one way in which numba kernels are declared."""

from collections.abc import Callable
from typing import Any

import numba

from trialwise._paths import cache_dir


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL and cached outside the installed package.

    Keep a kernel and its callees in one file: numba does not notice a change in another.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    config.CACHE_DIR = users_choice or str(cache_dir() / "numba")
    try:
        return numba.njit(cache=True, nogil=True, **options)(function)
    finally:
        config.CACHE_DIR = users_choice
