"""Time that was not recorded is not silence, and silence that was recorded stays."""

import numpy as np
import pandas as pd
import pytest

from trialwise.readers._load import read

N_TRIALS = 60
CONDITIONS = np.random.default_rng(0).permutation(np.resize(["left", "right"], N_TRIALS))
IS_LEFT = CONDITIONS == "left"
LABELS = pd.DataFrame({"trial": range(N_TRIALS), "label": CONDITIONS})
EVENTS = pd.DataFrame({"onset_ms": 2000.0 * np.arange(1, N_TRIALS + 1), "condition": CONDITIONS})
CUT = {"events": EVENTS, "window_ms": (0, 1000)}
DROPPED = [4, 17, 18, 40]


def poisson(n_units=12, rate_hz=10, length_ms=1000, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate_hz * length_ms / 1000, n_units * N_TRIALS)
    unit, trial = np.divmod(np.repeat(np.arange(len(counts)), counts), N_TRIALS)
    times = rng.integers(0, 1000 * length_ms, len(unit)) / 1000
    return pd.DataFrame({"unit": unit, "trial": trial, "time_ms": times, "condition": CONDITIONS[trial]})


def on_clock(rows):
    return pd.DataFrame({"unit": rows["unit"], "time_ms": rows["time_ms"] + 2000 * (rows["trial"] + 1)})


def load(source, **options):
    return read(source, options).recording


def left_out(spikes):
    return spikes.left_out["trial_id"].astype(int).tolist()


def assert_whole(spikes, n_spikes=None):
    assert spikes.left_out.empty
    assert not {"begin_ms", "end_ms"} & set(spikes.trials)
    assert n_spikes is None or len(spikes.times_ms) == n_spikes


@pytest.fixture(scope="module")
def lengths():
    return np.random.default_rng(1).normal(np.where(IS_LEFT, 650, 850), 60).round()


@pytest.mark.parametrize("options", [{}, {"window_ms": (0, 1200)}])
@pytest.mark.parametrize(("n_units", "rate_hz"), [(12, 10), (3, 40), (100, 2)])
def test_trials_end_with_their_spikes(lengths, options, n_units, rate_hz):
    rows = poisson(n_units, rate_hz, 1200)
    rows = rows[rows["time_ms"] < lengths[rows["trial"]]]
    spikes = load(rows, **options)
    assert (spikes.n_trials, len(spikes.times_ms)) == (N_TRIALS, len(rows))
    np.testing.assert_allclose(spikes.trials["end_ms"], lengths, atol=70)
    assert_whole(load(rows, unobserved="keep", **options), len(rows))


def test_trials_that_are_aligned_to_their_end_begin_with_their_spikes(lengths):
    rows = poisson(length_ms=1200).eval("time_ms = time_ms - 1200")
    spikes = load(rows[rows["time_ms"] > -lengths[rows["trial"]]])
    np.testing.assert_allclose(spikes.trials["begin_ms"], -lengths, atol=70)
    assert "end_ms" not in spikes.trials


def test_a_condition_that_stops_at_one_moment_has_two_readings():
    rows = poisson().query("time_ms < 600 or condition == 'right'")
    with pytest.raises(ValueError, match=r"after (599|600) ms in the condition left.*`unobserved` to skip.*keep"):
        load(rows)
    np.testing.assert_allclose(load(rows, unobserved="skip").trials["end_ms"], np.where(IS_LEFT, 600, 1000), atol=70)
    assert_whole(load(rows, unobserved="keep"), len(rows))


def test_stops_of_events_survive_a_window(lengths):
    rows = on_clock(poisson(length_ms=2000))
    spikes = load(rows, events=EVENTS.assign(stop_ms=EVENTS["onset_ms"] + lengths), window_ms=(0, 800))
    np.testing.assert_array_equal(spikes.trials["end_ms"], lengths.clip(max=800))
    assert (spikes.times_ms < lengths[spikes.trial]).all()
    assert_whole(load(rows, events=EVENTS.assign(duration_ms=250), window_ms=(0, 800)))


@pytest.mark.parametrize("options", [{}, {"labels": LABELS}])
@pytest.mark.parametrize("absent", [{}, {"absent_trials": "skip"}])
@pytest.mark.parametrize("columns", [[], ["condition"]])
def test_dropped_trials_are_left_out(options, absent, columns):
    rows = poisson().query("trial not in @DROPPED").drop(columns=columns)
    spikes = load(rows, **options, **absent)
    assert (spikes.n_trials, len(spikes.times_ms), left_out(spikes)) == (56, len(rows), DROPPED)
    assert "" not in {*spikes.trials["condition"], *spikes.left_out.get("condition", [])}


def test_absent_trials_is_obeyed_against_the_evidence():
    assert_whole(load(poisson().query("trial not in @DROPPED"), labels=LABELS, absent_trials="silent"))
    sparse = poisson(2, 0.5)
    assert load(sparse, labels=LABELS, absent_trials="skip").n_trials == sparse["trial"].nunique()


def test_a_declared_empty_trial_stays_beside_dropped_ones():
    declared = pd.DataFrame({"trial": [17], "condition": CONDITIONS[17]})
    spikes = load(pd.concat([poisson().query("trial not in @DROPPED"), declared]))
    assert left_out(spikes) == [4, 18, 40]


def test_a_table_that_ends_in_mid_trial_loses_that_trial():
    spikes = load(poisson().query("trial < 59 or time_ms < 400"))
    assert left_out(spikes) == [59]
    assert "end_ms" not in spikes.trials


@pytest.mark.parametrize(("n_units", "rate_hz"), [(12, 10), (4, 4), (100, 1)])
@pytest.mark.parametrize(
    ("start_s", "stop_s", "lost"),
    [(0, 10.7, range(1, 6)), (40.3, 60.7, range(20, 31)), (110.3, 200, range(55, 61))],
    ids=["starts late", "pauses", "ends early"],
)
def test_time_that_was_not_recorded_costs_its_trials(n_units, rate_hz, start_s, stop_s, lost):
    rows = on_clock(poisson(n_units, rate_hz, 2000))
    rows = rows[~rows["time_ms"].between(1000 * start_s, 1000 * stop_s)]
    spikes = load(rows, **CUT)
    assert left_out(spikes) == list(lost)
    assert spikes.left_out["condition"].tolist() == CONDITIONS[np.array(lost) - 1].tolist()
    assert_whole(load(rows, unobserved="keep", **CUT))


@pytest.mark.parametrize("tick_ms", [0.001, 1, 10])
@pytest.mark.parametrize("doubled", ["trial in @DROPPED", "unit == 3", "trial >= 0"])
def test_doubled_rows_count_once_and_coarse_times_lose_nothing(doubled, tick_ms):
    rows = poisson().eval(f"time_ms = time_ms // {tick_ms} * {tick_ms}")
    once = load(rows)
    assert_whole(once, len(rows))
    np.testing.assert_array_equal(load(pd.concat([rows, rows.query(doubled)])).times_ms, once.times_ms)


def test_scattered_copies_count_once_except_on_a_multi_unit_channel():
    rows = poisson()
    doubled = pd.concat([rows, rows.sample(200, random_state=0)])
    assert len(load(doubled).times_ms) == len(rows)
    assert len(load(doubled.assign(quality="mua")).times_ms) == len(doubled)


@pytest.mark.parametrize("time_ms", [3_600_000, 1800, -50_000])
def test_a_stray_time_is_named_and_does_not_set_the_window(time_ms):
    rows = poisson()
    rows.loc[0, "time_ms"] = time_ms
    reading = read(rows, {})
    assert reading.recording.window_ms == (0, 1000)
    assert_whole(reading.recording, len(rows) - 1)
    assert f"{time_ms} ms (unit 0, trial 0)" in reading.request.doubts[0]


def up_and_down(rows):
    switches = np.cumsum(np.random.default_rng(2).exponential(400, 1000))
    return rows[np.searchsorted(switches, rows["time_ms"] + 2000 * rows["trial"]) % 2 == 0]


def brief_response(rows):
    rows = rows.query("time_ms < 200")
    return rows.assign(time_ms=10 + np.random.default_rng(3).exponential(np.where(IS_LEFT[rows["trial"]], 15, 50)))


@pytest.mark.parametrize(
    "silenced",
    [
        lambda rows: rows.query("unit < 2").sample(frac=0.05, random_state=0),
        up_and_down,
        lambda rows: rows.query("time_ms < 200 or time_ms > 700"),
        brief_response,
        lambda rows: rows.query("condition == 'left' or time_ms > 1200"),
    ],
    ids=["two sparse units", "up and down states", "inhibition", "a brief response", "a condition that silences"],
)
def test_recorded_silence_stays(silenced):
    rows = silenced(poisson(length_ms=2000))
    inside = rows.query("time_ms < 1000").drop(columns="condition")
    for spikes in (load(inside, labels=LABELS), load(on_clock(rows), **CUT)):
        assert spikes.n_trials == N_TRIALS
        assert_whole(spikes, len(inside))


def test_gaps_that_the_file_declares_cost_no_trial_beside_them():
    neo = pytest.importorskip("neo")
    rows = on_clock(poisson(n_units=1, rate_hz=100)).sort_values("time_ms")
    onsets = EVENTS["onset_ms"][:9]
    trains = [
        neo.SpikeTrain(
            rows["time_ms"][rows["time_ms"].between(at + 60 * (at == 8000), at + 999)],
            units="ms",
            t_start=at,
            t_stop=at + 1000,
        )
        for at in onsets
    ]
    spikes = read(trains, {"axes": "trial,spike", "events": EVENTS[:9], "window_ms": (0, 1000)}).recording
    assert (spikes.n_trials, len(spikes.times_ms)) == (9, sum(map(len, trains)))
