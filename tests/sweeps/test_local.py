import random

import pandas as pd
import pytest

from trialwise.cli import main
from trialwise.reproduce.sweeps import read_sweep


def test_a_grid_is_collected_plotted_and_extended(bench, capsys, monkeypatch):
    monkeypatch.setenv("TRIALWISE_PROGRESS", "1")
    assert bench.sweep("--grid", "gain=1,3", "seed=0,1", "--metric", "score") == 0
    assert "4/4" in capsys.readouterr().err
    table = pd.read_csv(bench.out / "results.csv")
    points = [(gain, seed) for gain in (1, 3) for seed in (0, 1)]
    assert list(zip(table["gain"], table["seed"], strict=True)) == points
    assert list(table["score"]) == pytest.approx([gain * random.Random(seed).random() for gain, seed in points])
    assert list(table["metric_gain"]) == [2, 2, 6, 6]
    assert list(table["verdict_big"]) == ["differs", "differs", "agrees", "differs"]
    assert all((bench.out / "runs" / run / "tiny.ipynb").is_file() for run in table["run"])
    assert sorted(path.name for path in bench.out.glob("plots/*")) == ["score.pdf", "score.png"]

    assert bench.sweep("--grid", "seed=0,2", "-p", "gain", "3", "--metric", "gain") == 0
    assert len(bench.starts()) == 5
    assert "3 earlier runs" in capsys.readouterr().err
    assert sorted(path.name for path in bench.out.glob("plots/*")) == ["gain.pdf", "gain.png"]

    assert main(["sweep", str(bench.out), "--metric", "scor"]) == 1
    assert "Did you mean score?" in capsys.readouterr().err
    assert len(bench.starts()) == 5


def test_failed_runs_stop_no_other_and_are_tried_again(bench, capsys):
    bench.tell("fail-0")
    bench.tell("die-1")
    assert bench.sweep("--grid", "seed=0,1,2") == 1
    assert "told to fail" in capsys.readouterr().err
    table = pd.read_csv(bench.out / "results.csv")
    assert list(table["status"]) == ["failed", "failed", "done"]
    assert "died" in table["error"][1]
    assert (bench.out / "runs" / table["run"][0] / "failed.ipynb").is_file()

    bench.relent()
    assert bench.sweep("--grid", "seed=0,1,2") == 0
    assert sorted(start.seed for start in bench.starts()) == [0, 0, 1, 1, 2]
    assert read_sweep(bench.out)["error"].isna().all()
    assert not list(bench.out.glob("runs/*/failed.ipynb"))


@pytest.mark.parametrize("ending", ["ctrl-c", "kill-9"])
def test_an_ended_sweep_leaves_no_process_and_resumes(bench, wait_for, ending):
    bench.tell("hold-1")
    process = bench.start("--grid", "seed=0,1")
    [held] = wait_for(lambda: list(bench.out.glob("runs/*/run.json")) and bench.starts(1))
    if ending == "ctrl-c":
        bench.interrupt(process)
        assert process.wait(60) == 130
    else:
        process.kill()
    bench.wait_until_ended(held)
    assert "Traceback" not in process.stderr.read()
    assert list(read_sweep(bench.out)["status"]) == ["done", "missing"]

    bench.relent()
    assert bench.sweep("--grid", "seed=0,1") == 0
    assert sorted(start.seed for start in bench.starts()) == [0, 1, 1]


def test_changed_data_or_code_is_never_passed_off_as_current(bench, tmp_path, capsys, monkeypatch):
    recording = tmp_path / "cells.csv"
    recording.write_text("1")
    flags = ["--grid", "seed=0", "-p", "data", recording, "--metric", "score"]
    assert bench.sweep(*flags) == 0

    monkeypatch.setattr("trialwise.reproduce.sweeps._plan.library_digest", lambda: "a later release")
    assert bench.sweep(*flags) == 0
    assert "OTHER CODE" in capsys.readouterr().err
    assert len(bench.starts()) == 1
    assert bench.sweep(*flags, "--refresh") == 0
    assert "OTHER CODE" not in capsys.readouterr().err
    assert len(bench.starts()) == 2

    recording.write_text("2")
    assert bench.sweep(*flags, "--check") == 0
    assert "1 to do" in capsys.readouterr().out
    recording.write_text("1")
    bench.notebook.write_text(bench.notebook.read_text().replace("2 * gain", "3 * gain"))
    assert bench.sweep(*flags, "--check") == 0
    assert "1 to do" in capsys.readouterr().out


def test_a_copy_imports_the_module_beside_it_and_an_edit_to_that_is_noticed(bench, capsys):
    module = bench.notebook.with_name("swept_lab_code.py")
    module.write_text("FACTOR = 5")
    bench.notebook.write_text(
        bench.notebook.read_text().replace("score = gain *", "from swept_lab_code import FACTOR\nscore = FACTOR +")
    )
    assert bench.sweep("--grid", "seed=0") == 0
    assert 5 < read_sweep(bench.out)["score"][0] < 6
    module.write_text("FACTOR = 50")
    assert bench.sweep("--grid", "seed=0") == 0
    assert "OTHER CODE" in capsys.readouterr().err


def test_a_sweep_names_no_absolute_path_resumes_and_keeps_what_was_edited(bench, tmp_path):
    (recording := tmp_path / "cells.csv").write_text("1")
    assert bench.sweep("--grid", "seed=0", "-p", "data", recording) == 0
    assert [
        file.name for file in bench.out.rglob("*.*") if file.is_file() and bytes(tmp_path) in file.read_bytes()
    ] == []
    for name in ("results.csv", "plots/score.png"):
        (bench.out / name).write_text("edited")
    assert main(["sweep", str(bench.out)]) == 0
    assert len(bench.starts()) == 1
    assert [
        path.read_text() for name in ("results.csv", "plots/score.png") for path in bench.out.glob(f"kept*/{name}")
    ] == ["edited"] * 2
    assert (bench.out / read_sweep(bench.out)["data"][0]).resolve() == recording


def test_text_stays_text(bench):
    labels = ['=1+1"; raise SystemExit #', r"../../$\oops$ é"]
    assert bench.sweep("--grid", f"label={','.join(labels)}", "--metric", "score") == 0
    assert list(read_sweep(bench.out)["label"]) == labels
    assert pd.read_csv(bench.out / "results.csv")["label"][0] == f"'{labels[0]}"
    assert len(list(bench.out.glob("runs/*/run.json"))) == 2
