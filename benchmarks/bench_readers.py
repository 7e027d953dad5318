"""Loading a Neuropixels-sized recording: time and peak memory beside pandas, and then its pairs.

Each figure is the best of three fresh processes. Peak resident memory includes the interpreter and its imports.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from timing import row

import trialwise

N_UNITS, N_TRIALS, RATE_HZ, TRIAL_MS = 500, 1000, 30_000, 2000
PAIRS_TIMED = 2000


def write_recording(folder: Path, n_spikes: int) -> None:
    from hdmf.common import VectorData, VectorIndex
    from pynwb import NWBHDF5IO, NWBFile
    from pynwb.misc import Units

    rng = np.random.default_rng(0)
    per_trial = RATE_HZ * TRIAL_MS // 1000
    samples = np.sort(rng.integers(0, N_TRIALS * per_trial, n_spikes))
    clusters = rng.integers(0, N_UNITS, n_spikes, dtype=np.int32)
    onsets_s = np.arange(N_TRIALS) * TRIAL_MS / 1000

    np.save(folder / "spike_times.npy", samples)
    np.save(folder / "spike_clusters.npy", clusters)
    (folder / "params.py").write_text(f"sample_rate = {RATE_HZ}\n")
    pd.DataFrame({"onset_s": onsets_s}).to_csv(folder / "events.csv", index=False)

    times = [f"{sample / 30:.4f}" for sample in range(per_trial)]
    with (folder / "spikes.csv").open("w") as file:
        file.write("unit,trial,time_ms\n")
        for part in np.array_split(np.arange(n_spikes), 100):
            rows = zip(clusters[part].tolist(), *(a.tolist() for a in np.divmod(samples[part], per_trial)), strict=True)
            file.writelines(f"{unit},{trial},{times[sample]}\n" for unit, trial, sample in rows)

    by_unit = samples[np.argsort(clusters.astype(np.int16), kind="stable")] / RATE_HZ
    spike_times = VectorData(name="spike_times", description="", data=by_unit)
    index = VectorIndex(name="spike_times_index", data=np.bincount(clusters).cumsum(), target=spike_times)
    nwb = NWBFile("simulated", "benchmark", datetime(2020, 1, 1, tzinfo=UTC))
    nwb.units = Units(name="units", columns=[spike_times, index], id=np.arange(N_UNITS))
    for onset in onsets_s:
        nwb.add_trial(onset, onset + TRIAL_MS / 1000)
    with NWBHDF5IO(folder / "spikes.nwb", "w") as io:
        io.write(nwb)


def measured(task: Callable[[Path], Any], path: Path) -> tuple[float, float, Any]:
    """CPU seconds, peak GB and the task's result."""
    import pynwb  # noqa: F401  # imports are not timed

    assert trialwise.load
    started = time.process_time()
    result = task(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - started, peak / 1e9, result


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def best_of_three(task: Callable[[Path], Any], path: Path) -> tuple[float, float, Any]:
    return min(in_fresh_process(measured, task, path) for _ in range(3))


def load(path: Path) -> int:
    return len(trialwise.load(path).times_ms)


def read_csv(path: Path) -> int:
    return len(pd.read_csv(path))


def parse_with_arrow(path: Path) -> int:
    """The parser inside `load`, and so the least that it can take."""
    label = pa.dictionary(pa.int32(), pa.string())
    types = csv.ConvertOptions(column_types={"unit": label, "trial": label})
    return len(csv.read_csv(path, csv.ReadOptions(use_threads=False), convert_options=types))


def search_pairs(path: Path) -> tuple[int, float]:
    """How many pairs there are, and the CPU seconds that one takes."""
    from trialwise.spike_pairs import find_clusters, list_pairs

    pairs = list_pairs([trialwise.load(path).first_spikes(5.4, 55.4)], random_state=0)
    find_clusters(pairs[0].first_spikes_ms, random_state=0)
    sample = pairs[:: max(1, len(pairs) // PAIRS_TIMED)]
    started = time.process_time()
    for pair in sample:
        find_clusters(pair.first_spikes_ms, random_state=pair.seed)
    return len(pairs), (time.process_time() - started) / len(sample)


def main() -> None:
    for n_spikes in (1_000_000, 10_000_000):
        print(f"{N_UNITS} units, {N_TRIALS:,} trials, {n_spikes:,} simulated spikes (CPU time, peak memory)")
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            in_fresh_process(write_recording, folder, n_spikes)
            peer_s, peer_gb, _ = best_of_three(read_csv, folder / "spikes.csv")
            row("pandas.read_csv alone", f"{peer_s:.2f} s, {peer_gb:.2f} GB")
            arrow_s, arrow_gb, _ = best_of_three(parse_with_arrow, folder / "spikes.csv")
            row("pyarrow.csv.read_csv alone, labels as text", f"{arrow_s:.2f} s, {arrow_gb:.2f} GB")
            for name, path in (("CSV", folder / "spikes.csv"), ("Phy", folder), ("NWB", folder / "spikes.nwb")):
                seconds, gb, n_loaded = best_of_three(load, path)
                assert n_loaded == n_spikes
                ratio = f", {seconds / peer_s:.1f} x pandas' time" if name == "CSV" else ""
                row(f"trialwise.load, {name}", f"{seconds:.2f} s, {gb:.2f} GB{ratio}")
            if n_spikes == 10_000_000:
                _, gb, (n_pairs, each_s) = in_fresh_process(measured, search_pairs, folder)
                row(
                    f"load, list {n_pairs:,} pairs, cluster {PAIRS_TIMED:,}",
                    f"{1000 * each_s:.2f} ms a pair, {gb:.2f} GB",
                )


if __name__ == "__main__":
    main()
