"""Lists of spike times: in MATLAB, text, wide tables and folders."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import trialwise

both_versions = pytest.mark.parametrize("version", ["v5", "v73"])
SECONDS = {"time_unit": "s"}


def as_lines(lists, separator=" "):
    return "".join(separator.join(map(repr, each.tolist())) + "\n" for each in lists)


@both_versions
@pytest.mark.parametrize("axes", ["neuron,trial,spike", "trial,neuron,spike"])
def test_cells_of_units_and_trials(axes, version, trains, write_mat, assert_has_true_times):
    cells = trains.in_trials if axes[0] == "n" else list(map(list, zip(*trains.in_trials, strict=True)))
    path = write_mat({"spikes": cells}, version)
    with pytest.raises(ValueError, match=r"neuron,trial,spike.*neuron,trial,time"):
        trialwise.load(path, sampling_rate_hz=30_000)
    with pytest.raises(ValueError, match="`time_unit`"):
        trialwise.load(path, axes=axes, sampling_rate_hz=30_000)
    assert_has_true_times(trialwise.load(path, axes=axes, **SECONDS))


@both_versions
@pytest.mark.parametrize("axes", ["trial,spike", "neuron,trial,spike"])
def test_trials_with_one_spike_or_none(axes, version, write_mat):
    path = write_mat({"t": [np.array([5.0]), np.zeros(0), np.array([7.0, 9])], "stim": ["a", "b", "a"]}, version)
    spikes = trialwise.load(path, axes=axes, time_unit="ms", labels="stim")
    assert (spikes.counts(0, 10).tolist(), spikes.trials["condition"].tolist()) == ([[1], [0], [2]], list("aba"))
    path = write_mat({"t": [np.array([5.0]), np.array([6.0])]}, version)
    assert trialwise.load(path, axes=axes, time_unit="ms").first_spikes(0, 10).tolist() == [[5], [6]]


@both_versions
def test_field_of_a_struct_array(version, trains, write_mat, assert_has_true_times):
    described = zip("abcd", ["M1", "M1", "V1", "V1"], ["good", "mua", "good", "noise"], strict=True)
    units = tuple(
        {"name": name, "area": area, "quality": quality, "depth": 10.0 * row, "times": trains.on_clock[row % 3]}
        for row, (name, area, quality) in enumerate(described)
    )
    path = write_mat({"units": units}, version)
    spikes = trialwise.load(path, variable="units.times", axes="neuron,spike", **SECONDS, **trains.cut)
    assert_has_true_times(spikes, "abc")
    assert spikes.units[["area", "depth"]].to_numpy().tolist() == [["M1", 0], ["M1", 10], ["V1", 20]]


@both_versions
def test_struct_array_of_units_with_cells_of_trials(version, trains, write_mat, assert_has_true_times):
    path = write_mat({"units": tuple({"trials": {"times_s": unit}} for unit in trains.in_trials)}, version)
    assert_has_true_times(trialwise.load(path, variable="units.trials.times_s", axes="neuron,trial,spike"))


@pytest.mark.parametrize("padding", [np.nan, 0])
@pytest.mark.parametrize("axes", ["neuron,spike", "spike,neuron"])
def test_padded_matrix_of_samples(axes, padding, trains, assert_has_true_times):
    matrix = (pd.DataFrame(map(pd.Series, trains.on_clock)) * 30_000).round().fillna(padding).to_numpy()
    matrix = matrix if axes[0] == "n" else matrix.T
    assert_has_true_times(trialwise.load(matrix, axes=axes, sampling_rate_hz=30_000, **trains.cut))


def test_python_lists_and_dicts(trains, assert_has_true_times):
    nested = [[train.tolist() for train in unit] for unit in trains.in_trials]
    assert_has_true_times(trialwise.load(nested, axes="neuron,trial,spike", **SECONDS))
    named = dict(zip("abc", trains.on_clock, strict=True))
    assert_has_true_times(trialwise.load(named, axes="neuron,spike", **SECONDS, **trains.cut), "abc")
    frame = pd.DataFrame({"unit": list("abc"), "spike_times": trains.on_clock})
    assert_has_true_times(trialwise.load(frame, **SECONDS, **trains.cut), "abc")


def test_only_what_rises_smoothly_is_a_trace_unasked(trains):
    for lists in (trains.on_clock[0], trains.on_clock, [np.arange(5.0), np.arange(6.0)]):
        with pytest.raises(ValueError, match=r"rise like spike times.*spike.*samples of a signal"):
            trialwise.load(lists, sampling_rate_hz=100)
    assert trialwise.load(trains.on_clock[0], axes="time", sampling_rate_hz=100).traces[0, 0] == trains.on_clock[0][0]
    assert trialwise.load(1 - np.exp(-np.arange(50) / 9), sampling_rate_hz=100).traces.shape == (1, 50)


def test_raster_and_wrong_axis_order_are_noticed():
    with pytest.raises(ValueError, match=r"raster.*trial,time"):
        trialwise.load(np.eye(6), axes="trial,spike", **SECONDS)
    times = np.sort(np.random.default_rng(0).uniform(0, 1, (9, 9)))
    with pytest.warns(UserWarning, match="do not rise"):
        trialwise.load(times, axes="spike,trial", **SECONDS)


@both_versions
def test_fieldtrip_in_trials(version, truth, trains, write_mat, assert_has_true_times):
    rows = [np.flatnonzero(truth.unit == unit)[::-1] for unit in (2, 7, 10)]
    spike = {
        "label": ["a", "b", "c"],
        "time": [truth.times_ms[each] / 1000 for each in rows],
        "trial": [truth.trial[each] + 1.0 for each in rows],
        "trialtime": np.tile([-0.05, 0.2], (12, 1)),
        "trialinfo": np.tile([[30.0], [60]], (6, 1)),
    }
    path = write_mat({"spike": spike}, version)
    for options in ({}, {"variable": "spike.time"}):
        spikes = trialwise.load(path, **options)
        assert_has_true_times(spikes, "abc")
        assert (spikes.window_ms, spikes.trials["condition"].tolist()) == ((-50, 200), ["30", "60"] * 6)
    with pytest.warns(UserWarning, match="-100 to -50 ms was never observed"):
        assert trialwise.load(path, window_ms=(-100, 100)).window_ms == (-50, 100)


@both_versions
def test_fieldtrip_timestamps(version, trains, write_mat, assert_has_true_times):
    spike = {"label": ["a", "b", "c"], "timestamp": [(t * 30_000).round().astype(np.uint64) for t in trains.on_clock]}
    with pytest.raises(ValueError, match="`sampling_rate_hz`"):
        trialwise.load(write_mat({"spike": spike}, version), **trains.cut)
    path = write_mat({"spike": spike | {"hdr": {"Fs": 1000.0, "TimeStampPerSample": 30.0}}}, version)
    assert_has_true_times(trialwise.load(path, **trains.cut), "abc")


@both_versions
def test_cell_explorer(version, trains, write_mat, assert_has_true_times):
    shared = {"UID": np.arange(1, 4), "cluID": np.array([4, 7, 9]), "sr": 30_000.0}
    path = write_mat({"spikes": shared | {"times": trains.on_clock}}, version)
    assert_has_true_times(trialwise.load(path, **trains.cut), "479")
    with pytest.raises(ValueError, match=r"is 20000, but spikes\.sr says 30000"):
        trialwise.load(path, variable="spikes.times", sampling_rate_hz=20_000, **trains.cut)
    spikes = trialwise.load(path, variable="spikes.times", sampling_rate_hz=30_000, **trains.cut)
    assert_has_true_times(spikes, "479")
    metrics = {"spikes": {"times": trains.on_clock}, "tags": {"Bad": 2}, "brainRegion": ["CA1", "CA1", "CA3"]}
    path = write_mat({"cell_metrics": shared | metrics | {"maxWaveformCh1": np.array([5, 6, 8])}}, version)
    units = trialwise.load(path, **trains.cut).units
    assert units[["name", "channel", "area"]].to_numpy().tolist() == [["4", 5, "CA1"], ["9", 8, "CA3"]]


def test_two_structs_of_spikes_need_a_choice(truth, trains, write_mat, assert_is_truth):
    area = {"time_s": truth.clock["sample"].to_numpy() / 30_000, "unit": truth.clock["unit"].to_numpy()}
    path = write_mat({"M1": area, "V1": {name: column[:9] for name, column in area.items()}})
    with pytest.raises(ValueError, match="`variable` to one of: M1, V1"):
        trialwise.load(path, **trains.cut)
    for variable in ("M1", "M1.time_s"):
        assert_is_truth(trialwise.load(path, variable=variable, **trains.cut))


@pytest.mark.filterwarnings("ignore:There are no events")
def test_known_spike_lists(samples):
    spikes = trialwise.load(samples / "d533101.cell_metrics.cellinfo.mat")
    assert (spikes.n_units, len(spikes.times_ms), *spikes.times_ms[[0, -1]]) == (1, 849, 3069.5, 240001.8)
    for name, count, first_ms in (("SpikesLow", 750, 39.9), ("SpikesHigh", 969, 22.7)):
        with pytest.raises(ValueError, match="rise like spike times"):
            trialwise.load(samples / "08_spikes-1.mat", variable=name, sampling_rate_hz=1000)
        times = trialwise.load(samples / "08_spikes-1.mat", variable=name, axes="spike", **SECONDS).times_ms
        assert (len(times), times[0].round(1)) == (count, first_ms)


@pytest.mark.parametrize(
    "text",
    [
        "# made by a script\n10.5 1300.5\n\n% next\n20\n",
        "10.5,1300.5\r\n,\r\n20,\r\n",
        "10.5\t1300.5\nNaN\n20",
        "10,5;1.300,5\n\n20\n",
        "10,5 1300,5\n\n20\n",
        '10.5,"1,300.5"\n\n20\n',
        "[10.5, 1300.5]\n[]\n[20]\n",
        "Spike times (ms)\n10.5 1,300.5\n\n20\n",
        "a: 10.5 1300.5\nb:\na: 20\n",
    ],
)
def test_a_train_on_each_line(text, write):
    spikes = trialwise.load(write("trains.txt", text), axes="trial,spike", time_unit="ms")
    assert (spikes.times_ms.tolist(), spikes.trial.tolist(), spikes.n_trials) == ([10.5, 1300.5, 20], [0, 0, 2], 3)


def test_text_of_units(trains, write, assert_has_true_times):
    path = write("units.txt", as_lines(trains.on_clock))
    with pytest.raises(ValueError, match=r"no header.*trial,spike or neuron,spike"):
        trialwise.load(path)
    assert_has_true_times(trialwise.load(path, axes="neuron,spike", **SECONDS, **trains.cut))
    text = "".join(f"{name} {as_lines([t])}" for name, unit in zip("abc", trains.in_trials, strict=True) for t in unit)
    assert_has_true_times(trialwise.load(write("a.txt", text), axes="neuron,trial,spike", **SECONDS), "abc")
    with pytest.raises(ValueError, match="line 2: '#REF!'"):
        trialwise.load(write("a.txt", "1 2\n#REF! 4\n"), axes="trial,spike", **SECONDS)


@pytest.mark.parametrize("suffix", ["txt", "xlsx", "parquet", None])
def test_a_column_of_times_for_each_unit(suffix, trains, tmp_path, assert_has_true_times):
    table, path = pd.DataFrame(map(pd.Series, trains.on_clock), index=["2", "7", "10"]).T, tmp_path / f"wide.{suffix}"
    {
        "txt": lambda: table.to_csv(path, sep="\t", index=False),
        "xlsx": lambda: table.to_excel(path),
        "parquet": lambda: table.to_parquet(path),
        None: lambda: None,
    }[suffix]()
    with pytest.raises(ValueError, match="spike,neuron"):
        trialwise.load(path if suffix else table, **SECONDS)
    spikes = trialwise.load(path if suffix else table, axes="spike,neuron", **SECONDS, **trains.cut)
    assert_has_true_times(spikes, table.columns)


def test_short_rows_between_spaces_are_refused(write):
    with pytest.raises(ValueError, match="could belong to any column"):
        trialwise.load(write("a.txt", "a b\n0.1 0.2\n    0.4\n"), axes="spike,neuron", **SECONDS)


def test_a_file_for_each_unit(truth, trains, write, tmp_path, assert_has_true_times):
    for name, train in zip(["u2", "u7", "u10"], trains.on_clock, strict=True):
        write(f"clock/{name}.csv", pd.DataFrame({"time_s": train}))
        np.save(write(f"arrays/{name}.npy", ""), train)
    write("clock/events.csv", truth.events)
    assert_has_true_times(trialwise.load(tmp_path / "clock", window_ms=(0, 200)), ["u2", "u7", "u10"])
    assert_has_true_times(trialwise.load(tmp_path / "arrays", **SECONDS, **trains.cut), ["u2", "u7", "u10"])
    for name, unit in zip("abc", trains.in_trials, strict=True):
        write(f"trials/{name}.txt", as_lines(unit))
    with pytest.raises(ValueError, match="`axes` to neuron,trial,spike"):
        trialwise.load(tmp_path / "trials", **SECONDS)
    assert_has_true_times(trialwise.load(tmp_path / "trials", axes="neuron,trial,spike", **SECONDS), "abc")


def test_alf(truth, write, tmp_path, assert_has_true_times):
    probe = write("alf/probe00/spikes.times.npy", "").parent
    np.save(probe / "spikes.times.npy", [*truth.clock["sample"] / 30_000, 4.0])
    np.save(probe / "spikes.clusters.npy", [*truth.clock["unit"], 3])
    np.save(probe / "clusters.depths.npy", 20.0 * np.arange(11))
    metrics = {"cluster_id": [2, 3, 7, 10], "label": [1, 0, 2 / 3, 1], "ks2_label": ["good", "noise", "good", "mua"]}
    pd.DataFrame(metrics).to_parquet(probe / "clusters.metrics.pqt")
    onsets = truth.events["onset_s"]
    trials = pd.DataFrame({"intervals_0": onsets - 0.1, "intervals_1": onsets + 0.3, "stimOn_times": onsets})
    trials.to_parquet(tmp_path / "alf/_ibl_trials.table.pqt")
    options = {"columns": "onset_s=stimOn_times", "window_ms": (0, 200)}
    for source in (tmp_path, probe, probe / "spikes.times.npy"):
        spikes = trialwise.load(source, **options)
        assert_has_true_times(spikes, ["2", "7", "10"])
        assert spikes.units[["depth", "quality"]].to_numpy().tolist() == [[40, "good"], [140, "mua"], [200, "good"]]
    write("alf/probe01/spikes.times.npy", "")
    with pytest.raises(ValueError, match="`variable` to one of: alf/probe00, alf/probe01"):
        trialwise.load(tmp_path)
    assert trialwise.load(tmp_path, variable="probe00", quality="good", **options).n_units == 2


def test_a_table_or_matlab_file_for_each_unit(truth, trains, write, tmp_path, assert_has_true_times):
    for name, unit, train in zip("abc", (2, 7, 10), trains.on_clock, strict=True):
        write(f"tables/{name}.csv", truth.table[truth.table["unit"] == unit].drop(columns="unit"))
        savemat(write(f"matlab/{name}.mat", ""), {"times": train, "depth": 20})
    assert_has_true_times(trialwise.load(tmp_path / "tables"), "abc")
    with pytest.raises(ValueError, match="`variable` to one of: depth, times"):
        trialwise.load(tmp_path / "matlab", **SECONDS)
    assert_has_true_times(trialwise.load(tmp_path / "matlab", variable="times", **SECONDS, **trains.cut), "abc")


def test_trials_whose_times_are_on_the_clock(truth, trains, assert_has_true_times):
    lists = [[train + onset for train, onset in zip(u, truth.events["onset_s"], strict=True)] for u in trains.in_trials]
    with pytest.raises(ValueError, match="Give the option `events`"):
        trialwise.load(lists, axes="neuron,trial,spike", **SECONDS)
    assert_has_true_times(trialwise.load(lists, axes="neuron,trial,spike", **SECONDS, **trains.cut))
    with pytest.raises(ValueError, match="`events` does not apply"):
        trialwise.load(trains.in_trials, axes="neuron,trial,spike", **SECONDS, **trains.cut)


@pytest.mark.parametrize("text", ["10,200,300\n15,250\n", "10 200 300;\n15 250;\n", "a\t10 200 300\nb\t15 250\n"])
def test_whole_numbers_are_not_joined_as_thousands(text, write):
    spikes = trialwise.load(write("a.txt", text), axes="trial,spike", time_unit="ms")
    assert spikes.times_ms.tolist() == [10, 200, 300, 15, 250]
