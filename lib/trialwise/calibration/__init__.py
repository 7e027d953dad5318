"""How often each question is fooled, and how often it finds what is there.

A `Bench` tries it on real recordings, and a `Study` on simulations. Each question's module `calibration` holds one of
each, and both run the steps that its notebook does.
"""

import importlib
from types import ModuleType

from trialwise.calibration._study import Study, shares
from trialwise.calibration.bench import Bench, tally

__all__ = ["Bench", "Study", "bench_of", "shares", "study", "tally"]


def bench_of(notebook: str) -> Bench:
    """The test bench of a question, by its name or its notebook's."""
    return _calibration(notebook).BENCH


def study(notebook: str) -> Study:
    """The simulations of a question, by its name or its notebook's."""
    return _calibration(notebook).STUDY


def _calibration(notebook: str) -> ModuleType:
    # The questions are built on this room, so they are found by name.
    question = importlib.import_module("trialwise.questions").named(notebook)
    return importlib.import_module(f"{question.__name__}.calibration")
