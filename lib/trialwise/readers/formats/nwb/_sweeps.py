"""The intracellular sweeps of an NWB file."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pynwb.icephys import CurrentClampSeries, VoltageClampSeries

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._signals import is_plausible, sweeps_from
from trialwise.readers.formats.nwb._tables import whole
from trialwise.readers.tables._cells import clean_name, natural_key
from trialwise.readers.trials._clock import overlap_invalid_times
from trialwise.readers.trials._labels import kept_trials, with_labels
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size

# NWB stores volts and amperes. Physiologists, and ABF files, use these.
CLAMPS = {CurrentClampSeries: ("mV", 1e3), VoltageClampSeries: ("pA", 1e12)}

_PREFIXES = {"m": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_PREFIXES |= {"p": 1e-12, "pico": 1e-12}
_SMALL_UNITS = {prefix + base: x for prefix, x in _PREFIXES.items() for base in ("v", "a", "volt", "amp", "ampere")}


def read_sweeps(series: list[Any], request: Request) -> Container:
    electrode = request.choose("channel", sorted({each.electrode.name for each in series}), "electrode")
    series = sorted(
        (each for each in series if each.electrode.name == electrode),
        key=lambda each: (int(each.sweep_number or 0), start_s(each), natural_key(each.name)),
    )
    trials = _protocols(series, request)
    invalid = _invalid_sweeps(series, request)
    if invalid.any() or len({(_rate_hz(each), len(each.data)) for each in series}) > 1:
        # The labels count every sweep, so they are joined before any is left out.
        trials = with_labels(trials, request)
        keep = _of_one_rate(series, trials, ~invalid, request)
        request.leave_out(trials, invalid, "marked invalid")
        series, trials = list(compress(series, keep)), kept_trials(trials, keep)
        request = replace(request, options=request.options.changed(labels=None))
    check_size((sum(len(each.data) for each in series),), request.name, "Choose fewer `conditions`, or split it.")
    request.note(f"The sweeps are, in order: {listed((each.name for each in series), 3)}.")
    unit, scale = next(units for clamp, units in CLAMPS.items() if isinstance(series[0], clamp))
    traces = [_trace(each, unit, scale, request) for each in series]
    return sweeps_from(traces, _rate_hz(series[0]), unit, request, trials, start_ms=1000 * start_s(series[0]))


def _protocols(series: list[Any], request: Request) -> pd.DataFrame:
    """The sweeps' descriptions are their conditions, unless each has its own."""
    names = [clean_name(each.stimulus_description).replace("N/A", "") or "unknown" for each in series]
    trials, n_protocols = pd.DataFrame({"protocol": names}), len(set(names))
    if request.options.labels is not None:
        return trials
    if request.options.conditions and set(request.options.conditions) <= set(names):
        return trials.assign(condition=names)
    if 1 < n_protocols < max(3, len(series)):
        request.note("The conditions are the sweeps' stimulus_description. The option `labels` sets others.")
        return trials.assign(condition=names)
    if n_protocols > 1:
        request.note("Each sweep has a stimulus_description of its own. The option `labels` gives them conditions.")
    return trials


def _invalid_sweeps(series: list[Any], request: Request) -> np.ndarray:
    options = request.options
    if request.invalid_ms is None or options.events is not None:
        return np.zeros(len(series), dtype=bool)
    starts = 1000 * np.array([start_s(each) for each in series])
    if options.window_ms:
        spans_ms = starts[:, None] + (options.onset_ms or 0) + options.window_ms
    else:
        lengths = [1000 * len(each.data) / _rate_hz(each) for each in series]
        spans_ms = np.column_stack([starts, starts + lengths])
    return overlap_invalid_times(spans_ms, np.array([each.name for each in series]), "sweeps", request)


def _of_one_rate(series: list[Any], trials: pd.DataFrame, valid: np.ndarray, request: Request) -> np.ndarray:
    """Which sweeps to read. Protocols may differ in rate and length, so the option `conditions` comes first."""
    conditions = trials.get("condition", trials["protocol"])
    wanted = valid & conditions.isin([clean_name(name) for name in request.options.conditions or []]).to_numpy()
    keep = wanted if wanted.any() else valid
    rates = pd.Series([_rate_hz(each) for each in series])
    if rates[keep].nunique() == 1:
        return keep
    choices = [f"{name} ({own.iloc[0]:g} Hz)" for name, own in rates.groupby(conditions) if own.nunique() == 1]
    if choices:
        remedy = f"Set the option `conditions` to one of: {listed(choices)}"
    else:
        remedy = "Part them with `labels`, and choose those of one rate with `conditions`."
    raise ReadError(
        f"The sweeps of {request.name} differ in sampling rate: {listed(sorted(set(rates[keep])))} Hz. {remedy}"
    )


def _trace(series: Any, unit: str, scale: float, request: Request) -> np.ndarray:
    """pynwb reports volts or amperes whatever the file says. Some files mean their own unit, and some do not."""
    trace = in_units(series) * scale
    stated = clean_name(getattr(series.data, "attrs", {}).get("unit", ""))
    factor = _SMALL_UNITS.get(stated.lower().removesuffix("s"))
    if factor and not is_plausible(float(np.nanmax(np.abs(trace), initial=0)), unit):
        request.note(f"The file gives its values in {stated}, not in the volts or amperes that NWB asks for.")
        return in_units(series) * float(f"{scale * factor:.0e}")
    return trace


def in_units(series: Any) -> np.ndarray:
    return whole(series.data, series.name).astype(float) * float(series.conversion) + float(series.offset)


def start_s(series: Any) -> float:
    return float(series.starting_time if series.timestamps is None else series.timestamps[0])


def _rate_hz(series: Any) -> float:
    if series.timestamps is None:
        return float(series.rate)
    steps = np.diff(whole(series.timestamps, series.name))
    if np.ptp(steps) > 0.5 * steps.mean():
        raise ReadError(f"{series.name} is not sampled at a steady rate")
    return float(f"{1 / steps.mean():.6g}")
