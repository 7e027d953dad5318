"""A test of contraction that observation noise does not fool.

A point that noise has pushed outwards tends to be followed by one further in, so least squares sees a pull towards
the centre where there is none. An earlier point shares the state but not the noise, and serves as an instrument.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from trialwise._base.validation import check_count
from trialwise.velocity_field._samples import Series, Units, check_series, joined

_MIN_TRAJECTORIES = 5


@dataclass(frozen=True)
class Contraction:
    """`rate` is how fast the state's spread shrinks, per step and dimension, with its 95% interval.

    `p` is one-sided, against no contraction. `naive_rate` is what least squares gives.
    """

    rate: float
    low: float
    high: float
    p: float
    naive_rate: float


def contraction(trajectories: Series, inputs: Series | None = None, *, lag: int = 1) -> Contraction:
    """Minus the mean log size of the eigenvalues of the linear map from x[t] to x[t+1], instrumented by x[t-lag].

    The noise must be unrelated `lag` steps apart, so do not smooth. Bias and error are found by leaving out each
    trajectory in turn, so trajectories must be independent.
    """
    series, drives = check_series(trajectories, inputs)
    check_count(lag, "lag")
    n, d = len(series), series[0].shape[1]
    if n < _MIN_TRAJECTORIES or min(map(len, series)) < lag + 2:
        raise ValueError(f"the test needs at least {_MIN_TRAJECTORIES} trajectories, each of {lag + 2} time points")
    units, input_units = Units.of(joined(series), "columns"), Units.of(joined(drives), "columns")
    moments = []
    for x, u in zip(map(units.scaled, series), map(input_units.scaled, drives), strict=True):
        columns = np.column_stack([x[: -lag - 1], x[lag:-1], x[lag + 1 :], u[lag:-1], np.ones(len(x) - lag - 1)])
        moments.append(columns.T @ columns)
    total = np.sum(moments, axis=0)
    earlier, now, later = (slice(i * d, (i + 1) * d) for i in range(3))
    if np.linalg.matrix_rank(total[now, now]) < d:
        raise ValueError("some dimension is constant, or a combination of the others: leave it out")

    def rate(sums: np.ndarray, instrument: slice) -> float:
        known = sums[:, 3 * d :]
        rest = sums - known @ np.linalg.pinv(known[3 * d :]) @ known.T
        return (np.linalg.slogdet(rest[instrument, now])[1] - np.linalg.slogdet(rest[instrument, later])[1]) / d

    left_out = np.array([rate(total - each, earlier) for each in moments])
    estimate = n * rate(total, earlier) - (n - 1) * left_out.mean()
    error = np.sqrt((n - 1) * left_out.var()) + 1e-12  # the floor keeps rounding from passing for evidence
    reach = stats.t.ppf(0.975, n - 1) * error
    p = stats.t.sf(estimate / error, n - 1)
    return Contraction(*map(float, (estimate, estimate - reach, estimate + reach, p, rate(total, now))))
