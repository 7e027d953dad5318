"""`trialwise.load`."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from trialwise.readers._options import checked_options
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._selection import conditions_of, selected, unit_names
from trialwise.readers.formats._detection import format_of
from trialwise.readers.tables._cells import clean_name
from trialwise.recordings._conversions import Container


@dataclass(frozen=True)
class Reading:
    format: str
    sessions: list[Container]
    request: Request

    @property
    def recording(self) -> Container | list[Container]:
        return self.sessions[0] if len(self.sessions) == 1 else self.sessions


def load(source: Any, **options: Any) -> Container | list[Container]:
    """Read a recording into a container of `trialwise.recordings`, or a list of them if it has several sessions.

    `source` is a file (CSV, TSV, text, xlsx, Parquet, NWB, ABF, ATF, MAT, NPY, NPZ, CaImAn's HDF5), a folder
    (Kilosort/Phy, ALF, suite2p, a file per unit, Isbister et al.), an array, a list or dict of arrays, a DataFrame,
    or an object of pynapple, neo or SpikeInterface.

    Nothing ambiguous is guessed: a ValueError names the option that settles it. The usual ones are the tables
    `events`, `labels`, `epochs` and `inputs`, and `window_ms`, `time_unit`, `sampling_rate_hz`, `columns`,
    `variable`, `axes` and `channel`. `trialwise inspect --help` lists them all. What looks implausible gets a warning.
    """
    reading = read(source, options)
    for doubt in reading.request.doubts:
        warnings.warn(doubt, stacklevel=2)
    return reading.recording


def read(source: Any, options: Mapping[str, Any]) -> Reading:
    name = "the recording"
    if isinstance(source, str | os.PathLike):
        if not os.fspath(source):
            raise ReadError("The path of the recording is empty")
        source = Path(source).expanduser()
        name = clean_name(os.fsencode(source.name or source.resolve().name))
    request = Request(checked_options(options), name)
    format = format_of(source, request)
    request.format = format.name
    sessions = selected([_with_history(session, request) for session in format.read(source, request)], request)
    _refuse_unused_options(request)
    _doubt_similar_names(sessions, request)
    return Reading(request.format, sessions, request)


def _refuse_unused_options(request: Request) -> None:
    for option in request.options.given():
        if option not in request.options.used:
            request.refuse(option, f"it would change nothing in how {request.name} ({request.format}) is read.")
    named = [yours or ours for ours, yours in (request.options.columns or {}).items()]
    if unused := [name for name in named if name not in request.columns_found]:
        raise ReadError(f"The option `columns` names {listed(unused)}, but no table has such a column for that role")


def _with_history(session: Container, request: Request) -> Container:
    lost = request.left_out.get(session.name, request.left_out.get(None))
    if lost:
        session.left_out = pd.concat(lost, ignore_index=True)
    if not request.order_known:
        session.order_known = False
    return session


def _doubt_similar_names(sessions: list[Container], request: Request) -> None:
    for what, names_of in (("conditions", conditions_of), ("units", unit_names)):
        spellings: dict[str, set[str]] = {}
        for name in {name for session in sessions for name in names_of(session)}:
            word = name if request.options.peek("letter_case") == "keep" else name.casefold()
            spellings.setdefault(word.rstrip("."), set()).add(name)
        for names in sorted(sorted(names) for names in spellings.values() if len(names) > 1):
            request.doubt(f"The {what} {listed(map(repr, names))} are almost the same word, but are kept apart.")
