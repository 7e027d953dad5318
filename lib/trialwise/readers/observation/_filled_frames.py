"""Frames that were filled in and not measured: a constant in every channel, or the last frame held.

Arrays are channels x samples x trials, and masks of frames are samples x trials. Where zero is a value that the signal
takes by itself, as counts do, all-zero frames are left to `_silent_bins`.
"""

import numpy as np

CHANCE = 1e-3  # how often a sound recording may lose something to one of these rules

_MOST_SAMPLED = 1_000_000
_LEAST_TURNS = 5  # fewer turns in a trial make a drawn shape, such as a step or a ramp, whose flat parts are meant
_LEAST_HELD = 3
_LEAST_AT_REST = 0.1  # the share of a channel's samples that lie at its lowest value, if that is its rest


def filled_frames(values: np.ndarray) -> np.ndarray:
    """The frames that only fill a gap."""
    filled = np.zeros(values.shape[1:], dtype=bool)
    if not _wanders(values):
        return filled
    level = _common_level(values)
    for sentinel in _sentinels(level):
        filled |= _frames_of(sentinel, values, level)
    measured = np.where(filled, np.nan, values) if filled.any() else values
    activity = above_rest(measured)
    if activity is not None:
        at_rest = np.fmax.reduce(activity) == 0
        padding = _frames_of(0.0, measured, level) & ~at_rest  # z-scored first, and padded then
        return filled | padding | _held_frames(measured, level, ignored=at_rest | padding)
    zeros = _frames_of(0.0, measured, level)
    everywhere = np.flatnonzero(zeros.all(axis=1))
    if len(everywhere) == 1 and zeros.sum() == zeros.shape[1] > 1:
        zeros[everywhere] = False  # the baseline from which every trial was measured
    return filled | zeros | _held_frames(measured, level, ignored=zeros)


def filled_repeats(values: np.ndarray) -> np.ndarray:
    """Channels x trials that are all zeros, in channels that are otherwise never zero: they have fewer repeats."""
    is_zero = values == 0
    blank = is_zero.any(axis=1) & (is_zero | np.isnan(values)).all(axis=1)
    if len(values) == 1 or not blank.any() or not _wanders(values):
        return np.zeros_like(blank)
    n_measured = np.sum(~blank, axis=1) * values.shape[1]
    has_zeros = (is_zero.any(axis=1) & ~blank).any(axis=1)
    is_plausible = has_zeros | (n_measured < 100) | (values.shape[1] < 5)
    return blank & ~is_plausible[:, None] & ~blank.all(axis=0)


def _common_level(values: np.ndarray) -> np.ndarray:
    """The value that all channels have in each frame, or NaN where they differ."""
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    return np.where(lowest == highest, lowest, np.nan)


def above_rest(values: np.ndarray) -> np.ndarray | None:
    """The signal less its resting value, if it has one: zero, or what z-scoring made of each channel's zero."""
    if _rests_at_zero(values):
        return values
    floors = np.fmin.reduce(values, axis=(1, 2), keepdims=True)
    at_floor = values == floors
    active = (values > floors).any(axis=0)
    if not floors.any() or not active.any() or np.median(at_floor[:, active].mean(axis=1)) < _LEAST_AT_REST:
        return None
    return values - floors if active.sum() >= 10 / _LEAST_AT_REST else None


def _rests_at_zero(values: np.ndarray) -> bool:
    """Whether zero is an ordinary value, as it is for counts, rates and deconvolved activity."""
    positive = _sample(values[values > 0])
    if not len(positive) or (values < 0).any():
        return False
    if count_step(values):
        return True
    active = (values > 0).any(axis=0)
    live = (values > 0).any(axis=(1, 2))
    if live.sum() < 3:
        return _falls_to_zero(np.fmax.reduce(values))
    has_zeros = ((values == 0) & active).any(axis=(1, 2))
    return bool(has_zeros[live].mean() >= 0.5)


def _falls_to_zero(trace: np.ndarray) -> bool:
    """Whether one trace reaches zero gradually, or often, or now and then from nearby."""
    positive, is_zero = trace[trace > 0], trace == 0
    beside = np.concatenate([trace[1:][is_zero[:-1]], trace[:-1][is_zero[1:]]])
    beside = beside[beside > 0]
    if not len(beside):
        return False
    _, start, stop = runs_of(is_zero)
    if (stop < len(trace))[start > 0].all() and positive.min() < 0.25 * np.median(positive):
        return True  # it is zero until its first transient, which decays and is never cut off
    n_returns = np.sum((start > 0) & (stop < len(trace)))
    is_near = positive.min() < 1.5 * np.ptp(positive)
    is_often = n_returns > 0.15 * len(positive)
    is_gradual = np.median(beside) < 0.25 * np.median(positive)
    return bool(is_gradual or is_often or (is_near and n_returns >= 3))


def count_step(values: np.ndarray) -> float | None:
    """What one spike adds, if the values are counts or a multiple of them."""
    positive = _sample(values[values > 0])
    for step in (positive.min(), 1.0):
        counts = positive / step
        if np.abs(counts - counts.round()).max() < 1e-4 and np.median(counts) < 50:
            return float(step)
    return None


def runs_of(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trial, start and stop of each run of true frames."""
    trial, sample = np.nonzero(np.diff(mask.T, axis=1, prepend=False, append=False))
    return trial[::2], sample[::2], sample[1::2]


def mask_of(shape: tuple[int, ...], trial: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The frames in these runs."""
    mask = np.zeros(shape, dtype=bool)
    for column, first, last in zip(trial, start, stop, strict=True):
        mask[first:last, column] = True
    return mask


def _sample(values: np.ndarray) -> np.ndarray:
    return values[:: 1 + len(values) // _MOST_SAMPLED]


def _wanders(values: np.ndarray) -> bool:
    """Whether the traces go up and down, as anything measured does."""
    turns = np.zeros(values.shape[2])
    for channel in values:
        rises = channel[1:] > channel[:-1]
        turns += (rises[1:] != rises[:-1]).sum(axis=0)
        if turns.max() >= _LEAST_TURNS:
            return True
    return False


def _sentinels(level: np.ndarray) -> list[float]:
    """The extreme levels that recur, such as -1 or 9999."""
    extremes = {np.fmin.reduce(level, axis=None), np.fmax.reduce(level, axis=None)}
    return [float(extreme) for extreme in extremes if extreme != 0 and np.sum(level == extreme) > 1]


def _frames_of(constant: float, values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The frames in which every channel is `constant`, unless the signal could have come to that by itself."""
    frames = level == constant
    if not frames.any():
        return frames
    n_others = np.sum(~frames)
    if len(values) > 1 and np.isnan(level).mean() > 0.01:
        shares = (np.sum(((values == constant) | np.isnan(values)) & ~frames, axis=(1, 2)) + 1) / (n_others + 1)
        by_chance = frames.size * shares.prod()
        # Units may all fire once, or reach their ceiling, in a shared response. A sentinel is not among their values.
        is_foreign = constant == 0 or not ((values == constant) & ~frames).mean() > 1e-3
        return frames & (by_chance < 10 * CHANCE and is_foreign)
    others = level[~frames & ~np.isnan(level)]
    if not len(others) or not np.ptp(others):
        return np.zeros_like(frames)
    gap = max(others.min() - constant, constant - others.max())
    is_far = gap > np.ptp(others) * (0.5 if constant == 0 else 3)
    is_negative_count = constant <= -1 and others.min() == 0
    return frames & (is_far or is_negative_count)


def _held_frames(values: np.ndarray, level: np.ndarray, *, ignored: np.ndarray) -> np.ndarray:
    """Runs of one frame that are far longer than those by which the signal repeats itself."""
    missing = np.isnan(values)
    absent = missing.all(axis=0)
    repeats = ((values[:, 1:] == values[:, :-1]) | (missing[:, 1:] & missing[:, :-1])).all(axis=0)
    repeats &= ~(absent | ignored)[1:]
    trial, start, stop = runs_of(repeats)
    n_repeats, stop = stop - start, stop + 1
    at_start = start == np.argmax(~absent, axis=0)[trial]
    at_end = stop == len(absent) - np.argmax(~absent[::-1], axis=0)[trial]
    inside = ~(at_start | at_end)

    # Shifted or z-scored activity rests at each channel's lowest value, within trials as well as at their edges.
    at_floor = ~(values[:, start, trial] > np.fmin.reduce(values, axis=(1, 2))[:, None]).any(axis=0)
    is_rest = at_floor & (np.sum(at_floor & inside) >= 3)

    n_changes = np.sum(~repeats & ~(absent | ignored)[1:])
    chance_of_repeat = (inside.sum() + 1) / (n_changes + 2)
    usual = 4 * np.quantile(n_repeats[inside], 0.95) if inside.sum() >= 10 else 0
    n_trials = absent.shape[1]
    filled = np.zeros(len(trial), dtype=bool)
    for edge in (at_start, at_end):
        too_long = edge & (n_repeats > max(usual, np.log(CHANCE / n_trials) / np.log(chance_of_repeat)))
        is_baseline = too_long.sum() == n_trials > 1 and not np.ptp(n_repeats[too_long])
        filled |= too_long & (not is_baseline or level[start, trial] == 0)
        if too_long.sum() > 1 and not is_baseline and chance_of_repeat < 0.01:
            filled |= edge
    # One cell's sweep may be flat where its amplifier saturates, or an artefact was blanked.
    if len(values) > 1 or n_trials == 1:
        least = np.log(CHANCE / (n_changes + 1)) / np.log(chance_of_repeat)
        filled |= inside & (n_repeats > max(usual, 2 * least, _LEAST_HELD))
    filled &= ~is_rest

    # A frame that is held was itself measured, unlike a constant that all the padding shares.
    first_level = level[start, trial]
    levels, n_runs = np.unique(first_level[filled], return_counts=True, equal_nan=False)
    constants = levels[(levels == 0) | (n_runs > max(1, filled.sum() / 2))]
    is_held = ~np.isin(first_level, constants) & ~(at_start & at_end)
    start, stop = start + (is_held & ~at_start), stop - (is_held & at_start)
    mask = mask_of(absent.shape, trial[filled], start[filled], stop[filled])
    for edge, sample in ((at_start, 0), (at_end, -1)):
        if (filled & edge & ~(at_start & at_end)).any():
            mask[sample] |= np.isin(level[sample], constants)  # padding of one frame repeats nothing
    return mask
