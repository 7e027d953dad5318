"""Axon files, versions 1 and 2."""

from pathlib import Path

import numpy as np
import pyabf

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._signals import sweeps_from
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
