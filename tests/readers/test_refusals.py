"""What is ambiguous, damaged or too large is refused, with the cause."""

import pickle
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import trialwise

SPIKES = "unit,trial,time_ms\n1,1,50\n1,2,60\n1,3,70\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("unit,trial,time\n1,1,5\n", {}, "'time' does not say its unit.*`time_unit`"),
        ("unit,trial,SpikeTimes\n1,1,5\n", {}, "does not say its unit"),
        ("unit,trial,time_s,time_ms\n1,1,5,5\n", {}, "several columns.*time_s, time_ms.*`columns`"),
        ("unit,trial,t\n1,1,5\n", {}, "needs a column time_ms or time_s.*'t'.*`columns`"),
        ("chan,trial,time_ms\n1,1,5\n", {}, "needs a column unit"),
        ("unit,time_ms\n1,5\n", {}, "has no trials.*`events`"),
        ("unit,trial,time_ms\n", {}, "a header but no rows"),
        ("Title\n\nunit,trial,time_ms\n1,1,5\n1,1,#REF!\n", {}, "line 5: '#REF!' in the column time_ms"),
        ("unit,trial,time_ms\n1,1,inf\n", {}, "line 2: 'inf'"),
        ("unit,trial,time_ms\n1,1,5\n,1,6\n", {}, "line 3: the spike has no unit"),
        ("unit,trial,time_ms\n1,1,5\n1,,6\n", {}, "line 3: the spike has no trial"),
        ("unit,trial,time_ms\n1,1,5,5\n", {}, "line 2: there are more cells"),
        (SPIKES + "1,1,5\n" * 3000 + "1,1,5,5\n", {}, "line 3005: there are more cells"),
        (SPIKES + "Total,6,180\n", {}, "line 5: this looks like a row of totals"),
        ("unit,trial,time_ms\n1,NA,5\n", {}, "line 2: the spike has no trial"),
        (SPIKES + "1,4", {}, "truncated"),
        ("unit\ttrial\ttime_ms\n1\t1\t1,250\n", {}, "decimals or thousands.*`decimal`"),
        ("unit;trial;time_ms\n1;1;1.250\n", {}, "decimals or thousands.*`decimal`"),
        ("unit;trial;time_ms\n1;1;1.5\n1;1;2,5\n", {}, "both decimal marks"),
        ("unit,trial,time_ms,condition\n1,1,5,a\n1,1,6,b\n", {}, "line 3: an earlier row gives this trial another"),
        ("unit,trial,time_ms\n1,1,5\n1,900,6\n", {}, "only 2 of them have rows.*`absent_trials`"),
        ("trial,time_s\n" + "".join(f"{n},{n}.5\n" for n in range(12)), {}, "seem not to count from each trial"),
        ("unit,trial,time_ms\n、,1,5\n".encode("cp932"), {}, "`encoding`"),
        (SPIKES, {"events": [1, 2, 3]}, "`events` does not apply"),
        ("2,#REF!\n1,0.5\n2,0.7\n", {"columns": "unit=1,time_s=2"}, "line 1: '#REF!'"),
        (SPIKES, {"onset_ms": 1}, "`onset_ms` does not apply"),
        (SPIKES, {"quality": "good"}, "`quality` does not apply"),
        (SPIKES, {"channel": 1}, "`channel` does not apply"),
        (SPIKES, {"window": "0,5"}, "Did you mean `window_ms`"),
        (SPIKES, {"window_ms": "5,0"}, "a start and a later stop"),
        (SPIKES, {"columns": {"condition": "Dir"}}, "`columns` names Dir"),
        (SPIKES, {"units": "4"}, "names 4, but there are only: 1"),
        (SPIKES, {"labels": ["a", "b"]}, "2 labels, but .* 3 trials"),
        (SPIKES, {"labels": {"trial": [1, 3], "label": "a"}}, "no label for the trials 2"),
        (SPIKES, {"labels": {"trial": [1, 2, 2, 3], "label": "a"}}, "line 3: this trial is listed twice"),
        (SPIKES, {"labels": "absent.csv"}, "There is no file absent.csv"),
        (SPIKES, {"epochs": {"epoch": ["a", "b"], "start_ms": [0, 5], "stop_ms": 9}}, "'a' and 'b' overlap"),
        (SPIKES, {"epochs": {"epoch": ["a"], "start_s": 5, "stop_s": 9}}, "No row .* falls within a trial"),
        (SPIKES, {"epochs": {"epoch": ["a"], "start_ms": 5, "stop_ms": 5}}, "does not stop after it starts"),
        ("time_s\n1\n", {"events": {"onset_s": [1, 1]}}, "line 2: another trial has the same onset"),
        ("time_s\n1\n", {"events": {"onset_s": np.nan, "trial": [1, 2]}}, "no row with a value for onset_s"),
        ("time_s\n1\n", {"events": {"onset_s": [1000, 2000]}}, "No spike falls within a trial.*time units"),
        (
            "time_s\n1\n",
            {"events": {"onset_s": [0.1, 1]}, "epochs": {"epoch": ["a"], "start_s": 0.5, "stop_s": 1.5}},
            "`span_times`",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_tables(text, options, message, write):
    with pytest.raises(ValueError, match=message):
        trialwise.load(write("spikes.csv", text), **options)


def test_the_named_option_settles_it(write):
    text = "unit;trial;time\nнейрон;1;1.250\n".encode("cp1251")
    spikes = trialwise.load(write("s.csv", text), encoding="cp1251", time_unit="ms", decimal=",")
    assert (spikes.units["name"][0], spikes.times_ms[0]) == ("нейрон", 1250)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "several arrays.*`variable` to one of: a, b"),
        ({"variable": "c"}, "has no array 'c'"),
        ({"variable": "a"}, "shape 2 x 3.*`axes`"),
        ({"variable": "a", "axes": "neuron,trial"}, "`axes`"),
        ({"variable": "a", "axes": "neuron,time"}, "`sampling_rate_hz`"),
    ],
)
def test_arrays(options, message, tmp_path):
    savemat(tmp_path / "a.mat", {"a": np.ones((2, 3)), "b": np.ones((4, 5))})
    with pytest.raises(ValueError, match=message):
        trialwise.load(tmp_path / "a.mat", **options)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "nwb", "abf", "mat", "npy", "npz"])
def test_empty_and_wrong_format(suffix, write):
    with pytest.raises(ValueError, match=rf"a\.{suffix} is empty"):
        trialwise.load(write(f"a.{suffix}", ""))
    with pytest.raises(ValueError, match=rf"a\.{suffix} is (truncated, damaged or )?not"):
        trialwise.load(write(f"a.{suffix}", np.random.default_rng(0).bytes(5000)))


@pytest.mark.parametrize("suffix", ["xlsx", "nwb", "mat", "npy", "npz"])
def test_truncated(suffix, tmp_path, write_nwb, truth):
    path, array = tmp_path / f"session.{suffix}", np.arange(999.0)
    {
        "xlsx": lambda: truth.table.to_excel(path),
        "nwb": lambda: write_nwb(lambda nwb: nwb.add_unit(spike_times=array)),
        "mat": lambda: savemat(path, {"a": array}),
        "npy": lambda: np.save(path, array),
        "npz": lambda: np.savez(path, a=array),
    }[suffix]()
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(ValueError, match="truncated"):
        trialwise.load(path)


class Touch:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_pickles_are_never_loaded(tmp_path, write, phy_folder):
    trap = np.array([Touch(tmp_path / "unpickled")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", trap)
    np.save(phy_folder / "spike_clusters.npy", trap)
    disguised = [write(name, pickle.dumps(trap)) for name in ("b.npy", "b.pkl")]
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", phy_folder, *disguised):
        with pytest.raises(ValueError, match="never loaded"):
            trialwise.load(path)
    assert not (tmp_path / "unpickled").exists()


def test_size_limits_come_before_allocation(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.uint8, (1000, 1000, 201))  # sparse on disk
    spikes, events = pd.DataFrame({"time_ms": np.arange(200_000)}), {"onset_ms": np.arange(1000)}
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit is 200,000,000"):
            trialwise.load(tmp_path / "a.npy", axes="neuron,time,trial", sampling_rate_hz=1)
        with pytest.raises(ValueError, match=r"limit is 100,000,000.*`window_ms`"):
            trialwise.load(spikes, events=events, window_ms=(0, 1e6))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["v73.mat", "v5.mat", "fit.hdf5", "a.parquet", "wide.csv", "a.atf", "trains.npy"])
def test_limits_of_files_that_unpack_to_more(name, tmp_path, write_mat, monkeypatch):
    """Under limits a thousand times lower, so that the files are quick to write."""
    monkeypatch.setattr("trialwise.recordings._limits.MAX_VALUES", 200_000)
    monkeypatch.setattr("trialwise.readers.assembly._spikes.MAX_SPIKES", 100_000)
    path, zeros, rows = tmp_path / name, np.zeros((1000, 1000)), "0,0,0,0,0\n" * 50_000
    noise = np.random.default_rng(0).random(zeros.shape)  # SciPy unpacks a first block to list the variables
    if name == "fit.hdf5":
        with h5py.File(path, "w") as file:
            file.create_dataset("estimates/C", (1000, 1000), float)
    options = {
        "v73.mat": lambda: write_mat({"trials": [zeros] * 2}, "v73") and {},
        "v5.mat": lambda: write_mat({"data": {"trials": [noise] * 2}}) and {},
        "fit.hdf5": dict,
        "a.parquet": lambda: pd.DataFrame({"time_s": [zeros.ravel()]}).to_parquet(path),
        "wide.csv": lambda: path.write_text("a,b,c,d,e\n" + rows) and {"axes": "time,neuron"},
        "a.atf": lambda: path.write_text("ATF 1.0\n0 5\na,b,c,d,e\n" + rows) and {},
        "trains.npy": lambda: np.save(path, zeros) or {"axes": "neuron,spike"},
    }[name]()
    with pytest.raises(ValueError, match="the limit is"):
        trialwise.load(path, **options or {})  # imports what it needs
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit is"):
            trialwise.load(path, **options or {})
        assert tracemalloc.get_traced_memory()[1] < zeros.nbytes / 2
    finally:
        tracemalloc.stop()
