"""Traces from the rows of a table, long or wide, whose times may have gaps or come in any order."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._signals import as_one_cell, signal_in_trials, signal_on_clock
from trialwise.readers.tables._other_columns import is_count
from trialwise.readers.tables._table import Table
from trialwise.readers.tables._units import kept_by_quality, with_usual_names
from trialwise.readers.trials._labels import NO_CONDITION
from trialwise.recordings import TrialTensor
from trialwise.recordings._conversions import Container
from trialwise.recordings._limits import check_size


def long_traces(
    table: Table,
    position: int,
    times_ms: np.ndarray,
    unit: np.ndarray,
    trial: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame | None,
    session: str | None,
) -> Container:
    """A row for each unit and sample, whose value is in the column at `position`."""
    request = table.request
    table.refuse_rows(np.isnan(times_ms), "the sample has no time")
    given = table.numbers_at(position, allow_empty=True)
    lacks_zeros = is_count(table.header[position]) and bool(given.all())  # it lists only the bins with spikes
    moments, sample = sample_numbers(times_ms, table, regular=trials is not None or lacks_zeros)
    shape = (len(units), len(moments), 1 if trials is None else len(trials))
    check_size(shape, table.name, "If its rows are spikes, set `columns` to value=")
    cell = np.ravel_multi_index((unit, sample, trial), shape)
    table.refuse_rows(pd.Series(cell).duplicated().to_numpy(), "an earlier row has the same unit and time")
    values = np.full(shape, 0.0 if lacks_zeros else np.nan)
    values.flat[cell] = given
    request.note(f"Each row of {table.name} is a sample of {table.header[position]}.")
    if len(cell) < values.size:
        taken = "count as 0" if lacks_zeros else "are missing, not 0"
        request.doubt(f"{table.name} has no row for {values.size - len(cell):,} samples. They {taken}.")
    if session:
        # Signals are read as if they were the only session, so what they leave out must go to this one's list.
        left_out: dict[str | None, list[pd.DataFrame]] = {None: request.left_out.setdefault(session, [])}
        options = request.options.changed(session=session)
        request = replace(request, name=session, options=options, left_out=left_out)
    table.request.format = "table of traces"
    tensor = traces_at(moments, values, units, trials, request.options.signal or table.header[position], request)
    return tensor if "unit" in table else as_one_cell(tensor, request)


def sample_numbers(times_ms: np.ndarray, table: Table, *, regular: bool) -> tuple[np.ndarray, np.ndarray]:
    """The moments that were sampled, and each row's place among them. `regular` ones are evenly spaced."""
    moments, sample = np.unique(times_ms.round(6), return_inverse=True)
    if len(moments) < 2:
        raise ReadError(f"{table.name} needs samples at two times or more")
    if not regular:
        return moments, sample
    steps = np.diff(moments)
    n_steps = (steps / np.median(steps)).round()
    if np.abs(steps / np.median(steps) - n_steps).max() > 0.25 or n_steps.min() < 1:
        raise ReadError(f"The trials of {table.name} are not sampled at the same evenly spaced times")
    check_size((n_steps.sum(),), table.name, "Check its times.")
    place = np.r_[0, np.cumsum(n_steps)].astype(int)
    return np.linspace(moments[0], moments[-1], place[-1] + 1), place[sample]


def traces_at(
    moments_ms: np.ndarray,
    values: np.ndarray,
    units: pd.DataFrame,
    trials: pd.DataFrame | None,
    signal: str,
    request: Request,
) -> TrialTensor:
    """`values` is units x moments x trials. Without `trials` it is continuous, and its last axis has length 1."""
    units = with_usual_names(units)
    keep = kept_by_quality(units, request)
    if trials is None:
        tensor = signal_on_clock(values[keep, :, 0], moments_ms, signal, request)
    else:
        step_ms = (moments_ms[-1] - moments_ms[0]) / (len(moments_ms) - 1)
        sampled = ~np.isnan(values).all(axis=0)
        if len(trials) > 1 and sampled.sum(axis=1).max() == 1:
            raise ReadError(
                f"The trials of {request.name} share no time, so its times seem not to count from each trial's event. "
                "Give the option `events`, and set `columns` to trial= to ignore that column."
            )
        trials = trials.fillna({"condition": NO_CONDITION})
        tensor = signal_in_trials(values[keep], 1000 / step_ms, signal, request, trials, first_ms=float(moments_ms[0]))
    given_hz = request.options.sampling_rate_hz
    if given_hz and abs(given_hz * tensor.bin_s - 1) > 0.01:
        request.rate_stated(1 / tensor.bin_s, "the column of times", binding=True)
    return replace(tensor, neurons=units[keep])
