"""Taking out of a container of spikes what its own evidence shows was never recorded."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trialwise.readers._labels import UNKNOWN
from trialwise.readers._request import Request, listed
from trialwise.readers._silence import MIN_TRIALS, Activity, unrecorded_trials
from trialwise.readers._trial_edges import trial_edges
from trialwise.readers._trials import begins_of, ends_of
from trialwise.recordings import SpikeTrials

TO_KEEP = "If the cells were silent then, set `unobserved` to keep."


class Known(NamedTuple):
    """Masks of the trials that the file vouches for, and of those with spikes just outside the window."""

    declared: np.ndarray
    fires_before: np.ndarray
    fires_after: np.ndarray


def without_unrecorded(spikes: SpikeTrials, known: Known, request: Request, session: str | None) -> SpikeTrials:
    if request.options.unobserved == "keep":
        return spikes
    trials, window = spikes.trials, spikes.window_ms
    activity = Activity(
        spikes.times_ms,
        spikes.trial,
        trials["condition"].to_numpy(object),
        begins_of(trials, window),
        ends_of(trials, window),
        known.fires_before,
        known.fires_after,
    )
    if np.count_nonzero(activity.counts) < MIN_TRIALS or activity.fills_its_trials():
        return spikes
    edges = trial_edges(activity, request)
    empty = unrecorded_trials(activity, known.declared, edges.n_switches, trials, request)
    labelled = trials.assign(condition=trials["condition"].mask(trials["condition"] == UNKNOWN))
    for lost, reason, evidence in (
        (empty, "not recorded", "have no spike at all"),
        (edges.cut, "recorded only in part", "have no spike in their first or last part"),
    ):
        if lost.any():
            request.leave_out(labelled, lost, reason, session)
            request.doubt(
                f"{lost.sum()} of {len(lost)} trials ({listed(spikes.trial_names[lost])}) {evidence}, which the "
                f"units' rates make implausible. They count as {reason}, and are left out. {TO_KEEP}"
            )
    keep = ~empty & ~edges.cut
    for column, verb, times in (("begin_ms", "begin", edges.begins), ("end_ms", "end", edges.ends)):
        if times is not None:
            spikes = replace(spikes, trials=spikes.trials.assign(**{column: times}))
            request.doubt(
                f"To judge by their spikes, the trials {verb} between {times[keep].min():g} and {times[keep].max():g} "
                f"ms. Time outside a trial is unobserved, and questions use the span that all share. {TO_KEEP}"
            )
    return spikes if keep.all() else spikes.select_trials(keep)
