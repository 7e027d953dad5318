import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from trialwise.cli import main

HERE = Path(__file__).parent


def _wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def _heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background shell ignores it


def _gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Bench:
    """A copy of the tiny notebook, a folder to sweep it into, and the files that steer its runs."""

    def __init__(self, folder):
        self.notebook = Path(shutil.copy(HERE / "tiny_notebook.py", folder / "tiny.py"))
        self.out, self.signals = folder / "out", folder / "signals"
        self.signals.mkdir()
        self.processes = []

    def arguments(self, *more):
        given = ["sweep", self.notebook, "--out", self.out, "-p", "signals", self.signals, "--jobs", 2, *more]
        return [str(argument) for argument in given]

    def sweep(self, *more):
        return main(self.arguments(*more))

    def start(self, *more):
        process = subprocess.Popen(
            [sys.executable, "-m", "trialwise", *self.arguments(*more)],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=_heed_ctrl_c if os.name == "posix" else None,
        )
        self.processes.append(process)
        return process

    def interrupt(self, process):
        if os.name != "posix":
            pytest.skip("Windows cannot send Ctrl-C to one process")
        process.send_signal(signal.SIGINT)

    def starts(self, seed="*"):
        fields = ("seed", "kernel", "parent", "child")
        numbers = [map(int, path.name.split("-")[1:]) for path in self.signals.glob(f"started-{seed}-*")]
        return [SimpleNamespace(**dict(zip(fields, each, strict=True))) for each in numbers]

    def tell(self, order):
        (self.signals / order).touch()

    def relent(self):
        for order in ("hold", "fail", "die"):
            for path in self.signals.glob(f"{order}-*"):
                path.unlink()

    def wait_until_ended(self, start):
        _wait_for(lambda: _gone(start.kernel) and _gone(start.child), 60)


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.relent()
    for process in bench.processes:
        process.kill()
        process.stderr.close()
        process.wait()


@pytest.fixture(scope="session")
def wait_for():
    return _wait_for
