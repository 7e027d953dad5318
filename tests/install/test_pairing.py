"""jupytext, as JupyterLab and the command line use it, in a folder that `trialwise init` filled and in a clone."""

import os
import shutil

import nbformat
import pytest
from jupytext import TextFileContentsManager
from jupytext.cli import jupytext
from tornado.web import HTTPError

from trialwise._base.paths import NOTEBOOKS
from trialwise.cli import main
from trialwise.reproduce._catalog import notebook_names, paired, read_notebook


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    assert main(["init", str(folder)]) == 0
    return folder


@pytest.fixture(params=["init", "clone"])
def folder(request, filled, tmp_path):
    if request.param == "init":
        return shutil.copytree(filled, tmp_path, dirs_exist_ok=True)
    nbformat.write(paired(read_notebook("start_here")), tmp_path / "start_here.ipynb")
    shutil.copy(NOTEBOOKS / "start_here.py", tmp_path)
    return tmp_path


def lab(folder):
    return TextFileContentsManager(root_dir=str(folder))


def test_the_users_notebook_and_script_of_one_name_stay_apart(folder):
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("mine = 1")]), folder / "analysis.ipynb")
    os.utime(folder / "analysis.ipynb", (0, 0))
    (folder / "analysis.py").write_text("unrelated = 2\n")
    jupytext(["--sync", str(folder / "analysis.ipynb")])
    opened = lab(folder).get("analysis.ipynb")
    assert [cell.source for cell in opened["content"].cells] == ["mine = 1"]
    lab(folder).save(opened, "analysis.ipynb")
    assert (folder / "analysis.py").read_text() == "unrelated = 2\n"


def test_ours_are_paired_both_ways_and_a_stale_script_is_refused(folder):
    script, executed = folder / "start_here.py", folder / "start_here.ipynb"
    before = script.read_text(encoding="utf-8")
    os.utime(script, (0, 0))  # as after `make figures`, which must not stop the pair from opening
    opened = lab(folder).get(executed.name)
    opened["content"].cells[0].source += "\nFrom the notebook"
    lab(folder).save(opened, executed.name)
    assert script.read_text(encoding="utf-8").replace("# From the notebook\n", "") == before
    assert "From the notebook" in script.read_text(encoding="utf-8")

    script.write_text(before + "\n# %%\nfrom_the_script = 1\n", encoding="utf-8")
    assert lab(folder).get(executed.name)["content"].cells[-1].source == "from_the_script = 1"
    os.utime(script, (0, 0))
    with pytest.raises(HTTPError, match="is more recent"):
        lab(folder).get(executed.name)


@pytest.mark.parametrize("name", notebook_names())
@pytest.mark.parametrize("executed", ["built", "committed"])
def test_a_notebook_that_is_newer_than_its_unchanged_script_opens(name, executed, tmp_path):
    """As after `make figures`, and after a pull that brought only new outputs."""
    for file in (f"{name}.py", f"{name}.ipynb"):
        shutil.copy(NOTEBOOKS / file, tmp_path)
    if executed == "built":
        nbformat.write(paired(read_notebook(name)), tmp_path / f"{name}.ipynb")
    os.utime(tmp_path / f"{name}.py", (0, 0))
    try:
        opened = lab(tmp_path).get(f"{name}.ipynb")["content"]
    except HTTPError:
        pytest.fail(f"JupyterLab would refuse {name}.ipynb: run `make figures`", pytrace=False)
    assert [cell.source for cell in opened.cells] == [cell.source for cell in read_notebook(name).cells]


def test_a_copy_under_another_name_opens_and_saves(folder):
    server = lab(folder)
    server.save(server.get("start_here.ipynb"), "start_here.ipynb")
    server.rename(server.copy("start_here.ipynb")["path"], "mine.ipynb")
    server.save(server.get("mine.ipynb"), "mine.ipynb")
    assert server.get("mine.ipynb")["content"].cells[0].source.startswith("# Start here")
    server.rename("start_here.ipynb", "renamed.ipynb")
    assert server.get("renamed.ipynb")["content"].cells[0].source.startswith("# Start here")
