"""`trialwise report` on a simulated Neuropixels session with an effect for each question, and on a tenth of it.

`bench_report.py write FILE UNITS TRIALS [SHARE]` only writes the spikes. SHARE of the units have a first spike whose
latency follows a common state.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import watch

from trialwise.reproduce import read_results

BIN_MS, N_BINS, MEAN_HZ = 10, 200, 10


def session(n_units: int, n_trials: int, brisk_share: float = 0.2) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    condition = rng.permutation(np.arange(n_trials) % 4)
    tuning = rng.normal(0, 0.15, (4, n_units))
    ensemble, wells = rng.random(n_units) < 0.5, rng.normal(0, 0.4, n_units)
    brisk = np.flatnonzero(rng.random(n_units) < brisk_share)
    latency_ms, gain_ms = rng.uniform(15, 25, len(brisk)), rng.uniform(0.5, 1.5, len(brisk))
    seconds = np.arange(N_BINS) * BIN_MS / 1000
    parts = []
    for trial, label in enumerate(condition):
        path = np.empty(N_BINS)
        path[0] = rng.uniform(-2, 2)
        for step, kick in enumerate(rng.normal(0, 0.08, N_BINS - 1)):  # a double well
            path[step + 1] = path[step] + 0.04 * (path[step] - path[step] ** 3) + kick
        arousal = rng.standard_normal()
        rhythm = 0.15 * np.sin(2 * np.pi * ((12 + 5 * label) * seconds + rng.random()))
        drive = (tuning[label] + 0.2 * arousal * ensemble)[:, None] + np.outer(wells, path) + rhythm
        counts = rng.poisson(0.9 * MEAN_HZ * BIN_MS / 1000 * np.exp(drive))
        unit, bins = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), N_BINS)
        first = latency_ms + gain_ms * rng.standard_normal() + rng.normal(0, 0.5, len(brisk))
        fired = rng.random(len(brisk)) < 0.8
        times = np.append(BIN_MS * (bins + rng.random(len(bins))), first[fired]).round(2)
        spikes = {"trial": trial + 1, "condition": label, "unit": np.append(unit, brisk[fired]), "time_ms": times}
        parts.append(pd.DataFrame(spikes).assign(pupil=round(arousal + rng.standard_normal(), 2)))
    return pd.concat(parts)


def main() -> None:
    for n_units, n_trials in ((160, 320), (500, 1000)):
        with tempfile.TemporaryDirectory() as scratch:
            file, out = Path(scratch, "spikes.csv"), Path(scratch, "out")
            subprocess.run([sys.executable, __file__, "write", file, str(n_units), str(n_trials)], check=True)
            os.environ["TRIALWISE_STEP_CACHE"] = str(Path(scratch, "steps"))
            options = ["--window-ms", f"0,{BIN_MS * N_BINS}", "--out", str(out)]
            seconds, gigabytes = watch([sys.executable, "-m", "trialwise", "report", str(file), *options])
            megabytes = (out / "report.html").stat().st_size / 1e6
            print(
                f"{n_units} units, {n_trials} trials: {seconds:.0f} CPU-s, {gigabytes:.1f} GB, page {megabytes:.1f} MB"
            )
            for path in sorted(out.glob("*/results.json")):
                print("  {question} {answer}: {sentence}".format(**read_results(path)["findings"][0]))


if __name__ == "__main__":
    if sys.argv[1:2] == ["write"]:
        spikes = session(int(sys.argv[3]), int(sys.argv[4]), *map(float, sys.argv[5:6]))
        spikes.to_csv(sys.argv[2], index=False)
        print(f"{len(spikes):,} spikes")
    else:
        main()
