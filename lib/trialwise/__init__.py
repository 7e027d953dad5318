"""Methods for single-trial neural dynamics, and the machinery that redoes their papers."""

import importlib
from typing import Any

__version__ = "0.1.0"
__all__ = ["ask", "load"]


def __getattr__(name: str) -> Any:
    # These are imported on first use, so that the command line starts at once. They are imported by name,
    # so that the step cache does not count them as part of every method.
    if name == "load":
        return importlib.import_module("trialwise.readers._load").load
    if name == "ask":
        return importlib.import_module("trialwise.reproduce.studies").ask
    raise AttributeError(f"module 'trialwise' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
