"""What asking a question gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from trialwise._base.text import markdown_text
from trialwise.findings import Finding
from trialwise.questions._design import Design


class Measure(NamedTuple):
    """What a finding estimates, in words for an axis, and whether an effect raises it (1) or lowers it (-1)."""

    name: str
    direction: int = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    """A question's findings about one recording, with its tables and words.

    Attributes
    ----------
    findings : list of Finding
        The headline first. `answer["flow"]` gives one by its id.
    units, trials : DataFrame
        A row for each under the user's names. One that was not used says why in `left_out`.
    tables : dict of DataFrame
        Whatever else was fitted, by name.
    caveats : list of str
        What the findings do not show.
    methods : str
        A paragraph to paste, which names only what ran.
    """

    findings: list[Finding]
    units: pd.DataFrame
    trials: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)
    methods: str = ""

    @classmethod
    def cannot_tell(cls, design: Design, questions: dict[str, str], obstacle: str) -> "Answer":
        """The answer when no test can be run. `questions` maps each finding's id to its text."""
        design = design.without_trials([True] * design.n_trials, "no test could be run")
        return cls(
            findings=[Finding(text, "cannot tell", obstacle, id=id) for id, text in questions.items()],
            units=design.unit_table(),
            trials=design.trial_table(),
            methods=f"No test could be run. {obstacle}",
        )

    @property
    def headline(self) -> Finding:
        return self.findings[0]

    def __getitem__(self, id: str) -> Finding:
        return {finding.id: finding for finding in self.findings}[id]

    def __repr__(self) -> str:
        return f"<Answer: {'; '.join(f'{finding.id} {finding.answer}' for finding in self.findings)}>"

    def _repr_markdown_(self) -> str:
        parts = [finding._repr_markdown_() for finding in self.findings]
        if self.caveats:
            parts += ["What this does not show:", "\n".join(f"- {markdown_text(each)}" for each in self.caveats)]
        return "\n\n".join(parts)
