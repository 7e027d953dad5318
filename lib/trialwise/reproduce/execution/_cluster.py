"""Running tasks on the workers of a Dask scheduler, and bringing the results back."""

import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from trialwise._base.modules import import_from
from trialwise._base.paths import NOTEBOOKS, paper_packages
from trialwise.reproduce._versions import library_digest, versions

_CONNECT_TIMEOUT_S = 5
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`. Closing it withdraws its unfinished tasks."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('A scheduler needs Dask, the `cluster` extra: pip install "dask[distributed]"') from None
    if not address.strip():  # Dask would start a cluster of its own
        raise ValueError("The scheduler's address is empty. It looks like tcp://HOST:8786")
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise OSError(f"No Dask scheduler answered at {address} within {_CONNECT_TIMEOUT_S} s.") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{address!r} is not a scheduler's address, such as tcp://HOST:8786 ({error})") from None
    try:
        if not client.nthreads():
            print(f"The scheduler at {address} has no workers yet: waiting for one.", file=sys.stderr, flush=True)
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_TIMEOUT_S)


def as_finished(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    """Each item's index, with its result or with the exception that it raised, as soon as it is ready."""
    import cloudpickle
    from distributed import KilledWorker

    for package in _copied_packages():  # a worker has only the shipped one
        cloudpickle.register_pickle_by_value(package)
    ready: SimpleQueue[int] = SimpleQueue()
    # Bytes keep Dask from reading tuples as tasks, and let a worker compare its code before it unpickles ours.
    # Submitted data, unlike scattered data, outlive a worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(bytes, cloudpickle.dumps(function), pure=False)
        packed = [cloudpickle.dumps(item) for item in items]
        futures = dict(enumerate(client.map(_work, packed, function=shared, expected=_installed(), pure=False)))
    for index, future in futures.items():
        future.add_done_callback(lambda _, index=index: ready.put(index))
    lost = OSError("The Dask scheduler went away. Finished work is kept: run again to do the rest.")
    while futures:
        try:
            index = ready.get(timeout=1)
        except Empty:
            if client.status != "running":
                raise lost from None
            continue
        try:
            outcome = pickle.loads(futures.pop(index).result())
        except CancelledError:
            raise lost from None
        except KilledWorker:
            outcome = OSError("Every worker that took this task died, perhaps for lack of memory.")
        except Exception as error:
            if client.status != "running":
                raise lost from None
            outcome = error
        yield index, outcome


def map_on_cluster(address: str, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    """Like `as_finished`, for a notebook's loop: the first error is raised."""
    with connected(address) as client:
        for index, outcome in as_finished(client, partial(_alone, function), items):
            if isinstance(outcome, Exception):
                raise outcome
            yield index, outcome


def withdrawn() -> bool:
    """On a worker: whether the caller has stopped waiting for the task that this thread runs."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled" or worker.status.name.startswith("clos")


def _alone(function: Callable[[Any], Any], item: Any) -> Any:
    """Gives a step what it has locally: a process to itself (NEURON's state is global) and one BLAS thread."""
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return function(item)


def _copied_packages() -> list[ModuleType]:
    """The papers' packages that were imported from a user's copy."""
    imported = [sys.modules[name] for name in paper_packages() if name in sys.modules]
    return [package for package in imported if not Path(package.__path__[0]).resolve().is_relative_to(NOTEBOOKS)]


def _installed() -> dict[str, str]:
    python = ".".join(map(str, sys.version_info[:2]))
    return versions() | {"python": python, "trialwise code": library_digest()[:8]}


def _work(item: bytes, function: bytes, expected: dict[str, str]) -> bytes:
    import cloudpickle

    found = _installed()
    unlike = [f"{key} {found.get(key)}, not {value}" for key, value in expected.items() if found.get(key) != value]
    if unlike:
        raise ValueError(f"A worker has {'; '.join(unlike)}. Install the same versions there, and restart it.")
    import_from(NOTEBOOKS)
    return cloudpickle.dumps(pickle.loads(function)(pickle.loads(item)))
