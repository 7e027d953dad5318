"""Which pairs of neurons are active together."""

import numpy as np
from scipy import stats

from trialwise._base.jit import kernel
from trialwise._base.validation import Seed, check_choice, check_positive, generator
from trialwise.tca._input import Tensor, as_responses, warn_of_neurons

_TAIL_DRAWS = 5  # permutations expected beyond the threshold under the null
_PRODUCTS_HELD = 10**7
_TIE = 1e-5  # float32 sums this close are equal


def coactive_pairs(
    tensor: Tensor, alpha: float = 0.001, *, test: str = "published", random_state: Seed = None
) -> np.ndarray:
    """The pairs of neurons (pairs x 2) whose responses are positively correlated at p < `alpha`.

    The `published` test is Pearson's, over all bins of all trials. It takes bins as independent, so a slow signal
    passes it far too often. The `permutation` test compares that correlation with those found when one neuron's trials
    are reordered. It keeps its level for any signal whose trials are exchangeable, and it asks for more than a shared
    response to the stimulus. It needs 7 trials to reach 0.001. NaN counts as the neuron's mean.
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
