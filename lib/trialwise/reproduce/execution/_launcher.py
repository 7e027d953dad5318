"""Run as a script, with its parent's process id: an IPython kernel that ends, with its workers, when that is killed."""

import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
from ipykernel.kernelapp import IPKernelApp

from trialwise._base.modules import import_from
from trialwise._base.paths import NOTEBOOKS
from trialwise._base.processes import end_with_descendants


class KernelApp(IPKernelApp):
    def init_poller(self) -> None:
        """ipykernel's own watch on its parent would leave the workers behind."""


def _end_with(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    end_with_descendants(os.getpid())


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=[int(sys.argv.pop(1))], daemon=True).start()
    import_from(NOTEBOOKS)
    if "_TRIALWISE_NOTEBOOK_FOLDER" in os.environ:
        import_from(Path(os.environ["_TRIALWISE_NOTEBOOK_FOLDER"]))
    KernelApp.launch_instance()
