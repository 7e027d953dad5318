"""The questions that you can put to a recording.

Each is a folder here, and the notebook `your_NAME`. A folder offers:

- `ask(recording, **settings)`, which gives an `Answer` in a dozen public steps that the notebook spells out;
- `QUESTIONS`, the text of each finding by its id, and `MEASURES`, for those that a study pools across sessions;
- `NEEDS`, a phrase on what it takes, and `obstacle(design)`, which says why a recording falls short, or is empty;
- the modules `figures` and `calibration`.

>>> from trialwise import questions
>>> "states" in questions.names()
True
"""

import importlib
import pkgutil
from types import ModuleType

from trialwise.questions._answer import Answer, Measure
from trialwise.questions._contrast import Contrast
from trialwise.questions._design import Design

__all__ = ["Answer", "Contrast", "Design", "Measure", "named", "names"]


def names() -> list[str]:
    """Of the questions, in alphabetical order."""
    return [module.name for module in pkgutil.iter_modules(__path__) if module.ispkg]


def named(name: str) -> ModuleType:
    """A question by its name, or by its notebook's."""
    if name.removeprefix("your_") not in names():
        raise ValueError(f"There is no question {name!r}. The questions are {', '.join(names())}.")
    return importlib.import_module(f"{__name__}.{name.removeprefix('your_')}")


def __getattr__(name: str) -> ModuleType:
    # Each question is imported on first use, since it brings its method's libraries with it.
    if name in names():
        return named(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
