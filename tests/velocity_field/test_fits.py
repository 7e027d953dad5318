import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.cluster.vq import kmeans2
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from zhao2016.systems import (
    decision_velocity,
    integrate,
    simulate_decisions,
    van_der_pol_velocity,
)

from trialwise.plots.velocity_field import phase_portrait
from trialwise.velocity_field import LinearSystem, LocallyLinear, VelocityField, find_slow_points
from trialwise.velocity_field._basis import k_means

# Wong & Wang's stable points, then the saddle.
FIXED_POINTS = {
    0: [(0.052, 0.659), (0.659, 0.052), (0.424, 0.424)],
    0.5: [(0.091, 0.609), (0.688, 0.034), (0.262, 0.497)],
    1: [(0.709, 0.024)],
}
SQUARE = [[0, 1], [0, 1]]

pytestmark = pytest.mark.filterwarnings("ignore:the fit did not converge .reached max_iter")  # short fits are quick


@pytest.fixture(scope="module")
def data():
    return simulate_decisions(random_state=0)


@pytest.fixture(scope="module")
def field(data):
    return VelocityField(10, random_state=0).fit(data.series, data.inputs)


def located(points):
    return [x for kind in ("stable", "saddle") for x in sorted(tuple(p.location) for p in points if p.kind == kind)]


def true_points(coherence):
    return find_slow_points(lambda x: 0.001 * decision_velocity(x, coherence), SQUARE)


@pytest.mark.parametrize("coherence", FIXED_POINTS)
def test_true_and_learned_fixed_points_match_the_known_ones(field, coherence):
    np.testing.assert_allclose(located(true_points(coherence)), FIXED_POINTS[coherence], atol=6e-4)
    np.testing.assert_allclose(located(field.slow_points(coherence)), FIXED_POINTS[coherence], atol=0.02)


def test_the_bifurcation_leaves_a_ghost(field):
    assert sorted(p.kind for p in true_points(0.68)) == ["saddle", "stable", "stable"]
    assert [p.kind for p in true_points(0.69)] == ["stable", "ghost"]
    np.testing.assert_allclose(true_points(0.69)[1].location, (0.16, 0.55), atol=0.01)
    _, ghost = field.slow_points([1.0])
    assert ghost.kind == "ghost"
    np.testing.assert_allclose(ghost.location, true_points(1)[1].location, atol=0.03)
    assert ghost.speed == pytest.approx(np.linalg.norm(field.velocity(ghost.location, 1)))
    np.testing.assert_allclose(
        ghost.eigenvalues, np.sort_complex(np.linalg.eigvals(field.jacobian(ghost.location, 1))), atol=1e-9
    )


def test_the_median_training_error_is_a_tenth_of_the_papers(data):
    errors = [VelocityField(10, random_state=s).fit(data.series, data.inputs).training_error_ for s in range(3)]
    assert np.median(errors) < 4.06e-9


@pytest.mark.parametrize(
    "model",
    [
        VelocityField(max_iter=5, random_state=0),
        VelocityField(optimizer="adam", max_iter=2000, random_state=0),
        LocallyLinear(max_iter=5, random_state=0),
        LocallyLinear(optimizer="adam", scaling="common", max_iter=2000, random_state=0),
        LinearSystem(),
    ],
)
def test_every_model_reports_its_error_and_jacobian_in_the_datas_units(data, model):
    series, inputs = [x * [1000, 0.1] + [5, 0] for x in data.series], [3 * u + 1 for u in data.inputs]
    model.fit(series, inputs)
    misses = np.vstack([model.predict(x, u) - x[1:] for x, u in zip(series, inputs, strict=True)])
    assert model.training_error_ == pytest.approx(np.mean(np.sum(misses**2, axis=1)), rel=1e-5)
    assert model.training_error_ < 0.5 * np.mean(np.sum(np.diff(series, axis=1) ** 2, axis=2))
    x = series[0][20]
    slopes = [(model.velocity(x + h, 2) - model.velocity(x - h, 2)) / (2 * h.sum()) for h in np.diag([0.1, 1e-5])]
    np.testing.assert_allclose(model.jacobian(x, 2), np.transpose(slopes), rtol=1e-3)


@pytest.mark.parametrize("distance", [10, 1e3, 1e8])
def test_far_from_the_data_trajectories_contract(field, distance):
    angles = np.linspace(0, 2 * np.pi, 12)
    paths = field.simulate(distance * np.c_[np.cos(angles), np.sin(angles)], 1500, 0.5)
    radii = np.linalg.norm(paths, axis=2)
    assert (np.diff(radii[:, :5]) < 0).all()
    assert radii[:, -1].max() < 4


def test_even_an_expanding_system_gets_a_leak():
    growing = np.random.default_rng(0).normal(size=(20, 1, 2)) * np.exp(0.02 * np.arange(51))[:, None]
    field = VelocityField(5, random_state=0).fit(growing)
    assert [p.kind for p in field.slow_points()] == ["unstable"]
    assert 0 < field.leak_ <= 1
    assert np.linalg.norm(field.simulate([1e6, 0], 10)[-1]) < 1e6


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e6, 0), (1, 1e5), ([1e3, 1e-3], [-7e4, 2])])
def test_units_and_origin_do_not_matter(data, scale, shift):
    series, inputs = [x * scale + shift for x in data.series], [1e4 * u + 1e6 for u in data.inputs]
    points = VelocityField(10, max_iter=60, random_state=0).fit(series, inputs).slow_points(1e6)
    np.testing.assert_allclose((np.array(located(points)) - shift) / scale, FIXED_POINTS[0], atol=0.02)


def test_the_defaults_learn_van_der_pols_cycle_from_unequal_trajectories():
    rng = np.random.default_rng(0)
    paths = integrate(van_der_pol_velocity, rng.uniform(-2.5, 2.5, (30, 2)), np.zeros((30, 300)), 0.05)
    field = VelocityField(random_state=0).fit([path[: rng.integers(2, 300)] for path in paths])
    [point] = [p for p in field.slow_points() if p.kind != "ghost"]
    assert point.kind == "unstable"
    np.testing.assert_allclose(point.location, 0, atol=0.02)
    truth = integrate(van_der_pol_velocity, [[0.5, 0]], np.zeros((1, 401)), 0.05)[0]
    np.testing.assert_allclose(field.simulate([0.5, 0], 400), truth, atol=0.15)


def test_one_dimension_has_its_double_well():
    paths = integrate(lambda x, _: x - x**3, np.linspace(-2, 2, 20)[:, None], np.zeros((20, 100)), 0.02)
    points = sorted(VelocityField(random_state=0).fit(paths).slow_points(), key=lambda p: p.location[0])
    assert [p.kind for p in points] == ["stable", "unstable", "stable"]
    np.testing.assert_allclose([p.location[0] for p in points], [-1, 0, 1], atol=0.01)


def test_a_steady_drift_has_no_slow_points():
    paths = np.random.default_rng(0).random((20, 1, 2)) + np.arange(30)[:, None] * [0.02, 0.01]
    assert VelocityField(random_state=0).fit(paths).slow_points() == []


@pytest.mark.parametrize("intercept", [True, False])
def test_a_linear_system_is_recovered_in_five_dimensions(intercept):
    rng = np.random.default_rng(0)
    a, b, constant = 0.03 * rng.normal(size=(5, 5)) - 0.2 * np.eye(5), rng.normal(size=(5, 3)), intercept * np.arange(5)
    inputs, paths = rng.normal(2, 1, (8, 50, 3)), rng.normal(size=(8, 50, 5))
    for t in range(49):
        paths[:, t + 1] = paths[:, t] + paths[:, t] @ a.T + inputs[:, t] @ b.T + constant
    model = LinearSystem(intercept=intercept).fit(paths, inputs)
    for found, planted in ((model.A_, a), (model.B_, b), (model.intercept_, constant)):
        np.testing.assert_allclose(found, planted, atol=1e-8)
    [point] = model.slow_points([2, 2, 2], bounds=[[-100, 100]] * 5)
    np.testing.assert_allclose(point.location, -np.linalg.solve(a, b @ [2, 2, 2] + constant), atol=1e-6)
    field = VelocityField(12, random_state=0).fit(paths, inputs)
    np.testing.assert_allclose(field.simulate(paths[0, 0], 49, inputs[0]), paths[0], atol=0.1)


def test_the_locally_linear_model_holds_zero_still(data):
    model = LocallyLinear(max_iter=3, random_state=0).fit(data.series, data.inputs)
    np.testing.assert_allclose(model.velocity([0, 0], 0), 0, atol=1e-12)
    assert model.leak_ == 0


def test_running_backwards_retraces_the_path(field):
    inputs = np.linspace(-0.5, 0.5, 60)[:, None]
    forwards = field.simulate([0.3, 0.6], 60, inputs)
    assert forwards.shape == (61, 2)
    np.testing.assert_allclose(
        field.simulate(forwards[-1], 60, inputs[::-1], backwards=True), forwards[::-1], atol=1e-7
    )


def test_predictions_are_simulations_from_the_right_points(field):
    rng = np.random.default_rng(0)
    x, u = rng.random((1100, 2)), rng.normal(size=(1100, 1))
    ahead, segments = field.predict(x, u, n_steps=7), field.predict_segments(x, u, n_steps=7)
    assert (len(ahead), len(segments)) == (1093, 1099)
    for start in (0, 14, 1029, 1092):
        path = field.simulate(x[start], 7, u[start : start + 7])
        np.testing.assert_allclose(ahead[start], path[-1])
        np.testing.assert_allclose(segments[start : start + 7], path[1:])


def test_a_seed_fixes_the_fit_and_the_data_are_left_alone(data, field):
    series, inputs = np.array(data.series), np.array(data.inputs)
    series.flags.writeable = inputs.flags.writeable = False
    again = pickle.loads(pickle.dumps(clone(field).fit(series, inputs)))
    np.testing.assert_array_equal(again.simulate([0.2, 0.3], 50, 0), field.simulate([0.2, 0.3], 50, 0))
    assert (np.diff(field.loss_history_) <= 0).all()
    assert field.stop_reason_ == "converged"


def test_the_portrait_draws_the_models_velocities_and_slow_points(field):
    ax = Figure().subplots()
    table = phase_portrait(ax, field, 0, dt=0.001)
    np.testing.assert_allclose(table[["velocity_x", "velocity_y"]], 1000 * field.velocity(table[["x", "y"]], 0))
    marks = sorted(tuple(line.get_xydata()[0]) for line in ax.lines)
    np.testing.assert_allclose(marks, sorted(FIXED_POINTS[0]), atol=0.02)


X = np.random.default_rng(0).normal(size=(20, 2))
U = np.ones((20, 1))


@pytest.mark.parametrize(
    ("options", "trajectories", "inputs", "message"),
    [
        ({}, [X], [U[:19]], "input 0 has the length 19, but trajectory 0 has the length 20"),
        ({}, [X, X], [U], "2 trajectories, but inputs for 1"),
        ({}, [X, np.where(X[3, 1] == X, np.nan, X)], None, "trajectory 1 holds NaN at time 3, dimension 1"),
        ({}, [X], [np.inf * U], "input 0 holds an infinity"),
        ({}, [X, X[:, :1]], None, "trajectory 1 has 1 dimensions"),
        ({}, [X, X[:1]], None, "a step needs 2"),
        ({}, [X[:, 0]], None, "time x dimension"),
        ({}, [], None, "at least one array"),
        ({}, [0 * X], None, "never move"),
        ({}, [1e200 * X], None, "too large"),
        ({}, [np.tile(X[:3], (50, 1))], None, "n_basis is 10, but the steps start from only 3 distinct points"),
        ({"n_basis": 0}, [X], None, "n_basis must be a whole number"),
        ({"ridge": -1}, [X], None, "ridge must be a non-negative"),
        ({"optimizer": "sgd"}, [X], None, "optimizer must be one of projection, adam"),
        ({"optimizer": "adam", "learning_rate": 1e6, "max_iter": 50}, [X], None, "the fit diverged"),
        ({"optimizer": "adam", "learning_rate": 100, "max_iter": 500}, [X], None, "the fit diverged"),
    ],
)
def test_bad_training_input_is_named(options, trajectories, inputs, message):
    model = VelocityField(random_state=0, **options)
    with pytest.raises(ValueError, match=message):
        model.fit(trajectories, inputs)
    with pytest.raises(NotFittedError):
        model.simulate([0, 0], 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda field: field.simulate([0, 0], 5), "needs inputs"),
        (lambda field: field.simulate([0, 0], 5, U[:3]), "have the length 5"),
        (lambda field: field.simulate([0, 0, 0], 5, 0), "x0 has 3 dimensions"),
        (lambda field: field.simulate([0, np.nan], 5, 0), "x0 holds NaN"),
        (lambda field: field.predict(X, U, n_steps=20), "only 20 time points"),
        (lambda field: field.slow_points(0, bounds=[[1, 0], [0, 1]]), "bounds must hold"),
        (lambda _: LinearSystem().fit([X]).simulate([0, 0], 5, U[:5]), "fitted without inputs"),
        (lambda _: LinearSystem().fit([2.0 ** np.arange(9)[:, None]]).simulate([1], 2000), "diverged at step"),
    ],
)
def test_bad_requests_are_named(field, call, message):
    with pytest.raises(ValueError, match=message):
        call(field)


def test_an_unfinished_fit_warns(data):
    with pytest.warns(ConvergenceWarning, match="worse than standing still"):
        VelocityField(optimizer="adam", scaling="none", max_iter=50, random_state=0).fit(data.series, data.inputs)


@pytest.mark.parametrize("n_dimensions", [1, 2, 5])
def test_the_first_centres_are_scipys_k_means_from_the_same_draws(n_dimensions):
    rng = np.random.default_rng(n_dimensions)
    points, draws = rng.normal(size=(400, n_dimensions)), rng.random(7)
    starts = points[[3]]
    for draw in draws:
        odds = ((points[:, None] - starts) ** 2).sum(axis=2).min(axis=1).cumsum()
        starts = np.vstack([starts, points[np.searchsorted(odds, draw * odds[-1])]])
    expected, _ = kmeans2(points, starts, iter=10, minit="matrix")
    np.testing.assert_allclose(k_means(np.ascontiguousarray(points.T), 3, draws), expected, atol=1e-12)
