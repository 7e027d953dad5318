"""The kinds of table, and which column of a header plays which role in each."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

TIME_ROLES = ("time", "onset", "start", "stop", "duration")
NWB_SECONDS = {"start_time": "start_s", "stop_time": "stop_s", "timestamp": "timestamp_s", "duration": "duration_s"}

_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], "ms"),
    **dict.fromkeys(["us", "μs", "microseconds"], "us"),
    **dict.fromkeys(["frame", "frames", "sample", "samples"], "samples"),
}
_WORD, _CAMEL_HUMP = re.compile(r"[^\W_]+"), re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_TRIAL = "trial_id trial_number trial_no trial_index sweep sweep_number"
_START = "start start_time onset onset_time time times timestamp"
_STOP = "stop_time end end_time offset"
_SPAN = {"start": _START, "stop": _STOP, "duration": "", "trial": _TRIAL, "condition": "", "session": ""}


@dataclass(frozen=True)
class Kind:
    """`roles` maps our name for a column to its other usual names. A table cannot do without the role `key`.

    If it `may_lack_key`, the role is still the one that a plain vector plays.
    """

    name: str
    key: str
    needs: str
    roles: dict[str, str]
    may_lack_key: bool = False


SPIKES = Kind(
    "spikes",
    "time",
    "time_ms or time_s",
    {
        "time": "times spike_time spike_times timestamp timestamps",
        "unit": "unit_id unit_name neuron neuron_id cell cell_id cluster cluster_id",
        "trial": _TRIAL,
        "condition": "label",
        **dict.fromkeys(["session", "layer", "barrel", "cell_type", "whisker", "frequency_hz", "value"], ""),
    },
)
# A column for each trace or unit, beside these. It can do without any of them.
WIDE = Kind("recording", "", "", {"time": "t times timestamp timestamps", "trial": _TRIAL, "condition": ""})
EVENTS = Kind(
    "events",
    "onset",
    "onset_ms or onset_s",
    {
        "onset": f"{_START} event event_time stim_onset stimulus_onset trial_onset trial_start",
        "stop": f"{_STOP} trial_end trial_stop",
        "duration": "trial_duration",
        "trial": _TRIAL,
        "condition": "label",
        "session": "",
        "aborted": "abort is_aborted",
        "ttl": "",
        "ttl_low": "",
    },
)
LABELS = Kind(
    "labels", "condition", "label", {"condition": "label stimulus", "trial": _TRIAL, "session": ""}, may_lack_key=True
)
EPOCHS = Kind("epochs", "start", "start_ms or start_s", {**_SPAN, "epoch": "label name phase tags"})
INPUTS = Kind("inputs", "start", "start_ms or start_s", _SPAN)
CLUSTERS = Kind("clusters", "unit", "cluster_id", {"unit": "cluster_id id", "group": "", "ks_label": ""})


@dataclass(frozen=True)
class Column:
    """Of the columns that could play a role, those of the highest `rank` are taken."""

    position: int
    header: str
    unit: str | None
    rank: int


def words(header: object) -> list[str]:
    """`Time (ms)`, `TimeMs` and `time_ms` have the same words. `SpikeTimes` does not end in the word `s`."""
    return _WORD.findall(_CAMEL_HUMP.sub(" ", unicodedata.normalize("NFKC", str(header))).casefold())


def candidates(header: Sequence[object], kind: Kind, renamings: Mapping[str, str]) -> dict[str, list[Column]]:
    """The best columns for each role that the header can fill."""
    ignored = {role_named(ours, kind) for ours, yours in renamings.items() if not yours}
    found: dict[str, list[Column]] = {}
    renamings = dict(renamings)
    for ours, yours in list(renamings.items()):
        if yours in NWB_SECONDS and header_named(yours, header) == NWB_SECONDS[yours]:
            del renamings[ours]
            renamings[split_unit(ours)[0]] = NWB_SECONDS[yours]
    for position, cell in enumerate(header):
        renamed = [_role(ours, kind) for ours, yours in renamings.items() if yours and same_name(yours, cell)]
        for role, unit, rank in [(*played[:2], 4) for played in renamed if played] or filter(None, [_role(cell, kind)]):
            if role in TIME_ROLES and unit is None:
                unit = split_unit(cell)[1]
            if role not in ignored:
                found.setdefault(role, []).append(Column(position, str(cell).strip(), unit, rank))
    return {role: [c for c in columns if c.rank == max(d.rank for d in columns)] for role, columns in found.items()}


def same_name(a: object, b: object) -> bool:
    return "".join(words(a)) == "".join(words(b)) != ""


def header_named(name: str, header: Sequence[object]) -> str | None:
    """NWB's columns of times reach us with their unit in their names, and answer to their own names too."""
    wanted = (name, NWB_SECONDS.get(name, ""))
    return next((str(cell) for each in wanted for cell in header if same_name(each, cell)), None)


def numbered_header(width: int, kind: Kind, renamings: Mapping[str, str]) -> list[str] | None:
    """A header of numbers, if the key column is named by its position: from 1, or from 0 where a 0 is named."""
    numbers = {ours: yours for ours, yours in renamings.items() if yours.isdecimal() and _role(ours, kind)}
    header = [str(position + ("0" not in numbers.values())) for position in range(width)]
    return header if kind.key in candidates(header, kind, numbers) else None


def role_named(ours: str, kind: Kind) -> str | None:
    played = _role(ours, kind)
    return played[0] if played else None


def _role(header: object, kind: Kind) -> tuple[str, str | None, int] | None:
    stem, unit = split_unit(header)
    whole = "".join(words(header))
    for role, others in kind.roles.items():
        name = stem if role in TIME_ROLES else whole
        known = [other.replace("_", "") for other in (role, *others.split())]
        if name in known and not (name == "event" and unit is None):
            return role, unit if role in TIME_ROLES else None, 2 * (unit is not None) + (name == known[0])
    return None


def split_unit(header: object) -> tuple[str, str | None]:
    parts = words(header)
    if len(parts) > 1 and parts[-1] in _UNITS:
        return "".join(part for part in parts[:-1] if part != "in"), _UNITS[parts[-1]]
    return "".join(parts), None
