"""Repeated trials of one stimulus, and of two to compare: the form in which `xia2020_tensor` takes any recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor, as_tensor
from trialwise.tca import join_stimuli

__all__ = ["Field", "fields_of"]

_BIN_MS, _MIN_BINS = 100, 20


@dataclass(eq=False)
class Field:
    """`values` and each of the two `stimuli` (or none) are neurons x time x trials.

    Neurons that never respond, and time bins or trials that the paper's mask would hide whole, are taken out of
    `values`, and counted in `left_out`.
    """

    name: str
    values: np.ndarray
    bin_s: float
    signal: str
    stimuli: dict[str, np.ndarray] = field(default_factory=dict)
    behaviour: dict[str, np.ndarray] = field(default_factory=dict)
    blocks: np.ndarray | None = None
    left_out: dict[str, int] = field(init=False)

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
        self.values = self.values[np.ix_(*kept)]
        self.behaviour = {name: np.asarray(series)[np.ix_(bins, trials)] for name, series in self.behaviour.items()}
        self.blocks = None if self.blocks is None else self.blocks[trials]
        self.stimuli = {name: values[:, :, _usable(values)[2]] for name, values in self.stimuli.items()}
        if any(values.shape[2] < 2 for values in self.stimuli.values()):
            self.stimuli = {}

    def joined(self) -> np.ndarray:
        """Both stimuli's trials, for the neurons that respond to either."""
        values = join_stimuli(*self.stimuli.values()).astype(self.values.dtype, copy=False)
        neurons, bins, _ = _usable(values)
        return values[np.ix_(neurons, bins)]

    @property
    def max_rank(self) -> int:
        """The most components that both `values` and the joined stimuli can have."""
        return min(each.size // max(each.shape) for each in (self.values, *([self.joined()] if self.stimuli else [])))

    def __str__(self) -> str:
        neurons, bins, trials = self.values.shape
        lost = ", ".join(f"{what}: {count}" for what, count in self.left_out.items() if count)
        size = f"{neurons} neurons × {bins} bins of {self.bin_s:g} s × {trials} trials"
        return f"{size} ({self.name}{f'; left out, {lost}' if lost else ''})"


def _usable(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    highest, lowest = (pick.reduce(values, axis=(1, 2)) for pick in (np.fmax, np.fmin))
    neurons = highest > np.maximum(lowest, 0)
    seen = (values >= 0)[neurons].any(axis=0)
    return neurons, seen.any(axis=1), seen.any(axis=0)


def fields_of(
    recording: Any, conditions: Sequence[Any] | None = None, *, bin_ms: float | None = None, smooth_ms: float = 0
) -> list[Field]:
    """A field for each session. Its trials are those of the first of `conditions`, and its stimuli the first two.

    By default these are the conditions with the most trials. Spikes and sweeps are binned at 100 ms, or finer if a
    trial would have fewer than 20 bins.
    """
    if conditions is not None and not 1 <= len(set(map(str, conditions))) == len(conditions) <= 2:
        raise ValueError(f"conditions must name one condition, or two different ones, not {conditions!r}")
    sessions = recording if isinstance(recording, list) else [recording]
    tensors = [
        as_tensor(s, bin_ms=_default_bin_ms(s) if bin_ms is None else bin_ms, smooth_ms=smooth_ms) for s in sessions
    ]
    return [_field(tensor, conditions) for tensor in tensors]


def _default_bin_ms(session: Any) -> float:
    if isinstance(session, SpikeTrials):
        return min(_BIN_MS, (session.window_ms[1] - session.window_ms[0]) / _MIN_BINS)
    if isinstance(session, Sweeps):
        return min(_BIN_MS, max(1, session.traces.shape[1] // _MIN_BINS) * 1000 / session.sampling_rate_hz)
    return _BIN_MS


def _field(tensor: TrialTensor, conditions: Sequence[Any] | None) -> Field:
    trials = tensor.trials
    labels = trials["condition"].map(str) if "condition" in trials else pd.Series("all", trials.index)
    commonest = labels.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    chosen = list(commonest[:2]) if conditions is None else [str(name) for name in conditions]
    for name in chosen:
        if name not in commonest:
            raise ValueError(f"there is no condition {name!r}; there are {', '.join(commonest)}")
    rows = (labels == chosen[0]).to_numpy()
    return Field(
        (tensor.name or "the recording") + (f", condition {chosen[0]}" if len(commonest) > 1 else ""),
        tensor.values[:, :, rows],
        tensor.bin_s,
        tensor.signal,
        {name: tensor.values[:, :, (labels == name).to_numpy()] for name in chosen} if len(chosen) == 2 else {},
        {name: np.asarray(series)[:, rows] for name, series in tensor.behaviour.items()},
        trials["block"].map(str).to_numpy(str)[rows] if "block" in trials else None,
    )
