"""The variables to predict, and the activity to predict them from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialwise._base.text import counted, listed
from trialwise.questions._design import Design
from trialwise.recordings import SpikeTrials, as_padded_tensor, bridged

FEWEST_TRIALS = 30
MOST_VARIABLES = 50
NEEDS = f"a number for each trial, such as a reaction time, and {FEWEST_TRIALS} trials"

_N_BINS = 20
_FEWEST_REPEATS = 3  # with fewer, a condition's mean cannot be learned without the held-out trial
_FEWEST_GROUPS = 10
_MOST_TRIALS = 3000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Activity:
    """`values` is trials x bins x units, of counts if `are_spikes`. `variables` is trials x names, NaN if unknown."""

    design: Design
    values: np.ndarray
    edges_ms: np.ndarray
    are_spikes: bool
    variables: pd.DataFrame
    ends_ms: np.ndarray  # of each trial, before all were cut alike

    def __repr__(self) -> str:
        n_trials, n_bins, n_units = self.values.shape
        window = f"{self.edges_ms[0]:z.6g} to {self.edges_ms[-1]:z.6g} ms"
        return f"<Activity: {counted(n_units, 'unit')}, {counted(n_trials, 'trial')}, {n_bins} bins from {window}>"


def numeric_variables(design: Design) -> pd.DataFrame:
    """Trials x the numeric or true-or-false properties that vary within a condition."""
    table = design.behaviour.convert_dtypes().select_dtypes(["number", "boolean"]).astype(float)
    table = table.where(np.isfinite(table))
    return table.loc[:, table.groupby(design.conditions).nunique().max() > 1]


def obstacle(design: Design) -> str:
    """Why no variable can be tested, or nothing."""
    if design.n_trials and numeric_variables(design).empty:
        others = f" {listed(design.behaviour)}: not numbers, or set by the condition." if design.behaviour.size else ""
        return (
            "The recording has no number for each trial. Add a column such as a reaction time to the table of events, "
            f"or give a table of trials with the option `labels`.{others}"
        )
    design = _repeated(design.shared_span())
    if design.n_trials < FEWEST_TRIALS or len(set(design.groups)) < _FEWEST_GROUPS or not design.n_units:
        return (
            f"The test needs {FEWEST_TRIALS} trials in {_FEWEST_GROUPS} or more groups, of conditions that repeat at "
            f"least {_FEWEST_REPEATS} times. Here there are {design.n_trials:,}, in {len(set(design.groups)):,}."
        )
    if numeric_variables(design).shape[1] > MOST_VARIABLES:
        return f"There are over {MOST_VARIABLES} variables. Give a table with only those that you want tested."
    return ""


def binned_activity(design: Design, start_ms: float | None = None, stop_ms: float | None = None) -> Activity:
    """Up to 20 bins over the span that all trials share, so that a trial's length cannot give its behaviour away."""
    # An input's mean is over the whole trial, and so is taken before the trials are cut.
    before = numeric_variables(design).set_axis(design.rows)
    ends_ms = pd.Series(design.recording.observed_ms[:, 1], design.rows)
    design = _repeated(design.shared_span(start_ms, stop_ms))
    kept = design.groups % -(-design.n_trials // _MOST_TRIALS) == 0
    design = design.without_trials(~kept, f"about {_MOST_TRIALS:,} trials were sampled")

    are_spikes = isinstance(design.recording, SpikeTrials)
    tensor = bridged(as_padded_tensor(design.recording, bin_ms=np.ptp(design.shared_ms) / _N_BINS))
    parts = np.array_split(np.arange(tensor.values.shape[1]), min(_N_BINS, tensor.values.shape[1]))
    values = np.stack([tensor.values[:, part].mean(axis=1).T for part in parts], axis=1)
    if are_spikes:
        values = (values * tensor.bin_s).round()
    edges_ms = 1000 * (tensor.start_s + tensor.bin_s * np.cumsum([0, *map(len, parts)]))

    # What is missing might tell the behaviour, so no gap is filled: its unit goes, or else its trial.
    broken = np.isnan(values).any(axis=1)
    broken_trials = broken.mean(axis=1) > 0.5
    broken_units = broken[~broken_trials].mean(axis=0) > 0.1
    broken_trials = broken[:, ~broken_units].any(axis=1) | broken_trials
    if broken_units.all() or (~broken_trials).sum() < FEWEST_TRIALS:
        broken_trials[:], broken_units[:] = True, False
    design = design.without_units(broken_units, "it has gaps").without_trials(broken_trials, "it has a gap")
    return Activity(
        design=design,
        values=values[~broken_trials][:, :, ~broken_units],
        edges_ms=edges_ms.round(6),
        are_spikes=are_spikes,
        variables=before.loc[design.rows].reset_index(drop=True),
        ends_ms=ends_ms[design.rows].to_numpy(),
    )


def _repeated(design: Design) -> Design:
    repeats = pd.Series(design.groups).groupby(design.conditions).transform("nunique")
    return design.without_trials(repeats < _FEWEST_REPEATS, f"its condition has under {_FEWEST_REPEATS} repeats")
