"""Simulated recordings on which each headline test is tried: hard nulls for its level, planted effects for its power.

A module `_your_NAME.py` holds the `CASES` of that question notebook, and calls the very code that the notebook does.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trialwise.findings import Finding

__all__ = ["Case", "cases"]


@dataclass(frozen=True)
class Case:
    """`analyse(rng)` simulates one recording and gives its headline. The effect is there only if `planted`."""

    name: str
    planted: bool
    analyse: Callable[[np.random.Generator], Finding]

    def answer(self, repeat: int, seed: int = 0) -> str:
        return self.analyse(np.random.default_rng([seed, repeat, *self.name.encode()])).answer


def cases(notebook: str) -> list[Case]:
    known = [module.name[1:] for module in pkgutil.iter_modules(__path__)]
    if notebook not in known:
        raise ValueError(f"there are cases for {', '.join(known)}, but not for {notebook!r}")
    return list(importlib.import_module(f"{__name__}._{notebook}").CASES)
