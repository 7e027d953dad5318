"""What only fills a gap in a signal or a list is not data, and recorded silence is."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import trialwise
from trialwise.recordings import SpikeTrials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

IN_TRIALS = {"axes": "neuron,time,trial", "sampling_rate_hz": 20}
IS_LEFT = np.arange(60) % 2 == 0
LABELS = pd.DataFrame({"label": np.where(IS_LEFT, "left", "right")})


def signal(kind, shape=(12, 20, 60), seed=0):
    rng = np.random.default_rng(seed)
    return {
        "noise": rng.normal(size=shape),
        "raw": rng.normal(500, 20, shape).round(),
        "counts": rng.poisson(1.0, shape).astype(float),
        "sparse": rng.poisson(0.02, shape).astype(float),
        "deconvolved": rng.exponential(size=shape) * (rng.random(shape) < 0.4),
        "smoothed": gaussian_filter1d(rng.poisson(0.05, shape).astype(float), 1, axis=1),
    }[kind]


def assert_same(found, expected):
    np.testing.assert_array_equal(found.values, expected.values)
    np.testing.assert_array_equal(found.observed_ms, expected.observed_ms)
    assert found.trial_names.tolist() == expected.trial_names.tolist()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), n_units=st.integers(3, 6), fill=st.sampled_from([0, -1, 9999, "last"]))
def test_removing_time_equals_declaring_it_unobserved(seed, n_units, fill):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_units, 16, 12))
    lengths = np.r_[16, 8, 9, rng.choice([0, 8, 11, 15, 16], 8), 16]
    gone = np.arange(16)[:, None] >= lengths
    declared = trialwise.load(np.where(gone, np.nan, values), **IN_TRIALS)
    assert declared.trials["end_ms"].tolist() == (50 * lengths[lengths > 0]).tolist()
    assert declared.left_out["trial_id"].tolist() == [str(row + 1) for row in np.flatnonzero(lengths == 0)]

    last = values[:, lengths - 1, np.arange(12)][:, None] * (lengths > 0)
    assert_same(trialwise.load(np.where(gone, last if fill == "last" else fill, values), **IN_TRIALS), declared)
    ragged = [values[:, :length, trial] for trial, length in enumerate(lengths)]
    assert_same(trialwise.load(ragged, axes="trial,neuron,time", sampling_rate_hz=20), declared)
    unit, sample, trial = np.nonzero(np.broadcast_to(~gone, values.shape))
    rows = {"unit": unit + 1, "trial": trial + 1, "time_ms": 50 * sample, "value": values[unit, sample, trial]}
    assert_same(trialwise.load(pd.DataFrame(rows)), declared)


@pytest.mark.parametrize("at_start", [False, True])
@pytest.mark.parametrize("kind", ["noise", "raw", "counts", "deconvolved"])
def test_zero_padding_by_condition(kind, at_start):
    values, lengths = signal(kind), np.where(IS_LEFT, 14, 18)
    gone = (np.arange(20)[:, None] >= lengths)[:: -1 if at_start else 1]
    tensor = trialwise.load(np.where(gone, 0, values), labels=LABELS, **IN_TRIALS)
    np.testing.assert_array_equal(tensor.values, np.where(gone, np.nan, values))
    edges = tensor.trials["begin_ms" if at_start else "end_ms"]
    assert edges.tolist() == (1000 - 50 * lengths if at_start else 50 * lengths).tolist()
    assert not np.isnan(trialwise.load(np.where(gone, 0, values), unobserved="keep", **IN_TRIALS).values).any()


@pytest.mark.parametrize("fill", [0, "last"])
def test_padded_sweeps(fill):
    traces, lengths = np.random.default_rng(0).normal(-65, 1, (6, 500)).round(1), [500, 400, 300, 450, 500, 350]
    for trace, length in zip(padded := traces.copy(), lengths, strict=True):
        trace[length:] = trace[length - 1] if fill == "last" else fill
    np.testing.assert_array_equal(
        trialwise.load(padded, axes="trial,time", sampling_rate_hz=1000).traces, traces[:, :300]
    )


@pytest.mark.parametrize("n_units", [1, 2, 30])
@pytest.mark.parametrize("kind", ["noise", "raw", "counts", "sparse", "deconvolved", "smoothed"])
def test_sound_signals_lose_nothing(kind, n_units):
    for seed in range(3):
        values = signal(kind, (n_units, 20, 60), seed)
        np.testing.assert_array_equal(trialwise.load(values, labels=LABELS, **IN_TRIALS).values, values)
        np.testing.assert_array_equal(on_clock(values).values, values)


def on_clock(values, **options):
    events = pd.DataFrame({"onset_s": np.arange(60), "condition": LABELS["label"]})
    frames = values.transpose(0, 2, 1).reshape(len(values), -1)
    return trialwise.load(frames, axes="neuron,time", sampling_rate_hz=20, events=events, **options)


@pytest.mark.parametrize("frames", [slice(8, 10), slice(5, 15)])
def test_an_inhibited_population_keeps_its_silence(frames):
    counts = signal("counts")
    counts[:, frames, IS_LEFT] = 0
    np.testing.assert_array_equal(trialwise.load(counts, labels=LABELS, **IN_TRIALS).values, counts)
    np.testing.assert_array_equal(on_clock(counts).values, counts)


def test_inhibition_that_outlasts_the_window_stays():
    counts = signal("counts")
    counts[:, :12, IS_LEFT] = 0
    counts[:, 0, 0] = 1
    np.testing.assert_array_equal(on_clock(counts, window_ms=(0, 500)).values, counts[:, :10])


def test_counts_with_dropped_trials():
    counts = signal("counts")
    counts[:, :, [7, 57, 58, 59]] = 0
    tensor = trialwise.load(counts, labels=LABELS, **IN_TRIALS)
    np.testing.assert_array_equal(tensor.values, np.delete(counts, [7, 57, 58, 59], axis=2))
    assert tensor.left_out["trial_id"].tolist() == ["8", "58", "59", "60"]
    assert tensor.left_out["condition"].tolist() == ["right", "right", "left", "right"]


@pytest.mark.parametrize(("kind", "fill"), [("noise", 0), ("noise", np.nan), ("raw", 7), ("counts", 0)])
def test_a_pause_and_a_stop(kind, fill):
    values = signal(kind)
    values[:, 10:, 19] = values[:, :, 20:23] = values[:, :, 55:] = fill
    tensor, lost = on_clock(values), [19, 20, 21, 22, *range(55, 60)]
    np.testing.assert_array_equal(tensor.values, np.delete(values, lost, axis=2))
    assert tensor.left_out["trial_id"].tolist() == [str(row + 1) for row in lost]


@pytest.mark.parametrize("kind", ["noise", "raw", "deconvolved"])
def test_frames_dropped_as_zeros(kind):
    values = signal(kind, (40, 20, 60))
    dropped = np.random.default_rng(1).random((20, 60)) < 0.02
    for tensor in (trialwise.load(values * ~dropped, **IN_TRIALS), on_clock(values * ~dropped)):
        np.testing.assert_array_equal(tensor.values, np.where(dropped, np.nan, values))


@pytest.mark.parametrize(
    ("order", "places", "known"),
    [
        (None, [0, 1, 2, 3, 4, 5], False),
        ("recorded", [0, 1, 2, 3, 4, 5], True),
        ("interleaved", [0, 3, 1, 4, 2, 5], True),
    ],
)
def test_an_axis_of_conditions_gives_no_order(order, places, known):
    values = signal("noise", (4, 5, 6))
    tensor = trialwise.load(
        values.reshape(4, 5, 2, 3), axes="neuron,time,condition,trial", sampling_rate_hz=20, order=order
    )
    np.testing.assert_array_equal(tensor.values, values[:, :, places])
    times = np.arange(1.0, 7).reshape(2, 3, 1)
    spikes = trialwise.load(times, axes="condition,trial,spike", time_unit="ms", window_ms=(0, 100), order=order)
    assert spikes.times_ms.tolist() == [place + 1 for place in places]
    for recording in (tensor, spikes):
        assert recording.trials["condition"].tolist() == [str(place // 3 + 1) for place in places]
        assert recording.order_known == known


@pytest.mark.parametrize("option", [{"order": "recorded"}, {"match_labels": "row"}])
def test_options_that_cannot_apply(option):
    with pytest.raises(ValueError, match="does not apply"):
        trialwise.load(signal("noise"), **IN_TRIALS, **option)


def test_events_grouped_by_stimulus():
    def labelled(labels, **options):
        options |= {"events": {"onset_s": [1, 3, 5, 2, 4, 6]}, "labels": pd.DataFrame(labels), "axes": "neuron,time"}
        return "".join(trialwise.load(signal("noise", (3, 80)), sampling_rate_hz=10, **options).trials["condition"])

    numbered, in_time = {"trial": range(1, 7), "label": list("aaabbb")}, {"label": list("ababab")}
    for labels in (numbered, in_time):
        with pytest.raises(ValueError, match=r"`match_labels` to row .* or to trial"):
            labelled(labels)
    assert labelled(numbered, match_labels="trial") == "aaabbb"
    assert labelled(numbered, match_labels="row") == labelled(in_time, match_labels="trial") == "ababab"
    assert labelled({"label": list("aaabbb")}) == labelled(numbered | {"trial": [1, 3, 5, 2, 4, 6]}) == "ababab"


@pytest.mark.parametrize("fill", [-1, -999, 9999, np.inf, 0, "last"])
@pytest.mark.parametrize(
    "lists", [[[20, 50], [10, 30, 70, 90], [5], [4, 8, 9]], [[-20, -1, 50], [-9, -1, 7, 9], [-30, 5], [-4, 8]]]
)
def test_padded_lists(lists, fill):
    matrix = np.array([row + [row[-1] if fill == "last" else fill] * (4 - len(row)) for row in lists], dtype=float)
    spikes = trialwise.load(matrix, axes="trial,spike", time_unit="ms")
    assert [spikes.times_ms[spikes.trial == trial].tolist() for trial in range(4)] == lists


def test_lists_padded_at_their_start():
    spikes = trialwise.load([[-1, -1, 20, 50], [10, 30, 70, 90], [-1, 4, 8, 9]], axes="trial,spike", time_unit="ms")
    assert spikes.times_ms.tolist() == [20, 50, 10, 30, 70, 90, 4, 8, 9]


def test_planes_have_their_own_frame_times(tmp_path, write_mat):
    # Each region shows the time at which it was scanned.
    seen_s = np.arange(50) * 0.4 + np.arange(4)[:, None] * 0.1
    options = {"events": {"onset_s": [2, 6.1]}, "window_ms": (0, 800), "sampling_rate_hz": 2.5}
    expected = np.broadcast_to([[2, 6.1], [2.4, 6.5]], (4, 2, 2))
    for name, traces in {**{f"plane{plane}": seen_s[[plane]] for plane in range(4)}, "combined": seen_s}.items():
        (tmp_path / name).mkdir()
        np.save(tmp_path / name / "F.npy", traces)
        np.testing.assert_equal(len(trialwise.load(tmp_path / name, **options).values), len(traces))
        if name in ("plane3", "combined"):
            np.testing.assert_allclose(trialwise.load(tmp_path, **options).values, expected)
    np.testing.assert_allclose(trialwise.load(tmp_path / "plane2", **options).values, expected[:1])
    export = {"F": seen_s + 1, "Fneu": np.full((4, 50), 2.0), "iscell": np.ones((4, 2))}
    export |= {"ops": {"nplanes": 4, "neucoeff": 0.5}, "stat": [{"iplane": plane} for plane in range(4)]}
    tensor = trialwise.load(write_mat(export), **options)
    np.testing.assert_allclose(tensor.values, expected)
    assert tensor.signal == "F - 0.5 Fneu"


def test_a_raster_is_read_as_spikes():
    raster = np.random.default_rng(0).poisson(0.03, (3, 300, 20))
    options = {"axes": "neuron,time,trial", "sampling_rate_hz": 1000, "onset_ms": 100}
    spikes = trialwise.load(raster, **options)
    assert isinstance(spikes, SpikeTrials)
    assert spikes.window_ms == (-100, 200)
    rebuilt = np.zeros_like(raster)
    np.add.at(rebuilt, (spikes.unit, (spikes.times_ms + 100).astype(int), spikes.trial), 1)
    np.testing.assert_array_equal(rebuilt, raster)
    np.testing.assert_array_equal(trialwise.load(raster, signal="counts", **options).values, raster)


def test_time_between_lists_on_a_clock_is_not_silence():
    onsets = np.arange(1.0, 7) * 2000
    lists = [onset + np.arange(0.5, 500, 5) for onset in onsets]
    options = {"axes": "trial,spike", "time_unit": "ms", "events": {"onset_ms": onsets}}
    spikes = trialwise.load(lists, window_ms=(-500, 1000), **options)
    assert spikes.window_ms == pytest.approx((0, 500), abs=10)
    assert len(spikes.times_ms) == 600


def test_trials_sorted_by_label_can_be_interleaved():
    values, labels = signal("noise", (3, 5, 6)), pd.DataFrame({"label": list("aaaabb")})
    tensor = trialwise.load(values, labels=labels, order="interleaved", **IN_TRIALS)
    np.testing.assert_array_equal(tensor.values, values[:, :, [0, 4, 1, 2, 5, 3]])
    assert ("".join(tensor.conditions), "".join(tensor.trial_names)) == ("abaaba", "152364")
    with pytest.raises(ValueError, match="`order` does not apply: the times of its events"):
        on_clock(signal("noise"), order="interleaved")


def test_padding_that_all_trials_share_in_one_frame():
    values, lengths = signal("noise"), np.where(IS_LEFT, 14, 19)
    tensor = trialwise.load(values * (np.arange(20)[:, None] < lengths), **IN_TRIALS)
    assert tensor.trials["end_ms"].tolist() == (50 * lengths).tolist()


def test_down_states_and_shifted_rest_stay():
    is_up = gaussian_filter1d(signal("noise", (50, 60), seed=1), 2, axis=0) > 0
    for values in (signal("counts", (20, 50, 60)) * is_up, signal("smoothed", (2, 50, 60)) - 0.05):
        np.testing.assert_array_equal(trialwise.load(values, **IN_TRIALS).values, values)


@pytest.mark.parametrize("kind", ["noise", "raw"])
def test_units_with_fewer_repeats(kind):
    values = signal(kind)
    absent = (np.arange(60) >= 60 - np.arange(12)[:, None])[:, None]
    np.testing.assert_array_equal(
        trialwise.load(values * ~absent, **IN_TRIALS).values, np.where(absent, np.nan, values)
    )
