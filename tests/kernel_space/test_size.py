"""The model is the same at every size: each way of solving it gives the textbook's answer, or refuses at once."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, stats

from trialwise import kernel_space as ks
from trialwise.kernel_space import _geometry, _linear_system, _ridge
from trialwise.kernel_space._kernel import Kernel


def clouds(n_bins, n_units):
    rng = np.random.default_rng(0)
    labels = np.arange(n_bins) % 2
    return rng.gamma(4, 0.25, (n_bins, n_units)) * rng.uniform(0.8, 1.2, (2, n_units))[labels], labels


def as_states(rates, labels):
    return ks.States.from_series([rates], [np.array(["a", "b"])[labels]])


def textbook_axis(rates, labels, new, order, penalty=0.25, top_order_only=False):
    """Fisher's equation for two classes, on the whole kernel matrix."""
    constant = 0 if top_order_only else 1
    gram, cross = ((constant + each @ rates.T) ** order - constant for each in (rates, new))
    first = labels == 0
    within = gram - np.where(first[:, None], gram[first].mean(axis=0), gram[~first].mean(axis=0))
    contrast = ~first / (~first).sum() - first / first.sum()
    weights = linalg.solve(within + penalty * gram.mean() * np.eye(len(gram)), contrast)
    fitted = gram @ weights
    return (cross @ weights - fitted.mean()) / fitted.std()


@pytest.mark.parametrize("top_order_only", [False, True])
@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_the_dot_product_of_the_products_is_the_kernel(order, top_order_only):
    points = np.random.default_rng(0).normal(size=(9, 4))
    kernel = Kernel.for_points(points, order, top_order_only)
    products = kernel.products(points)
    assert products.shape == (9, kernel.n_products(4))
    np.testing.assert_allclose(products @ products.T, kernel(points, points), atol=1e-14)


@pytest.mark.parametrize("top_order_only", [False, True])
@pytest.mark.parametrize("block_length", [16, 2000])
@pytest.mark.parametrize("n_bins", [48, 49, 69, 70, 109, 110, 300])  # there are 55 products, 35 of the top order
def test_either_side_of_each_switch_gives_the_textbook_axis(monkeypatch, n_bins, block_length, top_order_only):
    monkeypatch.setattr(_linear_system, "_BLOCK_LENGTH", block_length)
    rates, labels = clouds(350, 5)
    model = ks.KernelFisher(3, top_order_only=top_order_only).fit(rates[:n_bins], labels[:n_bins])
    expected = textbook_axis(rates[:n_bins], labels[:n_bins], rates[300:], 3, top_order_only=top_order_only)
    np.testing.assert_allclose(model.transform(rates[300:])[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("penalty", [0, 1e-9, 1e-6, 0.25])
def test_bins_and_products_agree_however_small_the_penalty(monkeypatch, penalty):
    monkeypatch.setattr(_linear_system, "_BLOCK_LENGTH", 16)
    rates, labels = clouds(150, 5)
    targets = labels[:100, None] - 0.5
    kernel = Kernel.for_points(rates, 2)
    on_bins, fitted_on_bins = _ridge._regress_on_bins(rates[:100], targets, kernel, penalty)
    on_products, fitted_on_products = _ridge._regress_on_products(rates[:100], targets, kernel, penalty)
    np.testing.assert_allclose(fitted_on_bins, fitted_on_products, atol=1e-5)
    np.testing.assert_allclose(on_bins.project(rates), on_products.project(rates), atol=1e-5)


def test_one_bin_more_than_six_thousand_changes_almost_nothing():
    rates, labels = clouds(6501, 30)
    fewer, more = (ks.KernelFisher(5).fit(rates[:n], labels[:n]).predict(rates[6001:]) for n in (6000, 6001))
    assert np.mean(fewer == more) > 0.98


def test_one_bin_past_the_sample_of_kernel_pca_changes_almost_nothing(monkeypatch):
    monkeypatch.setattr(_geometry, "_MAX_BINS", 200)
    rates, labels = clouds(201, 4)
    states = as_states(rates * [8, 4, 2, 1], labels)
    fewer, more = (ks.kernel_pca(states[:n], states, order=2) for n in (200, 201))
    assert np.abs(stats.pearsonr(fewer, more).statistic).min() > 0.99


def test_few_products_allow_any_number_of_bins_in_little_memory():
    rates, labels = clouds(50_000, 6)
    few = ks.KernelFisher(3).fit(rates[:1000], labels[:1000])
    tracemalloc.start()
    model = ks.KernelFisher(3).fit(rates, labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e7
    assert model.score(rates, labels) >= few.score(rates, labels)


@pytest.mark.parametrize(
    "analyse",
    [
        lambda states: ks.KernelFisher(5).fit(states.points, states.epochs),
        lambda states: ks.segregation(states, orders=[1, 5]),
        lambda states: ks.trajectory_fates(states, orders=[1, 5]),
        lambda states: ks.slowing(states, states),
        ks.fisher_projection,
    ],
)
def test_too_many_bins_are_refused_before_any_order_is_fitted(monkeypatch, analyse):
    monkeypatch.delattr(_ridge, "_regress_on_bins")
    monkeypatch.delattr(_ridge, "_regress_on_products")
    with pytest.raises(ValueError, match=r"25,001 training bins are too many.*at most 25,000"):
        analyse(as_states(*clouds(25_001, 20)))


def test_a_large_fit_without_a_penalty_is_refused(monkeypatch):
    monkeypatch.setattr(_linear_system, "_MAX_SINGULAR_SIZE", 50)
    with pytest.raises(ValueError, match="raise the penalty"):
        ks.KernelFisher(5, penalty=0).fit(*clouds(51, 10))
