"""A user's copy of a released notebook still runs. notebooks/ has the code of one for each paper: never edit them."""

from pathlib import Path

import nbformat
import pytest

from trialwise.reproduce import read_results
from trialwise.reproduce._execute import run_notebook


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_released_notebook_runs_and_writes_what_it_wrote(path, tmp_path, without_pdf):
    notebook = nbformat.read(path, 4)
    released = notebook.metadata["released"]
    executed = run_notebook(notebook, path.stem, released["given"] | {"out_dir": str(tmp_path)}, {}, quiet=True)
    results = read_results(tmp_path / path.stem)
    assert [claim["id"] for claim in results["claims"]] == released["claims"]
    assert results["parameters"] == released["parameters"]
    assert set(released["metrics"]) <= set(results["metrics"])
    assert set(released["files"]) <= set(results["files"])
    printed = "".join(output.get("text", "") for cell in executed.cells for output in cell.outputs)
    assert "(OUTSIDE " not in printed
    cut_short = "ConvergenceWarning: the fit did not converge (reached max_iter)"  # a copy sets its own low max_iter
    assert "Warning: " not in printed.replace(cut_short, "")
