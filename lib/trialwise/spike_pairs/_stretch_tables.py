"""A row for each of the user's units, trials and pairs, under their own names."""

import numpy as np
import pandas as pd
from scipy import stats

from trialwise.spike_pairs._halves import Halves
from trialwise.spike_pairs._responding import MIN_PER_CONDITION, Responses


def unit_table(responses: Responses, conditions: list[Halves]) -> pd.DataFrame:
    recording, windows = responses.recording, responses.windows
    row = np.tile(np.arange(recording.n_units), len(responses.conditions))
    by_unit = windows.groupby(row)
    table = pd.DataFrame({"unit": recording.unit_names})
    table["conditions"] = by_unit["start_ms"].count()
    table["window_start_ms"], table["window_stop_ms"] = by_unit["start_ms"].min(), by_unit["stop_ms"].max()
    timed = [each.first_spikes_ms for each in responses.conditions]
    spikes = pd.DataFrame(np.vstack([np.empty((0, len(table))), *timed]))
    table["responses"], table["latency_ms"] = spikes.count(), spikes.median()
    weights = pd.DataFrame([each.gain_errors**-2 for each in conditions], columns=table.index, dtype=float)
    gains = pd.DataFrame([each.gains for each in conditions], columns=table.index, dtype=float)
    total = weights.sum(min_count=1)
    table["gain"] = (gains * weights).sum() / total
    table["low"], table["high"] = table["gain"] - 1.96 / np.sqrt(total), table["gain"] + 1.96 / np.sqrt(total)
    reason = by_unit["left_out"].agg(
        lambda each: "too few trials or partners" if (each == "").any() else each.mode()[0]
    )
    paired = table.index.isin([unit for each in conditions for unit in each.pairs[["a", "b"]].to_numpy().ravel()])
    table["left_out"] = reason.reindex(table.index, fill_value="too few trials").where(~paired & total.isna(), "")
    return table.join(recording.units.drop(columns=["name", *table.columns], errors="ignore"))


def trial_table(responses: Responses, conditions: list[Halves]) -> pd.DataFrame:
    recording = responses.recording
    table = pd.DataFrame({"trial": recording.trial_names, "condition": recording.trials["condition"]})
    table = table.assign(role="", state=np.nan, left_out=f"its condition has under {MIN_PER_CONDITION} trials")
    for timed in responses.conditions:
        table.loc[timed.rows, "left_out"] = "too few units respond together in its condition"
    for each in conditions:
        state = (each.late[0] + each.late[1]).sum(axis=1)
        table.loc[each.timed.rows, "state"] = state / state.std()
        table.loc[each.timed.rows, "role"] = np.where(each.timed.held_out, "held out", "choosing")
        table.loc[each.timed.rows, "left_out"] = ""
    return table


def pair_table(responses: Responses, pairs: pd.DataFrame) -> pd.DataFrame:
    """The gap is `partner` minus `unit`. `q` is p corrected for the false discovery rate."""
    names = responses.recording.unit_names
    ends = pd.DataFrame({"unit": names[pairs["a"].astype(int)], "partner": names[pairs["b"].astype(int)]})
    table = ends.join(pairs.drop(columns=["a", "b", "weight"]))
    table["q"] = stats.false_discovery_control(table["p"]) if len(table) else np.nan
    return table.iloc[np.argsort(-(pairs["predicted"] ** 2 * pairs["weight"]).to_numpy(), kind="stable")]
