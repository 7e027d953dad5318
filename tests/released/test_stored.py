"""A real results.json and sweep folder of each format, without figures. Never regenerate them: users have such."""

import json
import shutil
from dataclasses import fields
from pathlib import Path

import pytest

from trialwise.cli import main
from trialwise.findings import Finding
from trialwise.reproduce import _results, read_results
from trialwise.reproduce.build._scorecard import write_scorecard
from trialwise.reproduce.sweeps import _folder, read_sweep

STORED = Path(__file__).with_name("sweep_format1")


def test_every_format_so_far_is_on_record():
    for kind, latest in [("results", _results.FORMAT), ("sweep", _folder.FORMAT)]:
        assert all(STORED.with_name(f"{kind}_format{number}").is_dir() for number in range(1, latest + 1))


def test_results_of_the_first_release_open_whole_as_unchecked_and_make_a_scorecard(tmp_path):
    folder = shutil.copytree(STORED.with_name("results_format1"), tmp_path / "johnson2020_neuron_models")
    opened = read_results(folder)
    assert [claim["verdict"] for claim in opened["claims"]] == ["inconclusive"] * 6
    scorecard = write_scorecard(tmp_path).read_text(encoding="utf-8")
    assert all(f"{figure['name']}.png" in scorecard for figure in opened["figures"])
    assert scorecard.count("No control was run") == 6


@pytest.mark.parametrize("path", sorted(STORED.parent.glob("*_format*/**/results.json")), ids=lambda p: p.parent.name)
def test_every_stored_result_opens_whole(path):
    stored, opened = json.loads(path.read_text(encoding="utf-8")), read_results(path)
    assert opened["format"] == _results.FORMAT
    for key in stored.keys() - {"format", "claims", "findings", "figures"}:
        assert opened[key] == stored[key]
    for key in ("claims", "findings", "figures"):
        for old, new in zip(stored.get(key, []), opened[key], strict=True):
            assert all(new[name] == value for name, value in old.items() if name != "verdict")
    for old, new in zip(stored["claims"], opened["claims"], strict=True):
        assert new["rule_met"] == old.get("rule_met", {"agrees": True, "differs": False}.get(old["verdict"]))
        shown = old["verdict"] if old.get("conclusive") or old["verdict"] == "untestable" else "inconclusive"
        assert new["verdict"] == shown


@pytest.mark.parametrize(
    ("notebook", "ids"),
    [
        ("your_decoding", "decoding,equations_help,before_stimulus"),
        ("your_flow", "flow,stable_point,prediction"),
        ("your_states", "states,every_pair,beyond_linear,convergence,single_units"),
        (
            "your_ensembles",
            "covariation,follows_condition,follows_drift,follows:running speed (cm/s),follows:pupil size (pixels)",
        ),
    ],
)
def test_released_findings_get_their_ids(notebook, ids):
    findings = read_results(STORED.with_name("results_format1_checked") / notebook)["findings"]
    assert [finding["id"] for finding in findings] == ids.split(",")


def test_every_format_gives_findings_all_their_fields():
    newest = json.loads((STORED.with_name("results_format2") / "results.json").read_text(encoding="utf-8"))
    migrated = read_results(STORED.with_name("results_format1_checked") / "your_flow")
    assert set(migrated) == set(newest)
    assert newest["caveats"]
    assert migrated["caveats"] == []
    for finding in [*newest["findings"], *migrated["findings"]]:
        assert set(finding) == {field.name for field in fields(Finding)}
    added = [migrated["findings"][0][name] for name in ("chance", "rival", "influence", "neighbours")]
    assert added == [None, "", "", ""]


def test_a_released_sweep_of_a_question_names_its_findings():
    table = read_sweep(STORED.with_name("sweep_format1_findings"))
    assert table.filter(like="answer_").to_dict("records") == [
        {"answer_stretch": "found", "answer_shared_latency": "found"}
    ]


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
