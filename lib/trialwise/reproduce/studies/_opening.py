"""Reading each session once, to learn what the study holds before any question is asked."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from trialwise._base.files import sha256_of
from trialwise._base.text import listed
from trialwise.plots._files import in_256_colours, render
from trialwise.plots._recording import overview
from trialwise.questions import Design
from trialwise.readers._load import Reading
from trialwise.readers._options import TABLE_OPTIONS
from trialwise.readers._summary import _rows as described_rows
from trialwise.readers._summary import summary
from trialwise.recordings import Container
from trialwise.reproduce.cache._fingerprint import fingerprint
from trialwise.reproduce.cache._steps import put, stored
from trialwise.reproduce.outputs._private_paths import without_folders
from trialwise.reproduce.run._sources import hashes_of
from trialwise.reproduce.studies._workers import each_outcome, message_of
from trialwise.study import Study
from trialwise.study._listing import Entry, listing_of
from trialwise.study._sessions import Contents


def open_study(
    source: Any,
    read_options: Mapping[str, Any] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    pictures: bool = False,
) -> Study:
    """Read and screen every session of a study. One that cannot be read keeps its row, with the `error`.

    Parameters
    ----------
    source : path, DataFrame or list of containers
        A table whose column `file` lists recordings, or anything that `trialwise.load` reads.
    read_options : dict, optional
        Those of `trialwise.load`, for every recording.
    jobs, scheduler
        As for `trialwise.ask`.
    pictures : bool
        Whether to draw each session, for its own page.

    Raises
    ------
    ValueError
        If the table is at fault, or none of its sessions can be read.
    """
    listing = listing_of(source, read_options or {})
    entries = listing.entries
    code = fingerprint(_contents_of, Entry, pictures)
    keys = [code + fingerprint(entry.source, entry.options, entry.session, _hashes(entry)) for entry in entries]
    found = [stored(key) for key in keys]
    missing = [row for row, contents in enumerate(found) if contents is None]
    tasks = [(entries[row], pictures) for row in missing]
    for index, outcome in each_outcome(_contents_of, tasks, "Reading", jobs=jobs, scheduler=scheduler):
        row = missing[index]
        if isinstance(outcome, Exception):
            found[row] = without_folders(message_of(outcome), [entries[row].source, entries[row].options])
            continue
        found[row] = outcome
        # One file of a sorter's folder brings the others with it, and the key knows nothing of those.
        if all(any(map(file.is_relative_to, _paths(entries[row]))) for file in outcome[0].hashes):
            put(keys[row], outcome)
    study = Study.of(listing, found, {file.absolute(): sha256_of(file) for file in listing.files})
    if not study.readable:
        first = study.sessions[0]
        names = listed(session.label for session in study.sessions)
        raise ValueError(f"None of the sessions of {study.name} can be read ({names}). {first.label}: {first.error}")
    return study


def _paths(entry: Entry) -> list[Path]:
    named = [entry.source, *(entry.options.get(option) for option in TABLE_OPTIONS)]
    return [Path(path).expanduser().absolute() for path in named if isinstance(path, str | Path)]


def _hashes(entry: Entry) -> list[dict[str, str]]:
    hashes = []
    for path in _paths(entry):
        with suppress(OSError, ValueError):  # reading will say what is wrong, and an error is never stored
            hashes.append(hashes_of(path))
    return hashes


def _contents_of(task: tuple[Entry, bool]) -> list[Contents]:
    entry, pictures = task
    reading = entry.read()
    hashes = {file.absolute(): sha256_of(file) for file in reading.request.files}
    return [_contents(reading, session, hashes, pictures) for session in reading.sessions]


def _contents(reading: Reading, session: Container, hashes: dict[Path, str], pictures: bool) -> Contents:
    design = Design.of(session)
    about = summary(replace(reading, sessions=[session]))
    facts = [(label, text) for label, text in described_rows(about["sessions"][0]) if label != "read as"]
    picture = None
    if pictures:
        fig, caption = overview(session)
        picture = in_256_colours(render(fig, with_pdf=False)["png"]), caption
    return Contents(
        name=session.name,
        units=design.unit_table(),
        trials=design.trial_table(),
        digest=fingerprint(replace(session, name="")),
        facts=[*facts, *(("note", note) for note in [*about["notes"], *design.remarks])],
        warnings=about["warnings"],
        picture=picture,
        hashes=hashes,
    )
