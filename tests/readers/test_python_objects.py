"""Objects of neo, SpikeInterface, pynapple and numpy.ma."""

import numpy as np
import pytest

import trialwise


@pytest.fixture
def neo():
    return pytest.importorskip("neo")


def test_neo_trains_in_their_own_units(neo, trains, assert_has_true_times):
    units = [
        neo.SpikeTrain(train * per_s, 20 * per_s, units=unit, name=name, channel_id=5)
        for train, name, (unit, per_s) in zip(trains.on_clock, "abc", [("s", 1), ("ms", 1e3), ("us", 1e6)], strict=True)
    ]
    segment = neo.Segment()
    segment.spiketrains.extend(units)
    segment.events.append(neo.Event(trains.cut["events"]["onset_s"].to_numpy(), units="s", name="cue"))
    for source in (units, segment.spiketrains):
        spikes = trialwise.load(source, **trains.cut)
        assert_has_true_times(spikes, "abc")
        assert spikes.units["channel"].tolist() == [5] * 3
    assert_has_true_times(trialwise.load(segment, events="cue", window_ms=(0, 200)), "abc")


@pytest.mark.parametrize("on_clock", [False, True])
def test_neo_block_has_a_segment_per_trial(on_clock, neo, truth, trains, assert_has_true_times):
    block = neo.Block()
    for trial, (onset, condition) in enumerate(truth.events.to_numpy()):
        block.segments.append(segment := neo.Segment(condition=condition))
        start = onset * on_clock
        for unit in np.roll([0, 1, 2], trial):
            train = trains.in_trials[unit][trial] + start
            segment.spiketrains.append(neo.SpikeTrain(train, start + 0.2, units="s", t_start=start, name="abc"[unit]))
    spikes = trialwise.load(block)
    assert_has_true_times(spikes, "abc")
    assert (spikes.window_ms, spikes.trials["condition"].tolist()) == ((0, 200), truth.conditions.tolist())


def test_neo_trials_of_one_unit_and_a_signal(neo, trains):
    trials = [neo.SpikeTrain(train, 0.2, units="s") for train in trains.in_trials[0]]
    counts = trialwise.load(trials, axes="trial,spike").counts(0, 200)
    assert counts.ravel().tolist() == [len(train) for train in trials]
    rate = 1000 / trials[0].units
    signal = neo.AnalogSignal(np.arange(100.0), units="mV", sampling_rate=rate, t_start=2 * trials[0].units)
    sweeps = trialwise.load(signal, events={"onset_s": [2.01, 2.05]}, window_ms=(0, 2))
    assert (sweeps.traces.tolist(), sweeps.unit) == ([[10, 11], [50, 51]], "mV")


def test_spikeinterface_sorting(trains, assert_has_true_times):
    core = pytest.importorskip("spikeinterface.core")
    samples = {name: (trains.on_clock[row % 3] * 30_000).round().astype(int) for row, name in enumerate("abcd")}
    sorting = core.NumpySorting.from_unit_dict(samples, 30_000)
    sorting.set_property("quality", ["good", "mua", "good", "noise"])
    sorting.set_property("brain_area", ["M1", "M1", "V1", "V1"])
    spikes = trialwise.load(sorting, **trains.cut)
    assert_has_true_times(spikes, "abc")
    assert spikes.units["area"].tolist() == ["M1", "M1", "V1"]


def test_pynapple_gap_was_not_observed():
    nap = pytest.importorskip("pynapple")
    times = {unit: nap.Ts(np.arange(0.15, 9.9, 0.1)) for unit in (1, 2)}
    options = {"events": {"onset_s": [0, 2, 4, 6, 9]}, "window_ms": (0, 1000)}
    with pytest.warns(UserWarning, match=r"1 of 5 trials \(3\) were not observed"):
        spikes = trialwise.load(nap.TsGroup(times, time_support=nap.IntervalSet([0, 5.5], [3.5, 10])), **options)
    assert spikes.trials["trial_id"].tolist() == ["1", "2", "4", "5"]
    assert trialwise.load(nap.TsGroup(times), **options).n_trials == 5  # its support is merely the spikes' range


def test_masked_values_are_missing():
    values = np.ma.masked_equal(np.arange(24).reshape(2, 4, 3), 5)
    expected = values.astype(float).filled(np.nan)
    for source in (values, {"x": values}):
        np.testing.assert_array_equal(
            trialwise.load(source, axes="neuron,time,trial", sampling_rate_hz=1).values, expected
        )
    per_trial = [values[:, :, trial] for trial in range(3)]
    np.testing.assert_array_equal(trialwise.load(per_trial, axes="neuron,time", sampling_rate_hz=1).values, expected)
    with pytest.warns(UserWarning, match="missing values"):
        np.testing.assert_array_equal(
            trialwise.load(values[0], axes="time,trial", sampling_rate_hz=1).values, expected[:1]
        )
