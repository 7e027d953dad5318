"""The questions of a study, and what one session answered."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from trialwise import questions
from trialwise._base.text import suggestion
from trialwise.findings import Finding
from trialwise.questions import Answer, Measure
from trialwise.study._sessions import Session

EITHER_WAY = 0  # the direction of a measure that does not say what an effect does to it


@dataclass(frozen=True)
class Question:
    """Something to ask of every session: one of ours, or your own.

    Attributes
    ----------
    name : str
        It stands before the question's columns in the joined tables.
    ask : callable
        Gives the `Answer` for a recording, or for a `Design` of part of it.
    measures : dict of Measure, optional
        By id, the findings to pool. `behaviour` stands for every `behaviour:NAME`. By default it is each finding that
        has an estimate.
    """

    name: str
    ask: Callable[[Any], Answer]
    measures: Mapping[str, Measure] | None = None

    def measure_of(self, finding: Finding) -> Measure | None:
        """None for a finding that is not pooled."""
        family = finding.id.partition(":")[0]
        if self.measures is not None:
            return self.measures.get(family)
        for name in questions.names():  # an edited copy of one of ours keeps its ids
            if family in questions.named(name).QUESTIONS:
                return questions.named(name).MEASURES.get(family)
        return None if finding.estimate is None else Measure("estimate", EITHER_WAY)


@dataclass(frozen=True, kw_only=True)
class Matched:
    """One question's `findings` on two `levels` of a column within one session, each with `n` units or trials."""

    levels: tuple[str, str]
    n: int
    findings: tuple[list[Finding], list[Finding]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Asked:
    """A session's `answers` by question, its `matched` parts by question and column, and its `errors` by question."""

    session: Session
    answers: dict[str, Answer] = field(default_factory=dict)
    matched: dict[tuple[str, str], list[Matched]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)


def questions_named(
    names: Iterable[str | Question] | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    random_state: int = 0,
    taken: Iterable[str] = (),
) -> list[Question]:
    """The questions to ask of each session.

    Parameters
    ----------
    names : iterable of str or Question, optional
        Such as "states" or "your_states". By default all of ours.
    settings : dict, optional
        Keywords of the questions' `ask`, such as `start_ms`. Each goes to every question that has it.
    taken : iterable of str
        Settings that a `Question` among the names has been given already.

    Raises
    ------
    ValueError
        If there is no such question, or no question has one of the settings.

    Examples
    --------
    >>> questions_named(["your_states"], {"stop_ms": 50})[0].ask.keywords
    {'stop_ms': 50, 'random_state': 0}
    """
    settings = dict(settings or {})
    chosen: dict[str, Question] = {}
    known = set(taken)
    for name in questions.names() if names is None else names:
        if isinstance(name, Question):
            question = name
        else:
            module = questions.named(name)
            keywords = set(list(inspect.signature(module.ask).parameters)[1:])
            given = {
                key: value for key, value in (settings | {"random_state": random_state}).items() if key in keywords
            }
            question = Question(name.removeprefix("your_"), partial(module.ask, **given), module.MEASURES)
            known |= keywords - {"random_state"}
        is_repeat = isinstance(name, str) and chosen.get(question.name, question).measures is question.measures
        if question.name in chosen and not is_repeat:
            raise ValueError(f"Two questions are called {question.name}. Rename one.")
        chosen[question.name] = question
    if not chosen:
        raise ValueError(f"Name at least one question. The questions are {', '.join(questions.names())}.")
    for key in settings.keys() - known:
        raise ValueError(
            f"No question of the study has the setting {key!r}. {suggestion(key, sorted(known), 'settings')}"
        )
    return list(chosen.values())
