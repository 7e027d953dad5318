import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError

from trialwise.kernel_space import KernelFisher, multinomial_kernel

seeds = st.integers(0, 2**32 - 1)


def clouds(seed, n_bins=90, n_classes=3, n_units=4):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(n_bins) % (n_classes + 1) % n_classes)  # unequal classes
    return rng.gamma(4, 0.25, (n_bins, n_units)) * rng.uniform(0.5, 1.5, (n_classes, n_units))[labels], labels


def products(points, order, lowest=1):
    columns = []
    for degree in range(lowest, order + 1):
        for units in itertools.combinations_with_replacement(range(points.shape[1]), degree):
            powers = [order - degree, *Counter(units).values()]
            ways = math.factorial(order) / math.prod(map(math.factorial, powers))
            columns.append(math.sqrt(ways) * points[:, units].prod(axis=1))
    return np.column_stack(columns)


def assert_same_axes(ours, theirs, tolerance=1e-6):
    ours, theirs = stats.zscore(ours), stats.zscore(theirs)
    np.testing.assert_allclose(ours * np.sign((ours * theirs).sum(axis=0)), theirs, atol=tolerance)


@given(seeds, st.integers(1, 6), st.booleans())
def test_the_kernel_is_the_dot_product_of_explicit_products(seed, order, top_only):
    a, b = np.random.default_rng(seed).normal(size=(2, 5, 3))
    lowest = order if top_only else 1
    expected = products(a, order, lowest) @ products(b, order, lowest).T
    np.testing.assert_allclose(multinomial_kernel(a, b, order, top_order_only=top_only), expected, 1e-9, 1e-9)


def test_the_kernel_keeps_its_digits_for_tiny_rates():
    expected = float((1 + Fraction(1e-10) ** 2) ** 5 - 1)
    assert multinomial_kernel([[1e-10]], [[1e-10]], 5)[0, 0] == pytest.approx(expected, rel=1e-14, abs=0)


@given(seeds, st.integers(2, 4), st.sampled_from([0.01, 0.25]))
def test_it_solves_the_generalised_eigenproblem_of_the_kernel_matrix(seed, n_classes, penalty):
    rates, labels = clouds(seed, 40, n_classes, n_units=8)
    new = clouds(seed + 1, 20, n_units=8)[0]
    gram = ((1 + rates @ rates.T) ** 3 - 1) / len(rates)
    means = [(np.sum(labels == c), gram[:, labels == c].mean(axis=1)) for c in range(n_classes)]
    within = gram @ gram.T - sum(n * np.outer(mean, mean) for n, mean in means)
    between = sum(n * np.outer(mean - gram.mean(axis=1), mean - gram.mean(axis=1)) for n, mean in means)
    values, vectors = linalg.eigh(between, within + penalty * abs(gram.mean()) * gram)

    model = KernelFisher(3, penalty).fit(rates, labels)
    np.testing.assert_allclose(model.eigenvalues_, values[:-n_classes:-1], rtol=1e-6)
    assert_same_axes(model.transform(new), ((1 + new @ rates.T) ** 3 - 1) @ vectors[:, :-n_classes:-1], 1e-5)


@pytest.mark.parametrize("penalty", [0, 1e-14, 1e-9, 1e-6])
@pytest.mark.parametrize(("n_classes", "n_units"), [(2, 4), (4, 5), (5, 2)])
def test_order_one_without_a_penalty_is_linear_discriminant_analysis(penalty, n_classes, n_units):
    rates, labels = clouds(1, 200, n_classes, n_units)
    expected = LinearDiscriminantAnalysis().fit(rates, labels).transform(rates)
    assert_same_axes(KernelFisher(1, penalty).fit(rates, labels).transform(rates), expected, 1e-5)


def test_the_classifier_has_a_variance_per_class_and_equal_priors():
    rates, labels = clouds(2, n_classes=2)
    model = KernelFisher(2).fit(rates, np.array(["choice", "reward"])[labels])
    x = model.transform(rates)[:, 0]
    density = np.column_stack([stats.norm.pdf(x, x[labels == c].mean(), x[labels == c].std(ddof=1)) for c in (0, 1)])
    np.testing.assert_allclose(model.predict_proba(rates), density / density.sum(axis=1, keepdims=True), atol=1e-9)
    assert model.predict(rates).tolist() == model.classes_[density.argmax(axis=1)].tolist()


def test_products_find_epochs_that_differ_only_in_correlation():
    rates = np.random.default_rng(0).normal(size=(600, 2))
    labels = rates.prod(axis=1) > 0
    scores = [KernelFisher(o).fit(rates[:300], labels[:300]).score(rates[300:], labels[300:]) for o in (1, 2)]
    assert scores[0] < 0.65
    assert scores[1] > 0.85


@pytest.mark.parametrize(("unit", "order"), [(100, 8), (1e30, 8), (100, 100), (1e-12, 8)])
def test_high_orders_on_raw_rates_neither_overflow_nor_vanish(unit, order):
    rng = np.random.default_rng(0)
    labels = np.arange(100) % 2
    rates = unit * (np.array([[1, 2.0], [2, 1]])[labels] + rng.normal(0, 0.005, (100, 2)))
    with np.errstate(over="raise", invalid="raise"):
        assert KernelFisher(order).fit(rates[:60], labels[:60]).score(rates[60:], labels[60:]) == 1


def test_inputs_are_neither_changed_nor_kept():
    rates, labels = clouds(6)
    before = rates.copy()
    model = clone(KernelFisher(order=3)).fit(rates, labels)
    expected = model.transform(before)
    np.testing.assert_array_equal(rates, before)
    rates[:] = 0
    np.testing.assert_array_equal(model.transform(before), expected)


RATES, LABELS = clouds(7, 12, 2)


@pytest.mark.parametrize(
    ("options", "rates", "labels", "message"),
    [
        ({}, np.where(np.eye(12, 4, -3), np.nan, RATES), LABELS, "NaN at bin 3, unit 0"),
        ({}, RATES[:, 0], LABELS, "Expected 2D array"),
        ({}, RATES, LABELS[1:], "each of the 12 bins"),
        ({}, RATES, [np.nan] + ["a", "b"] * 5 + ["a"], "NaN or None at bin 0"),
        ({}, RATES, ["a"] * 12, "at least two epochs"),
        ({}, RATES, ["a"] * 11 + ["b"], "'b' has one bin"),
        ({}, np.ones((12, 3)), LABELS, "every unit is constant"),
        ({"order": 0}, RATES, LABELS, "order must be a whole number"),
        ({"penalty": -1}, RATES, LABELS, "penalty must be a non-negative"),
    ],
)
def test_bad_input_is_named(options, rates, labels, message):
    with pytest.raises(ValueError, match=message):
        KernelFisher(**options).fit(rates, labels)


def test_a_constant_unit_is_warned_of():
    with pytest.warns(UserWarning, match=r"constant units \(columns \[4\]\)"):
        model = KernelFisher().fit(np.column_stack([RATES, np.zeros(12)]), LABELS)
    expected = KernelFisher().fit(RATES, LABELS).transform(RATES)
    np.testing.assert_allclose(model.transform(np.column_stack([RATES, np.zeros(12)])), expected, atol=1e-9)


def test_prediction_needs_a_fit_to_the_same_units():
    with pytest.raises(NotFittedError):
        KernelFisher().predict(RATES)
    with pytest.raises(ValueError, match="has 3 features, but KernelFisher is expecting 4"):
        KernelFisher().fit(RATES, LABELS).predict(RATES[:, :3])


def test_reordered_columns_are_refused():
    table = pd.DataFrame(RATES, columns=list("abcd"))
    model = KernelFisher(2).fit(table, LABELS)
    np.testing.assert_array_equal(model.predict(rates=table), KernelFisher(2).fit(RATES, LABELS).predict(RATES))
    with pytest.raises(ValueError, match="same order"):
        model.predict(table[list("dcba")])
