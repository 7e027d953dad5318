"""A Jupyter kernel in this interpreter, which does not outlive the wish for its result."""

import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from typing import Any

import psutil
import zmq
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager, KernelManager
from jupyter_client.provisioning import LocalProvisioner
from jupyter_core.utils import ensure_event_loop

from trialwise._base import nursery
from trialwise._base.processes import end_with_descendants

_POLL_S = 0.2
_LONGEST_SOCKET_FOLDER = 70  # bytes; a socket's whole path may have 103


class ThisInterpreter(KernelManager):
    """Ignores installed kernels."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if nursery.CAN_FORK:
            self.provisioner = _FromTheNursery(kernel_spec=self.kernel_spec, parent=self)

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [*nursery.LAUNCH, str(os.getpid()), "-f", "{connection_file}"]
        argv.append(f"--IPKernelApp.parent_handle={os.getpid()}")  # without a parent, it prints how to connect
        return KernelSpec(argv=argv, metadata={"supported_encryption": ["curve"]})


def with_kernel(
    work: Callable[[type[AsyncKernelManager]], Any], variables: dict[str, str], unwanted: Callable[[], bool]
) -> Any:
    """`work(manager_class)`. On Ctrl-C, or once `unwanted()` is true, the kernel and its workers are ended."""
    started: list[int] = []

    class Watched(ThisInterpreter, AsyncKernelManager):  # type: ignore[misc]
        def __init__(self, **options: Any) -> None:
            super().__init__(**options, **sockets)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options | {"env": variables})
            started.append(self.provisioner.pid)  # type: ignore[union-attr]

        async def _async_interrupt_kernel(self) -> None:
            """Shutting down interrupts first, which an idle kernel now and then reports as an error."""

    def in_its_own_loop() -> Any:
        with closing(ensure_event_loop()):
            return work(Watched)

    # On the main thread nbclient takes Ctrl-C for itself, and reports a dead kernel.
    with _sockets() as sockets, ThreadPoolExecutor(1) as pool:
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
                end_with_descendants(pid)
            raise


class _FromTheNursery(LocalProvisioner):
    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        self.pid = self.pgid = nursery.fork_kernel(cmd[len(nursery.LAUNCH) :], options["env"])  # type: ignore[assignment]
        self.process = _Forked(self.pid)  # type: ignore[assignment]
        return self.connection_info


class _Forked(psutil.Process):
    """As much of `subprocess.Popen` as jupyter_client uses, for a process that is not our child."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        with suppress(psutil.NoSuchProcess):
            if self.is_running() and self.status() != psutil.STATUS_ZOMBIE:
                return None
        return 0

    def send_signal(self, sig: int) -> None:
        with suppress(psutil.NoSuchProcess):
            super().send_signal(sig)


@contextmanager
def _sockets() -> Iterator[dict[str, str]]:
    """Socket files, on which parallel runs cannot collide. Windows has none, and takes ports on loopback."""
    places = (tempfile.gettempdir(), "/tmp") if os.name == "posix" else ()
    short = [place for place in places if len(os.fsencode(place)) <= _LONGEST_SOCKET_FOLDER]
    writable = [place for place in short if os.access(place, os.W_OK)]
    if writable:
        with tempfile.TemporaryDirectory(dir=writable[0]) as folder:
            yield {"transport": "ipc", "ip": f"{folder}/k"}
    else:
        yield {"transport_encryption": "auto"} if _can_encrypt() else {}


def _can_encrypt() -> bool:
    """A kernel that could, and does not, warns of it at every start."""
    from ipykernel.kernelapp import IPKernelApp

    known = hasattr(IPKernelApp, "curve_secretkey") and hasattr(AsyncKernelManager, "transport_encryption")
    return known and zmq.has("curve")
