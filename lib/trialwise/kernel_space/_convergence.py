"""A test of attraction that a mere shift of the rates does not pass. It is ours, not the paper's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._base.text import card, p_text
from trialwise._base.validation import check_count
from trialwise.kernel_space._states import checked_epochs, checked_series
from trialwise.kernel_space._windows import Means, sampled_means, spans_of

_MIN_VISITS = 4
_MAX_JACKKNIFE_GROUPS = 20
# If most rates move one way, the fit must reach back to no change. This share of that distance is added to the error.
_DOUBT = (2.0, 0.25, 0.15)  # for a fit of degree 0, 1 and 2


@dataclass(frozen=True)
class Convergence:
    """`ratio` is the variance among visits at an epoch's end over that at its start, at equal mean rate.

    `low` and `high` are its 95% interval, and `p` is one-sided, for a ratio below 1.
    All are NaN if no epoch was visited in four trials.
    """

    ratio: float
    low: float
    high: float
    p: float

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

    An attractor shrinks the differences between visits; a shift moves them all alike. For each unit and epoch
    we compare the variance among visits in their first and last `window` bins, and regress out the change in
    mean rate, which variance follows. The error comes from leaving out each trial in turn (or each of 20 blocks
    of trials). `trials` names each series' trial, if some are spliced. Give rates without delay coordinates.

    `before` has far more power: the start is then the unlabelled time before a visit, and both windows are as long
    as that time and the visit allow. An epoch with too little time before it has its two halves compared.
    """
    arrays, window = checked_series(series), check_count(window, "window")
    trials = np.arange(len(series)) if trials is None else np.asarray(trials)
    if trials.shape != (len(series),):
        raise ValueError(f"trials must name one trial for each of the {len(series)} series")
    spans = spans_of(checked_epochs(epochs, arrays))
    spans["group"] = np.unique(trials, return_inverse=True)[1][spans["row"]]
    return converging(spans, sampled_means(arrays), None if before else window)[0]


def converging(spans: pd.DataFrame, means: Means, window: int | None = None) -> tuple[Convergence, pd.DataFrame]:
    """The test on any spans, and each unit and epoch's change in `mean` and `variance`, as difference over sum."""
    names, number = np.unique(spans["group"], return_inverse=True)
    spans = spans.assign(block=number * min(len(names), _MAX_JACKKNIFE_GROUPS) // max(len(names), 1))
    compared = [_ends(rows, means, window) for _, rows in spans[spans["stop"] - spans["start"] > 1].groupby("label")]
    visits = [(ends, block) for ends, block in compared if len(set(block)) >= _MIN_VISITS]
    if not visits or not any(np.ptp(ends, axis=1).any() for ends, _ in visits):
        return Convergence(np.nan, np.nan, np.nan, np.nan), pd.DataFrame(columns=["mean", "variance"])

    blocks = np.unique(np.concatenate([where for _, where in visits]))
    x, y, weights = _changes([ends for ends, _ in visits])
    # Over long windows variance bends with the mean, and a straight line would take an added rate for attraction.
    degree = min(1 if window else 2, len(x) - 1)
    estimate = _at_equal_mean(x, y, weights, degree)
    without = [_at_equal_mean(*_changes([ends[:, where != b] for ends, where in visits]), degree) for b in blocks]
    reach = np.average(x, weights=weights**2) * _DOUBT[degree]
    error, t = np.sqrt((len(blocks) - 1) * np.var(without) + reach**2), stats.t(len(blocks) - 1)
    contrasts = np.clip(estimate + np.array([0, -1, 1]) * t.ppf(0.975) * error, -1, 1 - 1e-12)
    ratio, low, high = ((1 + contrasts) / (1 - contrasts)).tolist()
    result = Convergence(ratio, low, high, float(t.cdf(estimate / error)) if error else np.nan)
    return result, pd.DataFrame({"mean": x, "variance": y})


def _ends(spans: pd.DataFrame, means: Means, window: int | None) -> tuple[np.ndarray, np.ndarray]:
    """One epoch's activity, as (start, end) x visits x units, and each visit's block."""
    row, start, stop, free, block = spans[["row", "start", "stop", "free", "block"]].to_numpy().T
    length, room = (int(np.quantile(each, 0 if window else 0.1, method="lower")) for each in (stop - start, free))
    outside = window is None and 2 * room >= length
    width = min(length, room) if outside else min(window or length, length // 2)
    fits = (stop - start >= length) & (free >= width * outside)
    ends = np.stack([means(row[fits], first[fits], width) for first in (start - width * outside, stop - width)])
    observed = np.isfinite(ends).all(axis=(0, 2))
    return ends[:, observed], block[fits][observed]


def _changes(epochs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    variances = np.hstack([ends.var(axis=1) for ends in epochs])
    means = np.hstack([ends.mean(axis=1) for ends in epochs])
    sizes = np.hstack([np.abs(ends).mean(axis=1) for ends in epochs])  # the means again, unless the signal is signed
    weights = np.concatenate([np.full(ends.shape[2], np.sqrt(ends.shape[1] - 1)) for ends in epochs])
    varies = variances.sum(axis=0) > 0
    x = np.diff(means, axis=0)[0, varies] / sizes.sum(axis=0)[varies]
    y = np.diff(variances, axis=0)[0, varies] / variances.sum(axis=0)[varies]
    return x, y, weights[varies]


def _at_equal_mean(x: np.ndarray, y: np.ndarray, weights: np.ndarray, degree: int) -> float:
    return float(np.linalg.lstsq(np.vander(x, degree + 1) * weights[:, None], y * weights)[0][-1])
