import numpy as np
import pytest
from scipy.integrate import solve_ivp

from trialwise.datasets.housefly import load_housefly
from trialwise.datasets.retina_currents import load_retina_currents
from trialwise.datasets.v1_field_potentials import load_field_potentials
from trialwise.simulate import pyramidal_cell
from trialwise.simulate.lorenz import count_spikes, hodgkin_huxley, lorenz, tuned_current
from trialwise.simulate.visual_cortex import simulate_categories, simulate_cell

needs_neuron = pytest.mark.skipif(not pyramidal_cell.neuron_is_installed(), reason="needs NEURON")


def test_lorenz_follows_scipy():
    def velocity(_, state):
        x, y, z = state
        return 10 * (y - x), x * (33 - z) - y, x * y - 8 / 3 * z

    path = lorenz([33], 2, random_state=0)[0]
    expected = solve_ivp(velocity, (0, 1), path[0], rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(path[5000], expected, atol=1e-5)


def test_the_current_spans_its_range_and_gives_the_spikes_asked_for():
    x = lorenz(np.linspace(20, 40, 12), 10, random_state=0)[..., 0]
    gain, offset = tuned_current(x, 8)
    current = gain * x + offset
    assert np.ptp(current) == pytest.approx(0.3)
    assert count_spikes(hodgkin_huxley(current)).mean() == pytest.approx(8, abs=2)


@needs_neuron
@pytest.mark.parametrize("amplitude_na", [0.01, 0.15])
def test_the_compartment_matches_neurons(amplitude_na, monkeypatch):
    monkeypatch.setenv("NEURON_MODULE_OPTIONS", "-nogui")
    from neuron import h

    soma = h.Section()
    soma.L = soma.diam = np.sqrt(1000 / np.pi)
    soma.insert("hh")
    clamp, recording = h.IClamp(soma(0.5)), h.Vector().record(soma(0.5)._ref_v, 0.1)
    clamp.delay, clamp.dur, clamp.amp, h.dt = 60, 1e9, amplitude_na, 0.005
    h.finitialize(-65)
    while h.t < 251:
        h.fadvance()
    theirs = np.array(recording)[None, 501:2501]
    h.delete_section(sec=soma)
    ours = hodgkin_huxley(amplitude_na * (np.arange(2000) >= 100)[None])
    assert count_spikes(ours) == count_spikes(theirs) == (15 if amplitude_na > 0.1 else 0)
    assert np.median(np.abs(ours - theirs)) < (2 if amplitude_na > 0.1 else 0.02)


@needs_neuron
def test_synapses_depolarise_the_cell_alike_however_many_share_the_conductance():
    drive = np.repeat([[0], [0.01], [0.15]], 1000, axis=1)
    few, many, again = (pyramidal_cell.drive_spines(drive, n, random_state=0) for n in (80, 240, 80))
    np.testing.assert_array_equal(few, again)
    assert few[0] == pytest.approx(-75, abs=1.5)
    assert few[1].mean() > few[0].mean() + 2
    assert few[1].mean() == pytest.approx(many[1].mean(), abs=0.7)
    assert list(count_spikes(few) > 0) == [False, False, True]


BRANCHED_SWC = (
    "1 1 0 0 0 10 -1\n2 3 10 0 0 2 1\n3 3 300 0 0 1 2\n4 3 500 90 0 0.4 3\n5 3 400 -50 0 1 3\n6 2 -90 0 0 0.5 1\n"
)


@needs_neuron
@pytest.mark.parametrize("n_synapses", [1, 80, 270])
@pytest.mark.parametrize("shape", ["pyramid", "branched"])
def test_our_solver_gives_neurons_potentials_through_spikes(shape, n_synapses, tmp_path):
    (path := tmp_path / "cell.swc").write_text(BRANCHED_SWC)
    drive = np.array([[0], [0.01], [0.3]]) * np.abs(np.sin(np.arange(1000) / 100))
    options = {"swc": path if shape == "branched" else None, "placement": n_synapses, "random_state": 1}
    ours, theirs = (pyramidal_cell.drive_spines(drive, n_synapses, solver=s, **options) for s in ("numba", "neuron"))
    assert count_spikes(theirs).any() or n_synapses == 1
    np.testing.assert_allclose(ours, theirs, atol=0.01, rtol=0)


def test_an_unknown_solver_is_refused():
    with pytest.raises(ValueError, match="solver must be one of neuron, numba, not 'euler'"):
        pyramidal_cell.drive_spines([[0.1]], 1, solver="euler")


@needs_neuron
def test_an_swc_file_gives_the_shape(tmp_path):
    path = tmp_path / "ball and stick.swc"
    path.write_text("1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 300 0 0 1 2\n")
    assert pyramidal_cell.outline(path)[-1][-1].tolist() == [300, 0]
    assert count_spikes(pyramidal_cell.drive_spines(np.full((1, 1000), 0.02), 80, swc=path, random_state=0)) > 0
    path.write_text("1 2 3\n")
    with pytest.raises(ValueError, match="not an SWC file"):
        pyramidal_cell.outline(path)


def test_without_neuron_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(pyramidal_cell, "neuron_is_installed", lambda: False)
    with pytest.raises(ImportError, match="pip install neuron"):
        pyramidal_cell.outline()


def test_simulated_cells_have_the_papers_categories_and_a_tuning_curve():
    categories = simulate_categories(1, random_state=0)
    assert len(categories) == 8
    assert all(18 <= len(cells[0].traces) <= 121 for cells in categories.values())
    cell = simulate_cell("contrast", "excitation", random_state=0)
    inward = cell.trials.assign(size=-cell.traces[:, 400:900].mean(axis=1)).groupby("label")["size"].mean()
    assert inward.iloc[-1] > 1.5 * inward.iloc[0]


def test_each_fly_cell_has_every_condition_twice_and_flickers_at_its_speed(needs_dataset):
    needs_dataset("housefly-photoreceptor-gratings")
    cells = load_housefly()
    assert [cell.traces.shape for cell in cells] == [(40, 1000)] * 6
    for cell in cells:
        assert (
            cell.trials.groupby(["speed", "direction"])["group"].agg(["size", "nunique"]).values.tolist()
            == [[2, 1]] * 20
        )
        late = cell.traces[cell.trials["label"] == 120, 500:]
        assert np.median(2 * np.abs(np.fft.rfft(late - late.mean(axis=1, keepdims=True))).argmax(axis=1)) == 30
    deflections = cells[0].traces[:, 500:].mean(axis=1) - cells[0].traces[:, :10].mean(axis=1)
    assert deflections[cells[0].trials["speed"] == 6].mean() == pytest.approx(14.3, abs=0.05)


def test_the_retinal_currents_have_their_known_values(needs_dataset):
    needs_dataset("mouse-retina-currents-unlabelled")
    excitation, inhibition = load_retina_currents()
    assert (excitation.traces.shape, excitation.sampling_rate_hz, excitation.unit) == ((30, 60_000), 10_000, "pA")
    assert (excitation.traces[0, 0], inhibition.traces[0, 0]) == pytest.approx((-178.711, 493.408), abs=1e-3)


def test_the_field_potentials_have_their_known_values(needs_dataset):
    needs_dataset("macaque-v1-lfp-contrast")
    electrodes = load_field_potentials()
    assert [each.traces.shape for each in electrodes] == [(412, 875)] * 2 + [(356, 875)] * 2
    strongest = electrodes[0].traces[electrodes[0].trials["label"] == 100]
    np.testing.assert_allclose(strongest[0, :2], [201.233, 205.739], atol=1e-3)
