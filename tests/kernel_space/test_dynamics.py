import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.decomposition import PCA

from trialwise import kernel_space as ks
from trialwise.simulate.maze_ensemble import simulate_maze, simulate_task


def two_states(offsets):
    """Each row of `offsets` (visits x bins x 2) about each of two centres."""
    series = [centre + visit for visit in offsets for centre in ([10, 20], [20, 10])]
    return ks.States.from_series(series, [[name] * offsets.shape[1] for _ in offsets for name in "ab"])


def test_each_kind_of_trajectory_gets_its_fate():
    train = ks.States.from_series([np.c_[[-1.0, 1, 3], [9, 11, 13]].T.reshape(-1, 1)], [list("aaabbb")])
    paths = [[1, 2, 1], [1, 9, 1], [9, 8, 1], [1, 1, 6.1], [1, 1, 11]]
    test = ks.States.from_series([np.c_[path] for path in [*paths, [11, 11, 11]]], [list("aaa")] * 5 + [list("bbb")])
    fates = ks.trajectory_fates(train, test, orders=[1])
    assert fates["fate"].tolist() == ["confined", "returns", "attracted", "escapes", "escapes", "confined"]
    assert fates["untrapped"].tolist() == [False, False, False, False, True, False]


def test_slowing_is_found_where_activity_falls_in_and_not_where_it_flies_out():
    starts = np.random.default_rng(0).normal(0, 2, (2, 60, 1, 2))
    falling = starts * 0.5 ** np.arange(5)[:, None]
    inward = ks.slowing(*map(two_states, falling), order=1)
    outward = ks.slowing(*map(two_states, falling[:, :, ::-1]), order=1)
    assert inward.steeper
    assert not outward.steeper
    assert outward.reversed_slope == pytest.approx(inward.slope, rel=0.02)
    assert len(inward.steps) == 2 * 60 * 4  # none between visits


def test_slowing_is_seldom_found_in_noise():
    rng = np.random.default_rng(0)
    assert sum(ks.slowing(*map(two_states, rng.normal(size=(2, 10, 8, 2)))).steeper for _ in range(40)) <= 4


@pytest.mark.parametrize(("dynamics", "low", "high"), [("attractors", 0.6, 1), ("steps", 0, 0.15), ("ramps", 0, 0.15)])
def test_convergence_tells_attractors_from_rate_shifts(dynamics, low, high):
    found = []
    for seed in range(15 if dynamics == "attractors" else 40):
        rates = ks.spike_densities(simulate_maze(8, dynamics=dynamics, delay_s=2, random_state=seed))
        found.append(ks.convergence(rates.series, rates.epochs).p < 0.05)
    assert low <= np.mean(found) <= high


def test_convergence_measures_a_planted_ratio_and_ignores_a_change_of_rate():
    rng, epochs = np.random.default_rng(0), [["a"] * 4] * 100
    shrinking = ks.convergence(list(10 + rng.normal(size=(100, 4, 30)) * np.c_[[1, 1, 0.5, 0.5]]), epochs)
    assert shrinking.low < 0.25 < shrinking.high < 0.3
    start = rng.uniform(5, 10, 100)
    end = start * rng.uniform(0.4, 1.1, 100)
    fading = ks.convergence(list(rng.poisson([start, start, end, end], (100, 4, 100))), epochs)
    assert fading.low < 1 < fading.high
    assert np.isnan(ks.convergence(list(rng.random((3, 4, 2))), epochs[:3]).p)


def test_kernel_pca_is_pca_of_the_explicit_products():
    points = np.random.default_rng(0).gamma(3, size=(50, 2))
    x, y = points.T
    expected = PCA(3).fit_transform(np.c_[2**0.5 * x, 2**0.5 * y, x * x, 2**0.5 * x * y, y * y])
    ours = ks.kernel_pca(ks.States.from_series([points], [[""] * 50]), order=2)
    np.testing.assert_allclose(np.abs(ours), np.abs(expected) / np.sqrt(expected.var(axis=0).sum()), atol=1e-9)


def test_mds_keeps_the_distances_of_a_flat_cloud():
    points = np.random.default_rng(0).normal(size=(40, 3)) @ np.random.default_rng(1).normal(size=(3, 8))
    _, places = ks.metric_mds(ks.States.from_series([points], [[""] * 40]))
    assert np.corrcoef(pdist(places), pdist(points))[0, 1] > 0.9999


def test_the_correlation_dimension_of_a_loop_and_a_sphere():
    rng = np.random.default_rng(0)
    for dimension in (1, 2):
        points = rng.normal(size=(600, dimension + 1))
        found = ks.correlation_dimension(points / np.linalg.norm(points, axis=1, keepdims=True), range(600))
        assert found.estimate == pytest.approx(dimension, abs=0.06)


def test_neighbours_in_time_do_not_lower_the_dimension():
    rng = np.random.default_rng(0)
    points = np.repeat(rng.random((100, 2)), 4, axis=0) + rng.normal(0, 1e-6, (400, 2))
    assert ks.correlation_dimension(points, range(400), min_gap=1).estimate < 1
    assert ks.correlation_dimension(points, range(400)).estimate == pytest.approx(2, abs=0.3)


def test_clustering_finds_planted_groups_and_none_in_noise():
    rng, labels = np.random.default_rng(0), np.repeat(["a", "b", "c"], [100, 60, 140])
    noise = rng.normal(size=(300, 3))
    found = ks.cluster_states(noise + 12 * (labels[:, None] == ["a", "b", "c"]), labels)
    assert (found.errors["error"][0], len(found.errors)) == (0, 18)
    np.testing.assert_array_equal(found.found, labels)
    assert ks.cluster_states(noise, labels).errors["error"][0] > 0.55


@pytest.mark.parametrize(("dynamics", "low", "high"), [("attractors", 16, 20), ("steps", 0, 3), ("ramps", 0, 3)])
def test_the_time_before_a_visit_gives_power_on_fourteen_trials(dynamics, low, high):
    size = {"n_units": 19, "rate_hz": 3, "epoch_s": 1, "gaps_s": (1, 0, 3, 4, 0)}
    sessions = [ks.spike_densities(simulate_task(14, dynamics=dynamics, random_state=n, **size)) for n in range(20)]
    assert low <= sum(ks.convergence(each.series, each.epochs, before=True).p < 0.05 for each in sessions) <= high


def test_convergence_is_seen_in_a_signal_whose_mean_is_zero():
    shrinking = np.random.default_rng(0).normal(size=(100, 4, 30)) * np.c_[[1, 1, 0.5, 0.5]]
    result = ks.convergence(list(shrinking), [["a"] * 4] * 100)
    assert result.low < 0.25 < result.high < 0.3


def test_a_dimension_never_exceeds_that_of_the_space():
    rng = np.random.default_rng(0)
    lines = [ks.correlation_dimension(rng.random((80, 1)), 10 * np.arange(80)).estimate for _ in range(10)]
    assert 0.85 < np.nanmin(lines) < np.nanmax(lines) == 1
    lattice = np.indices((4, 4, 4)).reshape(3, -1).T + rng.normal(0, 0.01, (64, 3))  # no pair is closer than a step
    assert np.isnan(ks.correlation_dimension(lattice, 10 * np.arange(64)).estimate)
