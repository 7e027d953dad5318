"""Putting a report into a folder that may hold the user's own files and other results."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialwise._files import sha256_of, write_atomically
from trialwise.reproduce._keeping import REPORT, REPORTED, alone_in, keep_in, make_way, recording_key

if TYPE_CHECKING:
    from trialwise.readers._load import Reading


@contextmanager
def make_way_for_report(reading: Reading, plans: Mapping[str, Mapping[str, Any]], out: Path) -> Iterator[None]:
    """Move another recording's report aside, and keep other reports waiting while the notebooks of `plans` run."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file, so it cannot be the output folder")
    hashes = {str(file): sha256_of(file) for file in reading.request.files}
    recording = recording_key(hashes, next((plan.get("read_options") for plan in plans.values()), None))
    with alone_in(out / REPORT, briefly=False):
        make_way(out, plans, recording, for_report=True)
        write_atomically(out / REPORTED, json.dumps({"recording": recording}))
        yield


def store_report(page: str, out: Path) -> None:
    """A page that is the user's, or that they have edited, is set aside."""
    with alone_in(out):
        keep_in(out, {REPORT: page.encode()})
