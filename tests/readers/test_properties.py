"""Further columns describe trials, units and sessions, and none is dropped in silence."""

import doctest

import numpy as np
import pandas as pd
import pytest

import trialwise
from trialwise.readers import _load
from trialwise.readers._load import read
from trialwise.readers._options import OPTIONS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BEHAVIOUR = pd.DataFrame({"RT (ms)": 300.5 + np.arange(12), "Outcome": ["hit", "miss", "hit"] * 4})


def assert_has_behaviour(recording, behaviour=BEHAVIOUR):
    assert recording.trials[list(behaviour)].to_dict("list") == behaviour.to_dict("list")


def with_behaviour(table, behaviour=BEHAVIOUR):
    return table.join(behaviour.set_axis(behaviour.index + 1), on="trial")


def test_load_documents_every_option_and_its_example_runs():
    assert [name for name in OPTIONS if f"{name} :" not in _load.load.__doc__.replace(",", " :")] == []
    assert doctest.testmod(_load) == (0, 6)


@pytest.mark.parametrize("columns", [["RT (ms)"], ["Outcome"], ["RT (ms)", "Outcome"]])
@pytest.mark.parametrize("numbered", [False, True])
def test_labels_need_no_label(columns, numbered, truth, write, assert_is_truth):
    labels = BEHAVIOUR[columns]
    if numbered:
        labels = labels.assign(trial=range(1, 13))[::-1]
    for source in (labels, write("labels.csv", labels)):
        spikes = trialwise.load(truth.table, labels=source)
        assert_is_truth(spikes)
        assert_has_behaviour(spikes, BEHAVIOUR[columns])


def test_behaviour_as_people_type_it(truth, write):
    header, rows = BEHAVIOUR.to_csv(index=False).split("\n", 1)
    path = write("labels.csv", f"Session notes\n\n{header}\nms,\n{rows.replace('hit', 'HIT', 1)}")
    assert_has_behaviour(read(truth.table, {"labels": path}).recording)


def test_labels_without_a_header_are_refused(truth, write):
    with pytest.raises(ValueError, match="needs a column label"):
        trialwise.load(truth.table, labels=write("labels.csv", "left\nright\n" * 6))


def test_every_column_of_the_events_is_kept(truth, write):
    more = BEHAVIOUR.assign(rt_ms=1.0, duration=np.tile([0.1, 0.2], 6), ttl=np.tile([3.0, 5.0], 6))
    events = truth.events.join(more).assign(label="x", Group=np.arange(12) // 2)
    spikes = trialwise.load(truth.clock.rename(columns={"sample": "time_sample"}), **on_clock(write("e.csv", events)))
    assert_has_behaviour(spikes, more)
    assert spikes.trials["label_in_table"].tolist() == ["x"] * 12
    assert spikes.trials["group"].tolist() == (np.arange(12) // 2).tolist()


def on_clock(events):
    return {"events": events, "sampling_rate_hz": 30_000, "window_ms": (0, 200)}


def test_columns_of_a_long_table_reach_their_owners(truth, write, assert_is_truth):
    many = BEHAVIOUR.assign(**{f"score {number}": np.arange(12.0) % number for number in range(2, 12)})
    table = with_behaviour(truth.table, many)
    table = table.assign(**{f"w{sample}": np.arange(len(table)) / (sample + 3) for sample in range(8)})
    table = table.assign(Subtype=table["unit"].map({2: "PV", 7: "SOM", 10: "PV"}), genotype="wt", group="control")
    reading = read(write("s.csv", table), {})
    spikes = reading.recording
    assert_is_truth(spikes)
    assert_has_behaviour(spikes, many.assign(genotype="wt", group_in_table="control"))
    assert spikes.units.to_dict("list") == {"name": ["2", "7", "10"], "Subtype": ["PV", "SOM", "PV"]}
    assert "group" not in spikes.trials
    assert "s.csv: these columns are not used: w0, w1, w2, w3, w4, w5, w6, w7." in reading.request.notes


def test_a_value_of_some_trials_is_not_spread_to_the_others(truth, write):
    table = truth.table.assign(drug=np.where(truth.table["trial"] > 10, "muscimol", ""))
    assert trialwise.load(write("s.csv", table)).trials["drug"].fillna("").tolist() == [""] * 10 + ["muscimol"] * 2


def test_a_reaction_time_beside_traces_is_no_neuron(write):
    table = pd.DataFrame({"trial": np.repeat(np.arange(1, 13), 10), "time_ms": np.tile(100 * np.arange(10), 12)})
    table[["a", "b"]] = np.random.default_rng(0).normal(size=(120, 2))
    traces = trialwise.load(write("t.csv", with_behaviour(table)), axes="time,neuron")
    assert list(traces.unit_names) == ["a", "b"]
    assert_has_behaviour(traces)


def study(table, animal="animal"):
    sessions = [("m1", "day1", "wt"), ("m1", "day2", "wt"), ("007", "day1", "ko")]
    return pd.concat([table.assign(**{animal: name}, session=day, genotype=kind) for name, day, kind in sessions])


@pytest.mark.parametrize(
    ("header", "options"), [("animal", {}), ("Mouse ID", {}), ("Tier", {"columns": "animal=Tier"})]
)
def test_animals_that_share_a_session_name_stay_apart(header, options, truth, write, assert_is_truth):
    path = write("s.csv", study(truth.table, header))
    sessions = trialwise.load(path, **options)
    assert [session.name for session in sessions] == ["007/day1", "m1/day1", "m1/day2"]
    described = [session.trials[["animal", "session", "genotype"]].drop_duplicates() for session in sessions]
    assert pd.concat(described).to_numpy().tolist() == [
        ["007", "day1", "ko"],
        ["m1", "day1", "wt"],
        ["m1", "day2", "wt"],
    ]
    for session in sessions:
        assert_is_truth(session)
    assert trialwise.load(path, session="day2", **options).name == "m1/day2"
    with pytest.raises(ValueError, match=r"several sessions.*007/day1, m1/day1"):
        trialwise.load(path, session="day1", **options)


def test_each_animal_gets_its_own_events(truth):
    spikes = study(truth.clock.rename(columns={"sample": "time_sample"}))
    events = study(truth.events).drop(columns="genotype").assign(reward=np.repeat([1, 2, 3], 12))
    sessions = trialwise.load(spikes, **on_clock(events))
    found = [session.trials[["animal", "genotype", "reward"]].drop_duplicates() for session in sessions]
    assert pd.concat(found).to_numpy().tolist() == [["007", "ko", 3], ["m1", "wt", 1], ["m1", "wt", 2]]
    with pytest.raises(ValueError, match="column animal"):
        trialwise.load(spikes, **on_clock(events.drop(columns="animal")))


def test_a_session_of_traces_lists_only_its_own_lost_trials():
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2], range(1, 5), range(0, 1000, 100)])
    table = index.to_frame(index=False, name=["session", "unit", "trial", "time_ms"])
    table["dff"] = np.random.default_rng(0).normal(size=len(table))
    table.loc[(table["session"] == "a") & (table["trial"] == 2), "dff"] = np.nan
    assert [list(session.left_out["trial_id"]) for session in read(table, {}).sessions] == [["2"], []]


def test_trials_numbered_anew_in_each_condition_have_no_known_order(truth):
    table = truth.table.assign(trial=(truth.table["trial"] + 1) // 2)
    assert not read(table, {}).recording.order_known
    interleaved = read(table, {"order": "interleaved"}).recording
    assert interleaved.order_known
    assert list(interleaved.conditions[:4]) == ["22.5", "gauché"] * 2
