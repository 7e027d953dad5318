"""What each trial was, from a table of labels or events, and which trial a row of any table names."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed, trial_names
from trialwise.readers.tables._columns import LABELS
from trialwise.readers.tables._other_columns import refuse_several_sessions
from trialwise.readers.tables._properties import further_columns, own_names
from trialwise.readers.tables._sessions import names_of_session, table_of_session
from trialwise.readers.tables._table import Table

NO_CONDITION = ""  # any word may be a user's own label


def kept_trials(trials: pd.DataFrame, keep: np.ndarray) -> pd.DataFrame:
    """Trials without names get their numbers as names, where leaving some out would renumber them."""
    return trials if keep.all() else trials.assign(trial_id=trial_names(trials))[keep]


def trials_by_condition(n_repeats: int, n_conditions: int, request: Request) -> tuple[pd.DataFrame, np.ndarray]:
    """The trials of an array with an axis of conditions, and the place of each in repeats x conditions."""
    order = request.options.order
    places = np.arange(n_repeats * n_conditions)
    if order != "interleaved":
        places = places.reshape(n_repeats, n_conditions).T.ravel()
    request.note("Conditions are numbered from 1.")
    if order is None and n_conditions > 1:
        choice = "Set `order` to interleaved if the conditions took turns, or to recorded if each was one block."
        if request.options.labels is not None:
            raise ReadError(f"{request.name} has an axis of conditions, so labels fit its trials in two ways. {choice}")
        request.order_known = False
        request.note(f"{request.name} does not say in what order its trials were recorded. {choice}")
    return pd.DataFrame({"condition": [str(place % n_conditions + 1) for place in places]}), places


def with_labels(trials: pd.DataFrame, request: Request, session: str | None = None) -> pd.DataFrame:
    """`trials` with the columns of the labels table, matched by trial if it names them, and otherwise by row."""
    if request.options.labels is None:
        request.refuse("match_labels", "there are no `labels`.")
        return trials
    table = table_of_session("labels", LABELS, session, request)
    by_trial = "trial" in table and request.options.match_labels != "row"
    labels = _by_trial(trials, table) if by_trial else _by_row(trials, table)
    for name in labels.columns.intersection(trials.columns):
        known = trials[name].notna().to_numpy()
        if (trials[name].to_numpy()[known] != labels[name].to_numpy()[known]).any():
            request.note(f"The {name} of the trials is that of {table.name}, in place of the one that they had.")
    return trials.assign(**{str(name): column.to_numpy() for name, column in labels.items()})


def _by_trial(trials: pd.DataFrame, table: Table) -> pd.DataFrame:
    labels = described_trials(table).drop(columns="trial_id")
    rows = trial_rows(trials, table, complete=True)
    timed = np.flatnonzero(trials["event_ms"].notna()) if "event_ms" in trials else np.arange(len(trials))
    missing = np.setdiff1d(timed, rows).tolist()
    if missing:
        raise ReadError(f"{table.name} has no label for the trials {listed(trial_names(trials)[missing])}")
    joined = labels[rows >= 0].set_axis(rows[rows >= 0]).reindex(range(len(trials)))
    is_shuffled = "trial_id" not in trials and (np.diff(_in_time(trials)) < 0).any()
    if is_shuffled and table.request.options.match_labels is None and not joined.equals(labels):
        raise _two_readings(table)
    return joined


def _by_row(trials: pd.DataFrame, table: Table) -> pd.DataFrame:
    labels = described_trials(table, named=False)
    if len(labels) != len(trials):
        raise ReadError(f"{table.name} has {len(labels)} labels, but {table.request.name} has {len(trials)} trials")
    match = table.request.options.match_labels
    rank = np.argsort(_in_time(trials))
    if match == "trial":
        if "event_ms" not in trials:
            table.request.refuse("match_labels", f"{table.name} has no column trial, and there are no events.")
        return labels.iloc[rank]
    if match is None and "condition" in labels:
        # Events that are grouped by stimulus go back in time wherever the stimulus changes.
        codes = pd.factorize(labels["condition"])[0]
        changes_by_row, changes_by_time = (np.count_nonzero(np.diff(each)) for each in (codes, codes[rank]))
        if changes_by_time == codes.max() < changes_by_row and changes_by_time >= np.sum(np.diff(rank) < 0):
            raise _two_readings(table)
    return labels


def _in_time(trials: pd.DataFrame) -> np.ndarray:
    """The rows of `trials` in order of their events."""
    events = trials.get("event_ms", pd.Series(range(len(trials))))
    return np.argsort(events.ffill().bfill().to_numpy(), kind="stable")


def _two_readings(table: Table) -> ReadError:
    return ReadError(
        f"The events are not in order of time, so {table.name} can be joined to them in two ways. Set `match_labels` "
        "to row if the two tables go row for row, or to trial if the labels count the trials in order of time."
    )


def trial_rows(trials: pd.DataFrame, table: Table, *, complete: bool = False) -> np.ndarray:
    """The row of `trials` that each row of the table names. A `complete` table may name more, which get -1."""
    ids = table.full_names("trial")
    if "trial_id" in trials:
        if trials["trial_id"].duplicated().any():
            raise ReadError(f"{table.name} names trials, but the recording numbers them anew in each condition")
        rows = pd.Index(trials["trial_id"]).get_indexer(ids)
        if not complete:
            table.refuse_rows(rows < 0, "the recording has no such trial")
        return rows
    table.refuse_rows(np.array([not name.isdecimal() for name in ids]), "the trial must be a whole number")
    numbers, n = np.array([min(int(name), 2**62) for name in ids]), len(trials)
    if numbers.min() > 0 and numbers.max() < n:
        raise ReadError(
            f"{table.name} names the trials {numbers.min()} to {numbers.max()}, but the recording has {n}, so it is "
            "unclear whether they count from 0 or 1. Give the first and last trials a row too."
        )
    rows = numbers - int(numbers.min() > 0)
    table.refuse_rows(rows >= n, f"the recording has only {n} trials")
    return _in_time(trials)[rows]


def described_trials(table: Table, *, named: bool = True) -> pd.DataFrame:
    """A row per trial, with its name, its condition and whatever else the table says of it."""
    refuse_several_sessions(table)
    places = list(further_columns(table).values())
    places += [table.roles[role].position for role in ("duration", "ttl") if role in table]
    others = own_names(table, places)
    trials = pd.DataFrame(
        {name: table.values_at(place, "property") for name, place in others.items()}, index=range(len(table))
    )
    trials = trials.assign(**names_of_session(table))
    if named and "trial" in table:
        trials["trial_id"] = table.full_names("trial")
        table.refuse_rows(trials["trial_id"].duplicated().to_numpy(), "this trial is listed twice")
    if "condition" in table:
        conditions = table.names("condition")
        trials["condition"] = np.where(conditions.isna(), NO_CONDITION, np.asarray(conditions, dtype=object))
        if conditions.isna().any():
            table.request.doubt(f"{table.name}: {without_condition(conditions.isna().sum())}")
        if others:
            table.request.note(f"{table.name}: these columns are kept, but do not set the condition: {listed(others)}.")
    elif others:
        table.request.note(
            f"{table.name} has no column condition, and its columns describe the trials. To make one of "
            f"{listed(others)} the condition, set the option `columns`, as in condition={next(iter(others))}"
        )
    return trials


def without_condition(n_trials: int) -> str:
    subject = "trial has" if n_trials == 1 else "trials have"
    return f"{n_trials} {subject} no condition. Questions leave such trials out if others have one."
