"""From a table of events or epochs to a row per trial."""

import numpy as np
import pandas as pd

from trialwise.readers._labels import described_trials, trial_names
from trialwise.readers._request import ReadError, listed
from trialwise.readers._table import Table

_YES = ("abort", "aborted", "1", "true", "yes")


def span_of_rows(table: Table, start_role: str, rate_hz: float | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's start, and its stop if the table gives a stop or a duration."""
    start = table.times_ms(start_role, rate_hz=rate_hz)
    if "stop" in table:
        stop = table.times_ms("stop", rate_hz=rate_hz)
    elif "duration" in table:
        stop = start + table.times_ms("duration", rate_hz=rate_hz)
    else:
        return start, None
    table.refuse_rows(stop <= start, "it does not stop after it starts")
    return start, stop


def rows_with_times(table: Table, roles: tuple[str, ...]) -> np.ndarray:
    """An event that never came, as in an aborted trial, has no time."""
    columns = [table.numbers_at(table.roles[role].position, allow_empty=True) for role in roles if role in table]
    complete = np.isnan(columns).sum(axis=0) == 0
    if not complete.any():
        names = " and ".join(table.roles[role].header for role in roles if role in table)
        raise ReadError(f"{table.name} has no row with a value for {names}. Give `window_ms`, or choose `columns`.")
    return complete


def trials_from_events(table: Table, rate_hz: float | None) -> pd.DataFrame:
    """`event_ms` is NaN for an aborted trial."""
    whole = not table.request.options.window_ms
    valid = rows_with_times(table, ("onset", "stop" if "stop" in table else "duration") if whole else ("onset",))
    trials = described_trials(table).assign(event_ms=np.nan)
    if not valid.all():
        table.request.doubt(
            f"{table.name}: the trials {listed(trial_names(trials)[~valid])} have no {table.roles['onset'].header}"
            f"{' or no stop' * (whole and ('stop' in table or 'duration' in table))}, "
            "so they count as aborted, and are left out."
        )
    valid &= ~_marked_aborted(table, trials, valid)
    timed = table.rows(valid)
    start, stop = span_of_rows(timed, "onset", rate_hz) if whole else (timed.times_ms("onset", rate_hz=rate_hz), None)
    timed.refuse_rows(pd.Series(start).duplicated().to_numpy(), "another trial has the same onset")
    trials.loc[valid, "event_ms"] = start
    if stop is not None:
        trials.loc[valid, "end_ms"] = (stop - start).round(6)
    return trials


def _marked_aborted(table: Table, trials: pd.DataFrame, valid: np.ndarray) -> np.ndarray:
    aborted = np.zeros(len(table), dtype=bool)
    if "aborted" in table:
        aborted = pd.Series(table.names("aborted"), dtype=object).str.casefold().isin(_YES).to_numpy()
        remedy = "Set `columns` to aborted= to keep them."
        if not (valid & ~aborted).any():
            raise ReadError(f"{table.name} marks every trial as aborted. {remedy}")
        if aborted.any():
            names = listed(trial_names(trials)[aborted])
            table.request.doubt(f"{table.name} marks the trials {names} as aborted, so they are left out. {remedy}")
    for name in trials.columns.drop("condition", errors="ignore"):
        if n_named := trials[name][valid & ~aborted].astype(str).str.casefold().isin(_YES[:2]).sum():
            table.request.doubt(
                f"{table.name}: the column {name} calls {n_named} trials aborted, but they have times and are kept. "
                f"To leave them out, set `columns` to aborted={name}"
            )
    return aborted


def trials_from_epochs(table: Table, rate_hz: float | None) -> pd.DataFrame:
    table.require("duration" if "duration" in table else "stop", "stop_ms or stop_s")
    table = table.rows(rows_with_times(table, ("start", "stop", "duration")))
    start, stop = span_of_rows(table, "start", rate_hz)
    spans = pd.DataFrame({"trial_id": table.full_names("trial"), "event_ms": start, "end_ms": stop})
    how = {"event_ms": "min", "end_ms": "max"}
    if "condition" in table:
        spans["condition"], how["condition"] = table.full_names("condition"), "first"
    trials = spans.groupby("trial_id", as_index=False).agg(how).sort_values("event_ms", ignore_index=True)
    if (trials["event_ms"].to_numpy()[1:] < trials["end_ms"].to_numpy()[:-1] - 1e-6).any():
        raise ReadError(f"The trials of {table.name} overlap, so it cannot say when they began. Give `events` too.")
    return trials.assign(end_ms=(trials["end_ms"] - trials["event_ms"]).round(6))
