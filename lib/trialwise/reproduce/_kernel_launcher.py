"""Run as a script: an IPython kernel that ends, with its worker processes, when its parent is killed."""

import os
import runpy
import signal
import threading
import time


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(os.getpid(), signal.SIGTERM)  # a kernel leads a process group of its own


if __name__ == "__main__":
    if os.name == "posix":
        threading.Thread(target=_end_with, args=[int(os.environ["JPY_PARENT_PID"])], daemon=True).start()
        os.environ["JPY_PARENT_PID"] = "1"  # turns off ipykernel's own watch, which leaves the workers behind
    runpy.run_module("ipykernel_launcher", run_name="__main__", alter_sys=True)
