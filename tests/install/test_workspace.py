import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import trialwise
from trialwise._base.paths import CHECKOUT
from trialwise.cli import main
from trialwise.reproduce._catalog import notebook_names, read_notebook_file
from trialwise.reproduce.sweeps._grid import read_grid


def test_init_copies_paired_notebooks_and_grids_that_run_the_copies(tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    for name in notebook_names():
        assert read_notebook_file(tmp_path / f"{name}.ipynb") == read_notebook_file(tmp_path / f"{name}.py")
    assert (tmp_path / "docs" / "sweeps.md").is_file()
    name = "isbister2021_spike_pairs"
    assert read_grid(str(tmp_path / "sweeps" / f"{name}.yaml")).notebook == str(tmp_path / f"{name}.py")


def test_init_overwrites_nothing_and_leaves_half_a_pair_alone(tmp_path, capsys):
    edited = tmp_path / "when_to_trust.ipynb"
    edited.write_text("my edits")
    assert main(["init", str(tmp_path)]) == 0
    assert edited.read_text() == "my edits"
    assert not edited.with_suffix(".py").exists()
    assert "Left as they were: when_to_trust.ipynb" in capsys.readouterr().out


def test_this_pythons_own_pip_understands_every_documented_requirement():
    """Without a network. `make check-install` installs each, with pip 23.2.1."""
    pytest.importorskip("pip")
    commands = runpy.run_path(str(Path(__file__).with_name("check.py")))["documented_commands"]()
    with_extras = [command[-1] for command in commands if "[lab]" in command[-1]]
    assert any("git+" in requirement for requirement in with_extras)
    parse = "import sys, pip._internal.req.constructors as c; print(*c.install_req_from_line(sys.argv[1]).extras)"
    for requirement in with_extras:
        parsed = subprocess.run([sys.executable, "-c", parse, requirement], capture_output=True, text=True)
        assert parsed.stdout.split() == ["lab"], parsed.stderr


def test_help_imports_no_library():
    """This is what keeps it fast."""
    command = [sys.executable, "-X", "importtime", "-m", "trialwise", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "matplotlib", "nbformat", "yaml", "joblib"}


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    citation = yaml.safe_load((CHECKOUT / "CITATION.cff").read_text())
    assert project["version"] == citation["version"] == trialwise.__version__
