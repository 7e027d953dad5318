"""The fit's two contractions for a tensor that is mostly zero, as calcium is between one burst and the next trial.

The tensor is a float32 matrix, as in `_kernels`. It is cut into narrow bands, and a band keeps only its non-zero rows.
"""

from typing import NamedTuple

import numpy as np

from trialwise._jit import kernel

_WIDTH = 32
_TILE = 512  # rows that are summed in float32, while they are in the cache
_DENSEST = 0.4  # with more rows kept, gathering them costs what skipping the others saves


class Blocks(NamedTuple):
    values: np.ndarray  # kept rows x _WIDTH, band by band; the last band is padded with zeros
    rows: np.ndarray  # where each came from
    bounds: np.ndarray  # band i is values[bounds[i] : bounds[i + 1]]


def nonzero_blocks(data: np.ndarray) -> Blocks | None:
    """Nothing if the plain contractions would be as fast."""
    starts = range(0, data.shape[1], _WIDTH)
    bands = [data[:, start : start + _WIDTH] for start in starts]
    rows = [np.flatnonzero(kept) for kept in np.logical_or.reduceat(data != 0, starts, axis=1).T]
    bounds = np.cumsum([0, *map(len, rows)])
    if bounds[-1] * _WIDTH > _DENSEST * data.size:
        return None
    values = np.zeros((bounds[-1], _WIDTH), np.float32)
    for band, kept, start in zip(bands, rows, bounds, strict=False):
        values[start : start + len(kept), : band.shape[1]] = band[kept]
    return Blocks(values, np.concatenate(rows), bounds)


def contract_with_outer(blocks: Blocks, first: np.ndarray, second: np.ndarray, length: int) -> np.ndarray:
    """Rank x inner. The factors are n x rank."""
    outer = (first[:, None] * second).reshape(-1, first.shape[1])
    return np.ascontiguousarray(_gather(*blocks, outer)[:length].T)


def contract_with_inner(blocks: Blocks, inner: np.ndarray, n_rows: int) -> np.ndarray:
    """Rows x rank. The factor is inner x rank."""
    return _scatter(*blocks, np.pad(inner, ((0, -len(inner) % _WIDTH), (0, 0))), n_rows)


@kernel(fastmath=True)
def _gather(values: np.ndarray, rows: np.ndarray, bounds: np.ndarray, outer: np.ndarray) -> np.ndarray:
    rank = outer.shape[1]
    total = np.zeros(((len(bounds) - 1) * _WIDTH, rank))
    picked, part = np.empty((_TILE, rank), np.float32), np.empty((_WIDTH, rank), np.float32)
    for band in range(len(bounds) - 1):
        for start in range(bounds[band], bounds[band + 1], _TILE):
            count = min(_TILE, bounds[band + 1] - start)
            for i in range(count):
                row = np.uint64(rows[start + i])
                for r in range(rank):
                    picked[i, r] = outer[row, r]
            np.dot(values[start : start + count].T, picked[:count], part)
            for t in range(_WIDTH):
                for r in range(rank):
                    total[band * _WIDTH + t, r] += part[t, r]
    return total


@kernel(fastmath=True)
def _scatter(values: np.ndarray, rows: np.ndarray, bounds: np.ndarray, inner: np.ndarray, n_rows: int) -> np.ndarray:
    rank = inner.shape[1]
    total, part = np.zeros((n_rows, rank), np.float32), np.empty((_TILE, rank), np.float32)
    for band in range(len(bounds) - 1):
        for start in range(bounds[band], bounds[band + 1], _TILE):
            count = min(_TILE, bounds[band + 1] - start)
            np.dot(values[start : start + count], inner[band * _WIDTH : (band + 1) * _WIDTH], part[:count])
            for i in range(count):
                row = np.uint64(rows[start + i])
                for r in range(rank):
                    total[row, r] += part[i, r]
    return total
