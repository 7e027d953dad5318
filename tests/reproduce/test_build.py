"""`trialwise figures` and `verify`, on a tiny notebook."""

import json
import os
import subprocess
import tempfile

import nbformat
import pytest

from trialwise.cli import main
from trialwise.reproduce import _catalog, read_results
from trialwise.reproduce.build import _build, _verify
from trialwise.reproduce.execution import _kernel

TINY = """# %% [markdown]
# # A tiny notebook

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"
seed: int = 0
out_dir: str = None
jobs: int = None

# %%
import pandas as pd

from trialwise import plots
from trialwise.reproduce import Run

run = Run("tiny", globals())
value, _ = run.load("reyes-puerta-2015", recorded=lambda: 1.0, simulated=lambda: 2.0)
fig, ax = plots.figure("a", height=1)
run.save(fig, "fig1", "A <b>caption</b>", numbers=pd.DataFrame({"name": ["=1+1"], "value": [value]}))

# %%
run.report(answer=value)

# %%
run.finish()
"""


@pytest.fixture
def source(monkeypatch, tmp_path):
    (tmp_path / "notebooks").mkdir()
    for module in (_catalog, _build):
        monkeypatch.setattr(module, "NOTEBOOKS", tmp_path / "notebooks")
    for module in (_build, _verify):
        monkeypatch.setattr(module, "figures_dir", lambda: tmp_path / "figures")
    path = tmp_path / "notebooks" / "tiny.py"
    path.write_text(TINY)
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def test_without_recordings_a_build_is_announced_kept_apart_and_survives_a_failure(
    source, tmp_path, monkeypatch, capfd
):
    monkeypatch.setenv("TRIALWISE_DATA", str(tmp_path))
    monkeypatch.setenv("TRIALWISE_CACHE", str(tmp_path / "cache"))
    assert main(["figures", "--data", "recorded"]) == 1
    assert main(["figures"]) == 0
    said = capfd.readouterr().err
    assert "Running on SIMULATED data" in said
    assert said.splitlines()[-2] == (
        "tiny fell back on SIMULATED data in place of reyes-puerta-2015: TRIALWISE_OFFLINE forbids downloads."
    )
    [out] = (tmp_path / "figures").iterdir()
    results = read_results(out / "tiny")
    assert out.name == "simulated-standard"
    assert (results["format"], results["data"]["source"], results["metrics"]) == (2, "simulated", {"answer": 2})
    assert "SIMULATED" in results["figures"][0]["source"]
    assert (out / "tiny" / "fig1_numbers.csv").read_text() == "name,value\n'=1+1,2.0\n"
    assert "<b>" not in (out / "README.md").read_text()
    assert not source.with_suffix(".ipynb").exists()

    before = contents(out / "tiny")
    assert main(["figures"]) == 0
    assert "up to date" in capfd.readouterr().out

    source.write_text(TINY.replace("height=1", "height=2").replace("answer=value", "answer=value / 0"))
    assert main(["figures"]) == 1
    said = capfd.readouterr().err
    assert "ZeroDivisionError" in said
    assert "run.report(answer=value / 0)" in said
    assert contents(out / "tiny") == before
    assert (out / "tiny.failed.ipynb").is_file()


@pytest.mark.skipif(os.name != "posix", reason="only socket files have a limit")
def test_a_long_temporary_folder_does_no_harm(source, tmp_path, monkeypatch):
    (long := tmp_path / ("long" * 40)).mkdir()
    monkeypatch.setenv("TMPDIR", str(long))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert main(["figures", "--data", "simulated"]) == 0
    assert read_results(tmp_path / "figures/simulated-standard/tiny")["metrics"] == {"answer": 2}


def test_a_kernel_runs_on_ports_as_on_windows_and_adds_nothing_to_the_terminal(source, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(_kernel, "_LONGEST_SOCKET_FOLDER", 0)
    assert main(["figures", "--data", "simulated"]) == 0
    said = capfd.readouterr()
    assert ([line.split()[0] for line in said.out.splitlines()], said.err) == (["tiny:", "tiny:", "Figures"], "")
    assert read_results(tmp_path / "figures/simulated-standard/tiny")["metrics"] == {"answer": 2}


def test_the_default_build_keeps_edits_that_only_the_ipynb_has(source, monkeypatch):
    monkeypatch.setattr(_build, "missing_datasets", lambda *_: {})
    source.write_text(
        TINY.replace('run.load("reyes-puerta-2015", recorded=lambda: 1.0, simulated=lambda: 2.0)', "1, 2")
        + "\n\n# %%\npass\n"
    )
    os.utime(source, (0, 0))
    notebook = _catalog.read_notebook("tiny")
    notebook.cells[0].source += "\nMy notes"
    nbformat.write(notebook, source.with_suffix(".ipynb"))
    assert main(["figures"]) == 0
    assert ["My notes" in path.read_text() for path in sorted(source.parent.glob("*.ipynb"))] == [False, True]
    assert nbformat.read(source.with_suffix(".ipynb"), 4).metadata.jupytext.formats == "ipynb,py:percent"
    assert nbformat.read(source.with_suffix(".ipynb"), 4).cells[-2].metadata == {"lines_to_next_cell": 2}


def test_the_default_build_keeps_an_edited_output_and_no_copy_of_what_git_has(source, tmp_path, monkeypatch):
    monkeypatch.setattr(_build, "missing_datasets", lambda *_: {})
    source.write_text(
        TINY.replace('run.load("reyes-puerta-2015", recorded=lambda: 1.0, simulated=lambda: 2.0)', "1, 2")
    )
    figures = tmp_path / "figures"
    (figures / "tiny").mkdir(parents=True)
    (figures / "tiny/fig1.png").write_text("as committed")
    (figures / "tiny/results.json").write_text("{}")
    for command in ("init", "add figures", "-c user.name=A -c user.email=a@example.org commit -m Build"):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    assert main(["figures"]) == 0
    assert not list(figures.glob("kept*"))
    (figures / "tiny/fig1_numbers.csv").write_text("edited")
    assert main(["figures", "--force"]) == 0
    assert (figures / "kept1/tiny/fig1_numbers.csv").read_text() == "edited"


def test_verify_notices_a_changed_metric(source, tmp_path, needs_dataset, capfd):
    needs_dataset("reyes-puerta-2015")
    assert main(["figures"]) == 0
    assert source.with_suffix(".ipynb").exists()
    assert main(["verify"]) == 0
    path = tmp_path / "figures" / "tiny" / "results.json"
    path.write_text(json.dumps(read_results(path) | {"metrics": {"answer": 1.5}}))
    assert main(["verify"]) == 1
    assert "answer: was 1.5, is 1.0" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["tinny"], "no notebook 'tinny'"), (["--data", "recroded"], "does not exist"), (["--jobs", "0"], "jobs must")],
)
def test_a_bad_request_is_refused_before_anything_runs(source, tmp_path, capsys, arguments, message):
    assert main(["figures", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "figures").exists()
