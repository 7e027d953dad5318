"""The paper's two signs of attraction: slowing near a state's centre, and few escapes from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from trialwise.kernel_space._pairs import PairFit, check_largest_fit, epoch_pairs
from trialwise.kernel_space._projections import kernel_pca
from trialwise.kernel_space._states import States

_SPEED_GROUPS = 20
_LOG_LIKELIHOOD_FLOOR = np.log(1e-6)
_TRAPPING_SQUARED_Z = 6.634896601021214  # the central 99% of a Gaussian


@dataclass(frozen=True, eq=False)
class Slowing:
    """Log-likelihood against speed, with time running forwards (`original`) and backwards (`reversed`).

    `steps` has a row per step within an epoch, and `groups` one for each of 20 equally large groups of them by
    `speed`. The slopes are fitted to the groups; `slope_error` is the standard error of `slope`. `p` is from a
    two-sided paired t-test of the two slopes. With under three distinct speeds these are NaN.
    """

    steps: pd.DataFrame
    groups: pd.DataFrame
    slope: float
    slope_error: float
    reversed_slope: float
    p: float

    @property
    def steeper(self) -> bool:
        """The paper's criterion: likelihood falls with speed, and more steeply than in reverse at p < 0.05."""
        return bool(self.slope < min(self.reversed_slope, 0) and self.p < 0.05)


def slowing(train: States, test: States, *, order: int = 5, penalty: float = 0.25) -> Slowing:
    """Whether test bins that move fast lie far from the centre of their epoch (Fig. 6).

    Speed is the length of the next step in the kernel PCA of the training epochs, over its mean. Likelihood is
    the own epoch's Gaussian over its peak, floored at 1e-6; its log is averaged over the rival epochs.
    Reversing time gives each step the likelihood of the bin where it ends.
    """
    pairs, test = epoch_pairs(train, test), test.labelled()
    check_largest_fit(train, pairs, order)
    log_likelihood = np.zeros(len(test))
    for _, rows, _, squared_z in _judged_bins(train, test, pairs, order, penalty):
        log_likelihood[rows] += np.maximum(-squared_z / 2, _LOG_LIKELIHOOD_FLOOR) / (len(test.names) - 1)
    starts = np.flatnonzero((np.diff(test.time) == 1) & (np.diff(test.run) == 0))
    places = kernel_pca(train.labelled(), test, order=order)
    speed = np.linalg.norm(places[starts + 1] - places[starts], axis=1)
    speed = speed / speed.mean() if speed.any() else speed
    steps = pd.DataFrame({"speed": speed, "original": log_likelihood[starts], "reversed": log_likelihood[starts + 1]})

    group = np.argsort(np.argsort(speed, kind="stable")) * _SPEED_GROUPS // max(len(speed), 1)
    groups = steps.groupby(group).agg({"speed": "median", "original": "mean", "reversed": "mean"})
    if groups["speed"].nunique() < 3:
        return Slowing(steps, groups, np.nan, np.nan, np.nan, np.nan)
    original, backwards, difference = (
        stats.linregress(groups["speed"], values)
        for values in (groups["original"], groups["reversed"], groups["original"] - groups["reversed"])
    )
    return Slowing(steps, groups, original.slope, original.stderr, backwards.slope, difference.pvalue)


def trajectory_fates(
    train: States, test: States | None = None, *, orders: Iterable[int] = range(1, 9), penalty: float = 0.25
) -> pd.DataFrame:
    """What becomes of each visit to an epoch (Fig. 7): a row per `order`, pair (`first`, `second`) and `run`.

    Its `fate` is "escapes" if its last bin is misclassified, "confined" if none is, "attracted" if it starts
    outside, and otherwise "returns". It is `untrapped` if it escapes and also ends outside the central 99% of
    its `epoch`'s Gaussian, which is our trapping region. `error` is the share of its bins that are misclassified,
    and `trial` its trial's name (or, for states that have none, the run's number).
    """
    pairs = epoch_pairs(train, train if test is None else test)
    judged, rows = (train if test is None else test).labelled(), []
    orders, trial = list(orders), judged.run if judged.trial is None else judged.trial
    if orders:
        check_largest_fit(train, pairs, max(orders))
    for order in orders:
        for pair, bins, inside, squared_z in _judged_bins(train, judged, pairs, order, penalty):
            runs, first, lengths = np.unique(judged.run[bins], return_index=True, return_counts=True)
            last = first + lengths - 1
            cases = [~inside[last], np.logical_and.reduceat(inside, first), ~inside[first]]
            fates = np.select(cases, ["escapes", "confined", "attracted"], "returns")
            untrapped = ~inside[last] & (squared_z[last] > _TRAPPING_SQUARED_Z)
            errors = np.add.reduceat(~inside, first, dtype=float) / lengths
            columns = runs, judged.epochs[bins[first]], fates, ~inside[last], untrapped, errors, trial[bins[first]]
            rows += [(order, *pair, *values) for values in zip(*(each.tolist() for each in columns), strict=True)]
    names = ["order", "first", "second", "run", "epoch", "fate", "escapes", "untrapped", "error", "trial"]
    return pd.DataFrame(rows, columns=names)


def _judged_bins(
    train: States, test: States, pairs: list[tuple[str, str]], order: int, penalty: float
) -> Iterator[tuple[tuple[str, str], np.ndarray, np.ndarray, np.ndarray]]:
    """For each pair: its rows of `test`, which are classified rightly, and their squared z in their own epoch."""
    for pair in pairs:
        reference, rows = train.labelled(pair), np.flatnonzero(np.isin(test.epochs, pair))
        fit = PairFit.of(reference.points, (reference.epochs == pair[0])[:, None], test.points[rows], order, penalty)
        is_first, x = test.epochs[rows] == pair[0], fit.projection[:, 0]
        squared_z = np.where(is_first, fit.first.squared_z(x), fit.second.squared_z(x))
        yield pair, rows, (fit.log_odds[:, 0] >= 0) == is_first, squared_z
