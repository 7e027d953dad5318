"""The test bench: a question's own steps, and its plainest rival, on recordings whose truth we know."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialwise.calibration.sessions import HALVES, session, sessions
from trialwise.findings import Finding
from trialwise.intervals import proportion_interval

__all__ = ["Bench", "Case", "tally"]

Task = tuple[str, str, int]  # a case's name, a half of the sessions, and a repeat


@dataclass(frozen=True)
class Case:
    """`make(session, rng)` turns a real session of one of the `families` into a recording whose truth we know.

    `absent` and `present` name the findings that it must not give, and those that are planted in it. A case without
    `families` is a simulation, whose `make` gets None: it shows something that no recording can.
    """

    name: str
    families: tuple[str, ...]
    make: Callable[[Any, np.random.Generator], Any]
    absent: tuple[str, ...] = ()
    present: tuple[str, ...] = ()

    def sessions(self, half: str) -> list[str]:
        if not self.families:
            return ["simulated"] if half == HALVES[0] else []
        return [name for family in self.families for name in sessions(family, half)]


@dataclass(frozen=True)
class Bench:
    """A question's `cases`, its `test(recording, ids, rng)`, and a `rival(recording, rng)` that is called `rival_name`.

    `test` runs the question's own steps, as far as the findings `ids` need. `rival` says, by id, whether the plain
    analysis would report that finding.
    """

    cases: Sequence[Case]
    test: Callable[[Any, tuple[str, ...], np.random.Generator], Iterable[Finding]]
    rival: Callable[[Any, np.random.Generator], dict[str, bool]]
    rival_name: str

    def tasks(self, n_repeats: int, halves: Sequence[str] = HALVES) -> list[Task]:
        """`n_repeats` runs of each case in each half. Runs go through the half's sessions in turn."""
        runs = [(case.name, half) for case in self.cases for half in halves if case.sessions(half)]
        return [(name, half, repeat) for name, half in runs for repeat in range(n_repeats)]

    def run(self, task: Task, seed: int = 0) -> list[dict[str, Any]]:
        """A row for each finding that the task's case is about."""
        name, half, repeat = task
        case = next(case for case in self.cases if case.name == name)
        names = case.sessions(half)
        source = names[repeat % len(names)]
        rng = np.random.default_rng([seed, repeat, HALVES.index(half), *name.encode()])
        recording = case.make(session(source) if case.families else None, rng)
        ids = (*case.absent, *case.present)
        answers = {finding.id: finding.answer for finding in self.test(recording, ids, rng)}
        rival = self.rival(recording, rng)
        about = {"case": name, "half": half if case.families else "simulated", "session": source}
        return [
            about | {"id": id, "planted": id in case.present, "answer": answers[id], "rival": rival.get(id, np.nan)}
            for id in ids
        ]


def tally(runs: Iterable[list[dict[str, Any]]], by: Sequence[str] = ("half",)) -> pd.DataFrame:
    """By finding and case: how many `runs` said *found*, that share's 95% interval, and the rival's count."""
    rows = pd.DataFrame([row for run in runs for row in run])
    rows["found"], rows["cannot_tell"] = rows["answer"] == "found", rows["answer"] == "cannot tell"
    grouped = rows.astype({"rival": float}).groupby(["id", "planted", "case", *by], sort=False)
    table = grouped.agg(runs=("found", "size"), found=("found", "sum"), cannot_tell=("cannot_tell", "sum"))
    table[["low", "high"]] = [proportion_interval(*counts) for counts in table[["found", "runs"]].to_numpy()]
    table["rival"] = grouped["rival"].sum(min_count=1).astype("Int64")
    return table.reset_index().sort_values(["id", "planted"], kind="stable", ignore_index=True)
