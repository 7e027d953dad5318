"""What every format of spikes shares: cutting trials from a clock, one order, and a check of plausibility."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request
from trialwise.readers.observation._declared import (
    Block,
    observed_block,
    observed_stretches,
    whole_extent,
    with_own_spans,
)
from trialwise.readers.observation._false_spikes import counted_once, name_strays
from trialwise.readers.observation._unrecorded import (
    Known,
    known_in_trials,
    known_on_clock,
    without_pauses,
    without_unrecorded,
)
from trialwise.readers.tables._cells import natural_key
from trialwise.readers.tables._units import kept_by_quality, with_usual_names
from trialwise.readers.trials._clock import ROUNDING_MS, Window, begins_of, ends_of, is_cut, trials_on_clock
from trialwise.readers.trials._labels import kept_trials
from trialwise.readers.trials._spans import read_spans
from trialwise.recordings import SpikeTrials
from trialwise.recordings._limits import TooLargeError, check_size
from trialwise.recordings._spans import spans_of_trials

MAX_SPIKES = 100_000_000
SPIKE_CLOCK_HZ = (1000, 1e6)  # the rates at which spikes are plausibly timed

_PLAUSIBLE_HZ = (0.01, 300)
_BATCH = 2**15  # spikes that are sorted together; they stay in the processor's cache


def check_spike_count(n_spikes: int, what: str, remedy: str) -> None:
    if n_spikes > MAX_SPIKES:
        raise TooLargeError(f"{what} {n_spikes:,} spikes, and the limit is {MAX_SPIKES:,}. {remedy}")


def spikes_on_clock(
    times_ms: np.ndarray,
    unit: np.ndarray,
    units: pd.DataFrame,
    request: Request,
    *,
    rate_hz: float | None = None,
    session: str | None = None,
    observed_ms: Sequence[np.ndarray] | None = None,
) -> SpikeTrials:
    """Cut a continuous recording into trials. A spike belongs to every window that holds it.

    `observed_ms` has, for each unit, the starts and stops of the intervals in which it was observed.
    """
    if not len(times_ms):
        raise ReadError(f"{request.name} holds no spikes")
    _check_finite(times_ms, request)
    request.note(f"{session or request.name} holds {len(times_ms):,} spikes of {len(units):,} units in all.")
    units = with_usual_names(units)
    keep_unit = kept_by_quality(units, request)
    times_ms, unit = _kept_in_order_of_time(times_ms, unit, keep_unit, request)
    extent = (min(0.0, np.floor(times_ms[0])), np.floor(times_ms[-1]) + 1)
    if observed_ms is not None and not is_cut(request):
        extent = whole_extent(observed_ms, extent)
    trials, window, keep = trials_on_clock(request, extent, rate_hz=rate_hz, session=session)
    check_size((len(units), len(trials)), "Units x trials", "Give fewer events.")
    events, ends = trials["event_ms"].to_numpy(), ends_of(trials, window)
    observed = None if observed_ms is None else observed_stretches(observed_ms, events, window[0], ends)
    if observed is not None:
        trials = with_own_spans(trials, observed, window, request)
    first, last = (np.searchsorted(times_ms, events + edge - ROUNDING_MS) for edge in (window[0], ends))
    _check_alignment(times_ms, events[keep], first[keep], last[keep], request)
    check_spike_count(int(np.sum((last - first)[keep])), "The trials would hold", "Shorten the option `window_ms`.")
    block = observed_block(Block(keep_unit, keep, window), observed, units, trials, request, session)
    block = without_pauses(block, times_ms, trials, observed_ms, request, session)
    known = known_on_clock(block, times_ms, trials)
    last = np.where(block.trials, last, first)
    within = np.concatenate([times_ms[a:b] - event for a, b, event in zip(first, last, events, strict=True)])
    unit = np.concatenate([unit[a:b] for a, b in zip(first, last, strict=True)])
    trial = np.repeat(np.arange(len(trials), dtype=np.int32), last - first)
    del times_ms
    spikes = _assembled(within, unit, trial, units, trials, block, request, rate_hz, session)
    return _plausible(without_unrecorded(spikes, known, request, session), request)


def spikes_in_trials(
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    window: Window,
    request: Request,
    *,
    session: str | None = None,
    observed: np.ndarray | None = None,
    declared: np.ndarray | None = None,
) -> SpikeTrials:
    """Spikes that count from each trial's event.

    `observed` is (start, stop) x units x trials, in ms. Without it the spikes are the evidence of what was observed,
    but a trial in the mask `declared` is a trial even if it has none.
    """
    check_size((len(units), len(trials)), "Units x trials", "Check the columns unit and trial.")
    _check_finite(times_ms, request)
    units = with_usual_names(units)
    block = Block(kept_by_quality(units, request), np.ones(len(trials), dtype=bool), window)
    if observed is not None:
        trials = with_own_spans(trials, observed, window, request)
        block = observed_block(block, observed, units, trials, request, session)
    spikes = _assembled(times_ms, unit, trial, units, trials, block, request, None, session)
    if observed is None:
        if request.options.window_ms:
            known = known_in_trials(times_ms, trial, window, len(trials))
        else:
            name_strays(times_ms, unit, trial, units, trials, window, request)
            known = Known(*np.zeros((3, len(trials)), dtype=bool))
        if declared is not None:
            known = known._replace(declared=known.declared | declared)
        spikes = without_unrecorded(spikes, known, request, session)
    return _plausible(spikes, request)


def _kept_in_order_of_time(
    times_ms: np.ndarray, unit: np.ndarray, keep_unit: np.ndarray, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    if not keep_unit.all():
        times_ms, unit = times_ms[keep_unit[unit]], unit[keep_unit[unit]]
        if not len(times_ms):
            raise ReadError(f"The units that are kept have no spikes in {request.name}. Check the option `quality`.")
    if (times_ms[1:] >= times_ms[:-1]).all():
        return times_ms, unit
    order = np.argsort(times_ms, kind="stable")
    return times_ms[order], unit[order]


def _check_finite(times_ms: np.ndarray, request: Request) -> None:
    if not np.isfinite(times_ms).all():
        raise ReadError(f"{request.name} has spike times that are NaN or infinite")


def _check_alignment(
    times_ms: np.ndarray, events: np.ndarray, first: np.ndarray, last: np.ndarray, request: Request
) -> None:
    ranges = (
        f"Spikes run from {times_ms[0] / 1000:g} to {times_ms[-1] / 1000:g} s, and events from "
        f"{events[0] / 1000:g} to {events[-1] / 1000:g} s. Check the time units of both."
    )
    if (first == last).all():
        raise ReadError(f"No spike falls within a trial. {ranges}")
    n_outside = np.sum((last == 0) | (first == len(times_ms)))
    if n_outside > max(2, 0.1 * len(events)):
        request.doubt(f"{n_outside} trials lie before the first spike or after the last. {ranges}")
    elif len(events) > 2 and np.ptp(events) < 0.005 * (times_ms[-1] - times_ms[0]):
        request.doubt(f"The events cover very little of the recording. {ranges}")


def _assembled(
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    block: Block,
    request: Request,
    rate_hz: float | None,
    session: str | None,
) -> SpikeTrials:
    """The block's units in natural order, and its spikes by trial, unit and time, whatever order the file had."""
    window = block.window
    times_ms = times_ms.round(6)
    times_ms += 0.0  # no -0.0
    inside = (times_ms >= window[0]) & (times_ms < window[1])
    if not (block.units.all() and block.trials.all()):
        inside &= block.units[unit] & block.trials[trial]
        trial = (np.cumsum(block.trials) - 1).astype(np.int32)[trial]
    if not inside.any():
        raise ReadError(f"No spike of {request.name} lies from {window[0]:g} to {window[1]:g} ms. Check `window_ms`.")
    if not inside.all():
        times_ms, unit, trial = times_ms[inside], unit[inside], trial[inside]
    by_name = sorted(np.flatnonzero(block.units), key=[natural_key(name) for name in units["name"]].__getitem__)
    rank = np.zeros(len(units), dtype=np.int32)
    rank[by_name] = np.arange(len(by_name))
    times_ms, unit, trial = in_order(times_ms, unit, trial, rank)
    units = units.iloc[by_name]
    times_ms, unit, trial = counted_once(times_ms, unit, trial, units, kept_trials(trials, block.trials), request)
    spans = read_spans(request, trials, window, rate_hz=rate_hz, session=session)
    epochs, inputs = (spans_of_trials(each, block.trials) for each in spans)
    trials = kept_trials(trials, block.trials)
    if "end_ms" in trials:
        trials = trials.assign(end_ms=trials["end_ms"].clip(upper=window[1]))
    return SpikeTrials(times_ms, unit, trial, units, trials, window, session or request.name, epochs, inputs)


def _plausible(spikes: SpikeTrials, request: Request) -> SpikeTrials:
    rate = mean_rate_hz(spikes)
    if not _PLAUSIBLE_HZ[0] <= rate <= _PLAUSIBLE_HZ[1]:
        request.doubt(f"The units of {spikes.name} fire {rate:.3g} spikes/s on average. Is the time unit right?")
    return spikes


def mean_rate_hz(spikes: SpikeTrials) -> float:
    length_ms = np.mean(ends_of(spikes.trials, spikes.window_ms) - begins_of(spikes.trials, spikes.window_ms))
    return float(1000 * len(spikes.times_ms) / (spikes.n_units * spikes.n_trials * length_ms))


def in_order(
    times_ms: np.ndarray, unit: np.ndarray, trial: np.ndarray, rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`rank` renumbers the units. `times_ms` may be sorted in place."""
    if (trial[1:] < trial[:-1]).any():
        order = _stable_order(trial)
        times_ms, unit, trial = times_ms[order], unit[order], trial[order]
        del order
    ranked = np.empty(len(unit), dtype=np.int32)
    edges = np.unique([*np.searchsorted(trial, trial[::_BATCH]), len(trial)])
    for batch in (slice(start, stop) for start, stop in pairwise(edges)):
        units = rank.take(unit[batch])
        train = (trial[batch] - trial[batch.start]).astype(np.int32) * np.int32(len(rank)) + units
        order = _stable_order(train)
        times, trains = times_ms[batch].take(order), train.take(order)
        if ((times[1:] < times[:-1]) & (trains[1:] == trains[:-1])).any():
            by_time = np.argsort(times_ms[batch])
            order = by_time[_stable_order(train[by_time])]
            times = times_ms[batch].take(order)
        times_ms[batch], ranked[batch] = times, units.take(order)
    return times_ms, ranked, trial


def refuse_times_on_clock(times_ms: np.ndarray, trial: np.ndarray, remedy: str, request: Request) -> None:
    """If each of many trials has its spikes after those of the trial before, they do not count from its event."""
    if request.options.window_ms:
        return
    for step in (1 + len(trial) // 10_000, 1):  # a sample nearly always shows an overlap
        extent = pd.Series(times_ms[::step]).groupby(trial[::step]).agg(["min", "max"])
        if not (extent["min"].to_numpy()[1:] > extent["max"].to_numpy()[:-1]).all():
            return
    if len(extent) > 9:
        raise ReadError(
            f"In {request.name} each trial's spikes come after the last trial's, so its times seem not to count from "
            f"each trial's event. {remedy} If they do, give `window_ms`."
        )


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """NumPy sorts keys of 16 bits by radix, in linear time."""
    return np.argsort(keys.astype(np.uint16) if keys.max() < 2**16 else keys, kind="stable")
