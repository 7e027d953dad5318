"""Solving (A + ridge I) x = b for a large positive semidefinite A, of which only one triangle is ever in memory.

A is given as `tiles`: `tiles[i][j]`, for j <= i, is its part in the rows `blocks(n)[i]` and the columns `blocks(n)[j]`.
"""

import numpy as np
from scipy import linalg

Tiles = list[list[np.ndarray]]

_BLOCK_LENGTH = 2000
_MAX_SINGULAR_SIZE = 6000  # an eigendecomposition takes several copies of the whole matrix
# Both are shares of the kernel's trace, which sets the size of the rounding errors in A.
_SAFE_RIDGE = 1e-10  # below it, rounding spoils a Cholesky solution
_ROUNDING = 1e-14  # an eigenvalue below it cannot be told from 0


def blocks(length: int) -> list[slice]:
    """Consecutive slices that cover `length` rows."""
    return [slice(start, min(start + _BLOCK_LENGTH, length)) for start in range(0, max(length, 1), _BLOCK_LENGTH)]


def check_ridge(size: int, ridge: float, trace: float) -> None:
    """Refuse a system of `size` unknowns that is too large to solve without the help of its ridge."""
    if ridge <= _SAFE_RIDGE * trace and size > _MAX_SINGULAR_SIZE:
        raise ValueError(
            f"the penalty times the mean kernel value is next to 0, which allows at most {_MAX_SINGULAR_SIZE:,} "
            "training bins, unless the products of rates are few: raise the penalty, lower the order, or use fewer bins"
        )


class Cholesky:
    """The factor L, with L L' = A + ridge I. It overwrites the tiles."""

    def __init__(self, tiles: Tiles, ridge: float) -> None:
        for i, row in enumerate(tiles):
            row[i].flat[:: len(row[i]) + 1] += ridge
            for j in range(i + 1):
                for k in range(j):
                    row[j] -= row[k] @ tiles[j][k].T
                if j < i:
                    row[j] = linalg.solve_triangular(tiles[j][j], row[j].T, lower=True, check_finite=False).T
            # The tile is symmetric, and its transpose has the layout that LAPACK can overwrite.
            row[i] = linalg.cho_factor(row[i].T, lower=True, overwrite_a=True, check_finite=False)[0]
        self._tiles = tiles

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        """The solution x for each column b, by substitution forwards through L and backwards through L'."""
        tiles = self._tiles
        parts = [right_sides[rows] for rows in blocks(len(right_sides))]
        for i in range(len(parts)):
            known = sum(tiles[i][j] @ parts[j] for j in range(i))
            parts[i] = linalg.solve_triangular(tiles[i][i], parts[i] - known, lower=True, check_finite=False)
        for i in reversed(range(len(parts))):
            known = sum(tiles[j][i].T @ parts[j] for j in range(i + 1, len(parts)))
            parts[i] = linalg.solve_triangular(tiles[i][i], parts[i] - known, lower=True, trans="T", check_finite=False)
        return np.concatenate(parts)


class PseudoInverse:
    """For a ridge too small to make A invertible: directions in which A is mere rounding get no weight."""

    def __init__(self, tiles: Tiles, ridge: float, trace: float) -> None:
        size = sum(len(row[0]) for row in tiles)
        check_ridge(size, ridge, trace)
        lower = np.zeros((size, size))
        for rows, row in zip(blocks(size), tiles, strict=True):
            lower[rows, : rows.stop] = np.hstack(row)
        values, vectors = linalg.eigh(lower, lower=True, overwrite_a=True, check_finite=False)
        real = values > _ROUNDING * trace
        self._values = values[real] + ridge
        self._vectors = vectors[:, real]

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        """The shortest solution x for each column b."""
        return self._vectors @ (self._vectors.T @ right_sides / self._values[:, None])


def factorise(tiles: Tiles, ridge: float, trace: float) -> Cholesky | PseudoInverse:
    """A solver for A + ridge I. `trace` is that of the kernel before it was centred."""
    if ridge > _SAFE_RIDGE * trace:
        return Cholesky(tiles, ridge)
    return PseudoInverse(tiles, ridge, trace)
