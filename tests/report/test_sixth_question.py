"""A new question is one folder and one notebook. Nothing else is edited, here, for all to find it."""

import html
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest

from trialwise import questions
from trialwise.cli import main
from trialwise.reproduce import _catalog, read_results

MARKUP = "<img src=x onerror=alert(1)>"
FOLDER = f'''
import pandas as pd

from trialwise.findings import Finding
from trialwise.questions import Answer, Design

QUESTIONS = {{"busy": "Do the units fire?", "even": "Is the number of trials even?"}}
NEEDS = "spike times, over ten trials"


def obstacle(design):
    return "" if design.n_trials >= 10 else f"There are only {{design.n_trials}} trials."


def ask(recording):
    design = Design.of(recording)
    if obstacle(design):
        return Answer.cannot_tell(design, QUESTIONS, obstacle(design))
    beside = dict(rival="Counting agrees.", influence="No trial matters.", neighbours="Every window agrees.")
    headline = Finding(QUESTIONS["busy"], "found", f"They do in {{design.conditions[0]}}.", id="busy", **beside)
    parity = Finding(QUESTIONS["even"], "not found", "It is odd.", id="even", rival="{MARKUP} says odd.")
    return Answer(
        findings=[headline, parity],
        units=design.unit_table(),
        trials=design.trial_table(),
        caveats=["Firing is not coding. {MARKUP}"],
        methods="We counted spikes.",
    )
'''
NOTEBOOK = """# %% [markdown]
# # Do your units fire?

# %% tags=["parameters"]
profile: str = "standard"
data: str = "auto"
read_options: dict = None
seed: int = 0
out_dir: str = None
jobs: int = None

# %%
import pandas as pd

from trialwise import questions
from trialwise.readers import _load
from trialwise.reproduce import Run

questions.__path__.append("QUESTIONS")  # in place of a folder inside the library
_load.read = None  # the report has read the file already
run = Run("your_firing", globals())
recording, _ = run.load("", recorded=None, simulated=None, own=lambda recording: recording)
run.save_table(pd.DataFrame(columns=["pair"]), "pairs")
run.answer(questions.firing.ask(recording))
run.finish()
"""


@pytest.fixture
def spikes(tmp_path, monkeypatch):
    """Adds the question, and gives a function that writes a recording."""
    (tmp_path / "questions/firing").mkdir(parents=True)
    (tmp_path / "questions/firing/__init__.py").write_text(FOLDER)
    (tmp_path / "your_firing.py").write_text(NOTEBOOK.replace("QUESTIONS", (tmp_path / "questions").as_posix()))
    monkeypatch.setattr(questions, "__path__", [*questions.__path__, str(tmp_path / "questions")])
    monkeypatch.setattr(_catalog, "NOTEBOOKS", tmp_path)

    def write(n_trials):
        trial, unit = np.divmod(np.arange(n_trials * 30), 30)
        times_ms = np.random.default_rng(0).uniform(0, 500, len(trial))
        table = pd.DataFrame({"trial": trial, "unit": unit % 3, "time_ms": times_ms, "condition": "W" * 60 + MARKUP})
        table.to_csv(tmp_path / "spikes.csv", index=False)
        return str(tmp_path / "spikes.csv")

    yield write
    sys.modules.pop("trialwise.questions.firing", None)
    vars(questions).pop("firing", None)


def test_inspect_and_the_report_name_the_same_obstacle(spikes, tmp_path, capsys):
    assert main(["inspect", spikes(7), "--json"]) == 0
    fit = json.loads(capsys.readouterr().out)["notebooks"]["your_firing"]
    assert fit == {"usable": False, "remark": "There are only 7 trials.", "needs": "spike times, over ten trials"}
    assert main(["report", spikes(7), "--out", str(tmp_path / "out")]) == 0
    assert read_results(tmp_path / "out/your_firing")["findings"][0]["sentence"] == fit["remark"]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert f"<b>Cannot tell.</b> {fit['remark']}" in page
    assert f"Needs: {fit['needs']}." in page
    assert "Further findings" not in page


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page))


def test_the_answer_comes_first_and_the_rest_is_one_click_away(spikes, tmp_path, capsys):
    assert main(["inspect", spikes(11)]) == 0
    assert "your_firing                 yes" in capsys.readouterr().out
    assert main(["report", spikes(11), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    at_first = text_of(re.sub(r"(?s)<details>.*?</details>", "", page))
    folded = ["Counting agrees.", "No trial matters.", "Every window agrees.", f"not coding. {MARKUP}"]
    folded += [f"{MARKUP} says odd.", "We counted spikes.", "trials.csv, units.csv"]
    assert f"Found. They do in {'W' * 60}{MARKUP}." in at_first
    assert [words for words in folded if words in at_first] == []
    assert [words for words in folded if words not in text_of(page)] == []
    assert "pairs.csv" not in page
    assert "<summary>Further findings: 1 not found</summary>" in page
