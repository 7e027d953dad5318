"""A Jupyter kernel in this interpreter, which does not outlive the wish for its result."""

import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop

_LAUNCHER = Path(__file__).with_name("_kernel_launcher.py")
_POLL_S = 0.2


def with_kernel(
    work: Callable[[type[AsyncKernelManager]], Any],
    scratch: str,
    variables: dict[str, str],
    unwanted: Callable[[], bool],
) -> Any:
    """`work(manager_class)`. On Ctrl-C, or once `unwanted()` is true, the kernel and its workers are ended."""
    started: list[int] = []

    class ThisInterpreter(AsyncKernelManager):
        """Ignores installed kernels, and uses socket files, which parallel runs cannot collide on."""

        def __init__(self, **options: Any) -> None:
            sockets = {"transport": "ipc", "ip": f"{scratch}/k"} if os.name == "posix" else {}
            super().__init__(**options, **sockets)

        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=[sys.executable, "-P", str(_LAUNCHER), "-f", "{connection_file}"])

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options | {"env": variables})
            started.append(self.provisioner.pid)  # type: ignore[union-attr]

        async def _async_interrupt_kernel(self) -> None:
            """Shutting down interrupts first, which an idle kernel now and then reports as an error."""

    def in_its_own_loop() -> Any:
        with closing(ensure_event_loop()):
            return work(ThisInterpreter)

    # On the main thread nbclient takes Ctrl-C for itself, and reports a dead kernel.
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(in_its_own_loop)
        try:
            while not wait([future], _POLL_S).done:
                if unwanted():
                    raise CancelledError
            return future.result()
        except BaseException:
            while not started and not wait([future], _POLL_S).done:
                pass
            for pid in started:
                with suppress(OSError):  # it has gone already
                    (os.killpg if os.name == "posix" else os.kill)(pid, signal.SIGTERM)
            raise
