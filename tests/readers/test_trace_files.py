"""Traces in tables, in MATLAB's cells, in the exports of imaging programs and in Axon's files."""

import struct

import h5py
import numpy as np
import pandas as pd
import pytest
from pyabf.abfWriter import writeABF1

import trialwise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TRACES = np.random.default_rng(0).normal(size=(3, 60)).round(3)
CUT = {"events": {"onset_s": [1, 3]}, "window_ms": (0, 500)}
TRIALS = np.stack([TRACES[:, 10:15], TRACES[:, 30:35]], axis=2)
WIDE = pd.DataFrame({"Time (s)": np.arange(60) / 10, "C0": TRACES[0], "C1": TRACES[1], "C2": TRACES[2]})


def assert_traces(tensor, rows=(0, 1, 2), names="C{}"):
    np.testing.assert_allclose(tensor.values, TRIALS[list(rows)], rtol=1e-6)
    assert (tensor.neurons["name"].tolist(), tensor.bin_s) == ([names.format(r) for r in rows], pytest.approx(0.1))


@pytest.mark.parametrize("saving", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "index": True}])
def test_wide_table(saving, write):
    path = write("wide.csv", "Export\n\n" + WIDE.to_csv(**{"index": False} | saving))
    with pytest.raises(ValueError, match="`axes` to time,neuron"):
        trialwise.load(path, **CUT)
    assert_traces(trialwise.load(path, axes="time,neuron", **CUT))


def test_inscopix_and_imagej(write):
    header = " , C0, C1, C2\nTime(s)/Cell Status, accepted, rejected, undecided\n"
    path = write("inscopix.csv", header + WIDE.to_csv(index=False, header=False).replace(",", ", "))
    assert_traces(trialwise.load(path, **CUT), (0, 2))
    results = {" ": np.arange(1, 61), "Label": "stack.tif"}
    for row, trace in enumerate(TRACES):
        results |= {f"Area{row}": 40, f"Mean{row}": trace}
    path = write("Results.csv", pd.DataFrame(results))
    assert_traces(trialwise.load(path, axes="time,neuron", sampling_rate_hz=10, **CUT), names="Mean{}")


def test_damaged_first_row_is_not_the_header(write):
    with pytest.raises(ValueError, match="line 2: '#DIV/0!'"):
        trialwise.load(write("a.csv", "a,b\n#DIV/0!,0.5\n1.5,2.5\n2.5,3.5\n"), axes="time,neuron", sampling_rate_hz=1)


def test_long_table(write):
    table = WIDE.melt("Time (s)", var_name="cell", value_name="dF/F").sample(frac=1, random_state=0)
    assert_traces(trialwise.load(write("long.csv", table), **CUT))
    path = write("long.csv", table.rename(columns={"dF/F": "brightness"}))
    with pytest.raises(ValueError, match="`columns` to value=brightness"):
        trialwise.load(path, **CUT)
    assert_traces(trialwise.load(path, columns="value=brightness", **CUT))


def test_tables_in_trials():
    neuron, sample, trial = np.indices(TRIALS.shape).reshape(3, -1)
    table = pd.DataFrame({"cell": neuron, "trial": trial + 1, "time_ms": 100 * sample - 200, "rate": TRIALS.ravel()})
    wide = table.pivot(index=["trial", "time_ms"], columns="cell", values="rate")
    for tensor in (trialwise.load(table), trialwise.load(wide, axes="time,neuron")):
        assert_traces(tensor, names="{}")
        assert (tensor.start_s, tensor.trials["trial_id"].tolist()) == (-0.2, ["1", "2"])
    sweeps = trialwise.load(WIDE, axes="time,trial")
    np.testing.assert_array_equal(sweeps.traces, TRACES)


@pytest.mark.parametrize("version", ["v5", "v73"])
def test_cells_of_conditions_and_of_neurons(version, write_mat):
    values = np.random.default_rng(0).normal(size=(2, 3, 4, 10))
    path = write_mat({"r": [list(repeats) for repeats in values]}, version)
    with pytest.raises(ValueError, match="condition,trial,neuron,time"):
        trialwise.load(path, sampling_rate_hz=10)
    tensor = trialwise.load(path, axes="condition,trial,neuron,time", sampling_rate_hz=10)
    np.testing.assert_array_equal(tensor.values[:, :, tensor.trials["condition"] == "2"], values[1].transpose(1, 2, 0))
    with pytest.raises(ValueError, match=r"rows are conditions.*condition,trial,neuron,time"):
        trialwise.load(path, axes="neuron,time", sampling_rate_hz=10)
    path = write_mat({"r": [list(values[0]), [*values[1, :2], np.zeros(0)]]}, version)
    tensor = trialwise.load(path, axes="condition,trial,neuron,time", sampling_rate_hz=10)
    assert tensor.trials["condition"].tolist() == list("11122")
    tensor = trialwise.load(write_mat({"r": list(values[0])}, version), axes="neuron,trial,time", sampling_rate_hz=10)
    np.testing.assert_array_equal(tensor.values, values[0].transpose(0, 2, 1))


def test_suite2p_export(write_mat):
    arrays = {"F": TRACES, "Fneu": 0 * TRACES, "spks": 0 * TRACES, "iscell": np.array([[1, 0.9], [0, 0.1], [1, 0.8]])}
    path = write_mat(arrays | {"ops": {"fs": 10.0}, "stat": [{"npix": 3}] * 3})
    assert_traces(trialwise.load(path, **CUT), (0, 2), "{}")
    assert_traces(trialwise.load(path, variable="F", axes="neuron,time", sampling_rate_hz=10, **CUT), (0, 2), "{}")
    assert_traces(trialwise.load(path, quality="accepted,rejected", **CUT), names="{}")


def test_suite2p_stale_curation_and_empty_region(tmp_path, write):
    for plane, iscell in (("plane0", [1, 0, 0]), ("combined", [1, 1, 1])):
        np.save(write(f"{plane}/F.npy", ""), TRACES * [[1], [1], [0]])
        np.save(tmp_path / plane / "iscell.npy", np.c_[iscell, iscell])
    with pytest.raises(ValueError, match="planes accept 1 regions and combined/ 3"):
        trialwise.load(tmp_path, sampling_rate_hz=10, **CUT)
    with pytest.warns(UserWarning, match="region 2 is 0 throughout"):
        assert len(trialwise.load(tmp_path / "combined", sampling_rate_hz=10, **CUT).neurons) == 3
    assert_traces(trialwise.load(tmp_path / "plane0/F.npy", axes="neuron,time", sampling_rate_hz=10, **CUT), (0,), "{}")


def test_caiman(tmp_path):
    stored = {"C": TRACES, "S": 2 * TRACES, "F_dff": "NoneType", "idx_components": [2, 0], "idx_components_bad": [1]}
    with h5py.File(tmp_path / "fit.hdf5", "w") as file:
        file.update({f"estimates/{name}": value for name, value in stored.items()} | {"params/data/fr": 10})
    assert_traces(trialwise.load(tmp_path / "fit.hdf5", **CUT), (0, 2), "{}")
    np.testing.assert_array_equal(trialwise.load(tmp_path / "fit.hdf5", variable="S", **CUT).values, 2 * TRIALS[::2])
    with pytest.raises(ValueError, match="no signal 'F_dff'"):
        trialwise.load(tmp_path / "fit.hdf5", variable="F_dff")


def test_known_atf_and_caiman_values(samples):
    sweeps = trialwise.load(samples / "model_vc_ramp.atf")
    assert (sweeps.traces.shape, sweeps.sampling_rate_hz, sweeps.unit) == ((50, 2400), 20_000, "pA")
    assert sweeps.traces[0, 0] == -138.428
    with pytest.warns(UserWarning, match="no events"):
        tensor = trialwise.load(samples / "sample_cellset_msr_1.hdf5")
    assert (tensor.values.shape, round(1 / tensor.bin_s, 3), tensor.values[0, 0, 0].round(4)) == (
        (5, 100, 1),
        20.015,
        17.0021,
    )


def test_atf_with_two_channels(write):
    titles = ["Time (ms)", *(f"Trace #{sweep} ({unit})" for sweep in (1, 2) for unit in ("pA", "µV"))]
    lines = [
        "ATF\t1.0",
        "2\t5",
        '"Comment=a=b"',
        '"Signals="\t"Im"\t"Vm"\t"Im"\t"Vm"',
        "\t".join(f'"{t}"' for t in titles),
    ]
    text = "\r\n".join([*lines, "0\t1\t2\t3\t4", "0.1\t5\t6\t7\t8", ""])
    path = write("a.atf", text.encode("cp1252"))
    with pytest.raises(ValueError, match=r"`channel` to one of: 0 \(Im, pA\), 1 \(Vm, µV\)"):
        trialwise.load(path)
    sweeps = trialwise.load(path, channel="Vm")
    assert (sweeps.traces.tolist(), sweeps.sampling_rate_hz, sweeps.unit) == ([[2, 6], [4, 8]], 10_000, "µV")
    with pytest.raises(ValueError, match="truncated"):
        trialwise.load(write("a.atf", text[:-6]), channel="Vm")


def test_abf1_with_microvolts_and_unequal_sweeps(tmp_path):
    path, lengths = tmp_path / "a.abf", [500, 1500, 1000]
    writeABF1(np.repeat([10.0, 20, 30], lengths).reshape(3, 1000), str(path), 10_000, units="mV")
    content = bytearray(path.read_bytes().ljust(8192, b"\0"))
    content[602:610] = "µV".ljust(8).encode("cp1252")
    struct.pack_into("<h", content, 8, 1)  # the mode of variable length
    struct.pack_into("<ii", content, 92, len(content) // 512, 3)
    path.write_bytes(content + np.c_[[0, 9000, 20_000], lengths].astype("<i4").tobytes())
    with pytest.raises(ValueError, match=r"500, 1500, 1000 samples.*`window_ms` to 0,50"):
        trialwise.load(path)
    sweeps = trialwise.load(path, window_ms="0,50")
    assert (sweeps.traces[:, [0, -1]].round(1).tolist(), sweeps.unit) == ([[10, 10], [20, 20], [30, 30]], "µV")
