"""What a study found: its findings, its tables and its words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import pandas as pd

from trialwise._base.text import counted, listed, markdown_text
from trialwise.findings import Finding
from trialwise.questions import Answer
from trialwise.study import _contrasts
from trialwise.study._asking import Asked, Question
from trialwise.study._comparisons import Comparison
from trialwise.study._estimates import COLUMNS, Topic, estimates_of, topics_of
from trialwise.study._pooling import pooled_findings, tests_of
from trialwise.study._sessions import Study
from trialwise.study._statistics import FEWEST_ANIMALS, mean_test, sign_flip_test
from trialwise.study._tables import joined

_TEST_NAMES = {mean_test: "t test", sign_flip_test: "sign-flip test of the mean (Hartigan 1969)"}
_HOW_CONTRASTS_ARE_MADE = {
    "units": "within each session, at equal numbers of units, which were drawn at random from the larger level",
    "trials": "within each session, at equal numbers of trials of each condition, which were drawn at random",
    _contrasts.WITHIN_ANIMALS: "within each animal, by a paired t test",
    _contrasts.BETWEEN_ANIMALS: "between animals, by the more cautious of Welch's and Student's t tests",
    _contrasts.BETWEEN_SESSIONS: "between sessions, by the more cautious of Welch's and Student's t tests",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results:
    """A study's answers. It shows itself in Jupyter, and `results["states"]` gives a `Finding` by its id.

    Attributes
    ----------
    findings : DataFrame
        A row for each finding across animals: `id`, `answer`, `estimate`, `low`, `high`, `chance`, `p` and its words.
    sessions : DataFrame
        The same for each session, with its `animal`.
    contrasts : DataFrame
        A row for each pair of levels that was compared.
    recordings : DataFrame
        A row for each session: its file, size and properties, and any `error`.
    trials, units : DataFrame
        A row for each, of all sessions, with your own columns and every question's.
    asked : list of Asked
        Each session's own answers.
    """

    study: Study
    asked: list[Asked]
    topics: list[Topic]
    estimates: pd.DataFrame
    pooled: list[Finding]
    pairs: list[_contrasts.Pair]
    compared: list[Finding]

    def __getitem__(self, id: str) -> Finding:
        return {finding.id: finding for finding in [*self.pooled, *self.compared]}[id]

    @property
    def findings(self) -> pd.DataFrame:
        table = pd.DataFrame([asdict(finding) for finding in [*self.pooled, *self.compared]])
        numbers = ["estimate", "low", "high", "chance", "p"]
        words = ["question", "sentence", "rival", "influence"]
        return table[["id", "answer", *numbers, *words]].astype(dict.fromkeys(numbers, float))

    @property
    def sessions(self) -> pd.DataFrame:
        return self.estimates[COLUMNS]

    @property
    def contrasts(self) -> pd.DataFrame:
        return _contrasts.contrast_table(self.pairs)

    @property
    def recordings(self) -> pd.DataFrame:
        return self.study.table.assign(error=[_errors_of(each) for each in self.asked])

    @property
    def errors(self) -> dict[str, str]:
        """By session, why it could not be read or why a question failed on it."""
        return {each.session.label: _errors_of(each) for each in self.asked if _errors_of(each)}

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self._of_all_sessions("trials")

    @cached_property
    def units(self) -> pd.DataFrame:
        return self._of_all_sessions("units")

    def _of_all_sessions(self, what: str) -> pd.DataFrame:
        parts = []
        for each in self.asked:
            if each.session.contents:
                table = table_of(each, what).drop(columns=["animal", "session"], errors="ignore")
                about = {name: value for name, value in each.session.entry.properties.items() if name not in table}
                about = {"animal": each.session.animal, "session": each.session.name} | about
                parts.append(pd.DataFrame(about, index=table.index).join(table))
        return pd.concat(parts, ignore_index=True)

    @property
    def caveats(self) -> list[str]:
        caveats = [
            "A finding is about the mean over animals. It does not show that every animal has the effect.",
            "Each question is tested by itself, with no correction for asking several.",
        ]
        if not self.study.animals:
            caveats[0] = "Sessions of one animal are not independent. Add a column animal to speak of animals."
        if self.estimates["effect"].isna().any():
            caveats.append("Sessions that cannot tell are not counted, so a finding is about those that can.")
        if self.pairs:
            caveats.append(
                "A contrast shows that the measure differs, and not why: the levels may differ in firing rate or in "
                "the quality of the recording. Its interval is not corrected for the number of contrasts."
            )
        return caveats

    @property
    def methods(self) -> str:
        """A paragraph to paste. What each question did is on the sessions' own pages."""
        names = [name.replace("_", " ") for name in dict.fromkeys(topic.question for topic in self.topics)]
        sentences = [
            f"The study has {self.study.size}. Each question ({', '.join(names)}) was asked of each session by itself.",
            "Each session's estimate was centred on its value without an effect, and counted whether or not it was "
            "significant. Sessions in which a question could not be decided were left out of that question.",
        ]
        n_animals = self.estimates.dropna(subset="effect").groupby("id")["animal"].nunique()
        tests = tests_of(self.topics, self.estimates)
        for test, name in _TEST_NAMES.items():
            ids = [topic.id for topic in tests if tests[topic] is test]
            of_animals = [id for id in ids if n_animals[id] >= FEWEST_ANIMALS]
            of_sessions = [id for id in ids if id not in of_animals]
            how = f"were tested against chance by a two-sided {name}, which also gave the 95% interval"
            if of_animals:
                sentences.append(f"For {', '.join(of_animals)}, the animals' means over their sessions {how}.")
            if of_sessions:
                sentences.append(f"For {', '.join(of_sessions)}, the sessions {how}. That extends to no other animal.")
        if max(Counter(topic.family for topic in self.topics).values()) > 1:
            sentences.append("Behavioural variables were corrected for their number by Holm's method.")
        return " ".join([*sentences, *self._contrast_methods()])

    def _contrast_methods(self) -> list[str]:
        tested = [pair for pair in self.pairs if pd.notna(pair.p)]
        sentences = []
        for pair in tested:
            comparison = pair.comparison
            how = _HOW_CONTRASTS_ARE_MADE[pair.made if comparison.of == "sessions" else comparison.of]
            if pair.made == _contrasts.WITHIN_SESSIONS:
                how += f", by a t test of the {'animals' if pair.is_by_animal else 'sessions'}' mean differences"
            levels = "lower and upper halves" if comparison.halved else "levels"
            sentences.append(f"The {levels} of {comparison.column} were contrasted {how}.")
        if len(tested) > 1:
            sentences.append(f"P-values were corrected for all {len(tested)} contrasts by Holm's method (Holm 1979).")
        return list(dict.fromkeys(sentences))

    def _question_methods(self) -> pd.DataFrame:
        """Each question's own paragraph, from the first session that counts."""
        examples = self.estimates.dropna(subset="effect").drop_duplicates("question")
        rows = [
            (row.question, row.label, self.asked[row.place].answers[row.question].methods)
            for row in examples.itertuples()
        ]
        return pd.DataFrame(rows, columns=["question", "session", "methods"])

    @cached_property
    def answer(self) -> Answer:
        """In the form of one question's answer, for `Run.answer`."""
        tables = {"sessions": self.sessions, "recordings": self.recordings, "contrasts": self.contrasts}
        more = {"contrast_sessions": _contrasts.level_table(self.pairs), "question_methods": self._question_methods()}
        return Answer(
            findings=[*self.pooled, *self.compared],
            units=self.units,
            trials=self.trials,
            tables=tables | more,
            caveats=self.caveats,
            methods=self.methods,
        )

    def __repr__(self) -> str:
        findings = "; ".join(f"{finding.id} {finding.answer}" for finding in [*self.pooled, *self.compared])
        return f"<Results of {self.study.size}: {findings}>"

    def _repr_markdown_(self) -> str:
        parts = [f"**{self.study.size}**", *(finding._repr_markdown_() for finding in [*self.pooled, *self.compared])]
        if self.errors:
            failed = f"{counted(len(self.errors), 'session')} failed: {listed(self.errors)}."
            parts.append(f"{markdown_text(failed)} `recordings` says why.")
        return "\n\n".join(parts)


def pool(
    study: Study, questions: Sequence[Question], asked: Sequence[Asked], comparisons: Sequence[Comparison] = ()
) -> Results:
    """Test the sessions' estimates across animals, and the `comparisons` between their levels."""
    topics = topics_of(questions, asked)
    estimates = estimates_of(topics, asked)
    pairs = _contrasts.contrasts_of(topics, comparisons, asked, estimates)
    return Results(
        study=study,
        asked=list(asked),
        topics=topics,
        estimates=estimates,
        pooled=pooled_findings(topics, estimates),
        pairs=pairs,
        compared=_contrasts.contrast_findings(pairs),
    )


def table_of(asked: Asked, what: str) -> pd.DataFrame:
    """One session's joined table of "trials" or of "units"."""
    own = getattr(asked.session.contents, what)
    return joined(own, {name: getattr(answer, what) for name, answer in asked.answers.items()})


def _errors_of(asked: Asked) -> str:
    return asked.session.error or " ".join(f"{name}: {error}" for name, error in asked.errors.items())
