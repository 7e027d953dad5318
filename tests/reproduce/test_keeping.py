"""Nothing in an output folder is lost to a later run, unless that run is of the same data."""

import errno
import re
import threading
from pathlib import Path

import pytest

from trialwise import _files
from trialwise.cli import main
from trialwise.readers._load import read
from trialwise.reproduce import _execute, _report_folder, _results, read_results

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
    assert "kept in" in capsys.readouterr().err
    analyse(kernel, "simulated")
    assert trials_in(kernel.out) == {"kept1/toy": 3, "kept2/toy": 4, "toy": -1}
    assert (kernel.out / "kept1/toy/table.csv").read_text() == "n\n3\n"
    assert (kernel.out / "toy/notes.txt").read_text() == "mine"


def test_the_same_recording_replaces_its_own_results_unless_it_is_read_otherwise(kernel, recording):
    analyse(kernel, recording("a.csv", 3))
    analyse(kernel, recording("renamed.csv", 3), seed="seed: int = 1")
    assert trials_in(kernel.out) == {"toy": 3}
    analyse(kernel, "a.csv", read_options='read_options: dict = {"window_ms": (0, 20)}')
    assert set(trials_in(kernel.out)) == {"toy", "kept1/toy"}


def test_an_output_that_the_user_edited_is_kept(kernel, recording):
    analyse(kernel, recording("a.csv", 3))
    (kernel.out / "toy/table.csv").write_text("n,my remark\n")
    analyse(kernel, "a.csv")
    tables = {path.name: path.read_text() for path in kernel.out.glob("toy/*.csv")}
    assert tables == {"table.kept1.csv": "n,my remark\n", "table.csv": "n\n3\n"}
    (kernel.out / "toy/table.csv").write_text("again")
    kernel.run_all(data='data: str = "a.csv"')
    assert (kernel.out / "toy/table.csv").read_text() == "again"


def test_an_output_that_is_no_longer_made_goes_also_from_a_released_folder(kernel):
    for released in (False, True):
        analyse(kernel, "simulated")
        if released:
            (kernel.out / "toy/.written").unlink(missing_ok=True)
        kernel.run_all()
        assert [path.name for path in kernel.out.glob("toy/[!.]*")] == ["results.json"]


def test_two_recordings_run_at_once_into_a_folder_in_use_lose_nothing(kernel, recording):
    (kernel.out / "toy").mkdir(parents=True)
    (kernel.out / "toy/toy.ipynb").write_text("mine")
    plans = [{"data": str(recording(f"rat{n}.csv", n)), "jobs": 1} for n in (3, 4)]
    runs = [threading.Thread(target=_execute.execute, args=("toy", plan, kernel.out)) for plan in plans]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    found = trials_in(kernel.out)
    assert sorted(found.values()) == [3, 4]
    for folder, n in found.items():
        assert f"rat{n}.csv" in (kernel.out / folder / "toy.ipynb").read_text(encoding="utf-8")
    assert (kernel.out / "toy/toy.kept1.ipynb").read_text() == "mine"


def report(kernel, path):
    with _report_folder.make_way_for_report(read(path, {}), {"toy": {"read_options": {}}}, kernel.out):
        analyse(kernel, path)
        _report_folder.store_report(path.name, kernel.out)


def pages_in(out):
    return {path.relative_to(out).as_posix(): path.read_text() for path in out.rglob("*.html")}


def test_a_report_stays_with_its_folders(kernel, recording):
    kernel.out.mkdir()
    (kernel.out / "report.html").write_text("mine")
    for name, n_trials in [("a.csv", 3), ("a.csv", 3), ("b.csv", 4)]:
        report(kernel, recording(name, n_trials))
    assert pages_in(kernel.out) == {"report.kept1.html": "mine", "kept1/report.html": "a.csv", "report.html": "b.csv"}
    analyse(kernel, recording("c.csv", 5))
    assert pages_in(kernel.out)["kept2/report.html"] == "b.csv"
    assert trials_in(kernel.out) == {"kept1/toy": 3, "kept2/toy": 4, "toy": 5}


def test_a_report_that_the_user_edited_is_kept(kernel, recording):
    report(kernel, recording("a.csv", 3))
    (kernel.out / "report.html").write_text("with my remarks")
    report(kernel, recording("a.csv", 3))
    assert pages_in(kernel.out) == {"report.kept1.html": "with my remarks", "report.html": "a.csv"}


def test_the_report_command_keeps_each_recordings_page_and_results(kernel, recording, tmp_path, monkeypatch):
    from trialwise.reproduce import _report

    answer = 'from trialwise.findings import Finding\nrun.finding(Finding("Any?", "found", f"{n_trials} trials seen."))'
    source = (tmp_path / "notebooks/toy.py").read_text().replace('"toy"', '"your_toy"')
    (tmp_path / "notebooks/your_toy.py").write_text(source.replace(kernel.FINISH, f"{answer}\n{kernel.FINISH}"))
    monkeypatch.setattr(_report, "suitability", lambda *_: {"usable": True})
    for name, n_trials in [("a.csv", 3), ("b.csv", 4), ("b.csv", 4)]:
        assert main(["report", str(recording(name, n_trials)), "--window-ms", "0,90", "--out", "out"]) == 0
    assert trials_in(kernel.out) == {"kept1/your_toy": 3, "your_toy": 4}
    seen = {path: re.search(r"(\d) trials seen", page)[1] for path, page in pages_in(kernel.out).items()}
    assert seen == {"kept1/report.html": "3", "report.html": "4"}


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
