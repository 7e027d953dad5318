"""Small simulated recordings of sampled signals, each saved with one fault that laboratories' files have.

A function of `KINDS` takes a folder, a seed and `effect`, and gives the path and the options that read it. Without
`effect` the units are independent and the conditions mean nothing. With it, the units share a gain in each trial, and
respond differently in the two conditions.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Saved = tuple[Path, dict[str, Any]]

RATE_HZ = 20
N_FRAMES = 20


class Session(NamedTuple):
    """`means` is units x frames x trials, and `is_right` has each trial's condition."""

    means: np.ndarray
    is_right: np.ndarray
    rng: np.random.Generator

    @property
    def conditions(self) -> np.ndarray:
        return np.where(self.is_right, "right", "left")

    def traces(self) -> np.ndarray:
        return self.means + self.rng.normal(0, 0.7, self.means.shape)

    def counts(self) -> np.ndarray:
        return self.rng.poisson(self.means).astype(float)


def _session(seed: int, effect: bool, *, in_blocks: bool = False) -> Session:
    rng = np.random.default_rng(seed)
    n_units, n_repeats = rng.integers(8, 21), rng.integers(30, 61)
    is_right = np.repeat([False, True], n_repeats)
    if not in_blocks:
        rng.shuffle(is_right)
    frames = np.arange(N_FRAMES)[:, None]
    response = np.exp(-0.5 * ((frames - rng.uniform(4, 10, (n_units, 1, 1))) / 3) ** 2)
    means = rng.uniform(0.4, 1.5, (n_units, 1, 1)) * (1 + response) * np.ones(len(is_right))
    if effect:
        preference = rng.choice([-0.35, 0.35], (n_units, 1, 1)) * np.where(is_right, 1, -1)
        means = means * np.exp(preference + rng.normal(0, 0.3, len(is_right)))
    return Session(means, is_right, rng)


def _save_trials(folder: Path, values: np.ndarray, session: Session) -> Saved:
    np.save(folder / "traces.npy", values)
    pd.DataFrame({"label": session.conditions}).to_csv(folder / "labels.csv", index=False)
    options = {"axes": "neuron,time,trial", "sampling_rate_hz": RATE_HZ, "labels": str(folder / "labels.csv")}
    return folder / "traces.npy", options


def _on_clock(session: Session) -> tuple[np.ndarray, pd.DataFrame]:
    """Units x frames, with a rest after each trial; and the events."""
    traces = session.traces()
    rests = session.means[:, :1].mean(axis=2, keepdims=True) + session.rng.normal(0, 0.7, traces.shape)
    frames = np.concatenate([traces, rests], axis=1).transpose(0, 2, 1).reshape(len(traces), -1)
    onsets_s = np.arange(traces.shape[2]) * 2 * N_FRAMES / RATE_HZ
    return frames, pd.DataFrame({"onset_s": onsets_s, "condition": session.conditions})


def _save_events(folder: Path, events: pd.DataFrame) -> dict[str, Any]:
    events.to_csv(folder / "events.csv", index=False)
    return {"events": str(folder / "events.csv"), "window_ms": (0, 1000), "sampling_rate_hz": RATE_HZ}


def clean(folder: Path, seed: int, effect: bool) -> Saved:
    session = _session(seed, effect)
    return _save_trials(folder, session.traces(), session)


def zero_padding(folder: Path, seed: int, effect: bool) -> Saved:
    """Left trials end at about 700 ms and right ones at about 900 ms. Odd seeds give counts, and even ones traces."""
    session = _session(seed, effect)
    values = session.counts() if seed % 2 else session.traces()
    lengths = np.where(session.is_right, 18, 14) + session.rng.integers(-1, 2, len(session.is_right))
    values[:, np.arange(N_FRAMES)[:, None] >= lengths] = 0
    return _save_trials(folder, values, session)


def blocked_with_drift(folder: Path, seed: int, effect: bool) -> Saved:
    """One block of each condition, while each unit drifts its own way. The file does not say so."""
    session = _session(seed, effect, in_blocks=True)
    traces = session.traces()
    traces += session.rng.normal(0, 0.5, (len(traces), 1, 1)) * np.linspace(-1, 1, traces.shape[2])
    np.save(folder / "blocked.npy", traces.reshape(len(traces), N_FRAMES, 2, -1))
    return folder / "blocked.npy", {"axes": "neuron,time,condition,trial", "sampling_rate_hz": RATE_HZ}


def labels_by_stimulus(folder: Path, seed: int, effect: bool) -> Saved:
    """Both tables are grouped by stimulus. Without `match_labels` they are refused."""
    frames, events = _on_clock(_session(seed, effect))
    events = events.sort_values("condition", kind="stable")
    labels = pd.DataFrame({"trial": np.arange(len(events)) + 1, "label": events["condition"].to_numpy()})
    labels.to_csv(folder / "labels.csv", index=False)
    np.save(folder / "traces.npy", frames)
    options = {"axes": "neuron,time", "labels": str(folder / "labels.csv"), "match_labels": "row"}
    return folder / "traces.npy", _save_events(folder, events[["onset_s"]]) | options


def dropped_frames(folder: Path, seed: int, effect: bool) -> Saved:
    """2% of frames are missing. Odd seeds write them as zeros, and even ones as NaN."""
    session = _session(seed, effect)
    traces = session.traces() + 10
    traces[:, session.rng.random(traces.shape[1:]) < 0.02] = 0 if seed % 2 else np.nan
    return _save_trials(folder, traces, session)


def minus_one_padding(folder: Path, seed: int, effect: bool) -> Saved:
    """Lists of spike times, in a matrix whose short rows are filled with -1."""
    session = _session(seed, effect)
    counts = session.counts().astype(int)
    times = np.full((len(counts), counts.shape[2], counts.sum(axis=1).max()), -1.0)
    for unit, trial in np.ndindex(times.shape[:2]):
        frames = np.repeat(np.arange(N_FRAMES), counts[unit, :, trial])
        times[unit, trial, : len(frames)] = np.sort(frames + session.rng.random(len(frames))) * 1000 / RATE_HZ
    path, options = _save_trials(folder, times, session)
    return path, {"axes": "neuron,trial,spike", "time_unit": "ms", "labels": options["labels"]}


def planes_in_turn(folder: Path, seed: int, effect: bool) -> Saved:
    """Four planes at 5 volumes/s. Left events come as a volume starts, and right ones 80 ms into it.

    Taking the frames as simultaneous would make the same response look earlier in right trials.
    """
    session = _session(seed, effect)
    n_planes, volume_s = 4, 0.2
    onsets_s = 2 + 4 * np.arange(len(session.is_right)) + 0.08 * session.is_right
    volumes_s = np.arange(0, onsets_s[-1] + 4, volume_s)
    for plane in range(n_planes):
        since_s = volumes_s[:, None] + plane * volume_s / n_planes - onsets_s
        responses = np.exp(-0.5 * ((since_s - 0.6) / 0.5) ** 2)
        traces = session.means[plane::n_planes].mean(axis=1) @ responses.T
        traces += session.rng.normal(5, 0.3, traces.shape)
        plane_folder = folder / "suite2p" / f"plane{plane}"
        plane_folder.mkdir(parents=True, exist_ok=True)
        np.save(plane_folder / "F.npy", traces)
        np.save(plane_folder / "iscell.npy", np.ones((len(traces), 2)))
    events = pd.DataFrame({"onset_s": onsets_s, "condition": session.conditions})
    return folder / "suite2p", _save_events(folder, events) | {"sampling_rate_hz": 1 / volume_s, "window_ms": (0, 2000)}


def imagej_summary(folder: Path, seed: int, effect: bool) -> Saved:
    """A column for each region, to which ImageJ added their Average and Err."""
    frames, events = _on_clock(_session(seed, effect))
    table = pd.DataFrame(frames.T, columns=[f"ROI{number + 1}" for number in range(len(frames))])
    table = table.assign(Average=table.mean(axis=1), Err=table.sem(axis=1))
    table.round(4).to_csv(folder / "Results.csv", index=False)
    return folder / "Results.csv", _save_events(folder, events) | {"axes": "time,neuron"}


KINDS: dict[str, Callable[[Path, int, bool], Saved]] = {
    kind.__name__: kind
    for kind in (
        clean,
        zero_padding,
        blocked_with_drift,
        labels_by_stimulus,
        dropped_frames,
        minus_one_padding,
        planes_in_turn,
        imagej_summary,
    )
}
