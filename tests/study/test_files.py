"""Tables of files, and what a study stores."""

import os
from dataclasses import replace

import pandas as pd
import pytest

import trialwise
from trialwise.reproduce.studies import _asking, _opening, open_study


@pytest.fixture
def table(tmp_path, session, write):
    """Four sessions of three animals, in a folder below the table."""
    for number in range(4):
        write(session(5 + number), tmp_path / "raw" / f"s{number}.csv")
    rows = ["file,animal,genotype", "raw/s0.csv,m1,wt", "raw/s1.csv,m1,wt", "raw/s2.csv,m2,ko", "raw/s3.csv,m3,ko"]
    (tmp_path / "study.csv").write_text("\n".join(rows) + "\n")
    return tmp_path / "study.csv"


@pytest.fixture
def work(monkeypatch):
    """Gives the numbers of sessions that were read and asked since it was last called."""
    counts = []
    for module in (_opening, _asking):

        def counting(function, tasks, label, inner=module.each_outcome, **options):
            counts.append(len(tasks))
            return inner(function, tasks, label, **options)

        monkeypatch.setattr(module, "each_outcome", counting)
    return lambda: (counts.pop(-2), counts.pop())


def test_a_table_of_files_and_one_long_table_give_the_same(table, rate, tmp_path):
    listed = trialwise.ask(table, only=rate, jobs=1)
    parts = [
        pd.read_csv(tmp_path / row.file).assign(animal=row.animal, session=f"s{row.Index}", genotype=row.genotype)
        for row in pd.read_csv(table).itertuples()
    ]
    long = trialwise.ask(pd.concat(parts), only=rate, jobs=1)
    pd.testing.assert_frame_equal(listed.sessions, long.sessions)
    assert listed["rate"].estimate == pytest.approx((5.5 + 7 + 8) / 3)
    for results in (listed, long):
        means = results.trials.groupby(["animal", "session", "genotype"])["rate_mean"].mean()
        assert means.tolist() == [5, 6, 7, 8]
        assert len(results.units) == 16


@pytest.mark.parametrize(
    "text",
    [
        "Title\n\nFile Name;Mouse;Line\nraw\\s0.csv;m1;wt\n;;\nraw\\s1.csv;M1;wt\nraw/s2.csv;m2;ko\nraw/s3.csv;m3;ko",
        "genotype\tsubject\tpath\nwt\tm1 \t raw/s0.csv\nwt\tm1\traw/s1.csv\nko\tm2\traw/s2.csv\nko\tm3\traw/s3.csv\n\n",
    ],
)
def test_the_table_may_be_typed_in_other_ways(table, text):
    table.write_text(text)
    study = open_study(table, jobs=1)
    assert study.table[["animal", "session", "n_trials"]].values.tolist() == [
        [animal, f"s{number}", 20] for number, animal in enumerate(["m1", "m1", "m2", "m3"])
    ]


def test_a_row_gives_its_own_reading_options(table, tmp_path):
    pd.DataFrame({"label": ["a", "b"] * 10}).to_csv(tmp_path / "raw/labels.csv", index=False)
    table.write_text('file;Units;labels;window_ms\nraw/s0.csv;"1,2";raw/labels.csv;0,100\nraw/s1.csv;;;\n')
    study = open_study(table, {"units": "3"}, jobs=1)
    assert study.table["n_units"].tolist() == [2, 1]
    assert set(study.sessions[0].contents.trials["condition"]) == {"a", "b"}


def test_a_row_picks_its_session_from_a_file_of_several(table, tmp_path):
    both = [pd.read_csv(tmp_path / f"raw/s{number}.csv").assign(session=f"day{number}") for number in range(2)]
    pd.concat(both).to_csv(tmp_path / "both.csv", index=False)
    table.write_text("file,session\nboth.csv,day1\nraw/s2.csv,monday\n")
    assert open_study(table, jobs=1).table["session"].tolist() == ["day1", "monday"]
    assert open_study(table, {"session": "monday"}, jobs=1).table["session"].tolist() == ["monday"]
    table.write_text("file,animal\nboth.csv,m1\n")
    assert open_study(table, jobs=1).table["session"].tolist() == ["day0", "day1"]


def test_spikes_that_name_their_file_are_not_a_list_of_files(tmp_path, session, write):
    assert open_study(write(session(3, file="rec.nwb"), tmp_path / "spikes.csv")).sessions[0].n_trials == 20


def test_an_empty_animal_is_refused_by_its_line(table):
    table.write_text("file,animal\nraw/s0.csv,m1\nraw/s1.csv,\n")
    with pytest.raises(ValueError, match="line 3: the animal is empty"):
        open_study(table)


def test_a_bad_or_repeated_file_costs_only_its_row(table, rate, tmp_path):
    before = trialwise.ask(table, only=rate, jobs=1)["rate"]
    (tmp_path / "raw/bad.csv").write_text("nothing,useful\n1,2\n")
    (tmp_path / "raw/copy.csv").write_bytes((tmp_path / "raw/s0.csv").read_bytes())
    table.write_text(table.read_text() + "raw/bad.csv,m4,wt\nraw/gone.csv,m4,wt\nraw/copy.csv,m5,wt\n")
    with pytest.warns(UserWarning, match="^m[45], "):
        results = trialwise.ask(table, only=rate, compare="genotype", jobs=1)
    assert (results["rate"].estimate, results["rate"].p) == (before.estimate, before.p)
    assert list(results.errors) == ["m4, bad", "m4, gone", "m5, copy"]
    assert "same data as m1, s0" in results.errors["m5, copy"]
    assert str(tmp_path) not in results.recordings.to_csv()


def test_only_what_is_new_or_changed_is_asked_again(table, rate, tmp_path, session, write, work):
    trialwise.ask(table, only=rate, jobs=1)
    assert work() == (4, 4)
    table.write_text(table.read_text().replace("ko", "mutant") + "raw/s4.csv,m4,wt\n")
    write(session(9), tmp_path / "raw/s4.csv")
    trialwise.ask(table, only=rate, compare="genotype", jobs=1)
    assert work() == (1, 1)
    write(session(12), tmp_path / "raw/s0.csv")
    assert trialwise.ask(table, only=rate, jobs=1).sessions["estimate"].tolist() == [12, 6, 7, 8, 9]
    assert work() == (1, 1)


def test_a_session_added_to_a_long_table_costs_only_itself(rate, tmp_path, table, work):
    parts = [pd.read_csv(tmp_path / f"raw/s{n}.csv").assign(session=n, animal=f"m{n}") for n in range(4)]
    for rows in (parts[1:], parts):
        pd.concat(rows).to_csv(tmp_path / "long.csv", index=False)
        trialwise.ask(tmp_path / "long.csv", only=rate, jobs=1)
    assert work() == (1, 1)


def test_an_interrupted_run_resumes_and_a_failure_is_tried_again(table, rate, work, monkeypatch):
    def fragile(recording, inner=rate.ask):
        import os

        fate = os.getenv(f"FATE_{len(recording.unit) // 80}")
        if fate:
            raise {"stop": KeyboardInterrupt, "fail": MemoryError}[fate]("too large")
        return inner(recording)

    question = replace(rate, ask=fragile)
    monkeypatch.setenv("FATE_7", "stop")
    with pytest.raises(KeyboardInterrupt):
        trialwise.ask(table, only=question, jobs=1)
    monkeypatch.setenv("FATE_7", "fail")
    with pytest.warns(UserWarning, match="m2, s2: rate: MemoryError: too large"):
        trialwise.ask(table, only=question, jobs=1)
    assert work() == (0, 2)
    monkeypatch.delenv("FATE_7")
    assert trialwise.ask(table, only=question, jobs=1).errors == {}
    assert work() == (0, 1)


def test_a_worker_that_dies_costs_only_its_session(table, rate):
    def deadly(recording, inner=rate.ask, end=os._exit):
        return end(1) if len(recording.unit) == 6 * 80 else inner(recording)

    open_study(table, jobs=1)
    with pytest.warns(UserWarning, match="m1, s1: rate: The worker that took it died"):
        results = trialwise.ask(table, only=replace(rate, ask=deadly), jobs=2)
    assert results.sessions["estimate"].dropna().tolist() == [5, 7, 8]
