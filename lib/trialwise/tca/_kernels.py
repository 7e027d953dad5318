"""The hot loops of the fit, in vector instructions. They work on one band of the tensor at a time (see `_bands`).

A vector is a band's row: WIDTH float32, in two registers. Every loop keeps four of them as running sums, which is
as many multiply-adds as a core has in flight. A factor is rank x n, with the rank padded to a multiple of BLOCK and n
to one of WIDTH. Nothing here checks a bound.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features

from trialwise._base.jit import kernel
from trialwise._base.vectors import INDEX, Vector, filler, instruction, intrinsic, loader, multiply_add, pointer, store

WIDTH = 32 if "+avx512f" in (getattr(config, "CPU_FEATURES", None) or get_host_cpu_features()) else 16
BLOCK = 4
NEGLIGIBLE = 1e-12  # smaller numbers would make denormal float32 products, which are slow
_CHUNK = 128  # rows that stay in the first-level cache between being imputed and being contracted
_all = filler(Vector(types.float32, WIDTH))
_load, _load_one, _load_block = loader(WIDTH), loader(WIDTH, 1), loader(WIDTH, BLOCK)


@intrinsic
def _prefetch(_: Any, array: Any, at: Any) -> Any:
    """Ask early for a vector that will be needed. An index beyond the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = pointer(context, builder, signature, arguments, 16)
        kind = ir.FunctionType(ir.VoidType(), [first.type, INDEX, INDEX, INDEX])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(WIDTH // 16):
            builder.call(function, [builder.gep(first, [INDEX(line)]), INDEX(0), INDEX(2), INDEX(1)])

    return types.void(array, types.intp), generate


@intrinsic
def _where(_: Any, bits: Any, a: Any, b: Any) -> Any:
    def build(builder: Any, bits: Any, *either: Any) -> Any:
        return builder.select(builder.bitcast(bits, ir.VectorType(ir.IntType(1), WIDTH)), *either)

    return instruction(a(bits, a, b), build)


@kernel(inline="always")
def _imputed(source: np.ndarray, values: np.ndarray, observed: np.ndarray, row: int, model: Any, squares: Any) -> Any:
    """Fill the row's unobserved entries from the model, and add its squared errors to `squares`.

    `source` is `values`. If LLVM knew that, it would make the store a masked one, which is slow on AMD's AVX2.
    """
    filled = _where(observed[row], _load(source, row * WIDTH), model)
    store(values, row * WIDTH, filled)
    missed = filled - model
    return multiply_add(missed, missed, squares)


@kernel(fastmath=True, error_model="numpy")
def contract_rows(
    values: np.ndarray,
    observed: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    by_row: np.ndarray,
    outer: np.ndarray,
    inner: np.ndarray,
    impute: bool,
    of_mask: bool,
    out: np.ndarray,
) -> float:
    """Sum the tensor, or its mask, against `by_row` (the rows' factor, transposed) into `out`: outer x rank x inner.

    With `impute`, each chunk is first compared with the model and completed from it. Returns that squared error.
    """
    rank, length = inner.shape
    scratch = np.empty((_CHUNK + rank + 1, WIDTH), np.float32)
    course_at, squares_at, zero, error = _CHUNK * WIDTH, (_CHUNK + rank) * WIDTH, _all(0), 0.0
    source = scratch if of_mask else values
    for band in range(len(bounds) - 1):
        j, t = divmod(band * WIDTH, length)
        for r in range(rank):
            store(out, (j * rank + r) * length + t, zero)
            if impute:
                course = outer[r, j] * _load(inner, r * length + t)
                store(scratch, course_at + r * WIDTH, course)
        for start in range(bounds[band], bounds[band + 1], _CHUNK):
            stop = min(start + _CHUNK, bounds[band + 1])
            if impute:
                squares = zero
                for row in range(start, stop, BLOCK):
                    at, a, b, c, d = (row - bounds[band]) * rank, zero, zero, zero, zero
                    for r in range(rank):
                        course = _load(scratch, course_at + r * WIDTH)
                        a = multiply_add(_load_one(by_row, at + r), course, a)
                        b = multiply_add(_load_one(by_row, at + rank + r), course, b)
                        c = multiply_add(_load_one(by_row, at + 2 * rank + r), course, c)
                        d = multiply_add(_load_one(by_row, at + 3 * rank + r), course, d)
                    squares = _imputed(source, values, observed, row, a, squares)
                    squares = _imputed(source, values, observed, row + 1, b, squares)
                    squares = _imputed(source, values, observed, row + 2, c, squares)
                    squares = _imputed(source, values, observed, row + 3, d, squares)
                store(scratch, squares_at, squares)
                for lane in range(WIDTH):
                    error += scratch[_CHUNK + rank, lane]
            if of_mask:
                for row in range(start, stop):
                    store(scratch, (row - start) * WIDTH, _where(observed[row], _all(1), zero))
            offset = start if of_mask else 0
            for r in range(0, rank, BLOCK):
                a, b, c, d = zero, zero, zero, zero
                ahead = stop * WIDTH + r * (stop - start) * WIDTH // rank  # the next chunk arrives meanwhile
                for row in range(np.uint64(start), np.uint64(stop)):
                    _prefetch(values, ahead + (np.intp(row) - start) // BLOCK * WIDTH)
                    data, at = _load(source, (np.intp(row) - offset) * WIDTH), rows[row] * rank + r
                    a = multiply_add(_load_one(by_row, at), data, a)
                    b = multiply_add(_load_one(by_row, at + 1), data, b)
                    c = multiply_add(_load_one(by_row, at + 2), data, c)
                    d = multiply_add(_load_one(by_row, at + 3), data, d)
                at = (j * rank + r) * length + t
                store(out, at, a + _load(out, at))
                store(out, at + length, b + _load(out, at + length))
                store(out, at + 2 * length, c + _load(out, at + 2 * length))
                store(out, at + 3 * length, d + _load(out, at + 3 * length))
    return error


@kernel(fastmath=True, error_model="numpy")
def contract_columns(
    values: np.ndarray,
    observed: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    outer: np.ndarray,
    inner: np.ndarray,
    of_mask: bool,
    out: np.ndarray,
) -> None:
    """Add the tensor, or its mask, summed against both other factors, to `out`: rows x (rank x BLOCK).

    A vector holds BLOCK neighbouring columns of several components, so that no lanes need be added up here. The factors
    come in that form: `outer` is n x (rank x BLOCK), and `inner` is (n / BLOCK) x (rank x BLOCK).
    """
    span, length = inner.shape[1], len(inner) * BLOCK
    courses, scratch = np.empty((WIDTH // BLOCK, span), np.float32), np.empty((BLOCK, WIDTH), np.float32)
    source, zero = scratch if of_mask else values, _all(0)
    for band in range(len(bounds) - 1):
        j, t = divmod(band * WIDTH, length)
        for block in range(WIDTH // BLOCK):
            for s in range(0, span, WIDTH):
                course = _load(outer, j * span + s) * _load(inner, (t // BLOCK + block) * span + s)
                store(courses, block * span + s, course)
        for row in range(bounds[band], bounds[band + 1], BLOCK):
            if of_mask:
                for place in range(BLOCK):
                    store(scratch, place * WIDTH, _where(observed[row + place], _all(1), zero))
            for place in range(BLOCK):
                _prefetch(values, (row + _CHUNK // 2 + place) * WIDTH)
            at = 0 if of_mask else row * WIDTH
            i, k, m, n = rows[row] * span, rows[row + 1] * span, rows[row + 2] * span, rows[row + 3] * span
            for s in range(0, span, WIDTH):
                a, b, c, d = _load(out, i + s), _load(out, k + s), _load(out, m + s), _load(out, n + s)
                for block in range(WIDTH // BLOCK):
                    course, column = _load(courses, block * span + s), at + block * BLOCK
                    a = multiply_add(_load_block(source, column), course, a)
                    b = multiply_add(_load_block(source, column + WIDTH), course, b)
                    c = multiply_add(_load_block(source, column + 2 * WIDTH), course, c)
                    d = multiply_add(_load_block(source, column + 3 * WIDTH), course, d)
                store(out, i + s, a)
                store(out, k + s, b)
                store(out, m + s, c)
                store(out, n + s, d)


@kernel(fastmath=True, error_model="numpy")
def contract_partial(partial: np.ndarray, other: np.ndarray, keep_inner: bool, out: np.ndarray) -> None:
    """Add what `contract_rows` left, summed against the outer or the inner factor, to `out`, shaped as the other."""
    n_outer, rank, length = partial.shape
    for j in range(n_outer):
        for r in range(rank):
            if keep_inner:
                gain = np.float64(other[r, j])
                for t in range(length):
                    out[r, t] += gain * partial[j, r, t]
            else:
                total = np.float32(0)
                for t in range(length):
                    total += other[r, t] * partial[j, r, t]
                out[r, j] += total
