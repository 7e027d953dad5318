from dataclasses import replace
from itertools import product

import pandas as pd
import pytest

from trialwise import calibration
from trialwise.calibration import bench
from trialwise.findings import Finding

STUDY = calibration.Study(
    design="A coin.",
    nulls={"fair": lambda rng: rng.random(), "bent": lambda rng: rng.random() ** 4},
    planted=lambda rng, n_trials, effect: rng.random() / (n_trials * effect),
    trials=(1, 100, 1000),
    effects=(0.001, 1.0),
    effect_name="bend",
    headline=lambda p, rng: Finding("Bent?", "found" if p < 0.05 else "not found", ""),
    rival=lambda p, rng: True,
    rival_name="always yes",
)


def test_a_study_counts_how_often_each_null_fools_it():
    tasks = list(product(STUDY.nulls, range(100)))
    rates = calibration.shares(tasks, [STUDY.on_null(task) for task in tasks], ["null"])
    by_case = rates.query("test == 'ours'")["count"].tolist()
    assert by_case[0] < 12 < 35 < by_case[1]


def test_a_bench_counts_each_half_apart_and_gives_the_same_run_again(monkeypatch):
    monkeypatch.setattr(bench, "session", lambda name: name)
    coin = bench.Bench(
        cases=[
            bench.Case("a null", ("barrel",), lambda session, rng: rng.random(), absent=("bent",)),
            bench.Case("an effect", ("V1",), lambda session, rng: 0.0, present=("bent",)),
        ],
        test=lambda p, ids, rng: [replace(STUDY.headline(p, rng), id="bent")],
        rival=lambda p, rng: {"bent": True},
        rival_name="always yes",
    )
    runs = [coin.run(task) for task in coin.tasks(20)]
    table = bench.tally(runs)
    assert table[["case", "half", "runs", "rival"]].to_numpy().tolist() == [
        ["a null", "develop", 20, 20],
        ["a null", "held out", 20, 20],
        ["an effect", "develop", 20, 20],
    ]
    assert table["found"][:2].max() < 5 < table["found"][2]
    assert runs[0] == coin.run(coin.tasks(20)[0])
    halves = [{run[0]["session"] for run in runs if run[0]["half"] == half} for half in ("develop", "held out")]
    assert not halves[0] & halves[1]


def test_power_must_stay_high_as_trials_rise():
    power = pd.DataFrame({"test": "ours", "trials": [10, 20, 40, 80], "effect": 1.0, "share": [0.9, 0.7, 0.9, 1.0]})
    needed = STUDY.trials_needed(power.assign(low=power["share"] - 0.25), 0.8)
    assert needed.loc["bend: 1"].to_dict() == {"trials": "40", "sure_from": "over 80"}


def test_an_unknown_study_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="spike_timing"):
        calibration.study("your_timing")
