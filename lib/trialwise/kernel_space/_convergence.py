"""A test of attraction that a mere shift of the rates does not pass. It is ours, not the paper's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._base.text import card, p_text
from trialwise._base.validation import check_count
from trialwise.kernel_space._states import checked_epochs, checked_series, starts_of_runs

Means = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20  # of trials, for the jackknife
# If most rates move one way, the fit must reach back to no change. This share of that distance is added to the error.
_DOUBT = (2.0, 0.25, 0.15)  # for a fit of degree 0, 1 and 2


@dataclass(frozen=True)
class Convergence:
    """The variance among visits at an epoch's end over that at its start, at equal mean rate.

    Attributes
    ----------
    ratio, low, high : float
        With its 95% interval. All numbers are NaN if no epoch was visited in four trials.
    p : float
        One-sided, for a ratio below 1.
    changes : DataFrame
        Each unit and epoch's change in `mean` and in `variance`, as the difference over the sum.
    """

    ratio: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan
    changes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, compare=False)

    def _repr_markdown_(self) -> str:
        ratio = f"{self.ratio:.2f} (95% interval {self.low:.2f} to {self.high:.2f})"
        facts = {"variance at the end, over that at the start": ratio, "below 1?": p_text(self.p)}
        return card("Convergence", facts if np.isfinite(self.p) else {"cannot be measured": "too few visits"})


def convergence(
    series: Sequence[ArrayLike],
    epochs: Sequence[ArrayLike],
    trials: ArrayLike | None = None,
    *,
    window: int = 2,
    before: bool = False,
) -> Convergence:
    """Whether separate visits to an epoch end closer together than they began.

    An attractor shrinks the differences between visits; a shift moves them all alike. For each unit and epoch we
    compare the variance among visits at their start and end, and regress out the change in mean rate, which variance
    follows. The error comes from leaving out each trial in turn, or each of 20 blocks of trials.

    Parameters
    ----------
    series : list of arrays of shape (n_bins, n_units)
        One for each unbroken stretch, without delay coordinates.
    epochs : list of arrays of shape (n_bins,)
        Each bin's label, or "" for none.
    trials : array of shape (n_series,), optional
        Each series' trial, if some are spliced.
    window : int
        The first and the last so many bins of a visit are compared.
    before : bool
        This has far more power. The start is then the unlabelled time before a visit, and both windows are as long as
        that time and the visit allow. An epoch with too little time before it has its two halves compared.

    Examples
    --------
    The noise halves from the first bins of each visit to the last, so its variance falls to a quarter.

    >>> noise = np.random.default_rng(0).normal(size=(100, 4, 30)) * np.c_[[1, 1, 0.5, 0.5]]
    >>> result = convergence(list(10 + noise), [["delay"] * 4] * 100)
    >>> result.low < 0.25 < result.high < 1
    True
    """
    arrays = checked_series(series)
    window = check_count(window, "window")
    trials = np.arange(len(arrays)) if trials is None else np.asarray(trials)
    if trials.shape != (len(arrays),):
        raise ValueError(f"trials must name one trial for each of the {len(arrays)} series")
    visits = visits_in(checked_epochs(epochs, arrays))
    visits["group"] = trials[visits["row"]]

    def means(rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
        windows = [arrays[row][start : start + width].mean(axis=0) for row, start in zip(rows, starts, strict=True)]
        return np.reshape(windows, (len(rows), arrays[0].shape[1]))

    return convergence_of_visits(visits, means, None if before else window)


def visits_in(epochs: Sequence[np.ndarray]) -> pd.DataFrame:
    """From each series' label per bin: every visit's `row`, `label`, `start`, `stop`, and the `free` bins before it.

    Examples
    --------
    >>> visits_in([np.array(["", "", "go", "go", "stop"])])
       row label  start  stop  free
    0    0    go      2     4     2
    1    0  stop      4     5     0
    """
    visits = []
    for row, labels in enumerate(epochs):
        edges = [*np.flatnonzero(starts_of_runs(labels)), len(labels)]
        last_stop = 0
        for start, stop in pairwise(edges):
            if labels[start]:
                visits.append((row, str(labels[start]), start, stop, start - last_stop))
                last_stop = stop
    table = pd.DataFrame(visits, columns=["row", "label", "start", "stop", "free"])
    return table.astype(dict.fromkeys(["row", "start", "stop", "free"], int))


def convergence_of_visits(visits: pd.DataFrame, means: Means, window: int | None = None) -> Convergence:
    """The test of `convergence`, for activity in any form, such as spike times.

    Parameters
    ----------
    visits : DataFrame
        As from `visits_in`, in whole ticks of any clock, and with a `group` that the jackknife leaves out whole.
    means : callable
        `means(rows, starts, width)` gives windows x units of mean activity, with NaN where it was not observed.
    window : int, optional
        In ticks. Without it, the start is the free time before a visit.
    """
    groups, group = np.unique(visits["group"], return_inverse=True)
    visits = visits.assign(block=group * min(len(groups), _MOST_BLOCKS) // max(len(groups), 1))
    visits = visits[visits["stop"] - visits["start"] > 1]
    epochs = [_Ends.of(rows, means, window) for _, rows in visits.groupby("label")]
    epochs = [ends for ends in epochs if len(set(ends.block)) >= _FEWEST_BLOCKS]
    if not any(np.ptp(ends.activity, axis=1).any() for ends in epochs):
        return Convergence()

    # Over long windows variance bends with the mean, and a straight line would take an added rate for attraction.
    changes = _Changes.of([ends.activity for ends in epochs])
    degree = min(1 if window else 2, len(changes.mean) - 1)
    estimate = changes.at_equal_mean(degree)

    blocks = np.unique(np.concatenate([ends.block for ends in epochs]))
    without_one = [_Changes.of([ends.without(block) for ends in epochs]).at_equal_mean(degree) for block in blocks]
    doubt = np.average(changes.mean, weights=changes.weights**2) * _DOUBT[degree]
    error = np.sqrt((len(blocks) - 1) * np.var(without_one) + doubt**2)
    student = stats.t(len(blocks) - 1)
    margin = student.ppf(0.975) * error
    return Convergence(
        ratio=_as_ratio(estimate),
        low=_as_ratio(estimate - margin),
        high=_as_ratio(estimate + margin),
        p=float(student.cdf(estimate / error)) if error else np.nan,
        changes=pd.DataFrame({"mean": changes.mean, "variance": changes.variance}),
    )


def _as_ratio(change: float) -> float:
    """End over start, from their difference over their sum."""
    change = np.clip(change, -1, 1 - 1e-12)
    return float((1 + change) / (1 - change))


class _Ends(NamedTuple):
    """One epoch's `activity`, as (start, end) x visits x units, and each visit's `block`."""

    activity: np.ndarray
    block: np.ndarray

    @classmethod
    def of(cls, visits: pd.DataFrame, means: Means, window: int | None) -> "_Ends":
        row, start, stop, free, block = visits[["row", "start", "stop", "free", "block"]].to_numpy().T
        lost_share = 0 if window else 0.1  # of the visits, so that the briefest do not set the width for all
        length = int(np.quantile(stop - start, lost_share, method="lower"))
        room = int(np.quantile(free, lost_share, method="lower"))
        if window is None and 2 * room >= length:
            width = lead = min(length, room)
        else:
            width, lead = min(window or length, length // 2), 0
        fits = (stop - start >= length) & (free >= lead)
        at_start = means(row[fits], start[fits] - lead, width)
        at_end = means(row[fits], stop[fits] - width, width)
        activity = np.stack([at_start, at_end])
        observed = np.isfinite(activity).all(axis=(0, 2))
        return cls(activity=activity[:, observed], block=block[fits][observed])

    def without(self, block: int) -> np.ndarray:
        return self.activity[:, self.block != block]


class _Changes(NamedTuple):
    """For each unit and epoch, (end - start) / (end + start) of the `mean` and of the `variance` over visits."""

    mean: np.ndarray
    variance: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, epochs: list[np.ndarray]) -> "_Changes":
        variances = np.hstack([activity.var(axis=1) for activity in epochs])
        means = np.hstack([activity.mean(axis=1) for activity in epochs])
        sizes = np.hstack([np.abs(activity).mean(axis=1) for activity in epochs])  # the means, unless signed
        n_visits = np.repeat([activity.shape[1] for activity in epochs], epochs[0].shape[2])
        varies = variances.sum(axis=0) > 0
        return cls(
            mean=(means[1] - means[0])[varies] / sizes.sum(axis=0)[varies],
            variance=(variances[1] - variances[0])[varies] / variances.sum(axis=0)[varies],
            weights=np.sqrt(n_visits[varies] - 1),
        )

    def at_equal_mean(self, degree: int) -> float:
        """The change in variance where a polynomial in the change of the mean crosses 0."""
        powers = np.vander(self.mean, degree + 1)
        coefficients = np.linalg.lstsq(powers * self.weights[:, None], self.variance * self.weights)[0]
        return float(coefficients[-1])
