"""Spikes that a file holds more than once. Coarse time stamps and multi-unit channels also repeat a time."""

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from trialwise.readers._labels import trial_names
from trialwise.readers._request import Request, listed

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
