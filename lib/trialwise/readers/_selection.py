"""Keeping some of a recording's units and conditions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._cells import clean_name
from trialwise.readers._request import ReadError, Request, listed
from trialwise.recordings import SpikeTrials, Sweeps, Trajectories, TrialTensor
from trialwise.recordings._conversions import Container
from trialwise.recordings._spans import spans_of_trials


def selected(sessions: list[Container], request: Request) -> list[Container]:
    """A session that has none of the wanted units or conditions is left out."""
    for option, names_of, keep in (("units", unit_names, _keep_units), ("conditions", conditions_of, _keep_trials)):
        if wanted := [clean_name(name) for name in getattr(request.options, option) or []]:
            names = [names_of(session) for session in sessions]
            known = list(dict.fromkeys(pd.concat(names)))
            if absent := [name for name in wanted if name not in known]:
                raise ReadError(
                    f"The option `{option}` names {listed(absent)}, but there are only: {listed(known, 40)}"
                )
            masks = [each.isin(wanted).to_numpy() for each in names]
            sessions = [keep(session, mask) for session, mask in zip(sessions, masks, strict=True) if mask.any()]
    return sessions


def conditions_of(recording: Container) -> pd.Series:
    trials = recording.trials
    return trials.get("condition", trials.get("label", pd.Series("all", trials.index))).map(clean_name)


def unit_names(recording: Container) -> pd.Series:
    """Numbered from 1 where they have no names."""
    match recording:
        case SpikeTrials():
            table = recording.units
        case TrialTensor():
            table = recording.neurons
        case _:
            table = pd.DataFrame(index=range(1 if isinstance(recording, Sweeps) else recording.series[0].shape[1]))
    return table.get("name", pd.Series(table.index + 1)).map(clean_name)


def _keep_units(recording: Container, keep: np.ndarray) -> Container:
    match recording:
        case SpikeTrials():
            kept = keep[recording.unit]
            unit = (np.cumsum(keep) - 1)[recording.unit[kept]]
            times, trial = recording.times_ms[kept], recording.trial[kept]
            return replace(recording, times_ms=times, unit=unit, trial=trial, units=recording.units[keep])
        case TrialTensor():
            return replace(recording, values=recording.values[keep], neurons=recording.neurons[keep])
        case Trajectories():
            return replace(recording, series=[series[:, keep] for series in recording.series])
    return recording


def _keep_trials(recording: Container, keep: np.ndarray) -> Container:
    if isinstance(recording, SpikeTrials):
        return recording.select_trials(keep)
    trials = recording.trials[keep]
    if isinstance(recording, Trajectories):
        series, inputs, epochs = (
            arrays and [arrays[row] for row in np.flatnonzero(keep)]
            for arrays in (recording.series, recording.inputs, recording.epochs)
        )
        return replace(recording, series=series or [], inputs=inputs, epochs=epochs, trials=trials)
    spans: dict[str, Any] = {name: spans_of_trials(getattr(recording, name), keep) for name in ("epochs", "inputs")}
    if isinstance(recording, Sweeps):
        return replace(recording, traces=recording.traces[keep], trials=trials, **spans)
    behaviour = {name: np.asarray(series)[:, keep] for name, series in recording.behaviour.items()}
    return replace(recording, values=recording.values[:, :, keep], trials=trials, behaviour=behaviour, **spans)
