import json
import re
from pathlib import Path

import pytest

from trialwise._base.paths import NOTEBOOKS
from trialwise.cli import main
from trialwise.reproduce._catalog import read_notebook
from trialwise.reproduce.sweeps._grid import read_grid
from trialwise.reproduce.sweeps._plan import plan


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "nothing to sweep"),
        (["--grid", "sede=1,2"], "Did you mean seed?"),
        (["--grid", "seed=1,2,x"], "seed must be of type int, not 'x'"),
        (["--grid", "seed=1,-2"], "at least 0"),
        (["--grid", "seed=1,,2"], "no empty value"),
        (["--grid", "seed"], "KEY=A,B,C"),
        (["--grid", "gain=1,1.0"], "the value 1.0 twice"),
        (["--grid", "gain=1,nan"], "gain must be of type float"),
        (["--grid", "seed=1", "--grid", "seed=2"], "seed is given twice"),
        (["--grid", "seed=1", "-p", "seed", "2"], "seed is given twice"),
        (["--grid", "profile=quick,slow"], "one of quick, standard, paper"),
        (["--grid", "data=simulated,absent.nwb"], "absent.nwb' does not exist"),
        (["--grid", "data=auto,recorded"], "the same recording"),
        (["--grid", "jobs=1,2"], "cannot be swept"),
        (["--grid", "seed=1", "-p", "out_dir", "x"], "use --out"),
        (["--grid", "seed=1", "--jobs", "0"], "jobs must be a whole number"),
    ],
)
def test_a_bad_grid_starts_and_writes_nothing(bench, capsys, flags, message):
    assert bench.sweep(*flags) == 1
    assert message in capsys.readouterr().err
    assert not bench.out.exists()
    assert not bench.starts()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("notebook: [", "not valid YAML"),
        ("grid: {seed: [1]}", "must name a notebook"),
        ("notebook: absent\ngrid: {seed: [1]}", "no notebook 'absent'"),
        ("notebook: grid.ipynb\ngrid: {seed: [1]}", "is not a notebook"),
        ("notebook: tiny.py\ngrids: {seed: [1]}", "Did you mean grid?"),
        ("notebook: tiny.py\ngrid: [seed]", "`grid` must hold"),
        ("notebook: tiny.py\ngrid: {seed: 1}", "a list of values"),
        ("notebook: tiny.py\ngrid: {seed: []}", "a list of values"),
        ("notebook: tiny.py\ngrid: {seed: [1], seed: [2]}", "seed is given twice"),
        ("notebook: tiny.py\ngrid: {label: [no]}", "label must be of type str"),
        ("notebook: tiny.py\ngrid: {seed: [1]}\nmetrics: score", "a list of names"),
    ],
)
def test_a_bad_file_is_refused(bench, tmp_path, text, message):
    (tmp_path / "grid.yaml").write_text(text)
    (tmp_path / "grid.ipynb").write_text("not JSON")
    with pytest.raises(ValueError, match=message):
        read_grid(str(tmp_path / "grid.yaml"))


def test_a_file_and_flags_give_the_same_grid(bench, tmp_path):
    (tmp_path / "cells.npz").touch()
    file = tmp_path / "grid.yaml"
    file.write_text("notebook: tiny.py\ngrid: {gain: [1, 1e-3], ranks: [[1, 2], [3]]}\nparameters: {data: cells.npz}")
    flagged = read_grid(str(bench.notebook), ["gain=1,1e-3", "ranks=[1,2],[3]"], [("data", f"{tmp_path}/cells.npz")])
    assert repr(read_grid(str(file))) == repr(flagged)
    assert flagged.axes == {"gain": [1.0, 0.001], "ranks": [[1, 2], [3]]}


def test_flags_override_a_file(bench, tmp_path):
    file = tmp_path / "grid.yaml"
    file.write_text("notebook: tiny.py\ngrid: {gain: [1, 2]}\nparameters: {seed: 4}\nmetrics: [score]")
    grid = read_grid(str(file), ["seed=0,1"], [("gain", "3")])
    assert (grid.axes, grid.fixed, grid.metrics) == ({"seed": [0, 1]}, {"gain": 3.0}, ["score"])


def test_a_folder_that_holds_other_results_is_left_alone(bench, capsys):
    bench.out.mkdir()
    (bench.out / "results.csv").write_text("mine")
    assert bench.sweep("--grid", "seed=0") == 1
    assert "already holds results.csv" in capsys.readouterr().err
    assert (bench.out / "results.csv").read_text() == "mine"


def test_a_recording_is_read_first_and_its_tables_count_as_data(tmp_path):
    def planned(**read_options):
        fixed = {"data": "spikes.csv", "read_options": read_options}
        content = {"notebook": "isbister2021_spike_pairs", "grid": {"seed": [0]}, "parameters": fixed}
        (tmp_path / "grid.yaml").write_text(json.dumps(content))
        grid = read_grid(str(tmp_path / "grid.yaml"))
        return plan(grid, read_notebook(grid.notebook), tmp_path / "out")[0].id

    (tmp_path / "spikes.csv").write_text("unit,time_s\na,1.01\nb,1.02\na,2.01\nb,2.03\n")
    (tmp_path / "events.csv").write_text("time_s\n1\n2\n")
    with pytest.raises(ValueError, match="Did you mean `events`"):
        planned(event="events.csv")
    before = planned(events="events.csv", window_ms=[0, 100])
    assert planned(events="events.csv", window_ms=[0, 100]) == before
    (tmp_path / "events.csv").write_text("time_s\n1.005\n2\n")
    assert planned(events="events.csv", window_ms=[0, 100]) != before


@pytest.mark.parametrize("file", sorted(NOTEBOOKS.parent.glob("sweeps/*.yaml")), ids=lambda file: file.stem)
def test_every_shipped_grid_passes_the_check(file: Path, tmp_path, capsys):
    assert main(["sweep", str(file), "--check", "--out", str(tmp_path / "out")]) == 0
    assert "0 done already" in capsys.readouterr().out
    grid = read_grid(str(file))
    assert grid.notebook == file.stem
    snapshot = Path(__file__).parents[1] / "snapshots" / grid.notebook
    stored = "".join(path.read_text(encoding="utf-8") for path in snapshot.parent.glob(f"{snapshot.name}.*"))
    assert grid.metrics
    assert set(grid.metrics) <= set(re.findall(r'"(\w+)"?: ', stored))
    assert not (tmp_path / "out").exists()
