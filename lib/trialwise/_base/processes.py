"""Ending a process together with all that it started, on every platform."""

from contextlib import suppress

import psutil


def end_with_descendants(pid: int) -> None:
    """The process itself goes last, so it may be the caller."""
    with suppress(psutil.Error):  # it has gone already
        process = psutil.Process(pid)
        for each in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                each.terminate()
