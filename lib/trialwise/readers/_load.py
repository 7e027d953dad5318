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
    """Read a recording into a container of `trialwise.recordings`.

    Nothing ambiguous is guessed, no option is ignored, and time that was not recorded is never read as silence.

    Parameters
    ----------
    source : path or object
        A file (CSV, TSV, text, xlsx, Parquet, NWB, ABF, ATF, MAT, NPY, NPZ, CaImAn's HDF5), a folder (Kilosort/Phy,
        ALF, suite2p, a file per unit, Isbister et al.), an array, a list or dict of arrays, a DataFrame, a container,
        or an object of pynapple, neo or SpikeInterface.
    **options
        Any of those below. Each may also be text, as typed on the command line: `window_ms="-100,500"`.

    Other Parameters
    ----------------
    events : table
        When each trial's event occurred, on the recording's clock: `onset_s`, and perhaps `stop_s`, `trial` and
        `condition`. A table is a path, a DataFrame, a vector, or the name of a table or vector inside the recording.
        Its further columns are kept in `trials`.
    labels : table
        A row for each trial, with its `label`, any further columns, or both.
    epochs : table
        Named spans of time: `epoch`, `start_ms` and `stop_ms`.
    inputs : table
        The stimulus over time: `start_ms`, perhaps `stop_ms`, and a column of numbers for each input.
    span_times : {"trial", "clock"}
        Where the times of epochs and inputs count from, if both fit.
    window_ms : (float, float)
        The start and the (excluded) stop of the stretch to keep around each event.
    onset_ms : float, default 0
        How far into each sweep, or each trial of an array, its event lies.
    time_unit : {"s", "ms", "us", "samples"}
        The unit of times that name none.
    sampling_rate_hz : float
        Samples, frames or bins per second.
    columns : dict
        Your names or numbers for our columns, in all tables: `{"unit": "Channel+Unit"}`. An empty name ignores ours.
    variable : str
        Which array, struct, probe, NWB series or imaging signal to read.
    axes : list of str
        The axes of an array, of lists or of a wide table, from neuron, trial, condition, and time or spike.
    signal : str
        The name or unit of an array's values.
    channel : str or int
        Which Axon channel (by name, or number from 0) or NWB electrode.
    neuropil : float
        The share of Fneu that suite2p's F-Fneu subtracts. By default the file's own, or else 0.7.
    quality : list of str
        The curated groups to keep. By default all but noise, bad, rejected and artefact.
    unobserved : {"skip", "keep"}
        "keep" reads as data all time that is marked, or seems, unrecorded. "skip" also leaves out what is in doubt.
    absent_trials : {"silent", "skip"}
        Whether a gap in a table's trial numbers is a silent trial or a dropped one. By default the spikes decide.
    order : {"recorded", "interleaved"}
        How trials that are stored condition by condition were run.
    match_labels : {"row", "trial"}
        Whether labels go row for row with the events, or count the trials in order of time.
    letter_case : {"merge", "keep"}, default "merge"
        Whether left, Left and LEFT are one label.
    session : str
        Keep only this session.
    units, conditions : list of str
        Keep only these units, or the trials of these conditions.
    sheet : str
        Which sheet of a workbook.
    encoding : str
        The encoding of text files that are not in Unicode or cp1252.
    decimal : {".", ","}
        The decimal mark of tables.

    Returns
    -------
    SpikeTrials, TrialTensor or Sweeps, or a list of them if the source has several sessions
        Its `left_out` has a row for each trial of the source that it lacks, with the reason.

    Raises
    ------
    ValueError
        If the source is damaged or ambiguous, or an option cannot apply. The message names the option that settles it.

    Warns
    -----
    UserWarning
        For what was left out, and what looks implausible.

    Examples
    --------
    >>> import pandas as pd
    >>> spikes = pd.DataFrame({"unit": ["a", "b", "a"], "time_s": [1.01, 1.25, 3.02]})
    >>> events = pd.DataFrame({"onset_s": [1.0, 3.0], "condition": ["left", "right"], "rt_ms": [310, 420]})
    >>> recording = load(spikes, events=events, window_ms=(0, 500))
    >>> recording.counts(0, 500).tolist()
    [[1, 1], [1, 0]]
    >>> recording.trials["rt_ms"].tolist()
    [310.0, 420.0]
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
    unused = [name for name in named if name not in request.columns_found]
    if unused:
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
