"""Axon's text format. pyabf's reader of it orders the channels by chance and rounds the rate, so it is not used."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from trialwise.readers._abf import chosen_channel
from trialwise.readers._columns import split_unit
from trialwise.readers._encoding import read_text
from trialwise.readers._request import ReadError, Request
from trialwise.readers._signals import sweeps_from
from trialwise.readers._table import MS_PER
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size


def read_atf(path: Path, request: Request) -> list[Container]:
    with request.reading(path, "an ATF file"):
        stream = io.BytesIO(content := read_text(path, request))
        if not stream.readline().startswith(b"ATF"):
            raise ValueError("it does not start with ATF")
        n_records, n_columns = map(int, re.findall(rb"\d+", stream.readline()))
        check_size((content.count(b"\n"), n_columns), path.name, "Split it.")
        *lines, last = (stream.readline().decode() for _ in range(min(n_records, content.count(b"\n")) + 1))
        delimiter = "\t" if "\t" in last else ","
        *records, titles = ([cell.strip() for cell in row] for row in csv.reader([*lines, last], delimiter=delimiter))
        has_commas = delimiter == "\t" and b"," in content[stream.tell() : stream.tell() + 10_000]
        cells = pd.read_csv(
            stream, sep=delimiter, header=None, names=range(n_columns), index_col=False, decimal=".,"[has_commas]
        )
        times, *columns = cells.to_numpy(float).T
        if np.isnan(cells.iloc[-1]).any() and not content.endswith(b"\n"):
            raise ValueError("its last line stops in the middle")
        units = [(re.findall(r"\(([^()]*)\)\s*$", title) or ["?"])[0] for title in titles[1:n_columns]]
        signals = next((record[1:n_columns] for record in records if record[:1] == ["Signals="]), units)
        channels = list(dict.fromkeys(pairs := list(zip(signals, units, strict=True))))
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
