"""Which notebooks can use a recording. Each says so itself, in a place that needs no kernel.

A question has `obstacle(design)` and `NEEDS` in its folder. Any other notebook's package, the one with whose name its
own begins, may have `obstacle(notebook, sessions)`, and `shortfall(notebook, sessions)` for what it would leave out.
"""

import importlib
from dataclasses import dataclass
from types import ModuleType

from trialwise import questions
from trialwise._base.modules import import_from
from trialwise._base.paths import NOTEBOOKS, paper_packages
from trialwise.recordings import Container
from trialwise.reproduce._catalog import STUDY, is_users, notebook_names, parameters_of, question_notebooks

_ONE_SESSION = "it takes one session; choose it with the option `session`, or ask it of all with `trialwise report`"


@dataclass(frozen=True, kw_only=True)
class Fit:
    """`remark` is why the notebook is not `usable`, or else what it must leave out. `needs` is a question's phrase."""

    usable: bool
    remark: str = ""
    needs: str = ""

    def __str__(self) -> str:
        if not self.usable:
            return f"no: {self.remark}"
        return f"in part: {self.remark}" if self.remark else "yes"


def notebooks_for_recordings() -> list[str]:
    return [name for name in notebook_names() if "read_options" in parameters_of(name)]


def fits(names: list[str], sessions: list[Container]) -> dict[str, Fit]:
    """How well each of these notebooks suits the recording."""
    asked = [name for name in names if name.removeprefix("your_") in questions.names()]
    design = questions.Design.of(sessions[0]) if asked and len(sessions) == 1 else None
    return {name: _question_fit(name, design) if name in asked else _paper_fit(name, sessions) for name in names}


def refusal(name: str, sessions: list[Container]) -> str:
    """Why a notebook should not even start. A question meets its own obstacles, with the answer "cannot tell"."""
    if name == STUDY or is_users(name):  # a user's notebook may want every session
        return ""
    if name in question_notebooks():
        return _ONE_SESSION if len(sessions) > 1 else ""
    fit = _paper_fit(name, sessions)
    return "" if fit.usable else fit.remark


def _question_fit(name: str, design: questions.Design | None) -> Fit:
    question = questions.named(name)
    obstacle = _ONE_SESSION if design is None else question.obstacle(design)
    return Fit(usable=not obstacle, remark=obstacle, needs=question.NEEDS)


def _paper_fit(name: str, sessions: list[Container]) -> Fit:
    if name == STUDY:
        return Fit(usable=len(sessions) > 1, remark="" if len(sessions) > 1 else "it takes several sessions")
    package = _package_of(name)
    if package and hasattr(package, "obstacle"):
        obstacle = package.obstacle(name, sessions)
    else:
        obstacle = _ONE_SESSION if len(sessions) > 1 else ""
    if obstacle:
        return Fit(usable=False, remark=obstacle)
    if package and hasattr(package, "shortfall"):
        return Fit(usable=True, remark=package.shortfall(name, sessions))
    return Fit(usable=True)


def _package_of(notebook: str) -> ModuleType | None:
    for package in paper_packages():
        if notebook.startswith(f"{package}_"):
            import_from(NOTEBOOKS)
            return importlib.import_module(package)
    return None
