"""A tensor laid out for the kernels, and its contractions with the factors.

One axis gives the rows, and the other two (outer and inner) the columns. These are cut into bands of WIDTH inner
indices. If nothing is masked, a band keeps only its non-zero rows, since calcium is mostly zero between bursts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trialwise._base.vectors import aligned
from trialwise.tca import _kernels
from trialwise.tca._factors import Factors
from trialwise.tca._input import zeroed
from trialwise.tca._kernels import BLOCK, NEGLIGIBLE, WIDTH

ROWS, OUTER, INNER = 0, 1, 2
_BITS = np.dtype(f"<u{WIDTH // 8}")  # one for each entry of a band's row
_SMALL_ERROR = 0.01  # below this, float32 cancellation spoils an error found from inner products


@dataclass(frozen=True, kw_only=True)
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
    n_observed: int

    @property
    def complete(self) -> bool:
        return self.n_observed == math.prod(self.shape)

    def copy(self) -> "Bands":
        """With scratch space of its own, for a fit in another thread."""
        if self.complete:
            return self
        values = aligned(*self.values.shape)
        values[:] = self.values
        return replace(self, values=values)

    def with_every_row(self) -> "Bands":
        """With the rows of zeros put back."""
        n_bands = len(self.bounds) - 1
        n_rows = _padded(self.shape[ROWS], BLOCK)
        if len(self.rows) == n_bands * n_rows:
            return self
        bounds = np.arange(n_bands + 1) * n_rows
        values = aligned(n_bands * n_rows, WIDTH)
        values[np.repeat(bounds[:-1], np.diff(self.bounds)) + self.rows] = self.values
        rows = np.tile(np.arange(n_rows, dtype=np.int32), n_bands)
        return replace(self, values=values, observed=~np.zeros(len(rows), _BITS), rows=rows, bounds=bounds)

    def packed(self, factors: Factors) -> list[np.ndarray]:
        """Neuron, time and trial factors as the kernels take them."""
        return [for_kernels(factors[axis]) for axis in self.order]

    def unpacked(self, factors: list[np.ndarray], rank: int) -> Factors:
        neurons, time, trials = (factors[at][:rank, : self.shape[at]].T.astype(float) for at in np.argsort(self.order))
        return neurons, time, trials

    def contract_rows(
        self, factors: list[np.ndarray], out: np.ndarray, *, impute: bool = False, of_mask: bool = False
    ) -> float:
        """Fill `out` (outer x rank x inner). With `impute`, which needs every row, return the squared error."""
        layout = self.values, self.observed, self.rows, self.bounds
        by_row = factors[ROWS].T.copy()
        return _kernels.contract_rows(*layout, by_row, factors[OUTER], factors[INNER], impute, of_mask, out)

    def contract_columns(self, factors: list[np.ndarray], *, of_mask: bool = False) -> np.ndarray:
        """The tensor summed against the outer and inner factors, in the shape of the rows' factor."""
        rank, n_rows = factors[ROWS].shape
        outer, inner = factors[OUTER], factors[INNER]
        span = _padded(rank * BLOCK, WIDTH)
        by_outer = aligned(outer.shape[1], span)
        by_outer[:, : rank * BLOCK] = outer.T.repeat(BLOCK, axis=1)
        by_inner = aligned(inner.shape[1] // BLOCK, span)
        by_inner.view(np.complex128)[:, :rank] = inner.view(np.complex128).T  # moves BLOCK floats as one
        out = aligned(n_rows, span)
        _kernels.contract_columns(self.values, self.observed, self.rows, self.bounds, by_outer, by_inner, of_mask, out)
        summed = out.reshape(-1, BLOCK) @ np.ones(BLOCK, np.float32)
        return summed.reshape(n_rows, -1).T[:rank]


class Passes:
    """The two passes over the tensor that one iteration needs.

    `compare` makes the first. What it leaves serves the inner and the outer factor, so `contracted` must take the modes
    in the order `MODES`.
    """

    MODES = (INNER, OUTER, ROWS)

    def __init__(self, bands: Bands, factors: list[np.ndarray]) -> None:
        self._bands = bands
        self._partial = aligned(bands.shape[OUTER], *factors[INNER].shape)

    def compare(self, factors: list[np.ndarray], grams: list[np.ndarray], *, expected: float) -> float:
        """Fill the masked entries from the model, and give its normalised error, which is about `expected`."""
        entry_by_entry = not self._bands.complete or expected < _SMALL_ERROR
        if entry_by_entry:
            self._bands = self._bands.with_every_row()
        error = self._bands.contract_rows(factors, self._partial, impute=entry_by_entry)
        self._for_inner = contract_partial(self._partial, factors, INNER)
        if not entry_by_entry:
            agreement = np.vdot(self._for_inner, factors[INNER])
            error = self._bands.sum_of_squares - 2 * agreement + np.prod(grams, axis=0).sum()
        return max(error, 0) / self._bands.sum_of_squares

    def contracted(self, mode: int, factors: list[np.ndarray]) -> np.ndarray:
        """The filled tensor summed against the two other factors, in the shape of this mode's."""
        if mode == INNER:
            return single(self._for_inner)
        if mode == OUTER:
            return single(contract_partial(self._partial, factors, OUTER))
        return single(self._bands.contract_columns(factors))


def contract_partial(partial: np.ndarray, factors: list[np.ndarray], mode: int) -> np.ndarray:
    """Finish `contract_rows` for the outer or the inner factor."""
    out = np.zeros(factors[mode].shape)
    other = factors[OUTER if mode == INNER else INNER]
    _kernels.contract_partial(partial, other, mode == INNER, out)
    return out


def lay_out(values: np.ndarray, observed: np.ndarray) -> Bands:
    """The bands of a neurons x time x trials tensor. It is read a row at a time, so no float64 copy is made."""
    order = _cheapest_order(values.shape)
    values, observed = values.transpose(order), observed.transpose(order)
    n_observed = int(np.count_nonzero(observed))
    complete = n_observed == values.size

    data, bits, (peaks, sizes, squares, fourths) = _scaled_rows(values, observed, complete)
    scale = float(peaks.max())
    shares = peaks / scale
    needed = _rescale_and_find_needed(data, shares, complete)
    places = np.flatnonzero(needed)
    data = data.reshape(-1, WIDTH)
    if len(places) < len(data):
        data = data.take(places, axis=0, out=aligned(len(places), WIDTH), mode="clip")

    sum_of_squares = float(squares @ shares**2)
    return Bands(
        values=data,
        observed=bits[needed],
        rows=(places % needed.shape[2]).astype(np.int32),
        bounds=np.r_[0, needed.sum(axis=2).cumsum()],
        order=order,
        shape=values.shape,
        scale=scale,
        sum_of_squares=sum_of_squares,
        mean_size=float(sizes.sum() / n_observed / scale),
        effective_entries=float(sum_of_squares**2 / (fourths @ shares**4)),
        n_observed=n_observed,
    )


def _scaled_rows(values: np.ndarray, observed: np.ndarray, complete: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Outer x band x row x WIDTH, with each row scaled to its own peak so that no unit overflows float32.

    Also the mask's bits, and for each row its peak, its summed size, and its scaled sums of squares and fourth powers.
    """
    n_rows, n_outer, n_inner = values.shape
    padded_inner = _padded(n_inner, WIDTH)
    grid = (n_outer, padded_inner // WIDTH, _padded(n_rows, BLOCK))
    data = aligned(*grid, WIDTH)
    bits = np.zeros(grid, _BITS)
    totals = np.zeros((4, grid[2]))
    peaks, sizes, squares, fourths = totals
    kept = np.zeros((n_outer, padded_inner))
    seen = np.ones((n_outer, padded_inner), bool)
    for row in range(n_rows):
        kept[:, :n_inner] = values[row] if complete else zeroed(values[row], observed[row])
        seen[:, :n_inner] = observed[row]
        size = np.abs(kept)
        peaks[row] = size.max()
        sizes[row] = size.sum()
        kept *= 1 / (peaks[row] or 1)
        squared = np.square(kept, out=size)
        squares[row] = np.vdot(kept, kept)
        fourths[row] = np.vdot(squared, squared)
        data[:, :, row] = kept.reshape(n_outer, -1, WIDTH)
        bits[:, :, row] = np.packbits(seen, axis=1, bitorder="little").view(_BITS)
    return data, bits, totals


def _rescale_and_find_needed(data: np.ndarray, shares: np.ndarray, complete: bool) -> np.ndarray:
    """Multiply each row by its share of the largest peak, in place. Returns a mask of the rows that each band keeps."""
    needed = np.ones(data.shape[:3], bool)
    for slab, flags in zip(data, needed, strict=True):
        slab *= shares.astype(np.float32)[:, None]
        matters = np.abs(slab) > NEGLIGIBLE
        slab *= matters
        if complete:
            flags[:] = np.packbits(matters).view(_BITS).reshape(flags.shape) != 0
    n_short_of_block = -needed.sum(axis=2, keepdims=True) % BLOCK
    return needed | ((~needed).cumsum(axis=2, dtype=np.int32) <= n_short_of_block)


def _cheapest_order(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The rows, outer and inner axis. Time is favoured as the inner one, since zeros come in runs of it."""

    def cost(order: tuple[int, ...]) -> float:
        n_rows, n_outer, n_inner = (shape[axis] for axis in order)
        discount = 0.7 if order[INNER] == 1 else 1
        return (n_rows + 16) * n_outer * _padded(n_inner, WIDTH) * discount

    return min([(0, 2, 1), (2, 0, 1), (0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0)], key=cost)


def for_kernels(factor: np.ndarray) -> np.ndarray:
    """A factor of n x rank, transposed and padded."""
    n, rank = factor.shape
    result = np.zeros((_padded(rank, BLOCK), _padded(n, WIDTH)), np.float32)
    result[:rank, :n] = factor.T
    return result


def single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)


def _padded(n: int, multiple: int) -> int:
    return math.ceil(n / multiple) * multiple
