"""One Gaussian per class on a discriminant axis."""

from dataclasses import dataclass

import numpy as np

_VARIANCE_FLOOR = 1e-10  # as a share of the variance of all bins, for a class that projects to one point


@dataclass(frozen=True)
class Gaussians:
    """One class's mean and variance on each column of a projection (bins x columns)."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def fit(cls, projection: np.ndarray, member: np.ndarray) -> "Gaussians":
        """`member` marks the class's bins, in one column for all axes or in a column for each."""
        n = member.sum(axis=0)
        mean = (projection * member).sum(axis=0) / n
        variance = ((projection - mean) ** 2 * member).sum(axis=0) / np.maximum(n - 1, 1)
        spread = projection.var(axis=0)
        return cls(mean, np.where(spread > 0, np.maximum(variance, _VARIANCE_FLOOR * spread), 1.0))

    def squared_z(self, projection: np.ndarray) -> np.ndarray:
        return (projection - self.mean) ** 2 / self.variance

    def log_density(self, projection: np.ndarray) -> np.ndarray:
        return -0.5 * (self.squared_z(projection) + np.log(2 * np.pi * self.variance))
