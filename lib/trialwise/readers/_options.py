"""The options that settle how a recording is read. The command line imports this, so it stays light."""

# ruff: noqa: RUF009  # `_option` only wraps `field`

import difflib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

TABLE_OPTIONS = ("events", "labels", "epochs", "inputs")


def _names(value: Any) -> list[str]:
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    names = [str(item).strip() for item in items]
    if not any(names):
        raise ValueError("it names nothing")
    return names


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError("it must be a finite number")
    return float(value)


def _positive(value: Any) -> float:
    if _number(value) <= 0:
        raise ValueError("it must be above 0")
    return float(value)


def _window(value: Any) -> tuple[float, float]:
    ends = [_number(end) for end in _names(value.strip("[]()") if isinstance(value, str) else value)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("it must be a start and a later stop, such as -100,500")
    return ends[0], ends[1]


def _renamings(value: Any) -> dict[str, str]:
    if isinstance(value, str):
        if "=" not in value and not value.startswith("{"):
            raise ValueError("it must look like unit=Neuron,time_ms=SpikeTimes")
        value = json.loads(value) if value.startswith("{") else [pair.split("=", 1) for pair in value.split(",")]
    return {str(ours).strip(): str(yours or "").strip() for ours, yours in dict(value).items()}


def _one_of(*choices: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"it must be {' or '.join(map(repr, choices))}")
        return value

    return check


def _option(convert: Callable[[Any], Any] | None, metavar: str, help: str) -> Any:
    return field(default=None, metadata={"convert": convert, "metavar": metavar, "help": help})


@dataclass(frozen=True)
class Options:
    """Taking an option's value enters it in `used`. An option that no reader took is refused afterwards.

    So take a value only where it has its effect, and `peek` elsewhere. Copy with `changed`, since
    `dataclasses.replace` takes them all.
    """

    events: Any = _option(None, "TABLE", "when each trial's event occurred")
    labels: Any = _option(None, "TABLE", "each trial's condition")
    epochs: Any = _option(None, "TABLE", "named spans of time")
    inputs: Any = _option(None, "TABLE", "the stimulus over time, as numbers")
    span_times: str | None = _option(_one_of("trial", "clock"), "trial|clock", "where epochs and inputs count from")
    window_ms: tuple[float, float] | None = _option(_window, "START,STOP", "the stretch to keep around each event")
    onset_ms: float | None = _option(_number, "MS", "how far into each sweep or array trial its event lies")
    time_unit: str | None = _option(_one_of("s", "ms", "us", "samples"), "s|ms|us|samples", "for times that name none")
    sampling_rate_hz: float | None = _option(_positive, "HZ", "samples, frames or bins per second")
    columns: dict[str, str] | None = _option(_renamings, "OURS=YOURS,...", "your names or numbers for our columns")
    variable: str | None = _option(str, "NAME", "which array, struct, probe, NWB series or imaging signal")
    axes: list[str] | None = _option(
        _names, "A,B,C", "the axis order, from neuron, trial, condition, and time or spike"
    )
    signal: str | None = _option(str, "TEXT", "the name or unit of an array's values")
    channel: str | None = _option(str, "NAME", "which Axon channel (by name, or number from 0) or NWB electrode")
    neuropil: float | None = _option(_number, "X", "the share of Fneu that suite2p's F-Fneu subtracts (0.7)")
    quality: list[str] | None = _option(_names, "A,B", "the curated groups to keep (all but noise and rejected)")
    unobserved: str | None = _option(_one_of("skip", "keep"), "skip|keep", "time marked unobserved or invalid (skip)")
    absent_trials: str | None = _option(_one_of("silent", "skip"), "silent|skip", "what a gap in trial numbers is")
    order: str | None = _option(
        _one_of("recorded", "interleaved"), "recorded|interleaved", "how trials that are stored by condition were run"
    )
    match_labels: str | None = _option(_one_of("row", "trial"), "row|trial", "how labels are joined to events")
    letter_case: str | None = _option(_one_of("merge", "keep"), "merge|keep", "labels that differ in case (merge)")
    session: str | None = _option(str, "NAME", "keep this session")
    units: list[str] | None = _option(_names, "A,B", "keep these units")
    conditions: list[str] | None = _option(_names, "A,B", "keep the trials of these conditions")
    sheet: str | None = _option(str, "NAME", "which sheet of a workbook")
    encoding: str | None = _option(str, "NAME", "the encoding of text files, such as cp1251")
    decimal: str | None = _option(_one_of(".", ","), ".|,", "the decimal mark of tables")
    used: set[str] = field(default_factory=set, compare=False, repr=False)

    def __getattribute__(self, name: str) -> Any:
        if name in OPTIONS:
            self.used.add(name)
        return super().__getattribute__(name)

    def peek(self, name: str) -> Any:
        return vars(self)[name]

    def changed(self, **values: Any) -> "Options":
        """A copy that shares `used`."""
        return Options(**(vars(self) | values))

    def given(self) -> list[str]:
        return [name for name in OPTIONS if self.peek(name) is not None]


OPTIONS = {option.name: option.metadata for option in fields(Options) if option.metadata}


def checked_options(given: Mapping[str, Any]) -> Options:
    """Values may be Python objects, or text as typed on the command line."""
    values = {}
    for name, value in given.items():
        if name not in OPTIONS:
            close = difflib.get_close_matches(str(name), OPTIONS, n=1)
            hint = f"Did you mean `{close[0]}`?" if close else f"The options are {', '.join(OPTIONS)}."
            raise ValueError(f"There is no reading option {name!r}. {hint}")
        convert = OPTIONS[name]["convert"]
        try:
            values[name] = convert(value) if convert and value is not None else value
        except (TypeError, ValueError) as error:
            raise ValueError(f"The option `{name}` cannot be {value!r}: {error}") from None
    return Options(**values)
