"""Wrappers round a cached step. Their code is part of every cache key, so this file imports nothing of ours."""

from collections.abc import Callable
from typing import Any


def call(function: Callable[[], Any]) -> Any:
    return function()


def call_on_each(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    return [function(item) for item in items]


def result_of(key: str, compute: Callable[[], Any]) -> Any:
    return compute()
