"""Unobserved frames become NaN, and each trial of a signal gets the span in which it was observed."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed, trial_names
from trialwise.readers.observation._filled_frames import above_rest, filled_frames, filled_repeats
from trialwise.readers.observation._silent_bins import (
    MOST_DROPPED,
    dropped_frames,
    unrecorded_in_trials,
    unrecorded_on_clock,
)


def observed_in_trials(values: np.ndarray, trials: pd.DataFrame, request: Request) -> np.ndarray:
    """Channels x samples x trials, with NaN in place of padding and dropped frames."""
    repeats = filled_repeats(values)
    if repeats.any() and request.options.unobserved != "keep":
        request.doubt(
            f"{repeats.sum():,} traces of {request.name} are all zeros, in units that are otherwise never zero, so "
            "they count as not recorded. Set `unobserved` to keep to read them as data."
        )
        values = np.where(repeats[:, None], np.nan, values)
    values = _blanked(values, filled_frames(values), request)
    activity = above_rest(values)
    if activity is not None:
        values = _blanked(values, unrecorded_in_trials(activity, _conditions(trials)), request)
    return values


def observed_on_clock(
    values: np.ndarray, first: np.ndarray, last: np.ndarray, trials: pd.DataFrame, request: Request
) -> np.ndarray:
    """Channels x samples, with NaN where the recording paused. Each trial runs from the sample `first` to `last`."""
    values = values[:, :, None]
    values = _blanked(values, filled_frames(values), request)
    activity = above_rest(values)
    if activity is not None:
        values = _blanked(values, unrecorded_on_clock(activity, first, last, _conditions(trials)), request)
    return values[:, :, 0]


def without_dropped_frames(cut: np.ndarray, request: Request) -> np.ndarray:
    """Only trials that are cut from the clock show whether a brief silence is tied to their event."""
    activity = above_rest(cut)
    return cut if activity is None else _blanked(cut, dropped_frames(activity), request)


def observed_span(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's first observed sample, and the one after its last. Both are 0 if it has none."""
    observed = ~np.isnan(values).all(axis=0)
    stop = len(observed) - np.argmax(observed[::-1], axis=0)
    return np.argmax(observed, axis=0), np.where(observed.any(axis=0), stop, 0)


def cut_by_pause(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The few trials that a pause cuts short. If it does so to most, the window is too long, and they all stay."""
    first, stop = observed_span(values)
    is_short = (stop > 0) & (np.maximum(first, lengths - stop) > np.minimum(MOST_DROPPED, np.maximum(1, lengths / 4)))
    return is_short & (is_short.sum() < np.sum(stop > 0) / 2)


def leave_out_unobserved(trials: pd.DataFrame, lost: np.ndarray, request: Request) -> None:
    if lost.any():
        request.leave_out(trials, lost, "not recorded")
        names = listed(trial_names(trials)[lost])
        request.doubt(f"{lost.sum()} trials of {request.name} ({names}) were not recorded, and are left out.")


def with_spans(trials: pd.DataFrame, values: np.ndarray, start_ms: float, step_ms: float) -> pd.DataFrame:
    """`trials` with `begin_ms` and `end_ms`, where some were not observed from the first sample or to the last."""
    first, stop = observed_span(values)
    if first.any():
        trials = trials.assign(begin_ms=(start_ms + first * step_ms).round(6))
    if (stop < values.shape[1]).any() or "end_ms" in trials:
        ends_ms = (start_ms + stop * step_ms).round(6)
        stated = trials["end_ms"].to_numpy(float) if "end_ms" in trials else ends_ms
        trials = trials.assign(end_ms=np.where(stated < ends_ms + step_ms - 1e-6, stated, ends_ms))
    return trials


def refuse_empty(values: np.ndarray, request: Request) -> None:
    if np.isnan(values).all():
        raise ReadError(f"{request.name} holds only NaN or padding in its trials")


def _conditions(trials: pd.DataFrame) -> np.ndarray:
    return pd.factorize(trials["condition"])[0] if "condition" in trials else np.zeros(len(trials), dtype=int)


def _blanked(values: np.ndarray, frames: np.ndarray, request: Request) -> np.ndarray:
    if not frames.any():
        return values
    found = f"{frames.sum():,} frames of {request.name} are constant or silent beyond what its own activity allows"
    if request.options.unobserved == "keep":
        request.doubt(f"{found}. They count as data, because `unobserved` is keep.")
        return values
    request.doubt(f"{found}, so they count as not recorded. Set `unobserved` to keep to read them as data.")
    return np.where(frames, np.nan, values)
