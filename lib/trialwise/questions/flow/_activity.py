"""The trials that the test can use, as one array of bounded size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trialwise._base.text import counted
from trialwise._base.validation import check_positive
from trialwise.questions._design import Design
from trialwise.recordings import Container, SpikeTrials, Sweeps, Trajectories, TrialTensor, as_padded_tensor
from trialwise.recordings._spans import inputs_per_bin

FEWEST_TRIALS, FEWEST_BINS, FEWEST_UNITS = 16, 8, 6
NEEDS = (
    f"{FEWEST_TRIALS} or more trials of {FEWEST_BINS} bins, not smoothed: the spikes of {FEWEST_UNITS} or more units, "
    "or sampled signals"
)

_FEWEST_GROUPS = 8
_RUNS = 60
_USUAL_BIN_MS, _USUAL_BINS = 20.0, 25
_MOST_BINS, _MOST_UNITS, _MOST_TRIALS, _MOST_VALUES = 400, 600, 2000, 25_000_000
_MOST_MISSING = 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Activity:
    """The `design`'s trials in bins of `bin_ms`, unless there is an `obstacle`.

    Attributes
    ----------
    values : ndarray of shape (trials, bins, units)
        NaN where nothing was observed.
    inputs : ndarray of shape (trials, bins, inputs)
    fold : ndarray of shape (trials,)
        0 or 1. Each fold is tested with what the other has taught.
    """

    design: Design
    obstacle: str
    values: np.ndarray
    inputs: np.ndarray
    fold: np.ndarray
    bin_ms: float = np.nan

    @property
    def is_population(self) -> bool:
        """If not, the few sampled signals are themselves the state."""
        return self.design.n_units >= FEWEST_UNITS

    @cached_property
    def strata(self) -> np.ndarray:
        """Per trial, a number that it shares with the repeats of its condition in its block."""
        return self.design.strata

    @cached_property
    def runs(self) -> np.ndarray:
        """Per trial, its run of successive repeats. Intervals take runs to be independent."""
        return self.design.runs(max(1, self.design.n_trials // _RUNS))

    def __repr__(self) -> str:
        n_trials, n_bins, n_units = self.values.shape
        shape = f"{counted(n_units, 'unit')} on {n_trials:,} trials of {n_bins} bins of {self.bin_ms:g} ms"
        return f"<Activity: {self.obstacle or shape}>"


def obstacle(design: Design, bin_ms: float | None = None) -> str:
    """Why the recording cannot be asked about its flow, or an empty string."""
    return _shortfall(_usable(design)[0], bin_ms)


def bin_activity(design: Design, bin_ms: float | None = None) -> Activity:
    """Bin the span that the trials share. `bin_ms` is for spikes and sweeps: 20 ms, or less for short trials."""
    design, fold = _usable(design)
    if _shortfall(design, bin_ms):
        return _without_values(design, _shortfall(design, bin_ms))
    bin_ms = _finest_bin_ms(design, bin_ms)
    design = _with_bounded_units(design)
    n_bins = min(np.ptp(design.shared_ms) / bin_ms, _MOST_BINS)
    spare = _spare_trials(design, fold, room=int(min(_MOST_TRIALS, _MOST_VALUES / n_bins / design.n_units)))
    design, fold = design.without_trials(spare, "the test had enough trials without it"), fold[~spare]

    values, inputs, bin_ms = _binned(design, bin_ms)
    observed = ~np.isnan(values).all(axis=2, keepdims=True)
    patchy = (np.isnan(values) & observed).sum(axis=(0, 1)) > _MOST_MISSING * observed.sum()
    constant = np.count_nonzero(np.abs(np.diff(values, axis=1)) > 0, axis=(0, 1)) == 0
    was_population = design.n_units >= FEWEST_UNITS
    design = design.without_units(patchy, f"missing for more than {_MOST_MISSING:.0%} of the time")
    design = design.without_units(constant[~patchy], "it never changes from one observed bin to the next")
    if design.n_units < (FEWEST_UNITS if was_population else 1):
        why = (
            f"Only {design.n_units} of the units are observed, and change within a trial. Check the window and signal."
        )
        return _without_values(design, why)
    values = values[:, :, ~(patchy | constant)]
    return Activity(design=design, obstacle="", values=values, inputs=inputs, fold=fold, bin_ms=bin_ms)


def _without_values(design: Design, obstacle: str) -> Activity:
    nothing = np.empty((0, 0, 0))
    return Activity(design=design, obstacle=obstacle, values=nothing, inputs=nothing, fold=np.empty(0, dtype=int))


def _usable(design: Design) -> tuple[Design, np.ndarray]:
    """The trials whose mean response can be learned from either fold, and their folds."""
    design = design.shared_span()
    if not design.n_trials:
        return design, np.empty(0, dtype=int)
    fold = design.held_out().astype(int)
    in_each_fold = pd.crosstab(design.strata, fold).reindex(columns=[0, 1], fill_value=0)
    rare = in_each_fold.min(axis=1).to_numpy()[design.strata] < 2
    return design.without_trials(rare, "its condition has too few repeats in its block"), fold[~rare]


def _shortfall(design: Design, bin_ms: float | None) -> str:
    if design.n_trials < FEWEST_TRIALS:
        return (
            f"There are too few trials: {design.n_trials} with 4 or more repeats of their condition in their block, "
            f"where the test needs {FEWEST_TRIALS}. Try more trials or broader conditions, or cut a continuous "
            "recording into stretches with a table of events."
        )
    if len(set(design.groups)) < _FEWEST_GROUPS:
        return f"The trials fall into {len(set(design.groups))} groups, and the test needs {_FEWEST_GROUPS} or more."
    if design.n_units < FEWEST_UNITS and _holds_spikes(design.recording):
        return (
            f"With {counted(design.n_units, 'unit')}, a shared state cannot be told from a unit's own bursts and "
            f"pauses. The test needs the spikes of {FEWEST_UNITS} or more."
        )
    width = _finest_bin_ms(design, bin_ms)
    if np.ptp(design.shared_ms) / width < FEWEST_BINS - 1e-6:
        return (
            f"The trials are too short: they share {np.ptp(design.shared_ms):g} ms, and the test needs {FEWEST_BINS} "
            f"bins of {width:g} ms. Set the option `window_ms` to a longer span, or for spikes lower `bin_ms`."
        )
    return ""


def _holds_spikes(recording: Container) -> bool:
    if isinstance(recording, SpikeTrials | Sweeps):
        return isinstance(recording, SpikeTrials)
    values = recording.values if isinstance(recording, TrialTensor) else np.vstack(recording.series)
    values = values[~np.isnan(values)]
    return recording.signal == "spikes/s" or bool((values == 0).any() and (values == values.round().clip(0)).all())


def _finest_bin_ms(design: Design, bin_ms: float | None) -> float:
    if isinstance(design.recording, TrialTensor | Trajectories):
        return 1000 * design.recording.bin_s
    span_ms = float(np.ptp(design.shared_ms))
    width = min(_USUAL_BIN_MS, span_ms / _USUAL_BINS) if bin_ms is None else check_positive(bin_ms, "bin_ms")
    if isinstance(design.recording, Sweeps):
        width = max(width, 1000 / design.recording.sampling_rate_hz)
    return width * float(np.ceil(span_ms / width / _MOST_BINS))


def _with_bounded_units(design: Design) -> Design:
    recording = design.recording
    if design.n_units <= _MOST_UNITS:
        return design
    if isinstance(recording, SpikeTrials):
        sizes = np.bincount(recording.unit, minlength=design.n_units)
    else:
        values = as_padded_tensor(recording, bin_ms=1).values
        sizes = pd.DataFrame(values.reshape(len(values), -1)).std(axis=1).fillna(0).to_numpy()
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return design.without_units(ranks >= _MOST_UNITS, f"not among the {_MOST_UNITS} most active units")


def _spare_trials(design: Design, fold: np.ndarray, room: int) -> np.ndarray:
    """A mask of the last repeats of each condition, block and fold, beyond about `room` trials."""
    repeats = pd.Series(fold).groupby([design.strata, fold])
    kept = np.ceil(repeats.transform("size") * room / design.n_trials).clip(lower=2)
    return (repeats.cumcount() >= kept).to_numpy()


def _binned(design: Design, bin_ms: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Values and inputs as trials x bins x columns, and their bin. Long runs of samples are averaged."""
    recording = design.recording
    tensor = as_padded_tensor(recording, bin_ms=bin_ms)
    _, n_bins, n_trials = tensor.values.shape
    inputs = np.zeros((n_trials, n_bins, 0))
    if isinstance(recording, Trajectories) and recording.inputs is not None:
        inputs = np.array([np.reshape(drive, (n_bins, -1)) for drive in recording.inputs], dtype=float)
    elif tensor.inputs is not None:
        inputs = inputs_per_bin(tensor.inputs, 1000 * (tensor.start_s + tensor.bin_s * np.arange(n_bins + 1)), n_trials)
    width = int(np.ceil(n_bins / _MOST_BINS))
    return rebinned(tensor.values.T, width), rebinned(inputs, width), 1000 * tensor.bin_s * width


def rebinned(values: np.ndarray, width: int) -> np.ndarray:
    """Trials x bins x columns, averaged over `width` bins. These do not overlap, so none sees the next one's noise."""
    n_trials, n_bins, n_columns = values.shape
    whole = np.ascontiguousarray(values[:, : n_bins // width * width])
    return whole.reshape(n_trials, n_bins // width, width, n_columns).mean(axis=2)
