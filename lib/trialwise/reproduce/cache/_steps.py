"""Computing each step once. joblib stores the results, under our key: its own misses a change in another file."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from trialwise._base.modules import code_was_edited
from trialwise._base.parallel import parallel_map, progress, retire_workers
from trialwise.reproduce.cache._calls import result_of
from trialwise.reproduce.cache._fingerprint import fingerprint, fingerprints
from trialwise.reproduce.cache._named_files import named_contents
from trialwise.reproduce.cache._space import memory_in, steps_dir, trim
from trialwise.reproduce.execution._cluster import map_on_cluster


def cached_map(function: Callable[[Any], Any], items: Iterable[Any], jobs: int, label: str | None) -> list[Any]:
    """`function` of each item. Each result is stored as soon as it is ready, so a killed run resumes.

    A labelled loop runs on the Dask scheduler that TRIALWISE_SCHEDULER names, if it names one.
    """
    items = list(items)
    keys = _keys(function, items, label)
    if code_was_edited():
        retire_workers()
    store = _store_in(steps_dir())
    results, missing = {}, {}
    for key, item in zip(keys, items, strict=True):
        if store.check_call_in_cache(key, None):
            results[key] = store(key, partial(function, item))  # a damaged one is computed again
        else:
            missing[key] = item
    if not missing:
        return [results[key] for key in keys]

    missing_keys = list(missing)
    scheduler = os.environ.get("TRIALWISE_SCHEDULER")
    if scheduler and label is not None:
        finished = map_on_cluster(scheduler, function, list(missing.values()))
        for index, result in progress(finished, label, len(missing)):
            results[missing_keys[index]] = store(missing_keys[index], lambda result=result: result)
    else:
        computed = parallel_map(partial(_compute_and_store, function, store), missing.items(), jobs, label=label)
        results.update(zip(missing_keys, computed, strict=True))
    trim()
    return [results[key] for key in keys]


def stored(key: str) -> Any:
    """What was `put` under the key, or None. For a loop that makes its own keys, and goes on after a failure."""
    store = _store_in(steps_dir())
    if not store.check_call_in_cache(key, None):
        return None
    with suppress(LookupError):  # a damaged one, which joblib would compute again
        return store(key, {}.popitem)


def put(key: str, result: Any) -> None:
    _store_in(steps_dir())(key, lambda: result)


def _keys(function: Callable[[Any], Any], items: list[Any], label: str | None) -> list[str]:
    file_hashes: dict[str, Any] = {}
    of_function = fingerprint(function, named_contents(function, file_hashes))
    inputs = ((item, named_contents(item, file_hashes)) for item in progress(items, label and f"{label} (cache)"))
    return [of_function + of_item for of_item in fingerprints(inputs)]


def _store_in(folder: Path) -> Any:
    """`store(key, compute)` gives what is stored under the key, or else computes and stores it."""
    return memory_in(folder).cache(result_of, ignore=["compute"])


def _compute_and_store(function: Callable[[Any], Any], store: Any, task: tuple[str, Any]) -> Any:
    key, item = task
    return store(key, partial(function, item))
