import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.io import loadmat
from zhao2016 import systems
from zhao2016.stand_ins import simulate_grating_responses

from trialwise.datasets import fetch
from trialwise.datasets.head_direction import load_head_direction
from trialwise.datasets.reaching import load_reaching
from trialwise.datasets.v1_gratings import load_v1_gratings
from trialwise.recordings import as_trajectories
from trialwise.velocity_field import VelocityField


def lorenz_velocity(point, _):
    x, y, z = point
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


@pytest.mark.parametrize(
    ("simulate", "velocity"),
    [
        (lambda: systems.simulate_decisions([0.5], 1, 20, random_state=0), systems.decision_velocity),
        (lambda: systems.simulate_fitzhugh_nagumo(1, 20, random_state=0), systems.fitzhugh_nagumo_velocity),
        (lambda: systems.simulate_ring(1, 20, random_state=0), systems.ring_velocity),
        (lambda: systems.simulate_lorenz(1, 320, random_state=0), lorenz_velocity),
    ],
)
def test_each_step_matches_scipys_integrator(simulate, velocity):
    data = simulate()
    x = data.series[0]
    inputs = data.inputs[0][:, 0] if data.inputs else np.zeros(len(x))
    assert len(x) == 21
    for before, after, u in zip(x[:-1], x[1:], inputs, strict=False):
        exact = solve_ivp(lambda _, y, u=u: velocity(y, u), (0, data.bin_s), before, rtol=1e-11, atol=1e-11).y[:, -1]
        assert np.linalg.norm(after - exact) < 1e-4 * np.linalg.norm(after - before)


def test_the_decision_model_is_smooth_where_its_rate_is_zero_over_zero():
    s1 = (0.4 - 0.3255 - 0.00052 * 30) / 0.2609
    assert systems.decision_velocity(np.array([s1, 0]), 0)[0] == pytest.approx(-10 * s1 + (1 - s1) * 0.641 / 0.154)


def test_simulated_units_fire_more_during_the_grating():
    spikes = simulate_grating_responses(10, 4, 2, random_state=0)
    assert spikes.trials["condition"].value_counts().to_dict() == {0: 2, 90: 2, 180: 2, 270: 2}
    assert spikes.counts(1000, 1500).sum() > 2 * spikes.counts(2500, 3000).sum()


def test_the_v1_recording_is_aligned_to_its_gratings(needs_dataset):
    needs_dataset("v1-gratings")
    spikes = load_v1_gratings()
    assert spikes.n_units == 41
    assert spikes.trials["condition"].value_counts().to_dict() == {22.5 * n: 11 for n in range(16)}
    counts = np.bincount((spikes.times_ms // 10).astype(int))
    assert 5 <= counts[:100].argmax() <= 7
    assert 206 <= 200 + counts[200:].argmax() <= 208


@pytest.mark.parametrize(("integrator", "radius"), [("exact", 1.752), ("euler", 2.0)])
def test_the_learned_rings_radius_is_the_integrators(integrator, radius):
    ring = systems.simulate_ring(40, integrator=integrator, random_state=0)
    points = VelocityField(20, random_state=0).fit(ring.series, ring.inputs).slow_points(0)
    assert np.median([np.linalg.norm(point.location) for point in points]) == pytest.approx(radius, abs=0.04)


def test_the_reaches_end_at_their_own_times(needs_dataset):
    needs_dataset("macaque-reaching")
    reaches = load_reaching()
    assert (reaches.n_units, reaches.n_trials, len(reaches.times_ms)) == (61, 112, 103_478)
    lengths = [len(x) for x in as_trajectories(reaches, bin_ms=2).series]
    assert (2 * min(lengths), 2 * max(lengths)) == (1018, 1526)


def test_head_direction_cells_prefer_their_published_directions(needs_dataset):
    needs_dataset("mouse-head-direction")
    cells, headings = load_head_direction()
    preferred = np.exp(1j * np.hstack(headings)) @ np.vstack(cells.series)
    published = loadmat(fetch("mouse-head-direction")["dataHD.mat"])["prefHD"].ravel()
    assert np.median(np.abs(np.angle(preferred / np.exp(1j * published)))) < 0.15
