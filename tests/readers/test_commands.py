import json

import numpy as np
import pandas as pd
import pytest

import trialwise
from trialwise._base.text import csv_text, figure_text, markdown_text
from trialwise.cli import main
from trialwise.reproduce._parameters import declared_in, parse_value

PAIRS = "isbister2021_spike_pairs"


def test_inspect(truth, write, capsys):
    path = str(write("spikes.csv", truth.table))
    assert main(["inspect", path, "--window-ms", "-50,200", "--json"]) == 0
    about = json.loads(capsys.readouterr().out)
    (session,) = about["sessions"]
    assert (session["n_units"], session["n_trials"], session["n_silent_trials"]) == (3, 12, 1)
    assert (session["conditions"], session["window_ms"]) == ({"gauché": 6, "22.5": 6}, [-50, 200])
    assert session["mean_rate_hz"] == pytest.approx(len(truth.times_ms) / 3 / 12 / 0.25)
    assert about["notebooks"][PAIRS]["usable"]
    assert main(["inspect", path]) == 0
    assert "trials      12 (1 silent)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([PAIRS, "a.npy"], "--sampling-rate-hz"),
        ([PAIRS, "a.npy", "-p", "sampling_rate_hz", "10"], "it needs spike times"),
        ([PAIRS, "absent.csv"], "There is no file or folder absent.csv"),
        ([PAIRS, "a.npy", "-p", "sed", "1"], "Did you mean seed?"),
        ([PAIRS, "a.npy", "-p", "seed", "one"], "seed must be of type int"),
        (["isbister", "a.npy"], "There is no notebook"),
    ],
)
def test_run_refuses_before_a_kernel_starts(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.arange(9.0))
    assert main(["run", *arguments, "--out", "out"]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_run_on_awkward_names_in_a_folder_in_use(tmp_path, write, without_pdf):
    rng = np.random.default_rng(0)
    times = 20 + np.outer(rng.normal(size=60), [2, 1]) + rng.normal(0, 0.3, (60, 2))
    table = pd.DataFrame({"unit": ["=1+1", "_$a^$"] * 60, "trial": np.arange(120) // 2, "time_ms": times.ravel()})
    path, readme = write("$x_{$ [a] *b*.csv", table.assign(condition="<b>")), write("README.md", "mine")
    flags = ["--profile", "quick", "--jobs", "1", "--window-ms", "0,100", "--out", str(tmp_path)]
    assert main(["run", PAIRS, str(path), *flags]) == 0
    results = json.loads((tmp_path / PAIRS / "results.json").read_text())
    assert (results["claims"], results["metrics"]["pairs"], list(results["data"]["hashes"])) == ([], 1, [path.name])
    assert readme.read_text() == "mine"
    assert "*b*" not in (tmp_path / "SCORECARD.md").read_text()
    tables = "".join(file.read_text() for file in (tmp_path / PAIRS).glob("*.csv"))
    assert tables.count("'=1+1") == tables.count("=1+1") > 0


def test_labels_stay_text():
    assert csv_text(pd.DataFrame({"@a": ["=1", "-45", "-4+5", "b"]})).split() == ["'@a", "'=1", "-45", "'-4+5", "b"]
    assert figure_text("_$a$") == "\u200b_\\$a\\$"
    assert not set(markdown_text("<b>*a*</b>|[x]$_")) & set("<>*|[]$_")


DECLARED = declared_in(
    "n: int = None\nx: float = 1.0\nb: bool = True\ns: str = ''\nl: list[int] = None\nd: dict = None"
)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("n", "1e3", 1000),
        ("n", "None", None),
        ("x", "2", 2.0),
        ("b", "False", False),
        ("s", "007", "007"),
        ("l", "1, 2", [1, 2]),
        ("l", "[3]", [3]),
        ("d", '{"a": [1]}', {"a": [1]}),
    ],
)
def test_values_take_the_declared_type(name, text, value):
    assert repr(parse_value(DECLARED, name, text)) == repr(value)


@pytest.mark.parametrize(("name", "text"), [("n", "1.5"), ("x", "nan"), ("b", "maybe"), ("l", "a"), ("d", "[1]")])
def test_values_of_another_type_are_refused(name, text):
    with pytest.raises(ValueError, match=f"{name} must be of type"):
        parse_value(DECLARED, name, text)


def test_the_example_is_the_public_recording_and_replaces_no_file(tmp_path, needs_dataset):
    needs_dataset("v1-gratings")
    path = tmp_path / "new" / "example.csv"
    assert main(["example", str(path)]) == 0
    spikes = trialwise.load(path)
    assert (spikes.n_units, spikes.n_trials, len(set(spikes.conditions))) == (41, 176, 16)
    path.write_text("mine")
    assert main(["example", str(path)]) == 1
    assert path.read_text() == "mine"
