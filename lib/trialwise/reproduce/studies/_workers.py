"""Running a task for each session, here or on a cluster, so that one which fails costs only itself."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

from trialwise._base.modules import code_was_edited
from trialwise._base.parallel import progress, retire_workers
from trialwise._base.validation import check_count
from trialwise.reproduce.execution._cluster import as_finished, connected
from trialwise.reproduce.outputs._private_paths import without_folders


def each_outcome(
    function: Callable[[Any], Any], tasks: Sequence[Any], label: str, *, jobs: int | None, scheduler: str | None
) -> Iterator[tuple[int, Any]]:
    """Each task's index with its result, or with the exception that it raised, as soon as it is ready."""
    cores = joblib.cpu_count() if jobs is None else check_count(jobs, "jobs")
    scheduler = os.environ.get("TRIALWISE_SCHEDULER") or None if scheduler is None else scheduler
    work = partial(_outcome, function)
    if not tasks:
        return
    if scheduler is not None:
        with connected(scheduler) as client:
            yield from progress(as_finished(client, work, tasks), label, len(tasks))
    elif cores == 1 or len(tasks) == 1:
        yield from progress(enumerate(map(work, tasks)), label, len(tasks))
    else:
        yield from progress(_in_processes(work, tasks, cores), label, len(tasks))


def _outcome(function: Callable[[Any], Any], task: Any) -> Any:
    """On one thread, so that rounding does not depend on where a session is asked."""
    with threadpool_limits(1):
        try:
            return function(task)
        except Exception as error:
            return ValueError(message_of(error))


def _in_processes(work: Callable[[Any], Any], tasks: Sequence[Any], cores: int) -> Iterator[tuple[int, Any]]:
    """A worker that dies takes the pool with it. The tasks that it interrupted are then tried one at a time."""
    if code_was_edited():
        retire_workers()
    waiting, suspects = list(range(len(tasks))), 0
    while waiting:
        pool = get_reusable_executor(cores)
        futures = {pool.submit(work, tasks[index]): index for index in (waiting[:1] if suspects else waiting)}
        try:
            for future in as_completed(futures):
                outcome = future.result()
                waiting.remove(futures[future])
                yield futures.pop(future), outcome
        except BrokenProcessPool:
            if not suspects:
                suspects = cores + 1
            else:
                yield waiting.pop(0), OSError("The worker that took it died, perhaps for lack of memory.")
        except BaseException:
            pool.shutdown(wait=False, kill_workers=True)
            raise
        suspects = max(suspects - 1, 0)


def message_of(error: BaseException) -> str:
    """One line that names no folder of this machine. Only an error that we did not foresee has its type."""
    message = str(error) if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"
    return " ".join(without_folders(message, {}).split())
