"""Nothing in an output folder is lost to a later run, unless that run is of the same data and parameters."""

import errno
import itertools
import re
import sys
import threading
from pathlib import Path

import pytest

from trialwise._base import files as _files
from trialwise.cli import main
from trialwise.reproduce import _results, read_results
from trialwise.reproduce.execution import _notebook
from trialwise.reproduce.report import _report

TABLE = 'import pandas as pd\nrun.save_table(pd.DataFrame({"n": [n_trials]}), "table")'


def analyse(kernel, path, **lines):
    return kernel.run_all(data=f"data: str = {str(path)!r}", then=TABLE, **lines)


def trials_in(out):
    found = {path.parent.relative_to(out).as_posix(): read_results(path) for path in out.rglob("results.json")}
    return {folder: results["metrics"]["n_trials"] for folder, results in found.items()}


def test_each_recordings_results_are_kept_even_if_their_names_are_the_same(kernel, recording, capsys):
    analyse(kernel, recording("day1/spikes.csv", 3))
    (kernel.out / "toy" / "notes.txt").write_text("mine")
    analyse(kernel, recording("day2/spikes.csv", 4))
    assert "Kept in out/kept1" in capsys.readouterr().err
    analyse(kernel, "simulated")
    assert trials_in(kernel.out) == {"kept1/toy": 3, "kept2/toy": 4, "toy": -1}
    assert (kernel.out / "kept1/toy/table.csv").read_text() == "n\n3\n"
    assert (kernel.out / "toy/notes.txt").read_text() == "mine"


def test_the_same_recording_replaces_its_own_results_unless_it_is_read_otherwise(kernel, recording):
    analyse(kernel, recording("a.csv", 3))
    analyse(kernel, recording("renamed.csv", 3))
    assert trials_in(kernel.out) == {"toy": 3}
    analyse(kernel, "a.csv", read_options='read_options: dict = {"window_ms": (0, 20)}')
    assert set(trials_in(kernel.out)) == {"toy", "kept1/toy"}


def test_other_parameters_keep_the_earlier_results(kernel, tmp_path):
    (tmp_path / "cell.swc").write_text("one shape")
    for seed in (0, 1, 1):
        kernel.run_all("swc: str = 'cell.swc'", seed=f"seed: int = {seed}", then="print(swc)")
    (tmp_path / "cell.swc").write_text("another")
    kernel.run_all("swc: str = 'cell.swc'", seed="seed: int = 1", then="print(swc)")
    seeds = {folder: read_results(kernel.out / folder)["parameters"]["seed"] for folder in trials_in(kernel.out)}
    assert seeds == {"kept1/toy": 0, "kept2/toy": 1, "toy": 1}


def test_an_output_that_the_user_edited_is_kept_and_one_that_is_no_longer_made_goes(kernel):
    analyse(kernel, "simulated")
    (kernel.out / "toy/table.csv").write_text("n,my remark\n")
    analyse(kernel, "simulated")
    assert (kernel.out / "kept1/toy/table.csv").read_text() == "n,my remark\n"
    (kernel.out / "toy/notes.txt").write_text("mine")
    kernel.run_all()
    assert sorted(path.name for path in kernel.out.glob("toy/[!.]*")) == ["notes.txt", "results.json"]
    assert sorted(path.name for path in kernel.out.iterdir()) == ["kept1", "toy"]


def test_a_copy_writes_beside_itself(kernel, tmp_path):
    kernel.run(kernel.parameters(out_dir="out_dir: str = None"), kernel.START, kernel.LOAD, kernel.FINISH)
    assert (tmp_path / "figures/simulated-standard/toy/results.json").is_file()


def files_in(out):
    return {path.relative_to(out).as_posix(): path.is_file() and path.read_bytes() for path in out.rglob("*")}


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", ["write_bytes", "rename"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_full_disk_or_ctrl_c_at_any_step_changes_nothing(kernel, monkeypatch, error, step, seed):
    analyse(kernel, "simulated")
    (kernel.out / "toy/notes.txt").write_text("mine")
    before, real = files_in(kernel.out), getattr(Path, step)
    for failing_call in range(3):
        calls = itertools.count(-failing_call)

        def fail_once(*arguments, calls=calls):
            if next(calls) == 0:
                raise error
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Path, step, fail_once)
            with pytest.raises(type(error)):
                analyse(kernel, "simulated", seed=f"seed: int = {seed}")
        assert files_in(kernel.out) == before


def test_two_recordings_run_at_once_into_a_folder_in_use_lose_nothing(kernel, recording):
    (kernel.out / "toy").mkdir(parents=True)
    (kernel.out / "toy/toy.ipynb").write_text("mine")
    plans = [{"data": str(recording(f"rat{n}.csv", n)), "jobs": 1} for n in (3, 4)]
    runs = [threading.Thread(target=_notebook.execute, args=("toy", plan, kernel.out)) for plan in plans]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    found = trials_in(kernel.out)
    assert sorted(found.values()) == [3, 4]
    for folder, n in found.items():
        assert f"rat{n}.csv" in (kernel.out / folder / "toy.ipynb").read_text(encoding="utf-8")
    assert (kernel.out / "kept1/toy/toy.ipynb").read_text() == "mine"


@pytest.fixture
def report(kernel, recording, tmp_path, monkeypatch):
    """Two questions, of which the second fails on seed 13. They run in this process, unless `real`."""
    toy = (tmp_path / "notebooks/toy.py").read_text()
    for name in ("your_a", "your_b"):
        last = [
            "print(data)",
            f"if seed == 13 and {name == 'your_b'}: open(data + '.absent')",
            "from trialwise.findings import Finding",
            f"run.finding(Finding('Any?', 'found', f'{name} saw {{n_trials}} with {{seed}}'))",
            kernel.FINISH,
        ]
        source = toy.replace('"toy"', f'"{name}"').replace(kernel.FINISH, "\n".join(last))
        (tmp_path / f"notebooks/{name}.py").write_text(source)
    monkeypatch.setattr("trialwise.questions.names", lambda: ["a", "b"])

    def in_this_process(notebook, name, parameters, *_, **__):
        cells = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
        injected = "# Parameters\n" + "\n".join(f"{key} = {value!r}" for key, value in parameters.items())
        type(kernel)(tmp_path).run(cells[0], injected, *cells[1:])
        return notebook

    def run(n_trials, *arguments, real=False):
        file = str(recording(f"rat{n_trials}.csv", n_trials))
        with monkeypatch.context() as patch:
            if not real:
                patch.setattr(_notebook, "run_notebook", in_this_process)
            return main(["report", file, "--window-ms", "0,90", "--jobs", "1", "--out", "out", *arguments])

    return run


def answers_in(out):
    pages = {path.parent.relative_to(out).as_posix(): path.read_text() for path in out.rglob("report.html")}
    return {folder: ", ".join(re.findall(r"your_(. saw \d with \d+)", page)) for folder, page in pages.items()}


def test_a_report_replaces_only_itself_and_stays_with_its_folders(kernel, report):
    assert [report(3), report(3), report(4, "--only", "your_a")] == [0, 0, 0]
    assert answers_in(kernel.out) == {"kept1": "a saw 3 with 0, b saw 3 with 0", ".": "a saw 4 with 0"}
    assert trials_in(kernel.out) == {"kept1/your_a": 3, "kept1/your_b": 3, "your_a": 4}


def test_a_report_of_one_question_keeps_the_other_answers(kernel, report):
    assert [report(3), report(3, "--only", "your_b"), report(3, "--only", "your_b", "-p", "seed", "1")] == [0, 0, 0]
    assert answers_in(kernel.out) == {"kept1": "a saw 3 with 0, b saw 3 with 0", ".": "a saw 3 with 0, b saw 3 with 1"}
    assert set(trials_in(kernel.out)) == {"your_a", "your_b", "kept1/your_b"}


def test_a_page_that_the_user_edited_is_kept(kernel, report):
    report(3)
    (kernel.out / "report.html").write_text("with my remarks")
    report(3)
    assert (kernel.out / "kept1/report.html").read_text() == "with my remarks"


def test_one_notebook_on_another_recording_moves_the_whole_report(kernel, report, recording):
    report(3)
    _notebook.execute("your_a", {"data": str(recording("other.csv", 4))}, kernel.out)
    assert answers_in(kernel.out) == {"kept1": "a saw 3 with 0, b saw 3 with 0"}
    assert trials_in(kernel.out) == {"kept1/your_a": 3, "kept1/your_b": 3, "your_a": 4}


def test_a_failed_report_leaves_the_earlier_one_and_no_file_names_a_folder(kernel, report, tmp_path, capsys):
    report(3)
    before = files_in(kernel.out)
    (events := tmp_path / "labels.csv").write_text("trial,condition\n0,a\n1,b\n2,a\n")
    assert report(3, "-p", "seed", "13", "--labels", str(events), real=True) == 1
    after = files_in(kernel.out)
    assert {name: content for name, content in after.items() if not name.startswith("failed1")} == before
    assert answers_in(kernel.out)["failed1"] == "a saw 3 with 13"
    assert b"rat3.csv.absent" in after["failed1/your_b.failed.ipynb"]
    assert "Open out/failed1/report.html" in capsys.readouterr().out
    for folder in (tmp_path, Path(_report.__file__).parents[3], Path(sys.prefix)):
        assert [name for name, content in after.items() if content and bytes(folder) in content] == []


def test_a_full_disk_leaves_the_earlier_report(kernel, report, monkeypatch):
    report(3)
    before, write = files_in(kernel.out), Path.write_bytes

    def without_room_for_a_page(path, content):
        if content.startswith(b"<!doctype"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", without_room_for_a_page)
    assert report(4) == 1
    assert files_in(kernel.out) == before


def publish(folder, source, **hashes):
    data = {"source": source, "hashes": hashes}
    about = {"parameters": {}, "data": data, "versions": {}, "metrics": {"n_trials": source}, "claims": []}
    _results.publish(folder, about, {})


def test_a_simulation_does_not_replace_results_on_the_public_recordings(tmp_path):
    for source in ("recorded", "simulated", "simulated"):
        publish(tmp_path / "toy", source)
    assert trials_in(tmp_path) == {"kept1/toy": "recorded", "toy": "simulated"}


def test_one_recordings_notebooks_are_kept_together_and_not_in_a_folder_of_the_users(tmp_path):
    (tmp_path / "kept1").mkdir()
    for digest in "abc":
        for name in ("one", "two"):
            publish(tmp_path / name, "own", file=digest)
    assert set(trials_in(tmp_path)) == {"one", "two", "kept2/one", "kept2/two", "kept3/one", "kept3/two"}
    assert read_results(tmp_path / "kept3/two")["data"]["hashes"] == {"file": "b"}


@pytest.mark.parametrize("refusals", [2, 9])
def test_a_file_that_is_open_on_windows_is_waited_for_and_then_named(refusals, tmp_path, monkeypatch):
    replace, attempts = Path.replace, iter(range(99))

    def as_on_windows(source, target):
        if next(attempts) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    (path := tmp_path / "table.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(_files, "_PAUSES_WHILE_OPEN_S", (0, 0, 0))
    if refusals > 3:
        with pytest.raises(PermissionError, match=r"Close any program.*table\.csv"):
            _files.write_atomically(path, "new")
    else:
        _files.write_atomically(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old" if refusals > 3 else "new"]


def test_a_sweep_redoes_a_run_whose_file_changed_and_keeps_the_earlier_one(kernel, tmp_path):
    source = (
        (tmp_path / "notebooks/toy.py").read_text().replace("n_basis: int = 10", "n_basis: int = 10\nswc: str = None")
    )
    (tmp_path / "notebooks/toy.py").write_text(source.replace(kernel.KEEP, "run.report(size=len(open(swc).read()))"))
    for shape in ("a", "ab"):
        (tmp_path / "cell.swc").write_text(shape)
        assert main(["sweep", "toy", "--grid", "seed=0", "-p", "swc", str(tmp_path / "cell.swc"), "--out", "out"]) == 0
    sizes = [read_results(next(kernel.out.glob(f"{runs}/seed*")))["metrics"]["size"] for runs in ("runs/kept1", "runs")]
    assert sizes == [1, 2]
    assert str(tmp_path) not in (kernel.out / "sweep.json").read_text()
