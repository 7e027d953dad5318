"""Does the whole population's response come earlier on some trials than on others?"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.text import card, counted
from trialwise._base.validation import Seed
from trialwise.questions import Design
from trialwise.questions.inference import Estimate, mean_over_runs, permutation_p
from trialwise.questions.spike_timing._trials import searched_span
from trialwise.recordings import SpikeTrials, as_spikes
from trialwise.spike_pairs import PopulationShift
from trialwise.spike_pairs._agreement import Votes, balanced_halves, count_votes
from trialwise.spike_pairs._shift import N_FOLDS, checked_spikes
from trialwise.spike_pairs._templates import Binned, Smoothing

N_SHUFFLES = 499
_FEWEST_GROUPS = 10
_FEWEST_SPIKES, _FEWEST_BINS = 100, 8
_LEAST_EVIDENCE = 3  # a half's held-out log likelihood above that of flat rates
_CHANCE_EVIDENCE = 1  # what a flat unit may gain from the choice of its smoothing
_EXAMPLE_TRIALS, _EXAMPLE_UNITS = 200, 60
_ENOUGH_RUNS, _LONGEST_RUN = 40, 5


@dataclass(frozen=True, eq=False)
class Halves:
    """Two halves of the units, and how late each finds each trial.

    Attributes
    ----------
    spikes : Binned
        In the window and the bins that were chosen.
    half : array of 0 and 1
        For each of `spikes.units`.
    votes : Votes
    """

    design: Design
    spikes: Binned
    smoothing: Smoothing
    half: np.ndarray
    votes: Votes

    @classmethod
    def of(cls, design: Design, spikes: Binned) -> "Halves":
        smoothing = spikes.sums().best_smoothing()
        half = balanced_halves(smoothing.evidence)
        votes = count_votes(spikes, smoothing, half, design.strata)
        return cls(design=design, spikes=spikes, smoothing=smoothing, half=half, votes=votes)

    def with_spikes(self, spikes: Binned) -> "Halves":
        """Other spikes in the same bins, with the same smoothing and halves."""
        return replace(self, spikes=spikes, votes=count_votes(spikes, self.smoothing, self.half, self.design.strata))

    def agreement(self, trials: np.ndarray | slice = slice(None)) -> Estimate:
        """The halves' correlation, beyond a shared rate, with Student's interval over runs of trials."""
        runs = self.design.runs(np.clip(self.design.n_trials // _ENOUGH_RUNS, 1, _LONGEST_RUN))
        estimate = mean_over_runs(self.votes.agreement()[trials], runs[trials])
        value, low, high = np.clip([estimate.value, estimate.low, estimate.high], -1, 1)
        return replace(estimate, value=value, low=low, high=high)

    @property
    def example_trials(self) -> np.ndarray:
        """Up to 200 trials of the condition that has most spikes."""
        richest = np.bincount(self.spikes.condition[self.spikes.trial]).argmax()
        return np.flatnonzero(self.spikes.condition == richest)[:_EXAMPLE_TRIALS]

    @property
    def example(self) -> SpikeTrials:
        """Those trials in the window, for up to 60 units whose time course is clearest."""
        clearest = self.spikes.units[np.argsort(-self.smoothing.evidence)[:_EXAMPLE_UNITS]]
        spikes = as_spikes(self.design.recording).select_trials(self.example_trials).cut(*self.spikes.window_ms)
        return spikes.select_units(np.isin(np.arange(spikes.n_units), clearest))

    def _repr_markdown_(self) -> str:
        facts = {
            "window": "{:g} to {:g} ms".format(*self.spikes.window_ms),
            "bins": f"{self.spikes.bin_ms:g} ms",
            "units in each half": "{} and {}".format(*np.bincount(self.half, minlength=2)),
        }
        return card("Two halves of the units", facts)


@dataclass(frozen=True, eq=False)
class ShiftTest:
    """The `halves` and their agreement in each of the `shuffled` orders, or the `obstacle` to the test."""

    design: Design = field(repr=False)
    span_ms: tuple[float, float]
    obstacle: str = ""
    halves: Halves | None = field(default=None, repr=False)
    orders: np.ndarray = field(default_factory=lambda: np.empty((0, 0), dtype=int), repr=False)
    shuffled: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)

    @property
    def estimate(self) -> Estimate:
        """Its p is the larger of Student's, which a few odd trials cannot fool, and that of the shuffles."""
        assert self.halves is not None
        student = self.halves.agreement()
        return replace(student, p=max(student.p, permutation_p(student.value, self.shuffled)))

    def _repr_markdown_(self) -> str:
        return self.halves._repr_markdown_() if self.halves else card("Shift test", {"not run": self.obstacle})


def compare_halves(
    design: Design, start_ms: float | None = None, stop_ms: float | None = None, random_state: Seed = 0
) -> ShiftTest:
    """Whether two halves of the units find the same trials late, beside shuffles of one half's trials.

    The window is chosen between `start_ms` and `stop_ms`, by default the whole trial. `design` is from `usable_trials`.
    """
    span_ms = searched_span(design, start_ms, stop_ms)
    obstacle = _obstacle(design, span_ms)
    if obstacle:
        return ShiftTest(design, span_ms, obstacle)
    spikes = checked_spikes(**_arrays(design, span_ms))
    if spikes.n_bins < _FEWEST_BINS:
        return ShiftTest(design, span_ms, _NOTHING_TO_ALIGN.format(*span_ms))
    halves = Halves.of(design, spikes)
    evidence = np.bincount(
        halves.half, halves.smoothing.evidence.clip(_CHANCE_EVIDENCE) - _CHANCE_EVIDENCE, minlength=2
    )
    if evidence.min() < _LEAST_EVIDENCE or not halves.votes.lateness.any(axis=1).all():
        return ShiftTest(design, span_ms, _NOTHING_TO_ALIGN.format(*span_ms))
    orders = design.shuffles(N_SHUFFLES, random_state)
    shuffled = np.array([halves.votes.agreement(order).mean() for order in orders])
    return ShiftTest(design, span_ms, halves=halves, orders=orders, shuffled=shuffled)


def fit_shifts(test: ShiftTest) -> PopulationShift | None:
    """Each trial's shift, from all units. None if the test had an obstacle."""
    return None if test.obstacle else PopulationShift().fit(**_arrays(test.design, test.span_ms))


def mean_time_correlation(design: Design, span_ms: tuple[float, float], half: np.ndarray) -> tuple[float, float]:
    """The plain rival: r and p of two halves' mean spike times, within conditions. A unit's `half` may be -1."""
    spikes = as_spikes(design.recording).cut(*span_ms)
    table = pd.DataFrame({"trial": spikes.trial, "half": half[spikes.unit], "time": spikes.times_ms})
    means = table.groupby(["trial", "half"])["time"].mean().unstack().reindex(columns=[0, 1]).dropna()
    means -= means.groupby(design.conditions[means.index]).transform("mean")
    if len(means) < 3 or not (means.std() > 1e-9).all():
        return 0.0, 1.0
    r, p = stats.pearsonr(means[0], means[1])
    return float(r), float(p)


def _arrays(design: Design, span_ms: tuple[float, float]) -> dict[str, Any]:
    spikes = as_spikes(design.recording)
    # Groups take turns, so that every fold spans the session: a slow drift then belongs to the shifts.
    turns = pd.Series(design.groups).groupby(design.conditions).rank(method="dense").groupby(design.groups)
    return {
        "times_ms": spikes.times_ms,
        "trial": spikes.trial,
        "unit": spikes.unit,
        "span_ms": span_ms,
        "conditions": design.conditions,
        "folds": turns.transform("first").to_numpy(int) % N_FOLDS,
    }


_NOTHING_TO_ALIGN = (
    "Fewer than two units have a rate that changes in a repeatable way between {:g} and {:g} ms, so there is no "
    "response whose time could be compared. Check that times count from the event and are in the right unit, or try "
    "another span, with the option `window_ms`."
)


def _obstacle(design: Design, span_ms: tuple[float, float]) -> str:
    n_groups = len(set(design.groups))
    repeated = pd.Series(design.groups).groupby(design.conditions).nunique().max() > 1
    if n_groups < _FEWEST_GROUPS or not repeated:
        return (
            f"There are too few independent trials: {counted(n_groups, 'trial')} or groups, and the test needs "
            f"{_FEWEST_GROUPS}, with several in a condition. Try more trials, or smaller groups."
        )
    n_spikes = as_spikes(design.recording).counts(*span_ms).sum()
    return _NOTHING_TO_ALIGN.format(*span_ms) if n_spikes < _FEWEST_SPIKES else ""
