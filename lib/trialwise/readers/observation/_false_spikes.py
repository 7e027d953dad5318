"""Numbers in a list of spike times that are no spikes: copies, strays and padding."""

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from trialwise.readers._request import Request, listed, trial_names
from trialwise.readers.trials._clock import ROUNDING_MS, Window

_N_TICKS = 3  # intervals of up to so many ticks of the clock show how often chance gives one of none


def counted_once(
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    request: Request,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spikes, which are in order of trial, unit and time, without the copies that chance does not explain."""
    repeats = np.flatnonzero(times_ms[1:] == times_ms[:-1]) + 1
    repeats = repeats[(unit[repeats] == unit[repeats - 1]) & (trial[repeats] == trial[repeats - 1])]
    if len(repeats) < 2 or _are_pooled(request):
        return times_ms, unit, trial
    chance = _chance_of_repeat(times_ms, unit, trial)
    if not _in_excess(len(repeats), chance * len(times_ms), 1.5) and not _come_in_runs(repeats, chance):
        return times_ms, unit, trial
    distinct = np.delete(np.arange(len(times_ms)), repeats)
    copies = np.diff(distinct, append=len(times_ms))
    for what, owner, names in (("trials", trial, trial_names(trials)), ("units", unit, units["name"].to_numpy())):
        factor = _common_factors(copies, owner[distinct], len(names), chance)
        if (factor > 1).any():
            copies //= factor[owner[distinct]]
            request.doubt(f"The {what} {listed(names[factor > 1])} hold every spike more than once. Each counts once.")
    is_single = units.get("quality", pd.Series("", units.index)).ne("mua").to_numpy()[unit[distinct]]
    n_copies = int(np.sum(copies[is_single] - 1))
    if request.options.unobserved != "keep" and _in_excess(n_copies, chance * copies[is_single].sum(), 10):
        copies[is_single] = 1
        request.doubt(
            f"{n_copies:,} spikes repeat another's unit and time, far more than chance would. Each counts once. "
            "If they are separate spikes, set `unobserved` to keep."
        )
    kept = np.repeat(distinct, copies)
    return times_ms[kept], unit[kept], trial[kept]


def _are_pooled(request: Request) -> bool:
    """Whether the user ignores a column, such as the channel, that may tell the rows apart."""
    ignored = {ours for ours, yours in (request.options.peek("columns") or {}).items() if not yours}
    return bool(ignored - {"trial", "condition", "aborted"})


def _chance_of_repeat(times_ms: np.ndarray, unit: np.ndarray, trial: np.ndarray) -> float:
    """The share of spikes that would share their tick of the clock with the unit's spike before."""
    n_rows = min(len(times_ms), 20_000)
    rows = np.unique(np.linspace(0, len(times_ms) - n_rows, 10).astype(int))[:, None] + np.arange(n_rows)
    rows = rows[:1] if len(times_ms) == n_rows else rows
    same_train = (np.diff(unit[rows]) == 0) & (np.diff(trial[rows]) == 0)
    intervals = np.diff(times_ms[rows])[same_train]
    intervals = intervals[intervals > 0]
    # Events need not fall on a tick, so only the times within a trial share a grid.
    pooled = pd.DataFrame({"trial": trial[rows[0]], "time": times_ms[rows[0]]}).sort_values(["trial", "time"])
    steps = np.r_[intervals, np.diff(pooled["time"])[np.diff(pooled["trial"]) == 0]]
    steps = steps[steps > 1e-5]
    if not len(intervals) or not len(steps):
        return 0.5 if len(steps) < 20 else min(0.5, steps.min() / np.ptp(times_ms))
    tick = steps.min()
    near = np.mean(intervals < (_N_TICKS + 0.5) * tick) / _N_TICKS
    next_tick = np.mean(intervals < 1.5 * tick)
    return float(min(1.0, max(near, next_tick, tick / np.median(intervals))))


def _in_excess(n_seen: int, n_expected: float, factor: float) -> bool:
    return n_seen > max(1, factor * n_expected) and bool(pdtrc(n_seen - 1, n_expected) < 1e-4)


def _come_in_runs(repeats: np.ndarray, chance: float) -> bool:
    """Whether there is a stretch in which every other row is a copy, too long for chance."""
    length = int(np.ceil(np.log(1e-3 / len(repeats)) / np.log(np.clip(chance, 1e-9, 0.99))))
    return length < len(repeats) and bool((repeats[length:] - repeats[:-length] <= 2 * length).any())


def _common_factors(copies: np.ndarray, owner: np.ndarray, n_owners: int, chance: float) -> np.ndarray:
    """How many times each trial or unit was exported: the number that divides the copies of all its spikes."""
    factor = np.zeros(n_owners, dtype=copies.dtype)
    np.gcd.at(factor, owner, copies)
    n_spikes = np.bincount(owner, minlength=n_owners)
    by_chance = min(chance, 0.6) ** n_spikes  # however coarse the clock, about half of all counts are odd
    is_sure = (factor > 1) & (by_chance < 1e-3 / n_owners)
    # Once some were exported twice, less evidence will do for the others.
    return np.where((factor > 1) & is_sure.any() & (by_chance < 0.05), factor, 1)


def window_of_spikes(times_ms: np.ndarray, request: Request) -> Window:
    if request.options.window_ms:
        return request.options.window_ms
    earliest, latest = times_ms.min(), times_ms.max()
    if len(times_ms) >= 50 and request.options.unobserved != "keep" and np.isfinite([earliest, latest]).all():
        sample = times_ms[:: 1 + len(times_ms) // 20_000]
        low, high = np.quantile(sample, [0.03, 0.97], method="nearest")
        least_gap = max(100, 0.1 * (high - low)) if high > low else np.inf
        if latest - high > least_gap:
            latest = _last_of_bulk(times_ms[times_ms >= high], high - low, len(times_ms))
        if low - earliest > least_gap:
            earliest = -_last_of_bulk(-times_ms[times_ms <= low], high - low, len(times_ms))
    start, stop = np.floor(np.round([earliest, latest], 6)) + np.array([0, 1])
    request.note(
        f"The window, {min(start, 0):g} to {stop:g} ms, is taken from the spikes. The option `window_ms` sets another."
    )
    return min(float(start), 0.0), float(stop)


def name_strays(
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame,
    window: Window,
    request: Request,
) -> None:
    """The spikes outside a window that was taken from the spikes."""
    rows = np.flatnonzero((times_ms < window[0] - ROUNDING_MS) | (times_ms >= window[1] - ROUNDING_MS))
    if len(rows):
        places = zip(
            times_ms[rows], units["name"].to_numpy()[unit[rows]], trial_names(trials)[trial[rows]], strict=True
        )
        strays = listed((f"{time:.10g} ms (unit {name}, trial {number})" for time, name, number in places), 5)
        request.doubt(f"These spikes lie far from all others, and are left out: {strays}. A `window_ms` can hold them.")


def _last_of_bulk(latest_ms: np.ndarray, span_ms: float, n_spikes: int) -> float:
    """The last time before a gap that few spikes lie beyond. The wider the gap, the more they may be."""
    times = np.sort(latest_ms)
    gaps = np.diff(times)
    n_beyond = np.arange(len(gaps), 0, -1)
    recent_ms = times[:-1] - times[np.maximum(np.arange(len(gaps)) - 20, 0)]  # what the last 20 spikes took
    is_abrupt = gaps > np.maximum(10 * recent_ms, max(100, 0.1 * span_ms))
    are_few = n_beyond <= max(3, n_spikes // 500)
    is_edge = (is_abrupt & are_few & (n_spikes >= 200)) | (gaps > max(1000, 5 * span_ms))
    return times[np.argmax(is_edge)] if is_edge.any() else times[-1]


def without_padding(lists: list[np.ndarray], request: Request, *, zeros: bool = True) -> list[np.ndarray]:
    """Without NaN, or a sentinel such as -1. In a matrix (`zeros`), also without zeros or a repeated last spike."""
    trains = [each[~np.isnan(each)] for each in lists]
    trains = _without_sentinel(trains, request, at_end=True)
    if not zeros:
        return trains
    for place, train in enumerate(trains):
        trimmed = np.trim_zeros(train, "b")
        if len(train) - len(trimmed) > (0 if len(trimmed) and trimmed[-1] > 0 else 1):
            trains[place] = trimmed
            request.note("Zeros at the end of a list are padding, not spikes.")
    trains = _without_sentinel(trains, request, at_end=False)
    for place, train in enumerate(trains):
        n_equal = _n_equal_at_end(train)
        if n_equal > 1:
            trains[place] = train[: len(train) - n_equal + 1]
            request.note("A last time that is repeated to the end of its list is one spike.")
    return trains


def _without_sentinel(trains: list[np.ndarray], request: Request, *, at_end: bool) -> list[np.ndarray]:
    # Mirrored in time, the start of a rising list is the end of one.
    sign = 1 if at_end else -1
    mirrored = [sign * train[::sign] for train in trains]
    suspects = [train[-1] for train in mirrored if _ends_oddly(train)]
    if at_end and not suspects:
        suspects = [train[0] for train in trains if len(train) == 1 and train[0] == -1]  # in place of an empty list
    if not suspects or (at_end and not any(suspects)):
        return trains
    values, n_lists = np.unique(suspects, return_counts=True)
    sentinel = values[n_lists.argmax()]
    n_padded = [_n_equal_at_end(train) if len(train) and train[-1] == sentinel else 0 for train in mirrored]
    bodies = [train[: len(train) - n] for train, n in zip(mirrored, n_padded, strict=True)]
    spikes = np.concatenate(bodies)
    if not len(spikes) or n_lists.max() <= len(suspects) / 2:
        return trains
    gap = max(spikes.min() - sentinel, sentinel - spikes.max())
    is_impossible = sign * sentinel <= 0 <= (sign * spikes).min() and sentinel == np.round(sentinel)
    falls_back = [bool(n and len(body) and body[-1] > sentinel) for body, n in zip(bodies, n_padded, strict=True)]
    recurs = n_lists.max() > 1 and (max(n_padded) > 1 or sum(falls_back) > 1)
    is_usual = any(falls_back) and sign * sentinel == -1
    if not (recurs or is_usual or is_impossible or gap > np.ptp(spikes) > 0):
        return trains
    request.note(f"The value {sign * sentinel + 0:g} at the {'end' if at_end else 'start'} of a list is padding.")
    # Among true times, one that neither repeats nor breaks the order is a spike.
    is_spike = [gap <= 0 and n == 1 and not falls for n, falls in zip(n_padded, falls_back, strict=True)]
    return [train if keep else sign * body[::sign] for train, body, keep in zip(trains, bodies, is_spike, strict=True)]


def _ends_oddly(train: np.ndarray) -> bool:
    """Whether its last value repeats, or alone breaks the order."""
    if len(train) < 2 or train[-1] > train[-2]:
        return False
    return bool(train[-1] == train[-2] or (train[1:-1] >= train[:-2]).all())


def _n_equal_at_end(train: np.ndarray) -> int:
    if len(train) < 2 or train[-1] != train[-2]:
        return min(1, len(train))
    differs = train[::-1] != train[-1]
    return int(differs.argmax()) if differs.any() else len(train)
