"""A tensor laid out for the kernels, and its contractions with the factors.

One axis gives the rows, and the other two (outer and inner) the columns. These are cut into bands of WIDTH inner
indices. If nothing is masked, a band keeps only its non-zero rows, since calcium is mostly zero between bursts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trialwise._base.vectors import aligned
from trialwise.tca import _kernels
from trialwise.tca._input import zeroed
from trialwise.tca._kernels import BLOCK, NEGLIGIBLE, WIDTH


def padded(n: int, multiple: int) -> int:
    return -(-n // multiple) * multiple


def single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)


def for_kernels(factor: np.ndarray) -> np.ndarray:
    """A factor of n x rank, transposed and padded."""
    n, rank = factor.shape
    result = np.zeros((padded(rank, BLOCK), padded(n, WIDTH)), np.float32)
    result[:rank, :n] = factor.T
    return result


@dataclass(frozen=True)
class Bands:
    """Factors are listed as rows, outer, inner. They are the tensor's axes `order`, whose lengths are `shape`."""

    values: np.ndarray  # kept rows x WIDTH, band by band, scaled to a peak of 1; unobserved entries are scratch space
    observed: np.ndarray  # a bit for each of those
    rows: np.ndarray  # where each came from; a band is filled up to a multiple of BLOCK with zero rows
    bounds: np.ndarray  # band i is values[bounds[i] : bounds[i + 1]]
    order: tuple[int, ...]
    shape: tuple[int, ...]
    scale: float
    sum_of_squares: float
    mean_size: float
    effective_entries: float  # how many equal entries would spread the sum of squares as evenly
    count: int  # of observed entries

    @property
    def complete(self) -> bool:
        return self.count == math.prod(self.shape)

    def copy(self) -> "Bands":
        if self.complete:
            return self
        values = aligned(*self.values.shape)
        values[:] = self.values
        return replace(self, values=values)

    def with_every_row(self) -> "Bands":
        n_bands, n_rows = len(self.bounds) - 1, padded(self.shape[0], BLOCK)
        if len(self.rows) == n_bands * n_rows:
            return self
        values = aligned(n_bands * n_rows, WIDTH)
        values[np.repeat(np.arange(n_bands) * n_rows, np.diff(self.bounds)) + self.rows] = self.values
        rows, bounds = np.tile(np.arange(n_rows, dtype=np.int32), n_bands), np.arange(n_bands + 1) * n_rows
        observed = ~np.zeros(len(rows), self.observed.dtype)
        return replace(self, values=values, observed=observed, rows=rows, bounds=bounds)

    def contract_rows(self, factors: list[np.ndarray], out: np.ndarray, impute: bool, of_mask: bool = False) -> float:
        """Fill `out` (outer x rank x inner). With `impute`, which needs every row, return the squared error."""
        layout = self.values, self.observed, self.rows, self.bounds
        return _kernels.contract_rows(*layout, factors[0].T.copy(), *factors[1:], impute, of_mask, out)

    def contract_columns(self, factors: list[np.ndarray], of_mask: bool = False) -> np.ndarray:
        """The tensor summed against the outer and inner factors, in the shape of the rows' factor."""
        (rank, n_rows), (_, outer, inner) = factors[0].shape, factors
        span = padded(rank * BLOCK, WIDTH)
        by_outer, by_inner, out = (aligned(n, span) for n in (outer.shape[1], inner.shape[1] // BLOCK, n_rows))
        by_outer[:, : rank * BLOCK] = outer.T.repeat(BLOCK, axis=1)
        by_inner.view(np.complex128)[:, :rank] = inner.view(np.complex128).T  # moves BLOCK floats as one
        _kernels.contract_columns(self.values, self.observed, self.rows, self.bounds, by_outer, by_inner, of_mask, out)
        return (out.reshape(-1, BLOCK) @ np.ones(BLOCK, np.float32)).reshape(n_rows, -1).T[:rank]


def contract_partial(partial: np.ndarray, factors: list[np.ndarray], keep: int) -> np.ndarray:
    """Finish `contract_rows` for the outer (1) or the inner (2) factor."""
    out = np.zeros(factors[keep].shape)
    _kernels.contract_partial(partial, factors[3 - keep], keep == 2, out)
    return out


def lay_out(values: np.ndarray, observed: np.ndarray) -> Bands:
    order = _order(values.shape)
    values, observed = values.transpose(order), observed.transpose(order)
    n_rows, n_outer, n_inner = values.shape
    count = int(np.count_nonzero(observed))
    complete, grid = count == values.size, (n_outer, padded(n_inner, WIDTH) // WIDTH, padded(n_rows, BLOCK))
    data, bits = aligned(*grid, WIDTH), np.zeros(grid, f"<u{WIDTH // 8}")
    kept, seen = np.zeros((n_outer, grid[1] * WIDTH)), np.ones((n_outer, grid[1] * WIDTH), bool)
    peaks, sizes, squares, fourths = np.zeros((4, grid[2]))
    for row in range(n_rows):  # each on its own scale at first, so that no unit overflows float32
        kept[:, :n_inner] = values[row] if complete else zeroed(values[row], observed[row])
        seen[:, :n_inner] = observed[row]
        size = np.abs(kept)
        peaks[row], sizes[row] = size.max(), size.sum()
        kept *= 1 / (peaks[row] or 1)
        data[:, :, row] = kept.reshape(n_outer, -1, WIDTH)
        squares[row], fourths[row] = np.vdot(kept, kept), np.vdot(np.square(kept, out=size), size)
        bits[:, :, row] = np.packbits(seen, axis=1, bitorder="little").view(bits.dtype)
    shares = peaks / peaks.max()
    needed = np.ones(grid, bool)
    for slab, flags in zip(data, needed, strict=True):
        slab *= shares.astype(np.float32)[:, None]
        matters = np.abs(slab) > NEGLIGIBLE
        slab *= matters
        if complete:
            flags[:] = np.packbits(matters).view(bits.dtype).reshape(flags.shape) != 0
    needed |= (~needed).cumsum(axis=2, dtype=np.int32) <= -needed.sum(axis=2, keepdims=True) % BLOCK
    data, places = data.reshape(-1, WIDTH), np.flatnonzero(needed)
    if len(places) < len(data):
        data = data.take(places, axis=0, out=aligned(len(places), WIDTH), mode="clip")
    layout = data, bits[needed], (places % grid[2]).astype(np.int32), np.r_[0, needed.sum(axis=2).cumsum()]
    scale, total = float(peaks.max()), float(squares @ shares**2)
    totals = scale, total, float(sizes.sum() / count / scale), float(total**2 / (fourths @ shares**4))
    return Bands(*layout, order, values.shape, *totals, count)


def _order(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The cheapest rows, outer and inner axis. Time is favoured as the inner one, since zeros come in runs of it."""

    def cost(order: tuple[int, ...]) -> float:
        n_rows, n_outer, n_inner = (shape[axis] for axis in order)
        return (n_rows + 16) * n_outer * padded(n_inner, WIDTH) * (0.7 if order[2] == 1 else 1)

    return min([(0, 2, 1), (2, 0, 1), (0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0)], key=cost)
