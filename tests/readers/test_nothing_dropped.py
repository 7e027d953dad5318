"""Columns that change a table's meaning, curation, aborted trials and unobserved time."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trialwise
from trialwise.readers._load import read
from trialwise.readers.assembly._spikes import in_order

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def advised(source, **options):
    """The two settings of `columns` that a refusal offers."""
    with pytest.raises(ValueError, match="`columns`") as refusal:
        trialwise.load(source, **options)
    return re.search(r"`columns` to (\S+) \(or to (\S+) ", str(refusal.value)).groups()


@pytest.mark.parametrize("header", ["Channel", "tetrode_id", "Brain Area", "probe"])
def test_second_column_that_tells_units_apart(header, truth, write):
    path = write("s.csv", pd.concat([truth.table.assign(**{header: site}) for site in (1, 2)]))
    apart, pooled = (trialwise.load(path, columns=columns) for columns in advised(path))
    assert apart.units["name"].tolist() == ["1_2", "1_7", "1_10", "2_2", "2_7", "2_10"]
    np.testing.assert_array_equal(2 * apart.counts(0, 200)[:, :3], pooled.counts(0, 200))


@pytest.mark.parametrize(("header", "n_sessions", "n_trials"), [("animal", 2, 12), ("Day", 2, 12), ("block", 1, 24)])
def test_second_column_that_tells_trials_apart(header, n_sessions, n_trials, truth, write):
    path = write("s.csv", pd.concat([truth.table.assign(**{header: name}) for name in "ab"]))
    apart, pooled = advised(path)
    sessions = read(path, {"columns": apart}).sessions
    assert (len(sessions), sessions[0].n_trials) == (n_sessions, n_trials)
    assert trialwise.load(path, columns=pooled).n_trials == 12


def test_unknown_label_is_warned_of_and_measurements_are_listed(truth, write):
    table = pd.concat([truth.table.assign(sorter=name) for name in "ab"])
    with pytest.raises(ValueError, match="a part for each of the 2 values of the column sorter"):
        trialwise.load(table)
    table = table.sort_values("time_ms")
    reading = read(write("s.csv", table.assign(amplitude=np.arange(len(table)) / 7)), {})
    assert "the column sorter has 2 values, which are pooled" in reading.request.doubts[0]
    assert "s.csv: these columns are not used: sorter, amplitude." in reading.request.notes


def test_units_keep_their_site_and_curation(truth, write):
    sites = {"unit": [2, 7, 10], "ch": [4, 4, 9], "Depth (um)": [20.5, 40, 60], "region": ["M1", "M1", "V1"]}
    table = truth.table.merge(pd.DataFrame(sites).assign(KSLabel=["good", "noise", "mua"]))
    units = trialwise.load(write("s.csv", table)).units[["name", "channel", "depth", "area"]]
    assert units.to_numpy().tolist() == [["2", 4, 20.5, "M1"], ["10", 9, 60, "V1"]]


def test_counts_are_not_spikes():
    table = pd.DataFrame({"unit": 1, "trial": [1, 1, 2], "time_ms": [0, 150, 50], "count": [2, 1, 3]})
    assert advised(table) == ("value=count", "count=")
    with pytest.warns(UserWarning, match="count as 0"):
        counts = trialwise.load(table.assign(time_ms=[0, 100, 50]), columns="value=count").values
    assert counts[0].T.tolist() == [[2, 0, 1], [0, 3, 0]]


@pytest.mark.parametrize("text", ["{unit} {time}\n", "{unit},{time}\n", "{unit}\t{time}\n"])
def test_columns_by_position(text, truth, trains, write, assert_is_truth):
    rows = truth.clock.to_numpy() / [1, 30_000]
    path = write("s.txt", "# made by a script\n" + "".join(text.format(unit=int(u), time=t) for u, t in rows))
    with pytest.raises(ValueError, match=r"no header.*unit=1,time_s=2"):
        trialwise.load(path, time_unit="s")
    cut = trains.cut | {"events": write("events.csv", truth.events)}
    for source, columns in ((path, "unit=1,time_s=2"), (path, "unit=0,time_s=1"), (rows, "unit=1,time_s=2")):
        assert_is_truth(trialwise.load(source, columns=columns, **cut))


def test_labels_keep_their_spelling_across_batches_of_a_long_file(write):
    spikes = trialwise.load(write("s.csv", "unit,trial,time_ms\n" + "7,1,5\n" * 200_000 + "007,2,9999999\n"))
    assert (spikes.units["name"].tolist(), spikes.counts(0, 1e7).tolist()) == (["007", "7"], [[0, 200_000], [1, 0]])


@given(st.integers(0, 2**32), st.sampled_from([1, 3, 70_000]), st.sampled_from([1, 50, 70_000]), st.booleans())
def test_spikes_are_ordered_as_by_lexsort(seed, n_units, n_trials, is_by_time):
    rng, n = np.random.default_rng(seed), 500 if seed % 9 else 70_000
    n_trials = min(n_trials, 200_000_000 // n_units)
    times, unit, trial = rng.random(n), rng.integers(0, n_units, n), rng.integers(0, n_trials, n)
    times, rank = np.sort(times) if is_by_time else times, rng.permutation(n_units).astype(np.int32)
    order = np.lexsort((times, rank[unit], trial))
    np.testing.assert_array_equal(
        in_order(times.copy(), unit, trial, rank), [times[order], rank[unit][order], trial[order]]
    )


def test_phy_with_partial_curation(phy_folder, truth, write):
    write("phy/cluster_KSLabel.tsv", "cluster_id\tKSLabel\n2\tgood\n3\tgood\n7\tgood\n10\tgood\n")
    write("phy/cluster_info.tsv", "cluster_id\tch\tdepth\tgroup\n2\t5\t20.0\t\n7\t6\t40.0\t\n10\t8\t60.0\t\n")

    def kept(quality):
        return trialwise.load(phy_folder, events=truth.events, quality=quality).units

    assert kept("good")["name"].tolist() == ["2"]
    assert kept("good,ks_good")[["name", "channel", "depth"]].to_numpy().tolist() == [["2", 5, 20], ["10", 8, 60]]
    write("phy/cluster_group.tsv", "cluster_id\tgroup\n3\tnoise\n")
    with pytest.warns(UserWarning, match="Kilosort's label is used"):
        assert kept("good")["name"].tolist() == ["2", "7", "10"]


def test_phy_sites_from_templates_and_a_conflicting_rate(phy_folder, truth):
    np.save(phy_folder / "spike_templates.npy", np.load(phy_folder / "spike_clusters.npy") % 4)
    np.save(phy_folder / "templates.npy", np.eye(4)[:, None, :] * np.array([0, -1, 1])[:, None])
    np.save(phy_folder / "channel_map.npy", [10, 11, 12, 14])
    np.save(phy_folder / "channel_positions.npy", [[0, 0], [0, 20], [0, 40], [0, 60]])
    with pytest.warns(UserWarning, match=r"is 30001, but params\.py says 30000"):
        units = trialwise.load(phy_folder / "spike_times.npy", events=truth.events, sampling_rate_hz=30_001).units
    assert units[["channel", "depth"]].to_numpy().tolist() == [[12, 40], [14, 60], [12, 40]]


@pytest.mark.parametrize(
    "text", ["onset_s\n1\n2\nNaN\n4\n", 'onset_s\n1\n2\n""\n4\n', "onset_s,n\n1,a\n2,b\n,c\n4,d\n"]
)
@pytest.mark.parametrize("is_signal", [False, True])
def test_aborted_trial_leaves_the_others_their_labels_and_epochs(is_signal, text, write):
    source = np.arange(60.0) if is_signal else pd.DataFrame({"time_s": [1.1, 2.1, 4.1]})
    epochs = {"trial": [1, 2, 3, 4], "epoch": list("wxyz"), "start_ms": [0, 0, np.nan, 0], "stop_ms": 100}
    options = {"labels": list("abcd"), "epochs": epochs, "window_ms": (0, 500)}
    options["sampling_rate_hz"] = 10 if is_signal else None
    reading = read(source, options | {"events": write("events.csv", text)})
    assert "the trials 3 have no onset_s, so they count as aborted" in reading.request.doubts[0]
    assert reading.recording.trials[["trial_id", "condition"]].to_numpy().tolist() == [
        ["1", "a"],
        ["2", "b"],
        ["4", "d"],
    ]
    assert reading.recording.epochs[["trial", "epoch"]].to_numpy().tolist() == [[0, "w"], [1, "x"], [2, "z"]]


def test_trials_marked_as_aborted():
    spikes, events = pd.DataFrame({"time_s": [1.1, 2.1, 3.1]}), {"onset_s": [1, 2, 3], "aborted": [False, True, False]}
    with pytest.warns(UserWarning, match="marks the trials 2 as aborted"):
        assert trialwise.load(spikes, events=events, window_ms=(0, 500)).trials["event_ms"].tolist() == [1000, 3000]
    assert trialwise.load(spikes, events=events, columns="aborted=").n_trials == 3


def test_events_of_two_animals_are_not_pooled():
    events = {"onset_s": [1, 3, 2, 4], "mouse": list("aabb")}
    assert advised(pd.DataFrame({"time_s": [1.1]}), events=events) == ("session=mouse", "mouse=")


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([-0.07, -0.06], {"signal": "mV", "sampling_rate_hz": 1e4}, "0.07 mV, which is implausible"),
        ([-70, -60], {"signal": "mV", "sampling_rate_hz": 10}, "10 Hz is implausible"),
        ([1e-10, 0], {"signal": "pA", "sampling_rate_hz": 1e4}, "pA, which is implausible"),
    ],
)
def test_implausible_units_and_rates(values, options, message):
    with pytest.warns(UserWarning, match=message):
        trialwise.load(values, **options)


def test_rate_that_conflicts_with_a_variable():
    with pytest.warns(UserWarning, match="taken as 10 Hz, but Fs says 20"):
        trialwise.load({"x": np.ones(9), "Fs": 20}, sampling_rate_hz=10)
