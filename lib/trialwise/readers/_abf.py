"""Axon files, versions 1 and 2."""

from pathlib import Path

import numpy as np
import pyabf

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._signals import sweeps_from
from trialwise.recordings import Sweeps
from trialwise.recordings._limits import check_size


def read_abf(path: Path, request: Request) -> list[Sweeps]:
    with request.reading(path, "an ABF file"):
        abf = pyabf.ABF(path, loadData=False)
        if path.stat().st_size < abf.dataByteStart + abf.dataPointCount * abf.dataPointByteSize:
            raise ReadError(f"{path.name} is truncated: it ends before its last sample")
        check_size((abf.dataPointCount,), path.name, "Split it.")
        channel = _channel(abf, request)
        traces = []
        for sweep in abf.sweepList:
            abf.setSweep(sweep, channel)
            traces.append(np.array(abf.sweepY))
        rate_hz = _exact_rate_hz(abf)
    return [sweeps_from(traces, rate_hz, abf.adcUnits[channel], request)]


def _channel(abf: pyabf.ABF, request: Request) -> int:
    wanted, names = request.options.channel, [name.strip() for name in abf.adcNames]
    described = [f"{i} ({name}, {unit})" for i, (name, unit) in enumerate(zip(names, abf.adcUnits, strict=True))]
    matches = [i for i in abf.channelList if wanted in (None, str(i))]
    matches = matches or [i for i, name in enumerate(names) if name.casefold() == str(wanted).casefold()]
    if len(matches) != 1:
        problem = "has several channels" if matches else f"has no channel {wanted!r}"
        raise ReadError(f"{request.name} {problem}. Set the option `channel` to one of: {listed(described, 16)}")
    request.note(f"The channel is {described[matches[0]]}.")
    return matches[0]


def _exact_rate_hz(abf: pyabf.ABF) -> float:
    """pyabf rounds the rate down to whole hertz, which would shift late events of a long recording."""
    if abf.abfVersion["major"] == 1:
        rate_hz = 1e6 / abf._headerV1.fADCSampleInterval / abf.channelCount
    else:
        rate_hz = 1e6 / abf._protocolSection.fADCSequenceInterval
    # The interval is stored in single precision.
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 2e-7 * rate_hz else rate_hz
