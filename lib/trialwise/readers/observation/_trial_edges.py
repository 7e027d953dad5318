"""Where trials begin and end, judged from their spikes when the file does not say."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from trialwise.readers._request import Request
from trialwise.readers.observation._silence import BRIEF_MS, MIN_TRIALS, Activity, refuse_unless_chosen, too_surprising
from trialwise.readers.trials._clock import are_few, shortest_useful


class Edges(NamedTuple):
    """Each trial's begin and end where they vary, and the trials that are `cut` too short.

    `n_switches` counts the trials in which the population enters or leaves a silent state by itself.
    """

    begins: np.ndarray | None
    ends: np.ndarray | None
    cut: np.ndarray
    n_switches: int = 0


def trial_edges(activity: Activity, request: Request) -> Edges:
    fired = activity.counts > 0
    as_given = Edges(None, None, np.zeros(len(fired), dtype=bool))
    backwards = activity.mirrored()
    late, early = (_stops_short(each) for each in (backwards, activity))
    is_brief = np.median((activity.last - activity.first)[fired]) < BRIEF_MS
    # Trials that vary at both ends still all hold their event. Up states and responses of varying latency do not.
    holds_event = np.mean(((activity.first <= 0) & (activity.last >= 0))[fired]) > 0.9
    are_states = (late.is_common or early.is_common) and not holds_event and _alike_at_both_ends(backwards, activity)
    if is_brief or are_states or (activity.burstiness > 3 and late.trials.any() and early.trials.any()):
        n_switches = min(np.sum(each.surprise_at_end > 3) for each in (backwards, activity))
        return as_given._replace(n_switches=2 * int(n_switches))
    if late.is_common and np.median(activity.first[fired]) > 0:
        refuse_unless_chosen("Firing begins at another time after each trial's event.", request)
    vary_begins = late.is_common or _differs_by_condition(backwards, request, backwards=True)
    vary_ends = early.is_common or _differs_by_condition(activity, request, backwards=False)
    begins, cut_before = _ends(backwards) if vary_begins else (None, late.trials)
    ends, cut_after = _ends(activity) if vary_ends else (None, early.trials)
    return Edges(None if begins is None else 0.0 - begins, ends, cut_before | cut_after)


class _Short(NamedTuple):
    """The `trials` that surely stop early, and whether that is the way of this recording rather than an accident."""

    trials: np.ndarray
    is_common: bool


def _stops_short(activity: Activity) -> _Short:
    surprise = activity.surprise_at_end
    fired = activity.counts > 0
    sure = surprise > np.log(fired.sum()) + 9
    is_common = not are_few(sure[fired]) or too_surprising(surprise[fired & ~sure])
    if is_common and activity.fades():
        return _Short(np.zeros_like(sure), False)
    return _Short(sure, is_common)


def _alike_at_both_ends(backwards: Activity, activity: Activity) -> bool:
    """Whether long silences are frequent at the start of trials and at their end too."""
    fewer, more = sorted(int(np.sum(each.surprise_at_end > 3)) for each in (backwards, activity))
    return bool(4 * fewer >= more and bdtrc(fewer - 1, np.count_nonzero(activity.counts), np.exp(-3)) < 0.2)


def _differs_by_condition(activity: Activity, request: Request, *, backwards: bool) -> bool:
    """Whether all trials of a condition stop at once while others go on. Only the user knows why."""
    for group in activity.groups:
        rows = group[activity.counts[group] > 0]
        if len(rows) < MIN_TRIALS or activity.fires_after[rows].any():
            continue
        start, stop = activity.first[rows].min(), activity.last[rows].max()
        if abs(stop) < BRIEF_MS or stop - start < BRIEF_MS:  # silence that the event itself brings on
            continue
        n_spikes = activity.counts[rows].sum()
        n_missing = n_spikes / (stop - start) * (np.median(activity.ends[rows]) - stop)
        n_others = np.sum(activity.counts > 0) - len(rows)
        if not n_others or n_missing < 15 * activity.burstiness:
            continue
        n_missing = min(n_missing, np.sum(activity.times_ms > stop) * len(rows) / n_others)
        own = activity.times_ms[np.isin(activity.trial, rows)]
        is_abrupt = np.mean(own > stop - 0.25 * (stop - start)) > 0.25 * 0.25  # a response fades instead
        if is_abrupt and n_missing > 15 * activity.burstiness:
            when = f"before {-stop:.0f}" if backwards else f"after {stop:.0f}"
            refuse_unless_chosen(
                f"No unit fires {when} ms in the condition {activity.conditions[rows[0]]}, but they do in others. "
                "Its trials may be shorter, or it may silence the cells.",
                request,
            )
            return True
    return False


def _ends(activity: Activity) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's end, and the trials that are too short to keep.

    A trial ends with its last spike. That says nothing of the spikes before the earliest end, which questions use.
    """
    fired = activity.counts > 0
    last = np.where(activity.fires_after | ~fired, activity.ends, activity.last)
    interval_ms = activity.burstiness * np.sum((activity.last - activity.first)[fired]) / activity.counts.sum()
    least = shortest_useful(last[fired], float(np.median(activity.first[fired])))
    cut = last + 6 * interval_ms < least
    # The earliest of many last spikes comes well before its trial's end, above all if spikes are sparse.
    earliest = max(least, last[~cut].min() + 2 * interval_ms)
    earliest = min(earliest, *(np.median(last[rows]) for rows in activity.groups))
    return np.minimum(np.floor(np.maximum(last, earliest)) + 1, activity.ends), cut
