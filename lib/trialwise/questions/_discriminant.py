"""Fisher's discriminant with a shrunken covariance, for the true labels and all their shuffles at once.

The costly part of a fit, the principal axes of the training points, does not depend on the labels or on the penalty.
So it is done once, and each labelling then costs a few products of matrices. Labellings are class numbers, with a row
for each. Scores are labellings x classes x points, and the highest wins.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

_FARTHEST = 100  # times a usual point's length; an artefact's fifth power would overflow single precision
_ROUNDING = 1e-10  # a share of the total scatter that cannot be told from 0
_MOST_IN_DOUBLE = 300  # axes; single precision is twice as fast, and its rounding is far below the least penalty
_BLUR = 0.25  # in SDs of the margins
_NEVER = 1e12  # the offset of a class that the training points lack


class Expansion:
    """The principal axes of training points among all products of their features up to `order`.

    Points are n_points x ... x n_units. They are centred, and scaled so that an average point has length 1: each unit
    by its own SD if `standardise`, or else all by one number.

    Attributes
    ----------
    axes : array of shape (n_points, n_axes)
        The training points' places, in orthonormal columns.
    scatter : array of shape (n_axes,)
        Their sum of squares along each axis, in units of their total variance.
    """

    def __init__(self, train: np.ndarray, order: int, standardise: bool) -> None:
        self._mean = train.mean(axis=0)
        centred = train - self._mean
        varies = (train != train[0]).any(axis=0)
        variances = np.where(varies, np.einsum("n...,n...->...", centred, centred) / len(train), 0)
        of_units = variances.reshape(-1, train.shape[-1]).sum(axis=0)
        spread = np.sqrt(of_units * np.count_nonzero(of_units) if standardise else of_units.sum())
        self._divisors = np.where(variances > 0, spread, np.inf)
        self._order = order
        self._precision = np.float32 if min(len(train), train[0].size) > _MOST_IN_DOUBLE else np.float64
        self._basis = (centred / self._divisors).astype(self._precision)

        scatter, axes = self._principal_axes()
        real = scatter > _ROUNDING * scatter.sum()
        self._variance = scatter.sum() / len(train) or 1.0
        self.scatter = scatter[real] / self._variance
        self.axes = axes[:, real]

    def _principal_axes(self) -> tuple[np.ndarray, np.ndarray]:
        flat = self._basis.reshape(len(self._basis), -1)
        if self._order == 1 and flat.shape[1] < len(flat):  # the same axes, from the smaller matrix
            self._kernel_means = np.zeros(len(flat), self._precision)
            scatter, loadings = _eigh(flat.T @ flat)
            return scatter, flat @ loadings / np.sqrt(scatter.clip(1e-30))
        kernel = self._kernel(flat @ flat.T)
        self._kernel_means = kernel.mean(axis=0)
        kernel -= self._kernel_means
        kernel -= kernel.mean(axis=1, keepdims=True)
        scatter, axes = _eigh(kernel)
        return scatter, axes - axes.mean(axis=0)  # rounding gives some scatter to the constant, which is no axis

    def _kernel(self, dots: np.ndarray) -> np.ndarray:
        """(1 + dots)^order - 1, by multiplying, which is far quicker than a power."""
        kernel = dots.copy()
        for _ in range(self._order - 1):
            kernel += dots * (1 + kernel)
        return kernel

    def dots(self, points: np.ndarray, unit: int | None = None) -> np.ndarray:
        """Points x training points: their dot products, or one `unit`'s part in them."""
        units = slice(None) if unit is None else slice(unit, unit + 1)
        scaled = (points[..., units] - self._mean[..., units]) / self._divisors[..., units]
        flat = scaled.clip(-_FARTHEST, _FARTHEST).reshape(len(points), -1).astype(self._precision)
        return flat @ self._basis[..., units].reshape(len(self._basis), -1).T

    def project(self, dots: np.ndarray) -> np.ndarray:
        """Points x axes, from their `dots`. The training points themselves would give `axes * scatter`."""
        return (self._kernel(dots) - self._kernel_means) @ self.axes / self._variance


def _eigh(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return linalg.eigh(symmetric, overwrite_a=True, check_finite=False, driver="evd")


@dataclass(frozen=True, eq=False)
class Discriminants:
    """One discriminant for each labelling.

    Attributes
    ----------
    weights : array of shape (n_labellings, n_classes, n_axes)
    offsets : array of shape (n_labellings, n_classes, 1)
        A point's scores are the weights times its projection on the axes, minus these.
    inner_error, spread : arrays of shape (n_labellings,)
        The blurred error on training points that were left out in turn, and the SD of their margins.
    """

    weights: np.ndarray
    offsets: np.ndarray
    inner_error: np.ndarray
    spread: np.ndarray

    def scores(self, projections: np.ndarray, labellings: np.ndarray | list[int]) -> np.ndarray:
        """For some of the labellings, from points x axes, in units of the `spread`."""
        scores = _times(self.weights[labellings], projections.T) - self.offsets[labellings]
        return scores / self.spread[labellings, None, None]


class Teacher:
    """The labellings of the training points, and the `inner_folds` (slices of them) that are left out in turn."""

    def __init__(self, labellings: np.ndarray, n_classes: int, inner_folds: list[slice]) -> None:
        members = labellings[:, None] == np.arange(n_classes)[:, None]
        self._own = labellings[:, None]
        self._sizes = members.sum(axis=2, keepdims=True)
        # With these targets a regression gives the class means, and a sum over points weighs all classes alike.
        self._targets = (members / self._sizes.clip(1)).astype(np.float32)
        self._balance = self._targets.sum(axis=1) / np.count_nonzero(self._sizes, axis=1)
        self._centred = self._targets - self._targets.mean(axis=2, keepdims=True)
        self._inner_folds = inner_folds
        self._centred_without_own_fold = self._targets.copy()
        for fold in inner_folds:
            others = np.delete(self._targets, fold, axis=2)
            self._centred_without_own_fold[:, :, fold] -= others.mean(axis=2, keepdims=True)

    def fit(self, expansion: Expansion, penalties: tuple[float, ...]) -> list[Discriminants]:
        """The discriminants at each penalty, which is added to the within-class scatter along every axis."""
        class_means = _times(self._targets, expansion.axes)
        return [self._at_penalty(expansion, class_means, penalty) for penalty in penalties]

    def _at_penalty(self, expansion: Expansion, class_means: np.ndarray, penalty: float) -> Discriminants:
        # 1. A ridge regression of the classes on the axes.
        inverse = (1 / (expansion.scatter + penalty)).astype(np.float32)
        kept = expansion.scatter * inverse
        coefficients = class_means * kept.astype(np.float32)

        # 2. It weighs directions by their total scatter. Woodbury's identity takes out that between the classes.
        between = (coefficients @ class_means.mT) * self._sizes.mT
        mixing = np.linalg.inv(np.eye(between.shape[1]) - between).astype(np.float32)

        # 3. Offsets from the fitted points would be too large for a rare class, so they come from left-out ones.
        inner = mixing @ self._left_out(expansion.axes, kept, coefficients)
        if not len(kept):
            inner[:] = 0  # the features never vary, and all that is left is rounding
        offsets = np.einsum("lcn,lcn->lc", inner, self._targets)[:, :, None] / 2
        offsets[self._sizes == 0] = _NEVER
        inner_error, spread = self._blurred_error(inner - offsets)
        weights = mixing @ (class_means * inverse)
        return Discriminants(weights=weights, offsets=offsets, inner_error=inner_error, spread=spread)

    def _left_out(self, axes: np.ndarray, kept: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """What the regression would give each inner fold had it been fitted without it, by the hat matrix."""
        residuals = self._centred - _times(coefficients, axes.T)
        for fold in self._inner_folds:
            hat = (axes[fold] * kept) @ axes[fold].T + 1 / len(axes)
            residuals[:, :, fold] = _divided(residuals[:, :, fold], np.eye(len(hat)) - hat)
        return self._centred_without_own_fold - residuals

    def _blurred_error(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The balanced error, in which a narrow win or loss counts partly. A plain count makes noisy choices."""
        own = np.take_along_axis(scores, self._own, axis=1)[:, 0]
        np.put_along_axis(scores, self._own, -_NEVER, axis=1)
        margins = own - scores.max(axis=1)
        spread = margins.std(axis=1, dtype=float).clip(1e-12)
        wrong = special.expit(-margins / (_BLUR * spread[:, None]))
        wrong[margins == 0] = 1  # or a model that knows nothing would seem half right, however many the classes
        return (wrong * self._balance).sum(axis=1), spread


def _divided(stack: np.ndarray, symmetric: np.ndarray) -> np.ndarray:
    """A stack of matrices times the inverse of one. Only many rows repay the inverting."""
    rows = stack.reshape(-1, len(symmetric))
    if len(rows) > len(symmetric) / 2:
        return _times(stack, np.linalg.inv(symmetric))
    return np.linalg.solve(symmetric, rows.T).T.reshape(stack.shape)


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """A stack of matrices times one matrix, as a single product in single precision."""
    n_labellings, n_classes, n_columns = stack.shape
    product = stack.reshape(n_labellings * n_classes, n_columns) @ matrix.astype(np.float32, copy=False)
    return product.reshape(n_labellings, n_classes, matrix.shape[1])
