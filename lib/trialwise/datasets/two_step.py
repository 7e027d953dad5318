"""Nine sessions from the anterior cingulate cortex of two macaques in a two-step task (Miranda et al. 2025)."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise._base.validation import check_choice
from trialwise.datasets._registry import fetch
from trialwise.recordings import SpikeTrials

__all__ = ["SESSIONS", "around", "load_reactions", "load_two_step"]

_CELLS = {
    "Charlie 2": {"ACC": range(8, 22)},
    "Charlie 3": {"ACC": range(22, 32)},
    "Charlie 4": {"ACC": range(32, 49)},
    "Charlie 5": {"ACC": range(49, 65)},
    "Charlie 6": {"ACC": range(65, 77)},
    "Charlie 7": {"ACC": range(77, 98)},
    "Charlie 8": {"ACC": range(98, 116)},
    "Charlie 9": {"ACC": range(116, 131)},
    "Jacob 26": {"ACC": range(232, 240), "DLPFC": range(184, 187), "misc": range(265, 278)},
}
SESSIONS = tuple(_CELLS)
_EVENTS = {22: "fixation", 23: "first choice", 25: "transition", 33: "second choice", 37: "reward cue"}
_EPOCH_MS = 400
_BEFORE_MS, _AFTER_MS = 600, 700  # room around the epochs, for lags and smoothing


def load_two_step(sessions: Iterable[str] = SESSIONS) -> list[SpikeTrials]:
    """Times count from fixation. An epoch is the 400 ms after an event, or until the next one.

    `trials` has the reward as its `condition`, and `choice`: "worse" if the other picture of the second pair would
    have paid more, "better" on the other free trials, and "forced". That label is ours, not the authors'.

    Parameters
    ----------
    sessions : iterable of str
        Names from `SESSIONS`, such as "Charlie 2".

    Returns
    -------
    list of SpikeTrials
        One for each session, with times in ms.
    """
    files = fetch("macaque-acc-two-step")
    behaviour = loadmat(files["PreparedData.mat"])["PreparedData"]
    return [_session(name, files, behaviour) for name in sessions]


def load_reactions(name: str) -> SpikeTrials:
    """One session from 400 ms before the first pair of pictures to 600 ms after, with `reaction_time_ms`.

    The `condition` is the picture that was chosen.
    """
    session = around(load_two_step([name])[0], "first choice", (-400.0, 600.0))
    monkey, number = name.split()
    behaviour = loadmat(fetch("macaque-acc-two-step")["PreparedData.mat"])["PreparedData"]
    record = behaviour[int(monkey == "Jacob")][0][int(number) - 1][0]
    pictures = [f"picture {picture}" for picture in np.squeeze(record["PicChosen1"]).astype(int)]
    trials = pd.DataFrame({"condition": pictures, "reaction_time_ms": np.squeeze(record["RT1"]).astype(float)})
    return replace(session, trials=trials)


def around(session: SpikeTrials, event: str, window_ms: tuple[float, float]) -> SpikeTrials:
    """A session with its times counted from another `event`, such as "reward cue", and cut to a window around it."""
    check_choice(event, "event", tuple(_EVENTS.values()))
    assert session.epochs is not None
    zero = session.epochs.loc[session.epochs["epoch"] == event, "start_ms"].to_numpy()
    trials = session.trials.assign(end_ms=(session.trials["end_ms"] - zero).clip(upper=window_ms[1]))
    times_ms = session.times_ms - zero[session.trial]
    return replace(session, times_ms=times_ms, trials=trials, window_ms=window_ms, epochs=None).cut(*window_ms)


def _session(name: str, files: dict[str, Path], behaviour: Any) -> SpikeTrials:
    check_choice(name, "session", SESSIONS)
    cells = [(area, cell) for area, numbers in _CELLS[name].items() for cell in numbers]
    events = pd.read_parquet(files[f"ACC/trial_timings/cell_{_CELLS[name]['ACC'][0]}.parquet"])
    clock_ms = events.pivot_table("times", "trial_number", "codes", "first")[list(_EVENTS)].to_numpy(float)
    fixation_ms = clock_ms[:, 0]
    events_ms = clock_ms - fixation_ms[:, None]  # trials x events
    end_ms = events_ms[:, -1] + _AFTER_MS

    spikes = []
    for unit, (area, cell) in enumerate(cells):
        times_ms = np.load(files[f"{area}/spikes/cell_{cell}.npy"])
        trial = np.searchsorted(fixation_ms - _BEFORE_MS, times_ms, side="right") - 1
        latencies_ms = times_ms - fixation_ms[trial]
        inside = (trial >= 0) & (latencies_ms < end_ms[trial])
        spikes.append((latencies_ms[inside], np.full(inside.sum(), unit), trial[inside]))
    spike_ms, spike_unit, spike_trial = map(np.concatenate, zip(*spikes, strict=True))

    monkey, number = name.split()
    monkeys_sessions = behaviour[("Charlie", "Jacob").index(monkey)][0]
    return SpikeTrials(
        times_ms=spike_ms,
        unit=spike_unit,
        trial=spike_trial,
        units=pd.DataFrame({"name": [f"{area.replace('misc', 'FP')} {cell}" for area, cell in cells]}),
        trials=_trials(monkeys_sessions[int(number) - 1][0]).assign(end_ms=end_ms),
        window_ms=(-_BEFORE_MS, end_ms.max()),
        name=name,
        epochs=_epochs(events_ms),
    )


def _epochs(events_ms: np.ndarray) -> pd.DataFrame:
    n_trials = len(events_ms)
    next_event_ms = np.pad(events_ms[:, 1:], [(0, 0), (0, 1)], constant_values=np.inf)
    return pd.DataFrame(
        {
            "trial": np.arange(n_trials).repeat(len(_EVENTS)),
            "start_ms": events_ms.ravel(),
            "stop_ms": np.minimum(events_ms + _EPOCH_MS, next_event_ms).ravel(),
            "epoch": list(_EVENTS.values()) * n_trials,
        }
    )


def _trials(session: Any) -> pd.DataFrame:
    def field(name: str) -> np.ndarray:
        return np.squeeze(session[name]).astype(int)

    levels, picture = field("RandomWalkLevelsRew2"), field("PicChosen2") - 3  # level 1 pays most
    rows = np.arange(len(picture))
    choice = np.where(levels[rows, picture ^ 1] < levels[rows, picture], "worse", "better")
    rewards = np.array(["high reward", "medium reward", "no reward"])[field("LevelRew2") - 1]
    return pd.DataFrame({"condition": rewards, "choice": np.where(field("TrialType") == 1, choice, "forced")})
