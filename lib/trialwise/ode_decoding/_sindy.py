"""Least squares for any template on every trial, from Gram matrices that are computed once.

A template is a boolean matrix, terms x dimensions, that marks the coefficients to fit. Its first row, the constant
term, is always set.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trialwise._base.jit import kernel
from trialwise.ode_decoding._library import EDGE, derivative, factors

_RIDGE = 1e-11  # on a correlation matrix; matters only where terms are collinear
_BISECTIONS = 12
_BLOCK = 256  # trials solved side by side; more would leave the processor's cache
_int64: Any = np.int64  # numba would compile a callee once more for a literal 0

Scaling = tuple[np.ndarray, np.ndarray]


class TrialFits:
    """The sufficient statistics of trajectories (each time x dimensions). Arrays have trials on their last axis."""

    def __init__(self, trajectories: Sequence[np.ndarray], sampling_rate: float) -> None:
        self.sampling_rate = sampling_rate
        self.points = [trajectory[EDGE:-EDGE] for trajectory in trajectories]
        self.velocities = [derivative(trajectory, sampling_rate) for trajectory in trajectories]
        moments = [_moments(*each) for each in zip(self.points, self.velocities, strict=True)]
        stacked = (np.ascontiguousarray(np.stack(part, axis=-1)) for part in zip(*moments, strict=True))
        self.mean, self.sd, self.gram, self.cross, self.drift = stacked

    def pooled_scaling(self) -> Scaling:
        """Each term's mean and SD over all trials."""
        mean = self.mean.mean(axis=1, keepdims=True)
        return mean, np.sqrt(np.mean(self.sd**2 + (self.mean - mean) ** 2, axis=1, keepdims=True))

    def no_scaling(self) -> Scaling:
        """For coefficients of the plain polynomial terms."""
        return np.zeros((len(self.mean), 1)), np.ones((len(self.mean), 1))

    def coefficients(self, templates: np.ndarray, scaling: Scaling | None) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients x trials for all templates, equation by equation, and the row at which each template starts.

        The library is z-scored by `scaling`, or within each trial if that is None.
        """
        mean, sd = (self.mean, self.sd) if scaling is None else scaling
        bounds = np.concatenate([[0], np.cumsum(templates.sum(axis=(1, 2)))])
        values = np.empty((bounds[-1], self.mean.shape[1]))
        stretch, shift = sd / self.sd, (self.mean - mean) / self.sd
        _fit_templates(self.gram, self.cross, self.drift, stretch, shift, np.array(templates, order="C"), values)
        return values, bounds

    def matrices(self, template: np.ndarray, scaling: Scaling | None) -> np.ndarray:
        """Trials x terms x dimensions, with zeros outside the template."""
        values, _ = self.coefficients(template[None], scaling)
        matrices = np.zeros((values.shape[1], *template.T.shape))
        matrices[:, template.T] = values.T
        return matrices.transpose(0, 2, 1)

    def sparsest_templates(self) -> np.ndarray:
        """For each trial and equation, what thresholded least squares keeps at the highest threshold that keeps any."""
        n_terms, n_dimensions, n_trials = self.cross.shape
        templates = np.zeros((n_trials, n_terms, n_dimensions), dtype=bool)
        _bisect(self.gram, self.cross, templates)
        templates[:, 0] = True
        return templates


def _moments(points: np.ndarray, velocities: np.ndarray) -> tuple[np.ndarray, ...]:
    recipes = factors(points.shape[1])
    k, rows = len(recipes), np.empty((len(recipes) + points.shape[1], len(points)))
    rows[0], rows[1 : 1 + points.shape[1]], rows[k:] = 1, points.T, velocities.T
    means = _complete_and_centre(rows, recipes, 1 + points.shape[1])
    products = rows[:k] @ rows.T / len(points)
    sd = np.sqrt(products.diagonal())
    sd[sd == 0] = 1
    products /= sd[:, None]
    return means[:k], sd, products[:, :k] / sd, products[:, k:], means[k:]


@kernel(error_model="numpy", fastmath={"reassoc"})
def _complete_and_centre(rows: np.ndarray, recipes: np.ndarray, n_given: int) -> np.ndarray:
    """Makes the library's other terms from its first ones, and takes from every row its mean, which is returned."""
    means, n = np.empty(len(rows)), rows.shape[1]
    for term in range(n_given, len(recipes)):
        a, b, c = recipes[term, 0], recipes[term, 1], recipes[term, 2]
        for t in range(n):
            rows[term, t] = rows[a, t] * rows[b, t] * rows[c, t]
    for row in range(len(rows)):
        total = 0.0
        for t in range(n):
            total += rows[row, t]
        means[row] = mean = total / n
        for t in range(n):
            rows[row, t] -= mean
    return means


@kernel(error_model="numpy")
def _solve(
    gram: np.ndarray, cross: np.ndarray, terms: np.ndarray, k: int, dimension: int, first: int, work: np.ndarray
) -> None:
    """Gaussian elimination for the first `k` of `terms`, on trials from `first` side by side, into `work[:k, k]`."""
    n = work.shape[2]
    for i in range(k):
        for j in range(i, k):
            for t in range(n):
                work[i, j, t] = gram[terms[i], terms[j], np.uint64(first + t)] + _RIDGE * (i == j)
        for t in range(n):
            work[i, k, t] = cross[terms[i], dimension, np.uint64(first + t)]
    for i in range(k):
        for j in range(i + 1, k):
            for t in range(n):
                work[j, i, t] = work[i, j, t] / work[i, i, t]
            for column in range(j, k + 1):
                for t in range(n):
                    work[j, column, t] -= work[j, i, t] * work[i, column, t]
    for i in range(k - 1, -1, -1):
        for j in range(i + 1, k):
            for t in range(n):
                work[i, k, t] -= work[i, j, t] * work[j, k, t]
        for t in range(n):
            work[i, k, t] /= work[i, i, t]


@kernel(error_model="numpy")
def _fit_templates(
    gram: np.ndarray,
    cross: np.ndarray,
    drift: np.ndarray,
    stretch: np.ndarray,
    shift: np.ndarray,
    templates: np.ndarray,
    values: np.ndarray,
) -> None:
    n_terms, n_dimensions, n = cross.shape
    terms = np.empty(n_terms, np.uint32)
    for first in range(0, n, _BLOCK):
        work, row = np.empty((n_terms, n_terms, min(_BLOCK, n - first))), 0
        for which in range(len(templates)):
            for dimension in range(n_dimensions):
                k = _int64(0)
                for term in range(1, n_terms):
                    terms[k] = term
                    k += templates[which, term, dimension]
                _solve(gram, cross, terms, k, dimension, first, work)
                for t in range(work.shape[2]):
                    values[row, np.uint64(first + t)] = drift[dimension, np.uint64(first + t)]
                for i in range(k):
                    for t in range(work.shape[2]):
                        trial = np.uint64(first + t)
                        values[row, trial] -= work[i, k, t] * shift[terms[i], trial]
                        values[row + 1 + i, trial] = work[i, k, t] * stretch[terms[i], trial]
                row += k + 1


@kernel(error_model="numpy")
def _bisect(gram: np.ndarray, cross: np.ndarray, templates: np.ndarray) -> None:
    n_terms, n_dimensions, n = cross.shape
    work, terms, full = np.empty((n_terms, n_terms, 1)), np.empty(n_terms, np.uint32), np.empty(n_terms)
    for trial in range(n):
        for dimension in range(n_dimensions):
            for term in range(1, n_terms):
                terms[term - 1] = term
            _solve(gram, cross, terms, n_terms - 1, dimension, trial, work)
            low = high = 0.0
            for term in range(1, n_terms):
                full[term] = abs(work[term - 1, n_terms - 1, 0])
                high = max(high, full[term])
                templates[trial, term, dimension] = True
            for _ in range(_BISECTIONS):
                threshold = (low + high) / 2
                k, before = _int64(0), -1
                for term in range(1, n_terms):
                    terms[k] = term
                    k += full[term] >= threshold
                while k and k != before:
                    _solve(gram, cross, terms, k, dimension, trial, work)
                    before, k = k, 0
                    for i in range(before):
                        terms[k] = terms[i]
                        k += abs(work[i, before, 0]) >= threshold
                if k == 0:
                    high = threshold
                    continue
                low = threshold
                for term in range(1, n_terms):
                    templates[trial, term, dimension] = False
                for i in range(k):
                    templates[trial, terms[i], dimension] = True
