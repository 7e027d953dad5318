"""Results of expensive steps, kept on disk by inputs, parameters and code."""

import os
import pickle
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from trialwise._base.files import write_atomically
from trialwise._base.modules import code_was_edited
from trialwise._base.parallel import parallel_map, progress, retire_workers
from trialwise._base.paths import warn_of_unwritable_cache
from trialwise._cache_space import note_growth, steps_dir
from trialwise.reproduce._calls import call, call_on_each
from trialwise.reproduce._cluster import map_on_cluster
from trialwise.reproduce._fingerprint import fingerprint
from trialwise.reproduce._named_files import named_contents

__all__ = ["cached_map", "call", "call_on_each"]


def cached_map(function: Callable[[Any], Any], items: Iterable[Any], jobs: int, label: str | None) -> list[Any]:
    """Each item's result is stored as soon as it is ready, so a killed run resumes.

    A labelled loop runs on the Dask scheduler that TRIALWISE_SCHEDULER names, if it names one.
    """
    hashed: dict[str, Any] = {}

    def key(value: Any) -> str:
        return fingerprint(value, named_contents(value, hashed))

    folder = steps_dir() / key(function)
    tasks = [(item, folder / f"{key(item)}.pickle") for item in progress(items, label and f"{label} (cache)")]
    if code_was_edited():
        retire_workers()
    results = {}
    for _, path in tasks:
        with suppress(Exception):  # absent, or damaged in a way that can raise anything: compute it again
            results[path] = pickle.loads(path.read_bytes())
            os.utime(path)  # what was used last is removed last
    missing = [task for task in tasks if task[1] not in results]
    scheduler = os.environ.get("TRIALWISE_SCHEDULER")
    if scheduler and label is not None and missing:
        finished = map_on_cluster(scheduler, function, [item for item, _ in missing])
        for index, result in progress(finished, label, len(missing)):
            path = missing[index][1]
            results[path] = _store(result, path)
    else:
        computed = parallel_map(partial(_compute_and_store, function), missing, jobs, label=label)
        results.update(zip((path for _, path in missing), computed, strict=True))
    if missing:
        note_growth([path for _, path in missing])
    return [results[path] for _, path in tasks]


def _compute_and_store(function: Callable[[Any], Any], task: tuple[Any, Path]) -> Any:
    item, path = task
    return _store(function(item), path)


def _store(result: Any, path: Path) -> Any:
    try:
        write_atomically(path, pickle.dumps(result))
    except OSError as error:  # a full or read-only cache must not cost the result
        warn_of_unwritable_cache(str(steps_dir()), os.strerror(error.errno or 0))
    return result
