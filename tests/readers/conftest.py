from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

RATE_HZ = 30_000


@pytest.fixture(scope="session")
def truth():
    """Three units in 12 trials of 200 ms, on a 30 kHz clock. Nothing fires in trial 5; some spikes lie on edges."""
    rng = np.random.default_rng(0)
    onsets = 90_000 + np.cumsum(rng.integers(15_000, 20_000, 12))
    conditions = np.array(["gauché", "22.5"] * 6)
    rows = [
        (unit, trial, sample)
        for trial in range(12)
        for unit in (2, 7, 10)
        for sample in np.unique([0, 300, *rng.integers(0, 6000, 4)])
        if trial != 4
    ]
    unit, trial, sample = np.array(rows).T
    between = np.concatenate([onsets - 1, onsets + 6000])
    clock = pd.DataFrame({"unit": [*unit, *[7] * 24], "sample": [*(onsets[trial] + sample), *between]})
    return SimpleNamespace(
        unit=unit,
        trial=trial,
        times_ms=sample / 30,
        conditions=conditions,
        clock=clock.sort_values("sample", ignore_index=True),
        events=pd.DataFrame({"onset_s": onsets / RATE_HZ, "condition": conditions}),
        table=pd.DataFrame(
            {
                "unit": [*unit, 2],
                "trial": [*(trial + 1), 5],
                "time_ms": [*(sample / 30), np.nan],
                "condition": conditions[[*trial, 4]],
            }
        ),
    )


@pytest.fixture(scope="session")
def assert_is_truth(truth):
    def check(spikes):
        np.testing.assert_array_equal(spikes.times_ms, truth.times_ms.round(6))
        np.testing.assert_array_equal(spikes.trial, truth.trial)
        assert spikes.units["name"].tolist() == ["2", "7", "10"]
        np.testing.assert_array_equal(np.array([2, 7, 10])[spikes.unit], truth.unit)
        assert spikes.trials["condition"].tolist() == truth.conditions.tolist()

    return check


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def phy_folder(tmp_path, write, truth):
    """The truth, and a cluster 3 that the curator called noise."""
    write("phy/params.py", "dat_path = r'C:\\data.bin'\nsample_rate = 30000.\nraise SystemExit('was run')\n")
    write("phy/cluster_group.tsv", "cluster_id\tgroup\n2\tgood\n3\tnoise\n7\tmua\n")
    np.save(tmp_path / "phy/spike_times.npy", np.array([*truth.clock["sample"], 110_000], np.uint64)[:, None])
    np.save(tmp_path / "phy/spike_clusters.npy", np.array([*truth.clock["unit"], 3], np.int32))
    return tmp_path / "phy"


@pytest.fixture
def write_nwb(tmp_path):
    from pynwb import NWBHDF5IO, NWBFile

    def write_file(fill):
        nwb = NWBFile("simulated", "test", datetime(2020, 1, 1, tzinfo=UTC))
        fill(nwb)
        with NWBHDF5IO(tmp_path / "session.nwb", "w") as io:
            io.write(nwb)
        return tmp_path / "session.nwb"

    return write_file
