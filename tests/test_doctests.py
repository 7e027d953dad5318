"""The examples in the docstrings of the library and of the papers' packages. They may use `np` and `pd`."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]


def modules_with_examples(folder, pattern):
    for file in sorted(folder.glob(pattern)):
        if ">>> " in file.read_text(encoding="utf-8"):
            yield ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")


MODULES = [*modules_with_examples(ROOT / "lib", "**/*.py"), *modules_with_examples(ROOT / "notebooks", "[!.]*/*.py")]


@pytest.mark.parametrize("name", MODULES)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.set_printoptions(threshold=1000, edgeitems=3, linewidth=75)  # NumPy's own, which importing pynapple changes
    outcome = doctest.testmod(
        importlib.import_module(name),
        extraglobs={"np": np, "pd": pd},
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
        verbose=False,
    )
    assert outcome.failed == 0
