"""Samples that were not observed within a trial. Arrays are trials x samples x units, and NaN marks a gap."""

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.validation import generator

_MOST_MISSING = 0.5  # of one unit's samples on one trial
_COMMON = 0.5  # of the trials
_N_PARTS = 8
_SUSPECT = 0.1  # the corrected p below which gaps are taken to follow the condition


def too_incomplete(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the trials and of the units to set aside, so that each unit has most of each trial.

    Samples that most trials lack, such as a blanked artefact, count against none. The most damaged go first.
    """
    usually_seen = missing.all(axis=2).mean(axis=0) <= _COMMON
    counted = missing[:, usually_seen] if usually_seen.any() else missing
    broken = counted.mean(axis=1) > _MOST_MISSING
    lost_trials, lost_units = np.zeros(broken.shape[0], dtype=bool), np.zeros(broken.shape[1], dtype=bool)
    while broken.any():
        of_trials = broken.sum(axis=1) / np.count_nonzero(~lost_units)
        of_units = broken.sum(axis=0) / np.count_nonzero(~lost_trials)
        if of_trials.max() >= of_units.max():
            lost_trials |= of_trials == of_trials.max()
        else:
            lost_units |= of_units == of_units.max()
        broken[lost_trials] = broken[:, lost_units] = False
    return lost_trials, lost_units


def follow_condition(missing: np.ndarray, conditions: np.ndarray) -> bool:
    """Whether conditions differ in how much is missing: overall, in some part of the trial, or of some unit."""
    by_time = missing.mean(axis=2)
    parts = np.array_split(by_time, min(_N_PARTS, by_time.shape[1]), axis=1)
    shares = np.column_stack([by_time.mean(axis=1), *(part.mean(axis=1) for part in parts), missing.mean(axis=1)])
    shares = np.unique(shares[:, np.ptp(shares, axis=0) > 0], axis=1)
    samples = [shares[conditions == name] for name in dict.fromkeys(conditions)]
    if len(samples) < 2 or not shares.size:
        return False
    return bool(stats.kruskal(*samples).pvalue.min() * shares.shape[1] < _SUSPECT)


def shared_between_conditions(missing: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """Each trial's gaps, and those of a random trial of every other condition. All conditions then have the same.

    A bridged gap is smoother than real activity, and a decoder would read that.
    """
    rng = generator(0)
    shared = missing.copy()
    for name, rows in pd.Series(conditions).groupby(conditions).indices.items():
        others = np.flatnonzero(conditions != name)
        shared[others] |= missing[rng.choice(rows, len(others))]
    return shared


def bridged(activity: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """A copy in which each gap is a straight line within its own trial. Every unit needs a sample on every trial."""
    filled = activity.copy()
    samples = np.arange(activity.shape[1])
    for trial, unit in np.argwhere(missing.any(axis=1)):
        gap = missing[trial, :, unit]
        filled[trial, gap, unit] = np.interp(samples[gap], samples[~gap], activity[trial, ~gap, unit])
    return filled
