"""Events from a table that records a trigger line, sample by sample or change by change."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, listed
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._columns import Column, words
from trialwise.readers.tables._table import Table

_LINE_NAME = re.compile(
    r"(ttl|trigger|trig|digital|dio|di|gpio|io|sync|pulse|state|voltage|volts|analog|level|value)\d*"
)
_SLOWEST_SAMPLING_MS = 250  # trials seldom come faster, and lines are seldom sampled more slowly
_TRUTH = {"true": 1.0, "high": 1.0, "on": 1.0, "false": 0.0, "low": 0.0, "off": 0.0}


def pulses_as_events(table: Table, rate_hz: float | None) -> Table:
    """A row for each pulse, if the table records a line. Any other table is returned as it is."""
    lines = _lines(table, rate_hz)
    if not lines:
        return table
    request = table.request
    pulses = {name: _pulses(times, levels, name, table) for name, (times, levels) in lines.items()}
    pulses = {name: found for name, found in pulses.items() if len(found)}
    if not pulses:
        raise ReadError(
            f"The rows of {table.name} seem to be samples of {listed(lines)}, in which there is no clear pulse. "
            "If each row is a trial, set `columns` to ttl="
        )
    if len(pulses) > 1:
        wanted = request.options.peek("conditions") or []
        if not set(wanted) & set(pulses):
            raise ReadError(
                f"{table.name} has pulses on several lines. Name those that start trials with the option "
                f"`conditions`, from: {listed(pulses)}"
            )
        pulses = {name: found for name, found in pulses.items() if name in wanted}
    events = pd.concat([found.assign(condition=name) for name, found in pulses.items()])
    events = events.sort_values("onset_ms", ignore_index=True)
    request.note(f"{table.name} records a trigger line. The events are the starts of its {len(events)} pulses.")
    roles = {"onset": Column(0, "onset_ms", "ms", 4)}
    if set(pulses) & set(request.options.peek("conditions") or []):
        roles["condition"] = Column(1, "condition", None, 4)
    cells = pd.DataFrame({role.position: events[role.header] for role in roles.values()})
    return replace(table, header=[role.header for role in roles.values()], cells=cells, roles=roles)


def _lines(table: Table, rate_hz: float | None) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The times and levels of each line, by name."""
    chosen = [table.roles[role] for role in ("ttl", "ttl_low") if role in table]
    is_asked = any(column.rank == 4 for column in chosen)
    lists_trials = any(role in table for role in ("trial", "condition", "stop", "duration"))
    if table.is_ignored("ttl") or (not is_asked and (lists_trials or len(table) < 4)):
        return {}
    onset = table.roles["onset"]
    if len(table.header) == 1:
        levels = table.numbers_at(onset.position, allow_empty=True)
        if len(np.unique(levels)) != 2 or np.isnan(levels).any():
            return {}
        rate_hz = rate_hz or table.request.sampling_rate_hz(f"{table.name} holds a trigger line, without times.")
        return {"the line": (np.arange(len(levels)) * 1000 / rate_hz, levels)}
    others = [place for name, place in table.other_columns().items() if not table.is_ignored(name)]
    levels_at = {place: _levels(table, place) for place in [column.position for column in chosen] or others}
    numeric = {place: levels for place, levels in levels_at.items() if levels is not None}
    names_onsets = bool({"onset", "start", "event"} & set(words(onset.header))) and onset.rank < 4
    if not numeric or (names_onsets and not chosen):
        return {}
    times = table.times_ms("onset", rate_hz=rate_hz, allow_empty=True)
    lines = {}
    for channel, rows in _channels(table, [place for place in others if place not in numeric]).items():
        for place, levels in numeric.items():
            known = np.flatnonzero(rows & np.isfinite(times + levels))
            known = known[np.argsort(times[known], kind="stable")]
            header = clean_name(table.header[place])
            if is_asked or _is_line(times[known], levels[known], header, table):
                name = channel if channel and len(numeric) == 1 else f"{channel} {header}".strip()
                lines[name] = times[known], levels[known]
    return lines


def _levels(table: Table, place: int) -> np.ndarray | None:
    values = table.values_at(place)
    if values.dtype.kind == "f":
        return values
    levels = pd.Series(values).str.casefold().map(_TRUTH).to_numpy(float)
    return None if np.isnan(levels).any() else levels


def _channels(table: Table, text_places: list[int]) -> dict[str, np.ndarray]:
    """The rows of each channel, where a column names them, as in Inscopix's exports."""
    for place in text_places:
        if {"channel", "line", "pin", "port", "input"} & set(words(table.header[place])):
            names = table.names_at(place)
            return {name: np.asarray(names == name) for name in names.categories}
    return {"": np.ones(len(table), dtype=bool)}


def _is_line(times_ms: np.ndarray, levels: np.ndarray, header: str, table: Table) -> bool:
    if len(times_ms) < 4:
        return False
    steps = np.diff(times_ms)
    step = np.median(steps)
    is_sampled = len(steps) >= 20 and np.mean(np.abs(steps - step) <= 0.25 * step) > 0.9
    is_named = any(map(_LINE_NAME.fullmatch, words(header)))
    is_binary = len(np.unique(levels)) == 2 and levels.min() == 0
    n_changes = np.count_nonzero(np.diff(levels))
    if is_sampled and step <= _SLOWEST_SAMPLING_MS:
        return is_named or step < 50 or _rising_edges(levels).size in range(1, len(levels) // 6)
    if not (is_named and is_binary):
        return False
    # A log of changes alternates, and a slowly sampled line rests at 0. But so may a code for each trial's stimulus.
    if n_changes >= len(levels) - 2 or (is_sampled and np.mean(levels == 0) > 0.7):
        if not {"value", "level"} & set(words(header)) or not is_sampled:
            return True
        raise ReadError(
            f"The rows of {table.name} may be trials, or samples of a trigger line. "
            f"Set `columns` to condition={header} for trials, or to ttl={header} for the starts of its pulses."
        )
    return False


def _pulses(times_ms: np.ndarray, levels: np.ndarray, name: str, table: Table) -> pd.DataFrame:
    if "ttl_low" in table:
        levels = -levels
    edges = _rising_edges(levels)
    if len(edges):
        is_high = levels > (levels.min() + levels.max()) / 2
        rests_high = is_high[0] and is_high[-1] and np.diff(times_ms)[is_high[:-1]].sum() > np.ptp(times_ms) / 2
        is_settled = any(table.roles[role].rank == 4 for role in ("ttl", "ttl_low") if role in table)
        if rests_high and not is_settled:
            raise ReadError(
                f"In {table.name}, {name} rests at its high level. Set `columns` to ttl_low=COLUMN if trials start "
                "when it falls, or to ttl=COLUMN if they start when it rises."
            )
        is_log_of_changes = np.diff(levels).all() and len(np.unique(levels)) == 2
        if is_high[0] and is_log_of_changes and times_ms[0] > 0:  # its first row is a change too
            edges = np.r_[0, edges]
        elif is_high[0]:
            table.request.note(f"{table.name} begins during a pulse, whose start is unknown. It makes no trial.")
    return pd.DataFrame({"onset_ms": times_ms[edges]})


def _rising_edges(levels: np.ndarray) -> np.ndarray:
    """The first sample of each pulse, whatever its height. None where pulses do not stand clear of the noise."""
    if len(levels) < 2 or not np.ptp(levels):
        return np.zeros(0, dtype=int)
    rest = np.median(levels[levels < (levels.min() + levels.max()) / 2])
    height = levels.max() - rest
    noise = 0.0 if len(np.unique(levels)) == 2 else np.median(np.abs(np.diff(levels)))
    upper = rest + np.clip(10 * noise, 0.15 * height, 0.6 * height)
    lower = (rest + upper) / 2
    # Two thresholds, so that noise on a slow edge does not start a second pulse.
    decided = np.flatnonzero((levels > upper) | (levels < lower))
    if noise > 0.12 * height or len(decided) < 0.95 * len(levels):
        return np.zeros(0, dtype=int)
    is_high = levels[decided] > upper
    return decided[1:][is_high[1:] & ~is_high[:-1]]
