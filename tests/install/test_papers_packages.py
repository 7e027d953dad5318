"""The packages beside the notebooks: the shipped one is found from anywhere, and a user's edited copy comes first."""

import importlib
import os
import shutil
import subprocess
import sys

import pytest

from trialwise._base.modules import module_digest
from trialwise._base.paths import NOTEBOOKS, PACKAGE, paper_packages
from trialwise.cli import main
from trialwise.reproduce import read_results
from trialwise.reproduce.sweeps import read_sweep

NOTEBOOK = """# %% [markdown]
# # A sixth paper

# %% tags=["parameters"]
profile: str = "standard"
seed: int = 0
out_dir: str = None
jobs: int = None

# %%
from smith2030 import steps
from trialwise.reproduce import Run

run = Run("smith2030_gain", globals())
run.keep(total=sum(run.map(steps.scale, [1, 2], "Scaling")))
run.finish()
"""


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A copy of the library, with one paper. Gives a function that runs Python on it, and its notebooks' folder."""
    root = tmp_path_factory.mktemp("clone")
    shutil.copytree(PACKAGE, root / "lib/trialwise")
    shutil.copytree(NOTEBOOKS.with_name("data"), root / "data")
    (root / "notebooks/smith2030").mkdir(parents=True)
    (root / "notebooks/smith2030_gain.py").write_text(NOTEBOOK)
    (root / "notebooks/smith2030/__init__.py").touch()

    def python(*arguments, cwd):
        variables = os.environ | {"PYTHONPATH": str(root / "lib")}
        done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return python, root / "notebooks"


def set_gain(folder, gain):
    (folder / "smith2030/steps.py").write_text(f"def scale(x): return {gain} * x")


def test_the_shipped_package_builds_and_the_edited_copy_runs_and_sweeps(clone, tmp_path):
    python, shipped = clone
    mine = tmp_path / "mine"
    set_gain(shipped, 1)
    python("-m", "trialwise", "init", "mine", cwd=tmp_path)
    set_gain(mine, 10)

    python("-m", "trialwise", "figures", "--jobs", "2", "--out", "built", cwd=mine)
    assert read_results(mine / "built/smith2030_gain")["metrics"] == {"total": 3}
    set_gain(shipped, 200)
    python("-m", "trialwise", "figures", "--jobs", "1", "--out", "built", cwd=mine)
    assert read_results(mine / "built/smith2030_gain")["metrics"] == {"total": 600}

    python("mine/smith2030_gain.py", cwd=tmp_path)
    assert read_results(mine / "figures/recorded-standard/smith2030_gain")["metrics"] == {"total": 30}
    sweep = ["-m", "trialwise", "sweep", "mine/smith2030_gain.py", "--grid", "seed=0", "--jobs", "1", "--out", "swept"]
    python(*sweep, cwd=tmp_path)
    assert read_sweep(tmp_path / "swept")["total"].tolist() == [30]
    set_gain(mine, 5000)
    assert "OTHER CODE" in python(*sweep, cwd=tmp_path)


def test_init_copies_every_package_and_leaves_an_edited_file(tmp_path):
    edited = tmp_path / paper_packages()[0] / "__init__.py"
    edited.parent.mkdir()
    edited.write_text("# mine")
    assert main(["init", str(tmp_path)]) == 0
    assert edited.read_text() == "# mine"
    assert sorted(path.parent.name for path in tmp_path.glob("*/__init__.py")) == paper_packages()


def test_editing_a_figure_recomputes_no_step_and_editing_what_a_step_imports_does(tmp_path, monkeypatch):
    package = tmp_path / "jones2031"
    package.mkdir()
    for name, code in {"__init__": "", "figures": "", "constants": "A = 1", "steps": "from . import constants"}.items():
        (package / f"{name}.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("trialwise._base.modules.paper_packages", lambda: ["jones2031"])
    importlib.invalidate_caches()
    before = module_digest("jones2031.steps")
    (package / "figures.py").write_text("WIDTH = 2")
    assert module_digest("jones2031.steps") == before
    (package / "constants.py").write_text("A = 2")
    assert module_digest("jones2031.steps") != before
