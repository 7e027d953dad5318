"""The public sessions of spikes on which answers are tried, in two halves.

Methods were developed on the half `develop`. The half `held out` was run once they were fixed, and is reported apart.
V1 and reaching have one session each, which served in development.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.datasets.reaching import load_seven_reaches
from trialwise.datasets.two_step import SESSIONS, around, load_two_step
from trialwise.datasets.v1_gratings import STIMULUS_MS, load_v1_gratings
from trialwise.recordings import SpikeTrials

__all__ = ["DATASETS", "HALVES", "session", "sessions"]

HALVES = ("develop", "held out")
DATASETS = {
    "barrel": "reyes-puerta-2015",
    "cingulate": "macaque-acc-two-step",
    "V1": "v1-gratings",
    "reaching": "macaque-reaching",
}
_N_RATS = 13
_REWARD_WINDOW_MS = (0.0, 700.0)


def sessions(family: str, half: str) -> list[str]:
    """The names of a family's sessions in one half. Sessions take turns, in the data set's own order."""
    rats = [f"rat {number}" for number in range(1, _N_RATS + 1)]
    halves = {
        "barrel": (rats[::2], rats[1::2]),
        "cingulate": (SESSIONS[1::2], SESSIONS[::2]),  # which keeps the second monkey for the test
        "V1": (["V1"], []),
        "reaching": (["reaching"], []),
    }
    return list(halves[family][HALVES.index(half)])


@cache
def session(name: str) -> SpikeTrials:
    """One session, with trials of one length. Cingulate cortex is cut to the 700 ms after the reward cue."""
    if name == "V1":
        return load_v1_gratings().cut(0, STIMULUS_MS)
    if name == "reaching":
        reaches = load_seven_reaches()
        in_turn = np.argsort(reaches.trials.groupby("condition").cumcount().to_numpy(), kind="stable")
        return replace(reaches.take_trials(in_turn), order_known=True)  # we take the targets to have been interleaved
    if name in SESSIONS:
        return around(load_two_step([name])[0], "reward cue", _REWARD_WINDOW_MS)
    return _rats()[int(name.removeprefix("rat ")) - 1]


@cache
def _rats() -> list[SpikeTrials]:
    return load_barrel_cortex()
