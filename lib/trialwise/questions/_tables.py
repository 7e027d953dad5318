"""The tables that users get back: a row for each of their units and trials, whether or not it was used."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialwise.recordings import Container, Trajectories, TrialTensor
from trialwise.recordings._spans import SPAN_COLUMNS

# Columns of a container's trials that say how it was recorded, and not what the animal did.
_BOOKKEEPING = [
    *("condition", "label", "trial", "trial_id", "event_ms", "begin_ms", "end_ms"),
    *("block", "group", "repeat", "animal", "session"),
]
_NULLABLE = {"b": "boolean", "i": "Int64", "u": "Int64"}  # an empty row would turn these into floats


@dataclass(frozen=True, eq=False)
class Roll:
    """All units or all trials in `table`, with the reason for leaving one out, and the `rows` that are still in use."""

    table: pd.DataFrame
    rows: np.ndarray

    def without(self, lost: np.ndarray, reason: str) -> "Roll":
        table = self.table.copy()
        table.loc[self.rows[lost], "left_out"] = reason
        return Roll(table, self.rows[~lost])

    def in_order(self, order: np.ndarray) -> "Roll":
        return Roll(self.table, self.rows[order])

    def table_with(self, columns: Mapping[str, Any] | pd.DataFrame | None) -> pd.DataFrame:
        """Names first, then the new `columns` and `left_out`, and then the user's own, renamed where they clash."""
        new = pd.DataFrame(columns if columns is not None else {})
        new = new.set_axis(self.rows) if len(new.columns) else pd.DataFrame(index=self.rows)
        new = new.astype({name: _NULLABLE.get(column.dtype.kind, column.dtype) for name, column in new.items()})
        place = self.table.columns.get_loc("left_out")
        names, own = self.table.iloc[:, :place], self.table.iloc[:, place + 1 :]
        return _with_own(pd.concat([names, new.reindex(self.table.index), self.table["left_out"]], axis=1), own)


def _with_own(ours: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    return ours.join(own.rename(columns=lambda name: f"your_{name}" if name in ours else name))


def roll_of_units(recording: Container) -> Roll:
    table = pd.DataFrame({"unit": recording.unit_names, "left_out": ""})
    own = recording.unit_table.drop(columns="name", errors="ignore")
    return Roll(_with_own(table, own), np.arange(len(table)))


def roll_of_trials(recording: Container) -> Roll:
    """The trials that reading left out are put back among the others, where their times or numbers say."""
    kept = recording.trials.assign(trial_id=recording.trial_names, condition=recording.conditions, left_out="")
    everything = pd.concat([kept, recording.left_out], ignore_index=True) if len(recording.left_out) else kept
    order = _order_of_file(everything) if len(recording.left_out) else np.arange(len(kept))
    everything = everything.iloc[order].reset_index(drop=True)
    table = pd.DataFrame(
        {
            "trial": everything["trial_id"].map(str),
            "condition": everything["condition"].fillna("").map(str),
            "left_out": everything["left_out"],
        }
    )
    own = everything.drop(columns=["trial", "trial_id", "condition", "label", "left_out"], errors="ignore")
    return Roll(table.join(own), np.argsort(order)[: len(kept)])


def _order_of_file(trials: pd.DataFrame) -> np.ndarray:
    for column in ("event_ms", "trial_id"):
        places = pd.to_numeric(trials.reindex(columns=[column])[column], errors="coerce")
        if places.notna().all() and places[trials["left_out"] == ""].is_monotonic_increasing:
            return np.argsort(places.to_numpy(), kind="stable")
    return np.arange(len(trials))


def one_row_per_trial(table: pd.DataFrame, recording: Container) -> pd.DataFrame:
    """The stretches of a spliced trial become one row: the first that was used."""
    if not (isinstance(recording, Trajectories) and "trial" in recording.trials):
        return table
    used_first = table.sort_values("left_out", key=lambda reasons: reasons != "", kind="stable")
    return used_first.drop_duplicates("trial").sort_index(ignore_index=True)


def used_and_lost(table: pd.DataFrame) -> str:
    """Such as "108 used; 12 left out: not recorded"."""
    reasons = table["left_out"][table["left_out"] != ""].value_counts()
    lost = [f"{n:,} left out: {reason}" for reason, n in reasons.items()]
    return "; ".join([f"{len(table) - reasons.sum():,} used", *lost])


def behaviour_of(recording: Container) -> pd.DataFrame:
    variables = recording.trials.drop(columns=_BOOKKEEPING, errors="ignore").rename(columns=str)
    if isinstance(recording, TrialTensor):
        tracked = {name: pd.DataFrame(series).mean() for name, series in recording.behaviour.items()}
        variables = variables.assign(**tracked)
    return _with_own(variables, _mean_inputs(recording))


def _mean_inputs(recording: Container) -> pd.DataFrame:
    """Each input's mean over each trial's observed span."""
    if recording.inputs is None:
        return pd.DataFrame()
    if isinstance(recording, Trajectories):
        means = pd.DataFrame([np.reshape(drive, (len(drive), -1)).mean(axis=0) for drive in recording.inputs])
        return means.rename(columns=lambda number: f"input {number + 1}")
    spans: pd.DataFrame = recording.inputs
    trial = spans["trial"].to_numpy(int)
    begins, ends = recording.observed_ms[trial].T
    overlaps = (np.minimum(spans["stop_ms"], ends) - np.maximum(spans["start_ms"], begins)).clip(lower=0)
    weighted = spans.drop(columns=SPAN_COLUMNS).mul(overlaps / (ends - begins), axis=0)
    return weighted.groupby(trial).sum().reindex(recording.trials.index, fill_value=0).rename(columns=str)
