"""The fits that `xia2020_tensor` repeats on control data, for one field at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialwise import tca

_NEIGHBOURS = 3  # trials that are shuffled among themselves
_N_SHIFTS = 5


def fit_to(values: np.ndarray, surrogate: Callable[..., np.ndarray], **settings: Any) -> tca.Decomposition:
    return tca.decompose(surrogate(values, random_state=settings["random_state"]), **settings)


def shuffle_neighbours(values: np.ndarray, *, random_state: int) -> np.ndarray:
    """Each neuron's trials shuffled only with their neighbours in time, which keeps its slow drift."""
    return tca.shuffle_trials(values, groups=np.arange(values.shape[2]) // _NEIGHBOURS, random_state=random_state)


def gain_beyond_drift(values: np.ndarray, **settings: Any) -> float:
    """How much better the median neuron is fitted with the true trials than after `shuffle_neighbours`."""
    return tca.decompose(values, **settings).beside(fit_to(values, shuffle_neighbours, **settings))["gain"]


def skewness_if_shifted(values: np.ndarray, random_state: int) -> list[float]:
    streams = [np.random.default_rng([random_state, repeat]) for repeat in range(_N_SHIFTS)]
    draws = (tca.shift_trials(values, random_state=stream) for stream in streams)
    return [tca.reliabilities(draw)["reliability"].skew() for draw in draws]


def errors_if_shifted(values: np.ndarray, ranks: Sequence[int], random_state: int) -> pd.DataFrame:
    """Held-out errors for independent neurons that ignore the stimulus: data with no component to find."""
    return tca.held_out_errors(tca.shift_trials(values, random_state=random_state), ranks, random_state=random_state)


def at_ranks(values: np.ndarray, ranks: Sequence[int], **settings: Any) -> pd.DataFrame:
    """The numbers of Figs 2B, 2C and 4B at each `rank`."""
    rows = []
    for rank in ranks:
        fit = tca.decompose(values, rank=rank, **settings)
        shuffled = fit_to(values, tca.shuffle_trials, rank=rank, **settings)
        constraint = fit.numbers()["constraint_r_by_neuron"]
        rows.append((rank, fit.fit_and_reliability()["r"], fit.beside(shuffled)["gain"], constraint))
    return pd.DataFrame(rows, columns=["rank", "fit_reliability_r", "r2_gain", "constraint_r_by_neuron"])


def overlap_if_shuffled(joined: np.ndarray, n_shuffles: int, **settings: Any) -> tuple[float, float]:
    """The mean r between components of one stimulus once trials are shuffled, and the p of the real one being lower."""

    def within(tensor: np.ndarray) -> float:
        return tca.overlap(tensor, **settings).tests()["within_r"]

    stimulus = np.repeat([0, 1], joined.shape[2] // 2)
    seed = settings["random_state"]
    _, null, p = tca.shuffle_test(joined, within, n_shuffles=n_shuffles, groups=stimulus, random_state=seed)
    return pd.Series(null).mean(), p
