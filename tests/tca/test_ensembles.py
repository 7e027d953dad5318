"""What `your_ensembles` answers."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from trialwise import calibration, tca
from trialwise.calibration._your_ensembles import recording
from trialwise.plots import tca_ensembles as figures
from trialwise.recordings import TrialTensor
from trialwise.tca._rank import chosen_rank


def analysed(tensor):
    population = tca.usable_population(tensor)
    errors = pd.concat([tca.rank_errors(fold, population) for fold in range(5)])
    covariation = tca.covariation_test(population)
    return population, covariation, errors, tca.find_ensembles(population, covariation, errors)


def answers(ensembles):
    return {link.name: link.finding.answer for link in ensembles.links}


@pytest.mark.parametrize("case", calibration.cases("your_ensembles"), ids=lambda case: case.name)
def test_the_headline_is_quiet_on_nulls_and_finds_a_shared_gain(case):
    found = sum(case.answer(repeat) == "found" for repeat in range(20))
    assert found >= 16 if case.planted else found <= 2


def test_units_that_take_turns_are_found_though_their_mean_correlation_is_zero():
    rng = np.random.default_rng(0)
    log_gains = np.outer(np.tile([0.4, -0.4], 10), rng.normal(size=120))
    tensor = TrialTensor(rng.poisson(np.exp(log_gains)[:, None], (20, 10, 120)), 0.1)
    assert tca.covariation_test(tca.usable_population(tensor)).finding.answer == "found"


def three_groups():
    """One follows the condition, one the clock, and one running."""
    rng = np.random.default_rng(0)
    conditions, running = rng.permutation(np.arange(90) % 2), rng.random(90)
    gains = np.column_stack([0.3 + conditions, np.linspace(0.3, 1.3, 90), 0.3 + running]) + 0.2 * rng.random((90, 3))
    rates = tca.reconstruct((np.repeat(np.eye(3), 8, axis=0), np.repeat(np.eye(3), 4, axis=0), 8 * gains))
    trials = pd.DataFrame({"condition": conditions, "running": running, "unrelated": rng.random(90)})
    return TrialTensor(rng.poisson(rates), 0.1, pd.DataFrame({"name": [f"u{n}" for n in range(24)]}), trials)


def test_planted_groups_get_their_rank_their_units_and_what_they_follow():
    *_, ensembles = analysed(three_groups())
    assert ensembles.rank == 3
    main = ensembles.units["main_component"].to_numpy(int).reshape(3, 8)
    assert (main == main[:, :1]).all()
    assert ensembles.components["follows"][main[:, 0]].tolist() == ["the condition", "a slow drift", "running"]
    assert answers(ensembles)["unrelated"] == "not found"


def test_conditions_in_two_blocks_cannot_be_told_from_drift():
    tensor = three_groups()
    *_, ensembles = analysed(replace(tensor, trials=tensor.trials.assign(condition=np.arange(90) // 45)))
    assert answers(ensembles)["the condition"] == "cannot tell"


def test_private_noise_gets_no_more_components_than_its_mean():
    noise = np.random.default_rng(0).poisson(1.0, (3, 10, 30))
    _, _, errors, ensembles = analysed(TrialTensor(noise, 0.1))
    assert ensembles.rank == chosen_rank(errors) == 0
    assert errors["test_error"].max() < 1


def test_hidden_trials_reach_neither_the_fit_nor_the_scaling():
    tensor = three_groups()
    rng = np.random.default_rng(0)
    hidden = np.add.outer(rng.permutation(24), rng.permutation(90)) % 5 == 0
    spoilt = replace(tensor, values=np.where(hidden[:, None], 99, tensor.values))
    plain, other = (tca.rank_errors(0, tca.usable_population(each)) for each in (tensor, spoilt))
    assert plain["train_error"][:3].tolist() == other["train_error"][:3].tolist()
    assert (plain["test_error"][:3] != other["test_error"][:3]).all()


def test_z_scored_data_get_signed_components():
    tensor = three_groups()
    scores = (tensor.values - tensor.values.mean(axis=(1, 2), keepdims=True)) / tensor.values.std()
    population, covariation, _, ensembles = analysed(replace(tensor, values=scores))
    assert (population.signed, covariation.finding.answer) == (True, "found")
    assert ensembles.factors[1].min() < 0


def test_what_is_left_out_keeps_its_row_and_its_reason():
    tensor = three_groups()
    tensor.values[2], tensor.values[:, :, 5] = 0, np.nan
    *_, ensembles = analysed(tensor)
    assert ensembles.units.set_index("unit")["left_out"][["u1", "u2"]].tolist() == ["", "silent"]
    assert (len(ensembles.trials), ensembles.trials["left_out"][5]) == (90, "nothing was observed")
    assert ensembles.trials["component_1"].isna().tolist() == [trial == 5 for trial in range(90)]


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.zeros((5, 6, 30)), "Only 0 of 5 units"),
        (recording(np.random.default_rng(0), n_units=2).values[:1], "single trace"),
        (recording(np.random.default_rng(0), n_trials=2).values, "too few trials"),
        (recording(np.random.default_rng(0), n_trials=12, n_units=2).values, "too few"),
    ],
)
def test_too_little_data_gives_a_plain_answer_and_every_figure(values, reason):
    population, covariation, errors, ensembles = analysed(TrialTensor(values, 0.1))
    assert ensembles.headline.answer == "cannot tell"
    assert reason in ensembles.headline.sentence
    drawn = figures.departures(covariation), figures.together(covariation), figures.rank(errors, ensembles.rank)
    assert all(fig.axes for fig in (*drawn, figures.components(ensembles, population), figures.followed(ensembles)))
    plt.close("all")
