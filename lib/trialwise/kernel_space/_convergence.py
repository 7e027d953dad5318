"""A test of attraction that a mere shift of the rates does not pass. It is ours, not the paper's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._checks import check_count
from trialwise.kernel_space._states import States

_MIN_VISITS = 4
_MAX_JACKKNIFE_GROUPS = 20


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


def convergence(
    series: Sequence[ArrayLike], epochs: Sequence[ArrayLike], trials: ArrayLike | None = None, *, window: int = 2
) -> Convergence:
    """Whether separate visits to an epoch end closer together than they began.

    An attractor shrinks the differences between visits; a shift moves them all alike. For each unit and epoch
    we compare the variance among visits in their first and last `window` bins, and regress out the change in
    mean rate, which variance follows. The error comes from leaving out each trial in turn (or each of 20 blocks
    of trials). `trials` names each series' trial, if some are spliced. Give rates without delay coordinates.
    """
    states, window = States.from_series(series, epochs), check_count(window, "window")
    trials = np.arange(len(series)) if trials is None else np.asarray(trials)
    if trials.shape != (len(series),):
        raise ValueError(f"trials must name one trial for each of the {len(series)} series")
    names, number = np.unique(trials, return_inverse=True)
    block = number * min(len(names), _MAX_JACKKNIFE_GROUPS) // len(names)
    block_of_bin = np.repeat(block, [np.shape(x)[0] for x in series])

    _, first, lengths = np.unique(states.run, return_index=True, return_counts=True)
    visits = []
    for name in states.names:
        chosen = (states.epochs[first] == name) & (lengths > 1)
        starts, stops = first[chosen], (first + lengths)[chosen]
        if len(set(block_of_bin[starts])) >= _MIN_VISITS:
            offsets = np.arange(min(window, lengths[chosen].min() // 2))
            ends = states.points[np.stack([starts[:, None] + offsets, stops[:, None] - 1 - offsets])].mean(axis=2)
            visits.append((ends, block_of_bin[starts]))
    if not visits:
        return Convergence(np.nan, np.nan, np.nan, np.nan)

    blocks = np.unique(np.concatenate([where for _, where in visits]))
    estimate = _variance_contrast([ends for ends, _ in visits])
    without = np.array([_variance_contrast([ends[:, where != b] for ends, where in visits]) for b in blocks])
    error, t = np.sqrt((len(blocks) - 1) * without.var()), stats.t(len(blocks) - 1)
    contrasts = np.clip(estimate + np.array([0, -1, 1]) * t.ppf(0.975) * error, -1, 1 - 1e-12)
    ratio, low, high = ((1 + contrasts) / (1 - contrasts)).tolist()
    return Convergence(ratio, low, high, float(t.cdf(estimate / error)) if error else np.nan)


def _variance_contrast(epochs: list[np.ndarray]) -> float:
    """(end - start) / (end + start) of the variance where the mean is unchanged. Each epoch is 2 x visits x units."""
    variances = np.hstack([ends.var(axis=1) for ends in epochs])
    sizes = np.hstack([np.abs(ends).mean(axis=1) for ends in epochs])
    weights = np.concatenate([np.full(ends.shape[2], np.sqrt(ends.shape[1] - 1)) for ends in epochs])
    varies = variances.sum(axis=0) > 0
    y, x = (np.diff(each[:, varies], axis=0)[0] / each[:, varies].sum(axis=0) for each in (variances, sizes))
    design = np.column_stack([np.ones_like(x), x]) * weights[varies, None]
    return float(np.linalg.lstsq(design, y * weights[varies])[0][0])
