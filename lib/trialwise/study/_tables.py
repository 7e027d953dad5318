"""One table of trials and one of units, which join every question's columns to the user's own."""

from collections.abc import Mapping

import pandas as pd


def joined(own: pd.DataFrame, answers: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The design's table `own`, and each question's new columns under its name, as in `spike_timing_shift_ms`.

    Rows are matched by the user's names, so a question may give only some of them, in any order.
    """
    table = own.drop(columns="left_out")
    for question, theirs in answers.items():
        keys = [key for key in ("unit", "trial", "condition") if key in own and key in theirs]
        if own.columns[0] not in keys:
            continue
        new = _new_columns(theirs, own).set_axis(_row_names(theirs[keys])).reindex(_row_names(own[keys]))
        new = new.set_axis(own.index).add_prefix(f"{question}_")
        table = table.rename(columns=lambda name, new=new: f"your_{name}" if name in new else name).join(new)
    return table


def _new_columns(theirs: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """Where a question's column has the name of a user's, the latter is there too, as your_NAME."""

    def is_new(name: str) -> bool:
        if name == "left_out" or (name in own and f"your_{name}" in theirs):
            return True
        return name not in own and name.removeprefix("your_") not in own

    return theirs[[name for name in theirs.columns if is_new(str(name))]]


def _row_names(keys: pd.DataFrame) -> pd.MultiIndex:
    """Rows that share a name are told apart by their order."""
    keys = keys.astype(str)
    return pd.MultiIndex.from_frame(keys.assign(repeat=keys.groupby(list(keys.columns), dropna=False).cumcount()))
