"""format1/ holds the records of a real sweep, without its figures. Never regenerate it: users have such folders."""

import shutil
from pathlib import Path

import pytest

from trialwise.cli import main
from trialwise.reproduce.sweeps import read_sweep

STORED = Path(__file__).with_name("format1")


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
