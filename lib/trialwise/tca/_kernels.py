"""The hot loops of the fit. The tensor is a float32 matrix here: one row per pair of outer indices.

Each loop works on tiles of rows that stay in the processor's cache, so the model is never held whole.
"""

import numpy as np

from trialwise._jit import kernel

_NEGLIGIBLE = 1e-12  # smaller loadings would make denormal float32 products, which are slow


@kernel(fastmath=True)
def impute_and_contract(
    data: np.ndarray,
    observed: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    inner: np.ndarray,
    tile: int,
    needs_model: bool,
) -> tuple[np.ndarray, float]:
    """The data contracted with both outer factors (rank x inner), and the squared error where observed.

    Unobserved entries of `data` are first overwritten with the model. `inner` is rank x inner, and the outer
    factors are n x rank. Without `needs_model` nothing is imputed and no error is computed.
    """
    rank, length = inner.shape
    outer = np.empty((tile, rank), np.float32)
    model = np.empty((tile, length), np.float32)
    part = np.empty((rank, length), np.float32)
    total = np.zeros((rank, length))
    error = 0.0
    for start in range(0, len(data), tile):
        rows = min(tile, len(data) - start)
        for row in range(rows):
            i, j = divmod(start + row, len(second))
            for r in range(rank):
                outer[row, r] = first[i, r] * second[j, r]
        if needs_model:
            np.dot(outer[:rows], inner, model[:rows])
            error += _impute(
                data[start : start + rows].ravel(), observed[start : start + rows].ravel(), model[:rows].ravel()
            )
        np.dot(outer[:rows].T, data[start : start + rows], part)
        for r in range(rank):
            for t in range(length):
                total[r, t] += part[r, t]
    return total, error


@kernel(fastmath=True)
def _impute(data: np.ndarray, observed: np.ndarray, model: np.ndarray) -> float:
    error = np.float32(0)
    for i in range(len(data)):
        kept, fitted = data[i], model[i]
        value = kept if observed[i] else fitted
        data[i] = value
        error += (value - fitted) * (value - fitted)
    return float(error)


@kernel(fastmath=True)
def contract_outer(partial: np.ndarray, other: np.ndarray, keep_first: bool) -> np.ndarray:
    """Sum `partial` (first x second x rank) against one outer factor, leaving the other's shape."""
    n_first, n_second, rank = partial.shape
    total = np.zeros((n_first if keep_first else n_second, rank))
    for i in range(n_first):
        for j in range(n_second):
            kept, summed = (i, j) if keep_first else (j, i)
            for r in range(rank):
                total[kept, r] += partial[i, j, r] * other[summed, r]
    return total


@kernel(fastmath=True)
def update_factor(factor: np.ndarray, contracted: np.ndarray, gram: np.ndarray, sweeps: int) -> None:
    """Hierarchical least squares, in place: each row of `factor` (rank x n) in turn, clipped at zero."""
    rank, n = factor.shape
    slope = np.empty(n)
    for _ in range(sweeps):
        for r in range(rank):
            if gram[r, r] <= 0:  # the component has vanished in another mode, where it may yet revive
                continue
            for i in range(n):
                slope[i] = contracted[r, i]
            for s in range(rank):
                overlap = gram[r, s]
                for i in range(n):
                    slope[i] -= overlap * factor[s, i]
            step = 1 / gram[r, r]
            for i in range(n):
                value = factor[r, i] + step * slope[i]
                factor[r, i] = value if value > _NEGLIGIBLE else 0.0
