"""Nested cross-validation of a kernel discriminant, for the true labels and all their shuffles at once.

A fit is linear in the labels, so one inverse per setting and fold serves every labelling. The shuffles can therefore
repeat the choice of the setting too, which makes their test exact.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from trialwise.kernel_space._kernel import Kernel

ORDERS = (1, 2, 3, 5)
SCALINGS = ("z-scores", "common scale")
PENALTIES = (10.0, 1.0, 0.1)  # times the variance in the expanded space; the strongest first, since it wins a tie
MOST_TRAINING = 2000
_INNER_BLOCKS = 10
_FARTHEST = 100  # beyond any training point; an artefact's fifth power would overflow single precision
_DENSE_CLASSES = 16  # with more, a sparse product is the faster


class Expansion:
    """The kernel of `order`, on points scaled and centred as the `train` points are, which have variance 1 in it."""

    def __init__(self, train: np.ndarray, scaling: str, order: int) -> None:
        self.mean, varies = train.mean(axis=0), np.ptp(train, axis=0) > 0
        spread = train.std(axis=0) * np.sqrt(varies.sum()) if scaling == "z-scores" else np.sqrt(train.var(0).sum())
        self._divisors = np.where(varies, spread, np.inf)
        self._basis, self._kernel = (train - self.mean) / self._divisors, Kernel(order, False, 1.0)
        self._means = self._kernel(self._basis, self._basis).mean(axis=0)
        self._size = self._kernel.diagonal(self._basis).mean() - self._means.mean() or 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = self._kernel(((points - self.mean) / self._divisors).clip(-_FARTHEST, _FARTHEST), self._basis)
        values -= self._means
        values -= values.mean(axis=1, keepdims=True)
        return values / self._size


@dataclass(frozen=True, eq=False)
class Fit:
    """One setting in one fold, on the true labels. `scores` is held-out points x classes; the highest wins."""

    expansion: Expansion
    weights: np.ndarray
    offsets: np.ndarray
    scores: np.ndarray
    spread: float

    def predict(self, points: np.ndarray) -> np.ndarray:
        return (self.expansion(points) @ self.weights - self.offsets).argmax(axis=1)


@dataclass(frozen=True, eq=False)
class Nested:
    """`settings` has a row for each of `fits`. `predicted` is labellings x points, each by its own choices."""

    fold: np.ndarray
    settings: pd.DataFrame
    fits: list[Fit]
    predicted: np.ndarray

    def chosen(self, orders: tuple[int, ...] = ORDERS) -> pd.DataFrame:
        """Each fold's setting of least inner error, among these orders."""
        allowed = self.settings[self.settings["order"].isin(orders)]
        return allowed.loc[allowed.groupby("fold")["inner_error"].idxmin()]

    def scores(self, orders: tuple[int, ...] = ORDERS) -> np.ndarray:
        """Points x classes, each point scored by the fold that held it out."""
        scores = np.empty((len(self.fold), self.fits[0].scores.shape[1]))
        for row, fold in self.chosen(orders)["fold"].items():
            scores[self.fold == fold] = self.fits[row].scores / self.fits[row].spread
        return scores

    def predict(self, points: np.ndarray, without: int) -> np.ndarray:
        """The held-out predictions, were one unit to stay at its training mean."""
        predicted = np.empty(len(points), dtype=int)
        for row, fold in self.chosen()["fold"].items():
            fit, held_out = self.fits[row], points[self.fold == fold]
            held_out[:, without] = fit.expansion.mean[without]
            predicted[self.fold == fold] = fit.predict(held_out)
        return predicted


def cross_validate(points: np.ndarray, labellings: np.ndarray, fold: np.ndarray, rng: np.random.Generator) -> Nested:
    """`labellings` is labellings x points, of class numbers, with the true ones first.

    A point goes to the nearest class mean, by the penalised within-class covariance: Fisher's rule, with equal priors.
    """
    n_classes, predicted = labellings.max() + 1, np.empty_like(labellings)
    settings, fits = [], []
    for number in np.unique(fold):
        train, test = np.sort(rng.permutation(np.flatnonzero(fold != number))[:MOST_TRAINING]), fold == number
        teacher, least = _Teacher(labellings[:, train], n_classes), np.full(len(labellings), np.inf)
        for order, scaling in product(ORDERS, SCALINGS):
            expansion = Expansion(points[train], scaling, order)
            gram, cross = expansion(points[train]), expansion(points[test])
            for penalty in PENALTIES:
                inverse = _inverse(gram, penalty)
                weights, inner, outer = teacher.discriminants(inverse, penalty, cross)
                spread, (offsets, errors) = float(inner[0].std()) or 1.0, teacher.judge(inner)
                outer -= offsets
                better = errors < least
                least[better], predicted[np.ix_(better, test)] = errors[better], outer[better].argmax(axis=1)
                settings.append((number, order, scaling, penalty, errors[0]))
                fits.append(Fit(expansion, weights, offsets[0, :, 0], outer[0].T.copy(), spread))
    table = pd.DataFrame(settings, columns=["fold", "order", "scaling", "penalty", "inner_error"])
    return Nested(fold, table, fits, predicted)


class _Teacher:
    """The training labels, as targets that weigh every class alike. Scores are labellings x classes x points."""

    def __init__(self, labellings: np.ndarray, n_classes: int) -> None:
        members = labellings[:, None] == np.arange(n_classes)[:, None]
        row, point = np.arange(len(labellings))[:, None], np.arange(labellings.shape[1])
        self._own = np.ravel_multi_index((row, labellings, point), members.shape)  # where a point's own class scores
        self._shares = members.mean(axis=2, keepdims=True)
        self._targets = (members / np.where(self._shares, self._shares, 1)).astype(np.float32)
        self._weights, flat = self._targets.sum(axis=1), self._targets.reshape(-1, labellings.shape[1])
        self._flat = flat if n_classes <= _DENSE_CLASSES else sparse.csr_array(flat)

    def discriminants(
        self, inverse: np.ndarray, penalty: float, cross: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The true labels' weights; the scores of each run of training points, left out in turn; and of new points."""
        duals = self._centred_times(inverse)
        mixing = self._within_classes(duals, penalty)
        weights = inverse @ (self._targets[0].T - 1.0) @ mixing[0].T
        edges = np.unique(np.arange(_INNER_BLOCKS + 1) * len(inverse) // _INNER_BLOCKS)
        residuals = duals.reshape(-1, len(inverse))
        for block in map(slice, edges, edges[1:]):  # what a fit without the block would leave, without fitting again
            residuals[:, block] = residuals[:, block] @ np.linalg.inv(inverse[block, block]).astype(np.float32)
        inner = self._targets - residuals.reshape(duals.shape)
        inner -= 1
        return weights, mixing @ inner, mixing @ self._centred_times(inverse @ cross.T)

    def _centred_times(self, matrix: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(self._flat @ matrix.astype(np.float32, order="C"))
        values -= matrix.sum(axis=0).astype(np.float32)
        return values.reshape(*self._targets.shape[:2], -1)

    def _within_classes(self, duals: np.ndarray, penalty: float) -> np.ndarray:
        """For each labelling, the matrix that turns a regression's scores into Fisher's, by Woodbury's identity.

        A regression weighs directions by their total scatter, which plays down those that part the classes best.
        With ordered classes that costs so much that higher orders would seem to help.
        """
        _, n_classes, n_points = duals.shape
        unexplained = penalty / n_points * (duals @ self._targets.mT)
        absent = np.eye(n_classes) * (self._shares == 0)
        return np.linalg.inv((1 + unexplained) * self._shares.mT + absent).astype(np.float32)

    def judge(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each class's offset, half its own mean score, and then each labelling's balanced error. Spoils `scores`.

        Offsets from the fitted points themselves would be too large for a rare class, which would never be named.
        """
        _, n_classes, n_points = scores.shape
        offsets = np.einsum("lcn,lcn->lc", scores, self._targets)[:, :, None] / (2 * n_points)
        offsets += 1e-12 * np.arange(n_classes, dtype=np.float32)[:, None]  # if all scores are 0, one must win
        offsets[self._shares == 0] = 1e12
        scores -= offsets
        wrong = scores.take(self._own) < scores.max(axis=1)
        return offsets, ((wrong * self._weights).sum(axis=1, dtype=float) / (n_points * n_classes)).round(6)


def _inverse(gram: np.ndarray, penalty: float) -> np.ndarray:
    penalised = gram.copy()
    penalised.flat[:: len(gram) + 1] += penalty
    factor = linalg.cholesky(penalised.T, lower=True, overwrite_a=True, check_finite=False)
    lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(gram) + 1] /= 2
    return inverse
