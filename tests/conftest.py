import os
import sys
from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from trialwise.datasets import DataUnavailableError, fetch
from trialwise.reproduce import _catalog

sys.modules["rfc3987_syntax"] = None  # nbformat spends a second on loading it, and never uses it
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

os.environ.update(TRIALWISE_OFFLINE="1", TRIALWISE_PROGRESS="0", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")


@pytest.fixture(autouse=True)
def empty_step_cache(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("TRIALWISE_STEP_CACHE", str(tmp_path_factory.mktemp("steps")))


@pytest.fixture(scope="session", autouse=True)
def each_source_parsed_once():
    parsed = cache(_catalog.notebook_from)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_catalog, "notebook_from", lambda source: deepcopy(parsed(source)))
        yield


@pytest.fixture
def unpainted(monkeypatch):
    """Notebooks lay out their figures, and paint none."""
    monkeypatch.setenv("PYTHONSTARTUP", str(Path(__file__).with_name("snapshots") / "startup.py"))


@pytest.fixture
def without_pdf(unpainted, monkeypatch):
    """Notebooks paint each figure once, as PNG."""
    monkeypatch.setenv("PAINTED_FORMAT", "png")


@pytest.fixture(scope="session")
def needs_dataset():
    def check(name):
        try:
            fetch(name)
        except DataUnavailableError:
            pytest.skip(f"needs the recording {name}: run `trialwise data`, or set TRIALWISE_DATA")

    return check


@pytest.fixture(scope="session")
def outside_folder():
    """A folder of other people's files, named by an environment variable."""

    def find(variable):
        if not os.environ.get(variable):
            pytest.skip(f"needs files that are not ours to ship: set {variable} to their folder")
        return Path(os.environ[variable])

    return find
