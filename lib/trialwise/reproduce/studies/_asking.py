"""Asking every session, and storing each answer under a key of the data, the settings and the code."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trialwise._base.files import sha256_of
from trialwise._base.validation import check_count
from trialwise.recordings import Container
from trialwise.reproduce._catalog import is_users
from trialwise.reproduce.cache._fingerprint import fingerprint
from trialwise.reproduce.cache._named_files import named_contents
from trialwise.reproduce.cache._space import trim
from trialwise.reproduce.cache._steps import put, stored
from trialwise.reproduce.studies._opening import open_study
from trialwise.reproduce.studies._workers import each_outcome, message_of
from trialwise.study import Asked, Comparison, Question, Results, Session, Study, comparisons_of, pool, questions_named
from trialwise.study._comparisons import ask_matched
from trialwise.study._listing import Entry

Part = tuple[Question, Comparison | None]  # a question, for the whole session or for the levels of a column


def ask(
    source: Any,
    *,
    only: str | Iterable[str | Path | Question] | None = None,
    compare: str | Iterable[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    random_state: int = 0,
    **read_options: Any,
) -> Results:
    """Ask each question of each session, and then of all, with sessions nested in animals.

    Each session's answers are stored as it finishes, so a second call costs only what is new.

    Parameters
    ----------
    source : path, DataFrame or list of containers
        A table whose column `file` lists recordings, or anything that `trialwise.load` reads: one session or many.
    only : str or list, optional
        Questions by name, such as "states", paths of your own notebooks, or `Question` objects. By default all ours.
    compare : str or list of str, optional
        Columns to contrast: properties of units, of trials, of sessions or of animals.
    settings : dict, optional
        Such as `{"stop_ms": 500}`. Each goes to every question that has it.
    jobs : int, optional
        How many sessions are asked at once. By default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers see the files at the same paths.
    **read_options
        Those of `trialwise.load`, for every recording.

    Returns
    -------
    Results
        It shows itself, and has the DataFrames `findings`, `sessions`, `contrasts`, `recordings`, `trials` and `units`.

    Warns
    -----
    UserWarning
        For each session that cannot be read or asked, and for what looks implausible in the files.

    Examples
    --------
    >>> from trialwise.simulate.animals import simulate_animals
    >>> results = ask(simulate_animals(4, n_sessions=1), only="behaviour", jobs=1)
    >>> results.findings[["id", "answer"]].values.tolist()
    [['behaviour:speed', 'found']]
    """
    questions = questions_for(only, settings, random_state=random_state)
    study = open_study(source, read_options, jobs=jobs, scheduler=scheduler)
    comparisons = comparisons_of(study, compare)
    asked = ask_sessions(study, questions, comparisons, jobs=jobs, scheduler=scheduler, random_state=random_state)
    results = pool(study, questions, asked, comparisons)
    for warning in [*study.all_warnings, *(f"{label}: {error}" for label, error in results.errors.items())]:
        warnings.warn(warning, stacklevel=2)
    return results


def questions_for(
    only: str | Path | Iterable[str | Path | Question] | None,
    settings: Mapping[str, Any] | None = None,
    *,
    random_state: int = 0,
) -> list[Question]:
    """Like `trialwise.study.questions_named`, but a name may also be the path of a notebook of your own."""
    check_count(random_state, "random_state", minimum=0)
    if only is None:
        return questions_named(None, settings, random_state=random_state)
    names = [only] if isinstance(only, str | Path | Question) else list(only)
    chosen: list[str | Question] = []
    taken: set[str] = set()
    for name in names:
        if isinstance(name, Question) or not is_users(str(name)):
            chosen.append(name if isinstance(name, Question) else str(name))
            continue
        from trialwise.reproduce.studies._notebooks import question_of  # papermill is slow to import

        question, parameters = question_of(Path(name), {"seed": random_state, **(settings or {})})
        chosen.append(question)
        taken |= parameters
    return questions_named(chosen, settings, random_state=random_state, taken=taken)


def ask_sessions(
    study: Study,
    questions: Sequence[Question],
    comparisons: Sequence[Comparison] = (),
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    random_state: int = 0,
) -> list[Asked]:
    """Each session's answers, as a whole and in the matched parts that the `comparisons` need.

    A worker holds one session at a time. What failed is not stored, so the next run tries it again.
    """
    within = [comparison for comparison in comparisons if comparison.of != "sessions"]
    parts: list[Part] = [(question, comparison) for comparison in [None, *within] for question in questions]
    # A question of the user's may read files of its own.
    codes = [fingerprint(_ask_session, part, named_contents(part[0].ask, {}), random_state) for part in parts]

    def key(session: Session, number: int) -> str:
        assert session.contents
        drawn_by = session.label if parts[number][1] else ""
        return codes[number] + fingerprint(session.contents.digest, drawn_by)

    outcomes = {session: [stored(key(session, number)) for number in range(len(parts))] for session in study.readable}
    missing = {session: [n for n, each in enumerate(known) if each is None] for session, known in outcomes.items()}
    unfinished = [session for session in missing if missing[session]]
    tasks = [_task(session, [parts[number] for number in missing[session]], random_state) for session in unfinished]
    for index, result in each_outcome(_ask_session, tasks, "Sessions", jobs=jobs, scheduler=scheduler):
        session = unfinished[index]
        for place, number in enumerate(missing[session]):
            outcomes[session][number] = result if isinstance(result, Exception) else result[place]
            if not isinstance(outcomes[session][number], Exception):
                put(key(session, number), outcomes[session][number])
    trim()
    return [_asked(session, zip(parts, outcomes.get(session, []), strict=False)) for session in study.sessions]


@dataclass(frozen=True, kw_only=True)
class _Task:
    """What a worker needs to read one session again, and what to ask of it."""

    entry: Entry
    place: int
    hashes: dict[Path, str]
    label: str
    parts: list[Part]
    seed: int


def _task(session: Session, parts: list[Part], seed: int) -> _Task:
    assert session.contents
    hashes = session.contents.hashes
    return _Task(entry=session.entry, place=session.part, hashes=hashes, label=session.label, parts=parts, seed=seed)


def _ask_session(task: _Task) -> list[Any]:
    recording = task.entry.read().sessions[task.place]
    for file, digest in task.hashes.items():
        if sha256_of(file) != digest:  # its answers would be stored under the key of the old content
            raise ValueError(f"{file.name} changed while the study ran. Run it again.")
    return [_ask_part(recording, part, task) for part in task.parts]


def _ask_part(recording: Container, part: Part, task: _Task) -> Any:
    question, comparison = part
    try:
        if comparison:
            return ask_matched(question, recording, comparison, task.label, task.seed)
        return replace(question.ask(recording), tables={})  # a study holds every session's answer, so they stay small
    except Exception as error:
        return ValueError(message_of(error))


def _asked(session: Session, outcomes: Iterable[tuple[Part, Any]]) -> Asked:
    asked = Asked(session=session)
    for (question, comparison), outcome in outcomes:
        if isinstance(outcome, Exception):
            asked.errors.setdefault(question.name, message_of(outcome))
        elif comparison:
            asked.matched[question.name, comparison.column] = outcome
        else:
            asked.answers[question.name] = outcome
    return asked
