"""How well pairs of epochs are told apart, in sample or on new trials, beside block bootstraps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from trialwise._base.validation import Seed, check_count, generator
from trialwise.kernel_space._gaussians import Gaussians
from trialwise.kernel_space._pairs import PairFit, check_largest_fit, epoch_pairs
from trialwise.kernel_space._states import States

_POSTERIOR_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Segregation:
    """`errors` is orders x pairs x labellings: first the true labels, then each bootstrap.

    `leaky_errors` is the same with the Gaussians fitted to the test bins and their labels, as in the authors'
    toolbox. It is for comparison only: it lies below 0.5 when there is nothing to find.
    `divergence` (orders x pairs) is Eq. 5 in nats.
    """

    orders: list[int]
    pairs: list[tuple[str, str]]
    errors: np.ndarray
    leaky_errors: np.ndarray
    divergence: np.ndarray

    def _repr_html_(self) -> str:
        return self.by_order().round(3).to_html(index=False)

    def by_pair(self) -> pd.DataFrame:
        """A row per order and pair: `error`, `divergence`, the bootstraps' mean (`shuffled`) and `p`."""
        rows = [(order, *pair) for order in self.orders for pair in self.pairs]
        columns = _summary(self.errors.reshape(len(rows), -1)) | {"divergence": self.divergence.ravel()}
        return pd.DataFrame(rows, columns=["order", "first", "second"]).assign(**columns)

    def by_order(self, *, leaky: bool = False) -> pd.DataFrame:
        """A row per order, for the mean over pairs. `shuffled_low` and `_high` are the extreme bootstraps."""
        errors = (self.leaky_errors if leaky else self.errors).mean(axis=1)
        return pd.DataFrame({"order": self.orders, **_summary(errors)})


def segregation(
    train: States,
    test: States | None = None,
    *,
    orders: Iterable[int] = range(1, 9),
    penalty: float = 0.25,
    n_bootstraps: int = 100,
    top_order_only: bool = False,
    random_state: Seed = 0,
) -> Segregation:
    """Fit a discriminant to each pair of epochs in `train`, and count its errors on `test` (or on `train`).

    The error is the mean of the two epochs' shares of misclassified bins, so chance is 0.5 whatever their
    lengths. A bootstrap deals the two labels out again among whole visits to the epochs, in both sets.
    All the bootstraps of a pair and order share one factorisation. Every order is fitted exactly, to the same bins.
    """
    judged = train if test is None else test
    pairs, orders = epoch_pairs(train, judged), [check_count(order, "each order") for order in orders]
    if not orders:
        raise ValueError("orders is empty")
    check_largest_fit(train, pairs, max(orders), top_order_only)
    rng, n_bootstraps = generator(random_state), check_count(n_bootstraps, "n_bootstraps", 0)
    train_draws = rng.random((train.run.max() + 1, n_bootstraps))
    test_draws = train_draws if test is None else rng.random((test.run.max() + 1, n_bootstraps))

    errors, leaky_errors = np.empty((2, len(orders), len(pairs), 1 + n_bootstraps))
    divergence = np.empty((len(orders), len(pairs)))
    for column, pair in enumerate(pairs):
        reference, new = train.labelled(pair), judged.labelled(pair)
        taught, truth = _labellings(reference, pair[0], train_draws), _labellings(new, pair[0], test_draws)
        points = None if test is None else new.points
        for row, order in enumerate(orders):
            fit = PairFit.of(reference.points, taught, points, order, penalty, top_order_only)
            leaky = replace(
                fit, first=Gaussians.fit(fit.projection, truth), second=Gaussians.fit(fit.projection, ~truth)
            )
            log_odds = fit.log_odds
            errors[row, column], leaky_errors[row, column] = _error(log_odds, truth), _error(leaky.log_odds, truth)
            divergence[row, column] = _divergence(log_odds[:, 0])
    return Segregation(orders, pairs, errors, leaky_errors, divergence)


def _labellings(states: States, first: str, draws: np.ndarray) -> np.ndarray:
    """Bins x labellings: whether the bin counts as `first`, in truth and then in each bootstrap.

    Each bootstrap is a uniform shuffle of the pair's runs. A run's draw, shared by all pairs, is its urge to
    change sides. Pairs with an epoch in common therefore err together, as they do with the true labels;
    independent shuffles would make the bootstraps of the mean over pairs too narrow.
    """
    runs, starts, run_of_bin = np.unique(states.run, return_index=True, return_inverse=True)
    is_first = (states.epochs[starts] == first)[:, None]
    places = np.where(is_first, draws[runs], 1 - draws[runs]).argsort(axis=0).argsort(axis=0)
    return np.hstack([is_first, places < is_first.sum()])[run_of_bin]


def _error(log_odds: np.ndarray, truth: np.ndarray) -> np.ndarray:
    wrong = (log_odds >= 0) != truth
    return (wrong.mean(axis=0, where=truth) + wrong.mean(axis=0, where=~truth)) / 2


def _divergence(log_odds: np.ndarray) -> float:
    """Eq. 5, averaged over its two directions so that the epochs' names do not matter."""
    posteriors = special.expit([log_odds, -log_odds]).clip(_POSTERIOR_FLOOR)
    p, q = posteriors / posteriors.sum(axis=1, keepdims=True)
    return float((p - q) @ np.log(p / q) / 2)


def _summary(errors: np.ndarray) -> dict[str, np.ndarray]:
    true, shuffled = errors[:, 0], errors[:, 1:]
    if not shuffled.size:
        return {"error": true}
    return {
        "error": true,
        "shuffled": shuffled.mean(axis=1),
        "shuffled_low": shuffled.min(axis=1),
        "shuffled_high": shuffled.max(axis=1),
        "p": (errors <= true[:, None] + 1e-12).mean(axis=1),
    }
