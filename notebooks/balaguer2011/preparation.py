"""From recordings to the rates that the notebooks analyse."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise import kernel_space as ks
from trialwise.questions import Design
from trialwise.recordings import Container, SpikeTrials, Trajectories
from trialwise.simulate.maze_ensemble import simulate_maze

__all__ = ["first_half", "own_rates", "pooled", "simulated_performers", "simulated_rat", "summed"]

_PERFORMERS = {"good": (100, 3.0, 1), "bad": (200, 0.5, 5)}  # the first rat's number, the attractors' depth, mistakes


def first_half(rates: Trajectories) -> np.ndarray:
    return Design.of(rates, screen=False).folds(2) == 0


def own_rates(
    recording: Container, densities: Callable[[Container], Trajectories], most: float, max_lag: int | None, seed: int
) -> tuple[Trajectories, str]:
    """A user's recording as at `most` so many rates with epochs, and sentences on what was done to it."""
    design = Design.of(recording)
    if design.recording.epochs is None:
        design = design.shared_span()  # or the length of a trial could tell its condition
    rates, origin = ks.with_epochs(densities(design.recording))
    rates, sampled = ks.within_size(rates, most, seed)
    rates, strays = ks.without_strays(rates, first=first_half(rates), max_lag=max_lag)
    return rates, " ".join([*design.remarks, f"{origin}{sampled}{strays}"])


def summed(rates: Trajectories) -> Trajectories:
    """The population's total rate, which keeps how active it is and loses which units are."""
    series = [each.sum(axis=1, keepdims=True) for each in rates.series]
    return Trajectories(series, rates.bin_s, epochs=rates.epochs, trials=rates.trials)


def pooled(mazes: Sequence[Trajectories]) -> Trajectories:
    """Single trials as one recording. As in the paper, units are matched by their rank in rate."""
    by_rate = [maze.series[0][:, np.argsort(-maze.series[0].mean(axis=0))] for maze in mazes]
    epochs = [labels for maze in mazes for labels in maze.epochs or []]
    return replace(mazes[0], series=by_rate, epochs=epochs, trials=pd.DataFrame())


def simulated_rat(number: int, delay_s: float, seed: int, **settings: Any) -> SpikeTrials:
    return simulate_maze(1, n_units=8, delay_s=delay_s, random_state=[seed, number], **settings)


def simulated_performers(n_rats: int, delay_s: float, seed: int) -> dict[tuple[str, int], SpikeTrials]:
    """By group and number: `n_rats` good ones with deep attractors, and as many bad ones with shallow ones."""
    return {
        (group, number): simulated_rat(number, delay_s, seed, depth=depth, n_errors=n_errors)
        for group, (first, depth, n_errors) in _PERFORMERS.items()
        for number in range(first, first + n_rats)
    }
