"""Zeros that stand for unrecorded time, in counts, rates and deconvolved activity, where most zeros are true.

The evidence against a silence is the number of events that it should have held. That is exponential with mean 1 for
Poisson units, and is scaled down for a population that often falls silent and fires again.
Arrays are channels x samples x trials, and masks of frames are samples x trials.
"""

import numpy as np
import pandas as pd

from trialwise.readers.observation._filled_frames import CHANCE, count_step, mask_of, runs_of

_MOST_PER_BIN = 5  # the spikes of a burst are not separate pieces of evidence
MOST_DROPPED = 3  # frames in a row; more are a pause
_LEAST_SILENCES = 3  # to learn how long they last
_LEAST_ACTIVE = 5  # units, in all but the quietest hundredth of frames


def unrecorded_in_trials(values: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """Whole trials, their padded ends, and dropped frames. A silence that the trial recovers from stays."""
    silent = _silent_frames(values)
    if not silent.any():
        return silent
    events = _events(values)
    unrecorded = dropped_frames(values)
    unrecorded[:, _dead_trials(events, conditions)] = True
    events[np.isnan(values).all(axis=0) | unrecorded] = np.nan
    unrecorded |= _padded_ends(events, conditions)
    unrecorded |= _padded_ends(events[::-1], conditions)[::-1]
    return unrecorded & silent


def unrecorded_on_clock(values: np.ndarray, first: np.ndarray, last: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """A late start, a stop, or a pause as long as a trial. Each trial runs from the sample `first` to `last`."""
    silent = _silent_frames(values)
    if not silent.any():
        return silent
    events = _events(values)[:, 0]
    column, start, stop = runs_of(silent)
    rate = events.sum() / (len(events) - np.max(stop - start))
    gaps = np.diff(np.flatnonzero(~silent)) - 1
    implausible = rate * (stop - start) > _dispersion(rate * gaps) * np.log(len(events) / CHANCE)
    at_edge = (start == 0) | (stop == len(events))
    is_pause = implausible & ~at_edge & (stop - start >= np.median(last - first))

    # A silence of its own in most trials of a condition is their response.
    pauses = np.flatnonzero(is_pause)
    overlaps = (start[pauses, None] < last) & (stop[pauses, None] > first)
    overlaps &= overlaps.sum(axis=1, keepdims=True) == 1
    by_condition = pd.Series(overlaps.any(axis=0)).groupby(conditions)
    responds = ((by_condition.transform("mean") > 0.5) & (by_condition.transform("sum") > 2)).to_numpy()
    is_pause[pauses[overlaps[:, responds].any(axis=1)]] = False

    lost = is_pause | (implausible & at_edge)
    return mask_of(silent.shape, column[lost], start[lost], stop[lost])


def dropped_frames(values: np.ndarray) -> np.ndarray:
    """Brief silences at no fixed time of the trial, in a population that otherwise never comes near silence."""
    silent = _silent_frames(values)
    n_active = (values > 0).sum(axis=0)
    if not n_active.any() or np.quantile(n_active[n_active > 0], 0.01) < _LEAST_ACTIVE:
        return np.zeros_like(silent)
    trial, start, stop = runs_of(silent)
    brief = stop - start <= MOST_DROPPED
    inside = (start > 0) & (stop < len(silent))
    if np.sum(inside & (stop - start > 1)) > 2 + 0.25 * inside.sum():
        return np.zeros_like(silent)  # frames drop one by one, but a population's silences last
    dropped = mask_of(silent.shape, trial[brief], start[brief], stop[brief])
    n_dropped = dropped.sum(axis=1, keepdims=True)
    typical = np.median(n_dropped)
    return dropped & (n_dropped <= typical + 4 * np.sqrt(typical + 1))


def _silent_frames(values: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values) == 0


def _events(values: np.ndarray) -> np.ndarray:
    """The population's spikes in each frame, or else its peaks, since smoothing spreads one event over many frames."""
    step = count_step(values)
    events = np.zeros(values.shape[1:])
    for channel in values:
        trace = np.nan_to_num(channel)
        if step:
            events += np.minimum(trace / step, _MOST_PER_BIN)
        else:
            padded = np.pad(trace, ((1, 1), (0, 0)))
            events += (trace > padded[:-2]) & (trace >= padded[2:])
    return events


def _dispersion(evidence: np.ndarray) -> float:
    """How much longer than a Poisson population's the silences between events are."""
    return max(1.0, float(np.quantile(evidence, 0.99) / np.log(100))) if len(evidence) else 1.0


def _dead_trials(events: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """Silent throughout, although even the quiet trials of their condition hold many events."""
    totals = events.sum(axis=0)
    if totals.all() or not totals.any():
        return totals == 0
    expected = np.broadcast_to(events[:, totals > 0].mean(axis=1, keepdims=True), events.shape)
    usual = _usual_silence(events, expected, np.ones(events.shape, dtype=bool))
    active = pd.Series(totals).where(totals > 0)
    quiet = active.groupby(conditions).transform("quantile", 0.1).fillna(active.quantile(0.1)).to_numpy()
    return (totals == 0) & (quiet / usual > np.log(len(totals) / CHANCE))


def _padded_ends(events: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """The frames after each trial's last event, where those are too many. `events` is NaN where nothing was seen."""
    observed, events = ~np.isnan(events), np.nan_to_num(events)
    sample = np.arange(len(events))[:, None]
    fired = events.any(axis=0)
    if not fired.any():
        return np.zeros_like(observed)
    last = len(events) - 1 - np.argmax(events[::-1] > 0, axis=0)
    running = observed & fired & (sample < last)
    after = observed & fired & (sample > last)

    pooled = np.sum(events * running, axis=1) / running.sum(axis=1).clip(min=1)
    expected = np.empty_like(events)
    for condition in np.unique(conditions):
        own = conditions == condition
        expected[:, own] = np.minimum(pooled, _continued_rate(events[:, own], running[:, own]))[:, None]
    n_seen, n_due = np.sum(events * running, axis=0), np.sum(expected * running, axis=0).clip(min=1e-9)
    # Whatever the trial's own gain, each of its events could as well have come after its last.
    evidence = n_seen * np.log1p(np.sum(expected * after, axis=0) / n_due)
    evidence /= _usual_silence(events, expected * (n_seen + 1) / (n_due + 1), running)

    limit = np.log(fired.sum() / CHANCE)
    # Many trials may each end a little too early for any one of them to tell.
    are_padded = evidence[fired].clip(max=limit).mean() > 1.5 + 4 / np.sqrt(fired.sum())
    # A lone trial needs more: under anaesthesia a whole population now and then stays silent that long.
    return after & (are_padded | (evidence > 3 * limit))


def _continued_rate(events: np.ndarray, running: np.ndarray) -> np.ndarray:
    """Events a frame in the trials that are still running. When none is, it stays what it was for the last few."""
    totals, n_running = np.sum(events * running, axis=1), running.sum(axis=1)
    recent = np.cumsum(totals[::-1])[::-1] - totals < 20
    final = totals[recent].sum() / max(1, n_running[recent].sum())
    return np.where(n_running > 0, totals / n_running.clip(min=1), final)


def _usual_silence(events: np.ndarray, expected: np.ndarray, running: np.ndarray) -> float:
    """The evidence that a trial's last silence would have, were it like those that the population recovers from."""
    trial, sample = np.nonzero(events.T)
    same_trial = trial[1:] == trial[:-1]
    trial, before, after = trial[1:][same_trial], sample[:-1][same_trial], sample[1:][same_trial]
    so_far = np.cumsum(expected * running, axis=0)
    evidence = so_far[after - 1, trial] - so_far[before, trial]
    n_frames = after - before - 1
    if np.sum(n_frames > 1) < _LEAST_SILENCES or not evidence.any():
        return _dispersion(evidence)
    # A trial is likelier to end in a long silence than in a short one, and long ones rarely fit within it.
    beyond_first = evidence * (1 - 1 / n_frames.clip(min=1))
    return max(_dispersion(evidence), float(np.average(beyond_first, weights=evidence)))
