from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from trialwise.questions import Contrast, _classifying, _discriminant
from trialwise.questions._classifying import Candidate, classify, descriptive_rate, plain_candidates, rates_without
from trialwise.questions._discriminant import Expansion, Teacher


def noise(n_items=60, n_units=6, n_classes=2):
    rng = np.random.default_rng(0)
    return rng.normal(10, 1, (n_items, n_units)), rng.permutation(n_items) % n_classes


def contrast_of(labels, groups=None):
    groups = np.arange(len(labels)) if groups is None else groups
    return Contrast.of(labels, groups, np.zeros(len(labels)), fewest=5, order_known=True)


def with_products(points):
    return [Candidate("linear", points), Candidate("squares", points, "products", order=2)]


@pytest.mark.parametrize("n_units", [6, 150])
@pytest.mark.parametrize("n_classes", [2, 4, 20])
def test_the_weights_are_those_of_the_penalised_within_class_covariance(n_classes, n_units):
    points, labels = noise(110, n_units, n_classes)
    points[:, 0] += labels
    train, test = points[:100], points[100:]
    labellings = np.stack([labels[:100], labels[:100][::-1]])
    expansion = Expansion(train, 1, standardise=True)
    (fit,) = Teacher(labellings, n_classes, [slice(0, 50), slice(50, 100)]).fit(expansion, (1.0,))

    old, new = ((each - train.mean(axis=0)) / (train.std(axis=0) * np.sqrt(n_units)) for each in (train, test))
    for weights, taught in zip(fit.weights, labellings, strict=True):
        means = pd.DataFrame(old).groupby(taught).mean().to_numpy()
        within = (old - means[taught]).T @ (old - means[taught])
        expected = new @ np.linalg.solve(within + np.eye(n_units), means.T)
        np.testing.assert_allclose(expansion.project(expansion.dots(test)) @ weights.T, expected, atol=1e-5)


@pytest.mark.parametrize(("n_units", "order"), [(320, 1), (500, 1), (320, 3)])
def test_single_precision_scores_as_double_does_even_where_units_repeat(n_units, order, monkeypatch):
    points, labels = noise(440, n_units, 3)
    points[:, :20] += labels[:, None]
    points[:, -100:] = points[:, :100]

    def scores():
        expansion = Expansion(points[:400], order, standardise=True)
        teacher = Teacher(labels[None, :400], 3, [slice(0, 200), slice(200, 400)])
        (fit,) = teacher.fit(expansion, (min(_classifying.PENALTIES),))
        return fit.weights[0] @ expansion.project(expansion.dots(points[400:])).T

    single = scores()
    monkeypatch.setattr(_discriminant, "_MOST_IN_DOUBLE", 1000)
    np.testing.assert_allclose(single, scores(), atol=5e-3 * single.std())


@pytest.mark.parametrize("n_units", [6, 80])
def test_inner_scores_are_those_of_a_regression_without_their_fold(n_units):
    points, labels = noise(50, n_units)
    expansion = Expansion(points, 2, standardise=True)
    teacher = Teacher(labels[None], 2, [slice(0, 5), slice(5, 50)])
    kept = expansion.scatter / (expansion.scatter + 0.3)
    targets = labels / labels.sum()
    inner = teacher._left_out(expansion.axes, kept, teacher._targets @ expansion.axes * kept)[0, 1, :5]

    places = expansion.axes * np.sqrt(expansion.scatter)
    places -= places[5:].mean(axis=0)
    weights = np.linalg.solve(places[5:].T @ places[5:] + 0.3 * np.eye(places.shape[1]), places[5:].T @ targets[5:])
    np.testing.assert_allclose(inner, places[:5] @ weights, atol=1e-6)


def test_a_shuffle_is_treated_as_the_true_labels_are():
    points, labels = noise(n_classes=3)
    contrast = contrast_of(labels)
    shuffled = classify(with_products(points), contrast, n_shuffles=3).shuffled
    for codes, rate in zip(contrast.shuffles(3), shuffled, strict=True):
        alone = classify(with_products(points), replace(contrast, codes=codes), n_shuffles=0)
        assert alone.rate.value == pytest.approx(rate)


def test_nothing_about_the_held_out_trials_reaches_their_classifier():
    points, labels = noise(n_classes=3)
    spoilt, contrast = points.copy(), contrast_of(labels)
    spoilt[1:12] *= 100
    relabelled = replace(contrast, codes=np.r_[labels[:12][::-1], labels[12:]])
    clean = classify(with_products(points), contrast, n_shuffles=0)
    dirty = classify(with_products(spoilt), relabelled, n_shuffles=0)
    pd.testing.assert_frame_equal(clean.tried.query("fold == 0"), dirty.tried.query("fold == 0"))
    np.testing.assert_allclose(clean.scores[0], dirty.scores[0], atol=1e-5)


def test_inner_folds_part_no_group():
    groups = np.tile(np.arange(30), 2)
    fold = groups // 6
    for train, _, teacher in _classifying._folds((groups % 2)[None], groups, fold):
        assert sum(len(set(groups[train[rows]])) for rows in teacher._inner_folds) == len(set(groups[train]))


def test_products_gain_only_where_the_border_is_curved():
    points, labels = noise(150, 3)
    curved = points.copy()
    curved[:, 1] = 10 + (points[:, 0] - 10) * (2 * labels - 1)
    result = classify(with_products(curved), contrast_of(labels))
    assert result.rate.found
    assert result.gain("products").found
    assert result.rate_of("plain").value < 0.65
    losses = result.rate.value - rates_without(result, [0, 1, 2])
    assert losses[:2].min() > 0.15 > losses[2]

    perfect = classify(with_products(points + 20 * labels[:, None]), contrast_of(labels), n_shuffles=0).gain("products")
    assert perfect.low == -perfect.high < perfect.value == 0


def test_time_bins_find_a_difference_that_the_mean_lacks():
    rng = np.random.default_rng(0)
    labels = rng.permutation(80) % 2
    rates = 2 + np.outer(2 * labels - 1, np.linspace(-1, 1, 20))
    result = classify(plain_candidates(rng.poisson(rates[:, :, None], (80, 20, 4)), spikes=True), contrast_of(labels))
    assert result.rate.value > 0.95
    assert result.rate_of("1 bin").value < 0.65
    assert 15 < result.spare_items < 40


def test_unbalanced_noise_is_at_chance():
    points, labels = noise(300, 14, 5)
    rate = classify(with_products(points), contrast_of(labels == 0)).rate
    assert not rate.found
    assert rate.chance == pytest.approx(0.5, abs=0.01)


@pytest.mark.filterwarnings("error")
def test_an_artefact_on_one_trial_hides_no_state_and_constant_features_give_chance():
    points, labels = noise(40)
    points[:, 1] += 6 * labels
    points[3, 0] = 1e12
    assert classify([*with_products(points), Candidate("fifth", points, order=5)], contrast_of(labels)).rate.found
    assert classify(with_products(np.ones((40, 3))), contrast_of(labels)).rate.value == pytest.approx(0.5)


def test_one_item_past_the_training_sample_changes_almost_nothing(monkeypatch):
    points, labels = noise(250, 10)
    points[:, 0] += labels
    scores = []
    for most in (200, 199):
        monkeypatch.setattr(_classifying, "MOST_TRAINING", most)
        result = classify([Candidate("linear", points)], contrast_of(labels), n_shuffles=0, penalties=(3.0,))
        scores.append(result.scores[:, 0])
    assert np.corrcoef(scores)[0, 1] > 0.98


def test_blocks_get_a_descriptive_rate():
    points, labels = noise()[0], np.repeat(["a", "b", "c"], 20)
    points[:, :3] += 8 * (labels[:, None] == ["a", "b", "c"])
    assert descriptive_rate(with_products(points), labels, np.arange(60)) == 1
