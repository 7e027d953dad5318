"""From a design to what is decoded: each trial's activity over one window that all of them have."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted
from trialwise._base.validation import check_positive
from trialwise.questions._contrast import Contrast
from trialwise.questions._design import Design
from trialwise.questions.decoding import _gaps
from trialwise.recordings import Container, SpikeTrials, Sweeps, TrialTensor, as_sweeps, as_tensor

BIN_MS = 4.0
_FEWEST_REPEATS = 4
_MOST_TRIALS, _KEPT_OF_A_CONDITION = 1000, 8
_UNIT_BINS = 20  # the finest in which the linear model sees a population
_FASTEST_HZ = 1000
_ROUNDING_MS = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Responses:
    """What is decoded. Arrays have a row for each trial of the `design`, and no gap.

    Attributes
    ----------
    activity : array, trials x time bins x units
    trace : array, trials x samples
        The one unit, or all units pooled, at `rate_hz`.
    window_ms : (float, float)
        From the event.
    contrast : Contrast
        The folds and shuffles of the conditions.
    obstacle : str
        Why no test can be run, or nothing.
    """

    design: Design
    activity: np.ndarray
    trace: np.ndarray
    rate_hz: float
    window_ms: tuple[float, float]
    contrast: Contrast
    obstacle: str

    @classmethod
    def of(
        cls, design: Design, start_ms: float | None = None, stop_ms: float | None = None, *, bin_ms: float = BIN_MS
    ) -> "Responses":
        """By default from the event to the end of the span that the trials share. Spikes are pooled in `bin_ms`."""
        check_positive(bin_ms, "bin_ms")
        if start_ms is None and _reaches_past_the_event(design, stop_ms):
            start_ms = 0.0
        design = design.without_trials(design.conditions == "", "it has no label")
        design = _even_sample(design.shared_span(start_ms, stop_ms))
        if not design.n_trials or not design.n_units:
            return cls._impossible(design, _NOTHING_OBSERVED)
        if isinstance(design.recording, SpikeTrials):
            return cls._with_contrast(design, **_of_spikes(design.recording, bin_ms))
        activity = _samples(design.recording)
        if not activity.shape[1]:
            return cls._impossible(design, _NOTHING_OBSERVED)
        window_ms = design.shared_ms
        design, activity = _without_gaps(design, activity)
        if not activity.size:
            return cls._impossible(design, _NOTHING_OBSERVED)
        activity, rate_hz = _at_most_1_khz(activity, 1000 / _sample_ms(design.recording))
        return cls._with_contrast(design, activity, activity.mean(axis=2), rate_hz, window_ms)

    @classmethod
    def before_the_event(cls, design: Design, length_ms: float, *, bin_ms: float = BIN_MS) -> "Responses":
        """Up to `length_ms` before the event, without a sample that reaches across it."""
        sample_ms = _sample_ms(design.recording)
        stop_ms = min(_ROUNDING_MS - sample_ms, 0)
        begin_ms, end_ms = np.median(design.recording.observed_ms, axis=0)
        stop_ms = min(stop_ms, end_ms)
        if begin_ms >= stop_ms:
            return cls._impossible(design, _NO_BASELINE)
        return cls.of(design, min(end_ms, 0) - max(length_ms, 2 * sample_ms), stop_ms, bin_ms=bin_ms)

    @classmethod
    def _with_contrast(
        cls, design: Design, activity: np.ndarray, trace: np.ndarray, rate_hz: float, window_ms: tuple[float, float]
    ) -> "Responses":
        contrast = design.contrast(fewest=_FEWEST_REPEATS)
        obstacle = contrast.obstacle
        if (activity == activity[:1]).all():
            obstacle = _ALL_ALIKE
        return cls(
            design=design,
            activity=activity,
            trace=trace,
            rate_hz=rate_hz,
            window_ms=window_ms,
            contrast=contrast,
            obstacle=obstacle,
        )

    @classmethod
    def _impossible(cls, design: Design, obstacle: str) -> "Responses":
        nothing = np.zeros((design.n_trials, 1, 1))
        return replace(cls._with_contrast(design, nothing, nothing[:, 0], 1.0, (0.0, 0.0)), obstacle=obstacle)

    @property
    def is_population(self) -> bool:
        return self.activity.shape[2] > 1

    @property
    def is_spikes(self) -> bool:
        return isinstance(self.design.recording, SpikeTrials)

    @property
    def is_blocked(self) -> bool:
        """Whether all that stands in the way of a test is that the conditions cannot be told from time."""
        return self.contrast.confounded and self.obstacle == self.contrast.obstacle

    @property
    def length_ms(self) -> float:
        return self.window_ms[1] - self.window_ms[0]

    @property
    def description(self) -> str:
        """Such as "the spikes of 30 units between 0 and 500 ms"."""
        units = counted(self.activity.shape[2], "unit")
        what = f"the activity of {units}" if self.is_population else "the trace"
        if self.is_spikes:
            what = f"the spikes of {units}"
        return "{} between {:z.6g} and {:z.6g} ms".format(what, *self.window_ms)

    def part(self, first: float, last: float) -> "Responses":
        """The same trials between these shares of the window, from 0 to 1."""

        def within(array: np.ndarray) -> np.ndarray:
            return array[:, round(first * array.shape[1]) : round(last * array.shape[1])]

        start_ms = self.window_ms[0]
        window_ms = (start_ms + first * self.length_ms, start_ms + last * self.length_ms)
        return replace(self, activity=within(self.activity), trace=within(self.trace), window_ms=window_ms)

    def __repr__(self) -> str:
        return f"<Responses: {self.description}>"

    def _repr_markdown_(self) -> str:
        if self.obstacle:
            return card("What is decoded", {"nothing": self.obstacle})
        trials = f"{len(self.contrast.codes):,}, of {counted(len(self.contrast.names), 'condition')}"
        remarks = " ".join([*self.design.remarks, self.contrast.remark]).strip()
        return card("What is decoded", {"activity": self.description, "trials": trials, "remarks": remarks or "none"})


def _reaches_past_the_event(design: Design, stop_ms: float | None) -> bool:
    end_ms = np.median(design.recording.observed_ms[:, 1])
    return bool(end_ms > max(_sample_ms(design.recording) - _ROUNDING_MS, 0) and (stop_ms is None or stop_ms > 0))


def _sample_ms(recording: Container) -> float:
    if isinstance(recording, SpikeTrials):
        return 0.0
    return 1000 / recording.sampling_rate_hz if isinstance(recording, Sweeps) else 1000 * recording.bin_s


def _even_sample(design: Design) -> Design:
    """About 1,000 trials, spread evenly over each condition's own. A fit's time grows with their cube."""
    if design.n_trials <= _MOST_TRIALS:
        return design
    kept = np.zeros(design.n_trials, dtype=bool)
    for rows in pd.Series(design.conditions).groupby(design.conditions).indices.values():
        n_kept = max(len(rows) * _MOST_TRIALS // design.n_trials, _KEPT_OF_A_CONDITION)
        kept[rows[np.linspace(0, len(rows) - 1, n_kept).round().astype(int)]] = True
    if kept.all():
        return design
    remark = f"To save time, {kept.sum():,} of {len(kept):,} trials were sampled, evenly over the session."
    return design.without_trials(~kept, "not sampled").remarking(remark)


def _of_spikes(spikes: SpikeTrials, bin_ms: float) -> dict[str, Any]:
    start_ms, stop_ms = spikes.window_ms
    length_ms = stop_ms - start_ms
    # Counted from the window's start, so that the bins fill it.
    trials = spikes.trials[["condition"]]
    shifted = replace(spikes, times_ms=spikes.times_ms - start_ms, window_ms=(0, length_ms), trials=trials)
    pooled = as_sweeps(shifted, bin_ms=min(bin_ms, length_ms / _UNIT_BINS))
    return {
        "activity": as_tensor(shifted, bin_ms=length_ms / _UNIT_BINS).values.T,
        "trace": pooled.traces,
        "rate_hz": pooled.sampling_rate_hz,
        "window_ms": spikes.window_ms,
    }


def _samples(recording: Container) -> np.ndarray:
    """Trials x samples x units."""
    if isinstance(recording, Sweeps):
        return recording.traces[:, :, None]
    tensor = recording if isinstance(recording, TrialTensor) else as_tensor(recording, bin_ms=BIN_MS)
    return tensor.values.T


def _without_gaps(design: Design, activity: np.ndarray) -> tuple[Design, np.ndarray]:
    missing = np.isnan(activity)
    if not missing.any():
        return design, activity
    lost_trials, lost_units = _gaps.too_incomplete(missing)
    design = design.without_trials(lost_trials, "too much of it is missing")
    design = design.without_units(lost_units, "it is missing on whole trials")
    activity = activity[~lost_trials][:, :, ~lost_units]
    missing = np.isnan(activity)
    if not missing.any():
        return design, activity

    remark = f"Gaps ({missing.mean():.1%} of the samples) were bridged within their trials."
    if _gaps.follow_condition(missing, design.conditions):
        missing = _gaps.shared_between_conditions(missing, design.conditions)
        remark += f" They differed by condition, so each condition was given the others' too ({missing.mean():.1%})."
    emptied = missing.all(axis=1).any(axis=1)
    design = design.without_trials(emptied, "too much of it is missing").remarking(remark)
    return design, _gaps.bridged(activity[~emptied], missing[~emptied])


def _at_most_1_khz(activity: np.ndarray, rate_hz: float) -> tuple[np.ndarray, float]:
    n_trials, n_samples, n_units = activity.shape
    block = min(round(rate_hz / _FASTEST_HZ), n_samples)
    if block < 2:
        return activity, rate_hz
    blocks = activity[:, : n_samples // block * block].reshape(n_trials, -1, block, n_units)
    return blocks.mean(axis=2), rate_hz / block


_NOTHING_OBSERVED = (
    "No labelled trial was observed through enough of this window. Try another `start_ms` and `stop_ms`, or give each "
    "trial its label with the option `labels`."
)
_ALL_ALIKE = "Activity in this window is the same on every trial. Try another `start_ms` and `stop_ms`."
_NO_BASELINE = "Nothing was recorded before the event. Try trials that start earlier, for a control on drift."
