"""A recording that is a table: long, wide, or with a train or a trace on each line."""

from pathlib import Path
from typing import Any

from trialwise.readers._axes import given_axes
from trialwise.readers._columns import SPIKES, WIDE
from trialwise.readers._long_table import read_long_table
from trialwise.readers._request import ReadError, Request
from trialwise.readers._table_files import PARQUET_SUFFIXES, read_table, text_of
from trialwise.readers._text_trains import read_text_trains
from trialwise.readers._wide_table import read_wide_table
from trialwise.recordings._conversions import Container


def read_recording_table(source: Any, request: Request) -> list[Container]:
    axes = given_axes(request)
    if not axes:
        table = read_table(source, SPIKES, request)
        return [read_wide_table(table)] if table.statuses else read_long_table(table)
    is_text = isinstance(source, Path) and source.suffix.lower() not in PARQUET_SUFFIXES
    if is_text and axes[-1] == "spike":
        return [read_text_trains(_text(source, request), axes, request)]
    if axes[0] in ("time", "spike") and axes[1:] in ([], ["neuron"], ["trial"]):
        return [read_wide_table(read_table(source, WIDE, request))]
    raise ReadError(
        f"For a table, the option `axes` cannot be {','.join(axes)}. Set it to time,neuron or spike,neuron if each "
        "column is a neuron, and leave it out if each row is a spike or a sample. If each row is a trace, transpose it."
    )


def _text(path: Path, request: Request) -> bytes:
    with request.reading(path, "a text file"):
        return text_of(path, WIDE, request)
