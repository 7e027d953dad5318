"""Contrasts: what a column is a property of, and the parts of a session that can be compared fairly.

More units or trials make almost any effect look larger, so two levels are always asked at equal numbers of both.
"""

import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from trialwise._base.text import listed, suggestion
from trialwise.findings import Finding
from trialwise.questions import Design
from trialwise.readers.tables._cells import MISSING, clean_name, is_number, natural_key, usual_spellings
from trialwise.readers.tables._columns import same_name
from trialwise.recordings import Container
from trialwise.study._asking import Matched, Question
from trialwise.study._sessions import Session, Study

MOST_LEVELS = 6
HALVES = ("lower half", "upper half")
_LEVEL = "compared level"  # a column of the trials, which follows them through the design's sorting and screening


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A `column` to contrast, which is a property `of` units, trials or sessions.

    It is `halved` at its median if it is numeric and has many values. `spellings` maps Left to left, if that is usual.
    """

    column: str
    of: str
    halved: bool = False
    spellings: dict[str, str] = field(default_factory=dict)

    def levels(self, values: Iterable[object]) -> np.ndarray:
        """Each value's level as text, and "" where it is missing."""
        names = [self.spellings.get(name, name) for name in _names(values)]
        if not self.halved:
            return np.array(names, dtype=object)
        numbers = pd.to_numeric(pd.Series(names, dtype=object), errors="coerce")
        upper = numbers > numbers.median()
        if not upper.any():  # the median is the largest value
            upper = numbers == numbers.max()
        return np.where(numbers.isna(), "", np.where(upper, HALVES[1], HALVES[0])).astype(object)

    def value_of(self, session: Session) -> str:
        """For a property of sessions."""
        return next((value for name, value in session.properties.items() if same_name(name, self.column)), "")


def comparisons_of(study: Study, columns: str | Iterable[str] | None) -> list[Comparison]:
    """What each column is a property of: units or trials if it varies within a session, and otherwise sessions.

    Raises
    ------
    ValueError
        If no session has such a column, it has one value, or it has too many that are not numbers.
    """
    named = [columns] if isinstance(columns, str) else list(columns or [])
    distinct = [name for place, name in enumerate(named) if not any(same_name(name, n) for n in named[:place])]
    return [_comparison(study, column) for column in distinct]


def _comparison(study: Study, column: str) -> Comparison:
    contents = [session.contents for session in study.sessions if session.contents]
    tables = {"units": [each.units for each in contents], "trials": [each.trials for each in contents]}
    values = {of: [_names(_column(table, column)) for table in each] for of, each in tables.items()}
    varying = [of for of, sessions in values.items() if any(len(set(names) - {""}) > 1 for names in sessions)]
    if any(same_name(name, column) for session in study.sessions for name in session.entry.properties):
        varying = []  # the study's own table comes first
    if len(varying) > 1:
        raise ValueError(f"Both the units and the trials have a column {column}. Rename one of them.")
    comparison = Comparison(column=column, of=varying[0] if varying else "sessions")
    if varying:
        names = [name for session in values[comparison.of] for name in session]
    else:
        names = _names(comparison.value_of(session) for session in study.readable)

    counts = Counter(name for name in names if name)
    if not counts:
        known = [name for each in tables.values() for table in each for name in table.columns]
        known += [name for session in study.sessions for name in session.properties]
        known = [
            name for name in dict.fromkeys(known) if name not in ("unit", "trial", "left_out", "animal", "session")
        ]
        raise ValueError(f"There is no column {column!r} to compare. {suggestion(column, known, 'columns')}")
    merges = all(session.entry.options.get("letter_case") != "keep" for session in study.sessions)
    spellings = usual_spellings(list(counts), counts.values()) if merges else {}
    levels = sorted(counts.keys() - spellings.keys(), key=natural_key)
    if len(levels) == 1:
        raise ValueError(f"The column {column} has only the value {levels[0]}, so there is nothing to compare.")
    if len(levels) > MOST_LEVELS and not all(map(is_number, levels)):
        raise ValueError(
            f"The column {column} has {len(levels)} values ({listed(levels)}), and at most {MOST_LEVELS} can be "
            "compared. Group them in a new column, and leave the rest empty."
        )
    return replace(comparison, halved=len(levels) > MOST_LEVELS, spellings=spellings)


def _column(table: pd.DataFrame, column: str) -> pd.Series:
    """All missing, where the table has no such column."""
    found = [name for name in table.columns if same_name(name, column)]
    return table[column if column in found else found[0]] if found else pd.Series(np.nan, index=table.index)


def _names(values: Iterable[object]) -> list[str]:
    names = [clean_name(value) for value in values]
    return ["" if name in MISSING and name != "None" else name for name in names]


def pairs_of(levels: Iterable[str]) -> list[tuple[str, str]]:
    return list(combinations(sorted(set(levels) - {""}, key=natural_key), 2))


def ask_matched(
    question: Question, recording: Container, comparison: Comparison, name: str, seed: int
) -> list[Matched]:
    """Ask of each pair of levels that the session has, at equal sizes. The larger level is drawn from at random."""
    # With one seed for all sessions, every one would lose the same places along its probe or in its day.
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if comparison.of == "units":
        design = Design.of(recording)
        levels = comparison.levels(_column(design.recording.unit_table, comparison.column))
        strata, narrowed = np.zeros(design.n_units), design.without_units
    else:
        design = Design.of(_with_levels(recording, comparison))
        levels = design.recording.trials[_LEVEL].to_numpy()
        strata, narrowed = design.conditions, design.without_trials
    priority = rng.permutation(len(levels))
    answered: dict[bytes, list[Finding]] = {}  # a small level is the same part in all of its pairs

    def findings_on(kept: np.ndarray) -> list[Finding]:
        if kept.tobytes() not in answered:
            answered[kept.tobytes()] = question.ask(narrowed(~kept, "not in this part of the contrast")).findings
        return answered[kept.tobytes()]

    matched = []
    for pair in pairs_of(levels):
        first, second = equal_parts(levels == pair[0], levels == pair[1], strata, priority)
        matched.append(Matched(levels=pair, n=int(first.sum()), findings=(findings_on(first), findings_on(second))))
    return matched


def _with_levels(recording: Container, comparison: Comparison) -> Container:
    """The compared column itself goes, so that it is not taken for a behaviour."""
    trials = recording.trials
    values = _column(trials.assign(condition=recording.conditions), comparison.column)
    if values.name not in (None, "condition", "label", "block", "group"):
        trials = trials.drop(columns=values.name)
    return replace(recording, trials=trials.assign(**{_LEVEL: comparison.levels(values)}))


def equal_parts(
    first: np.ndarray, second: np.ndarray, strata: np.ndarray, priority: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The two masks, thinned to equal numbers in each stratum. Those of the lowest `priority` stay.

    Where they share no stratum, as when the levels are two sets of stimuli, strata are paired by their size.
    """
    ours, theirs = (pd.Series(strata[mask]).value_counts().index for mask in (first, second))
    pairs = [(stratum, stratum) for stratum in ours.intersection(theirs)] or list(zip(ours, theirs, strict=False))
    kept = np.zeros_like(first), np.zeros_like(second)
    for pair in pairs:
        rows = [np.flatnonzero(mask & (strata == stratum)) for mask, stratum in zip((first, second), pair, strict=True)]
        n = min(map(len, rows))
        for mask, own in zip(kept, rows, strict=True):
            mask[own[np.argsort(priority[own])[:n]]] = True
    return kept
