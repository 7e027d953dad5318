"""Long tables, with a row per spike or sample."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._spikes import (
    check_spike_count,
    refuse_times_on_clock,
    spikes_in_trials,
    spikes_on_clock,
)
from trialwise.readers.formats.tabular._traces import long_traces
from trialwise.readers.observation._false_spikes import window_of_spikes
from trialwise.readers.tables._cells import MISSING, natural_key
from trialwise.readers.tables._columns import LABELS, words
from trialwise.readers.tables._other_columns import (
    column_of_values,
    properties_of,
    refuse_several_sessions,
    refuse_unnamed_unit,
)
from trialwise.readers.tables._sessions import names_of_session, sessions_of_rows, table_of_session
from trialwise.readers.tables._table import Table, looked_up, occurring
from trialwise.readers.trials._clock import how_to_give_events, is_cut
from trialwise.readers.trials._labels import NO_CONDITION, described_trials, with_labels, without_condition
from trialwise.recordings import SpikeTrials
from trialwise.recordings._conversions import Container

MAX_TRIALS = 1_000_000

_NO_ROWS = "not recorded"


def read_long_table(table: Table) -> list[Container]:
    """A container for each session: of spikes, or of traces where each row is a sample."""
    request = table.request
    check_spike_count(len(table), f"{table.name} holds", "Split it.")
    if "session" not in table:
        return [_session(table, None)]
    sessions = sessions_of_rows(table)
    names = list(sessions.categories)
    wanted = [request.choose("session", names, "session")] if request.options.session else names
    if len(names) == 1:
        return [_session(table, None)]
    return [_session(table.rows(np.asarray(sessions == name)), name) for name in wanted]


def _session(table: Table, session: str | None) -> Container:
    refuse_several_sessions(table)
    times = table.times_ms("time", allow_empty=True)
    fired = ~np.isnan(times)
    if not fired.any():
        raise ReadError(f"{table.name} holds no spike times")
    names = table.names("unit") if "unit" in table else pd.Categorical.from_codes(np.zeros(len(table), "i1"), ["1"])
    table.refuse_rows(names.isna() & fired, "the spike has no unit")
    value = column_of_values(table, times, names.codes)
    refuse_unnamed_unit(table, value)
    if value is None and not fired.all():
        names = _with_silent_units(names, fired, table)
    unit, units = names.codes, _units(names, table)
    trial, trials = _trials(table, fired, session, are_samples=value is not None)

    properties = properties_of(table, times, unit, trial, (len(units), 1 if trials is None else len(trials)), value)
    units = units.assign(**properties.of_units)
    if trials is not None and properties.of_trials:
        trials = trials.assign(**properties.of_trials)
        table.request.note(f"{table.name}: these columns describe the trials: {listed(properties.of_trials, 40)}.")
    if value is None:
        recording: Container = _spikes(table, times, unit, trial, units, trials, session)
    else:
        recording = long_traces(table, value, times, unit, trial, units, trials, session)
    constants = {name: each for name, each in properties.of_session.items() if name not in recording.trials}
    recording.trials = recording.trials.assign(**(constants | names_of_session(table)))
    return recording


def _units(names: pd.Categorical, table: Table) -> pd.DataFrame:
    units = pd.DataFrame({"name": names.categories})
    _add_properties(units, names.codes, table, ("layer", "barrel", "cell_type"), "unit")
    if "unit" in table and "channel" in words(table.roles["unit"].header) and units["name"].str.endswith("_0").any():
        table.request.doubt("In Plexon's exports, unit 0 of a channel holds its unsorted spikes. `units` chooses.")
    return units


def _trials(
    table: Table, fired: np.ndarray, session: str | None, *, are_samples: bool
) -> tuple[np.ndarray, pd.DataFrame | None]:
    """Each row's trial, and the trials. A continuous recording has none yet."""
    request = table.request
    if "trial" not in table:
        if "condition" in table:
            request.note(f"{table.name} has no trials, so its conditions are not used. Put them in the events table.")
        return np.zeros(len(table), dtype=np.int8), None
    request.refuse(
        "events",
        f"{table.name} has a column of trials, so its times count from each trial's event. Give conditions as "
        "`labels`. If its times are on the events' clock, set `columns` to trial= to ignore that column.",
    )
    if are_samples:
        request.assume(absent_trials="skip")
    trial, trials = _number_trials(table, fired, session)
    _add_properties(trials, trial, table, ("condition", "whisker", "frequency_hz"), "trial")
    return trial, trials


def _spikes(
    table: Table,
    times: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame | None,
    session: str | None,
) -> SpikeTrials:
    request = table.request
    for option in ("onset_ms", "signal"):
        request.refuse(option, f"{table.name} is a table of spikes.")
    empty = np.isnan(times)
    declared_rows = trial[empty]
    if len(declared_rows):
        times, unit, trial = times[~empty], unit[~empty], trial[~empty]
    if trials is None:
        if not is_cut(request):  # likelier a column of trials under another name than a wish for one long trial
            raise ReadError(
                f"{request.name} has no trials. {how_to_give_events(request)} To read its {len(times):,} spikes of "
                f"{len(units)} units as one trial, set `window_ms` to {min(0, times.min()) // 1:.0f},"
                f"{times.max() // 1 + 1:.0f}"
            )
        return spikes_on_clock(times, unit, units, request, session=session)
    trials = _with_all_conditions(with_labels(trials, request, session))
    remedy = "Give the option `events`, and set `columns` to trial= to ignore that column."
    refuse_times_on_clock(times, trial, remedy, request)
    window = window_of_spikes(times, request)
    declared = np.isin(np.arange(len(trials)), declared_rows) | (request.options.absent_trials == "silent")
    spikes = spikes_in_trials(times, unit, trial, units, trials, window, request, session=session, declared=declared)
    _tell_of_silent_trials(spikes, trials[declared], request)
    return spikes


def _tell_of_silent_trials(spikes: SpikeTrials, declared: pd.DataFrame, request: Request) -> None:
    counts = np.diff(np.searchsorted(spikes.trial, np.arange(spikes.n_trials + 1, dtype=np.int32)))
    silent = spikes.trials[(counts == 0) & ~spikes.trials["trial_id"].isin(declared["trial_id"])]
    if len(silent):
        request.note(
            f"{len(silent)} trials have no spike, and count as trials in which nothing fired. If those without a row "
            "were left out on purpose, set the option `absent_trials` to skip."
        )
    n_unknown = np.sum(spikes.trials["condition"] == NO_CONDITION)
    if n_unknown and request.options.labels is None:
        request.doubt(
            f"{without_condition(n_unknown)} "
            "Give each a row with its condition and an empty time, or give the option `labels`."
        )


def _with_silent_units(names: pd.Categorical, fired: np.ndarray, table: Table) -> pd.Categorical:
    table.request.note(f"{table.name}: {np.sum(~fired)} rows have no time, and stand for a silent trial or unit.")
    silent = names.categories.delete(pd.unique(names.codes[fired]))
    named = [name for name in silent if name not in MISSING]
    if named:
        table.request.doubt(f"{table.name}: these units have no spike at all: {listed(named)}")
    return names.set_categories([name for name in names.categories if name not in silent or name in named])


def _number_trials(table: Table, fired: np.ndarray, session: str | None) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's trial (-1 if it names none), and the trials, with those in which nothing fired."""
    ids = table.names("trial")
    table.refuse_rows(ids.isna() & fired, "the spike has no trial")
    if "condition" in table and _restart_in_each_condition(ids, table.names("condition")):
        conditions = table.names("condition")
        table.refuse_rows(conditions.isna() & ids.notna(), "the trial has no condition")
        table.request.doubt(
            f"{table.name} numbers its trials anew in each condition, so their order is unknown. Set `order` to "
            "interleaved if the conditions took turns, or to recorded if each was one block."
        )
        table.request.order_known = False
        blocks = {name: conditions.codes == code for code, name in enumerate(conditions.categories)}
    else:
        blocks = {None: np.ones(len(table), dtype=bool)}
    trial = np.full(len(table), -1, dtype=np.int32)
    parts: list[pd.DataFrame] = []
    for condition, rows in blocks.items():
        rows &= ids.notna()
        chosen = slice(None) if rows.all() else rows
        present = ids.categories[occurring(ids.codes[chosen], len(ids.categories))]
        complete = pd.Index(_with_silent_trials(list(present), table, session), dtype=object)
        numbers = sum(map(len, parts)) + complete.get_indexer(ids.categories).astype(np.int32)
        trial[chosen] = looked_up(np.append(numbers, np.int32(-1)), ids.codes[chosen])
        parts.append(pd.DataFrame({"trial_id": complete} | ({"condition": condition} if condition else {})))
    return trial, pd.concat(parts, ignore_index=True)


def _restart_in_each_condition(ids: pd.Categorical, conditions: pd.Categorical) -> bool:
    named = ids.notna() & conditions.notna()
    pairs = pd.unique(ids.codes[named].astype(np.int64) << 32 | conditions.codes[named])
    shared = np.bincount(pairs >> 32) > 1
    # One trial with two conditions is a slip, which is reported later. A restart shares the first numbers.
    return bool(shared.sum() > 1 and (shared.mean() > 0.5 or shared[: min(5, shared.sum())].all()))


def _with_silent_trials(present: list[str], table: Table, session: str | None) -> list[str]:
    """The trials that have rows, and those between them or in the labels, which may have been silent or dropped."""
    request = table.request
    skip = request.options.absent_trials == "skip"
    if request.options.labels is not None:
        labels = table_of_session("labels", LABELS, session, request)
        if "trial" in labels:
            listed_ids = labels.full_names("trial")
            if all(name.isdecimal() for name in present):
                are_text = np.array([not name.isdecimal() for name in listed_ids])
                labels.refuse_rows(are_text, f"the trial must be a whole number, as in {table.name}")
            if not skip:
                return sorted({*present, *listed_ids}, key=natural_key)
            request.leave_out(described_trials(labels), ~pd.Index(listed_ids).isin(present), _NO_ROWS, session)
            return present
        skip |= request.options.absent_trials is None and len(labels) == len(present)  # the labels lack them too
    if not present or not all(name.isdecimal() for name in present):
        return present
    named = {int(name): name for name in present}
    if len(named) < len(present) and not skip:
        raise ReadError(f"{table.name} writes one trial number in two ways, such as 1 and 01")
    first, last = min(named), max(named)
    n_absent = last - first + 1 - len(named)
    if skip:
        if n_absent <= len(named):  # sparser numbers are names, such as time stamps
            numbers = np.arange(first, last + 1)
            every = pd.DataFrame({"trial_id": numbers.astype(str)})
            request.leave_out(every, ~np.isin(numbers, list(named)), _NO_ROWS, session)
        return present
    if n_absent > MAX_TRIALS or (n_absent > len(named) and request.options.absent_trials is None):
        raise ReadError(
            f"{table.name} numbers its trials {first} to {last}, but only {len(named)} of them have rows. Set the "
            f"option `absent_trials` to silent if nothing fired in the others (at most {MAX_TRIALS:,}), or to skip."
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


def _with_all_conditions(trials: pd.DataFrame) -> pd.DataFrame:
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
    return trials.fillna({"condition": NO_CONDITION})
