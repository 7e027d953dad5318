"""The command on a study, and on notebooks of the user's own."""

import pandas as pd
import pytest

from trialwise.cli import main
from trialwise.reproduce import read_results
from trialwise.reproduce.outputs._keeping import write_folder
from trialwise.reproduce.sweeps import read_sweep
from trialwise.simulate.animals import simulate_animals

MARKUP = "<img src=x onerror=alert(1)>$x$"
ANIMALS = ["=1+1", f"../{MARKUP}", "W" * 80, "007"]
NOTEBOOK = """# %% [markdown]
# # How much do they fire?

# %% tags=["parameters"]
profile: str = "standard"
data: str = "auto"
read_options: dict = None
out_dir: str = None
scale: float = 1

# %%
import pandas as pd
from my_helper import mean_count

from trialwise.findings import Finding
from trialwise.reproduce import Run

run = Run("firing", globals())
recording, _ = run.load("", recorded=None, simulated=None, own=lambda recording: recording)
counts = scale * mean_count(recording)
run.finding(Finding("Do they fire?", "found", "They do.", counts.mean(), id="firing", chance=0))
run.save_table(pd.DataFrame({"trial": recording.trial_names, "count": counts})[::-1], "trials")
run.finish()
"""


def as_table(spikes):
    table = spikes.trials[["condition", "speed"]].iloc[spikes.trial].assign(trial=spikes.trial + 1)
    layers = spikes.units["layer"].replace("deep", MARKUP).to_numpy()
    return table.assign(unit=spikes.unit + 1, layer=layers[spikes.unit], time_ms=spikes.times_ms.round(1))


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, spikes in enumerate(simulate_animals(4, 1, n_trials=40)):
        as_table(spikes).to_csv(f"s{number}.csv", index=False)
    pd.DataFrame({"file": [f"s{n}.csv" for n in range(4)], "animal": ANIMALS}).to_csv("study.csv", index=False)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/my rates.py").write_text(NOTEBOOK)
    (tmp_path / "mine/my_helper.py").write_text("def mean_count(spikes): return spikes.counts(0, 999).mean(axis=1)")
    return tmp_path


def test_a_study_gives_one_page_that_reads_on_a_phone(study, phone, without_pdf, capsys):
    with (study / "study.csv").open("a") as table:
        table.write("gone.csv,007\n")
    assert (
        main(["report", "study.csv", "--only", "behaviour", "--compare", "layer", "--jobs", "1", "--out", "out"]) == 1
    )
    assert "FAILED 007 gone: There is no file or folder gone.csv" in capsys.readouterr().err
    findings = read_results(study / "out/your_study")["findings"]
    assert [finding["id"] for finding in findings] == ["behaviour:speed", "behaviour:speed:layer"]
    sessions = pd.read_csv(study / "out/your_study/sessions.csv", dtype=str)
    assert sessions["animal"].tolist() == ["'=1+1", *ANIMALS[1:], "007"]
    trials = pd.read_csv(study / "out/trials.csv")
    assert len(trials) == 160
    assert trials["speed"].corr(trials["behaviour_speed_predicted"]) > 0.3

    phone.goto((study / "out/report.html").as_uri())
    assert "4 animals, 4 sessions, 48 units and 160 trials" in phone.inner_text("body")
    assert phone.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    for summary in phone.locator("summary").all():
        summary.click()
    text = phone.inner_text("body")
    for words in (*ANIMALS, findings[1]["sentence"], "Why 1 session cannot tell", "two-sided t test"):
        assert words in text
    assert "'=1+1" not in text
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    phone.get_by_role("link", name="s1").first.click()
    assert phone.inner_text("h1") == f"Report on {ANIMALS[1]}, s1"
    assert sessions["sentence"][1] in phone.inner_text("body")
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    assert len(list((study / "out/your_study/sessions").glob("*/trials.csv"))) == 4
    assert [file for file in (study / "out").rglob("*.*") if str(study).encode() in file.read_bytes()] == []


def test_a_users_notebook_runs_in_a_report_and_by_itself(study, unpainted):
    (study / "trials.csv").write_text("mine")
    assert main(["report", "s0.csv", "--only", "mine/my rates.py", "-p", "scale", "12", "--out", "."]) == 0
    assert "Do they fire?" in (study / "report.html").read_text(encoding="utf-8")
    assert (study / "trials.csv").read_text() == "mine"
    trials = pd.read_csv(study / "report_trials.csv")
    spikes = pd.read_csv("s0.csv").groupby("trial")
    assert trials["my rates_count"].tolist() == pytest.approx(spikes.size().tolist())
    assert trials["speed"].tolist() == pytest.approx(spikes["speed"].first().tolist())
    assert main(["run", "mine/my rates.py", "s1.csv", "--out", "."]) == 0
    assert read_results(study / "my rates")["data"]["description"] == ["Your recording: s1.csv"]
    assert (study / "kept1/report_trials.csv").is_file()


def test_a_users_notebook_runs_in_a_study(study, unpainted):
    (study / "study.csv").write_text("file,animal\ns0.csv,a\ns1.csv,b\ns2.csv,c\n")
    assert (
        main(["report", "study.csv", "--only", "mine/my rates.py", "-p", "scale", "12", "--jobs", "1", "--out", "o"])
        == 0
    )
    (finding,) = read_results(study / "o/your_study")["findings"]
    assert (finding["id"], finding["answer"]) == ("firing", "found")
    assert finding["estimate"] == pytest.approx(sum(len(pd.read_csv(f"s{n}.csv")) for n in range(3)) / 120)


def test_a_sweep_goes_over_sessions_and_reading_options(study, unpainted):
    tables = [pd.read_csv(f"s{n}.csv").assign(session=f"0{n}") for n in range(2)]
    pd.concat(tables).to_csv("both.csv", index=False)
    arguments = ["--grid", "session=00,01", "window_ms=[0,100]", "-p", "data", "both.csv", "--jobs", "1"]
    assert main(["sweep", "mine/my rates.py", *arguments, "--out", "sweep"]) == 0
    assert main(["sweep", "sweep", "--check"]) == 0
    table = read_sweep(study / "sweep")
    assert table[["session", "answer_firing"]].values.tolist() == [["00", "found"], ["01", "found"]]
    assert table["estimate_firing"].tolist() == pytest.approx([(each["time_ms"] < 100).sum() / 480 for each in tables])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["study.csv", "--compare", "lyer"], "Did you mean layer?"),
        (["s0.csv", "--compare", "layer"], "--compare needs a study"),
        (["study.csv", "--only", "mine/none.py"], "There is no notebook mine/none.py"),
        (["study.csv", "--only", "behaviour", "-p", "variable", "speed"], "has the setting 'variable'"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(study, capsys, arguments, message):
    assert main(["report", *arguments, "--jobs", "1", "--out", "out"]) == 1
    assert message in capsys.readouterr().err
    assert not (study / "out").exists()


def test_an_edit_in_a_sessions_folder_is_kept(tmp_path):
    files = {"results.json": b'{"format": 2, "parameters": {}, "data": {}}', "sessions/a/report.html": b"one"}
    write_folder(tmp_path, "your_study", files)
    write_folder(tmp_path, "your_study", files | {"sessions/a/report.html": b"two"})
    assert not (tmp_path / "kept1").exists()
    (tmp_path / "your_study/sessions/a/notes.txt").write_text("mine")
    write_folder(tmp_path, "your_study", files)
    assert (tmp_path / "kept1/your_study/sessions/a/notes.txt").read_text() == "mine"
