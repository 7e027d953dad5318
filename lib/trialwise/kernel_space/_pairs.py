"""Two-epoch discriminants, on which all the statistics rest."""

import warnings
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from trialwise.kernel_space._gaussians import Gaussians
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._ridge import check_size, ridge_regression
from trialwise.kernel_space._states import States


@dataclass(frozen=True)
class PairFit:
    """Test bins on the discriminant axis of each labelling (bins x labellings), and the training Gaussians."""

    projection: np.ndarray
    first: Gaussians
    second: Gaussians

    @classmethod
    def of(
        cls,
        train: np.ndarray,
        is_first: np.ndarray,
        test: np.ndarray | None,
        order: int,
        penalty: float,
        top_order_only: bool = False,
    ) -> "PairFit":
        """`is_first` is training bins x labellings. Without `test`, the training bins are projected."""
        kernel = Kernel.for_points(train, order, top_order_only)
        directions, projection = ridge_regression(train, is_first.astype(float), kernel, penalty)
        first, second = Gaussians.fit(projection, is_first), Gaussians.fit(projection, ~is_first)
        return cls(projection if test is None else directions.project(test), first, second)

    @property
    def log_odds(self) -> np.ndarray:
        """For the first epoch against the second, with equal priors."""
        return self.first.log_density(self.projection) - self.second.log_density(self.projection)


def check_largest_fit(train: States, pairs: list[tuple[str, str]], order: int, top_order_only: bool = False) -> None:
    """Refuse a sweep before its first fit, if its largest pair is too large at `order`, its highest."""
    sizes = {name: int((train.epochs == name).sum()) for name in train.names}
    n_bins = max(sizes[first] + sizes[second] for first, second in pairs)
    check_size(n_bins, train.points.shape[1], Kernel.for_points(train.points, order, top_order_only))


def epoch_pairs(train: States, test: States) -> list[tuple[str, str]]:
    """Every pair of epochs that can be both learned and tested."""
    if not (isinstance(train, States) and isinstance(test, States)):
        raise ValueError("train and test must be States, from StateSpace.transform or States.from_series")
    if train.points.shape[1] != test.points.shape[1]:
        raise ValueError(f"train has {train.points.shape[1]} dimensions, but test has {test.points.shape[1]}")
    names = test.names
    for name in names:
        n_bins = (train.epochs == name).sum()
        if n_bins < 2:
            problem = "has only one bin in" if n_bins else "is missing from"
            raise ValueError(f"epoch {name!r} {problem} the training trials, so it cannot be learned")
    if len(names) < 2:
        raise ValueError(f"there must be at least two epochs to tell apart, but there are only {names}")
    untested = [name for name in train.names if name not in names]
    if untested:
        warnings.warn(f"epochs that the test trials lack are left out: {untested}", stacklevel=3)
    return list(combinations(names, 2))
