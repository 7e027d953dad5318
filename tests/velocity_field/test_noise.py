import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from zhao2016 import systems

from trialwise.plots.velocity_field import phase_portrait
from trialwise.simulate.population_flows import double_well, noisy_paths
from trialwise.velocity_field import LinearSystem, VelocityField, fixed_point_support
from trialwise.velocity_field._samples import smoothed


@pytest.fixture(scope="module")
def oscillator():
    rng = np.random.default_rng(0)
    clean = systems.integrate(systems.van_der_pol_velocity, rng.uniform(-2, 2, (20, 2)), np.zeros((20, 200)), 0.05)
    return clean, clean + rng.normal(0, 0.3, clean.shape)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noisy", [False, True])
def test_the_last_bit_of_the_data_does_not_move_the_field(oscillator, noisy):
    paths = oscillator[noisy]
    nudged = np.nextafter(paths, np.random.default_rng(0).choice([-np.inf, np.inf], paths.shape))
    first, second = (VelocityField(random_state=0).fit(x).velocity(np.vstack(paths)) for x in (paths, nudged))
    assert np.linalg.norm(first - second) < 1e-5 * np.linalg.norm(first)


def test_a_search_that_is_cut_short_warns(oscillator):
    with pytest.warns(ConvergenceWarning, match="did not converge .reached max_iter."):
        VelocityField(max_iter=3, random_state=0).fit(oscillator[0])


def test_auto_keeps_a_limit_cycle_that_the_plain_fit_loses(oscillator):
    clean, seen = oscillator
    plain = VelocityField(random_state=0).fit(seen[:12])
    careful = VelocityField(ridge="auto", smoothing="auto", random_state=0).fit(seen[:12])
    guesses = np.vstack([careful.predict(x, n_steps=20) for x in seen[12:]])
    assert r2_score(np.vstack(clean[12:, 20:]), guesses) > 0.91
    np.testing.assert_allclose(np.ptp(careful.simulate([2, 0], 2000)[-300:], axis=0), [4.02, 5.36], rtol=0.12)
    assert np.ptp(plain.simulate([2, 0], 2000)[-300:], axis=0).max() < 0.1
    assert (careful.ridge, careful.smoothing, plain.ridge_, plain.smoothing_) == ("auto", "auto", 1e-9, 0)


def test_smoothing_keeps_cubics_of_any_length():
    cubics = [np.linspace(-1, 1, n)[:, None] ** [3, 2] for n in (2, 4, 6, 30, 6)]
    for found, cubic in zip(smoothed(cubics, 11), cubics, strict=True):
        np.testing.assert_allclose(found, cubic, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ridge": "best"}, 'ridge must be a non-negative number or "auto"'),
        ({"smoothing": 6}, "smoothing must be 0, an odd number"),
        ({"smoothing": "yes"}, "smoothing must be 0, an odd number"),
        ({"ridge": "auto"}, '"auto" needs 4 trajectories'),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        LinearSystem(**options).fit([np.arange(10.0).reshape(5, 2)])


def supported(velocity):
    rng = np.random.default_rng(0)
    paths = noisy_paths(velocity, rng.normal(0, 0.7, (100, 2)), 80, 0.1, 0.3, rng)
    seen = paths + rng.normal(0, 0.3, paths.shape)
    field = VelocityField(ridge=1e-7, random_state=0).fit(seen)
    return fixed_point_support(field, seen, n_resamples=5, random_state=0).query("kind == 'stable'")


def test_two_wells_are_supported_and_a_random_walks_stable_point_is_not():
    wells, walk = supported(double_well), supported(np.zeros_like)
    np.testing.assert_allclose(wells.query("supported")[["x1", "x2"]], [[-1, 0], [1, 0]], atol=0.25)
    assert len(walk) > 0
    assert not walk["supported"].any()


def test_the_field_is_veiled_where_there_are_no_data(oscillator):
    field = VelocityField(max_iter=0, random_state=0).fit(oscillator[0][:, 100:])
    on_the_cycle, middle, far = field.coverage([[2, 0], [0, 0], [9, 9]])
    assert (middle, far) == (0, 0)
    assert on_the_cycle > 0.2
    veiled, bare = Figure().subplots(1, 2)
    phase_portrait(veiled, field)
    phase_portrait(bare, field, fade=False)
    assert len(veiled.collections) == len(bare.collections) + 2


FIT = """
from trialwise.simulate.dynamical_systems import simulate_decisions
from trialwise.velocity_field import VelocityField
data = simulate_decisions(n_each=10, random_state=0)
velocities = VelocityField(random_state=0).fit(data.series, data.inputs).velocity(data.series[0][::50], 1).ravel()
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs x86 kernels")
def test_an_older_instruction_set_finds_the_same_field():
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, "-c", FIT + "print(*velocities)"]
    printed = subprocess.run(command, env=os.environ | older, capture_output=True, text=True, check=True).stdout
    exec(FIT, here := {})
    there = np.array(printed.split(), dtype=float)
    assert np.linalg.norm(there - here["velocities"]) < 1e-4 * np.linalg.norm(there)
