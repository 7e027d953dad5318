"""Parameters, the cache, claims and stored results."""

import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from trialwise.checks import Check
from trialwise.reproduce import MODEL, SIMULATED, Run, read_results
from trialwise.reproduce._verdicts import totals_table
from trialwise.reproduce.run import _run

CELL = """profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = 1
width_ms: float = 1.0
ranks: list[int] = None
"""
ROW = {"where": "", "claim": "", "published": "1", "rule": "", "kind": "match"}
CLAIMS = {id: {"id": id, **ROW} for id in ("one", "two")}


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(_run, "published_claims", lambda name: CLAIMS)

    def start(**given):
        injected = "# Parameters\n" + "".join(f"{key} = {value!r}\n" for key, value in given.items())
        return Run("toy", {"In": [CELL, injected], "out_dir": str(tmp_path), **given})

    return start


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sead": 1}, "Did you mean seed"),
        ({"seed": 1.5}, "seed must be of type int"),
        ({"seed": True}, "seed must be of type int"),
        ({"seed": -1}, "at least 0"),
        ({"width_ms": "wide"}, "width_ms must be of type float"),
        ({"ranks": [1, "2"]}, "ranks must be of type"),
        ({"profile": "fast"}, "one of quick, standard, paper"),
    ],
)
def test_a_bad_parameter_is_refused(start, given, message):
    with pytest.raises(ValueError, match=message):
        start(**given)


def test_a_parameter_overrules_the_profile(start):
    sizes = {"quick": [1], "standard": [2], "paper": [3]}
    assert start(profile="paper").choose("ranks", **sizes) == [3]
    assert start(ranks=[9]).choose("ranks", **sizes) == [9]


def step(source):
    """A function as a notebook would define it, whose result shows whether it was computed anew."""
    namespace = {"__name__": "__main__", "os": os}
    exec(source, namespace)
    return namespace["f"]


def test_the_cache_follows_inputs_options_code_and_globals(start):
    source = "k = 1\ndef f(x, gain=1): return x * gain + k, os.urandom(8)"
    run = start()
    [first] = run.map(step(source), [2], "")
    assert run.map(step(source), [2, 3], "")[0] == first
    assert run.map(step(source), [2], "", gain=5)[0][0] == 11
    assert run.map(step(source.replace("k = 1", "k = 7")), [2], "")[0][0] == 9
    assert run.map(step(source.replace("+ k", "- k")), [2], "")[0][0] == 1


@pytest.mark.parametrize(
    ("given", "opened"),
    [
        (str, "x"),
        (Path, "x"),
        (lambda file: str(file.parent), "x + '/a.txt'"),
        (lambda file: {"files": [(file,)]}, "x['files'][0][0]"),
        (lambda file: pd.DataFrame({"file": [str(file)]}), "x['file'][0]"),
        (lambda file: np.array([str(file)]), "x[0]"),
        (lambda file: SimpleNamespace(file=file), "x.file"),
        (lambda file: None, "FILE"),
    ],
)
def test_the_cache_follows_the_content_of_a_path(start, tmp_path, given, opened):
    (file := tmp_path / "a.txt").write_text("old")
    read = step(
        f"import pathlib\nFILE = {str(file)!r}\ndef f(x): return pathlib.Path({opened}).read_text(), os.urandom(8)"
    )
    run = start()

    def results():
        return [run.cached(read, given(file)), run.cached(read, x=given(file)), *run.map(read, [given(file)], "")]

    assert results() == results()
    file.write_text("new")
    assert [text for text, _ in results()] == ["new"] * 3


@pytest.mark.parametrize("out_dir", ["file", "file/below", "x" * 300])
def test_a_bad_out_dir_is_refused_at_the_start(start, tmp_path, out_dir):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="cannot be the output folder"):
        start(out_dir=str(tmp_path / out_dir))


def test_a_damaged_cache_is_computed_again(start):
    run = start()
    assert run.cached(np.cumsum, [1, 2]).tolist() == [1, 3]
    [stored] = Path(os.environ["TRIALWISE_STEP_CACHE"]).rglob("output.pkl")
    os.truncate(stored, 10)
    assert run.cached(np.cumsum, [1, 2]).tolist() == [1, 3]


def test_results_do_not_depend_on_jobs(start, monkeypatch, tmp_path):
    def draw(seed):
        return np.random.default_rng(seed).normal()

    one = start().map(draw, range(7), "", batch=2)
    monkeypatch.setenv("TRIALWISE_STEP_CACHE", str(tmp_path))
    assert start(jobs=2).map(draw, range(7), "", batch=2) == one == [draw(seed) for seed in range(7)]


def test_every_claim_must_be_judged_and_evidence_is_kept_apart(start, tmp_path):
    run = start()
    run.claim("one", "1", True, source=SIMULATED)
    with pytest.raises(ValueError, match=r"neither judged.*two"):
        run.finish()
    run.claim("two", "3", False, source=MODEL, if_differs=Check(True, "a control", frozenset({"interval", "readings"})))
    run.finish()
    totals = totals_table(read_results(tmp_path / "toy")["claims"])
    assert "simulation" not in totals
    assert "| paper's model | 0 | 1 | 0 |" in totals


def test_the_quick_profile_gives_no_verdict(start, tmp_path):
    run = start(profile="quick")
    for id in CLAIMS:
        run.claim(id, "1", True)
    run.report(undefined=np.nan, defined=2)
    run.finish()
    results = read_results(tmp_path / "toy")
    assert {claim["verdict"] for claim in results["claims"]} == {"untestable"}
    assert results["metrics"] == {"defined": 2}


def test_a_users_file_of_the_same_name_is_kept_and_our_own_is_replaced(start, tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "table.csv").write_text("mine")
    for value in (1, 2):
        run = start(profile="quick")
        for id in CLAIMS:
            run.untestable(id, "")
        run.save_table(pd.DataFrame({"x": [value]}), "table")
        run.finish()
    tables = {path.relative_to(tmp_path).as_posix(): path.read_text() for path in tmp_path.rglob("*.csv")}
    assert tables == {"kept1/toy/table.csv": "mine", "toy/table.csv": "x\n2\n"}


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), ("[]", "not written by"), ('{"format": 99}', "Upgrade"), ('{"format": 1}', "lacks")],
)
def test_an_unreadable_results_file_names_its_fault(tmp_path, text, message):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_results(tmp_path)
