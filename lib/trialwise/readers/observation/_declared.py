"""Time that was never observed is not silence.

A container of spikes has every unit for the whole span of every trial, and each analysis relies on that. So the
reading is narrowed to a block of units, trials and time that the file says was observed throughout.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed, trial_names
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.trials._clock import Window, are_few, begins_of, ends_of, shortest_useful

_SLACK_MS = 0.1  # intervals and trials are often rounded to different samples
_TO_KEEP = "Set `unobserved` to keep to count that time as silence."


class Block(NamedTuple):
    """Masks of the units and trials that are read, and their window."""

    units: np.ndarray
    trials: np.ndarray
    window: Window


class ObservedClock(NamedTuple):
    """A clock that stands still during the gaps in which no unit was observed."""

    gap_starts: np.ndarray
    gap_stops: np.ndarray

    @classmethod
    def of(cls, observed_ms: Sequence[np.ndarray] | None) -> "ObservedClock":
        if observed_ms is None or not all(map(len, observed_ms)):
            return cls(np.zeros(0), np.zeros(0))
        starts, stops = _merged(np.concatenate(observed_ms))
        return cls(stops[:-1], starts[1:])

    @property
    def _skipped(self) -> np.ndarray:
        """The length of all gaps before each gap, and then of all."""
        return np.r_[0, np.cumsum(self.gap_stops - self.gap_starts)]

    def elapsed(self, moments_ms: np.ndarray) -> np.ndarray:
        if not len(self.gap_starts):
            return moments_ms
        edges = np.column_stack([self.gap_starts, self.gap_stops]).ravel()
        skipped = np.interp(moments_ms, edges, np.repeat(self._skipped, 2)[1:-1])
        return moments_ms - skipped

    def moments(self, elapsed_ms: np.ndarray) -> np.ndarray:
        """Back on the recording's clock."""
        return elapsed_ms + self._skipped[np.searchsorted(self.gap_starts - self._skipped[:-1], elapsed_ms)]


def whole_extent(observed_ms: Sequence[np.ndarray], of_spikes: Window) -> Window:
    edges = np.concatenate([np.ravel(intervals) for intervals in observed_ms])
    edges = edges[np.isfinite(edges)]
    return (float(edges.min()), float(edges.max())) if len(edges) else of_spikes


def observed_stretches(
    observed_ms: Sequence[np.ndarray], events: np.ndarray, start: float, ends: np.ndarray
) -> np.ndarray:
    """(Start, stop) x units x trials: the longest unbroken part of each window that was observed.

    A unit that lists no interval counts as observed throughout.
    """
    stretches = np.empty((2, len(observed_ms), len(events)))
    probes = events + start + np.linspace(0, 1, 5)[:, None] * (ends - start)
    for unit, intervals in enumerate(observed_ms):
        starts, stops = _merged(intervals) if len(intervals) else (np.array([-np.inf]), np.array([np.inf]))
        near = np.searchsorted(stops, probes, side="right").clip(max=len(stops) - 1)
        edges = np.array([np.maximum(starts[near] - events, start), np.minimum(stops[near] - events, ends)])
        stretches[:, unit] = edges[:, np.argmax(edges[1] - edges[0], axis=0), np.arange(len(events))]
    return stretches.round(6)


def with_own_spans(trials: pd.DataFrame, observed: np.ndarray, window: Window, request: Request) -> pd.DataFrame:
    """Where many trials were observed for a part of the window, each keeps its own part instead of being left out."""
    starts, stops = observed[0].min(axis=0).clip(*window), observed[1].max(axis=0).clip(*window)
    seen = starts < stops
    if request.options.unobserved == "keep" or not seen.any():
        return trials
    begins, ends = begins_of(trials, window), ends_of(trials, window)
    own_ends = _own_ends(stops, ends, seen, float(np.median(starts[seen])))
    own_begins = 0.0 - _own_ends(-starts, -begins, seen, -float(np.median(stops[seen])))
    if own_begins.max() >= own_ends.min():
        return trials
    for column, own, given in (("begin_ms", own_begins, begins), ("end_ms", own_ends, ends)):
        if (own != given).any():
            trials = trials.assign(**{column: own})
            request.note(f"The trials differ in extent. All have {own_begins.max():g} to {own_ends.min():g} ms.")
    return trials


def _own_ends(stops: np.ndarray, ends: np.ndarray, seen: np.ndarray, start: float) -> np.ndarray:
    short = seen & (stops < ends - _SLACK_MS)
    if are_few(short[seen]) or np.ptp(stops[seen]) <= _SLACK_MS:
        return ends
    return np.where(short & (stops > shortest_useful(stops[seen], start)), stops, ends)


def observed_block(
    block: Block,
    observed: np.ndarray | None,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    request: Request,
    session: str | None,
) -> Block:
    if observed is None:
        return block
    starts, stops = np.broadcast_to(observed, (2, len(units), len(trials)))
    chosen = units["name"].isin([clean_name(name) for name in request.options.units or []]).to_numpy() & block.units
    judged = chosen if chosen.any() else block.units
    starts, stops, ends = starts[judged], stops[judged], ends_of(trials, block.window)
    stops = np.where(stops >= ends - _SLACK_MS, np.inf, stops)  # a short trial lacks nothing
    starts = np.where(starts <= begins_of(trials, block.window) + _SLACK_MS, block.window[0], starts)
    starts = np.where(starts < np.minimum(stops, ends), starts, np.inf)
    if _covers(starts, stops, block.window)[:, block.trials].all():
        return block
    if request.options.unobserved == "keep":
        request.doubt("Some of the time was never observed, and counts as silence, because `unobserved` is keep.")
        return block
    touched = block.trials & np.isfinite(starts).any(axis=0)
    if not touched.any():
        raise ReadError(f"No trial lies in the time for which {request.name} was observed. {_TO_KEEP}")
    latest = np.where(np.isfinite(starts), stops, -np.inf).max(axis=0)
    window = _observed_window(starts.min(axis=0)[touched], latest[touched], block.window, request)
    covered = _covers(starts, stops, window) & block.trials
    keep = np.ones(len(covered), dtype=bool) if chosen.any() else _units_of_largest_block(covered)
    keep_trials = covered[keep].all(axis=0)
    if not keep_trials.any():
        raise ReadError(f"No trial was observed for all of these units at once. Choose other `units`. {_TO_KEEP}")
    keep_units = block.units.copy()
    keep_units[judged] = keep
    if not keep.all():
        request.doubt(
            f"The units {listed(units['name'][judged][~keep])} were not observed in every trial, and are left out. "
            "To keep them, with only the trials that they share, name them in the option `units`."
        )
    lost = block.trials & ~keep_trials
    request.leave_out(trials, lost, "not observed", session)
    if lost.any():
        request.doubt(
            f"{lost.sum()} of {block.trials.sum()} trials ({listed(trial_names(trials)[lost])}) were not observed "
            f"throughout the window, and are left out. A shorter `window_ms` may keep them. {_TO_KEEP}"
        )
    return Block(keep_units, keep_trials, window)


def _merged(intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    stops = np.maximum.accumulate(stops)
    gap = starts[1:] > stops[:-1] + _SLACK_MS
    return starts[np.r_[True, gap]], stops[np.r_[gap, True]]


def _covers(starts: np.ndarray, stops: np.ndarray, window: Window) -> np.ndarray:
    return (starts <= window[0] + _SLACK_MS) & (stops >= window[1] - _SLACK_MS)


def _observed_window(starts: np.ndarray, stops: np.ndarray, asked: Window, request: Request) -> Window:
    """The window that was asked for, if half of the trials have it. Otherwise the one that keeps most time."""
    if _covers(starts, stops, asked).mean() >= 0.5:
        return asked
    starts, stops = starts.clip(*asked), stops.clip(*asked)
    edges = [np.unique(np.quantile(each, np.linspace(0, 1, 21), method="nearest")) for each in (starts, stops)]
    windows = [(float(start), float(stop)) for start in edges[0] for stop in edges[1]]
    window = max(windows, key=lambda window: (window[1] - window[0]) * _covers(starts, stops, window).sum())
    for start, stop, never in (
        (asked[0], window[0], starts.min() >= window[0]),
        (window[1], asked[1], stops.max() <= window[1]),
    ):
        if start < stop:
            request.doubt(
                f"The time from {start:g} to {stop:g} ms was {'never' if never else 'not always'} observed, "
                f"so the window is {window[0]:g} to {window[1]:g} ms. {_TO_KEEP}"
            )
    return window


def _units_of_largest_block(covered: np.ndarray) -> np.ndarray:
    """Of the best-observed units, as many as give most units x shared trials."""
    order = np.argsort(-covered.sum(axis=1), kind="stable")
    sizes = np.logical_and.accumulate(covered[order]).sum(axis=1) * np.arange(1, len(order) + 1)
    return np.argsort(order) < len(order) - np.argmax(sizes[::-1])
