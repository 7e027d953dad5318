"""The regularised kernel Fisher discriminant, with its Gaussian classifier."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from trialwise._checks import Seed, as_array
from trialwise.kernel_space._gaussians import Gaussians
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._ridge import Ridge


class KernelFisher(ClassifierMixin, TransformerMixin, BaseEstimator):
    """Fisher's discriminant among all products of rates up to `order` (Balaguer-Ballester et al. 2011).

    The axes w maximise w'Bw / w'(W + penalty |mean k| I)w, where B and W are the scatter between and within
    classes in the expanded space, and k(a, b) = (1 + a·b)^order - 1, or (a·b)^order if `top_order_only`.
    Each class then gets a Gaussian with its own mean and variance on each axis. Priors are equal.

    Rates are used as given, and their unit matters: the larger they are, the more the high orders weigh.
    Above 6,000 bins, `rank="auto"` warns and uses a kernel of rank 1,000, drawn with `random_state`.
    `rank` may also be a number, or None for the exact kernel at any size.

    Fitted attributes: `classes_`; `eigenvalues_`, the ratio above for each axis; `approximate_`; and
    `approximation_error_`, the share of the kernel's trace that was left out.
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

    def fit(self, rates: ArrayLike, epochs: ArrayLike) -> "KernelFisher":
        """`rates` is bins x dimensions, and `epochs` has a label for each bin."""
        points = as_array(rates, "rates", ("bin", "unit"))
        classes, members = _class_members(epochs, len(points))
        _check_variation(points)
        kernel = Kernel.for_points(points, self.order, self.top_order_only)
        ridge = Ridge(points, kernel, self.penalty, self.rank, self.random_state)
        indicators = members / np.sqrt(members.sum(axis=0))
        directions, projection = ridge.solve(indicators)

        # The large eigenproblem shrinks to classes x classes. Its values are between / (total + ridge).
        centre = projection.mean(axis=0)
        shares, axes = linalg.eigh(indicators.T @ (projection - centre))
        n_axes = np.clip((shares > 1e-7 * shares[-1]).sum(), 1, len(classes) - 1)
        shares, axes = shares[::-1][:n_axes].clip(0, 1 - 1e-15), axes[:, ::-1][:, :n_axes]
        axes = axes * np.where(axes[0] > 0, -1, 1)  # the first class lies on the negative side
        spread = (projection @ axes).std(axis=0)
        axes = axes / np.where(spread > 0, spread, 1)

        self._directions = replace(directions, basis=directions.basis.copy(), weights=directions.weights @ axes)
        self._centre = centre @ axes
        self._gaussians = [Gaussians.fit((projection - centre) @ axes, member[:, None]) for member in members.T]
        self.classes_, self.n_features_in_, self.eigenvalues_ = classes, points.shape[1], shares / (1 - shares)
        self.approximate_, self.approximation_error_ = ridge.rank is not None, ridge.left_out
        return self

    def transform(self, rates: ArrayLike) -> np.ndarray:
        """Bins x axes (at most classes - 1), best first. The training bins have mean 0 and SD 1 on each."""
        check_is_fitted(self)
        points = as_array(rates, "rates", ("bin", "unit"))
        if points.shape[1] != self.n_features_in_:
            raise ValueError(f"rates has {points.shape[1]} units, but the model was fitted to {self.n_features_in_}")
        return self._directions.project(points) - self._centre

    def predict_proba(self, rates: ArrayLike) -> np.ndarray:
        """Bins x classes: the posterior probability of each of `classes_`."""
        projection = self.transform(rates)
        log_likelihoods = [gaussian.log_density(projection).sum(axis=1) for gaussian in self._gaussians]
        return special.softmax(np.column_stack(log_likelihoods), axis=1)

    def predict(self, rates: ArrayLike) -> np.ndarray:
        likeliest = self.predict_proba(rates).argmax(axis=1)
        return self.classes_[likeliest]


def _class_members(epochs: ArrayLike, n_bins: int) -> tuple[np.ndarray, np.ndarray]:
    labels = np.asarray(epochs)
    if labels.shape != (n_bins,):
        raise ValueError(f"epochs must hold one label for each of the {n_bins} bins, but has the shape {labels.shape}")
    if (missing := pd.isna(np.asarray(epochs, dtype=object))).any():
        raise ValueError(f"epochs holds NaN or None at bin {missing.argmax()}: leave unlabelled bins out")
    try:
        classes, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    except TypeError:
        raise ValueError("epochs must be all numbers or all text") from None
    if len(classes) < 2:
        raise ValueError(f"there must be at least two epochs to tell apart, but there are only {classes.tolist()}")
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
