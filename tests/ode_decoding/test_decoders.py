import pickle
import re
from itertools import islice
from typing import ClassVar

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from trialwise import ode_decoding as od
from trialwise.ode_decoding._holdout import Splitter
from trialwise.simulate.visual_cortex import simulate_oscillator

LABELS = np.tile(["slow", "medium", "fast"], 10)
TRACES = simulate_oscillator(np.tile([8, 25, 60], 10), random_state=0)
SMALL = {"generations": 2, "population": 20, "window_ms": 30, "random_state": 0}


def decoder(**options):
    return od.DynamicalDiscriminator(**SMALL | options)


@pytest.mark.parametrize(
    "model",
    [decoder(), decoder(objective="fit"), decoder(zscore="trial", n_dimensions=4), od.SpectralDecoder(random_state=0)],
)
def test_a_planted_rhythm_is_decoded_in_cross_val_score(model):
    assert cross_val_score(model, TRACES, LABELS, cv=3).mean() > 0.85


@pytest.mark.parametrize(
    "model",
    [
        decoder(),
        od.DeflectionDecoder(random_state=0),
        od.SpectralDecoder(random_state=0),
        od.WelchDecoder(),
        od.SummaryDecoder(random_state=0),
        od.OccupancyDecoder(window_ms=30),
    ],
)
def test_probabilities_back_the_prediction_and_one_channel_is_a_trace(model):
    shares = model.fit(TRACES[:18], LABELS[:18]).predict_proba(TRACES[18:])
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_array_equal(model.classes_[shares.argmax(axis=1)], model.predict(TRACES[18:]))
    np.testing.assert_array_equal(model.fit(TRACES[:18, None], LABELS[:18]).predict_proba(TRACES[18:, None]), shares)
    with pytest.raises(ValueError, match="has 2 channels"):
        model.fit(np.stack([TRACES, TRACES], axis=1), LABELS)


def test_groups_pass_through_cross_val_score():
    groups = np.arange(30) // 6
    scores = cross_val_score(decoder(), TRACES, LABELS, groups=groups, cv=GroupKFold(3), params={"groups": groups})
    assert scores.mean() > 0.85


def test_a_planted_frequency_is_regressed_in_cross_val_score():
    hz = np.linspace(10, 60, 60)
    traces, folds = simulate_oscillator(hz, random_state=0), KFold(3, shuffle=True, random_state=0)
    assert cross_val_score(od.DynamicalRegressor(**SMALL), traces, hz, cv=folds).mean() > 0.8


@pytest.mark.parametrize("model", [od.DeflectionDecoder(1000, 100, random_state=0), od.OccupancyDecoder()])
def test_a_planted_step_is_decoded_from_its_size(model):
    steps = np.outer(np.tile([3, 8, 15], 10), np.arange(300) > 130) + simulate_oscillator(
        np.full(30, 20), random_state=0
    )
    assert cross_val_score(model, steps, LABELS, cv=3).mean() > 0.9


def test_deflection_is_blind_to_a_rhythm():
    assert (
        od.correct_rate(od.nested_hold_out(od.DeflectionDecoder(1000, 100), TRACES, LABELS, None, 10, random_state=0))
        < 0.6
    )


def test_two_states_are_predicted_and_name_the_class():
    sizes = np.tile([1.0, 5, 9], 8) + np.random.default_rng(0).normal(0, 0.3, 24)
    states = od.decode_states(decoder().fit(TRACES[:24], LABELS[:24]), sizes, TRACES[24:])
    assert list(states["label"]) == list(LABELS[24:])
    np.testing.assert_allclose(states["deflection"], [1, 5, 9] * 2, atol=2)


def test_scrambled_labels_give_chance_out_of_sample_though_they_are_learnt():
    hits = []
    for seed, labels in enumerate(islice(od.surrogate_labels(LABELS, random_state=0), 40)):
        predictions = od.nested_hold_out(decoder(), TRACES, labels, n_repeats=1, per_class=3, random_state=seed)
        hits += list(predictions["label"] == predictions["predicted"])
    assert binomtest(sum(hits), len(hits), 1 / 3).pvalue > 0.01
    assert decoder().fit(TRACES, labels).score(TRACES, labels) > 0.9


class Watched(od.DynamicalDiscriminator):
    states: ClassVar[list] = []

    def predict(self, traces):
        predicted = super().predict(traces)
        self.states.append(pickle.dumps(vars(self)))
        return predicted


def test_changing_held_out_trials_changes_nothing_in_the_fit():
    def state(traces):
        trials = od.nested_hold_out(Watched(**SMALL), traces, LABELS, n_repeats=1, random_state=0)["trial"]
        return Watched.states.pop(), trials.to_numpy()

    before, held = state(TRACES)
    is_held = np.isin(np.arange(30), held)[:, None]
    assert state(np.where(is_held, 100 * TRACES[::-1] + 7, TRACES))[0] == before
    assert state(np.where(np.roll(is_held, 1), 2 * TRACES, TRACES))[0] != before


def test_the_result_depends_on_the_seed_and_not_on_threads_or_units():
    one, two, other = (decoder(**each).fit(TRACES, LABELS) for each in ({}, {"n_jobs": 2}, {"random_state": 1}))
    np.testing.assert_array_equal(one.costs_, two.costs_)
    assert not np.array_equal(one.templates_, other.templates_)
    np.testing.assert_array_equal(decoder().fit(TRACES * 2.0**-40, LABELS).templates_, one.templates_)


def test_input_is_unchanged_and_may_be_ragged_or_faster():
    traces = np.repeat(TRACES, 10, axis=1)
    traces.flags.writeable = False
    model = decoder(sampling_rate=10_000).fit([trace[: 3000 - 13 * i] for i, trace in enumerate(traces)], LABELS)
    assert model.embedding_.rate_ == 1000
    assert pickle.loads(pickle.dumps(model)).score(traces, LABELS) > 0.9


def test_a_fitted_model_prints_its_equations(capsys):
    template = np.zeros((1, 20, 3))
    template[0, [2, 10], 0] = template[0, 1, 1] = 1
    model = decoder(templates=template).fit(TRACES, LABELS)
    model.print_equations()
    assert capsys.readouterr().out == "dx/dt = c0 + c1 y + c2 x³\ndy/dt = c3 + c4 x\ndz/dt = c5\n"
    assert re.fullmatch(r"dx/dt = \S+ [+-] \S+ y [+-] \S+ x³", str(model.equations(TRACES[:1])[0]).splitlines()[0])
    np.testing.assert_array_equal(model.coefficients(TRACES)[0] != 0, model.templates_[0])


def test_best_fit_equations_need_no_labels_and_explain_the_derivative():
    equations = od.best_fit_equations(TRACES[1::3], **SMALL)[0]
    measured = np.gradient(equations.trajectory, axis=0) * 1000
    assert np.var(equations.velocity(equations.trajectory) - measured) < 0.3 * np.var(measured)


@pytest.mark.parametrize("groups", [np.arange(30) % 15, np.arange(30) // 4], ids=["pure", "mixed"])
def test_no_split_parts_a_group_or_loses_a_class(groups):
    codes = np.unique(LABELS, return_inverse=True)[1]
    inner = Splitter(codes, groups, classify=True).quarters(20, np.random.default_rng(0))
    for train, test in [*od.hold_outs(LABELS, groups, random_state=0), *zip(~inner, inner, strict=True)]:
        assert not set(groups[train]) & set(groups[test])
        assert len(groups[train]) + len(groups[test]) == 30
        assert set(LABELS[train]) == set(LABELS[test]) == set(LABELS)


def test_the_search_honours_groups():
    twins = np.repeat(simulate_oscillator(np.full(16, 20), random_state=0), 2, axis=0)
    labels, groups = np.arange(32) // 2 % 4, np.arange(32) // 2
    leaky, honest = (np.median(decoder(generations=0).fit(twins, labels, each).costs_) for each in (None, groups))
    assert honest > leaky + 0.15


def test_every_trial_is_held_out_once_before_any_twice():
    assert sorted(np.concatenate([test for _, test in od.hold_outs(LABELS, None, 10, random_state=0)])) == list(
        range(30)
    )


def test_surrogates_keep_groups_whole_and_shifts_keep_runs():
    labels, groups = np.repeat([0, 1, 2], 4), np.arange(12) // 2
    scrambled = next(od.surrogate_labels(labels, groups, random_state=0))
    assert (list(scrambled[::2]), sorted(scrambled)) == (list(scrambled[1::2]), list(labels))
    shifted = {tuple(each) for each in od.surrogate_labels(labels, groups, "shift", random_state=0)}
    assert shifted == {tuple(np.roll(labels, shift)) for shift in range(2, 12, 2)}
    blocks = np.arange(12) % 2
    within = next(od.surrogate_labels(labels, blocks, random_state=0))
    assert all(sorted(within[blocks == block]) == sorted(labels[blocks == block]) for block in (0, 1))


def test_drift_fools_scrambling_but_not_shifting_and_both_find_a_real_effect():
    def positive(hz, labels, kind, seed):
        options = {"n_surrogates": 19, "stop_after": 1, "n_repeats": 1, "per_class": 5, "random_state": seed}
        traces = simulate_oscillator(hz, random_state=seed)
        return od.surrogate_test(od.SpectralDecoder(), traces, labels, kind=kind, **options)[1] <= 0.05

    blocked, mixed = np.arange(48) // 16, np.random.default_rng(0).permutation(48) // 16
    fooled = {
        kind: sum(positive(np.linspace(10, 60, 48), blocked, kind, seed) for seed in range(12))
        for kind in ("scramble", "shift")
    }
    assert fooled["scramble"] >= 10
    assert fooled["shift"] <= 3
    assert all(positive(10 + 25 * mixed, mixed, kind, 0) for kind in ("scramble", "shift"))


def with_trial_7(trace):
    return [trace if trial == 7 else each for trial, each in enumerate(TRACES)]


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("traces", "labels", "message"),
    [
        (with_trial_7(TRACES[7, :25]), LABELS, "trial 7 is too short: it has 25 samples"),
        (with_trial_7(np.full(300, -70.0)), LABELS, "trial 7 is flat"),
        (with_trial_7(np.where(np.arange(300) == 5, np.nan, TRACES[7])), LABELS, "trial 7 holds NaN at sample 5"),
        (TRACES, ["a"] * 30, "every trial has the class 'a'"),
        (TRACES, [*LABELS[:-1], "rare"], "class 'rare' has only 1 trial"),
        (TRACES, [*range(29), np.nan], "labels has no value for trial 29"),
        (TRACES, LABELS[:5], "one value for each of the 30 trials"),
        (TRACES[0], LABELS, "must have the shape"),
        ([], [], "no trials"),
    ],
)
def test_bad_input_names_its_cause(traces, labels, message, nested):
    with pytest.raises(ValueError, match=message):
        od.nested_hold_out(decoder(), traces, labels) if nested else decoder().fit(traces, labels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": 1}, "population"),
        ({"objective": "best"}, "objective"),
        ({"sampling_rate": 0}, "sampling_rate"),
        ({"sampling_rate": 10}, "too few for 3 dimensions"),
        ({"sparseness": 1}, "sparseness"),
        ({"templates": np.ones((1, 5, 3))}, "terms x dimensions"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        decoder(**options).fit(TRACES, LABELS)


def test_predicting_needs_a_fit_and_regressing_needs_a_range():
    with pytest.raises(NotFittedError):
        decoder().predict(TRACES)
    with pytest.raises(ValueError, match="every trial has the target 3"):
        od.DynamicalRegressor().fit(TRACES, np.full(30, 3))
