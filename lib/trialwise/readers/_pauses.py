"""Stretches of a continuous recording's clock in which nothing was recorded, or nothing was sorted."""

import numpy as np

from trialwise.readers._silence import MIN_TRIALS

_SHORTEST_MS = 200
_LONGEST_STATE_MS = 1000  # shorter silences, if they recur, are a state of the population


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
    first, last = np.searchsorted(times_ms, [begins - 5e-7, ends - 5e-7])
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
