"""A study's sessions: what each holds, which animal it is from, and what else is known of it."""

import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Self

import pandas as pd

from trialwise._base.text import card, counted, listed
from trialwise.readers.tables._cells import clean_name
from trialwise.recordings import Container
from trialwise.study._listing import Entry, Listing


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """What reading and screening one session showed. It is small, so that a study can hold that of every session.

    `units` and `trials` are the design's tables, and `digest` stands for the data. `facts`, `warnings` and `picture`
    (a PNG and its caption) are for the session's page. `hashes` has those of the files that were read.
    """

    name: str
    units: pd.DataFrame
    trials: pd.DataFrame
    digest: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    picture: tuple[bytes, str] | None = None
    hashes: dict[Path, str] = field(default_factory=dict)

    @property
    def constants(self) -> dict[str, str]:
        """The user's columns that have one value for all trials or all units, and so describe the session."""
        constants = {}
        for table in (self.units, self.trials):
            for name, column in table.drop(columns=["unit", "trial", "left_out"], errors="ignore").items():
                values = set(column.dropna().drop_duplicates().map(clean_name)) - {""}
                if len(values) == 1:
                    constants[str(name)] = values.pop()
        return constants


@dataclass(frozen=True, eq=False, kw_only=True)
class Session:
    """One recording of a study: the `part`-th that its `entry` holds. One without `contents` has an `error`."""

    name: str
    animal: str
    properties: dict[str, str]
    entry: Entry
    part: int = 0
    contents: Contents | None = None
    error: str = ""

    @property
    def label(self) -> str:
        """Its name after its animal's, which tells it from every other session."""
        return self.name if self.animal in ("", self.name) else f"{self.animal}, {self.name}"

    @property
    def folder(self) -> str:
        """Where its own report goes, within the study's folder."""
        return f"sessions/{file_name(self.label)}"

    @property
    def n_units(self) -> int:
        """Those that screening kept."""
        return int((self.contents.units["left_out"] == "").sum()) if self.contents else 0

    @property
    def n_trials(self) -> int:
        return int((self.contents.trials["left_out"] == "").sum()) if self.contents else 0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """Sessions, each with its animal. `trialwise.reproduce.studies.open_study` makes one.

    Attributes
    ----------
    name : str
        Of its table.
    sessions : list of Session
        In the table's order, with those that could not be read.
    notes, warnings : list of str
        How the table was understood, and what to check.
    hashes : dict
        The SHA-256 of every file that was read.
    """

    name: str
    sessions: list[Session]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hashes: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def of(cls, listing: Listing, found: Sequence[list[Contents] | str], hashes: dict[Path, str]) -> Self:
        """`found` has, for each entry, the contents of its sessions, or why it could not be read."""
        sessions = []
        for entry, parts in zip(listing.entries, found, strict=True):
            if isinstance(parts, str):
                name = entry.session or PureWindowsPath(entry.file).stem
                about = {"name": name, "animal": entry.animal, "properties": entry.properties}
                sessions.append(Session(**about, entry=entry, error=parts))  # type: ignore[arg-type]
                continue
            sessions += [_session(entry, contents, part, alone=len(parts) == 1) for part, contents in enumerate(parts)]
            hashes = hashes | parts[0].hashes
        _require_all_animals_or_none(sessions)
        sessions, respelt = _with_one_spelling_of_each_animal(sessions)
        sessions = _without_repeats(_with_distinct_names(sessions))
        warnings = [*listing.warnings, *respelt]
        return cls(name=listing.name, sessions=sessions, notes=listing.notes, warnings=warnings, hashes=hashes)

    @property
    def readable(self) -> list[Session]:
        return [session for session in self.sessions if session.contents]

    @property
    def animals(self) -> list[str]:
        """Of the sessions that could be read. Empty if the table names none."""
        return list(dict.fromkeys(session.animal for session in self.readable if session.animal))

    @property
    def table(self) -> pd.DataFrame:
        """A row per session: its animal, file, numbers of units and trials, any `error`, and its properties."""
        ours = pd.DataFrame(
            {
                "animal": session.animal,
                "session": session.name,
                "file": session.entry.file,
                "n_units": session.n_units,
                "n_trials": session.n_trials,
                "report": f"{session.folder}/report.html" if session.contents else "",
                "error": session.error,
            }
            for session in self.sessions
        )
        own = pd.DataFrame([session.properties for session in self.sessions], index=ours.index).fillna("")
        return ours.join(own.rename(columns=lambda name: f"your_{name}" if name in ours else name))

    @property
    def all_warnings(self) -> list[str]:
        """The table's, and each session's under its name."""
        own = [(session, session.contents.warnings) for session in self.sessions if session.contents]
        return [*self.warnings, *(f"{session.label}: {warning}" for session, warnings in own for warning in warnings)]

    @property
    def size(self) -> str:
        """Such as "2 animals, 9 sessions, 147 units and 4,800 trials"."""
        counts = [counted(len(self.animals), "animal")] if self.animals else []
        counts += [counted(len(self.readable), "session"), counted(sum(s.n_units for s in self.readable), "unit")]
        return f"{', '.join(counts)} and {counted(sum(s.n_trials for s in self.readable), 'trial')}"

    @property
    def description(self) -> str:
        """How it was understood, in plain text."""
        lines = [f"{self.name}: a study of {self.size}", *(f"Note: {note}" for note in self.notes)]
        lines += [f"Warning: {warning}" for warning in self.all_warnings]
        return "\n".join(lines + [f"Left out: {each.label}. {each.error}" for each in self.sessions if each.error])

    def __repr__(self) -> str:
        return f"<Study: {self.size}>"

    def _repr_markdown_(self) -> str:
        facts = {"animals": listed(self.animals) or "not named", "sessions": f"{len(self.readable):,}"}
        for what in ("units", "trials"):
            counts = [getattr(session, f"n_{what}") for session in self.readable] or [0]
            facts[what] = f"{sum(counts):,}: {min(counts):,} to {max(counts):,} a session"
        if len(self.readable) < len(self.sessions):
            facts["left out"] = listed(session.label for session in self.sessions if session.error)
        return card("The study", facts)


def with_animal(recording: Container, animal: str) -> Container:
    """A session of your own making, marked with its `animal` so that a list of them is a study."""
    return replace(recording, trials=recording.trials.assign(animal=animal))


def file_name(text: str) -> str:
    """A name that is safe in any folder and link. Texts that differ, if only in case, get different ones."""
    plain = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:40].strip("_-")
    if plain == text and not re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", text):  # which Windows keeps for itself
        return plain
    return f"{plain}_{zlib.crc32(text.encode(errors='replace')):08x}"


def _session(entry: Entry, contents: Contents, part: int, *, alone: bool) -> Session:
    """What the table says of a session comes before what its file says."""
    constants = contents.constants
    animal, own_name = constants.pop("animal", ""), constants.pop("session", contents.name)
    constants.pop("condition", None)
    stem = PureWindowsPath(entry.file).stem  # it knows both kinds of slash
    name = entry.session or (stem if alone else "") or own_name
    properties = constants | {key: value for key, value in entry.properties.items() if value or key not in constants}
    return Session(
        name=name, animal=entry.animal or animal, properties=properties, entry=entry, part=part, contents=contents
    )


def _require_all_animals_or_none(sessions: list[Session]) -> None:
    unnamed = [session.name for session in sessions if session.contents and not session.animal]
    if unnamed and any(session.animal for session in sessions):
        raise ValueError(f"Some sessions name their animal, but these name none, or several: {listed(unnamed)}")


def _with_one_spelling_of_each_animal(sessions: list[Session]) -> tuple[list[Session], list[str]]:
    """M1 and m1 would count as two animals, which is what a study must never do."""
    usual: dict[str, str] = {}
    for animal, _ in Counter(session.animal for session in sessions).most_common():
        usual.setdefault(animal.casefold(), animal)
    respelt = {
        session.animal: usual[session.animal.casefold()]
        for session in sessions
        if session.animal not in usual.values() and session.entry.options.get("letter_case") != "keep"
    }
    warnings = [f"The animal {typed!r} is taken to be {animal!r}." for typed, animal in respelt.items()]
    return [replace(session, animal=respelt.get(session.animal, session.animal)) for session in sessions], warnings


def _with_distinct_names(sessions: list[Session]) -> list[Session]:
    """Sessions of one animal that share a name get their file's, and then their place in the study."""

    def clashing(sessions: list[Session]) -> list[bool]:
        counts = Counter((session.animal, session.name) for session in sessions)
        return [counts[session.animal, session.name] > 1 or not session.name for session in sessions]

    by_file = [
        replace(session, name=f"{session.entry.session} {session.entry.file}".strip() or session.name)
        if clash
        else session
        for session, clash in zip(sessions, clashing(sessions), strict=True)
    ]
    return [
        replace(session, name=f"{session.name or 'session'} {place}") if clash else session
        for place, (session, clash) in enumerate(zip(by_file, clashing(by_file), strict=True), start=1)
    ]


def _without_repeats(sessions: list[Session]) -> list[Session]:
    """A recording that is listed twice would count as two pieces of evidence."""
    first: dict[str, Session] = {}
    kept = []
    for session in sessions:
        original = first.setdefault(session.contents.digest, session) if session.contents else session
        error = f"It holds the same data as {original.label}."
        kept.append(session if original is session else replace(session, contents=None, error=error))
    return kept
