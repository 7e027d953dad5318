"""NWB files as converters and laboratories really write them."""

import numpy as np
import pandas as pd
import pytest

import trialwise

SPIKES_S = np.arange(0.05, 10, 0.1)
PEAKS = [1, 5, 3]


def add_trials(nwb, per_second=1):
    for start in (2.0, 4.0, 6.0):
        nwb.add_trial(start_time=start * per_second, stop_time=(start + 0.5) * per_second)


@pytest.mark.parametrize("others_per_second", [1, 1000])
def test_spike_times_in_ms(write_nwb, others_per_second):
    def fill(nwb):
        add_trials(nwb, others_per_second)
        nwb.add_unit(spike_times=1000 * SPIKES_S, obs_intervals=[[0.0, 10.0 * others_per_second]])

    path = write_nwb(fill)
    np.testing.assert_allclose(trialwise.load(path, time_unit="ms").times_ms, [50, 150, 250, 350, 450] * 3)
    if others_per_second == 1:
        with pytest.raises(ValueError, match="Set `time_unit`"):
            trialwise.load(path)


def test_the_time_unit_is_for_a_table_that_needs_it(write_nwb):
    path = write_nwb(lambda nwb: nwb.add_unit(spike_times=SPIKES_S))
    spikes = trialwise.load(path, events=pd.DataFrame({"onset": [2000, 4000]}), time_unit="ms", window_ms=(0, 200))
    np.testing.assert_allclose(spikes.times_ms, [50, 150] * 2)


@pytest.mark.parametrize("told_by", ["max_channel", "main_channel_id", "waveform_mean", None])
def test_a_unit_that_lists_every_electrode_is_at_its_peak(write_nwb, told_by):
    def fill(nwb):
        add_trials(nwb)
        group = nwb.create_electrode_group("shank", "", "brain", nwb.create_device(name="probe"))
        nwb.add_electrode_column("channel_name", "")
        for row in range(6):
            nwb.add_electrode(group=group, location="CA1" if row == 3 else "thalamus", channel_name=f"AP{row}")
        if told_by in ("max_channel", "main_channel_id"):
            nwb.add_unit_column(told_by, "", table=nwb.electrodes if told_by == "max_channel" else False)
        for peak in PEAKS:
            waveform = np.outer([0, -1, 0.3], np.arange(6) == peak)
            told = {"max_channel": peak, "main_channel_id": f"AP{peak}", "waveform_mean": waveform}
            columns = {told_by: told[told_by]} if told_by else {}
            nwb.add_unit(spike_times=SPIKES_S, electrodes=list(range(6)), **columns)

    units = trialwise.load(write_nwb(fill)).units
    assert units["probe"].tolist() == ["shank"] * 3
    if told_by:
        assert units["channel"].tolist() == PEAKS
        assert units["area"].tolist() == ["thalamus", "thalamus", "CA1"]
    else:
        assert not {"channel", "area"} & set(units)


def test_sweeps_at_invalid_times_are_left_out(write_nwb):
    from pynwb.icephys import CurrentClampSeries

    def fill(nwb):
        electrode = nwb.create_icephys_electrode(name="e", description="", device=nwb.create_device(name="amp"))
        for sweep in range(4):
            volts = np.full(1000, -0.06 - sweep / 1000)
            timing = {"rate": 1000.0, "starting_time": 2.0 * sweep}
            nwb.add_acquisition(CurrentClampSeries(name=f"s{sweep}", data=volts, electrode=electrode, **timing))
        nwb.add_invalid_time_interval(2.8, 3.5)

    path = write_nwb(fill)
    with pytest.warns(UserWarning, match="s1 overlap"):
        sweeps = trialwise.load(path, labels=list("abcd"))
    np.testing.assert_allclose(sweeps.traces[:, 0], [-60, -62, -63])
    assert sweeps.trials["label"].tolist() == list("acd")
    assert sweeps.left_out["trial_id"].tolist() == ["2"]
    assert len(trialwise.load(path, window_ms=(0, 500)).traces) == 4
    assert len(trialwise.load(path, unobserved="keep").traces) == 4
