"""What `your_ensembles` answers."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.decomposition import FactorAnalysis

from trialwise import tca
from trialwise.questions import Design, ensembles
from trialwise.questions.ensembles import figures
from trialwise.questions.ensembles._covariation import noise_correlation
from trialwise.questions.ensembles.calibration import recording
from trialwise.recordings import TrialTensor

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
N_UNITS, N_TRIALS = 16, 96


def counts(rng, gains=1.0, **columns):
    """Units that all prefer the second of three conditions, and fire in a bump, with rates times `gains`."""
    conditions = rng.permutation(np.arange(N_TRIALS) % 3)
    rates = rng.lognormal(1, 0.5, (N_UNITS, 1)) * np.array([0.5, 2, 1])[conditions] * gains
    values = rng.poisson(rates[:, None] * np.array([0.3, 2, 1, 0.5])[:, None]).astype(float)
    return TrialTensor(values, 0.1, trials=pd.DataFrame({"condition": conditions, **columns}))


def covariation(tensor, n_shuffles=79):
    return ensembles.covariation_of(ensembles.population_of(Design.of(tensor)), n_shuffles=n_shuffles)


def n_found(make, n_runs=20):
    return sum(covariation(make(np.random.default_rng(seed))).estimate.found for seed in range(n_runs))


def weak_trials(rng):
    """Too mild for screening."""
    return counts(rng, np.where(rng.permutation(N_TRIALS) < 1, 0.6, 1))


def dead_trials(rng):
    return counts(rng, rng.permutation(N_TRIALS) >= 2)


def step(rng):
    return counts(rng, np.where(np.arange(N_TRIALS) < rng.integers(20, 80), 1, rng.uniform(0.3, 1, (N_UNITS, 1))))


def adaptation(rng):
    return counts(rng, 1 + np.exp(-np.arange(N_TRIALS) / 20))


def adaptation_in_an_unknown_order(rng):
    tensor = adaptation(rng)
    return replace(tensor.take_trials(np.argsort(tensor.conditions, kind="stable")), order_known=False)


def own_memory(rng):
    return counts(rng, np.exp(0.3 * lfilter([1], [1, -0.7], rng.normal(size=(N_UNITS, N_TRIALS)))))


def own_offsets_in_groups(rng):
    groups = np.arange(N_TRIALS) // 6
    return counts(rng, rng.lognormal(0, 0.4, (N_UNITS, N_TRIALS))[:, groups], group=groups)


def dropped_frames(rng):
    tensor = counts(rng)
    tensor.values[:, 1, rng.random(N_TRIALS) < 0.3] = np.nan
    return tensor


def half_of_the_units_often_unobserved(rng):
    tensor = counts(rng)
    tensor.values[: N_UNITS // 2, :, rng.random(N_TRIALS) < 0.5] = np.nan
    return tensor


@pytest.mark.parametrize(
    "null",
    [
        counts,
        weak_trials,
        dead_trials,
        step,
        adaptation,
        adaptation_in_an_unknown_order,
        own_memory,
        own_offsets_in_groups,
        dropped_frames,
        half_of_the_units_often_unobserved,
    ],
)
def test_independent_units_do_not_covary(null):
    assert n_found(null) <= 3


def test_a_shared_gain_is_found_as_often_as_by_the_mean_noise_correlation():
    ours = plain = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        found = covariation(recording(rng, 240, 0.12))
        ours += found.estimate.found
        plain += noise_correlation(found.population.responses, found.population.design.conditions, rng)[1] <= 0.05
    assert ours >= max(plain, 14)


def test_units_that_take_turns_are_found_though_their_mean_correlation_is_zero():
    signs = np.tile([1, -1], N_UNITS // 2)
    assert n_found(lambda rng: counts(rng, np.exp(0.3 * np.outer(signs, rng.normal(size=N_TRIALS)))), 5) == 5


def test_groups_that_cannot_change_places_keep_the_power():
    assert n_found(lambda rng: counts(rng, rng.lognormal(0, 0.2, N_TRIALS), group=np.arange(N_TRIALS) // 24), 5) == 5


@pytest.mark.parametrize("null", [counts, adaptation])
def test_the_estimates_average_their_chance_on_nulls(null):
    excess = []
    for seed in range(15):
        found = covariation(null(np.random.default_rng(seed)))
        shared = ensembles.shared_variance_of(found, with_checks=False).finding
        excess.append([found.estimate.value, shared.estimate - shared.chance])
    assert (np.abs(np.mean(excess, axis=0)) < 3 * np.std(excess, axis=0) / np.sqrt(15)).all()


def test_departures_are_the_residuals_of_least_squares():
    rng = np.random.default_rng(0)
    strata, windows, speed = rng.permutation(60) % 3, np.arange(60) // 20, rng.normal(size=60)
    responses = rng.normal(size=(1, 60)) + 3 * strata
    responses[0, 7] = np.nan
    seen = ~np.isnan(responses)
    baseline = tca.Baseline.of(responses, strata, windows).with_covariates(speed[None])
    mean, time = baseline.means[0], np.arange(60)
    drifts = [np.eye(3)[windows].T * each for each in (1, time, mean, mean * time)]
    design = np.vstack([np.eye(3)[strata].T, *drifts, speed, speed * mean]).T[seen[0]]
    expected = responses[seen] - design @ np.linalg.lstsq(design, responses[seen])[0]
    np.testing.assert_allclose(baseline.departures(responses)[seen], expected, atol=1e-3)


def test_the_others_predict_a_unit_at_least_as_well_as_factor_analysis():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 2)) @ rng.normal(size=(2, 100)) + rng.normal(size=(20, 100)) * rng.uniform(
        1, 3, (20, 1)
    )
    folds = np.arange(100) // 20
    ours = tca.predict_from_others(values[:, None], np.zeros(100, int), folds)
    theirs = np.zeros(values.shape)
    for fold in range(5):
        precision = FactorAnalysis(3).fit(values[:, folds != fold].T).get_precision()
        held_out = ours.residuals[:, folds == fold]
        theirs[:, folds == fold] = held_out - precision @ held_out / np.diag(precision)[:, None]
    assert ours.r2.mean() >= replace(ours, predicted=theirs).r2.mean() > 0.05


def test_a_units_held_out_trials_do_not_reach_their_own_prediction():
    tensor = recording(np.random.default_rng(0), shared=0.3)
    conditions, folds = tensor.trials["condition"].to_numpy(), np.arange(120) // 24
    spoilt = tensor.values.copy()
    spoilt[0, :, :24] += 99
    plain, other = (tca.predict_from_others(values, conditions, folds) for values in (tensor.values, spoilt))
    np.testing.assert_allclose(other.predicted[0, :24], plain.predicted[0, :24], atol=1e-8)
    assert not np.allclose(other.predicted[1, :24], plain.predicted[1, :24])


def three_groups():
    """Each varies by itself. One also follows the condition, one the clock, and one running."""
    rng = np.random.default_rng(0)
    conditions, running = rng.permutation(np.arange(120) % 2), rng.random(120)
    gains = np.column_stack([0.3 + conditions, np.linspace(0.3, 1.3, 120), 0.3 + running]) + 0.7 * rng.random((120, 3))
    rates = tca.reconstruct((np.repeat(np.eye(3), 8, axis=0), np.repeat(np.eye(3), 4, axis=0), 8 * gains))
    trials = pd.DataFrame({"condition": conditions, "running": running, "unrelated": rng.random(120)})
    return TrialTensor(rng.poisson(rates), 0.1, pd.DataFrame({"name": [f"u{n}" for n in range(24)]}), trials)


def test_planted_groups_get_their_units_and_what_they_follow():
    answer = ensembles.ask(three_groups())
    main = answer.units["main_component"].to_numpy(int).reshape(3, 8)
    assert (main == main[:, :1]).all()
    assert answer.tables["components"]["follows"][main[:, 0]].tolist() == ["the condition", "a slow drift", "running"]
    assert answer["follows:unrelated"].answer == "not found"
    for finding in answer.findings[:3]:
        assert finding.answer == "found"
        assert all([finding.rival, finding.influence, finding.neighbours])


def test_one_group_is_not_split_and_takes_in_no_stranger():
    for seed in range(5):
        found = covariation(recording(np.random.default_rng(seed), 160, 0.35, private=0.1))
        (members,) = ensembles.find_components(found).ensembles.members.T
        assert members[:15].sum() >= 10
        assert not members[15:].any()


def test_no_unit_is_named_if_the_members_change_between_halves():
    rng = np.random.default_rng(0)
    takes_part = np.arange(N_UNITS)[:, None] % 2 == (np.arange(N_TRIALS) < N_TRIALS // 2)
    answer = ensembles.ask(counts(rng, np.exp(0.4 * takes_part * rng.normal(size=N_TRIALS))))
    assert answer.headline.answer == "found"
    assert answer.units["main_component"].isna().all()


def test_the_methods_name_only_what_ran():
    answer = ensembles.ask(counts(np.random.default_rng(0)))
    assert answer.headline.answer == "not found"
    assert not any(words in answer.methods for words in ("tensor", "behaviour", "Bonferroni"))
    assert "covariation_beyond_behaviour" not in [finding.id for finding in answer.findings]


@pytest.mark.parametrize(("unexplained", "least", "most"), [(0, 0, 1), (0.2, 8, 8)])
def test_covariation_remains_only_if_behaviour_does_not_explain_it(unexplained, least, most):
    remains = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        speed = rng.normal(size=N_TRIALS)
        gains = np.exp(0.3 * speed + unexplained * rng.normal(size=N_TRIALS))
        found = covariation(counts(rng, gains, speed=np.where(np.arange(N_TRIALS) == 3, np.nan, speed)))
        assert found.estimate.found
        remains += ensembles.beyond_behaviour(found).finding.answer == "found"
    assert least <= remains <= most


@pytest.mark.parametrize("signs", [[1], [1, -1]], ids=["counts", "signed"])
def test_each_trials_gain_is_the_planted_one(signs):
    rng = np.random.default_rng(0)
    gains = rng.lognormal(0, 0.25, N_TRIALS)
    tensor = counts(rng, gains)
    answer = ensembles.ask(replace(tensor, values=tensor.values * np.resize(signs, N_UNITS)[:, None, None]))
    assert answer.headline.answer == "found"
    assert answer.trials["gain"].corr(pd.Series(gains)) > 0.85
    assert answer.trials["gain"].mean() == pytest.approx(1, abs=0.02)


def test_a_curved_dependence_on_behaviour_is_removed_too():
    remains = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        speed, pupil = rng.normal(size=(2, N_TRIALS))
        found = covariation(counts(rng, 5 * np.exp(0.3 * speed + 0.2 * pupil), speed=speed, pupil=pupil))
        remains += ensembles.beyond_behaviour(found).finding.answer == "found"
    assert remains <= 1


def test_a_unit_that_was_observed_over_half_of_the_window_is_used():
    tensor = three_groups()
    tensor.values[1, 6:] = np.nan
    answer = ensembles.ask(tensor)
    assert (answer.headline.answer, answer.units["left_out"][1]) == ("found", "")


def test_what_is_left_out_keeps_its_row_and_its_reason():
    tensor = three_groups()
    tensor.values[2], tensor.values[:, :, 5] = 0, np.nan
    answer = ensembles.ask(tensor)
    assert answer.units.set_index("unit")["left_out"][["u1", "u2"]].tolist() == ["", "silent"]
    assert answer.trials["component_1"].isna().tolist() == [trial == 5 for trial in range(120)]


@pytest.mark.parametrize(
    ("values", "trials", "reason"),
    [
        (np.zeros((5, 6, 30)), {}, "Only 0 of 5 units"),
        (np.full((5, 6, 30), np.nan), {}, "too few trials"),
        (np.ones((1, 6, 30)), {}, "single trace"),
        (np.ones((5, 6, 30)), {"condition": range(30)}, "too few trials"),
        (np.ones((5, 6, 30)), {"group": [1] * 30}, "no two halves"),
    ],
)
def test_too_little_data_gives_a_plain_answer(values, trials, reason):
    answer = ensembles.ask(TrialTensor(values, 0.1, trials=pd.DataFrame(trials)))
    assert [finding.answer for finding in answer.findings] == ["cannot tell"] * 2
    assert reason in answer.headline.sentence


def test_the_least_recording_gives_every_figure():
    values = np.random.default_rng(0).normal(size=(2, 1, 10))
    found = covariation(TrialTensor(values, 0.1, trials=pd.DataFrame({"group": np.arange(10) // 5})))
    shared, components = ensembles.shared_variance_of(found), ensembles.find_components(found)
    assert shared.finding.answer == "cannot tell"
    drawn = [
        figures.one_unit(found.population),
        figures.departures(found),
        figures.null(found),
        figures.together(found),
    ]
    drawn += [figures.shared_variance(shared), figures.components(components), figures.followed([])]
    assert all(fig.axes for fig in drawn)
    plt.close("all")
