"""A real results.json and sweep folder of each format, without figures. Never regenerate them: users have such."""

import json
import shutil
from pathlib import Path

import pytest

from trialwise.cli import main
from trialwise.reproduce import _results, read_results
from trialwise.reproduce._scorecard import write_scorecard
from trialwise.reproduce.sweeps import _folder, read_sweep

STORED = Path(__file__).with_name("sweep_format1")


def test_every_format_so_far_is_on_record():
    for kind, latest in [("results", _results.FORMAT), ("sweep", _folder.FORMAT)]:
        assert all(STORED.with_name(f"{kind}_format{number}").is_dir() for number in range(1, latest + 1))


def test_results_of_format_1_open_whole_and_make_a_scorecard(tmp_path):
    folder = shutil.copytree(STORED.with_name("results_format1"), tmp_path / "johnson2020_neuron_models")
    stored, opened = json.loads((folder / "results.json").read_text(encoding="utf-8")), read_results(folder)
    assert {key: opened[key] for key in stored} == stored
    assert len(opened["claims"]) == 6
    scorecard = write_scorecard(tmp_path).read_text(encoding="utf-8")
    assert all(f"{figure['name']}.png" in scorecard for figure in stored["figures"])


def test_a_folder_of_format_1_opens_whole():
    table = read_sweep(STORED)
    assert list(table["status"]) == ["failed", "failed", "done", "done"]
    assert list(table["window_length_ms"]) == [-5, -5, 50, 50]
    assert list(table["pairs"][2:]) == [148, 167]
    assert table["pairs"].dtype == "Int64"
    assert len(table.attrs["metrics"]) == 61
    assert table.filter(like="verdict_").shape[1] == 19
    assert "the window must start before it ends" in table["error"][0]


def test_its_finished_runs_are_still_recognised(tmp_path, capsys):
    folder = shutil.copytree(STORED, tmp_path / "sweep")
    assert main(["sweep", str(folder), "--check"]) == 0
    assert "2 done already, 2 to do" in capsys.readouterr().out
    next(folder.glob("runs/*/results.json")).write_text("{")
    assert main(["sweep", str(folder), "--check"]) == 0
    assert "1 done already, 3 to do" in capsys.readouterr().out
    assert main(["sweep", "when_to_trust", "--grid", "seed=0", "--out", str(folder)]) == 1
    assert "holds a sweep of isbister2021_spike_pairs" in capsys.readouterr().err


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "sweep.json").write_text('{"format": 2}')
    with pytest.raises(ValueError, match="Upgrade"):
        read_sweep(tmp_path)
