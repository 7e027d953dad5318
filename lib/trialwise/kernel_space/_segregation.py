"""How well pairs of epochs are told apart, in sample or on new trials, beside block bootstraps."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special, stats

from trialwise._base.validation import Seed, check_count, generator
from trialwise.kernel_space._fisher import Gaussians, PairFit
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._ridge import check_size
from trialwise.kernel_space._states import States

Pair = tuple[str, str]

_POSTERIOR_FLOOR = 1e-6
_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class Segregation:
    """The errors of telling each pair of epochs apart, at each order.

    Attributes
    ----------
    errors : array of shape (n_orders, n_pairs, 1 + n_bootstraps)
        First with the true labels, and then with each bootstrap.
    leaky_errors : array of the same shape
        With the Gaussians fitted to the test bins and their labels, as in the authors' toolbox. It is for comparison
        only: it lies below 0.5 when there is nothing to find.
    divergence : array of shape (n_orders, n_pairs)
        The paper's Eq. 5, in nats.
    """

    orders: list[int]
    pairs: list[Pair]
    errors: np.ndarray
    leaky_errors: np.ndarray
    divergence: np.ndarray

    def _repr_html_(self) -> str:
        return self.by_order().round(3).to_html(index=False)

    def by_pair(self) -> pd.DataFrame:
        """A row per order and pair: `error`, `divergence`, the bootstraps' mean (`shuffled`) and `p`."""
        rows = [(order, *pair) for order in self.orders for pair in self.pairs]
        table = pd.DataFrame(rows, columns=["order", "first", "second"])
        return table.assign(**_summary(self.errors.reshape(len(rows), -1)), divergence=self.divergence.ravel())

    def by_order(self, *, leaky: bool = False) -> pd.DataFrame:
        """A row per order, for the mean over pairs. `shuffled_low` and `_high` are the extreme bootstraps."""
        errors = self.leaky_errors if leaky else self.errors
        return pd.DataFrame({"order": self.orders, **_summary(errors.mean(axis=1))})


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
    """Fit a discriminant to each pair of epochs, and count its errors (the paper's Figs 3 and 5).

    The error is the mean of the two epochs' shares of misclassified bins, so chance is 0.5 whatever their lengths.

    Parameters
    ----------
    train, test : States
        The bins to fit, and those to judge. Without `test` the error is in sample.
    orders : iterable of int
        Each is fitted exactly, to the same bins.
    penalty, top_order_only
        As for `KernelFisher`.
    n_bootstraps : int
        Each deals the two labels out again among whole visits to the epochs, in both sets. They cost little.

    Examples
    --------
    >>> epochs = np.tile(np.repeat(["a", "b"], 5), 20)
    >>> rates = np.random.default_rng(0).normal(10, 1, (200, 3)) + 4 * (epochs == "a")[:, None]
    >>> states = States.from_series([rates], [epochs])
    >>> segregation(states[:100], states[100:], orders=[1]).by_order()[["error", "shuffled"]].round(1)
       error  shuffled
    0    0.0       0.5
    """
    judged = train if test is None else test
    orders = [check_count(order, "each order") for order in orders]
    if not orders:
        raise ValueError("orders is empty")
    pairs = epoch_pairs(train, judged, max(orders), top_order_only)
    rng = generator(random_state)
    n_bootstraps = check_count(n_bootstraps, "n_bootstraps", 0)
    train_draws = rng.random((train.run.max() + 1, n_bootstraps))
    test_draws = train_draws if test is None else rng.random((test.run.max() + 1, n_bootstraps))

    errors, leaky_errors = np.empty((2, len(orders), len(pairs), 1 + n_bootstraps))
    divergence = np.empty((len(orders), len(pairs)))
    for column, pair in enumerate(pairs):
        old, new = train.labelled(pair), judged.labelled(pair)
        taught = _labellings(old, pair[0], train_draws)
        truth = _labellings(new, pair[0], test_draws)
        for row, order in enumerate(orders):
            kernel = Kernel.for_points(old.points, order, top_order_only)
            fit = PairFit.of(old.points, taught, None if test is None else new.points, kernel, penalty)
            log_odds = fit.log_odds
            errors[row, column] = _error(log_odds, truth)
            leaky_errors[row, column] = _error(_with_leak(fit, truth).log_odds, truth)
            divergence[row, column] = _divergence(log_odds[:, 0])
    return Segregation(orders=orders, pairs=pairs, errors=errors, leaky_errors=leaky_errors, divergence=divergence)


def epoch_pairs(train: States, test: States, highest_order: int, top_order_only: bool = False) -> list[Pair]:
    """Every pair of epochs that can be both learned and tested. A pair that is too large is refused before any fit."""
    if not (isinstance(train, States) and isinstance(test, States)):
        raise ValueError("train and test must be States, from StateSpace.transform or States.from_series")
    n_dimensions = train.points.shape[1]
    if n_dimensions != test.points.shape[1]:
        raise ValueError(f"train has {n_dimensions} dimensions, but test has {test.points.shape[1]}")
    sizes = {name: int((train.epochs == name).sum()) for name in test.names}
    for name, n_bins in sizes.items():
        if n_bins < 2:
            problem = "has only one bin in" if n_bins else "is missing from"
            raise ValueError(f"epoch {name!r} {problem} the training trials, so it cannot be learned")
    if len(sizes) < 2:
        raise ValueError(f"there must be at least two epochs to tell apart, but there are only {list(sizes)}")
    untested = [name for name in train.names if name not in sizes]
    if untested:
        warnings.warn(f"epochs that the test trials lack are left out: {untested}", stacklevel=3)

    largest_pair = sum(sorted(sizes.values())[-2:])
    check_size(largest_pair, n_dimensions, Kernel.for_points(train.points, highest_order, top_order_only))
    return list(combinations(sizes, 2))


def _labellings(states: States, first: str, draws: np.ndarray) -> np.ndarray:
    """Bins x labellings: whether the bin counts as `first`, in truth and then in each bootstrap.

    Each bootstrap is a uniform shuffle of the pair's runs. A run's draw, shared by all pairs, is its urge to
    change sides. Pairs with an epoch in common therefore err together, as they do with the true labels;
    independent shuffles would make the bootstraps of the mean over pairs too narrow.
    """
    runs, starts, run_of_bin = np.unique(states.run, return_index=True, return_inverse=True)
    is_first = (states.epochs[starts] == first)[:, None]
    urges = np.where(is_first, draws[runs], 1 - draws[runs])
    ranks = urges.argsort(axis=0).argsort(axis=0)
    return np.hstack([is_first, ranks < is_first.sum()])[run_of_bin]


def _with_leak(fit: PairFit, truth: np.ndarray) -> PairFit:
    return replace(fit, first=Gaussians.fit(fit.projection, truth), second=Gaussians.fit(fit.projection, ~truth))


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
        "p": (errors <= true[:, None] + _TIE).mean(axis=1),
    }


def compare_groups(table: pd.DataFrame, value: str = "error") -> pd.DataFrame:
    """The paper's rank-sum test of two groups over pairs of epochs (Fig. 5), with a jackknife over animals.

    Parameters
    ----------
    table : DataFrame
        Tables of `Segregation.by_pair`, stacked, with the further columns `group` (two values) and `animal`.
    value : str
        The column to compare.

    Returns
    -------
    DataFrame
        A row per order: each group's mean, the `difference` (first group minus second), its `jackknife_error`, the
        test's `p`, and `worst_p`, the largest p with any one animal left out.

    Examples
    --------
    >>> rats = {"animal": [1, 2, 3, 4], "group": ["good", "good", "bad", "bad"], "error": [0.1, 0.2, 0.3, 0.4]}
    >>> table = pd.DataFrame(rats).assign(order=5, first="choice", second="reward")
    >>> compare_groups(table)["difference"].round(2).tolist()
    [-0.2]
    """
    missing = [name for name in ("order", "first", "second", "group", "animal", value) if name not in table]
    if missing:
        raise ValueError(f"the table lacks the columns {', '.join(missing)}")
    groups = table["group"].unique().tolist()
    if len(groups) != 2 or table.groupby("group")["animal"].nunique().min() < 2:
        raise ValueError(f"there must be two groups of at least two animals each, but the groups are {groups}")

    def compare(rows: pd.DataFrame) -> tuple[float, float, float]:
        by_pair = rows.groupby(["group", "first", "second"])[value].mean()
        first, second = by_pair[groups[0]], by_pair[groups[1]]
        return first.mean(), second.mean(), stats.ranksums(first, second).pvalue

    results = []
    for order, rows in table.groupby("order"):
        first, second, p = compare(rows)
        without_one = [compare(rows[rows["animal"] != animal]) for animal in rows["animal"].unique()]
        firsts, seconds, p_values = np.transpose(without_one)
        error = np.sqrt((len(without_one) - 1) * np.var(firsts - seconds))
        results.append((order, first, second, first - second, error, p, p_values.max()))
    return pd.DataFrame(results, columns=["order", *groups, "difference", "jackknife_error", "p", "worst_p"])
