"""What a user types into a notebook is obeyed, refused or warned of, and never ignored."""

import runpy
from unittest.mock import Mock

import pytest

from trialwise._base.paths import NOTEBOOKS
from trialwise.cli import main
from trialwise.reproduce._catalog import notebook_names, parameters_of
from trialwise.reproduce._cells import cells_in_file
from trialwise.reproduce.sweeps import read_sweep


@pytest.fixture
def mine(recording):
    return recording("mine.csv", 4)


@pytest.mark.parametrize(
    "line",
    [
        'data = "mine.csv"',
        'from pathlib import Path\ndata: str = Path("mine.csv")',
        'from pathlib import Path\nfolder = Path(".")\ndata: Path = folder / "mine.csv"',
        'animal = "mine"\ndata: str | None = f"{animal}.csv"',
        'import os\nif os.path.exists("mine.csv"):\n    data = "mine.csv"\nelse:\n    data = "auto"',
        'data, _unused = "mine.csv", 1',
        '%time pass\ndata = "mine" + ".csv"',
        'import trialwise\ndata = trialwise.load("mine.csv")',
    ],
)
def test_any_python_can_name_the_recording(line, kernel, mine):
    kernel.variables["get_ipython"] = Mock()
    results = kernel.run_all(data=line)
    assert (results["data"]["source"], results["metrics"]["n_trials"]) == ("own", 4)
    assert "folder" not in results["parameters"]


@pytest.mark.parametrize(
    ("name", "line", "value"),
    [
        ("n_basis", "n_basis = 5", 5),
        ("n_basis", "n_basis: int = 2 + 3", 5),
        ("n_basis", "import numpy as np\nn_basis = np.int64(5)", 5),
        ("ranks", "ranks = [4, 5]", [4, 5]),
        ("ranks", "ranks: list[int] | None = range(4, 6)", [4, 5]),
        ("ranks", "import numpy as np\nranks = np.arange(4, 6)", [4, 5]),
        ("profile", 'profile = "quick"', "quick"),
    ],
)
def test_a_value_is_used_and_recorded(name, line, value, kernel):
    assert kernel.run_all(**{name: line})["parameters"][name] == value == kernel.variables[name]


def test_a_cell_without_any_type_is_still_checked(kernel):
    cell = '# Parameters\nprofile = "quick"\ndata = "simulated"\nseed = 0\nout_dir = "out"\nn_basis = 5\n'
    with pytest.raises(ValueError, match="Did you mean seed"):
        kernel.run(cell + "sead = 1", kernel.START)


def test_a_line_moved_to_a_cell_of_its_own_counts(kernel, mine):
    kernel.run(kernel.parameters(data=""), 'data = "mine.csv"', kernel.START, kernel.LOAD, kernel.FINISH)
    assert kernel.results()["parameters"]["data"] == "mine.csv"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ({"n_basis": "n_bases = 5"}, "Did you mean n_basis"),
        ({"n_basis": "n_bases: int = 5"}, "Did you mean n_basis"),
        ({"seed": 'seed: int = 0\ndta = "mine.csv"'}, "Did you mean data"),
        ({"seed": 'seed: int = 0\nDATA = "mine.csv"'}, "Did you mean data"),
        ({"n_basis": 'n_basis = "five"'}, "n_basis must be of type int"),
        ({"profile": 'profile = "fast"'}, "one of quick, standard, paper"),
        ({"data": 'data = "absent.csv"'}, "does not exist"),
    ],
)
def test_a_mistake_is_refused_at_once_and_can_be_mended(lines, message, kernel):
    with pytest.raises(ValueError, match=message):
        kernel.run(kernel.parameters(**lines), kernel.START)
    kernel.variables["In"].append("a slip of (the keys")
    assert kernel.run_all()["parameters"]["n_basis"] == 10


@pytest.mark.parametrize("line", ["n_bases: int = 5", 'data_file = "mine.csv"'])
def test_a_name_that_might_yet_be_used_is_refused_at_the_end(line, kernel):
    with pytest.raises(ValueError, match="no cell uses it"):
        kernel.run_all(line)
    assert not kernel.out.exists()


def test_a_users_own_variables_are_welcome_and_an_unused_one_is_named(kernel, capsys):
    results = kernel.run_all(
        "speed: float = 2.0", "cutoff = 3", "seed2 = 1", 'mouse = "m1"', then="speed, cutoff, seed2"
    )
    assert (results["parameters"]["speed"], results["parameters"]["cutoff"]) == (2, 3)
    [warning] = capsys.readouterr().err.splitlines()
    assert "No cell uses mouse" in warning


def test_a_notebook_without_data_refuses_a_recording(kernel, tmp_path, mine):
    source = tmp_path / "notebooks" / "toy.py"
    source.write_text(source.read_text().replace('data: str = "simulated"\n', ""))
    with pytest.raises(ValueError, match="takes no recording"):
        kernel.run(kernel.parameters(data='data = "mine.csv"'), kernel.START)


def test_a_script_is_checked_too(kernel, tmp_path):
    source = (tmp_path / "notebooks" / "toy.py").read_text()
    (tmp_path / "copy.py").write_text(source.replace("seed: int = 0", "seed: int = 0\nnbasis = 5"))
    with pytest.raises(ValueError, match="Did you mean n_basis"):
        runpy.run_path("copy.py")


@pytest.mark.parametrize(("name", "line", "value"), [("n_basis", "n_basis = 5", 5), ("seed", "seed: int = 1", 1)])
def test_after_an_edit_only_a_whole_rerun_can_finish(name, line, value, kernel, capsys):
    before = kernel.run_all()
    kernel.run(kernel.parameters(**{name: line}), kernel.KEEP)
    assert f"{name} changed" in capsys.readouterr().err
    with pytest.raises(ValueError, match=f"{name} changed.*Run all cells again"):
        kernel.run(kernel.FINISH)
    assert kernel.results() == before
    assert kernel.run_all(**{name: line})["parameters"][name] == value


HELPER, FIT, SCORE = "def fit():\n    return n_basis + offset", "offset = 1\nfitted = fit()", "score = 2 * fitted"
STEPS = (HELPER, FIT, SCORE, "run.report(score=score)")


@pytest.mark.parametrize("restarts", [1, 2])
def test_a_new_run_cannot_finish_on_what_the_old_value_made(restarts, kernel):
    kernel.run(kernel.parameters(), kernel.START, kernel.LOAD, *STEPS, kernel.FINISH)
    edited = kernel.parameters(n_basis="n_basis: int = 5")
    with pytest.raises(ValueError, match="uses fitted, made before n_basis changed"):
        kernel.run(edited, *[kernel.START] * restarts, kernel.LOAD, *STEPS[2:], kernel.FINISH)
    assert kernel.results()["parameters"]["n_basis"] == 10
    kernel.run(edited, kernel.START, kernel.LOAD, *STEPS, kernel.FINISH)
    assert (kernel.results()["parameters"]["n_basis"], kernel.results()["metrics"]) == (5, {"score": 12})


def test_a_whole_rerun_may_use_what_stands_above_it_and_leave_old_variables_lying(kernel):
    above = "def width():\n    return n_basis\nGAIN = 3"
    kernel.run(above, kernel.parameters(), kernel.START, kernel.LOAD, "first = n_basis")
    kernel.run(above, kernel.parameters(n_basis="n_basis: int = 5"), "twice = 2 * n_basis", kernel.START, kernel.LOAD)
    kernel.run("def same(first):\n    return first", "run.report(value=GAIN + twice + same(width()))", kernel.FINISH)
    assert kernel.results()["metrics"] == {"value": 18}


@pytest.mark.parametrize("cells", [["fitted = fitted + 1"], ["score = fitted", "fitted = n_basis"]])
def test_an_old_variable_is_not_made_new_by_setting_it_after_it_was_used(cells, kernel):
    kernel.run_all(then="fitted = n_basis")
    with pytest.raises(ValueError, match="uses fitted"):
        kernel.run(kernel.parameters(n_basis="n_basis: int = 5"), kernel.START, kernel.LOAD, *cells, kernel.FINISH)


@pytest.mark.parametrize("line", ['data = "absent.csv"', 'data = "mine.csv"; read_options = {"labels": "absent.csv"}'])
def test_a_missing_file_ends_in_one_message(line, kernel, mine):
    with pytest.raises((ValueError, OSError), match=r"absent\.csv") as caught:
        kernel.run_all(data="", read_options=line)
    assert caught.value._render_traceback_() == [str(caught.value)]


def test_a_new_run_that_skips_the_loading_replaces_nothing(kernel, mine):
    before = kernel.run_all()
    with pytest.raises(ValueError, match="has not loaded its data"):
        kernel.run(kernel.parameters(data='data: str = "mine.csv"'), kernel.START, kernel.KEEP, kernel.FINISH)
    assert kernel.results() == before


def test_changing_a_value_back_does_not_undo_what_it_made(kernel):
    kernel.run_all()
    kernel.run(kernel.parameters(n_basis="n_basis: int = 5"), kernel.KEEP, kernel.parameters())
    with pytest.raises(ValueError, match="n_basis changed"):
        kernel.run(kernel.FINISH)


def test_rerunning_the_cell_unchanged_or_with_another_folder_is_harmless(kernel, tmp_path):
    before = kernel.run_all()
    kernel.run(kernel.parameters(out_dir='out_dir = "elsewhere"'), kernel.KEEP, kernel.FINISH)
    kernel.out = tmp_path / "elsewhere"
    assert kernel.results() == before


def test_other_data_cannot_be_loaded_into_a_run(kernel, mine, recording):
    kernel.run_all()
    for edit in (kernel.parameters(data='data: str = "mine.csv"'), 'name = "mine"\ndata = name + ".csv"'):
        with pytest.raises(ValueError, match="data changed"):
            kernel.run(edit, kernel.LOAD)
        kernel.run_all()
    kernel.run_all(data='data: str = "mine.csv"')
    recording("mine.csv", 5)
    with pytest.raises(ValueError, match="Your recording changed"):
        kernel.run(kernel.LOAD)


@pytest.mark.parametrize("line", ['data = "mine.csv"', 'name = "mine"\ndata = f"{name}.csv"'])
def test_a_recording_named_just_before_it_is_loaded_is_used(line, kernel, mine):
    kernel.run(kernel.parameters(), kernel.START, f"{line}\n{kernel.LOAD}", kernel.KEEP, kernel.FINISH)
    assert (kernel.results()["parameters"]["data"], kernel.results()["metrics"]["n_trials"]) == ("mine.csv", 4)


def test_a_value_typed_in_a_later_cell_is_recorded_with_the_first(kernel):
    results = kernel.run_all(then="n_basis = 5")
    assert (results["parameters"]["n_basis"], results["changed_midway"]) == (5, {"n_basis": 10})


def test_the_notebooks_own_work_on_a_name_is_no_edit(kernel, capsys):
    results = kernel.run_all(then="n_basis = min(n_basis, 3)\nfor seed in range(3):\n    data = [seed]")
    assert (results["parameters"]["n_basis"], results["parameters"]["seed"]) == (10, 0)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("name", notebook_names())
def test_no_shipped_notebook_seems_to_edit_its_parameters(name):
    cells = [cell for cell in cells_in_file(NOTEBOOKS / f"{name}.py") if "profile" not in cell.annotated]
    typed = {each.name for cell in cells for each in cell.assignments if each.spells_a_value}
    assert cells
    assert not typed & set(parameters_of(name))


def test_a_sweep_of_an_edited_copy_follows_its_cell(kernel, tmp_path, mine, recording):
    source = (tmp_path / "notebooks" / "toy.py").read_text().replace("n_basis: int = 10", "n_basis = 5")
    line = 'from pathlib import Path\n\ndata = Path("mine.csv")'
    (tmp_path / "copy.py").write_text(source.replace('data: str = "simulated"', line))
    for n_trials in (4, 5):
        recording("mine.csv", n_trials)
        assert main(["sweep", "copy.py", "--grid", "n_basis=6", "--jobs", "1", "--out", "swept"]) == 0
        assert read_sweep("swept")[["metric_n_basis", "n_trials"]].to_numpy().tolist() == [[6, n_trials]]


def test_a_sweep_refuses_a_parameter_that_the_cell_has_already_used(kernel, tmp_path, mine, capsys):
    source = (tmp_path / "notebooks" / "toy.py").read_text()
    lines = 'animal: str = "mine"\ndata: str = f"{animal}.csv"'
    (tmp_path / "copy.py").write_text(source.replace('data: str = "simulated"', lines))
    assert main(["sweep", "copy.py", "--grid", "animal=mine,other", "--check"]) == 1
    assert "computes data from animal" in capsys.readouterr().err
