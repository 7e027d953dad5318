"""Long tables with a row per spike."""

from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._cells import MISSING, natural_key
from trialwise.readers._columns import LABELS, SPIKES
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._spikes import check_spike_count, spikes_in_trials, spikes_on_clock
from trialwise.readers._table import Table
from trialwise.readers._table_files import read_table, table_of_session
from trialwise.readers._trials import UNKNOWN, with_labels
from trialwise.recordings import SpikeTrials

MAX_TRIALS = 1_000_000


def read_spike_table(source: Any, request: Request) -> list[SpikeTrials]:
    table = read_table(source, SPIKES, request)
    check_spike_count(len(table), f"{table.name} holds", "Split it.")
    if others := table.other_columns():
        table.require("unit")  # without it, any other column might be the unit
        request.note(f"{table.name}: these columns are not used: {listed(others)}.")
    if "session" not in table:
        return [_session(table, None)]
    sessions = table.names("session")
    table.refuse_rows(sessions.isna(), "the session is empty")
    names = list(sessions.categories)
    wanted = [request.choose("session", names, "session")] if request.options.session else names
    if len(names) == 1:
        return [_session(table, None)]
    return [_session(table.rows(np.asarray(sessions == name)), name) for name in wanted]


def _session(table: Table, session: str | None) -> SpikeTrials:
    request = table.request
    times = table.times_ms("time", allow_empty=True)
    fired = ~np.isnan(times)
    if not fired.any():
        raise ReadError(f"{table.name} holds no spike times")
    names = table.names("unit") if "unit" in table else pd.Categorical.from_codes(np.zeros(len(table), "i1"), ["1"])
    table.refuse_rows(names.isna() & fired, "the spike has no unit")
    if not fired.all():
        names = _with_silent_units(names, fired, table)
    units = pd.DataFrame({"name": names.categories})
    _add_properties(units, names.codes, table, ("layer", "barrel", "cell_type"), "unit")
    if "trial" not in table:
        if "condition" in table:
            request.note(f"{table.name} has no trials, so its conditions are not used. Put them in the events table.")
        return spikes_on_clock(times[fired], names.codes[fired], units, request, session=session)

    request.refuse(
        "events",
        f"{table.name} has a column of trials, so its times count from each trial's event. Give conditions as "
        "`labels`. If its times are on the events' clock, set `columns` to trial= to ignore that column.",
    )
    trial, trials = _number_trials(table, fired, session)
    _add_properties(trials, trial, table, ("condition", "whisker", "frequency_hz"), "trial")
    trials = _with_all_conditions(with_labels(trials, request, session), request)
    times, unit, trial = times[fired], names.codes[fired], trial[fired]
    window = request.options.window_ms or _window_of(times, trial, table)
    return spikes_in_trials(times, unit, trial, units, trials, window, request, session=session)


def _with_silent_units(names: pd.Categorical, fired: np.ndarray, table: Table) -> pd.Categorical:
    table.request.note(f"{table.name}: {np.sum(~fired)} rows have no time, and stand for a silent trial or unit.")
    silent = names.categories.delete(pd.unique(names.codes[fired]))
    if named := [name for name in silent if name not in MISSING]:
        table.request.doubt(f"{table.name}: these units have no spike at all: {listed(named)}")
    return names.set_categories([name for name in names.categories if name not in silent or name in named])


def _number_trials(table: Table, fired: np.ndarray, session: str | None) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's trial (-1 if it names none), and the trials, with those in which nothing fired."""
    ids = table.names("trial")
    table.refuse_rows(ids.isna() & fired, "the spike has no trial")
    if "condition" in table and _restart_in_each_condition(ids, conditions := table.names("condition")):
        table.refuse_rows(conditions.isna() & ids.notna(), "the trial has no condition")
        table.request.doubt(
            f"{table.name} numbers its trials anew in each condition, so each condition is taken as a block. "
            "If they were interleaved, number them in the order of recording."
        )
        blocks = {name: conditions.codes == code for code, name in enumerate(conditions.categories)}
    else:
        blocks = {None: np.ones(len(table), dtype=bool)}
    trial = np.full(len(table), -1, dtype=np.int32)
    parts: list[pd.DataFrame] = []
    for condition, rows in blocks.items():
        rows &= ids.notna()
        present = ids.categories[np.unique(ids.codes[rows])]
        complete = pd.Index(_with_silent_trials(list(present), table, session), dtype=object)
        trial[rows] = (sum(map(len, parts)) + complete.get_indexer(ids.categories).astype(np.int32))[ids.codes[rows]]
        parts.append(pd.DataFrame({"trial_id": complete} | ({"condition": condition} if condition else {})))
    return trial, pd.concat(parts, ignore_index=True)


def _restart_in_each_condition(ids: pd.Categorical, conditions: pd.Categorical) -> bool:
    named = ids.notna() & conditions.notna()
    pairs = pd.unique(ids.codes[named].astype(np.int64) << 32 | conditions.codes[named])
    shared = np.bincount(pairs >> 32) > 1
    # One trial with two conditions is a slip, which is reported later. A restart shares the first numbers.
    return bool(shared.sum() > 1 and (shared.mean() > 0.5 or shared[: min(5, shared.sum())].all()))


def _with_silent_trials(present: list[str], table: Table, session: str | None) -> list[str]:
    request = table.request
    if request.options.labels is not None:
        labels = table_of_session("labels", LABELS, session, request)
        if "trial" in labels:
            return sorted({*present, *labels.full_names("trial")}, key=natural_key)
    if request.options.absent_trials == "skip" or not present or not all(name.isdecimal() for name in present):
        return present
    named = {int(name): name for name in present}
    if len(named) < len(present):
        raise ReadError(f"{table.name} writes one trial number in two ways, such as 1 and 01")
    first, last = min(named), max(named)
    n_absent = last - first + 1 - len(named)
    if n_absent > MAX_TRIALS or (n_absent > len(named) and request.options.absent_trials is None):
        raise ReadError(
            f"{table.name} numbers its trials {first} to {last}, but only {len(named)} of them have rows. Set the "
            f"option `absent_trials` to silent if nothing fired in the others (at most {MAX_TRIALS:,}), or to skip."
        )
    if n_absent:
        request.note(
            f"{table.name}: {n_absent} trial numbers have no row, and count as trials in which nothing fired. "
            "If they were left out on purpose, set the option `absent_trials` to skip."
        )
    return [named.get(number, str(number)) for number in range(first, last + 1)]


def _add_properties(owners: pd.DataFrame, owner: np.ndarray, table: Table, roles: tuple[str, ...], what: str) -> None:
    """Move columns that describe a unit or a trial, repeated on each of its rows, to its own table."""
    for role in roles:
        if role not in table or role in owners:
            continue
        is_number = role == "frequency_hz"
        position = table.roles[role].position
        values = pd.Categorical(table.numbers_at(position, allow_empty=True)) if is_number else table.names(role)
        known = (owner >= 0) & values.notna()
        codes = np.full(len(owners), -1)
        codes[owner[known][::-1]] = values.codes[known][::-1]
        table.refuse_rows(known & (codes[owner] != values.codes), f"an earlier row gives this {what} another {role}")
        owners[role] = np.asarray(pd.Categorical.from_codes(codes, values.categories), float if is_number else object)


def _with_all_conditions(trials: pd.DataFrame, request: Request) -> pd.DataFrame:
    """A trial without rows has a condition only if the design leaves no choice: one condition, or blocks."""
    if "condition" not in trials or trials["condition"].notna().all():
        return trials
    known = trials["condition"].dropna()
    if known.empty:
        return trials.drop(columns="condition")
    described = [name for name in ("condition", "whisker", "frequency_hz") if name in trials]
    before, after = trials[described].ffill(), trials[described].bfill()
    if (known != known.shift()).sum() == known.nunique():
        settled = trials["condition"].isna() & (before["condition"] == after["condition"])
        trials.loc[settled, described] = before[settled]
    if n_unknown := trials["condition"].isna().sum():
        request.doubt(
            f"{n_unknown} trials have no condition, and are labelled {UNKNOWN!r}. "
            "Give each a row with its condition and an empty time, or give the option `labels`."
        )
    return trials.fillna({"condition": UNKNOWN})


def _window_of(times_ms: np.ndarray, trial: np.ndarray, table: Table) -> tuple[float, float]:
    extent = pd.Series(times_ms).groupby(trial).agg(["min", "max"])
    if len(extent) > 9 and (extent["min"].to_numpy()[1:] > extent["max"].to_numpy()[:-1]).all():
        raise ReadError(
            f"In {table.name} each trial's spikes come after the last trial's, so its times seem not to count from "
            "each trial's event. Give the option `events`, and set `columns` to trial= to ignore that column. "
            "If they do, give `window_ms`."
        )
    start, stop = np.floor(np.round([times_ms.min(), times_ms.max()], 6)) + np.array([0, 1])
    table.request.note(
        f"The window, {min(start, 0):g} to {stop:g} ms, is taken from the spikes. The option `window_ms` sets another."
    )
    return min(float(start), 0.0), float(stop)
