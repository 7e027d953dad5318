import numpy as np
import pandas as pd
import pytest
from pyabf.abfWriter import writeABF1

import trialwise
from trialwise.recordings import as_tensor, as_trajectories

VALUES = np.arange(3 * 5 * 4.0).reshape(3, 5, 4)
RAMPS = np.arange(100.0) + 1000 * np.arange(3)[:, None]
EVENTS = pd.DataFrame({"onset_s": [4.0, 1.02], "condition": ["b", "a"]})


@pytest.mark.parametrize(
    ("name", "first_values", "shape", "unit"),
    [
        ("pclamp11_4ch_abf1.abf", [-0.23987, -0.08514, -0.00763, 0.27313], (10, 4000), "pA"),
        ("pclamp11_4ch.abf", [-0.24017, -0.08545, -0.00793, 0.27313], (10, 4000), "pA"),
        ("17o05027_ic_ramp.abf", [-48.00415], (2, 20000), "mV"),
    ],
)
def test_known_abf_values(name, first_values, shape, unit, samples):
    for channel, first in enumerate(first_values):
        sweeps = trialwise.load(samples / name, channel=channel)
        assert (sweeps.traces.shape, sweeps.sampling_rate_hz, sweeps.unit) == (shape, 20_000, unit)
        assert sweeps.traces[0, 0] == pytest.approx(first, abs=1e-5)


def test_nwb_equals_its_abf_original(samples):
    nwb = trialwise.load(samples / "FergusonEtAl2015_PYR5_rebound.nwb")
    with pytest.raises(ValueError, match=r"several channels.*`channel`.*Imemb, nA.*Vm, mV"):
        trialwise.load(samples / "PYR5_rebound.abf")
    abf = trialwise.load(samples / "PYR5_rebound.abf", channel="Vm")
    assert (nwb.unit, nwb.sampling_rate_hz) == (abf.unit, abf.sampling_rate_hz) == ("mV", 10_000)
    assert nwb.traces[[0, 9], 0] == pytest.approx([-40.4968, -40.7104], abs=1e-4)
    np.testing.assert_allclose(nwb.traces[::-1], abf.traces, rtol=0, atol=5e-6)


@pytest.mark.parametrize(
    ("variable", "axes", "expected"),
    [
        ("secondvar", None, [[1, 2, 3, 4]]),
        ("data.arr_two_three", "trial,time", [[1, 2], [3, 4], [5, 6]]),
        ("arr_float", "trial,time", [[1.1, 1.2, 0.3], [2, 3, 4]]),
    ],
)
def test_known_matlab_values(variable, axes, expected, samples):
    sweeps = trialwise.load(samples / "testfile1.mat", variable=variable, axes=axes, sampling_rate_hz=1)
    np.testing.assert_allclose(sweeps.traces, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["pclamp11_4ch_abf1.abf", "17o05027_ic_ramp.abf", "testfile1.mat"])
def test_real_files_cut_short(name, samples, write):
    content = (samples / name).read_bytes()
    for length in (100, len(content) // 2):
        with pytest.raises(ValueError, match="truncated"):
            trialwise.load(write(name, content[:length]))


@pytest.mark.parametrize("n_neurons", [3, 1])
@pytest.mark.parametrize("name", ["a.npy", "a.npz", "v5.mat", "v73.mat", None])
def test_arrays_in_any_axis_order(name, n_neurons, tmp_path, write_mat):
    stored, path = VALUES[:n_neurons].transpose(2, 0, 1), tmp_path / str(name)
    {
        "a.npy": lambda: np.save(path, stored),
        "a.npz": lambda: np.savez(path, rates=stored),
        "v5.mat": lambda: write_mat({"rates": stored}, "v5"),
        "v73.mat": lambda: write_mat({"rates": stored}, "v73"),
        None: lambda: None,
    }[name]()
    tensor = trialwise.load(path if name else stored, axes="trials,neurons,time", sampling_rate_hz=10, onset_ms=100)
    np.testing.assert_array_equal(tensor.values, VALUES[:n_neurons])
    assert (tensor.bin_s, tensor.start_s) == (0.1, -0.1)


def test_archive_may_carry_its_rate_axes_and_labels(tmp_path):
    np.savez(tmp_path / "a.npz", x=VALUES[0].T, stim=[0, 45.0, 0, 45], sampling_rate_hz=20, axes="trial,time")
    sweeps = trialwise.load(tmp_path / "a.npz", labels="stim", window_ms=(50, 150))
    np.testing.assert_array_equal(sweeps.traces, VALUES[0].T[:, 1:3])
    assert sweeps.trials["label"].tolist() == ["0", "45", "0", "45"]


def test_trials_of_unequal_length():
    trials = [VALUES[:, :, 0].T, VALUES[:, :3, 1].T]
    loaded = trialwise.load(trials, axes="time,neuron", sampling_rate_hz=10)
    for found, expected in zip(as_trajectories(loaded, bin_ms=1).series, trials, strict=True):
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(as_tensor(loaded, bin_ms=1).values, VALUES[:, :3, :2])


@pytest.mark.parametrize("first", [0, 1])
def test_abf_sweeps_take_labels_by_number(first, tmp_path, write):
    writeABF1(np.repeat([[1.0], [2], [3]], 1000, axis=1), str(tmp_path / "a.abf"), 1000, units="mV")
    labels = write("labels.csv", f"Sweep,Label,Group\n{first + 2},c,y\n{first},a,x\n{first + 1},b,x\n")
    sweeps = trialwise.load(tmp_path / "a.abf", labels=labels, onset_ms=250)
    assert sweeps.trials[["label", "group"]].to_numpy().tolist() == [["a", "x"], ["b", "x"], ["c", "y"]]
    assert (sweeps.traces[:, 0].round(2).tolist(), sweeps.onset_s) == ([1, 2, 3], 0.25)


def test_one_long_trace_is_cut_at_events():
    sweeps = trialwise.load(RAMPS[0], sampling_rate_hz=10, events=EVENTS, window_ms=(-100, 200))
    assert (sweeps.traces.tolist(), sweeps.onset_s) == ([[9, 10, 11], [39, 40, 41]], 0.1)
    assert sweeps.trials["label"].tolist() == ["a", "b"]
    with pytest.warns(UserWarning, match=r"1 of 3 trials \(at 9.9 s\) reach outside"):
        cut = trialwise.load(RAMPS[0], sampling_rate_hz=10, events=[1, 4, 9.9], time_unit="s", window_ms=(0, 200))
    assert cut.traces.tolist() == [[10, 11], [40, 41]]


def test_suite2p(tmp_path, write):
    for plane in ("plane0", "plane1"):
        folder = write(f"suite2p/{plane}/ops.npy", "never opened").parent
        for name, array in {"F": RAMPS, "Fneu": np.full((3, 100), 10), "spks": 2 * RAMPS}.items():
            np.save(folder / name, array.astype(np.float32))
        np.save(folder / "iscell", [[1, 0.9], [0, 0.8], [1, 0.2]])
    options = {"events": pd.DataFrame({"onset_frame": [10, 40]}), "window_ms": (0, 200)}
    with pytest.raises(ValueError, match=r"pickle.*`sampling_rate_hz`"):
        trialwise.load(tmp_path, **options)
    expected = RAMPS[[0, 2]][:, [[10, 40], [11, 41]]]
    tensor = trialwise.load(tmp_path, sampling_rate_hz=10, **options)
    np.testing.assert_array_equal(tensor.values, 2 * np.concatenate([expected, expected - 0.5]))
    assert tensor.neurons["name"].tolist() == ["plane0/0", "plane0/2", "plane1/0", "plane1/2"]
    corrected = trialwise.load(folder, sampling_rate_hz=10, variable="F-Fneu", **options)
    np.testing.assert_allclose(corrected.values, expected - 0.5 - 7)
    assert (tensor.signal, corrected.signal) == ("deconvolved activity", "F - 0.7 Fneu")


def test_nwb_fluorescence_with_conversion_and_a_dropped_frame(write_nwb, add_regions):
    from pynwb.ophys import Fluorescence

    def fill(nwb):
        regions = add_regions(nwb)
        regions.add_column("iscell", "")
        for accepted in (1.0, 0.0, 1.0):
            regions.add_roi(image_mask=np.ones((2, 2)), iscell=np.array([accepted, 0.5]))
        shared = {"rois": regions.create_roi_table_region("", region=[0, 1, 2]), "unit": "a.u."}
        series = nwb.processing["ophys"].add(Fluorescence())
        series.create_roi_response_series(
            "raw", RAMPS.T, rate=10.0, starting_time=0.5, conversion=2.0, offset=1.0, **shared
        )
        kept = np.arange(100) != 41
        series.create_roi_response_series("gappy", RAMPS.T[kept], timestamps=np.arange(100)[kept] / 10, **shared)
        for onset in (1.0, 4.0):
            nwb.add_trial(onset, onset + 0.2)

    path = write_nwb(fill)
    with pytest.raises(ValueError, match="`variable` to one of: ophys/Fluorescence/gappy, ophys/Fluorescence/raw"):
        trialwise.load(path)
    np.testing.assert_array_equal(
        trialwise.load(path, variable="raw").values, 2 * RAMPS[::2][:, [[5, 35], [6, 36]]] + 1
    )
    np.testing.assert_array_equal(trialwise.load(path, variable="gappy").values[0], [[10, 40], [11, np.nan]])


def test_nwb_sweeps_by_electrode_and_number(write_nwb):
    from pynwb.icephys import VoltageClampSeries

    def fill(nwb):
        device = nwb.create_device(name="amplifier")
        left, right = (nwb.create_icephys_electrode(name=name, description="", device=device) for name in "LR")
        for name, number, electrode in (("a", 2, left), ("b", 1, left), ("c", 1, right)):
            scaling = {"conversion": 2e-12, "offset": 1e-12, "rate": 1e4, "gain": 1.0}
            data = np.full(4, number, np.int16)
            sweep = {"name": name, "data": data, "electrode": electrode, "sweep_number": np.uint32(number)}
            nwb.add_acquisition(VoltageClampSeries(**sweep, **scaling))

    path = write_nwb(fill)
    with pytest.raises(ValueError, match="`channel` to one of: L, R"):
        trialwise.load(path)
    sweeps = trialwise.load(path, channel="L")
    assert (sweeps.unit, sweeps.traces[:, 0].round(5).tolist()) == ("pA", [3, 5])
