"""Repeated trials of one stimulus, and of two to compare: the form in which `xia2020_tensor` takes any recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor, as_tensor
from trialwise.tca import join_stimuli

__all__ = ["Field", "fields_of"]

_BIN_MS, _MIN_BINS = 100, 20


@dataclass(frozen=True, eq=False)
class Names:
    """For each neuron of a tensor its row in the recording and its name, and the name of each trial."""

    rows: np.ndarray
    units: np.ndarray
    trials: np.ndarray

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with these in place of the tensor's own numbers: `neuron` gets its row and a `unit` beside it."""
        table = table.reset_index() if any(table.index.names) else table.copy()
        for column, name in (("neuron", "unit"), ("first", "unit"), ("second", "partner")):
            if column in table:
                table.insert(table.columns.get_loc(column) + 1, name, self.units[table[column]])
                table[column] = self.rows[table[column]]
        if "trial" in table:
            table["trial"] = self.trials[table["trial"]]
        if "mode" in table:  # a table of factors
            n_bins = (table["mode"] == "time").sum()
            table.insert(2, "name", [*self.units, *[""] * n_bins, *self.trials])
            table.loc[table["mode"] == "neuron", "index"] = self.rows
        return table


@dataclass(eq=False)
class Field:
    """`values` and each of the `stimuli` (two or more, or none) are neurons x time x trials.

    Neurons that never respond, and time bins or trials that the paper's mask would hide whole, are taken out of
    `values`, and counted in `left_out`. Units and trials without names are numbered from 1.
    """

    name: str
    values: np.ndarray
    bin_s: float
    signal: str
    stimuli: dict[str, np.ndarray] = field(default_factory=dict)
    behaviour: dict[str, np.ndarray] = field(default_factory=dict)
    blocks: np.ndarray | None = None
    unit_names: Sequence[str] | np.ndarray | None = None
    trial_names: Sequence[str] | np.ndarray | None = None
    stimulus_trial_names: dict[str, np.ndarray] = field(default_factory=dict)
    start_s: float = 0.0
    left_out: dict[str, int] = field(init=False)
    names: Names = field(init=False)

    def __post_init__(self) -> None:
        neurons, bins, trials = kept = _usable(self.values)
        if not neurons.any():
            raise ValueError(f"no neuron of {self.name} has a positive value that varies, so there is nothing to fit")
        if min(bins.sum(), trials.sum()) < 2:
            raise ValueError(
                f"reliability needs at least 2 trials of 2 time bins, but {self.name} has {trials.sum()} "
                f"trial(s) of {bins.sum()} bin(s)"
            )
        self.left_out = {
            what: int((~each).sum()) for what, each in zip(("silent neurons", "bins", "trials"), kept, strict=True)
        }
        self._units = _named(self.unit_names, len(neurons))
        self.names = Names(np.flatnonzero(neurons), self._units[neurons], _named(self.trial_names, len(trials))[trials])
        self.values = self.values[np.ix_(*kept)]
        self.behaviour = {name: np.asarray(series)[np.ix_(bins, trials)] for name, series in self.behaviour.items()}
        self.blocks = None if self.blocks is None else self.blocks[trials]
        usable = {name: _usable(values)[2] for name, values in self.stimuli.items()}
        self.stimuli = {name: self.stimuli[name][:, :, seen] for name, seen in usable.items()}
        self.stimulus_trial_names = {
            name: _named(self.stimulus_trial_names.get(name), len(seen))[seen] for name, seen in usable.items()
        }
        if any(values.shape[2] < 2 for values in self.stimuli.values()):
            self.stimuli = {}

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Every two stimuli, the first two first."""
        return list(combinations(self.stimuli, 2))

    def joined(self, pair: tuple[str, str] | None = None) -> np.ndarray:
        """The trials of two stimuli, by default the first two, for the neurons that respond to either."""
        values = self._joined(pair)
        return values[np.ix_(*_usable(values)[:2])]

    def joined_names(self, pair: tuple[str, str] | None = None) -> Names:
        values = self._joined(pair)
        rows, n_each = np.flatnonzero(_usable(values)[0]), values.shape[2] // 2
        trials = [self.stimulus_trial_names[name][:n_each] for name in pair or self.pairs[0]]
        return Names(rows, self._units[rows], np.concatenate(trials))

    def _joined(self, pair: tuple[str, str] | None) -> np.ndarray:
        first, second = (self.stimuli[name] for name in pair or self.pairs[0])
        return join_stimuli(first, second).astype(self.values.dtype, copy=False)

    @property
    def tensor(self) -> TrialTensor:
        """`values` under their names."""
        tables = pd.DataFrame({"name": self.names.units}), pd.DataFrame({"trial_id": self.names.trials})
        return TrialTensor(self.values, self.bin_s, *tables, self.behaviour, self.signal, self.start_s, self.name)

    @property
    def max_rank(self) -> int:
        """The most components that both `values` and the joined stimuli can have."""
        return min(each.size // max(each.shape) for each in (self.values, *([self.joined()] if self.stimuli else [])))

    @property
    def size(self) -> dict[str, Any]:
        """A row for a table of fields."""
        lost = ", ".join(f"{what}: {count}" for what, count in self.left_out.items() if count)
        counts = dict(zip(("neurons", "bins", "trials"), self.values.shape, strict=True))
        return {"name": self.name, **counts, "left_out": lost}

    def __str__(self) -> str:
        (neurons, bins, trials), lost = self.values.shape, self.size["left_out"]
        size = f"{neurons} neurons × {bins} bins of {self.bin_s:g} s × {trials} trials"
        return f"{size} ({self.name}{f'; left out, {lost}' if lost else ''})"


def _named(names: Sequence[str] | np.ndarray | None, n: int) -> np.ndarray:
    return np.array([str(name) for name in (range(1, n + 1) if names is None else names)], dtype=object)


def _usable(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    highest, lowest = (pick.reduce(values, axis=(1, 2)) for pick in (np.fmax, np.fmin))
    neurons = highest > np.maximum(lowest, 0)
    seen = (values >= 0)[neurons].any(axis=0)
    return neurons, seen.any(axis=1), seen.any(axis=0)


def fields_of(
    recording: Any,
    conditions: Sequence[Any] | None = None,
    *,
    bin_ms: float | None = None,
    smooth_ms: float = 0,
    most_entries: int | None = None,
) -> list[Field]:
    """A field for each session. Its trials are those of the first of `conditions`, and its stimuli the first two.

    By default these are the conditions with the most trials. Spikes and sweeps are binned at 100 ms, or finer if a
    trial would have fewer than 20 bins. A condition of over `most_entries` keeps evenly spaced trials, and says so in
    `left_out`.
    """
    if conditions is not None and not 1 <= len(set(map(str, conditions))) == len(conditions) <= 2:
        raise ValueError(f"conditions must name one condition, or two different ones, not {conditions!r}")
    sessions = recording if isinstance(recording, list) else [recording]
    tensors = [
        as_tensor(s, bin_ms=_default_bin_ms(s) if bin_ms is None else bin_ms, smooth_ms=smooth_ms) for s in sessions
    ]
    return [_field(tensor, conditions, most_entries) for tensor in tensors]


def _default_bin_ms(session: Any) -> float:
    if isinstance(session, SpikeTrials):
        return min(_BIN_MS, (session.window_ms[1] - session.window_ms[0]) / _MIN_BINS)
    if isinstance(session, Sweeps):
        return min(_BIN_MS, max(1, session.traces.shape[1] // _MIN_BINS) * 1000 / session.sampling_rate_hz)
    return _BIN_MS


def _field(tensor: TrialTensor, conditions: Sequence[Any] | None, most_entries: int | None) -> Field:
    labels = pd.Series(tensor.conditions)
    commonest = labels.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    chosen = list(commonest[:2]) if conditions is None else [str(name) for name in conditions]
    most_trials = max(10, most_entries // tensor.values[:, :, 0].size) if most_entries else len(labels)
    picked = {}
    for name in chosen:
        if name not in commonest:
            raise ValueError(f"there is no condition {name!r}; there are {', '.join(commonest)}")
        repeats = np.flatnonzero(labels == name)
        evenly = np.linspace(0, len(repeats) - 1, min(most_trials, len(repeats)))
        picked[name] = repeats[evenly.round().astype(int)]

    rows = picked[chosen[0]]
    made = Field(
        name=(tensor.name or "the recording") + (f", condition {chosen[0]}" if len(commonest) > 1 else ""),
        values=tensor.values[:, :, rows],
        bin_s=tensor.bin_s,
        signal=tensor.signal,
        stimuli={name: tensor.values[:, :, own] for name, own in picked.items()} if len(chosen) == 2 else {},
        behaviour={name: np.asarray(series)[:, rows] for name, series in tensor.behaviour.items()},
        blocks=tensor.trials["block"].map(str).to_numpy(str)[rows] if "block" in tensor.trials else None,
        unit_names=tensor.unit_names,
        trial_names=tensor.trial_names[rows],
        stimulus_trial_names={name: tensor.trial_names[own] for name, own in picked.items()},
        start_s=tensor.start_s,
    )
    made.left_out["trials not sampled"] = int((labels == chosen[0]).sum()) - len(rows)
    return made
