"""Every option against every format: it changes the reading, says what the file says, or is refused."""

import pickle
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from pyabf.abfWriter import writeABF1
from scipy.io import savemat

import trialwise
from trialwise.readers._load import read
from trialwise.readers._options import OPTIONS

rng = np.random.default_rng(0)
TIMES_S = np.sort(rng.uniform(0, 8, 300)).round(4)
UNIT = np.arange(300) % 3
TRAINS = [TIMES_S[unit == UNIT] for unit in range(3)]
TRACES = rng.normal(10, 1, (3, 80))
CUT = {"events": {"onset_s": [1, 3, 5]}, "window_ms": (0, 1000)}
LISTS = {"axes": "neuron,spike", "time_unit": "s", **CUT}
SIGNAL = {"axes": "neuron,time", "sampling_rate_hz": 10, **CUT}

# None of these is true of any source below.
CHANGES = {
    "events": {"onset_s": [0.05, 0.25]},
    "labels": ["a", "b", "a"],
    "epochs": {"epoch": ["e"], "start_ms": [0], "stop_ms": [200]},
    "inputs": {"start_ms": [0], "stop_ms": [200], "light": [1]},
    "span_times": "clock",
    "window_ms": (0, 300),
    "onset_ms": 100,
    "time_unit": "us",
    "sampling_rate_hz": 12,
    "columns": "absent=",
    "variable": "absent",
    "axes": "condition,time",
    "signal": "photons",
    "channel": "absent",
    "neuropil": 0.3,
    "quality": "absent",
    "match_labels": "row",
    "session": "absent",
    "units": "absent",
    "conditions": "absent",
    "sheet": "absent",
    "encoding": "utf-16-be",
    "decimal": ",",
    "letter_case": "keep",
    "order": "interleaved",
}
# A rule for gaps is heeded by a source that could have some, even where it has none.
RULES = {"unobserved": "keep", "absent_trials": "skip"}
NUMBERS_ITS_TRIALS = {"table in trials"}


def test_every_option_is_tried():
    assert CHANGES.keys() | RULES.keys() == OPTIONS.keys()


def write_nwb(path):
    from datetime import UTC, datetime

    from pynwb import NWBHDF5IO, NWBFile

    nwb = NWBFile("simulated", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for train in TRAINS:
        nwb.add_unit(spike_times=train)
    with NWBHDF5IO(path, "w") as io:
        io.write(nwb)


def write_caiman(path):
    with h5py.File(path, "w") as file:
        file["estimates/C"], file["params/data/fr"] = TRACES, 10.0


def write_arrays(folder, arrays):
    folder.mkdir()
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)


def in_neo():
    neo = pytest.importorskip("neo")
    return [neo.SpikeTrain(train, units="s", t_stop=8, name=f"u{n}") for n, train in enumerate(TRAINS)]


def in_pynapple():
    nap = pytest.importorskip("pynapple")
    return nap.TsGroup({unit: nap.Ts(train) for unit, train in enumerate(TRAINS)})


def in_spikeinterface():
    core = pytest.importorskip("spikeinterface.core")
    return core.NumpySorting.from_unit_dict({n: (t * 1e4).astype(int) for n, t in enumerate(TRAINS)}, 1e4)


ON_CLOCK = pd.DataFrame({"unit": UNIT, "time_s": TIMES_S})
IN_TRIALS = pd.DataFrame({"unit": UNIT, "trial": np.arange(300) // 3 % 3 + 1, "time_s": TIMES_S / 8})
WIDE = pd.DataFrame({"time_s": np.arange(80) / 10, "a": TRACES[0], "b": TRACES[1]})
COLUMNS = pd.DataFrame(dict(zip("abc", TRAINS, strict=True)))
SORTED = {"spike_times": (TIMES_S * 30_000).astype(int), "spike_clusters": UNIT}
PLANE = {"F": TRACES, "Fneu": TRACES / 2, "spks": TRACES, "iscell": np.ones((3, 2))}
ATF = 'ATF\t1.0\n0\t2\n"Time (s)"\t"Trace #1 (mV)"\n' + WIDE[["time_s", "a"]].to_csv(
    sep="\t", header=False, index=False
)

# A file's name and how to write it, or None and how to make the object; then the options that it needs.
SOURCES = {
    "table in trials": ("a.csv", lambda path: IN_TRIALS.to_csv(path, index=False), {}),
    "table on a clock": ("a.csv", lambda path: ON_CLOCK.to_csv(path, index=False), CUT),
    "xlsx": ("a.xlsx", lambda path: ON_CLOCK.to_excel(path, index=False), CUT),
    "Parquet": ("a.parquet", ON_CLOCK.to_parquet, CUT),
    "wide traces": ("a.csv", lambda path: WIDE.to_csv(path, index=False), {"axes": "time,neuron", **CUT}),
    "wide trains": ("a.csv", lambda path: COLUMNS.to_csv(path, index=False), LISTS | {"axes": "spike,neuron"}),
    "lines": ("a.txt", lambda path: np.savetxt(path, TRAINS, "%.4f"), LISTS),
    "unit files": ("a", lambda path: write_arrays(path, dict(zip("abc", TRAINS, strict=True))), LISTS),
    "NPY": ("a.npy", lambda path: np.save(path, TRACES), SIGNAL),
    "NPZ": ("a.npz", lambda path: np.savez(path, x=TRACES), SIGNAL),
    "MATLAB": ("a.mat", lambda path: savemat(path, {"x": np.array(TRAINS)}), LISTS),
    "Phy": ("a", lambda path: write_arrays(path, SORTED), {"sampling_rate_hz": 30_000, **CUT}),
    "ALF": ("a", lambda path: write_arrays(path, {"spikes.times": TIMES_S, "spikes.clusters": UNIT}), CUT),
    "suite2p": ("a", lambda path: write_arrays(path, PLANE), {"sampling_rate_hz": 10, **CUT}),
    "CaImAn": ("a.hdf5", write_caiman, CUT),
    "NWB": ("a.nwb", write_nwb, CUT),
    "ABF": ("a.abf", lambda path: writeABF1(rng.normal(size=(3, 1000)), str(path), 1000, units="mV"), {}),
    "ATF": ("a.atf", lambda path: path.write_text(ATF), CUT),
    "DataFrame": (None, lambda: ON_CLOCK, CUT),
    "array": (None, lambda: TRACES.reshape(3, 2, 40), {"axes": "trial,neuron,time", "sampling_rate_hz": 10}),
    "lists": (None, lambda: TRAINS, LISTS),
    "container": (None, lambda: trialwise.load(ON_CLOCK, **CUT), {}),
    "neo": (None, in_neo, CUT),
    "pynapple": (None, in_pynapple, CUT),
    "SpikeInterface": (None, in_spikeinterface, CUT),
}


def reading(source, options):
    """The container's content, or None if the reading is refused."""
    try:
        fields = vars(read(source, options).recording)
    except ValueError:
        return None
    return {
        name: value.to_csv() if isinstance(value, pd.DataFrame) else pickle.dumps(value)
        for name, value in fields.items()
    }


@pytest.mark.parametrize("format", SOURCES)
def test_no_option_is_ignored(format, tmp_path):
    name, make, needed = SOURCES[format]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        made = make(tmp_path / name) if name else make()
    source = tmp_path / name if name else made
    read(source, needed)
    plain = reading(source, needed)
    assert plain == reading(source, needed)
    ignored = [option for option, value in CHANGES.items() if reading(source, needed | {option: value}) == plain]
    if format not in NUMBERS_ITS_TRIALS and reading(source, needed | {"absent_trials": "skip"}) == plain:
        ignored.append("absent_trials")
    if format == "container" and reading(source, {"unobserved": "keep"}) == plain:
        ignored.append("unobserved")
    assert ignored == []


def test_an_option_may_say_what_the_file_says():
    assert trialwise.load(ON_CLOCK, time_unit="s", **CUT).n_trials == 3
    with pytest.raises(ValueError, match="`time_unit` does not apply"):
        trialwise.load(ON_CLOCK, time_unit="ms", **CUT)
