"""From a table of events or epochs to a row per trial."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, listed, trial_names
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._columns import Column, words
from trialwise.readers.tables._table import Table
from trialwise.readers.trials._labels import described_trials
from trialwise.readers.trials._pulses import pulses_as_events

_YES = ("abort", "aborted", "1", "true", "yes")
_SAME_ONSET = "another trial has the same onset. If only some kinds of row are trials, name them with `conditions`."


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
    table = _rows_of_trials(pulses_as_events(table, rate_hz), rate_hz)
    whole = not table.request.options.window_ms
    valid = rows_with_times(table, ("onset", "stop" if "stop" in table else "duration") if whole else ("onset",))
    trials = described_trials(table).assign(event_ms=np.nan)
    if not valid.all():
        lacking = table.roles["onset"].header
        if whole and ("stop" in table or "duration" in table):
            lacking += " or no stop"
        table.request.doubt(
            f"{table.name}: the trials {listed(trial_names(trials)[~valid])} have no {lacking}, "
            "so they count as aborted, and are left out."
        )
    valid &= ~_marked_aborted(table, trials, valid)
    timed = table.rows(valid)
    start, stop = span_of_rows(timed, "onset", rate_hz) if whole else (timed.times_ms("onset", rate_hz=rate_hz), None)
    timed.refuse_rows(pd.Series(start).duplicated().to_numpy(), _SAME_ONSET)
    trials.loc[valid, "event_ms"] = start
    ends_ms = _ends_of_trials(timed, start, rate_hz) if stop is None else (stop - start).round(6)
    if ends_ms is not None:
        trials.loc[valid, "end_ms"] = ends_ms
    elif "stop" in table:
        table.request.note(f"{table.name}: {table.roles['stop'].header} is not used, since `window_ms` is given.")
    return trials


def _ends_of_trials(table: Table, start_ms: np.ndarray, rate_hz: float | None) -> np.ndarray | None:
    """From each onset, and NaN where a row has none. None if it is a stimulus that stops, and not the trial."""
    role = "stop" if "stop" in table else "duration"
    if role not in table:
        return None
    named = set(words(table.roles[role].header))
    is_named_trial = "trial" in named or "trial" in words(table.roles["onset"].header)
    could_be_trial = is_named_trial or role == "stop" or "trial" in table
    has_unit = table.roles[role].unit or table.request.options.peek("time_unit")
    if named & {"stim", "stimulus", "offset"} or not could_be_trial or not has_unit:
        return None
    ends_ms = table.times_ms(role, rate_hz=rate_hz, allow_empty=True) - (start_ms if role == "stop" else 0)
    is_known = ends_ms > 0
    if not is_known.any():
        return None
    # A stimulus has a set length, or a few. A trial that waits for the animal has another each time.
    lengths = np.unique((ends_ms[is_known] / (0.05 * np.median(ends_ms[is_known]))).round())
    is_varied = len(lengths) > 2 or (role == "stop" and np.ptp(lengths) > 1)
    return np.where(is_known, ends_ms, np.nan).round(6) if is_named_trial or is_varied else None


def _rows_of_trials(table: Table, rate_hz: float | None) -> Table:
    """A log also has rows for licks and rewards. The option `conditions` says which kinds of row are trials."""
    options = table.request.options
    wanted = [clean_name(name) for name in options.peek("conditions") or []]
    if not wanted or options.peek("labels") is not None:
        return table
    if "condition" not in table:
        places = [place for place in table.other_columns().values() if table.cells[place].dtype.kind == "O"]
        places = [place for place in places if set(wanted) <= set(table.names_at(place).categories)]
        if len(places) != 1:
            return table
        table = replace(table, roles=table.roles | {"condition": Column(places[0], table.header[places[0]], None, 4)})
    is_wanted = table.names("condition").isin(wanted)
    if is_wanted.all() or not is_wanted.any() or _could_all_be_trials(table, rate_hz):
        return table  # other trials still bound the window, and keep their numbers
    others = table.rows(~is_wanted).names("condition").categories
    table.request.note(f"{table.name}: {np.sum(~is_wanted)} rows of other kinds are not trials: {listed(others)}.")
    return table.rows(is_wanted)


def _could_all_be_trials(table: Table, rate_hz: float | None) -> bool:
    """Trials have their own names and lengths, and do not come in bursts."""
    if "trial" in table:
        names = table.names("trial")
        return not (names.isna().any() or pd.Series(names).duplicated().any())
    onsets = table.times_ms("onset", rate_hz=rate_hz, allow_empty=True)
    if "duration" in table and (table.numbers_at(table.roles["duration"].position, allow_empty=True) == 0).any():
        return False
    gaps = np.diff(np.sort(onsets[np.isfinite(onsets)]))
    return not len(gaps) or bool(gaps.min() > 0.25 * np.median(gaps))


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
        n_named = trials[name][valid & ~aborted].astype(str).str.casefold().isin(_YES[:2]).sum()
        if n_named:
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
