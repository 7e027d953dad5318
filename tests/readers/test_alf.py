"""ALF sessions: revisions, probes and tasks."""

import numpy as np
import pandas as pd
import pytest

import trialwise

OLD, NEW = "#2023-01-01#", "#2024-05-06#"


def add_spikes(folder, n_units):
    """Each unit fires once a second, for ten seconds."""
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "spikes.times.npy", np.repeat(np.arange(10) + 0.25, n_units))
    np.save(folder / "spikes.clusters.npy", np.tile(np.arange(n_units), 10))


def add_table(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_parquet(path)


def add_trials(folder, n_trials):
    starts = np.arange(n_trials, dtype=float)
    add_table(folder / "_ibl_trials.table.pqt", intervals_0=starts, intervals_1=starts + 0.5, cue_times=starts + 0.1)


def test_each_file_is_from_its_last_revision(tmp_path):
    sorting = tmp_path / "alf/probe00/sorter"
    for folder, n_units in ((sorting, 2), (sorting / OLD, 3), (sorting / NEW, 4)):
        add_spikes(folder, n_units)
    np.save(sorting / OLD / "clusters.depths.npy", [10, 20, 30, 40])
    add_table(sorting / "clusters.metrics.pqt", label=[1.0, 1, 1, 0])
    add_table(sorting / "#2025-01-01#/clusters.metrics.pqt", label=[1.0, 0, 0, 1])
    add_trials(tmp_path / "alf", 9)
    add_trials(tmp_path / "alf" / NEW, 7)
    for folder in (tmp_path, tmp_path / "alf", sorting.parent, sorting):
        spikes = trialwise.load(folder, quality="good")
        assert spikes.units[["name", "depth"]].to_numpy().tolist() == [["0", 10], ["3", 40]]
        assert spikes.n_trials == 7
    assert trialwise.load(sorting / OLD).n_units == 3


def test_a_probe_that_has_only_a_revision_is_offered(tmp_path):
    add_spikes(tmp_path / "alf/probe00", 2)
    add_spikes(tmp_path / "alf/probe01/sorter" / NEW, 3)
    add_trials(tmp_path / "alf" / NEW, 5)
    with pytest.raises(ValueError, match="alf/probe00, alf/probe01/sorter"):
        trialwise.load(tmp_path)
    spikes = trialwise.load(tmp_path, variable="probe01")
    assert (spikes.n_units, spikes.n_trials) == (3, 5)


def test_the_curation_of_another_sorting_is_not_used(tmp_path):
    add_spikes(tmp_path / NEW, 4)
    add_trials(tmp_path, 5)
    add_table(tmp_path / "clusters.metrics.pqt", ks2_label=["noise", "good"])
    with pytest.warns(UserWarning, match="earlier sorting"):
        assert trialwise.load(tmp_path).n_units == 4


@pytest.mark.parametrize(("revision", "time_ms"), [("", 150), (NEW, 50)])
def test_the_later_of_a_column_and_a_file_counts(tmp_path, revision, time_ms):
    add_spikes(tmp_path, 2)
    add_trials(tmp_path / OLD, 5)
    (tmp_path / revision).mkdir(exist_ok=True)
    np.save(tmp_path / revision / "_ibl_trials.cue_times.npy", np.arange(5) + 0.2)
    spikes = trialwise.load(tmp_path, window_ms=(0, 300), columns="onset_s=cue_times")
    np.testing.assert_allclose(spikes.times_ms, time_ms)


def test_trials_in_a_folder_for_each_task(tmp_path):
    add_spikes(tmp_path / "alf/probe00", 2)
    add_trials(tmp_path / "alf/task_00", 5)
    assert trialwise.load(tmp_path).n_trials == 5
    add_trials(tmp_path / "alf/task_01", 8)
    with pytest.raises(ValueError, match="`events` to one of: task_00, task_01"):
        trialwise.load(tmp_path)
    assert trialwise.load(tmp_path, events="task_01").n_trials == 8
