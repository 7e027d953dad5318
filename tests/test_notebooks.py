import json
import shutil
import tomllib
from pathlib import Path

import nbformat
import pytest

from trialwise._base.paths import NOTEBOOKS
from trialwise.plots._census import EMPTY
from trialwise.reproduce import read_results
from trialwise.reproduce._catalog import notebook_names, parameters_of, read_notebook
from trialwise.reproduce._claims import published_claims
from trialwise.reproduce.execution._kernel import ThisInterpreter

SNAPSHOTS = Path(__file__).with_name("snapshots")
every_notebook = pytest.mark.parametrize("name", notebook_names())


def cells(notebook):
    return [(cell.cell_type, cell.source, cell.metadata.get("tags", [])) for cell in notebook.cells]


def bands_of(name):
    """tests/bands/NAME.toml gives [low, high] for each metric whose digits depend on the processor."""
    path = SNAPSHOTS.with_name("bands") / f"{name}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}


@pytest.fixture
def nbval(unpainted, monkeypatch, capsys):
    """Gives nbval's exit code and report. It runs in this process, and the notebook in a new kernel."""
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setattr("nbval.kernel.KernelManager", ThisInterpreter)  # which has the libraries imported

    def run(path, sanitizer="sanitize.cfg"):
        monkeypatch.chdir(path.parent)
        bare = ["--disable-plugin-autoload", "--assert=plain", "--capture=no", "-p", "no:unraisableexception"]
        options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", str(SNAPSHOTS / sanitizer)]
        code = pytest.main(["-q", "-x", *bare, "-p", "nbval.plugin", *options, str(path)])
        return code, capsys.readouterr().out

    return run


@every_notebook
def test_the_executed_notebook_is_paired_with_its_source(name):
    executed = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    assert cells(executed) == cells(read_notebook(name)), "run `make figures`"


@every_notebook
def test_the_common_parameters_come_first(name):
    assert {"profile", "seed", "out_dir", "jobs"} <= set(parameters_of(name))
    assert next(tags for kind, _, tags in cells(read_notebook(name)) if kind == "code") == ["parameters"]


@every_notebook
def test_the_quick_simulated_run_prints_the_stored_outputs(name, tmp_path, nbval):
    path = Path(shutil.copy(SNAPSHOTS / f"{name}.ipynb", tmp_path))
    stored = cells(nbformat.read(path, 4))
    del stored[1]  # selects the quick, simulated run
    assert stored == [cell for cell in cells(read_notebook(name)) if cell[0] == "code"], "run `make snapshots`"
    assert "NBVAL_" not in path.read_text(encoding="utf-8")
    assert " at 0x" not in path.read_text(encoding="utf-8"), "an object shows its address: give it a repr"
    assert EMPTY not in path.read_text(encoding="utf-8"), "a panel shows nothing"
    bands = bands_of(name)
    code, report = nbval(path, "words_only.cfg" if bands else "sanitize.cfg")
    assert code == 0, report[-5000:]
    results = read_results(tmp_path / "out" / name)
    assert [claim["id"] for claim in results["claims"]] == list(published_claims(name))
    check_metrics(results["metrics"], json.loads((SNAPSHOTS / f"{name}.json").read_text()), bands)


def check_metrics(found, stored, bands):
    assert set(bands) <= set(found) == set(stored)
    for metric, value in found.items():
        low, high = bands.get(metric, (None, None))
        assert low <= value <= high if metric in bands else value == pytest.approx(stored[metric], rel=1e-3), metric


@pytest.mark.parametrize(
    ("stored", "printed"),
    [
        ("angle: 31.2", "angle: 31.3"),
        ("<Figure a: lines; b: marks>", "<Figure a: lines; b: EMPTY>"),
    ],
)
def test_a_changed_result_fails_nbval(stored, printed, tmp_path, nbval):
    output = nbformat.v4.new_output("stream", name="stdout", text=f"{stored}\n")
    cell = nbformat.v4.new_code_cell(f"print({printed!r})", execution_count=1, outputs=[output])
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "changed.ipynb")
    code, report = nbval(tmp_path / "changed.ipynb")
    assert code == 1
    assert "Cell outputs differ" in report
