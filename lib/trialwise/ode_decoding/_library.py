"""The candidate terms of an equation, and the derivative that they are to explain."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

DEGREE = 3
EDGE = 3  # samples lost at each end: two to the derivative, one to its smoothing


@cache
def factors(n_dimensions: int) -> np.ndarray:
    """Terms x 3: each term is a product of three of (1, x, y, ...). The constant is first, then rising degree."""
    return np.array(list(combinations_with_replacement(range(n_dimensions + 1), DEGREE)))


def variable_names(n_dimensions: int) -> list[str]:
    return list("xyz"[:n_dimensions]) if n_dimensions <= 3 else [f"x{i + 1}" for i in range(n_dimensions)]


def term_names(n_dimensions: int) -> list[str]:
    """The cubic library's terms, in the order of a template's rows."""
    names, raised = variable_names(n_dimensions), {1: "", 2: "²", 3: "³"}
    powers = [np.bincount(term, minlength=n_dimensions + 1)[1:] for term in factors(n_dimensions)]
    return [" ".join(name + raised[k] for name, k in zip(names, row, strict=True) if k) or "1" for row in powers]


def library(points: np.ndarray) -> np.ndarray:
    """Points x terms, from points x dimensions."""
    padded = np.vstack([np.ones(len(points)), points.T])
    a, b, c = factors(points.shape[1]).T
    return (padded[a] * padded[b] * padded[c]).T


def library_slopes(points: np.ndarray) -> np.ndarray:
    """Points x dimensions x terms: each term's partial derivatives."""
    padded = np.column_stack([np.ones(len(points)), points])[:, None]
    variable = np.arange(1, points.shape[1] + 1)[:, None]
    a, b, c = factors(points.shape[1]).T
    first, second, third = padded[..., a], padded[..., b], padded[..., c]
    return (a == variable) * second * third + (b == variable) * first * third + (c == variable) * first * second


def derivative(trajectory: np.ndarray, sampling_rate: float) -> np.ndarray:
    """Per second, at `trajectory[EDGE:-EDGE]`: fourth-order central differences, averaged over three steps."""
    slope = (8 * (trajectory[3:-1] - trajectory[1:-3]) - (trajectory[4:] - trajectory[:-4])) * (sampling_rate / 12)
    return (slope[:-2] + slope[1:-1] + slope[2:]) / 3
