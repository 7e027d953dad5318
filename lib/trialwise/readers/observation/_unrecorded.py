"""Taking out of a recording of spikes what its own evidence shows was never recorded: pauses, and empty trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed, trial_names
from trialwise.readers.observation._declared import Block, ObservedClock
from trialwise.readers.observation._silence import MIN_TRIALS, Activity, n_empty_allowed, unrecorded_trials
from trialwise.readers.observation._trial_edges import trial_edges
from trialwise.readers.trials._clock import ROUNDING_MS, Window, begins_of, ends_of
from trialwise.readers.trials._labels import NO_CONDITION
from trialwise.recordings import SpikeTrials

_TO_KEEP = "If the cells were silent then, set `unobserved` to keep."
_SHORTEST_MS = 200
_LONGEST_STATE_MS = 1000  # shorter silences, if they recur, are a state of the population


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
    labelled = trials.assign(condition=trials["condition"].mask(trials["condition"] == NO_CONDITION))
    for lost, reason, evidence in (
        (empty, "not recorded", "have no spike at all"),
        (edges.cut, "recorded only in part", "have no spike in their first or last part"),
    ):
        if lost.any():
            request.leave_out(labelled, lost, reason, session)
            request.doubt(
                f"{lost.sum()} of {len(lost)} trials ({listed(spikes.trial_names[lost])}) {evidence}, which the "
                f"units' rates make implausible. They count as {reason}, and are left out. {_TO_KEEP}"
            )
    keep = ~empty & ~edges.cut
    for column, verb, times in (("begin_ms", "begin", edges.begins), ("end_ms", "end", edges.ends)):
        if times is not None:
            spikes = replace(spikes, trials=spikes.trials.assign(**{column: times}))
            request.doubt(
                f"To judge by their spikes, the trials {verb} between {times[keep].min():g} and {times[keep].max():g} "
                f"ms. Time outside a trial is unobserved, and questions use the span that all share. {_TO_KEEP}"
            )
    return spikes if keep.all() else spikes.select_trials(keep)


def without_pauses(
    block: Block,
    times_ms: np.ndarray,
    trials: pd.DataFrame,
    observed_ms: Sequence[np.ndarray] | None,
    request: Request,
    session: str | None,
) -> Block:
    """`observed_ms` has the intervals in which the file says that each unit was observed."""
    if request.options.unobserved == "keep":
        return block
    begins, ends = _spans_on_clock(trials, block)
    # Gaps that the file declares are no evidence of a pause in the trials beside them.
    clock = ObservedClock.of(observed_ms)
    times_ms, begins, ends = (clock.elapsed(moments) for moments in (times_ms, begins, ends))
    pauses = pauses_in(times_ms, begins, ends)
    lost = np.zeros(len(trials), dtype=bool)
    lost[block.trials] = trials_in_pauses(pauses, times_ms, begins, ends)
    if lost.sum() <= n_empty_allowed(len(begins), len(times_ms)):
        return block
    stretches = listed(f"{start / 1000:.1f} to {stop / 1000:.1f} s" for start, stop in clock.moments(pauses))
    problem = f"No unit fires from {stretches}, which their rates make implausible, so that time was not recorded."
    if lost[block.trials].all():
        raise ReadError(f"{problem} No trial lies outside it. Check the time units and `window_ms`. {_TO_KEEP}")
    request.leave_out(trials, lost, "not recorded", session)
    request.doubt(
        f"{problem} {lost.sum()} of {len(lost)} trials ({listed(trial_names(trials)[lost])}) are left out. {_TO_KEEP}"
    )
    return block._replace(trials=block.trials & ~lost)


def _spans_on_clock(trials: pd.DataFrame, block: Block) -> tuple[np.ndarray, np.ndarray]:
    kept = trials[block.trials]
    begins, ends = (edges(kept, block.window).clip(*block.window) for edges in (begins_of, ends_of))
    return kept["event_ms"].to_numpy() + begins, kept["event_ms"].to_numpy() + ends


def known_on_clock(block: Block, times_ms: np.ndarray, trials: pd.DataFrame) -> Known:
    begins, ends = _spans_on_clock(trials, block)
    if falls_silent_by_itself(times_ms, begins, ends):
        return Known(*np.ones((3, len(begins)), dtype=bool))
    # A spike outside a trial speaks for the trial that is nearer.
    halfway = (ends[:-1] + begins[1:]) / 2
    before = np.diff(np.searchsorted(times_ms, [np.r_[-np.inf, halfway], begins - ROUNDING_MS]), axis=0)[0] > 0
    after = np.diff(np.searchsorted(times_ms, [ends, np.r_[halfway, np.inf]]), axis=0)[0] > 0
    return Known(np.zeros(len(begins), dtype=bool), before, after)


def known_in_trials(times_ms: np.ndarray, trial: np.ndarray, window: Window, n_trials: int) -> Known:
    """A trial with spikes outside the window was recorded."""
    before, after = np.zeros((2, n_trials), dtype=bool)
    before[trial[times_ms < window[0] - ROUNDING_MS]] = True
    after[trial[times_ms >= window[1] - ROUNDING_MS]] = True
    return Known(before | after, before, after)


def pauses_in(times_ms: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The start and stop of each silence that is far longer than the population's others.

    `times_ms` is sorted, and the trials' `begins` and `ends` are on its clock.
    """
    before, after = min(begins.min() - 1e-3, times_ms[0]), max(ends.max(), times_ms[-1])
    coarse = np.r_[before, times_ms[::64], after]
    n_usual = max(10, len(begins) // 4)  # so many pauses can be told from the silences that are usual
    if np.diff(coarse).max() < _SHORTEST_MS or len(begins) < MIN_TRIALS or len(times_ms) < 50:
        return np.zeros((0, 2))
    marks = np.r_[before, times_ms, after]
    gaps = np.diff(marks)
    long = np.flatnonzero(gaps > max(_SHORTEST_MS, _longest_plausible(gaps[1:-1], min(n_usual, len(gaps) // 8))))
    starts, stops = marks[long], marks[long + 1]
    is_inner = (long > 0) & (long < len(times_ms))
    is_short = is_inner & (stops - starts < _LONGEST_STATE_MS)
    is_state = is_short & (is_short.sum() > 3)
    is_response = is_inner & _follow_events(starts, stops, begins, ends)
    return np.column_stack([starts, stops])[~is_state & ~is_response]


def _longest_plausible(gaps: np.ndarray, n_usual: int) -> float:
    """Extrapolated from the gaps of rank `n_usual` and 4 `n_usual`."""
    longest = np.sort(np.partition(gaps, -4 * n_usual)[-4 * n_usual :])[::-1]
    usual, lesser = longest[n_usual - 1], longest[-1]
    interval = (gaps.sum() - np.sum(longest[:n_usual] - usual)) / len(gaps)
    if usual < 1.5 * interval * np.log(len(gaps) / n_usual):  # as independent spikes leave, with an exponential tail
        return max(3 * usual, usual + 12 * max(interval, (usual - lesser) / np.log(4)))
    return usual * min(15, max(3, (usual / max(lesser, 1e-6)) ** 3))


def _follow_events(starts: np.ndarray, stops: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Silences that touch one trial each, and of which several begin at the same moment of their trials."""
    trial = np.searchsorted(np.maximum.accumulate(ends), starts).clip(max=len(ends) - 1)
    touches_one = np.searchsorted(begins, stops) - trial == 1
    moment = starts - begins[trial]
    alike = (np.abs(moment[:, None] - moment) < 50) & touches_one
    return touches_one & (alike.sum(axis=1) >= 3)


def falls_silent_by_itself(times_ms: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> bool:
    """Whether silences like those that hold a whole trial also occur away from whole trials."""
    first, last = np.searchsorted(times_ms, [begins - ROUNDING_MS, ends - ROUNDING_MS])
    holding = first[(first == last) & (first > 0) & (first < len(times_ms))] - 1
    if not len(holding):
        return False
    gaps = np.diff(times_ms)
    n_alike = np.sum(np.delete(gaps, holding) > 0.5 * np.median(gaps[holding]))
    return bool(n_alike >= max(3, len(holding) / 4))


def trials_in_pauses(pauses: np.ndarray, times_ms: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Trials that lie within a pause, or lose to it a part in which the other trials have spikes."""
    lost = np.zeros(len(begins), dtype=bool)
    for start, stop in pauses:
        within = (begins > start) & (ends <= stop)
        lost |= within
        for trial in np.flatnonzero((begins < stop) & (ends > start) & ~within):
            part = np.array([max(start, begins[trial]), min(stop, ends[trial])]) - begins[trial]
            counts = np.diff(np.searchsorted(times_ms, begins[:, None] + part))
            lost[trial] |= counts.mean() > 3
    return lost
