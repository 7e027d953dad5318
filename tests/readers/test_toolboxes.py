"""What FieldTrip, CellExplorer and CaImAn mean by their fields."""

import h5py
import numpy as np
import pandas as pd
import pytest

import trialwise
from trialwise.readers._load import read

VERSIONS = pytest.mark.parametrize("version", ["v5", "v7.3"])
EVENTS = {"events": pd.DataFrame({"onset_s": [2.0, 4.0, 6.0]}), "window_ms": (0, 500)}


def cut_spikes(triggers_s, silent=()):
    """As ft_spike_maketrials leaves them: two labels that fire every 100 ms, in trials from 0 to 1 s."""
    clock = np.arange(0.05, 12, 0.1)
    rows = [
        (time, time - trigger, number)
        for number, trigger in enumerate(triggers_s, start=1)
        for time in clock[(clock >= trigger) & (clock < trigger + 1)]
        if number not in silent
    ]
    on_clock, time, trial = np.transpose(rows)
    firsts = 40_000.0 * np.array(triggers_s)
    return {
        "label": ["a", "b"],
        "timestamp": [np.round(on_clock * 40_000)] * 2,
        "time": [time] * 2,
        "trial": [trial] * 2,
        "trialtime": np.tile([0.0, 1.0], (len(triggers_s), 1)),
        "cfg": {"timestampspersecond": np.array(40_000.0), "trl": np.c_[firsts, firsts + 40_000, 0 * firsts]},
    }


@VERSIONS
def test_time_between_fieldtrip_trials_is_unobserved(write_mat, version):
    path = write_mat({"spike": cut_spikes([2, 4, 6], silent=[2])}, version)
    with pytest.warns(UserWarning, match="never observed"):
        spikes = trialwise.load(path, **EVENTS | {"window_ms": (-1000, 1000)})
    assert spikes.window_ms == (0, 1000)
    assert np.bincount(spikes.trial).tolist() == [20, 0, 20]


def test_a_spike_that_two_trials_share_counts_once(write_mat):
    spikes = trialwise.load(write_mat({"spike": cut_spikes([1.6, 2, 4, 6])}), **EVENTS)
    assert np.bincount(spikes.trial).tolist() == [10, 10, 10]


@pytest.mark.parametrize("options", [{}, EVENTS])
def test_fieldtrip_units_with_or_without_events(write_mat, options):
    spike = cut_spikes([2, 4, 6]) | {"unit": [np.tile([1.0, 2.0], 15), np.full(30, np.nan)]}
    spikes = trialwise.load(write_mat({"spike": spike}), **options)
    assert spikes.units["name"].tolist() == ["a_1", "a_2", "b"]
    np.testing.assert_allclose(spikes.times_ms[spikes.unit == 1][:2], [150, 350])


def raw(spans, labels=("Fz", "Cz")):
    """At 100 Hz, with each sample's time as its value."""
    times = [np.arange(first, stop) / 100 for first, stop in spans]
    return {
        "label": list(labels),
        "fsample": np.array(100.0),
        "time": times,
        "trial": [np.tile(time, (len(labels), 1)) for time in times],
        "trialinfo": np.arange(len(spans))[:, None] % 2 + 1.0,
    }


@VERSIONS
@pytest.mark.parametrize("labels", [["Fz"], ["Fz", "Cz"]])
@pytest.mark.parametrize("options", [{}, {"variable": "data.trial", "axes": "neuron,time"}])
def test_fieldtrip_signals_keep_their_time_and_names(write_mat, version, labels, options):
    tensor = trialwise.load(write_mat({"data": raw([(-30, 70)] * 4, labels)}, version), **options)
    assert tensor.neurons["name"].tolist() == labels
    assert tensor.trials["condition"].tolist() == ["1", "2", "1", "2"]
    assert (tensor.start_s, tensor.bin_s, tensor.values.shape) == (-0.3, 0.01, (len(labels), 100, 4))


def test_fieldtrip_trials_of_unequal_extent_share_their_zero(write_mat):
    tensor = trialwise.load(write_mat({"data": raw([(-30, 70), (-20, 50), (-40, 60)])}))
    assert tensor.start_s == -0.2
    assert tensor.trials["end_ms"].tolist() == [700, 500, 600]
    np.testing.assert_array_equal(tensor.values[:, 20], 0)
    assert np.isnan(tensor.values[:, 70:, 1]).all()


@VERSIONS
def test_time_locked_fieldtrip_trials(write_mat, version):
    data = raw([(-30, 70)] * 4)
    data |= {"trial": np.stack(data["trial"]), "time": data["time"][0]}
    tensor = trialwise.load(write_mat({"data": data}, version))
    assert (tensor.start_s, tensor.values.shape) == (-0.3, (2, 100, 4))
    np.testing.assert_array_equal(tensor.values[:, 30], 0)


def test_a_continuous_fieldtrip_signal_is_cut_on_its_own_clock(write_mat):
    tensor = trialwise.load(write_mat({"data": raw([(100, 900)])}), **EVENTS)
    np.testing.assert_allclose(tensor.values[0, 0], [2, 4, 6])


def test_fieldtrip_time_is_not_shifted_twice(write_mat):
    with pytest.raises(ValueError, match="`onset_ms` does not apply"):
        trialwise.load(write_mat({"data": raw([(-30, 70)] * 4)}), onset_ms=300)


@VERSIONS
@pytest.mark.parametrize(
    ("tags", "kept", "good"),
    [
        ({"Good": np.array([1.0]), "Bad": np.array([2.0]), "Noise": np.array([3.0])}, ["11", "14"], ["11"]),
        ({"Noise": np.array([1.0, 3.0])}, ["12", "14"], ["12", "14"]),
        ([["Good"], ["Bad", "InverseSpike"], ["Noise"], ["InverseSpike"]], ["11", "14"], ["11"]),
    ],
)
def test_cell_explorer_tags(write_mat, version, tags, kept, good):
    metrics = {"cluID": np.arange(11.0, 15), "spikes": {"times": [np.arange(0, 8, 0.1)] * 4}, "tags": tags}
    path = write_mat({"cell_metrics": metrics}, version)
    assert trialwise.load(path, **EVENTS).units["name"].tolist() == kept
    assert trialwise.load(path, quality="good", **EVENTS).units["name"].tolist() == good


def test_an_empty_struct_is_no_object(write_mat):
    path = write_mat({"s": {"times": np.arange(0, 8, 0.1), "tags": {}}})
    notes = read(path, {"variable": "s.times", "axes": "spike", "time_unit": "s", **EVENTS}).request.notes
    assert not any("objects" in note for note in notes)


@pytest.mark.parametrize(
    ("passed", "accepted", "rejected", "kept"),
    [([0, 2], [], [], "02"), ([0, 1, 2, 4], [], [1, 3], "024"), ([0, 1], [1, 3], [0], "13"), (None, [], [1], "0234")],
)
def test_caiman_curation_is_the_same_in_both_its_files(
    tmp_path, write_nwb, add_regions, passed, accepted, rejected, kept
):
    from pynwb.ophys import RoiResponseSeries

    traces = np.random.default_rng(0).random((5, 80))
    lists = {"accepted": accepted, "rejected": rejected} | ({} if passed is None else {"keep": passed})
    with h5py.File(tmp_path / "model.hdf5", "w") as file:
        file["estimates/C"], file["params/data/fr"] = traces, 10
        for name, regions in lists.items():
            file["estimates/idx_components" if name == "keep" else f"estimates/{name}_list"] = np.array(regions, int)

    def fill(nwb):
        table = add_regions(nwb)
        for name in lists:
            table.add_column(name, "")
        for row in range(5):
            table.add_roi(image_mask=np.ones((2, 2)), **{name: row in regions for name, regions in lists.items()})
        rois = table.create_roi_table_region("", region=list(range(5)))
        nwb.processing["ophys"].add(RoiResponseSeries(name="C", data=traces.T, rois=rois, unit="a.u.", rate=10.0))

    for path in (tmp_path / "model.hdf5", write_nwb(fill)):
        assert trialwise.load(path, **EVENTS).neurons["name"].tolist() == list(kept)


def test_neo_trains_of_one_name_may_be_trials_or_units():
    neo = pytest.importorskip("neo")
    trains = [neo.SpikeTrain([0.1, 0.5], units="s", t_stop=1, name="cell") for _ in range(3)]
    with pytest.raises(ValueError, match=r"trial,spike.*neuron,spike"):
        trialwise.load(trains)
    assert trialwise.load(trains, axes="trial,spike").n_trials == 3
