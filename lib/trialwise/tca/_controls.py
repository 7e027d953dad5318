"""What chance would give: surrogate tensors, and the tests of pairs and of behaviour that rest on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import stats
from scipy.linalg import orth

from trialwise._base.jit import kernel
from trialwise._base.validation import Seed, as_array, check_choice, check_count, check_positive, generator
from trialwise.tca._factors import as_factors, lengths
from trialwise.tca._input import Tensor, as_responses, warn_of_neurons

_TAIL_DRAWS = 5  # permutations expected beyond the threshold under the null
_PRODUCTS_HELD = 10**7
_TIE = 1e-5  # float32 sums this close are equal
_MOST_SHIFTS = 2000
_LEAST_FREEDOM = 3


def shuffle_trials(tensor: Tensor, *, groups: ArrayLike | None = None, random_state: Seed = None) -> np.ndarray:
    """Each neuron's trials in an order of its own. Reliability stays, and nothing is shared on single trials.

    Parameters
    ----------
    tensor : array of neurons x time x trials, or TrialTensor
    groups : a label per trial, optional
        Trials stay within their group, such as their condition.
    random_state : int or Generator, optional

    Examples
    --------
    >>> shuffled = shuffle_trials([[[1, 2, 30, 40]]], groups=["a", "a", "b", "b"], random_state=0)
    >>> float(shuffled[0, 0, :2].sum())
    3.0
    """
    values = as_responses(tensor, min_trials=2)
    rng = generator(random_state)
    n_trials = values.shape[2]
    codes = np.unique(_trial_labels(groups, n_trials, "groups"), return_inverse=True)[1]
    places = np.argsort(np.argsort(codes, kind="stable"))
    shuffled = np.empty(values.shape)
    for neuron, responses in enumerate(values):
        by_group_then_at_random = np.argsort(codes + rng.random(n_trials))
        shuffled[neuron] = responses[:, by_group_then_at_random[places]]
    return shuffled


def shift_trials(tensor: Tensor, *, random_state: Seed = None) -> np.ndarray:
    """Each trial of each neuron rolled in time by its own random amount, so that nothing is locked to the stimulus.

    Examples
    --------
    >>> shift_trials(np.ones((2, 5, 3)), random_state=0).shape
    (2, 5, 3)
    """
    values = as_responses(tensor)
    rng = generator(random_state)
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
    """Whether a statistic is lower than it is once each neuron's trials are shuffled.

    The level is exact if neurons are independent given the stimulus and their trials exchangeable, whatever the
    statistic does: it may include a fit. An undefined statistic never counts as evidence.

    Parameters
    ----------
    tensor, groups, random_state
        As in `shuffle_trials`.
    statistic : function of a tensor
    n_shuffles : int

    Returns
    -------
    actual : float
    null : array of n_shuffles
    p : float
        One-sided.

    Examples
    --------
    >>> twins = np.tile(np.arange(10), (2, 1, 1))
    >>> shuffle_test(twins, lambda tensor: np.abs(tensor[0] - tensor[1]).mean(), random_state=0)[2]
    0.05
    """
    values = as_responses(tensor, min_trials=2)
    rng = generator(random_state)
    draws = range(check_count(n_shuffles, "n_shuffles"))
    null = np.array([statistic(shuffle_trials(values, groups=groups, random_state=rng)) for _ in draws], dtype=float)
    actual = float(statistic(values))
    n_as_low = int(np.count_nonzero(~(null > actual)))
    return actual, null, (1 + n_as_low) / (1 + n_shuffles)


def coactive_pairs(
    tensor: Tensor, alpha: float = 0.001, *, test: str = "published", random_state: Seed = None
) -> np.ndarray:
    """The pairs of neurons whose responses are positively correlated at p < `alpha` (Xia et al. 2020, Fig. 2D).

    Parameters
    ----------
    tensor : array of neurons x time x trials, or TrialTensor
        NaN counts as the neuron's mean.
    alpha : float
    test : "published" or "permutation"
        The published test is Pearson's, over all bins of all trials. It takes bins as independent, so a slow signal
        passes it far too often. The other compares that correlation with those found when one neuron's trials are
        reordered. It keeps its level for any signal whose trials are exchangeable, and asks for more than a shared
        response to the stimulus. It needs 7 trials to reach 0.001.
    random_state : int or Generator, optional

    Returns
    -------
    array of pairs x 2

    Examples
    --------
    >>> tensor = np.random.default_rng(0).normal(size=(4, 20, 10))
    >>> tensor[3] += tensor[1]
    >>> coactive_pairs(tensor)
    array([[1, 3]])
    """
    check_choice(test, "test", ("published", "permutation"))
    if check_positive(alpha, "alpha") >= 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
    values = as_responses(tensor, min_trials=2 if test == "permutation" else 1)
    if values.shape[1] * values.shape[2] < 3:
        raise ValueError("a correlation needs at least 3 samples from each neuron")
    scores = _unit_traces(values)
    flat = scores.reshape(len(scores), -1)
    warn_of_neurons(np.count_nonzero(flat, axis=1) == 0, "never vary", "they are in no pair")
    r = np.triu(flat @ flat.T, 1)
    if test == "permutation":
        return np.argwhere((r > 0) & _beats_reordered_trials(scores, alpha, generator(random_state)))
    freedom = flat.shape[1] - 2
    critical = stats.t.isf(alpha / 2, freedom)
    return np.argwhere(r > critical / np.sqrt(freedom + critical**2))


def _unit_traces(values: np.ndarray) -> np.ndarray:
    """Neurons x trials x time, each neuron with mean 0 and norm 1."""
    scores = np.zeros((len(values), values.shape[2], values.shape[1]), np.float32)
    for neuron, responses in enumerate(values):
        seen = responses[~np.isnan(responses)]
        if len(seen) and np.ptp(seen):
            scores[neuron] = np.nan_to_num(responses.T - seen.mean()) / (seen.std() * np.sqrt(len(seen)))
    return scores


def _beats_reordered_trials(scores: np.ndarray, alpha: float, rng: np.random.Generator) -> np.ndarray:
    n_neurons, n_trials, n_bins = scores.shape
    orders = np.tile(np.arange(n_trials, dtype=np.int32), (int(np.ceil(_TAIL_DRAWS / alpha)), 1))
    found = np.zeros((n_neurons, n_neurons), bool)
    at_once = max(1, _PRODUCTS_HELD // n_trials**2)
    for neuron in range(n_neurons - 1):
        orders = rng.permuted(orders, axis=1)  # afresh, or one unlucky set would shift the level of all pairs
        for start in range(neuron + 1, n_neurons, at_once):
            others = slice(start, start + at_once)
            products = scores[others].reshape(-1, n_bins) @ scores[neuron].T
            found[neuron, others] = _seldom_matched(products.reshape(-1, n_trials, n_trials), orders, _TAIL_DRAWS)
    return found


@kernel
def _seldom_matched(products: np.ndarray, orders: np.ndarray, limit: int) -> np.ndarray:
    """For each trials x trials matrix: do fewer than `limit` of the orders reach the sum of its diagonal?"""
    seldom = np.empty(len(products), np.bool_)
    for pair in range(len(products)):
        actual, matched = 0.0, 0
        for trial in range(orders.shape[1]):
            actual += products[pair, trial, trial]
        for draw in range(len(orders)):
            total = 0.0
            for trial in range(orders.shape[1]):
                total += products[pair, trial, orders[draw, trial]]
            matched += total >= actual - _TIE
            if matched == limit:
                break
        seldom[pair] = matched < limit
    return seldom


@dataclass(frozen=True)
class BehaviourLink:
    """`r` has a correlation per component, and `null` a row of them per shift of the behaviour (the first is none)."""

    r: np.ndarray
    null: np.ndarray

    @property
    def p(self) -> np.ndarray:
        """Two-sided, for each component, and corrected for trying them all."""
        return (np.abs(self.null).max(axis=1)[:, None] >= np.abs(self.r)).mean(axis=0)

    def together(self, components: ArrayLike) -> tuple[float, float]:
        """The mean r² of a group of components, and its p."""
        means = (self.null[:, np.atleast_1d(components)] ** 2).mean(axis=1)
        return float(means[0]), float((means >= means[0]).mean())


def behaviour_link(
    factors: Sequence[ArrayLike], behaviour: ArrayLike, *, blocks: ArrayLike | None = None
) -> BehaviourLink:
    """Correlate each trial factor with a behaviour, averaged over the time when that component acts.

    A straight drift over trials, and the mean of each block, are first removed from both. The null slides the behaviour
    round the whole session, which keeps its slow changes. A component that does not vary gets r = 0.

    Parameters
    ----------
    factors : three arrays
        Of a fit to trials in the order of recording.
    behaviour : array of time x trials
    blocks : a label per trial, optional

    Examples
    --------
    >>> speed = np.random.default_rng(0).random((1, 40))
    >>> link = behaviour_link(([[1]], [[1]], 2 * speed.T), speed)
    >>> link.r.round(2), link.p
    (array([1.]), array([0.025]))
    """
    _, time, trials = as_factors(factors)
    series = as_array(behaviour, "behaviour", ("time", "trial"))
    if series.shape != (len(time), len(trials)):
        raise ValueError(f"behaviour must be time x trials, {(len(time), len(trials))}, not {series.shape}")
    labels = _trial_labels(blocks, len(trials), "blocks")
    drift = orth(np.column_stack([np.arange(len(trials)), labels[:, None] == np.unique(labels)]))
    if len(trials) - drift.shape[1] < _LEAST_FREEDOM:
        raise ValueError(f"{len(trials)} trials are too few to correlate once drift and blocks are removed")

    def beyond_drift(columns: np.ndarray) -> np.ndarray:
        rest = columns - drift @ (drift.T @ columns)
        above_rounding = np.linalg.norm(rest, axis=0) > 1e-9 * np.linalg.norm(columns, axis=0)
        return np.where(above_rounding, rest, 0)

    def standardised(columns: np.ndarray) -> np.ndarray:
        rest = beyond_drift(columns)
        return rest / lengths(rest)

    session = beyond_drift(series.T)  # also without the part that is locked to the trial
    if not session.any():
        raise ValueError("behaviour does not vary between trials, apart from drift and blocks")
    strengths = standardised(trials)
    correlations = []
    for shift in np.linspace(0, session.size, min(session.size, _MOST_SHIFTS), endpoint=False).astype(int):
        while_acting = standardised(np.roll(session, shift) @ time)
        correlations.append((strengths * while_acting).sum(axis=0))
    return BehaviourLink(r=correlations[0], null=np.array(correlations))


def _trial_labels(given: ArrayLike | None, n_trials: int, name: str) -> np.ndarray:
    labels = np.zeros(n_trials) if given is None else np.asarray(given)
    if labels.shape != (n_trials,):
        raise ValueError(f"{name} must hold one label for each of the {n_trials} trials")
    return labels
