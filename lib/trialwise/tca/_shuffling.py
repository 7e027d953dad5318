"""Controls that keep each neuron's responses, and remove what neurons share or what is locked to the stimulus."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from trialwise._base.validation import Seed, check_count, generator
from trialwise.tca._input import Tensor, as_responses


def shuffle_trials(tensor: Tensor, *, groups: ArrayLike | None = None, random_state: Seed = None) -> np.ndarray:
    """Each neuron's trials in an order of its own. With `groups` (a label per trial), trials stay in their group."""
    values, rng = as_responses(tensor, min_trials=2), generator(random_state)
    n_trials = values.shape[2]
    labels = np.zeros(n_trials) if groups is None else np.asarray(groups)
    if labels.shape != (n_trials,):
        raise ValueError(f"groups must hold one label for each of the {n_trials} trials")
    codes = np.unique(labels, return_inverse=True)[1]
    places = np.argsort(np.argsort(codes, kind="stable"))
    shuffled = np.empty(values.shape)
    for neuron, responses in enumerate(values):
        shuffled[neuron] = responses[:, np.argsort(codes + rng.random(n_trials))[places]]
    return shuffled


def shift_trials(tensor: Tensor, *, random_state: Seed = None) -> np.ndarray:
    """Each trial of each neuron rolled in time by its own random amount, so that nothing is locked to the stimulus."""
    values, rng = as_responses(tensor), generator(random_state)
    n_neurons, n_bins, n_trials = values.shape
    shifted = np.empty(values.shape)
    for neuron, shifts in enumerate(rng.integers(n_bins, size=(n_neurons, n_trials))):
        windows = sliding_window_view(np.tile(values[neuron].T, 2), n_bins, axis=1)
        shifted[neuron] = windows[np.arange(n_trials), shifts].T
    return shifted


def shuffle_test(
    tensor: Tensor,
    statistic: Callable[[np.ndarray], float],
    *,
    n_shuffles: int = 19,
    groups: ArrayLike | None = None,
    random_state: Seed = None,
) -> tuple[float, np.ndarray, float]:
    """`statistic(tensor)`, its values on shuffled trials, and the one-sided p that it is as *low* by chance.

    The level is exact if neurons are independent given the stimulus and their trials exchangeable, whatever the
    statistic does: it may include a fit. An undefined statistic never counts as evidence.
    """
    values, rng = as_responses(tensor, min_trials=2), generator(random_state)
    draws = range(check_count(n_shuffles, "n_shuffles"))
    null = np.array([statistic(shuffle_trials(values, groups=groups, random_state=rng)) for _ in draws], dtype=float)
    actual = float(statistic(values))
    return actual, null, float(1 + np.count_nonzero(~(null > actual))) / (1 + n_shuffles)
