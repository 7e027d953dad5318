"""Executing a sweep's runs, on this machine or on a cluster. Neither touches the output folder."""

import tempfile
import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from trialwise.reproduce.execution._cluster import as_finished, withdrawn
from trialwise.reproduce.execution._notebook import NotebookError, run_notebook
from trialwise.reproduce.outputs._keeping import WRITTEN
from trialwise.reproduce.outputs._private_paths import without_folders
from trialwise.reproduce.sweeps._folder import Outcome

Outcomes = Generator[tuple[int, Outcome], None, None]


def run_locally(
    notebook: NotebookNode, name: str, runs: list[dict[str, Any]], environment: dict[str, str], at_once: int
) -> Outcomes:
    """Each run is a kernel process of its own; a thread only waits for it."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(at_once)
    try:
        task = partial(_run, notebook, name, environment, stop.is_set)
        futures = {pool.submit(task, run): index for index, run in enumerate(runs)}
        for future in as_completed(futures):
            yield futures.pop(future), _as_outcome(future.exception() or future.result())
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def run_on_cluster(
    client: Any, notebook: NotebookNode, name: str, runs: list[dict[str, Any]], environment: dict[str, str]
) -> Outcomes:
    # A run that fanned its loops out would wait for the workers that the runs themselves occupy.
    task = partial(_run, notebook, name, environment | {"TRIALWISE_SCHEDULER": ""}, withdrawn)
    for index, result in as_finished(client, task, runs):
        yield index, _as_outcome(result)


def _as_outcome(result: Outcome | BaseException) -> Outcome:
    if isinstance(result, Outcome):
        return result
    return Outcome({}, without_folders(f"{type(result).__name__}: {result}", {}))


def _run(
    notebook: NotebookNode,
    name: str,
    environment: dict[str, str],
    unwanted: Callable[[], bool],
    parameters: dict[str, Any],
) -> Outcome:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        try:
            executed = run_notebook(
                notebook, name, parameters | {"out_dir": scratch}, environment, quiet=True, unwanted=unwanted
            )
        except NotebookError as error:
            return Outcome({"failed.ipynb": error.so_far} if error.so_far else {}, str(error))
        files = {f"{name}.ipynb": (nbformat.writes(executed) + "\n").encode()}
        written = list(Path(scratch).glob("*/results.json"))
        if len(written) != 1:
            reason = f"{name} wrote {len(written)} results.json files, not one. Does it end with `run.finish()`?"
            return Outcome({"failed.ipynb": files[f"{name}.ipynb"]}, reason)
        folder = written[0].parent
        (folder / WRITTEN).unlink(missing_ok=True)  # it is sealed again where it is stored
        for file in filter(Path.is_file, Path(scratch).rglob("*")):
            files[file.relative_to(folder if file.is_relative_to(folder) else scratch).as_posix()] = file.read_bytes()
        return Outcome(files)
