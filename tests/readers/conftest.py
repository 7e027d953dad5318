from datetime import UTC, datetime
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

RATE_HZ = 30_000
UNITS = (2, 7, 10)


@pytest.fixture(scope="session")
def truth():
    """Three units in 12 trials of 200 ms, on a 30 kHz clock. Nothing fires in trial 5; some spikes lie on edges."""
    rng = np.random.default_rng(0)
    onsets = 90_000 + np.cumsum(rng.integers(15_000, 20_000, 12))
    conditions = np.array(["gauché", "22.5"] * 6)
    rows = [
        (unit, trial, sample)
        for trial in range(12)
        for unit in UNITS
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


@pytest.fixture
def add_regions():
    """Gives an NWB file an empty table of regions."""
    from pynwb.ophys import ImageSegmentation, OpticalChannel

    def add(nwb):
        plane = nwb.create_imaging_plane(
            name="plane",
            optical_channel=OpticalChannel(name="green", description="", emission_lambda=500.0),
            description="",
            device=nwb.create_device(name="scope"),
            excitation_lambda=900.0,
            indicator="GCaMP",
            location="V1",
        )
        module = nwb.create_processing_module("ophys", "")
        regions = module.add(ImageSegmentation()).create_plane_segmentation(
            name="r", description="", imaging_plane=plane
        )
        return regions

    return add


@pytest.fixture
def samples(outside_folder):
    return outside_folder("TRIALWISE_TEST_SAMPLES")


@pytest.fixture(scope="session")
def trains(truth):
    """The truth in seconds: `in_trials[unit][trial]`, and `on_clock[unit]` with the options that cut it."""
    return SimpleNamespace(
        in_trials=[[truth.times_ms[(truth.unit == u) & (truth.trial == k)] / 1000 for k in range(12)] for u in UNITS],
        on_clock=[truth.clock["sample"][truth.clock["unit"] == unit].to_numpy() / RATE_HZ for unit in UNITS],
        cut={"events": truth.events, "window_ms": (0, 200)},
    )


@pytest.fixture(scope="session")
def assert_has_true_times(truth):
    def check(spikes, names=("1", "2", "3")):
        assert (spikes.units["name"].tolist(), spikes.n_trials) == (list(names), 12)
        np.testing.assert_allclose(spikes.times_ms, truth.times_ms, atol=2e-6)
        np.testing.assert_array_equal(spikes.trial, truth.trial)
        np.testing.assert_array_equal(np.array(UNITS)[spikes.unit], truth.unit)

    return check


@pytest.fixture
def write_mat(tmp_path):
    """A dict is a struct, a list (of lists) is a cell array, and a tuple of dicts is a struct array."""

    def write_file(variables, version="v5"):
        path = tmp_path / f"{version}.mat"
        if version == "v5":
            savemat(path, for_scipy(variables), do_compression=True)
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                add_v73(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        return path

    return write_file


def cells_of(items, convert):
    rows = items if isinstance(items[0], list) else [items]
    cells = np.empty((len(rows), len(rows[0])), dtype=object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = convert(rows[row][column])
    return cells


def for_scipy(value):
    if isinstance(value, dict):
        return {name: for_scipy(field) for name, field in value.items()}
    if isinstance(value, tuple):
        return np.array([tuple(for_scipy(each).values()) for each in value], [(name, object) for name in value[0]])
    return cells_of(value, for_scipy) if isinstance(value, list) else value


def add_v73(parent, name, value):
    if isinstance(value, tuple):
        value = {field: [each[field] for each in value] for field in value[0]}
    if isinstance(value, dict):
        node, kind = parent.create_group(name), "struct"
        for field, each in value.items():
            add_v73(node, field, each)
    elif isinstance(value, list):
        store = parent.file.require_group("#refs#")
        references = cells_of(value, lambda each: add_v73(store, str(len(store)), each).ref)
        node, kind = parent.create_dataset(name, data=references.T, dtype=h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        node, kind = parent.create_dataset(name, data=np.array([[ord(c)] for c in value], np.uint16)), "char"
    else:
        stored = np.atleast_2d(value).T if np.size(value) else np.zeros(2, np.uint64)
        node, kind = parent.create_dataset(name, data=stored), "double"
        node.attrs.update({} if np.size(value) else {"MATLAB_empty": 1})
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
