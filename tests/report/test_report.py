"""`trialwise report`, and its page and the scorecard on a phone."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from trialwise.cli import main
from trialwise.reproduce import _catalog, read_results
from trialwise.reproduce.execution._notebook import NotebookError
from trialwise.reproduce.report import _report
from trialwise.simulate.first_spikes import simulate_responses

MARKUP = "<img src=x onerror=alert(1)><b>$x$</b>"
ONLY = ["--only", "your_spike_timing"]
pytestmark = pytest.mark.usefixtures("unpainted")


def write_spikes(path, **settings):
    spikes = simulate_responses(random_state=0, gains_ms=(0.5, 1.5), noise_ms=(0.3, 1), **settings)
    names = np.array([MARKUP, "=1+1", *(f"u{n}" for n in range(2, spikes.n_units))])
    table = {"trial": spikes.trial + 101, "unit": names[spikes.unit], "time_ms": spikes.times_ms}
    pd.DataFrame(table).assign(condition="W" * 80 + MARKUP).to_csv(path, index=False)
    return str(path)


def fits(page, selector):
    boxes = [element.bounding_box() for element in page.locator(selector).all()]
    return bool(boxes) and all(box["x"] >= 0 and box["x"] + box["width"] <= 360 for box in boxes)


def test_a_report_answers_under_the_users_names_and_reads_on_a_phone(tmp_path, request, without_pdf):
    out = tmp_path / "out"
    assert main(["report", write_spikes(tmp_path / "a&b.csv", latency_ms=150), *ONLY, "--out", str(out)]) == 0
    headline = read_results(out / "your_spike_timing")["findings"][0]
    assert (headline["answer"], headline["low"] > 0) == ("found", True)
    assert {MARKUP, "'=1+1", "u9"} < set(pd.read_csv(out / "your_spike_timing" / "units.csv")["unit"])
    assert pd.read_csv(out / "your_spike_timing" / "trials.csv")["trial"].tolist() == list(range(101, 301))

    page, requests = request.getfixturevalue("phone"), []
    page.on("request", lambda made: requests.append(made.url))
    mailed = Path(shutil.copy(out / "report.html", tmp_path / "mailed.html"))
    page.goto(mailed.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [mailed.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert fits(page, ".finding")
    for summary in page.locator("summary").all():
        summary.click()
    shown = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert len(shown) >= 4
    assert all(shown)
    text = page.inner_text("body")
    for words in (MARKUP, "a&b.csv", headline["sentence"], "Isbister et al. (2021"):
        assert words in text
    assert "import " not in text
    page.locator("img").first.click()
    assert page.locator("img").first.bounding_box()["width"] > 700


def test_every_question_gets_an_answer_and_tables_under_the_users_names(tmp_path, capsys):
    table = pd.read_csv(write_spikes(tmp_path / "spikes.csv", n_trials=40))
    table.assign(condition=np.where(table["trial"] % 2, MARKUP, "-1")).to_csv(tmp_path / "spikes.csv", index=False)
    out = tmp_path / "out"
    assert main(["report", str(tmp_path / "spikes.csv"), "--profile", "quick", "--jobs", "1", "--out", str(out)]) == 0
    page = (out / "report.html").read_text(encoding="utf-8")
    assert MARKUP not in page
    printed = capsys.readouterr().out
    for name in _catalog.question_notebooks():
        assert printed.count(f"{name}: ") == 1
        assert read_results(out / name)["findings"][0]["question"] in page
        units, trials = (pd.read_csv(out / name / f"{each}.csv") for each in ("units", "trials"))
        assert set(units["unit"]) == {MARKUP, "'=1+1", *(f"u{n}" for n in range(2, 10))}, name
        assert trials["trial"].tolist() == list(range(101, 141)), name
        assert "left_out" in units.columns.intersection(trials.columns), name


def test_two_units_get_a_reason_and_not_an_empty_page(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert main(["report", write_spikes(tmp_path / "two.csv", n_units=2), *ONLY, "--out", str(tmp_path)]) == 0
    assert "<b>Cannot tell.</b> The recording has only 2 units" in (tmp_path / "report.html").read_text()
    assert "mine" in [path.read_text() for path in tmp_path.rglob("*.html")]


def test_a_notebook_that_does_not_fit_is_explained(tmp_path):
    np.save(tmp_path / "traces.npy", np.random.default_rng(0).normal(size=(6, 50)))
    options = ["--axes", "trial,time", "--sampling-rate-hz", "100", "--out", str(tmp_path / "out")]
    assert main(["report", str(tmp_path / "traces.npy"), *ONLY, *options]) == 0
    headline = read_results(tmp_path / "out/your_spike_timing")["findings"][0]
    assert headline["answer"] == "cannot tell"
    assert "spike times" in headline["sentence"].lower()


def test_several_sessions_are_not_mixed(tmp_path):
    table = pd.read_csv(write_spikes(tmp_path / "spikes.csv", n_trials=40))
    table.assign(session=table["trial"] > 120).to_csv(tmp_path / "spikes.csv", index=False)
    assert main(["report", str(tmp_path / "spikes.csv"), *ONLY, "--out", str(tmp_path / "out")]) == 0
    recordings = pd.read_csv(tmp_path / "out/your_study/recordings.csv")
    assert recordings["n_trials"].tolist() == [20, 20]


def test_one_notebook_that_fails_does_not_cost_the_others(tmp_path, monkeypatch):
    def execute(name, parameters, new, **options):
        if name == "your_first":
            raise NotebookError("MemoryError: <too large>\nyour_first failed in cell 3, which begins `x = 1`.")

    answer = {"question": "Q?", "answer": "not found", "sentence": "No."}
    results = {"findings": [answer], "figures": [], "files": [], "methods": "", "parameters": {"profile": "standard"}}
    results |= {"data": {}, "caveats": []}
    monkeypatch.setattr("trialwise.questions.names", lambda: ["first", "second"])
    for name in ("your_first", "your_second"):
        source = _catalog.source_of("your_spike_timing")
        (tmp_path / f"{name}.py").write_text(source, encoding="utf-8")
    monkeypatch.setattr(_catalog, "NOTEBOOKS", tmp_path)
    monkeypatch.setattr(_report, "execute_into", execute)
    monkeypatch.setattr(_report, "read_results", lambda folder: results)
    assert main(["report", write_spikes(tmp_path / "spikes.csv"), "--out", str(tmp_path / "out")]) == 1
    page = (tmp_path / "out" / "report.html").read_text()
    assert "MemoryError: &lt;too large&gt;" in page
    assert "<b>Not found.</b> No." in page
    assert "x = 1" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "start_here"], "--only takes your_"),
        (["-p", "search_too_ms", "5"], "Did you mean search_to_ms"),
        (["--jobs", "0"], "jobs must be"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, capsys, arguments, message):
    assert main(["report", write_spikes(tmp_path / "spikes.csv"), *arguments, "--out", str(tmp_path / "out")]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
