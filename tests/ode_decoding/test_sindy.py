import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from trialwise.ode_decoding import Equations, HankelEmbedding, fit_equations
from trialwise.ode_decoding._search import FitObjective
from trialwise.ode_decoding._sindy import EDGE, TrialFits, derivative, library, term_names
from trialwise.simulate.lorenz import lorenz
from trialwise.simulate.visual_cortex import simulate_oscillator


def matrix(*equations):
    return np.array([[equation.get(term, 0.0) for equation in equations] for term in term_names(len(equations))])


LORENZ = matrix({"x": -10, "y": 10}, {"x": 28, "y": -1, "x z": -1}, {"z": -8 / 3, "x y": 1})


@pytest.fixture(scope="module")
def path():
    return lorenz([28], 10, random_state=0)[0]


@pytest.fixture(scope="module")
def fits():
    traces = simulate_oscillator(np.linspace(8, 30, 5), random_state=0)
    return TrialFits(HankelEmbedding().fit_transform([trace[: 300 - 9 * i] for i, trace in enumerate(traces)]), 1000)


def random_templates(seed, n):
    rng = np.random.default_rng(seed)
    return (rng.random((n, 20, 3)) < rng.random()) | (np.arange(20) == 0)[:, None]


def least_squares(terms, velocities, template):
    coefficients = np.zeros(template.shape)
    for d, used in enumerate(template.T):
        coefficients[used, d] = np.linalg.lstsq(terms[:, used], velocities[:, d])[0]
    return coefficients


def test_the_derivative_is_exact_for_a_cubic_but_for_its_smoothing():
    time = np.arange(30.0)[:, None] / 10
    np.testing.assert_allclose(derivative(time**3, 10), 3 * time[EDGE:-EDGE] ** 2 + 2 * 0.1**2)


@pytest.mark.parametrize("template", [LORENZ != 0, np.ones((20, 3), dtype=bool)])
def test_the_observed_lorenz_system_gives_its_own_coefficients_and_those_of_least_squares(path, template):
    found = fit_equations(path, 1000, template).coefficients
    with_constant = template | (np.arange(20) == 0)[:, None]
    expected = least_squares(library(path[EDGE:-EDGE]), derivative(path, 1000), with_constant)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_allclose(found, LORENZ, atol=0.05)


@pytest.mark.parametrize(("rho", "step"), [(20, 1), (28, 1), (28, 10), (40, 5)])
def test_without_a_template_exactly_the_lorenz_terms_are_found(rho, step):
    found = fit_equations(lorenz([rho], 10, random_state=rho + step)[0, ::step], 1000 / step).coefficients
    np.testing.assert_array_equal(found[1:] != 0, LORENZ[1:] != 0)
    assert found[1, 1] == pytest.approx(rho, rel=0.05)


@pytest.mark.parametrize(
    "truth",
    [
        matrix({"y": -1, "z": -1}, {"x": 1, "y": 0.2}, {"1": 0.2, "z": -5.7, "x z": 1}),
        matrix({"y": 1}, {"x": -1, "y": 2, "x² y": -2}),
    ],
    ids=["Rössler", "van der Pol"],
)
@pytest.mark.parametrize("unit", [1, 1e-4])
def test_weak_terms_of_other_systems_are_kept_in_any_unit(truth, unit):
    times, start = np.arange(0, 60, 0.01), np.ones(truth.shape[1]) / 2
    solved = solve_ivp(lambda _, x: (library(x[None]) @ truth)[0], (0, 60), start, "LSODA", times, rtol=1e-8, atol=1e-9)
    np.testing.assert_array_equal(fit_equations(unit * solved.y.T, 100).coefficients[1:] != 0, truth[1:] != 0)


def test_bisection_matches_plain_thresholded_least_squares(fits):
    def survivors(terms, target, threshold):
        used = np.arange(terms.shape[1])
        while len(used):
            large = np.abs(np.linalg.lstsq(terms[:, used], target)[0]) >= threshold
            if large.all():
                break
            used = used[large]
        return used

    for points, velocities, template in zip(fits.points, fits.velocities, fits.sparsest_templates(), strict=True):
        terms = library(points)[:, 1:]
        terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
        for target, found in zip(velocities.T, template[1:].T, strict=True):
            low, high = 0, np.abs(np.linalg.lstsq(terms, target)[0]).max()
            for _ in range(12):
                middle = (low + high) / 2
                low, high = (middle, high) if len(survivors(terms, target, middle)) else (low, middle)
            np.testing.assert_array_equal(np.flatnonzero(found), survivors(terms, target, low))


@given(st.integers(0, 1000), st.booleans())
def test_any_template_gives_least_squares_on_the_z_scored_library(fits, seed, pooled):
    template = random_templates(seed, 1)[0]
    found = fits.matrices(template, fits.pooled_scaling() if pooled else None)
    libraries = [library(points) for points in fits.points]
    weights = np.concatenate([np.full(len(each), 1 / len(each)) for each in libraries])  # trials count alike
    mean = np.average(np.vstack(libraries), axis=0, weights=weights)
    sd = np.average((np.vstack(libraries) - mean) ** 2, axis=0, weights=weights) ** 0.5
    for terms, velocities, ours in zip(libraries, fits.velocities, found, strict=True):
        centre, spread = (mean, sd) if pooled else (terms.mean(axis=0), terms.std(axis=0))
        terms = np.column_stack([terms[:, 0], (terms - centre)[:, 1:] / spread[1:]])
        expected = least_squares(terms, velocities, template)
        np.testing.assert_allclose(ours, expected, atol=1e-4 * np.abs(expected).max())


@given(st.integers(0, 1000))
def test_the_forecast_error_matches_plain_euler_steps(fits, seed):
    templates = random_templates(seed, 2)
    for template, found in zip(templates, FitObjective(fits).errors(templates), strict=True):
        errors = []
        for points, velocities in zip(fits.points, fits.velocities, strict=True):
            coefficients, state = least_squares(library(points), velocities, template), points[:-4]
            for _ in range(4):
                state = state + library(state) @ coefficients / 1000
            missed = np.mean((library(state) @ coefficients - velocities[4:]) ** 2, axis=0)
            errors.append(np.minimum(missed / velocities[4:].var(axis=0), 1))
        assert found == pytest.approx(np.mean(errors), abs=1e-4)


@pytest.mark.parametrize("window_ms", [2, 99, 100, 102])
def test_the_embedding_is_the_svd_of_hankel_rows_that_stay_within_trials(window_ms):
    traces = simulate_oscillator([10, 20, 30], random_state=0) + 2
    rows = np.vstack([np.lib.stride_tricks.sliding_window_view(trace, window_ms + 1) for trace in traces])
    u, s, _ = np.linalg.svd(rows, full_matrices=False)
    embedding = HankelEmbedding(window_ms=window_ms)
    found, expected = np.vstack(embedding.fit_transform(traces)), (u - u.mean(axis=0))[:, :3] * s[:3]
    np.testing.assert_allclose(found * np.sign(found[0] * expected[0]), expected, atol=1e-8)
    np.testing.assert_allclose(embedding.singular_values_, s, rtol=1e-6)


def test_integration_follows_scipy(path):
    equations = Equations(LORENZ, path, 1000)
    expected = solve_ivp(lambda _, x: equations.velocity(x[None])[0], (0, 0.5), path[500], rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(equations.integrate(path[[500]], 500)[0, -1], expected.y[:, -1], atol=1e-5)


@pytest.mark.parametrize("fast", [5e3, 1e7])
def test_a_stiff_but_stable_system_does_not_diverge(fast):
    equations = Equations(
        matrix({"x": -1}, {"x": fast, "y": -fast}), np.random.default_rng(0).normal(size=(99, 2)), 100
    )
    np.testing.assert_allclose(equations.integrate([[1, -1]], 100)[0, -1], np.exp(-1), rtol=1e-3)


def test_a_path_that_blows_up_is_reported_and_spares_the_others():
    equations = Equations(matrix({"x": -50, "x³": 50}), np.linspace(-2, 2, 200)[:, None], 100)
    paths = equations.integrate([[0.5], [1.5]], 100)
    assert abs(paths[0, -1, 0]) < 1e-6
    assert np.isnan(paths[1, -1, 0])
    paths, resembles = equations.reconstruct()
    assert not resembles[np.abs(paths[:, 0, 0]) > 1].any()


@pytest.mark.parametrize(("rho", "stable"), [(24, 2), (25.5, 0)])
def test_the_lorenz_fixed_points_lose_stability_at_the_hopf_bifurcation(path, rho, stable):
    points = Equations(np.where(LORENZ == 28, rho, LORENZ), path, 1000).fixed_points()
    arm = np.sqrt(8 / 3 * (rho - 1))
    expected = [[-arm, -arm, rho - 1], [0, 0, 0], [arm, arm, rho - 1]]
    np.testing.assert_allclose(sorted(point.location.tolist() for point in points), expected, atol=1e-7)
    assert sum(point.stable for point in points) == stable
    assert all(point.convergent for point in points)


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_all_27_roots_of_three_cubics_are_found(unit):
    cubics = matrix(*({name: 1, f"{name}³": -1 / unit**2} for name in "xyz"))
    points = Equations(cubics, unit * np.random.default_rng(0).normal(size=(100, 3)), 1).fixed_points()
    assert sorted(tuple((each.location / unit).round(6)) for each in points) == list(
        itertools.product([-1, 0, 1], repeat=3)
    )
    assert sum(point.stable for point in points) == 8


def test_equations_of_very_unequal_size_have_their_fixed_point(path):
    truth = matrix({"1": -1, "x": 1, "y": 1e20, "z": 1e20}, {"x": 1e-3, "y": 1e-3}, {"x": 1e-3, "z": 2e-3})
    (point,) = Equations(truth, path, 1000).fixed_points()
    np.testing.assert_allclose(point.location, 0, atol=1e-12)


def test_equations_without_isolated_roots_have_no_fixed_points(path):
    assert Equations(matrix({"1": 1}, {"x": 1}, {"y": 1}), path, 1000).fixed_points() == []


def test_equations_print(path):
    assert str(Equations(LORENZ, path, 1000)).splitlines()[1] == "dy/dt = 0 + 28 x - 1 y - 1 x z"
