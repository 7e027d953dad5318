"""Correlation and normality tests for small samples."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.spatial.distance import pdist

from trialwise._base.validation import as_array

CORRELATED_P = 0.005
SIGNIFICANT_P = 0.05
_FLAT = 1e-9


def correlation(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Pearson's r and its two-sided p; (0, 1) if either is constant.

    SciPy's own function spends 20 times as long on checks as this does on the answer.
    """
    n = len(x)
    if n < 3:
        return 0.0, 1.0
    x, y = x - x.sum() / n, y - y.sum() / n
    xx, yy = x @ x, y @ y
    if min(xx, yy) < n * _FLAT**2:
        return 0.0, 1.0
    r = min(1.0, max(-1.0, float(x @ y / (xx * yy) ** 0.5)))
    return r, float(special.betainc((n - 2) / 2, 0.5, 1 - r * r))


def normality_p(times: ArrayLike) -> float:
    """The p-value of Henze and Zirkler's (1990) test that samples x dimensions are jointly normal."""
    times = as_array(times, "times", ("sample", "dimension"))
    n, d = times.shape
    if n < 3:
        raise ValueError(f"the normality test needs at least 3 samples, not {n}")
    centred = times - times.mean(axis=0)
    if np.linalg.matrix_rank(centred) < d:
        return 0.0
    white = np.linalg.svd(centred, full_matrices=False)[0] * np.sqrt(n)
    b = 0.5 * (n * (2 * d + 1) / 4) ** (2 / (d + 4))  # the smoothing parameter, squared
    between = 1 + 2 * np.exp(-b / 2 * pdist(white, "sqeuclidean")).sum() / n
    to_centre = 2 * (1 + b) ** (-d / 2) * np.exp(-b / (2 + 2 * b) * (white**2).sum(axis=1)).sum()
    a, w = 1 + 2 * b, (1 + b) * (1 + 3 * b)
    statistic = between - to_centre + n * a ** (-d / 2)
    mean = 1 - a ** (-d / 2) * (1 + d * b / a + d * (d + 2) * b**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b) ** (-d / 2)
        + 2 * a**-d * (1 + 2 * d * b**2 / a**2 + 3 * d * (d + 2) * b**4 / (4 * a**4))
        - 4 * w ** (-d / 2) * (1 + 3 * d * b**2 / (2 * w) + d * (d + 2) * b**4 / (2 * w**2))
    )
    spread = 1 + variance / mean**2
    return float(stats.lognorm.sf(statistic, np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread)))
