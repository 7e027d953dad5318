"""The tables that describe a container's units and trials."""

import pandas as pd


def one_row_each(table: pd.DataFrame, n: int, what: str) -> pd.DataFrame:
    """`table` numbered from 0, or `n` rows without columns where none was given."""
    if table.shape == (0, 0):
        return pd.DataFrame(index=pd.RangeIndex(n))
    if len(table) != n:
        raise ValueError(f"the table of {what} has {len(table)} rows, but there are {n} {what}")
    return table.reset_index(drop=True)
