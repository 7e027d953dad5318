"""The library of cubic terms, and least squares for any template on every trial (SINDy; Brunton et al. 2016).

A template is a boolean matrix, terms x dimensions, that marks the coefficients to fit. Its first row, the constant
term, is always set. A search fits thousands of them, so each trial's Gram matrix is computed once.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.jit import kernel
from trialwise._base.validation import as_array

DEGREE = 3
EDGE = 3  # samples lost at each end: two to the derivative, one to its smoothing

_SUPERSCRIPTS = {1: "", 2: "²", 3: "³"}
_RIDGE = 1e-11  # on a correlation matrix; matters only where terms are collinear
_BISECTIONS = 12
_BLOCK = 256  # trials solved side by side; more would leave the processor's cache
_int64: Any = np.int64  # numba would compile a callee once more for a literal 0

Scaling = tuple[np.ndarray, np.ndarray]  # each term's mean and SD, as columns


@cache
def factors(n_dimensions: int) -> np.ndarray:
    """Terms x 3: each term is a product of three of (1, x, y, ...). The constant is first, then rising degree."""
    return np.array(list(combinations_with_replacement(range(n_dimensions + 1), DEGREE)))


def fewest_points(n_dimensions: int) -> int:
    """The shortest trajectory to which the whole library can be fitted."""
    return 2 * EDGE + len(factors(n_dimensions)) + 1


def variable_names(n_dimensions: int) -> list[str]:
    if n_dimensions <= 3:
        return list("xyz"[:n_dimensions])
    return [f"x{number}" for number in range(1, n_dimensions + 1)]


def term_names(n_dimensions: int) -> list[str]:
    """The cubic library's terms, in the order of a template's rows.

    >>> term_names(2)
    ['1', 'x', 'y', 'x²', 'x y', 'y²', 'x³', 'x² y', 'x y²', 'y³']
    """
    names = []
    for term in factors(n_dimensions):
        powers = np.bincount(term, minlength=n_dimensions + 1)[1:]
        raised = zip(variable_names(n_dimensions), powers, strict=True)
        names.append(" ".join(name + _SUPERSCRIPTS[power] for name, power in raised if power) or "1")
    return names


def linear_template(n_dimensions: int = 3) -> np.ndarray:
    """The plainest template, terms x dimensions: a constant and the linear terms in every equation.

    >>> int(linear_template(3).sum())
    12
    """
    template = np.zeros((len(factors(n_dimensions)), n_dimensions), dtype=bool)
    template[: 1 + n_dimensions] = True
    return template


def as_templates(templates: ArrayLike, n_dimensions: int) -> np.ndarray:
    """A boolean copy, templates x terms x dimensions, with the constant terms set."""
    checked = as_array(templates, "templates", ("template", "term", "dimension")) != 0
    shape = (len(factors(n_dimensions)), n_dimensions)
    if checked.shape[1:] != shape or not len(checked):
        raise ValueError(f"a template must be terms x dimensions, {shape}, but the templates are {checked.shape}")
    checked[:, 0] = True
    return checked


def library(points: np.ndarray) -> np.ndarray:
    """Points x terms, from points x dimensions."""
    padded = np.vstack([np.ones(len(points)), points.T])
    a, b, c = factors(points.shape[1]).T
    return (padded[a] * padded[b] * padded[c]).T


def library_slopes(points: np.ndarray) -> np.ndarray:
    """Points x dimensions x terms: each term's partial derivatives, by the product rule."""
    padded = np.column_stack([np.ones(len(points)), points])[:, None]
    variable = np.arange(1, points.shape[1] + 1)[:, None]
    a, b, c = factors(points.shape[1]).T
    first, second, third = padded[..., a], padded[..., b], padded[..., c]
    return (a == variable) * second * third + (b == variable) * first * third + (c == variable) * first * second


def derivative(trajectory: np.ndarray, sampling_rate: float) -> np.ndarray:
    """Per second, at `trajectory[EDGE:-EDGE]`: fourth-order central differences, averaged over three steps."""
    near = trajectory[3:-1] - trajectory[1:-3]
    far = trajectory[4:] - trajectory[:-4]
    slope = (8 * near - far) * (sampling_rate / 12)
    return (slope[:-2] + slope[1:-1] + slope[2:]) / 3


class TrialFits:
    """What least squares needs of each trajectory (time x dimensions). Arrays have trials on their last axis.

    Attributes
    ----------
    mean, sd : array, terms x trials
    gram : array, terms x terms x trials
        The correlations between terms.
    cross : array, terms x dimensions x trials
        The covariance of each z-scored term with each derivative.
    mean_velocity : array, dimensions x trials
    """

    def __init__(self, trajectories: Sequence[np.ndarray], sampling_rate: float) -> None:
        self.sampling_rate = sampling_rate
        self.points = [trajectory[EDGE:-EDGE] for trajectory in trajectories]
        self.velocities = [derivative(trajectory, sampling_rate) for trajectory in trajectories]
        by_trial = map(_moments, self.points, self.velocities)
        stacked = [np.ascontiguousarray(np.stack(moment, axis=-1)) for moment in zip(*by_trial, strict=True)]
        self.mean, self.sd, self.gram, self.cross, self.mean_velocity = stacked

    def pooled_scaling(self) -> Scaling:
        """Each term's mean and SD over all trials."""
        mean = self.mean.mean(axis=1, keepdims=True)
        variance = np.mean(self.sd**2 + (self.mean - mean) ** 2, axis=1, keepdims=True)
        return mean, np.sqrt(variance)

    def no_scaling(self) -> Scaling:
        """For coefficients of the plain polynomial terms."""
        return np.zeros((len(self.mean), 1)), np.ones((len(self.mean), 1))

    def coefficients(self, templates: np.ndarray, scaling: Scaling | None) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients x trials for all templates, equation by equation, and the row at which each template starts.

        The library is z-scored by `scaling`, or within each trial if that is None.
        """
        mean, sd = (self.mean, self.sd) if scaling is None else scaling
        stretch = sd / self.sd
        shift = (self.mean - mean) / self.sd
        bounds = np.concatenate([[0], np.cumsum(templates.sum(axis=(1, 2)))])
        values = np.empty((bounds[-1], self.mean.shape[1]))
        templates = np.array(templates, order="C")
        _fit_templates(self.gram, self.cross, self.mean_velocity, stretch, shift, templates, values)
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
        _bisect_thresholds(self.gram, self.cross, templates)
        templates[:, 0] = True
        return templates


def _moments(points: np.ndarray, velocities: np.ndarray) -> tuple[np.ndarray, ...]:
    """One trial's `mean`, `sd`, `gram`, `cross` and `mean_velocity`."""
    n_points, n_dimensions = points.shape
    n_terms = len(factors(n_dimensions))
    rows = np.empty((n_terms + n_dimensions, n_points))  # the terms, and then the derivatives
    rows[0] = 1
    rows[1 : 1 + n_dimensions] = points.T
    rows[n_terms:] = velocities.T
    means = _complete_and_centre(rows, factors(n_dimensions), 1 + n_dimensions)
    products = rows[:n_terms] @ rows.T / n_points
    sd = np.sqrt(products.diagonal())
    sd[sd == 0] = 1
    products /= sd[:, None]
    return means[:n_terms], sd, products[:, :n_terms] / sd, products[:, n_terms:], means[n_terms:]


@kernel(error_model="numpy", fastmath={"reassoc"})
def _complete_and_centre(rows: np.ndarray, recipes: np.ndarray, n_given: int) -> np.ndarray:
    """Makes the library's other terms from its first ones, and takes from every row its mean, which is returned."""
    means = np.empty(len(rows))
    n = rows.shape[1]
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
    # 1. Copy the upper triangle, with the right-hand side as its last column.
    for i in range(k):
        for j in range(i, k):
            for t in range(n):
                work[i, j, t] = gram[terms[i], terms[j], np.uint64(first + t)] + _RIDGE * (i == j)
        for t in range(n):
            work[i, k, t] = cross[terms[i], dimension, np.uint64(first + t)]
    # 2. Eliminate.
    for i in range(k):
        for j in range(i + 1, k):
            for t in range(n):
                work[j, i, t] = work[i, j, t] / work[i, i, t]
            for column in range(j, k + 1):
                for t in range(n):
                    work[j, column, t] -= work[j, i, t] * work[i, column, t]
    # 3. Substitute back.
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
    mean_velocity: np.ndarray,
    stretch: np.ndarray,
    shift: np.ndarray,
    templates: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fills `values`. Fits are to terms z-scored within the trial, which `stretch` and `shift` then rescale."""
    n_terms, n_dimensions, n = cross.shape
    terms = np.empty(n_terms, np.uint32)
    for first in range(0, n, _BLOCK):
        work = np.empty((n_terms, n_terms, min(_BLOCK, n - first)))
        row = 0
        for which in range(len(templates)):
            for dimension in range(n_dimensions):
                k = _int64(0)
                for term in range(1, n_terms):
                    terms[k] = term
                    k += templates[which, term, dimension]
                _solve(gram, cross, terms, k, dimension, first, work)
                for t in range(work.shape[2]):
                    values[row, np.uint64(first + t)] = mean_velocity[dimension, np.uint64(first + t)]
                for i in range(k):
                    for t in range(work.shape[2]):
                        trial = np.uint64(first + t)
                        values[row, trial] -= work[i, k, t] * shift[terms[i], trial]
                        values[row + 1 + i, trial] = work[i, k, t] * stretch[terms[i], trial]
                row += k + 1


@kernel(error_model="numpy")
def _bisect_thresholds(gram: np.ndarray, cross: np.ndarray, templates: np.ndarray) -> None:
    n_terms, n_dimensions, n = cross.shape
    work = np.empty((n_terms, n_terms, 1))
    terms = np.empty(n_terms, np.uint32)
    full = np.empty(n_terms)  # the size of each coefficient when all terms are fitted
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
                while k and k != before:  # refit and threshold until no term drops out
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
