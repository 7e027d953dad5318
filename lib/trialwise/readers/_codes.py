"""Quick passes over the codes of a column of labels, which may have millions of rows."""

import numpy as np
import pandas as pd


def factorized(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, cells = column.array.codes, column.cat.categories
        if occurring(codes, len(cells)).all():
            return codes, cells
    return pd.factorize(column)


def looked_up(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`values[codes]`, quickly. The last value is that of the code -1."""
    if np.array_equal(values, [*range(len(values) - 1), -1]):
        return codes.astype(values.dtype, copy=False)
    found = np.empty(len(codes), dtype=values.dtype)
    for start in range(0, len(codes), 2**16):
        values.take(codes[start : start + 2**16], out=found[start : start + 2**16], mode="wrap")
    return found


def occurring(codes: np.ndarray, n_codes: int) -> np.ndarray:
    """Which codes occur. -1 stands for none."""
    seen = np.zeros(n_codes + 1, dtype=bool)
    for start in range(0, len(codes), 2**16):
        block = codes[start : start + 2**16]
        seen[block[np.r_[True, block[1:] != block[:-1]]]] = True  # trials come in long runs
        if seen[:-1].all():
            break
    return seen[:-1]
