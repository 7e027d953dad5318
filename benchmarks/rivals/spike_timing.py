"""Each trial's shift beside affinewarp's `ShiftWarping`: against a hidden event, against planted shifts, and in speed.

    spike_timing.py [--half develop]

affinewarp's bins and smoothness are tuned on held-out spikes: on trials that did not make the template, of
units that did not set the shifts. Its shifts carry no penalty, since one that freezes them all at 0 can win that
tuning. Neither tool is told the truth. Both get one thread.
"""

import argparse
import sys
from itertools import product
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from affinewarp import ShiftWarping
from scipy.stats import spearmanr
from sklearn.base import BaseEstimator
from threadpoolctl import threadpool_limits

from trialwise.calibration.sessions import HALVES, session, sessions
from trialwise.calibration.surrogates import shuffled_units, with_shifts
from trialwise.datasets._registry import fetch
from trialwise.datasets.reaching import load_reaching
from trialwise.datasets.two_step import _CELLS
from trialwise.questions import Design
from trialwise.recordings import SpikeTrials, as_spikes
from trialwise.spike_pairs import PopulationShift

sys.path.insert(0, str(Path(__file__).parents[1]))
from timing import cpu_timed

FIRST_CHOICE, REWARD_CUE = 23, 37
FEWEST_UNITS = 20  # the four rats with one shank have under ten, and about two spikes on a trial
BINS, SMOOTHNESS = (50, 100), (1.0, 30.0, 1000.0)

Task = tuple[str, str, SpikeTrials, np.ndarray]  # its name, its session's, the spikes, and the true times


def with_hidden_cue(name: str) -> tuple[SpikeTrials, np.ndarray]:
    """A fixed window after the first choice, and when the reward cue came.

    The loader ends each trial 700 ms after the cue, which would give it away. So the spikes are cut afresh.
    """
    files = fetch("macaque-acc-two-step")
    events = pd.read_parquet(files[f"ACC/trial_timings/cell_{_CELLS[name]['ACC'][0]}.parquet"])
    events = events.pivot_table("times", "trial_number", "codes", "first")
    zero = events[FIRST_CHOICE].to_numpy(float)
    trains = [np.load(files[f"{area}/spikes/cell_{n}.npy"]) for area, cells in _CELLS[name].items() for n in cells]
    clock = np.concatenate(trains)
    trial = (np.searchsorted(zero, clock, side="right") - 1).clip(0)
    spikes = SpikeTrials(
        times_ms=clock - zero[trial],
        unit=np.arange(len(trains)).repeat([len(train) for train in trains]),
        trial=trial,
        units=pd.DataFrame(index=range(len(trains))),
        trials=pd.DataFrame(index=range(len(zero))),
        window_ms=(3400, 5200) if name.startswith("Jacob") else (2400, 4200),
    )
    return spikes.cut(*spikes.window_ms), events[REWARD_CUE].to_numpy(float) - zero


def richest_block(rat: SpikeTrials) -> SpikeTrials:
    spikes_per_trial = pd.Series(rat.counts(*rat.window_ms).sum(axis=1)).groupby(rat.conditions).mean()
    return rat.select_trials(rat.conditions == spikes_per_trial.idxmax())


def planted(task: str, name: str, spikes: SpikeTrials, sd_ms: float) -> list[Task]:
    """Real trials have shifts of their own, which count as errors here. Shuffling each unit's trials removes those."""
    rng = np.random.default_rng(1)
    shifts_ms = rng.normal(0, sd_ms, spikes.n_trials)
    return [
        (task, name, with_shifts(spikes, shifts_ms), shifts_ms),
        (f"{task}, shuffled first", name, with_shifts(shuffled_units(spikes, rng), shifts_ms), shifts_ms),
    ]


def tasks(half: str) -> list[Task]:
    found = [("reward cue", name, *with_hidden_cue(name)) for name in sessions("cingulate", half)]
    for name in sessions("barrel", half):
        if session(name).n_units >= FEWEST_UNITS:
            found += planted("3 ms in a rat's richest block", name, richest_block(session(name)), 3)
    if sessions("reaching", half):
        whole_reaches = as_spikes(Design.of(load_reaching()).shared_span().recording)
        found += planted("40 ms in reaching", "seven targets", session("reaching"), 40)
        found += planted("40 ms in whole reaches", "two targets", whole_reaches, 40)
    return found


def ours(spikes: SpikeTrials) -> np.ndarray:
    model = PopulationShift()
    model.fit(spikes.times_ms, spikes.trial, spikes.unit, spikes.window_ms, conditions=spikes.conditions)
    return model.shifts_ms_


def binned(spikes: SpikeTrials, n_bins: int) -> np.ndarray:
    """Trials x bins x units."""
    edges = [np.arange(spikes.n_trials + 1), np.linspace(*spikes.window_ms, n_bins + 1), np.arange(spikes.n_units + 1)]
    return np.histogramdd([spikes.trial, spikes.times_ms, spikes.unit], edges)[0]


class Warping(ShiftWarping, BaseEstimator):
    """Today's scikit-learn lets only an estimator ask whether it has been fitted."""


def warping(smoothness: float) -> Warping:
    return Warping(maxlag=1 / 3, smoothness_reg_scale=smoothness)


def held_out_error(spikes: SpikeTrials, n_bins: int, smoothness: float) -> float:
    """Of a quarter of the units on a quarter of the trials, in the finest bins whatever the model's own."""
    trials, units = np.arange(spikes.n_trials) % 4 == 0, np.arange(spikes.n_units) % 4 == 0
    model = warping(smoothness)
    model.fit(
        binned(spikes, n_bins), verbose=False, trial_idx=np.flatnonzero(~trials), neuron_idx=np.flatnonzero(~units)
    )
    finer = max(BINS) // n_bins
    predicted = model.predict().repeat(finer, axis=1) / finer
    return float(((binned(spikes, max(BINS)) - predicted)[trials][:, :, units] ** 2).mean())


def theirs(spikes: SpikeTrials) -> np.ndarray:
    settings = product(BINS, SMOOTHNESS)
    n_bins, smoothness = min(settings, key=lambda each: held_out_error(spikes, *each))
    model = warping(smoothness)
    model.fit(binned(spikes, n_bins), verbose=False)
    return model.fractional_shifts


def compare(task: str, name: str, spikes: SpikeTrials, truth: np.ndarray) -> dict[str, object]:
    ours_s, our_shifts = cpu_timed(lambda: ours(spikes))
    theirs_s, their_shifts = cpu_timed(lambda: theirs(spikes))
    return {
        "task": task,
        "session": name,
        "ours": spearmanr(our_shifts, truth).statistic,
        "affinewarp": abs(spearmanr(their_shifts, truth).statistic),  # whichever way its shifts count
        "ours_s": ours_s,
        "affinewarp_s": theirs_s,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES)
    chosen = parser.parse_known_args()[0].half
    numba.set_num_threads(1)
    small = richest_block(session("rat 1"))
    ours(small)  # both compile on their first call
    held_out_error(small, *next(product(BINS, SMOOTHNESS)))
    rows = [{"half": half} | compare(*task) for half in ([chosen] if chosen else HALVES) for task in tasks(half)]
    table = pd.DataFrame(rows).eval("times_faster = affinewarp_s / ours_s")
    print("\nSpearman correlation of each trial's fitted shift with the truth, and processor seconds with tuning")
    print(table.sort_values("task", kind="stable").round(3).to_string(index=False))
    for by in (["task", "half"], ["task"]):
        print("\nMedians\n", table.groupby(by)[["ours", "affinewarp", "times_faster"]].median().round(3).to_string())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
