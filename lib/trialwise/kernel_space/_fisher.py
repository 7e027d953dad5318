"""The regularised kernel Fisher discriminant, with its Gaussian classifier."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from trialwise._base.validation import as_array
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._ridge import fisher_axes, ridge_regression

_VARIANCE_FLOOR = 1e-10  # as a share of the variance of all bins, for a class that projects to one point


class KernelFisher(ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator):
    """Fisher's discriminant among all products of rates up to `order` (Balaguer-Ballester et al. 2011).

    Each bin is expanded into the products of its rates, whose dot product is the kernel
    k(a, b) = (1 + a·b)^order - 1. In that space the axes w maximise

        ``w'Bw / w'(W + penalty |mean k| I)w``,

    where B and W are the scatter between and within classes, and mean k is over all pairs of training bins.
    Each class then gets a Gaussian with its own mean and variance on each axis. Priors are equal.

    Parameters
    ----------
    order : int
        The most rates that are multiplied together. Order 1 is a penalised linear discriminant.
    penalty : float
        The ridge on the within-class scatter, in units of the mean kernel value. It may be 0.
    top_order_only : bool
        Use only products of exactly `order` rates, with k(a, b) = (a·b)^order.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The labels, sorted, in the order of the columns of `predict_proba`.
    eigenvalues_ : array of shape (n_axes,)
        The ratio above for each axis, largest first. There are at most n_classes - 1 axes.

    Notes
    -----
    Rates are used as given, and their unit matters: the larger they are, the more the high orders weigh.

    The solution is exact at every size. It has one unknown for each bin or for each product, and a fit with over
    25,000 of both is refused. Memory grows with the square of the unknowns, and time with their cube.

    References
    ----------
    Balaguer-Ballester, Lapish, Seamans and Durstewitz (2011). Attracting dynamics of frontal cortex ensembles
    during memory-guided decision-making. PLoS Computational Biology 7:e1002057. The kernel is its Eq. 3.

    Examples
    --------
    Two units move together in one epoch and oppositely in the other. Only their product tells which.

    >>> import numpy as np
    >>> from trialwise.kernel_space import KernelFisher
    >>> rates = np.random.default_rng(0).normal(size=(600, 2))
    >>> epochs = np.where(rates[:, 0] * rates[:, 1] > 0, "choice", "reward")
    >>> model = KernelFisher(order=2).fit(rates[:300], epochs[:300])
    >>> model.predict([[1.0, 1.0], [1.0, -1.0]]).tolist()
    ['choice', 'reward']
    >>> model.transform(rates[300:]).shape
    (300, 1)
    """

    def __init__(self, order: int = 5, penalty: float = 0.25, *, top_order_only: bool = False) -> None:
        self.order = order
        self.penalty = penalty
        self.top_order_only = top_order_only

    def fit(self, rates: ArrayLike, y: ArrayLike) -> "KernelFisher":
        """Find the axes, and each class's Gaussians on them.

        Parameters
        ----------
        rates : array of shape (n_bins, n_dimensions)
            The training bins. A dimension is a unit, or a unit at a lag.
        y : array of shape (n_bins,)
            Each bin's epoch, as numbers or text. Every epoch needs two bins.
        """
        points = self._checked(rates, reset=True)
        classes, members = _class_members(y, len(points))
        _check_variation(points)

        kernel = Kernel.for_points(points, self.order, self.top_order_only)
        self._directions, projection, self.eigenvalues_ = fisher_axes(points, members, kernel, self.penalty)
        self._centre = projection.mean(axis=0)
        self._n_features_out = projection.shape[1]

        self._gaussians = [Gaussians.fit(projection - self._centre, member[:, None]) for member in members.T]
        self.classes_ = classes
        return self

    def _checked(self, rates: ArrayLike, *, reset: bool) -> np.ndarray:
        """scikit-learn checks the columns' names and number; our own check then says where a bad value is."""
        points = validate_data(self, rates, reset=reset, dtype=np.float64, ensure_all_finite=False)
        return as_array(points, "rates", ("bin", "unit"))

    def transform(self, rates: ArrayLike) -> np.ndarray:
        """Bins x axes (at most classes - 1), best first. The training bins have mean 0 and SD 1 on each."""
        return self._projected(rates)

    def _projected(self, rates: ArrayLike) -> np.ndarray:
        check_is_fitted(self, "classes_")
        return self._directions.project(self._checked(rates, reset=False)) - self._centre

    def predict_proba(self, rates: ArrayLike) -> np.ndarray:
        """Bins x classes: the posterior probability of each of `classes_`."""
        projection = self._projected(rates)
        log_likelihoods = [gaussian.log_density(projection).sum(axis=1) for gaussian in self._gaussians]
        return special.softmax(np.column_stack(log_likelihoods), axis=1)

    def predict(self, rates: ArrayLike) -> np.ndarray:
        """The likeliest of `classes_` for each bin of `rates` (bins x dimensions)."""
        likeliest = self.predict_proba(rates).argmax(axis=1)
        return self.classes_[likeliest]


def _class_members(epochs: ArrayLike | None, n_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted labels, and bins x classes: whether each bin belongs to each."""
    if epochs is None:
        raise ValueError("KernelFisher requires y to be passed, but the target y is None: give each bin's epoch")
    labels = np.asarray(epochs)
    if labels.shape == (n_bins, 1):
        labels = column_or_1d(labels, warn=True)
    if labels.shape != (n_bins,):
        raise ValueError(f"epochs must hold one label for each of the {n_bins} bins, but has the shape {labels.shape}")
    missing = pd.isna(np.asarray(epochs, dtype=object))
    if missing.any():
        raise ValueError(f"epochs holds NaN or None at bin {missing.argmax()}: leave unlabelled bins out")
    try:
        classes, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    except TypeError:
        raise ValueError("epochs must be all numbers or all text") from None
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError(f"epochs holds an infinity at bin {np.isinf(labels).argmax()}")
    if len(classes) < 2:
        raise ValueError(f"there must be at least two epochs to tell apart, but there is one class: {classes.tolist()}")
    if counts.min() < 2 and labels.dtype.kind == "f" and (labels != labels.round()).any():
        raise ValueError("Unknown label type: the epochs look continuous, since some values occur in one bin only")
    if counts.min() < 2:
        raise ValueError(f"epoch {classes.tolist()[counts.argmin()]!r} has one bin, and a variance needs two")
    return classes, index[:, None] == np.arange(len(classes))


def _check_variation(points: np.ndarray) -> None:
    constant = np.ptp(points, axis=0) == 0
    if constant.all():
        raise ValueError("every unit is constant, so nothing tells the epochs apart")
    if constant.any():
        warnings.warn(
            f"constant units (columns {np.flatnonzero(constant).tolist()}) are kept: they tell no epochs apart, "
            "but unless they are 0 they raise the penalty and the weight of the low orders",
            stacklevel=3,
        )


@dataclass(frozen=True)
class Gaussians:
    """One class's mean and variance on each column of a projection (bins x columns)."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def fit(cls, projection: np.ndarray, member: np.ndarray) -> "Gaussians":
        """`member` marks the class's bins, in one column for all axes or in a column for each."""
        n_members = member.sum(axis=0)
        mean = (projection * member).sum(axis=0) / n_members
        variance = ((projection - mean) ** 2 * member).sum(axis=0) / np.maximum(n_members - 1, 1)
        overall = projection.var(axis=0)
        variance = np.maximum(variance, _VARIANCE_FLOOR * overall)
        return cls(mean=mean, variance=np.where(overall > 0, variance, 1.0))

    def squared_z(self, projection: np.ndarray) -> np.ndarray:
        return (projection - self.mean) ** 2 / self.variance

    def log_density(self, projection: np.ndarray) -> np.ndarray:
        return -0.5 * (self.squared_z(projection) + np.log(2 * np.pi * self.variance))


@dataclass(frozen=True)
class PairFit:
    """The discriminant of two epochs, for many labellings of the same bins at the cost of one.

    `projection` is bins x labellings, and `first` and `second` are the two epochs' Gaussians on it.
    """

    projection: np.ndarray
    first: Gaussians
    second: Gaussians

    @classmethod
    def of(
        cls, train: np.ndarray, is_first: np.ndarray, test: np.ndarray | None, kernel: Kernel, penalty: float
    ) -> "PairFit":
        """`is_first` is training bins x labellings. The bins of `test` are projected, or else those of `train`."""
        directions, fitted = ridge_regression(train, is_first.astype(float), kernel, penalty)
        return cls(
            projection=fitted if test is None else directions.project(test),
            first=Gaussians.fit(fitted, is_first),
            second=Gaussians.fit(fitted, ~is_first),
        )

    @property
    def log_odds(self) -> np.ndarray:
        """For the first epoch against the second, with equal priors."""
        return self.first.log_density(self.projection) - self.second.log_density(self.projection)
