"""The folder layout of the full data set of Isbister et al. 2021: text files with a line per trial."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialwise.datasets.barrel_cortex import _CELL_TYPES, _LAYERS
from trialwise.readers._files import read_text
from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._spikes import spikes_in_trials
from trialwise.recordings import SpikeTrials

_SPIKES = "CutOutSpikes/Spikes_-50-150"
_WINDOW_MS = (-50.0, 150.0)
_CONDITION_FILES: dict[str, tuple[str, Callable[[str], Any]]] = {
    "first_line": ("start_indices_for_each_condition_in_sorted_trial_arrays", lambda word: int(float(word))),
    "n_trials": ("number_of_trials_containing_mandatory_codes_for_each_sorted_condition", lambda w: int(float(w))),
    "frequency_hz": ("stimulation_frequency_for_each_condition", float),
    "whisker": ("stimulated_whisker_for_each_condition", str),
}
_UNIT_FILES: dict[str, tuple[str, Callable[[str], Any]]] = {
    "layer": ("UNIT_LAYERS", lambda word: _LAYERS.get(int(float(word)), word)),
    "barrel": ("UNIT_BARRELS", str),
    "cell_type": ("UNIT_EXC_INH_CHARACTERISATIONS", lambda word: _CELL_TYPES.get(word, word)),
}


def sessions_in(folder: Path) -> list[Path]:
    """`folder` may be a session, 8Shanks or 1Shank, the root that holds those two, or the one above it."""
    found = [
        spikes.parents[1]
        for above in ("", "*/", "*Shank*/*/", "*/*Shank*/*/")
        for spikes in folder.glob(above + _SPIKES)
    ]
    return sorted(found, key=lambda session: (session.parent.name != "8Shanks", session.name))


def read_isbister(folder: Path, request: Request) -> list[SpikeTrials]:
    sessions = sessions_in(folder)
    if request.options.session:
        name = request.choose("session", [session.name for session in sessions], "session")
        sessions = [session for session in sessions if session.name == name]
    return [_session(session, request) for session in sessions]


def _session(folder: Path, request: Request) -> SpikeTrials:
    n_units = len(list((folder / _SPIKES).glob("Unit*.txt")))
    units = _lists(folder, _UNIT_FILES, request)
    if len(units) != n_units:
        raise ReadError(f"{folder.name} has spikes of {n_units} units, but its UNIT files describe {len(units)}")
    units.insert(0, "name", [str(number + 1) for number in range(n_units)])
    blocks = _lists(folder / "ConditionInformation", _CONDITION_FILES, request)
    blocks.insert(0, "condition", [f"{row}: {b.whisker} at {b.frequency_hz:g} Hz" for row, b in blocks.iterrows()])
    blocks = blocks[blocks["n_trials"] > 0]
    if blocks.empty or blocks["first_line"].min() < 1:
        raise ReadError(f"{folder.name} needs a condition with trials, and start indices that count from 1")
    last_line = (blocks["first_line"] + blocks["n_trials"]).max() - 1
    times: list[np.ndarray] = []
    counts: list[int] = []
    for name in units["name"]:
        path = folder / _SPIKES / f"Unit{name}.txt"
        with request.reading(path, f"a list of spike times of {folder.name}"):
            lines = read_text(path, request).split(b"\n")  # a blank line is a trial in which nothing fired
            if len(lines) < last_line:
                raise ReadError(f"{path.name} of {folder.name} is truncated: the conditions need {last_line} lines")
            cells = [
                line.split()
                for block in blocks.itertuples()
                for line in lines[block.first_line - 1 : block.first_line - 1 + block.n_trials]
            ]
            times.append(np.array([float(word) for cell in cells for word in cell]))
        counts += map(len, cells)
    trials = blocks.loc[blocks.index.repeat(blocks["n_trials"]), ["condition", "whisker", "frequency_hz"]]
    unit, trial = np.divmod(np.repeat(np.arange(len(counts)), counts), len(trials))
    window = request.options.window_ms or _WINDOW_MS
    if window[0] < _WINDOW_MS[0] or window[1] > _WINDOW_MS[1]:
        raise ReadError("The option `window_ms` must lie within the -50 to 150 ms that these files hold")
    trials = trials.reset_index(drop=True)
    observed = np.broadcast_to(np.reshape(_WINDOW_MS, (2, 1, 1)), (2, 1, len(trials)))
    return spikes_in_trials(
        np.concatenate(times), unit, trial, units, trials, window, request, session=folder.name, observed=observed
    )


def _lists(folder: Path, files: dict[str, tuple[str, Callable[[str], Any]]], request: Request) -> pd.DataFrame:
    columns = {}
    for column, (stem, convert) in files.items():
        with request.reading(folder / f"{stem}.txt", "a list separated by white space"):
            columns[column] = [convert(word) for word in read_text(folder / f"{stem}.txt", request).decode().split()]
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{files[column][0]}.txt has {len(values)}" for column, values in columns.items())
        raise ReadError(f"The lists in {folder} differ in length: {lengths}")
    return pd.DataFrame(columns)
