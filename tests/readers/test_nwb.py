"""NWB's curation, observation intervals, tables of events, and the liberties that files take."""

import h5py
import numpy as np
import pytest
from pynwb.icephys import CurrentClampSeries, VoltageClampSeries
from pynwb.misc import Units
from pynwb.ophys import Fluorescence

import trialwise

pytestmark = pytest.mark.filterwarnings("error::UserWarning:trialwise")

TIMES = np.arange(0.05, 14, 0.1)
ONSETS = np.arange(1.0, 12, 2)


def add_trials(nwb):
    for onset in ONSETS:
        nwb.add_trial(onset, onset + 1.5)


def test_noise_is_left_out_and_units_keep_their_site(write_nwb):
    def fill(nwb):
        group = nwb.create_electrode_group("probe", "", "brain", nwb.create_device(name="probe"))
        nwb.add_unit_column("quality", "")
        for row, (area, quality) in enumerate([("M1", "good"), ("M1", "noise"), ("V1", "mua")]):
            nwb.add_electrode(id=10 + row, group=group, location=area, rel_y=20.0 * row)
            nwb.add_unit(spike_times=TIMES, quality=quality, electrodes=[row])
        add_trials(nwb)

    path = write_nwb(fill)
    units = trialwise.load(path).units[["name", "channel", "depth", "area"]]
    assert units.to_numpy().tolist() == [["0", 10, 0, "M1"], ["2", 12, 40, "V1"]]
    assert trialwise.load(path, quality="good").n_units == 1


def test_baseline_that_was_never_observed(write_nwb):
    path = write_nwb(
        lambda nwb: (nwb.add_unit(spike_times=TIMES, obs_intervals=np.c_[ONSETS, ONSETS + 1.5]), add_trials(nwb))
    )
    assert trialwise.load(path).window_ms == (0, 1500)
    with pytest.warns(UserWarning, match="-500 to 0 ms was never observed"):
        assert trialwise.load(path, window_ms=(-500, 1000)).window_ms == (0, 1000)
    with pytest.warns(UserWarning, match="counts as silence"):
        assert trialwise.load(path, window_ms=(-500, 1000), unobserved="keep").window_ms == (-500, 1000)


def test_unit_that_was_lost_early_and_invalid_times(write_nwb):
    def fill(nwb):
        for intervals in ([[0.0, 14.0]], [[0.0, 2.0], [2.0, 14.0]], [[0.0, 4.9]]):
            nwb.add_unit(spike_times=TIMES[intervals[-1][1] > TIMES], obs_intervals=intervals)
        nwb.add_invalid_time_interval(8.4, 8.6)
        add_trials(nwb)

    path = write_nwb(fill)
    with pytest.warns(UserWarning, match="units 2 were not observed|trials 3 overlap times") as warned:
        spikes = trialwise.load(path)
    assert (spikes.counts(0, 1500).tolist(), len(warned)) == ([[15, 15]] * 5, 2)
    with pytest.warns(UserWarning, match="not observed throughout|invalid"):
        assert trialwise.load(path, units="0,2").trials["trial_id"].tolist() == ["0", "1"]


def test_cue_that_never_came(write_nwb):
    def fill(nwb):
        nwb.add_unit(spike_times=TIMES)
        nwb.add_trial_column("cue_time", "")
        for onset in ONSETS:
            nwb.add_trial(onset, onset + 1.5, cue_time=np.nan if onset == 5 else onset + 0.5)

    path = write_nwb(fill)
    with pytest.warns(UserWarning, match="trials 2 have no cue_time"):
        assert trialwise.load(path, columns="onset_s=cue_time", window_ms=(-200, 800)).n_trials == 5
    assert trialwise.load(path, columns="onset_s=stop_time", window_ms=(0, 100)).trials["event_ms"][0] == 2500


def test_units_in_processing_and_a_table_of_events(write_nwb):
    event = pytest.importorskip("pynwb.event")

    def fill(nwb):
        nwb.create_processing_module("ecephys", "").add(units := Units(name="sorted"))
        units.add_unit(spike_times=TIMES)
        nwb.add_events_table(table := event.EventsTable(name="stimuli", description=""))
        for onset in ONSETS:
            table.add_row(timestamp=onset, duration=np.nan)

    path = write_nwb(fill)
    with pytest.raises(ValueError, match=r"`events`.*its own: stimuli"):
        trialwise.load(path)
    assert trialwise.load(path, events="stimuli", window_ms=(0, 1000)).counts(0, 1000).tolist() == [[10]] * 6
    assert trialwise.load(path, events="stimuli").window_ms == (0, 2000)


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        ({"Accepted": [1, 0, 1, 0], "Rejected": [0, 1, 0, 1]}, [0, 2]),
        ({"Accepted": [0] * 4, "Rejected": [0] * 4}, [0, 1, 2, 3]),
        ({"valid_roi": [True, True, False, True]}, [0, 1, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*second dimension")
def test_regions_rejected_and_transposed(columns, kept, write_nwb, add_regions):
    values = np.arange(4 * 140.0).reshape(4, 140)

    def fill(nwb):
        regions = add_regions(nwb)
        for _ in range(4):
            regions.add_roi(image_mask=np.ones((2, 2)))
        for name, marks in columns.items():
            regions.add_column(name, "", data=marks)
        shared = {"rois": regions.create_roi_table_region("", region=[0, 1, 2, 3]), "unit": "a.u.", "rate": 10.0}
        series = nwb.processing["ophys"].add(Fluorescence())
        series.create_roi_response_series("right", values.T, **shared)
        series.create_roi_response_series("turned", values, **shared)

    path = write_nwb(fill)
    tensor = trialwise.load(path, variable="right", window_ms=(0, 14_000))
    np.testing.assert_array_equal(tensor.values[:, :, 0], values[kept])
    with pytest.warns(UserWarning, match="read transposed"):
        np.testing.assert_array_equal(
            trialwise.load(path, variable="turned", window_ms=(0, 14_000)).values, tensor.values
        )


def sweeps(kind, value, settings):
    def fill(nwb):
        electrode = nwb.create_icephys_electrode(name="e", description="", device=nwb.create_device(name="amplifier"))
        for number, setting in enumerate(settings):
            shared = {"data": np.full(200, value), "electrode": electrode, "gain": 1.0, "rate": 1e4}
            nwb.add_acquisition(kind(name=f"s{number}", sweep_number=np.uint32(number), **shared | setting))

    return fill


@pytest.mark.parametrize("conversion", [1.0, 1e-12])
def test_current_said_to_be_in_picoamperes(conversion, write_nwb):
    path = write_nwb(sweeps(VoltageClampSeries, -150.0, [{"conversion": conversion}]))
    with h5py.File(path, "r+") as file:
        file["acquisition/s0/data"].attrs["unit"] = "pA"
    assert trialwise.load(path).traces[0, 0] == pytest.approx(-150)


def test_current_in_picoamperes_said_to_be_in_amperes(write_nwb):
    with pytest.warns(UserWarning, match=r"1\.5e\+14 pA, which is implausible"):
        trialwise.load(write_nwb(sweeps(VoltageClampSeries, -150.0, [{}])))


def test_protocols_are_conditions_and_may_differ_in_rate(write_nwb):
    step, noise = ({"stimulus_description": name} for name in ("step", "noise"))
    path = write_nwb(sweeps(CurrentClampSeries, -0.07, [step, step, noise, noise]))
    assert trialwise.load(path).trials["label"].tolist() == ["step", "step", "noise", "noise"]
    path = write_nwb(sweeps(CurrentClampSeries, -0.07, [step, noise | {"rate": 2e4}, step]))
    with pytest.raises(ValueError, match=r"`conditions` to one of: noise \(20000 Hz\), step"):
        trialwise.load(path)
    for options in ({"conditions": "step"}, {"labels": list("aba"), "conditions": "a"}):
        chosen = trialwise.load(path, **options)
        assert (chosen.trials["trial_id"].tolist(), chosen.sampling_rate_hz) == (["1", "3"], 1e4)


def test_version_1_is_named(tmp_path):
    with h5py.File(tmp_path / "old.nwb", "w") as file:
        file["nwb_version"] = "NWB-1.0.5"
    with pytest.raises(ValueError, match="NWB 1 is not read"):
        trialwise.load(tmp_path / "old.nwb")
