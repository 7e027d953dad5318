"""Kernels that start with the large libraries imported, which otherwise take longer than most questions.

A nursery is a process that has imported them and has done nothing else. Each kernel is a fork of it, so notebooks share
no state. Only Linux can fork safely: elsewhere each kernel imports them itself.
"""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from multiprocessing import Pipe
from pathlib import Path

CAN_FORK = sys.platform == "linux"
LAUNCH = [sys.executable, "-P", str(Path(__file__).with_name("launcher.py"))]
_READ_ON_IMPORT = ("PYTHONPATH", "NUMBA_", "NPY_", "OPENBLAS_CORETYPE", "MPLCONFIGDIR", "MATPLOTLIBRC")


class _Nursery:
    def __init__(self, variables: Mapping[str, str]) -> None:
        self.settings = _read_on_import(variables)
        self.requests, theirs = Pipe()
        inline = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}  # which a kernel would set too late
        with theirs:
            self.process = subprocess.Popen(
                LAUNCH, stdin=theirs.fileno(), env={**variables, **inline}, start_new_session=True
            )
        atexit.register(self.close)

    def close(self) -> None:
        """Its kernels live on."""
        self.requests.close()
        self.process.kill()
        self.process.wait()


_nursery: _Nursery | None = None
_lock = threading.RLock()


def prepare(variables: Mapping[str, str] = os.environ) -> None:
    """Have a nursery for kernels with these variables. It makes itself ready while the caller goes on."""
    global _nursery
    with _lock:
        if _nursery and (_nursery.process.poll() is not None or _nursery.settings != _read_on_import(variables)):
            _nursery.close()
            _nursery = None
        if CAN_FORK and not _nursery:
            _nursery = _Nursery(variables)


def fork_kernel(arguments: list[str], variables: Mapping[str, str]) -> int:
    """Start what `LAUNCH + arguments` would start, and return its process id."""
    with _lock:
        prepare(variables)
        assert _nursery
        try:
            _nursery.requests.send((arguments, dict(variables), str(Path.cwd())))
            return _nursery.requests.recv()
        except (EOFError, ConnectionError):
            raise OSError("No kernel could be started: a library failed to import, or memory ran out.") from None


def _read_on_import(variables: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in variables.items() if name.startswith(_READ_ON_IMPORT)}
