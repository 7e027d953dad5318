import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from trialwise._paths import NOTEBOOKS
from trialwise.reproduce._catalog import notebook_names, parameters_of, read_notebook

SNAPSHOTS = Path(__file__).with_name("snapshots")
every_notebook = pytest.mark.parametrize("name", notebook_names())


def cells(notebook):
    return [(cell.cell_type, cell.source, cell.metadata.get("tags", [])) for cell in notebook.cells]


def nbval(path):
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", SNAPSHOTS / "sanitize.cfg"]
    command = [sys.executable, "-m", "pytest", "-q", "-x", *options, path]
    variables = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    return subprocess.run(command, cwd=path.parent, env=variables, capture_output=True, text=True)


@every_notebook
def test_the_executed_notebook_is_paired_with_its_source(name):
    executed = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    assert cells(executed) == cells(read_notebook(name)), "run `make figures`"


@every_notebook
def test_the_common_parameters_come_first(name):
    assert {"profile", "seed", "out_dir", "jobs"} <= set(parameters_of(name))
    assert next(tags for kind, _, tags in cells(read_notebook(name)) if kind == "code") == ["parameters"]


@every_notebook
def test_the_quick_simulated_run_prints_the_stored_outputs(name, tmp_path):
    path = Path(shutil.copy(SNAPSHOTS / f"{name}.ipynb", tmp_path))
    stored = cells(nbformat.read(path, 4))
    del stored[1]  # selects the quick, simulated run
    assert stored == [cell for cell in cells(read_notebook(name)) if cell[0] == "code"], "run `make snapshots`"
    assert "(OUTSIDE " not in path.read_text(encoding="utf-8")
    assert "NBVAL_" not in path.read_text(encoding="utf-8")
    outcome = nbval(path)
    assert outcome.returncode == 0, outcome.stdout[-5000:]


@pytest.mark.parametrize(
    ("stored", "printed"),
    [("angle: 31.2", "angle: 31.3"), ("error: ≈0.2 (within 0 to 1)", "error: ≈2 (OUTSIDE 0 to 1)")],
)
def test_a_changed_result_fails_nbval(stored, printed, tmp_path):
    output = nbformat.v4.new_output("stream", name="stdout", text=f"{stored}\n")
    cell = nbformat.v4.new_code_cell(f"print({printed!r})", execution_count=1, outputs=[output])
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "changed.ipynb")
    outcome = nbval(tmp_path / "changed.ipynb")
    assert outcome.returncode == 1
    assert "Cell outputs differ" in outcome.stdout
