"""The paper's two signs of attraction: slowing near a state's centre, and few escapes from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from trialwise.kernel_space._fisher import PairFit
from trialwise.kernel_space._geometry import kernel_pca
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._segregation import Pair, epoch_pairs
from trialwise.kernel_space._states import States

_SPEED_GROUPS = 20
_LOG_LIKELIHOOD_FLOOR = np.log(1e-6)
_TRAPPING_SQUARED_Z = 6.634896601021214  # the central 99% of a Gaussian


class _JudgedBins(NamedTuple):
    """The test bins of a pair of epochs: whether each is classified rightly, and how far it is from its own centre."""

    rows: np.ndarray
    inside: np.ndarray
    squared_z: np.ndarray


def _judge(train: States, test: States, pair: Pair, order: int, penalty: float) -> _JudgedBins:
    old = train.labelled(pair)
    rows = np.flatnonzero(np.isin(test.epochs, pair))
    kernel = Kernel.for_points(old.points, order)
    fit = PairFit.of(old.points, (old.epochs == pair[0])[:, None], test.points[rows], kernel, penalty)
    is_first = test.epochs[rows] == pair[0]
    places = fit.projection[:, 0]
    return _JudgedBins(
        rows=rows,
        inside=(fit.log_odds[:, 0] >= 0) == is_first,
        squared_z=np.where(is_first, fit.first.squared_z(places), fit.second.squared_z(places)),
    )


@dataclass(frozen=True, eq=False)
class Slowing:
    """Log-likelihood against speed, with time running forwards and backwards.

    Attributes
    ----------
    steps, groups : DataFrame
        The `speed` and the `original` and `reversed` log-likelihood of each step within an epoch, and of 20 equally
        large groups of them by speed.
    slope, slope_error, reversed_slope : float
        Fitted to the groups, with the standard error of the first. They are NaN with under three distinct speeds.
    p : float
        From a two-sided paired t-test of the two slopes.
    """

    steps: pd.DataFrame
    groups: pd.DataFrame
    slope: float = np.nan
    slope_error: float = np.nan
    reversed_slope: float = np.nan
    p: float = np.nan

    @property
    def steeper(self) -> bool:
        """The paper's criterion: likelihood falls with speed, and more steeply than in reverse at p < 0.05."""
        return bool(self.slope < min(self.reversed_slope, 0) and self.p < 0.05)


def slowing(train: States, test: States, *, order: int = 5, penalty: float = 0.25) -> Slowing:
    """Whether test bins that move fast lie far from the centre of their epoch (the paper's Fig. 6).

    Speed is the length of the next step in the kernel PCA of the training epochs, over its mean. Likelihood is
    the own epoch's Gaussian over its peak, floored at 1e-6; its log is averaged over the rival epochs.
    Reversing time gives each step the likelihood of the bin where it ends.

    Parameters
    ----------
    train, test : States
        The bins to fit, and those to judge. The latter must not be thinned, since steps join neighbours.
    order, penalty
        As for `KernelFisher`.

    Examples
    --------
    Each visit starts at random, and then halves its distance from its epoch's centre at every step.

    >>> offsets = np.random.default_rng(0).normal(0, 2, (200, 1, 2)) * 0.5 ** np.arange(5)[:, None]
    >>> centres = np.tile([[10, 20], [20, 10]], (100, 1))[:, None]
    >>> states = States.from_series(list(centres + offsets), [["a"] * 5, ["b"] * 5] * 100)
    >>> slowing(states[:500], states[500:], order=1).steeper
    True
    """
    pairs = epoch_pairs(train, test, order)
    test = test.labelled()
    n_rivals = len(test.names) - 1
    log_likelihood = np.zeros(len(test))
    for pair in pairs:
        bins = _judge(train, test, pair, order, penalty)
        log_likelihood[bins.rows] += np.maximum(-bins.squared_z / 2, _LOG_LIKELIHOOD_FLOOR) / n_rivals

    starts = np.flatnonzero((np.diff(test.time) == 1) & (np.diff(test.run) == 0))
    places = kernel_pca(train.labelled(), test, order=order)
    speed = np.linalg.norm(places[starts + 1] - places[starts], axis=1)
    if speed.any():
        speed /= speed.mean()
    steps = pd.DataFrame({"speed": speed, "original": log_likelihood[starts], "reversed": log_likelihood[starts + 1]})
    return _fit_slopes(steps)


def _fit_slopes(steps: pd.DataFrame) -> Slowing:
    ranks = np.argsort(np.argsort(steps["speed"].to_numpy(), kind="stable"))
    by_speed = steps.groupby(ranks * _SPEED_GROUPS // max(len(steps), 1))
    groups = by_speed.agg({"speed": "median", "original": "mean", "reversed": "mean"})
    if groups["speed"].nunique() < 3:
        return Slowing(steps=steps, groups=groups)
    original = stats.linregress(groups["speed"], groups["original"])
    return Slowing(
        steps=steps,
        groups=groups,
        slope=original.slope,
        slope_error=original.stderr,
        reversed_slope=stats.linregress(groups["speed"], groups["reversed"]).slope,
        p=stats.linregress(groups["speed"], groups["original"] - groups["reversed"]).pvalue,
    )


def trajectory_fates(
    train: States, test: States | None = None, *, orders: Iterable[int] = range(1, 9), penalty: float = 0.25
) -> pd.DataFrame:
    """What becomes of each visit to an epoch, against each rival epoch (the paper's Fig. 7).

    The parameters are those of `segregation`.

    Returns
    -------
    DataFrame
        A row per `order`, pair (`first`, `second`) and visit (`run`), with its `epoch` and its `trial` (or, for states
        that have none, the run's number). `error` is the share of its bins that are misclassified. Its `fate` is
        "escapes" if its last bin is misclassified, "confined" if none is, "attracted" if it starts outside, and
        otherwise "returns". It is `untrapped` if it `escapes` and also ends outside the central 99% of its epoch's
        Gaussian, which is our trapping region.

    Examples
    --------
    >>> train = States.from_series([[[0], [1], [2], [10], [11], [12]]], [list("aaabbb")])
    >>> test = States.from_series([[[9], [4], [1], [11], [8], [2]]], [list("aaabbb")])
    >>> trajectory_fates(train, test, orders=[1])["fate"].tolist()
    ['attracted', 'escapes']
    """
    orders = list(orders)
    if not orders:
        raise ValueError("orders is empty")
    test = train if test is None else test
    pairs = epoch_pairs(train, test, max(orders))
    test = test.labelled()
    tables = []
    for order in orders:
        for pair in pairs:
            fates = _fates(test, _judge(train, test, pair, order, penalty))
            tables.append(pd.DataFrame({"order": order, "first": pair[0], "second": pair[1], **fates}))
    return pd.concat(tables, ignore_index=True)


def _fates(test: States, bins: _JudgedBins) -> dict[str, np.ndarray]:
    runs, first, lengths = np.unique(test.run[bins.rows], return_index=True, return_counts=True)
    last = first + lengths - 1
    escapes = ~bins.inside[last]
    confined = np.logical_and.reduceat(bins.inside, first)
    starts_outside = ~bins.inside[first]
    return {
        "run": runs,
        "epoch": test.epochs[bins.rows[first]],
        "fate": np.select([escapes, confined, starts_outside], ["escapes", "confined", "attracted"], "returns"),
        "escapes": escapes,
        "untrapped": escapes & (bins.squared_z[last] > _TRAPPING_SQUARED_Z),
        "error": np.add.reduceat(~bins.inside, first, dtype=float) / lengths,
        "trial": runs if test.trial is None else test.trial[bins.rows[first]],
    }
