"""Each kind of table, saved as people save it, gives the clean file's result."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trialwise
from trialwise.recordings import as_trajectories

CLEAN = {
    "spikes": "unit,time_ms\nu2,1010.5\nu10,1020.25\nu2,2050.5\nNA,4001.5\n",
    "events": "trial,onset_s,stop_s\n1,1.0,1.1\n2,2.0,2.1\n3,3.0,3.1\n4,4.0,4.1\n",
    "labels": "trial,label\n1,gauché\n2,22.5\n3,gauché\n4,None\n",
    "epochs": "epoch,start_ms,stop_ms\ndélai,0,20.5\ngo,20.5,80\n",
    "inputs": "trial,start_ms,stop_ms,light\n1,0,50,0.5\n3,50,100,1250.5\n",
}


def by_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


def rows_reversed(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[::-1]])


def in_header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


HABITS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "old mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "thousands": lambda text: european(text).replace("1250,", "1.250,").replace("1010,", "1\u00a0010,"),
    "capitals": in_header(str.upper),
    "words": in_header(lambda header: header.replace("_ms", " (ms)").replace("_s", " [s]").title()),
    "stray spaces": by_line(lambda line: " " + line.replace(",", " , ") + " "),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n  \n"),
    "title": lambda text: "Spike time, trial and label export\nDate,2020-01-01\n\n" + text,
    "quotes": by_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separator": by_line(lambda line: line + ","),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "unsorted": rows_reversed,
    "white space": lambda text: text.replace(",", "  "),
    "everything": lambda text: ("Export\r\n" + european(rows_reversed(text))).encode("cp1252"),
}


def assert_clean(spikes):
    assert spikes.units["name"].tolist() == ["NA", "u2", "u10"]
    assert spikes.times_ms.tolist() == [10.5, 20.25, 50.5, 1.5]
    assert (spikes.unit.tolist(), spikes.trial.tolist()) == ([1, 2, 1, 0], [0, 0, 1, 3])
    assert spikes.trials["condition"].tolist() == ["gauché", "22.5", "gauché", "None"]
    spans = [(0, 20.5, "délai"), (20.5, 80, "go")]
    assert spikes.epochs.to_numpy().tolist() == [[trial, *span] for trial in range(4) for span in spans]
    assert spikes.inputs.to_numpy().tolist() == [[0, 0, 50, 0.5], [2, 50, 100, 1250.5]]


@pytest.mark.parametrize("habit", HABITS)
def test_habit_in_every_kind_of_table(habit, write):
    paths = {kind: write(f"{kind}.csv", HABITS[habit](text)) for kind, text in CLEAN.items()}
    assert_clean(trialwise.load(paths.pop("spikes"), **paths))


@pytest.mark.parametrize("habit", ["byte-order mark", "capitals", "stray spaces", "empty rows", "title", "unsorted"])
def test_habit_in_phy_groups(habit, phy_folder, write, truth):
    write("phy/cluster_group.tsv", HABITS[habit]("cluster_id,group\n2,Good\n3,NOISE\n7,mua\n"))
    assert trialwise.load(phy_folder, events=truth.events).units["quality"].tolist() == ["good", "mua", "unsorted"]


def test_workbook_with_a_sheet_per_table(tmp_path, write):
    path = tmp_path / "all.xlsx"
    with pd.ExcelWriter(path) as book:
        for kind, text in CLEAN.items():
            table = pd.read_csv(write("t.csv", text), keep_default_na=False)
            table.to_excel(book, sheet_name=kind.title(), index=False, startrow=1, startcol=1)
    assert_clean(trialwise.load(path, events=path, labels=path, epochs=path, inputs=path))


def test_single_column_with_decimal_commas(write):
    spikes = trialwise.load(
        write("s.csv", "time_s\n1,5\n2,75\n"), events=write("e.csv", "Onsets\nonset_s\n1,25\n2,5\n")
    )
    assert spikes.times_ms.tolist() == [250, 250]


def test_a_word_in_another_letter_case_is_one_label_but_a_code_is_not():
    with pytest.warns(UserWarning, match="taken to be 'left'|kept apart") as warned:
        sweeps = trialwise.load(
            np.ones((5, 2)), axes="trial,time", sampling_rate_hz=1, labels=["left", "Left", "left", "A", "a"]
        )
    assert (sweeps.trials["label"].tolist(), len(warned)) == (["left", "left", "left", "A", "a"], 2)


def test_silent_trials_count(write):
    path = write("s.csv", "unit,trial,time_ms\n1,1,5\n1,2,5\n1,4,5\nNA,5,NA\n")
    assert trialwise.load(path).counts(0, 10).ravel().tolist() == [1, 1, 0, 1, 0]
    assert trialwise.load(path, absent_trials="skip").n_trials == 4
    labelled = trialwise.load(path, labels=pd.DataFrame({"trial": range(7), "label": list("abcdefg")}))
    assert labelled.trials["condition"][labelled.trial].tolist() == ["b", "c", "e"]
    assert labelled.n_trials == 7


def test_silent_trial_gets_a_condition_only_from_its_block():
    table = pd.DataFrame({"trial": [1, 3, 4, 5], "time_ms": 50})
    assert trialwise.load(table.assign(condition=list("aabb"))).trials["condition"].tolist() == list("aaabb")
    with pytest.warns(UserWarning, match="1 trial has no condition"):
        assert trialwise.load(table.assign(condition=list("aaba"))).trials["condition"][1] == ""


def test_trials_numbered_anew_in_each_condition_stay_apart():
    table = pd.DataFrame({"trial": [1, 2, 1, 2], "time_ms": [10, 20, 30, 40], "condition": list("bbaa")})
    with pytest.warns(UserWarning, match="anew in each condition"):
        assert trialwise.load(table).first_spikes(0, 50).ravel().tolist() == [30, 40, 10, 20]


def test_epochs_on_the_clock_make_trials_of_unequal_length():
    epochs = pd.DataFrame({"trial": [8, 8, 9], "epoch": list("aba"), "start_s": [5, 6, 10], "stop_s": [6, 8, 12]})
    inputs = pd.DataFrame({"time_s": [0, 6.5, 11], "drive": [0, 2, 4]})
    spikes = trialwise.load(pd.DataFrame({"time_s": [5.5, 7.5, 9, 11, 12.5]}), epochs=epochs, inputs=inputs)
    result = as_trajectories(spikes, bin_ms=1000)
    assert [series.ravel().tolist() for series in result.series] == [[1, 0, 1], [0, 1]]
    assert [labels.tolist() for labels in result.epochs] == [["a", "b", "b"], ["a", "a"]]
    assert [values.ravel().tolist() for values in result.inputs] == [[0, 1, 2], [2, 4]]


def test_spans_by_condition(truth):
    inputs = pd.DataFrame({"condition": ["22.5"], "start_ms": 10, "duration_ms": 5, "contrast": 1})
    assert trialwise.load(truth.table, inputs=inputs).inputs["trial"].tolist() == [1, 3, 5, 7, 9, 11]


@pytest.mark.filterwarnings("ignore:The units of")
@given(st.lists(st.integers(0, 10**7), min_size=1, max_size=20, unique=True), st.integers(0, 10**9))
def test_seconds_equal_milliseconds(samples, onset):
    samples = np.sort(samples)
    results = [
        trialwise.load(
            pd.DataFrame({"time": (samples + onset) / per_unit}),
            events=[onset / per_unit],
            time_unit=unit,
            window_ms=(0, (samples[-1] + 101) / 30),
        ).times_ms.tolist()
        for unit, per_unit in (("s", 30_000), ("ms", 30))
    ]
    assert results[0] == results[1] == (samples / 30).round(6).tolist()
