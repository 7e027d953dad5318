"""The sessions' findings as a table, with a row for every session and every finding that is pooled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialwise.findings import Finding
from trialwise.questions import Measure
from trialwise.study._asking import Asked, Question

_NUMBERS = ["estimate", "low", "high", "chance", "p"]
COLUMNS = ["animal", "session", "id", "answer", *_NUMBERS, "n_units", "n_trials", "question", "sentence"]


@dataclass(frozen=True, kw_only=True)
class Topic:
    """A finding that is pooled: its `id` in the study and its `own_id` in the answers to `question`, and its `text`."""

    id: str
    own_id: str
    question: str
    text: str
    measure: Measure

    @property
    def family(self) -> str:
        """`behaviour`, for each `behaviour:NAME`. A family's tests are corrected together."""
        return self.id.partition(":")[0]

    def among(self, findings: list[Finding]) -> Finding:
        """This finding, or else why it is missing."""
        by_id = {finding.id: finding for finding in findings}
        reason = "This session gives no such finding."
        if self.own_id != self.own_id.partition(":")[0]:
            reason = f"This session has no {self.own_id.partition(':')[2]}."
        return by_id.get(self.own_id) or Finding(self.text, "cannot tell", reason, id=self.own_id)


def topics_of(questions: Sequence[Question], asked: Sequence[Asked]) -> list[Topic]:
    """In the order of the questions, each one's headline first. An id that is taken gets its question's name."""
    topics: list[Topic] = []
    for question in questions:
        answers = [each.answers[question.name] for each in asked if question.name in each.answers]
        pooled = {f.id: f for answer in answers for f in answer.findings if question.measure_of(f)}
        # A session without behaviour answers `behaviour`, which says nothing where others name their variables.
        families = {id.partition(":")[0] for id in pooled if ":" in id}
        pooled = {id: finding for id, finding in pooled.items() if id not in families}
        if not pooled and answers:
            pooled = {answers[0].headline.id: answers[0].headline}
        if not pooled:  # it failed on every session
            pooled = {
                id: Finding(question.name, "cannot tell", "", id=id) for id in question.measures or [question.name]
            }
        for own_id, finding in pooled.items():
            is_taken = any(own_id == topic.id or finding.question == topic.text for topic in topics)
            topic = Topic(
                id=f"{question.name}_{own_id}" if is_taken else own_id,
                own_id=own_id,
                question=question.name,
                text=f"{finding.question} ({question.name})" if is_taken else finding.question,
                measure=question.measure_of(finding) or Measure("estimate"),
            )
            topics.append(topic)
    return topics


def estimates_of(topics: Sequence[Topic], asked: Sequence[Asked]) -> pd.DataFrame:
    """`COLUMNS`, and each session's `place` in the study, `label` and `effect`, which is NaN if it does not count."""
    rows = []
    for topic in topics:
        for place, each in enumerate(asked):
            session, answer = each.session, each.answers.get(topic.question)
            if answer:
                finding = topic.among(answer.findings)
            else:
                finding = Finding(topic.text, "cannot tell", session.error or each.errors[topic.question])
            rows.append(
                {"animal": session.animal, "session": session.name, "id": topic.id, "answer": finding.answer}
                | {name: getattr(finding, name) for name in _NUMBERS}
                | {"n_units": session.n_units, "n_trials": session.n_trials, "question": topic.question}
                | {"sentence": finding.sentence, "place": place, "label": session.label, "effect": effect_of(finding)}
            )
    return pd.DataFrame(rows).astype(dict.fromkeys(_NUMBERS, float))


def effect_of(finding: Finding) -> float:
    """The estimate, centred on chance. It counts whether or not it was found, since choosing would bias the mean."""
    if finding.answer == "cannot tell" or finding.estimate is None or finding.chance is None:
        return np.nan
    return finding.estimate - finding.chance
