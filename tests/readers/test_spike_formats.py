import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import trialwise
from trialwise.recordings import as_tensor

WINDOW = {"window_ms": (0, 200)}


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "npz", "mat", "npy", None])
def test_long_table_in_each_container(suffix, truth, assert_is_truth, tmp_path):
    path, table = tmp_path / f"spikes.{suffix}", truth.table
    columns = {name: np.array(column.tolist()) for name, column in table.items()}
    {
        "csv": lambda: table.to_csv(path),
        "tsv": lambda: table.to_csv(path, sep="\t", index=False),
        "xlsx": lambda: table.to_excel(path, index=False, startrow=2),
        "npz": lambda: np.savez(path, **columns),
        "mat": lambda: savemat(path, {"spikes": columns | {"condition": columns["condition"].astype(object)}}),
        "npy": lambda: np.save(path, np.rec.fromarrays(list(columns.values()), names=list(columns))),
        None: lambda: None,
    }[suffix]()
    assert_is_truth(trialwise.load(path if suffix else table))


@pytest.mark.parametrize(("column", "per_sample"), [("time_s", 1 / 30_000), ("time_ms", 1 / 30)])
def test_clock_table_in_seconds_and_milliseconds(column, per_sample, truth, assert_is_truth, write):
    spikes = pd.DataFrame({"unit": truth.clock["unit"], column: truth.clock["sample"] * per_sample})
    loaded = trialwise.load(write("spikes.csv", spikes), events=write("events.csv", truth.events), **WINDOW)
    assert_is_truth(loaded)
    from_trials = trialwise.load(truth.table, **WINDOW)
    np.testing.assert_array_equal(as_tensor(loaded, bin_ms=10).values, as_tensor(from_trials, bin_ms=10).values)


def test_phy_drops_noise_and_never_runs_params(phy_folder, truth, assert_is_truth, write):
    write("phy/events.csv", truth.events)
    before = {file: file.read_bytes() for file in phy_folder.iterdir()}
    spikes = trialwise.load(phy_folder, **WINDOW)
    assert_is_truth(spikes)
    assert spikes.units["quality"].tolist() == ["good", "mua", "unsorted"]
    assert trialwise.load(phy_folder, quality="good").units["name"].tolist() == ["2"]
    assert {file: file.read_bytes() for file in phy_folder.iterdir()} == before


def test_phy_without_curation_or_rate(phy_folder, truth):
    (phy_folder / "cluster_group.tsv").unlink()
    (phy_folder / "params.py").unlink()
    (phy_folder / "spike_clusters.npy").rename(phy_folder / "spike_templates.npy")
    with pytest.raises(ValueError, match="`sampling_rate_hz`"):
        trialwise.load(phy_folder, events=truth.events)
    assert trialwise.load(phy_folder, events=truth.events, sampling_rate_hz=30_000).n_units == 4


def test_nwb_units_and_trials(truth, assert_is_truth, write_nwb):
    def fill(nwb):
        for unit, rows in list(truth.clock.groupby("unit"))[::-1]:
            nwb.add_unit(id=unit, spike_times=rows["sample"].to_numpy() / 30_000)
        nwb.add_trial_column("stimulus", "what was shown")
        nwb.add_trial_column("cue_time", "when")
        for onset, condition in truth.events.to_numpy():
            nwb.add_trial(onset, onset + 0.2, stimulus=condition, cue_time=onset + 0.01)
            nwb.add_epoch(onset + 0.05, onset + 0.1, ["delay"])

    path = write_nwb(fill)
    spikes = trialwise.load(path, columns={"condition": "stimulus"}, epochs="epochs")
    assert_is_truth(spikes)
    assert spikes.epochs.to_numpy().tolist() == [[trial, 50, 100, "delay"] for trial in range(12)]
    cued = trialwise.load(path, columns={"onset_s": "cue_time"}, window_ms=(-10, 190))
    np.testing.assert_allclose(cued.times_ms, truth.times_ms - 10, atol=1e-6)


def test_pynapple_group_and_intervals(truth, assert_is_truth):
    nap = pytest.importorskip("pynapple")
    support = nap.IntervalSet(0, 100)
    trains = {u: nap.Ts(r["sample"].to_numpy() / 30_000, time_support=support) for u, r in truth.clock.groupby("unit")}
    group = nap.TsGroup(trains, time_support=support, bypass_check=True)
    onsets = truth.events["onset_s"].to_numpy()
    trials = nap.IntervalSet(onsets, onsets + 0.2, metadata={"condition": truth.conditions})
    assert_is_truth(trialwise.load(group, events=trials))


def write_isbister_session(write, folder, truth):
    for number, unit in enumerate((2, 7, 10), start=1):
        cells = [truth.times_ms[(truth.unit == unit) & (truth.trial == trial)] - 50 for trial in range(12)]
        lines = "".join("\t".join(map(str, cell)) + "\r\n" for cell in cells)
        write(f"{folder}/CutOutSpikes/Spikes_-50-150/Unit{number}.txt", lines)
    for name, text in {
        "UNIT_LAYERS": "2 4 6",
        "UNIT_EXC_INH_CHARACTERISATIONS": "EXC\nINH\nEXC\n",
        "UNIT_BARRELS": "D2\tS\tOUT",
        "ConditionInformation/start_indices_for_each_condition_in_sorted_trial_arrays": "1 6 6",
        "ConditionInformation/number_of_trials_containing_mandatory_codes_for_each_sorted_condition": "5 0 7",
        "ConditionInformation/stimulation_frequency_for_each_condition": "0.066\n1\n10",
        "ConditionInformation/stimulated_whisker_for_each_condition": "D2 D2 C1",
    }.items():
        write(f"{folder}/{name}.txt", text)


def test_isbister_layout(truth, write, tmp_path):
    for folder in ("data/1Shank/S001E005F003", "data/8Shanks/S001E026G001"):
        write_isbister_session(write, folder, truth)
    first, second = trialwise.load(tmp_path)
    assert (first.name, second.name, first.window_ms) == ("S001E026G001", "S001E005F003", (-50, 150))
    np.testing.assert_allclose(first.times_ms, truth.times_ms - 50, atol=1e-6)
    np.testing.assert_array_equal(first.trial, truth.trial)
    assert first.units.to_numpy().tolist() == [
        ["1", "L2/3", "D2", "E"],
        ["2", "L4", "S", "I"],
        ["3", "L5B/6", "OUT", "E"],
    ]
    assert first.trials["frequency_hz"].tolist() == [0.066] * 5 + [10] * 7
    assert trialwise.load(tmp_path / "data", session="S001E005F003").n_trials == 12
    write("data/1Shank/S001E005F003/CutOutSpikes/Spikes_-50-150/Unit2.txt", "1.5\n2.5\n")
    with pytest.raises(ValueError, match=r"Unit2\.txt of S001E005F003 is truncated"):
        trialwise.load(tmp_path / "data/1Shank")


def test_sessions_units_and_conditions_can_be_chosen(truth, assert_is_truth):
    both = pd.concat([truth.table.assign(session="a"), truth.table.head(20).assign(session="b")])
    first, second = trialwise.load(both)
    assert_is_truth(first)
    assert (second.name, len(second.times_ms)) == ("b", 20)
    part = trialwise.load(both, session="a", units=[10], conditions=[22.5])
    np.testing.assert_array_equal(part.counts(0, 200)[:, 0], first.counts(0, 200)[1::2, 2])


def test_one_session_of_many_needs_no_session_in_its_events(tmp_path):
    table = pd.DataFrame({"session": ["a", "b"], "time_ms": [15, 26]})
    np.save(tmp_path / "onsets.npy", [[10], [20]])
    options = {"events": tmp_path / "onsets.npy", "time_unit": "ms"}
    assert trialwise.load(table, session="b", **options).first_spikes(0, 10)[1, 0] == 6
    with pytest.raises(ValueError, match="needs a column session"):
        trialwise.load(table, **options)
    with pytest.raises(ValueError, match="has no session 'b'"):
        trialwise.load(table[:1], session="b", **options)


def test_overlapping_windows_share_spikes():
    spikes = trialwise.load(pd.DataFrame({"time_ms": [5, 15, 25]}), events=[0, 10], time_unit="ms", window_ms=(0, 20))
    assert (spikes.times_ms.tolist(), spikes.trial.tolist()) == ([5, 15, 5, 15], [0, 0, 1, 1])


def test_implausible_rate_is_warned_of(truth):
    with pytest.warns(UserWarning, match="Is the time unit right"):
        trialwise.load(truth.table.assign(time_ms=truth.table["time_ms"] / 1000))
