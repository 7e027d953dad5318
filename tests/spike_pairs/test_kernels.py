"""Each kernel and closed form, beside an independent library or a plain reference."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist
from sklearn.decomposition import FactorAnalysis
from sklearn.mixture import GaussianMixture

from trialwise.simulate.first_spikes import simulate_pair
from trialwise.spike_pairs import find_clusters, find_flat_clusters, fit_factor, normality_p
from trialwise.spike_pairs._mixtures import _component_labels
from trialwise.spike_pairs._precision import fit_each
from trialwise.spike_pairs._statistics import _moments, correlation, random_row
from trialwise.spike_pairs._sweep import ellipses_overlap, spanning_tree

plain = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "plain_spike_pairs.py"))
seeds = st.integers(0, 2**32 - 1)


def cloud(seed, n=50):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 2)) @ rng.normal(size=(2, 2)) + 15


@pytest.mark.parametrize("seed", range(8))
def test_stage1_equals_a_sweep_of_scikit_learns_dbscan(seed):
    times = np.round(simulate_pair(10 * seed, 80, stray=0.2, random_state=seed) * 20) / 20
    expected = [list(members) for members in plain["stage1"](times)]
    assert expected
    assert [list(cluster.trials) for cluster in find_flat_clusters(times)] == expected


def test_stage2_equals_a_bootstrap_of_scikit_learns_pca():
    times = simulate_pair(60, stray=0.1, random_state=0)
    [(members, angle)] = plain["stage2"](times, plain["stage1"](times)[:1], 300)
    cluster = find_clusters(times, random_state=0).stage2[0]
    assert list(cluster.trials) == list(members)
    assert cluster.angle == pytest.approx(angle, abs=0.5)


@given(seeds)
def test_the_spanning_tree_has_scipys_edges(seed):
    times = cloud(seed)
    expected = minimum_spanning_tree(cdist(times, times)).data
    np.testing.assert_allclose(np.sort(spanning_tree(times)[2]), np.sort(expected))


@given(seeds)
def test_ellipses_overlap_where_their_outlines_do(seed):
    rng = np.random.default_rng(seed)
    for offset, a, b in zip(rng.normal(0, 3, (20, 2)), *rng.uniform(0.5, 4, (2, 20, 2)), strict=True):
        first, second = (np.zeros(2), a), (offset, b)
        assert ellipses_overlap(*offset, *a, *b) == (
            plain["_reaches"](first, second) or plain["_reaches"](second, first)
        )


@given(seeds)
def test_resampled_moments_equal_numpys_on_the_same_rows(seed):
    times, state = cloud(seed, 20), np.uint64(seed)
    for resample, moments in enumerate(_moments(times, 3, state)):
        drawn = times[[random_row(state, resample * 20 + draw, 20) for draw in range(20)]]
        (xx, xy), (_, yy) = np.cov(drawn.T)
        np.testing.assert_allclose(moments, [*drawn.mean(axis=0), xx, yy, xy], atol=1e-9)


def test_resampled_rows_are_uniform_and_independent():
    rows = np.array([random_row(np.uint64(1), counter, 7) for counter in range(20_000)])
    assert stats.chisquare(np.bincount(7 * rows[::2] + rows[1::2], minlength=49)).pvalue > 0.001


@given(seeds)
def test_the_factor_fit_equals_scikit_learns(seed):
    times = cloud(seed)
    (xx, xy), (_, yy) = np.cov(times.T, bias=True)
    fit = fit_each(np.asfortranarray([[xx, yy, xy]] * 2), len(times))[0]  # the layout that is compiled already
    theirs = FactorAnalysis(1, svd_method="lapack").fit(times)
    np.testing.assert_allclose(fit[2:], theirs.noise_variance_, atol=1e-6)
    np.testing.assert_allclose(abs(fit[:2]), abs(theirs.components_[0]), atol=1e-6)


@given(seeds)
def test_the_range_of_equally_good_factor_fits_equals_a_search(seed):
    times = cloud(seed)
    (xx, xy), (_, yy) = np.cov(times.T, bias=True)
    squared_loading = np.geomspace(xy**2 / yy, xx, 20_001)
    sds = np.sqrt(xx + yy - squared_loading - xy**2 / squared_loading)
    assert fit_factor(times, random_state=0).difference_sd_range == pytest.approx((sds.min(), sds.max()), rel=1e-3)


@given(seeds)
def test_the_normality_test_equals_pingouins(seed):
    import pingouin  # takes seconds, so only the worker that needs it loads it

    times = cloud(seed) ** (1 + seed % 3)
    assert normality_p(times) == pytest.approx(pingouin.multivariate_normality(times).pval, rel=1e-4, abs=1e-12)


@given(seeds)
def test_the_correlation_equals_scipys(seed):
    x, y = cloud(seed).T
    assert correlation(x, y) == pytest.approx(tuple(stats.pearsonr(x, y)), rel=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("n_clouds", "grid_ms"), [(1, 0.05), (3, 0.05), (2, 2.0)])
def test_the_mixture_is_scikit_learns(n_clouds, grid_ms):
    rng = np.random.default_rng(n_clouds)
    times = 10 + rng.normal(size=(150, 2)) @ [[1, 0.5], [0, 0.6]] + rng.integers(n_clouds, size=(150, 1)) * [1, 3]
    times = (times / grid_ms).round() * grid_ms
    best = min((GaussianMixture(k, random_state=1).fit(times) for k in range(1, 10)), key=lambda each: each.bic(times))
    np.testing.assert_array_equal(_component_labels(times, 1), best.predict(times))
