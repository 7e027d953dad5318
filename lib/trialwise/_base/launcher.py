"""A script that runs IPython kernels, each of which ends, with its workers, when the process that wanted it is killed.

`launcher.py PID -f FILE` is one kernel. Without arguments it is the nursery of `trialwise._base.nursery`: it imports
the large libraries once, and forks a kernel for each request.
"""

import gc
import importlib
import os
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import psutil
from ipykernel.kernelapp import IPKernelApp

from trialwise._base.modules import import_from
from trialwise._base.paths import NOTEBOOKS
from trialwise._base.processes import end_with_descendants

# None of ours, which read a run's variables as they are imported.
_LIBRARIES = ("seaborn", "matplotlib.backends.backend_pdf", "scipy.signal", "sklearn.cluster", "numba.core.registry")


class KernelApp(IPKernelApp):
    def init_poller(self) -> None:
        """ipykernel's own watch on its parent would leave the workers behind."""


def _import_libraries() -> None:
    gc.disable()  # looking for garbage takes a third of the time, and finds none
    for name in _LIBRARIES:
        importlib.import_module(name)
    sys.modules["numba.core.registry"].cpu_target.target_context.refresh()  # as before any compiled code is loaded
    sys.modules["pandas"].set_option("display.max_columns", 20)  # its default in a kernel; it took us for a terminal
    gc.freeze()
    gc.enable()


def _fork_on_request() -> list[str]:
    """Returns only in a new kernel's process, with its arguments."""
    requests = Connection(os.dup(sys.stdin.fileno()))
    signal.signal(signal.SIGCHLD, _bury_ended_kernels)
    while True:
        try:
            arguments, variables, folder = requests.recv()
        except EOFError:
            os._exit(0)
        # The one other thread is that of Arrow's allocator, which prepares for a fork.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pid = os.fork()
        if not pid:
            requests.close()
            _start_afresh(variables, folder)
            return arguments
        requests.send(pid)


def _bury_ended_kernels(*_: object) -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _start_afresh(variables: dict[str, str], folder: str) -> None:
    """Be as a process that was started just now."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.setsid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    os.environ.clear()
    os.environ.update(variables)
    os.chdir(folder)
    sys.modules["numpy"].random.seed()  # or every notebook would draw the same unseeded numbers


def _end_with(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    end_with_descendants(os.getpid())


if __name__ == "__main__":
    if not sys.argv[1:]:
        _import_libraries()
        sys.argv += _fork_on_request()
    threading.Thread(target=_end_with, args=[int(sys.argv.pop(1))], daemon=True).start()
    import_from(NOTEBOOKS)
    if "_TRIALWISE_NOTEBOOK_FOLDER" in os.environ:
        import_from(Path(os.environ["_TRIALWISE_NOTEBOOK_FOLDER"]))
    KernelApp.launch_instance()
