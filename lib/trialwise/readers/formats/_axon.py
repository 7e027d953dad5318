"""Axon's files: ABF, versions 1 and 2, and the text format ATF."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyabf

from trialwise.readers._files import read_text
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._signals import sweeps_from
from trialwise.readers.tables._columns import split_unit
from trialwise.readers.tables._table import MS_PER
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size

_ABF1_UNITS_AT, _ABF1_SECOND_INTERVAL_AT, _BLOCK_BYTES = 602, 126, 512
_ABF1_CLOCK_CHANGE_AT = 194
_VARIABLE_LENGTH, _GAP_FREE = 1, 3


def read_abf(path: Path, request: Request) -> list[Container]:
    with request.reading(path, "an ABF file"):
        abf = pyabf.ABF(path, loadData=False)
        is_version_1 = abf.abfVersion["major"] == 1
        if is_version_1:
            _mend_version_1(abf, path)
        if path.stat().st_size < abf.dataByteStart + abf.dataPointCount * abf.dataPointByteSize:
            raise ReadError(f"{path.name} is truncated: it ends before its last sample")
        check_size((abf.dataPointCount,), path.name, "Split it.")
        channel = chosen_channel([name.strip() for name in abf.adcNames], abf.adcUnits, request)
        traces = []
        for sweep in abf.sweepList:
            abf.setSweep(sweep, channel)
            traces.append(np.array(abf.sweepY))
        if is_version_1 and abf.nOperationMode == _VARIABLE_LENGTH and abf._headerV1.lSynchArraySize > 0:
            traces = _unequal_sweeps(abf, channel, path)
        if is_version_1:
            traces = _before_clock_change(traces, abf, path, request)
        rate_hz = _exact_rate_hz(abf)
    return [sweeps_from(traces, rate_hz, abf.adcUnits[channel], request)]


def chosen_channel(names: list[str], units: list[str], request: Request) -> int:
    wanted = request.options.channel
    described = [f"{i} ({name}, {unit})" for i, (name, unit) in enumerate(zip(names, units, strict=True))]
    matches = [i for i in range(len(names)) if wanted in (None, str(i))]
    matches = matches or [i for i, name in enumerate(names) if name.casefold() == str(wanted).casefold()]
    if len(matches) != 1:
        problem = "has several channels" if matches else f"has no channel {wanted!r}"
        raise ReadError(f"{request.name} {problem}. Set the option `channel` to one of: {listed(described, 16)}")
    request.note(f"The channel is {described[matches[0]]}.")
    return matches[0]


def _mend_version_1(abf: pyabf.ABF, path: Path) -> None:
    """pyabf drops the µ of a unit, and counts ignored points as bytes."""
    header = abf._headerV1
    units = np.fromfile(path, "S8", 16, offset=_ABF1_UNITS_AT)
    for channel, physical in enumerate(header.nADCSamplingSeq[: abf.channelCount]):
        abf.adcUnits[channel] = units[physical].decode("cp1252", "replace").strip("\0 ") or "?"
    n_ignored = header.nNumPointsIgnored if abf.nOperationMode == _GAP_FREE else 0
    abf.dataByteStart = header.lDataSectionPtr * _BLOCK_BYTES + n_ignored * abf.dataPointByteSize


def _before_clock_change(traces: list[np.ndarray], abf: pyabf.ABF, path: Path, request: Request) -> list[np.ndarray]:
    """pyabf overlooks a clock that changes its rate within each sweep, by default half way through."""
    first_us = abf._headerV1.fADCSampleInterval
    (second_us,) = np.fromfile(path, "<f4", 1, offset=_ABF1_SECOND_INTERVAL_AT)
    if not second_us > 0 or np.isclose(second_us, first_us):
        return traces
    (change,) = np.fromfile(path, "<i4", 1, offset=_ABF1_CLOCK_CHANGE_AT)
    n_samples = change // abf.channelCount if change > 0 else len(traces[0]) // 2
    request.doubt(
        f"{path.name} has a split clock: its sample interval changes from {first_us:g} to {second_us:g} µs within "
        f"each sweep. Only the {n_samples:,} samples before the change are read."
    )
    return [trace[:n_samples] for trace in traces]


def _unequal_sweeps(abf: pyabf.ABF, channel: int, path: Path) -> list[np.ndarray]:
    """pyabf cuts version 1 into equal parts. The synch array has each sweep's start, and its points in all channels."""
    header = abf._headerV1
    synch = np.fromfile(path, "<i4", 2 * header.lSynchArraySize, offset=header.lSynchArrayPtr * _BLOCK_BYTES)
    if synch[1::2].sum() != abf.dataPointCount or synch[1::2].min() < 1:
        raise ReadError(f"{path.name} is truncated or damaged: its sweeps' lengths do not add up to its samples")
    return np.split(abf.data[channel], np.cumsum(synch[1:-1:2] // abf.channelCount))


def _exact_rate_hz(abf: pyabf.ABF) -> float:
    """pyabf rounds the rate down to whole hertz, which would shift late events of a long recording."""
    if abf.abfVersion["major"] == 1:
        rate_hz = 1e6 / abf._headerV1.fADCSampleInterval / abf.channelCount
    else:
        rate_hz = 1e6 / abf._protocolSection.fADCSequenceInterval
    # The interval is stored in single precision.
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 2e-7 * rate_hz else rate_hz


def read_atf(path: Path, request: Request) -> list[Container]:
    """pyabf's reader of ATF orders the channels by chance and rounds the rate, so it is not used."""
    with request.reading(path, "an ATF file"):
        content = read_text(path, request)
        stream = io.BytesIO(content)
        if not stream.readline().startswith(b"ATF"):
            raise ValueError("it does not start with ATF")
        n_records, n_columns = map(int, re.findall(rb"\d+", stream.readline()))
        check_size((content.count(b"\n"), n_columns), path.name, "Split it.")
        *lines, last = (stream.readline().decode() for _ in range(min(n_records, content.count(b"\n")) + 1))
        delimiter = "\t" if "\t" in last else ","
        *records, titles = ([cell.strip() for cell in row] for row in csv.reader([*lines, last], delimiter=delimiter))
        has_commas = delimiter == "\t" and b"," in content[stream.tell() : stream.tell() + 10_000]
        decimal = "," if has_commas else "."
        cells = pd.read_csv(
            stream, sep=delimiter, header=None, names=range(n_columns), index_col=False, decimal=decimal
        )
        times, *columns = cells.to_numpy(float).T
        if np.isnan(cells.iloc[-1]).any() and not content.endswith(b"\n"):
            raise ValueError("its last line stops in the middle")
        units = [(re.findall(r"\(([^()]*)\)\s*$", title) or ["?"])[0] for title in titles[1:n_columns]]
        signals = next((record[1:n_columns] for record in records if record[:1] == ["Signals="]), units)
        pairs = list(zip(signals, units, strict=True))
        channels = list(dict.fromkeys(pairs))
        names, channel_units = map(list, zip(*channels, strict=True))
        channel = channels[chosen_channel(names, channel_units, request)]
        traces = [_without_empty_end(column) for column, pair in zip(columns, pairs, strict=True) if pair == channel]
    unit = request.time_unit(split_unit(titles[0])[1])
    if unit not in MS_PER:
        raise ReadError(f"The first column of {path.name}, {titles[0]!r}, names no unit of time. Set `time_unit`.")
    steps_ms = np.diff(times) * MS_PER[unit]
    if not len(steps_ms) or not np.ptp(steps_ms) < steps_ms.mean():
        raise ReadError(f"The first column of {path.name}, {titles[0]!r}, is not an evenly rising time")
    rate_hz = float(f"{1000 / steps_ms.mean():.7g}")
    if times[0]:
        request.note(f"The first sample is at {times[0]:g} {unit}. `onset_ms` counts from there.")
    return [sweeps_from(traces, rate_hz, channel[1], request, start_ms=times[0] * MS_PER[unit])]


def _without_empty_end(column: np.ndarray) -> np.ndarray:
    return column[: len(column) - np.argmax(~np.isnan(column[::-1]))]
