"""A row for each of the user's units, trials and visits, under their own names."""

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

from trialwise.kernel_space._held_out import HeldOut
from trialwise.kernel_space._visits import Visits, conditions_of, trial_numbers


def unit_table(visits: Visits, roles: pd.DataFrame | None) -> pd.DataFrame:
    units, used = visits.units, visits.units["left_out"] == ""
    if roles is None:
        nothing = dict.fromkeys(["highest_in", "explained", "p", "error_rise", "explained_by_chance"], np.nan)
        return units[["unit"]].assign(**nothing, left_out=units["left_out"].mask(used, "no test could be run"))
    return units[["unit"]].join(roles.set_axis(units.index[used])).join(units["left_out"])


def visit_table(visits: Visits, held: HeldOut | None) -> pd.DataFrame:
    """`axis_1` and `axis_2` are the principal axes of the held-out scores, found without the labels."""
    columns = ["fold", "predicted", "correct", "axis_1", "axis_2"]
    table = visits.table[["trial", "label", "start_ms"]].rename(columns={"label": "state"}).round({"start_ms": 6})
    results = pd.DataFrame(columns=columns, dtype=float)
    if held is not None:
        scores = held.nested.scores().clip(-1e3)  # a state that a fold never saw scores far below all others
        scores -= scores.mean(axis=1, keepdims=True)
        if scores.shape[1] == 2:
            places = np.column_stack([scores[:, 1], np.full(len(scores), np.nan)])
        else:
            places = PCA(2, svd_solver="full").fit_transform(scores) if np.ptp(scores, axis=0).any() else scores[:, :2]
        predicted = np.array(held.names, dtype=object)[held.nested.predicted[0]]
        values = held.nested.fold + 1, predicted, 1.0 - held.wrong, *places.T
        results = pd.DataFrame(dict(zip(columns, values, strict=True)), visits.used.index)
    return table.join(results).astype({"fold": "Int64"}).join(visits.table["left_out"])


def trial_table(visits: Visits, by_visit: pd.DataFrame) -> pd.DataFrame:
    """`correct` is the share of the trial's visits that were recognised while it was held out."""
    recording, numbers = visits.recording, trial_numbers(visits.recording)
    table = pd.DataFrame({"trial": recording.trial_names, "condition": conditions_of(recording)}, numbers)
    table = table[~table.index.duplicated()]
    each = by_visit.groupby(numbers[visits.table["row"]])
    table["fold"], table["visits"] = each["fold"].first(), each["correct"].count().reindex(table.index, fill_value=0)
    if visits.kind == "condition":
        table["predicted"] = each["predicted"].first()
    table["correct"] = each["correct"].mean()
    table["left_out"] = each["left_out"].min().reindex(table.index, fill_value=f"it has no {visits.kind}")
    return table.reset_index(drop=True)
