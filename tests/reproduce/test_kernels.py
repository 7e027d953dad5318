"""A forked kernel is as fresh as one that was started."""

import json

import nbformat
import pytest

from trialwise._base import nursery
from trialwise.reproduce.execution._notebook import run_notebook

LOOK_THEN_MEDDLE = """import json, os, numpy, matplotlib
print(json.dumps({
    "meddled": hasattr(numpy, "meddled") or matplotlib.rcParams["lines.linewidth"] == 9,
    "draw": numpy.random.rand(),
    "variable": os.environ.get("ONLY_HERE"),
    "folder": os.path.basename(os.getcwd()),
}))
numpy.meddled, matplotlib.rcParams["lines.linewidth"] = True, 9"""


def printed(code, **environment):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata={"kernelspec": kernel})
    return run_notebook(notebook, "toy", {}, environment).cells[-1].outputs[0].text


@pytest.mark.parametrize("forked", sorted({False, nursery.CAN_FORK}))
def test_kernels_share_nothing_and_start_where_and_as_they_are_asked(forked, tmp_path, monkeypatch):
    monkeypatch.setattr(nursery, "CAN_FORK", forked)
    first = json.loads(printed(LOOK_THEN_MEDDLE, ONLY_HERE="yes"))
    monkeypatch.chdir(tmp_path)
    second = json.loads(printed(LOOK_THEN_MEDDLE))
    assert (first["variable"], second["variable"], second["folder"]) == ("yes", None, tmp_path.name)
    assert not second["meddled"]
    assert first["draw"] != second["draw"]


def test_a_variable_that_is_read_on_import_reaches_a_later_kernel():
    code = "import numba; print(numba.config.DISABLE_JIT)"
    assert [printed(code, NUMBA_DISABLE_JIT=value).strip() for value in "01"] == ["0", "1"]
