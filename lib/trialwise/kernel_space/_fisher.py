"""The regularised kernel Fisher discriminant, with its Gaussian classifier."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from trialwise._checks import Seed, as_array
from trialwise.kernel_space._approximation import agreement
from trialwise.kernel_space._gaussians import Gaussians
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._ridge import Ridge, fisher_axes


class KernelFisher(ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator):
    """Fisher's discriminant among all products of rates up to `order` (Balaguer-Ballester et al. 2011).

    The axes w maximise w'Bw / w'(W + penalty |mean k| I)w, where B and W are the scatter between and within
    classes in the expanded space, and k(a, b) = (1 + a·b)^order - 1, or (a·b)^order if `top_order_only`.
    Each class then gets a Gaussian with its own mean and variance on each axis. Priors are equal.

    Rates are used as given, and their unit matters: the larger they are, the more the high orders weigh.
    Above 6,000 bins, `rank="auto"` warns and uses a kernel of rank 1,000, drawn with `random_state`.
    `rank` may also be a number, or None for the exact kernel at any size.

    Fitted attributes: `classes_`; `eigenvalues_`, the ratio above for each axis; `approximate_`;
    `approximation_error_`, the share of the kernel's trace that was left out; and `agreement_`, the share of a
    sample of bins that is classified as the exact kernel would.
    """

    def __init__(
        self,
        order: int = 5,
        penalty: float = 0.25,
        *,
        top_order_only: bool = False,
        rank: int | str | None = "auto",
        random_state: Seed = 0,
    ) -> None:
        self.order = order
        self.penalty = penalty
        self.top_order_only = top_order_only
        self.rank = rank
        self.random_state = random_state

    def fit(self, rates: ArrayLike, y: ArrayLike | None = None, *, epochs: ArrayLike | None = None) -> "KernelFisher":
        """`rates` is bins x dimensions, and `y` (or `epochs`, its other name) has a label for each bin."""
        points = self._checked(rates, reset=True)
        classes, members = _class_members(epochs if y is None else y, len(points))
        _check_variation(points)
        kernel = Kernel.for_points(points, self.order, self.top_order_only)
        ridge = Ridge(points, kernel, self.penalty, self.rank, self.random_state)
        self._directions, projection, self.eigenvalues_ = fisher_axes(ridge, members)
        self._centre, self._n_features_out = projection.mean(axis=0), projection.shape[1]
        self._gaussians = [Gaussians.fit(projection - self._centre, member[:, None]) for member in members.T]
        self.classes_, self.agreement_ = classes, 1.0
        self.approximate_, self.approximation_error_ = ridge.rank is not None, ridge.left_out
        if ridge.rank is not None:
            self.agreement_, _ = agreement(points, members, kernel, self.penalty, ridge.rank, warn=self.rank == "auto")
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
        likeliest = self.predict_proba(rates).argmax(axis=1)
        return self.classes_[likeliest]


def _class_members(epochs: ArrayLike | None, n_bins: int) -> tuple[np.ndarray, np.ndarray]:
    if epochs is None:
        raise ValueError("KernelFisher requires y to be passed, but the target y is None: give each bin's epoch")
    labels = np.asarray(epochs)
    if labels.shape == (n_bins, 1):
        labels = column_or_1d(labels, warn=True)
    if labels.shape != (n_bins,):
        raise ValueError(f"epochs must hold one label for each of the {n_bins} bins, but has the shape {labels.shape}")
    if (missing := pd.isna(np.asarray(epochs, dtype=object))).any():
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
