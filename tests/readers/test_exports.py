"""Wide tables, multi-electrode exports, trigger lines and event logs, as programs write them."""

from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest

from trialwise.readers._load import read

TRACES = {"axes": "time,neuron", "sampling_rate_hz": 10}
TRAINS = {"axes": "spike,neuron", "time_unit": "s"}
ONSETS_S = [2.0, 5.5, 9.0, 13.0]
RAMP = np.arange(200.0)  # at 10 Hz, so a trial's first value is its onset in tenths of a second


def load(source, **options):
    return read(source, options).recording


def regions(n_regions=5, seed=0):
    values = np.random.default_rng(seed).normal(100, 4, (60, n_regions))
    return pd.DataFrame(values, columns=[f"r{n}" for n in range(n_regions)])


@pytest.mark.parametrize("names", [("Average", "Err"), ("Mean", "S.E.M."), ("x", "y")])
@pytest.mark.parametrize("statistics", [("mean", "sem"), ("sum", "std"), ("median", "mean")])
@pytest.mark.parametrize("place", [0, 5])
def test_summary_columns_are_not_units(names, statistics, place, write):
    table = regions()
    for name, statistic in zip(names, statistics, strict=True):
        table.insert(place, name, regions().agg(statistic, axis=1))
    tensor = load(write("a.csv", table.round(2).to_csv()), **TRACES)
    assert tensor.neurons["name"].tolist() == list(regions())


def test_a_mean_among_the_regions_is_found_and_can_be_kept():
    table = regions(12)
    table.insert(6, "x", table.mean(axis=1))
    assert load(table, **TRACES).neurons["name"].tolist() == list(regions(12))
    assert load(table, units="r0,x", **TRACES).neurons["name"].tolist() == ["r0", "x"]


@pytest.mark.parametrize("seed", range(10))
def test_alike_or_sparse_regions_are_not_summaries(seed):
    rng = np.random.default_rng(seed)
    alike = (regions(4, seed) / 100 + rng.normal(0, 50, (60, 1))).round(1)
    for table in (alike, pd.DataFrame(rng.poisson(0.3, (60, 4))).add_prefix("r")):
        assert load(table, **TRACES).values.shape == (4, 60, 1)


@pytest.mark.parametrize("labels", [["Mean", "SD", "Min", "Max"], ["", ""]])
def test_summary_rows_are_not_frames(labels, write):
    foot = regions().agg(["mean", "std", "min", "max"][: len(labels)]).assign(Label=labels)
    text = pd.concat([regions(), foot], ignore_index=True).round(3).to_csv(sep="\t")
    tensor = load(write("Results.xls", text), **TRACES)
    np.testing.assert_allclose(tensor.values[:, :, 0].T, regions().round(3))


def test_a_clock_is_not_a_region():
    table = regions().assign(r0=np.arange(60) / 10)
    with pytest.raises(ValueError, match="r0 rises evenly"):
        load(table, **TRACES)


rng = np.random.default_rng(1)
CHANNELS = {name: np.sort(rng.uniform(0.1, 60, n)).round(4) for name, n in {"A1_11": 90, "A1_12": 9, "B2": 20}.items()}


def export(columns, delimiter="\t", empty="", end=""):
    rows = zip_longest(*([name, *values] for name, values in columns.items()), fillvalue=empty)
    return "".join(delimiter.join(map(str, row)) + end + "\n" for row in rows)


SETTINGS = {"Investigator:": ["Plate", "Rate", "Threshold"], "me": ["CytoView", 12500, "6 SD"]}
EXPORTS = {
    "a.nex": export(CHANNELS | {"Sweep_Start": [0], "Sweep_Stop": [60], "EVT01": ONSETS_S}, empty=" "),
    "a.mcd": "MC_DataTool ASCII conversion\nRate\t25000\n32\n\n" + export(CHANNELS, end="\t"),
    "a.dat": export({name: ["[s]", *times] for name, times in CHANNELS.items()}),
    "a.spk": export(SETTINGS | CHANNELS, ",", end=",,"),
    "a": "\n".join(line.rstrip(",") for line in export(CHANNELS, ",").splitlines()),
    "a.mat": export({"No": range(1, 91)} | CHANNELS | {"peak": rng.normal(-40, 5, 90)}, ";").replace(".", ","),
    "a.xlsx": export(CHANNELS, empty="NaN"),
    "a.txt": export(CHANNELS).replace("\n", "\t"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_multi_electrode_exports(name, write):
    spikes = load(write(name, EXPORTS[name]), events={"onset_s": [0]}, window_ms=(0, 60_000), **TRAINS)
    assert spikes.units["name"].tolist() == list(CHANNELS)
    for unit, times_s in enumerate(CHANNELS.values()):
        np.testing.assert_allclose(spikes.times_ms[spikes.unit == unit], times_s * 1000)


def test_a_column_of_the_export_can_be_the_events(write):
    spikes = load(write("a.txt", EXPORTS["a.nex"]), events="EVT01", window_ms=(0, 1000), **TRAINS)
    assert spikes.trials["event_ms"].tolist() == [2000, 5500, 9000, 13_000]


def test_one_line_that_cannot_be_parted_is_refused(write):
    with pytest.raises(ValueError, match="no line breaks"):
        load(write("a.txt", " ".join(export(CHANNELS).split())), **TRAINS)


def onsets_s(events, **options):
    sweeps = load(RAMP, sampling_rate_hz=10, events=events, **({"window_ms": (0, 500)} | options))
    return (sweeps.traces[:, 0] / 10).tolist()


TIME_S = np.arange(1500) / 100
LINE = sum((onset <= TIME_S) & (onset + 0.2 > TIME_S) for onset in ONSETS_S)
EDGES_S = np.ravel([[onset, onset + 0.2] for onset in ONSETS_S])


@pytest.mark.parametrize(
    ("events", "options"),
    [
        ({"time_s": TIME_S, "Channel Name": "IO1", "Value": LINE}, {}),
        ({"time_s": TIME_S, "AI0": 0.3 + 5 * LINE + rng.normal(0, 0.1, 1500)}, {}),
        ({"time_s": TIME_S, "AI0": LINE * np.where(TIME_S < 6, 1.5, 5), "frame": np.arange(1500)}, {}),
        ({"time_s": TIME_S, "ttl": LINE > 0}, {}),
        ({"time_s": EDGES_S, "state": ["high", "low"] * 4}, {}),
        ({"time_s": TIME_S, "x": 1 - LINE}, {"columns": "ttl_low=x"}),
        ({"time_s": TIME_S, "cue": LINE, "sync": np.arange(1500) // 5 % 2}, {"conditions": "cue"}),
        (LINE[::10], {}),
    ],
)
def test_a_trigger_line_gives_a_trial_for_each_pulse(events, options):
    assert onsets_s(events, **options) == ONSETS_S


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"a": LINE, "b": LINE[::-1]}, "several lines"), ({"a": 1 - LINE}, "ttl_low="), ({"a": 0}, "no clear pulse")],
)
def test_an_unclear_trigger_line_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        onsets_s({"time_s": TIME_S} | columns)


def test_regular_trials_with_a_code_are_not_a_trigger_line():
    times = np.arange(30) / 2
    assert onsets_s({"time_s": times, "correct": np.arange(30) // 5 % 2}) == times.tolist()


@pytest.mark.parametrize("column", ["condition", "event"])
@pytest.mark.parametrize("licks", [[3.2, 3.2, 5.5], [3.2, 3.3, 7.0]])
def test_other_rows_of_a_log_are_not_trials_and_do_not_set_the_window(column, licks):
    log = {"onset_s": licks + ONSETS_S, column: ["lick"] * 3 + ["plus", "minus"] * 2}
    sweeps = load(RAMP, sampling_rate_hz=10, events=log, conditions="plus,minus")
    assert (sweeps.traces.shape, (sweeps.traces[:, 0] / 10).tolist()) == ((4, 35), ONSETS_S)


@pytest.mark.parametrize(
    ("column", "values", "ends_ms"),
    [
        ("trial_duration_ms", [700, 900, 700, 900], [700, 900, 700, 900]),
        ("stop_s", [2.7, 6.4, 9.7, 13.9], [700, 900, 700, 900]),
        ("duration_ms", [200, 400, 200, 400], [1000] * 4),
        ("stop_s", np.add(ONSETS_S, 0.2), [1000] * 4),
    ],
)
def test_a_trial_ends_at_its_own_end_and_not_at_that_of_its_stimulus(column, values, ends_ms):
    spikes = load(pd.DataFrame({"time_s": TIME_S}), events={"onset_s": ONSETS_S, column: values}, window_ms=(0, 1000))
    assert (np.bincount(spikes.trial) * 10).tolist() == ends_ms


@pytest.mark.parametrize(("letter_case", "expected"), [("merge", ["left"] * 3), ("keep", ["left", "Left", "left"])])
def test_letter_case(letter_case, expected):
    table = pd.DataFrame({"trial": [1, 2, 3], "time_ms": 5, "condition": ["left", "Left", "left"]})
    assert load(table, letter_case=letter_case).trials["condition"].tolist() == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("label", ["µV", "été", "45°", "à", "“a”"])
def test_a_few_odd_letters_survive(label, encoding, write):
    text = f"=== {label} ===\ntrial,time_ms,condition\n1,5,{label}\n"
    assert load(write("a.csv", text.encode(encoding))).trials["condition"].tolist() == [label]
