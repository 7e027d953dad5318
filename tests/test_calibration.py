from itertools import product

import pandas as pd
import pytest

from trialwise import calibration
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


def test_a_study_names_the_nulls_that_fool_it():
    tasks = list(product(STUDY.nulls, range(100)))
    rates = calibration.shares(tasks, [STUDY.on_null(task) for task in tasks], ["null"])
    by_case = rates.query("test == 'ours'")["count"].tolist()
    assert by_case[0] < 12 < 35 < by_case[1]
    assert STUDY.account(rates) == (
        f"Our headline is fooled by 1 of 2 nulls: at worst, {by_case[1]} of 100 runs say yes. "
        "Its rival (always yes) is fooled by 2 of 2 nulls: at worst, 100 of 100 runs say yes."
    )


def test_power_must_stay_high_as_trials_rise():
    power = pd.DataFrame({"test": "ours", "trials": [10, 20, 40, 80], "effect": 1.0, "share": [0.9, 0.7, 0.9, 1.0]})
    needed = STUDY.trials_needed(power.assign(low=power["share"] - 0.25), 0.8)
    assert needed.loc["bend: 1"].to_dict() == {"trials": "40", "sure_from": "over 80"}


def test_an_unknown_study_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="spike_timing"):
        calibration.study("your_timing")
