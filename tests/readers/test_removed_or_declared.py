"""Removing trials or time from a recording gives the container that declaring them unobserved gives."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from trialwise.readers._load import read

N_TRIALS, TRIAL_MS, PERIOD_MS = 40, 500, 1000
ONSETS = PERIOD_MS * np.arange(1.0, N_TRIALS + 1)
CONDITIONS = np.resize(["a", "b", "b"], N_TRIALS)
EVENTS = pd.DataFrame({"onset_ms": ONSETS, "condition": CONDITIONS})
LABELS = pd.DataFrame({"trial": np.arange(1, N_TRIALS + 1), "label": CONDITIONS})
WINDOW = {"window_ms": (0, TRIAL_MS)}


def recorded(seed, n_units, pooled_hz):
    rng = np.random.default_rng(seed)
    samples = np.unique(rng.integers(0, 20 * PERIOD_MS * (N_TRIALS + 1), pooled_hz * (N_TRIALS + 1)))
    return pd.DataFrame({"unit": rng.integers(1, n_units + 1, len(samples)), "time_ms": samples / 20})


def in_each_format(clock, folder):
    yield clock, {"events": EVENTS}
    np.save(folder / "spike_times.npy", (20 * clock["time_ms"]).round().to_numpy(np.uint64))
    np.save(folder / "spike_clusters.npy", clock["unit"].to_numpy())
    yield folder, {"events": EVENTS, "sampling_rate_hz": 20_000}
    trial, time_ms = np.divmod(clock["time_ms"], PERIOD_MS)
    table = clock.assign(trial=trial.astype(int), time_ms=time_ms).query("trial > 0 and time_ms < @TRIAL_MS")
    yield table, {"labels": LABELS}
    trains = [
        [rows["time_ms"].to_numpy()[rows["trial"].to_numpy() == number] for number in LABELS["trial"]]
        for _, rows in table.groupby("unit")
    ]
    yield trains, {"labels": LABELS, "axes": "neuron,trial,spike", "time_unit": "ms"}


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 1000),
    n_units=st.integers(3, 12),
    pooled_hz=st.integers(150, 400),
    dropped=st.sets(st.integers(0, N_TRIALS - 1), max_size=3),
    pause=st.tuples(st.integers(0, N_TRIALS - 1), st.integers(1, 6), st.sampled_from([-250, 250])),
)
def test_removed_is_the_same_as_declared(seed, n_units, pooled_hz, dropped, pause):
    whole = recorded(seed, n_units, pooled_hz)
    first, n_periods, shift_ms = pause  # it begins and ends between trials, or in the middle of one
    pause_ms = ONSETS[first] + shift_ms + np.array([0, n_periods * PERIOD_MS])
    removed = whole["time_ms"].between(*pause_ms)
    lost = (pause_ms[1] > ONSETS) & (pause_ms[0] < ONSETS + TRIAL_MS)
    for row in dropped:
        removed |= whole["time_ms"].between(ONSETS[row] - 250, ONSETS[row] + 750)
        lost[row] = True
    declared = read(whole, {"events": EVENTS.assign(aborted=lost.astype(int)), **WINDOW}).recording
    with tempfile.TemporaryDirectory() as folder:
        for source, options in in_each_format(whole[~removed], Path(folder)):
            spikes = read(source, options | WINDOW).recording
            for name in ("times_ms", "unit", "trial", "unit_names", "trial_names", "window_ms"):
                np.testing.assert_array_equal(getattr(spikes, name), getattr(declared, name), err_msg=name)
            assert spikes.trials["condition"].tolist() == declared.trials["condition"].tolist()
            assert not {"begin_ms", "end_ms"} & set(spikes.trials)
            assert sorted(spikes.left_out["trial_id"]) == sorted(declared.left_out["trial_id"])
