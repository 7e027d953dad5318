"""Running notebooks on a user's recording, into a folder that may hold their own files and other results."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialwise._files import sha256_of, write_atomically
from trialwise.reproduce._execute import execute
from trialwise.reproduce._keeping import REPORT, REPORTED, make_way, recording_key, set_aside

if TYPE_CHECKING:
    from trialwise.readers._load import Reading


def run_into(
    name: str,
    parameters: Mapping[str, Any],
    out: Path,
    *,
    quiet: bool = False,
    unwanted: Callable[[], bool] = lambda: False,
) -> Path:
    """Run a notebook into OUT/NAME, and return the folder that holds NAME."""
    execute(name, parameters, out, quiet=quiet, unwanted=unwanted)
    return out


def make_way_for_report(reading: Reading, plans: Mapping[str, Mapping[str, Any]], out: Path) -> Path:
    """Call before the notebooks of `plans` run. Returns the page's path, at which nothing is left that must be kept."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file, so it cannot be the output folder")
    hashes = {str(file): sha256_of(file) for file in reading.request.files}
    recording = recording_key(hashes, next((plan.get("read_options") for plan in plans.values()), None))
    make_way(out, plans, recording, for_report=True)
    if (out / REPORT).exists() and not (out / REPORTED).exists():
        set_aside(out / REPORT)
    write_atomically(out / REPORTED, json.dumps({"recording": recording}))
    return out / REPORT
