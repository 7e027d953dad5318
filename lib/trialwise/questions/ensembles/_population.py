"""Any recording as a tensor of bounded size, with each unit's response on each trial and what is expected of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trialwise import tca
from trialwise._base.text import card, counted
from trialwise._base.validation import check_positive
from trialwise.questions import Design, _splits
from trialwise.recordings import Container, SpikeTrials, as_tensor, bridged
from trialwise.recordings._limits import check_size

NEEDS = "spikes or traces of at least two units, over about ten trials, with repeats of each condition"

_FEWEST_ACTIVE_TRIALS = 4
_FEWEST_SPARE_TRIALS = 8  # beyond the first of each condition and block
_FEWEST_IN_HALF = 4
_MOST_UNITS, _MOST_ENTRIES = 1000, 12_000_000
_SPIKE_BINS, _SIGNAL_BINS = 20, 60
_LONG_RUN = 10  # trials of one condition in a row, on average: the session is then taken to be blocked
_SIGNED_SHARE = 0.1  # of mean responses below zero; fewer are noise around a baseline


@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """The `design`'s units and trials, as `values` of units x time x trials in bins between `edges_ms`.

    Spikes are in spikes/s. NaN marks what was not observed.
    """

    design: Design
    values: np.ndarray
    edges_ms: np.ndarray

    @cached_property
    def responses(self) -> np.ndarray:
        """Units x trials: the mean activity over the trial."""
        means, residuals = tca.trial_responses(self.values, self.design.strata)
        return means + residuals

    @cached_property
    def baseline(self) -> tca.Baseline:
        """What the condition, the block and slow drift explain of each unit."""
        return tca.Baseline.of(self.responses, self.design.strata, _drift_windows(self.design))

    @cached_property
    def departures(self) -> np.ndarray:
        """Units x trials: the responses less that baseline."""
        return self.baseline.departures(self.responses)

    @cached_property
    def signed(self) -> bool:
        """Whether responses are often negative, as z-scores are. Their size then says nothing of a gain."""
        return bool(np.mean(self.baseline.means < 0) > _SIGNED_SHARE)

    @cached_property
    def weights(self) -> np.ndarray:
        """Per unit, how plainly it would show a shared gain."""
        return np.ones(len(self.values)) if self.signed else tca.gain_weights(self.baseline, self.departures)

    @cached_property
    def in_second_half(self) -> np.ndarray:
        """Per trial, whether it is among the later half of its condition's."""
        return self.design.folds(2) == 1

    @property
    def window_length(self) -> int:
        """The usual number of trials over which a drift is taken to be straight."""
        return int(np.median(np.bincount(self.baseline.windows)))

    @property
    def unit_names(self) -> np.ndarray:
        return self.design.unit_table().query("left_out == ''")["unit"].to_numpy()

    def without_trials(self, lost: np.ndarray) -> "Population":
        return Population(self.design.without_trials(lost, "set aside"), self.values[:, :, ~lost], self.edges_ms)

    def without_units(self, lost: np.ndarray) -> "Population":
        return Population(self.design.without_units(lost, "set aside"), self.values[~lost], self.edges_ms)

    def halves_of_window(self) -> dict[str, "Population"]:
        """The same trials over the earlier and the later bins, under names such as "0 to 350 ms"."""
        n_bins = self.values.shape[1]
        parts = {}
        for first, stop in [(0, n_bins // 2), (n_bins // 2, n_bins)] if n_bins > 1 else []:
            edges = self.edges_ms[first : stop + 1]
            parts[f"{edges[0]:z.6g} to {edges[-1]:z.6g} ms"] = Population(
                self.design, self.values[:, first:stop], edges
            )
        return parts

    def __repr__(self) -> str:
        return "<Population: {} units x {} bins x {} trials>".format(*self.values.shape)

    def _repr_markdown_(self) -> str:
        facts = {
            "tensor": "{:,} units × {:,} bins × {:,} trials".format(*self.values.shape),
            "drift": f"straight over {self.window_length} trials",
        }
        return f"{self.design._repr_markdown_()}\n\n{card('How it is arranged', facts)}"


def obstacle(design: Design) -> str:
    """Why the question cannot be asked of this recording, or nothing."""
    if len(design.unit_table()) < 2:
        return "The recording has a single trace a trial, and it takes two to vary together. Try one with more units."
    usable = _usable(design)
    reason = too_few_trials(usable)
    if not reason and usable.n_units < 2:
        return (
            f"Only {usable.n_units} of {counted(len(design.unit_table()), 'unit')} varied from trial to trial and had "
            f"activity on at least {_FEWEST_ACTIVE_TRIALS} trials, and it takes two. Check the unit of time, or set "
            "the option `window_ms` to a longer window."
        )
    return reason


def too_few_trials(design: Design) -> str:
    """The sentence that says so, if they are too few."""
    n_spare = design.n_trials - len(set(design.strata)) if design.n_trials else 0
    if n_spare < _FEWEST_SPARE_TRIALS:
        return (
            f"There are too few trials. Each is compared with the other repeats of its condition, so the first of each "
            f"tells nothing. That leaves {n_spare}, and the test needs {_FEWEST_SPARE_TRIALS}. Try more repeats of "
            "each condition."
        )
    if np.bincount(design.folds(2), minlength=2).min() < _FEWEST_IN_HALF:
        return (
            "The test compares two halves of the trials, and no `group` may be parted. These groups leave no two "
            f"halves of {_FEWEST_IN_HALF} trials each. Try more, and smaller, groups."
        )
    return ""


def population_of(design: Design, bin_ms: float | None = None) -> Population:
    """The span that all trials share, for a design without an `obstacle`.

    Spikes are counted in 20 bins a trial, and signals averaged into at most 60, unless `bin_ms` is given.
    """
    design = _usable(design)
    if design.n_units > _MOST_UNITS:
        unsampled = np.random.default_rng(0).permutation(design.n_units) >= _MOST_UNITS
        design = design.without_units(unsampled, f"not among the {_MOST_UNITS:,} sampled")
        design = design.remarking(f"Of the usable units, {_MOST_UNITS:,} were sampled at random.")
    start_ms, stop_ms = design.shared_ms
    if bin_ms is None:
        most = _SPIKE_BINS if isinstance(design.recording, SpikeTrials) else _SIGNAL_BINS
        n_bins = int(np.clip(_MOST_ENTRIES // (design.n_units * design.n_trials), 2, most))
    else:
        n_bins = max(1, round((stop_ms - start_ms) / check_positive(bin_ms, "bin_ms")))
    values = _binned(design.recording, n_bins)
    return Population(design, values, np.linspace(start_ms, stop_ms, values.shape[1] + 1))


def _usable(design: Design) -> Design:
    """Without the trials that have no repeat, and the units that can show nothing."""
    design = design.shared_span()
    if design.n_trials:
        alone = np.bincount(design.strata)[design.strata] < 2
        design = design.without_trials(alone, "its condition has no other trial in its block")
    if not (design.n_trials and design.n_units):
        return design
    recording = design.recording
    values = _binned(recording, 1) if isinstance(recording, SpikeTrials) else as_tensor(recording, bin_ms=1).values
    n_active = (np.abs(values) > 0).any(axis=1).sum(axis=1)
    _, residuals = tca.trial_responses(values, design.strata)
    rounding = 1e-9 * np.fmax.reduce(np.abs(values), axis=(1, 2))
    reasons = np.select(
        [n_active == 0, n_active < _FEWEST_ACTIVE_TRIALS, ~(np.fmax.reduce(np.abs(residuals), axis=1) > rounding)],
        ["silent", f"active on under {_FEWEST_ACTIVE_TRIALS} trials", "the same on every repeat"],
        "",
    )
    for reason in sorted(set(reasons) - {""}):
        design = design.without_units(reasons == reason, str(reason))
        reasons = reasons[reasons != reason]
    return design


def _binned(recording: Container, n_bins: int) -> np.ndarray:
    """Units x time x trials, in equal bins that cover the whole span, so that no response depends on them."""
    if not isinstance(recording, SpikeTrials):
        tensor = as_tensor(recording, bin_ms=1)
        if tensor.values.shape[1] <= n_bins:
            return tensor.values
        return averaged(bridged(tensor).values, n_bins)  # a dropped frame would otherwise cost its whole bin
    shape = (recording.n_units, n_bins, recording.n_trials)
    check_size(shape, "Units x bins x trials", "Raise bin_ms.")
    start_ms, stop_ms = recording.window_ms
    bin_ms = (stop_ms - start_ms) / n_bins
    bins = ((recording.times_ms - start_ms) / bin_ms).astype(np.int64).clip(0, n_bins - 1)
    cells = np.ravel_multi_index((recording.unit, bins, recording.trial), shape)
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape) * (1000 / bin_ms)


def averaged(series: np.ndarray, n_bins: int) -> np.ndarray:
    """An array that ends in time x trials, in means over `n_bins` stretches of nearly equal length."""
    return np.stack([part.mean(axis=-2) for part in np.array_split(series, n_bins, axis=-2)], axis=-2)


def _drift_windows(design: Design) -> np.ndarray:
    """Per trial, its window of successive trials, within which a drift is taken to be straight.

    No window reaches across a block. Nor does it reach across conditions that came in long runs, since each run may
    adapt afresh, or whose order is not known.
    """
    conditions = pd.factorize(design.conditions)[0]
    runs = np.cumsum(np.diff(conditions, prepend=conditions[0]) != 0)
    if not design.order_known:
        segments = design.strata
    elif design.n_trials / (runs[-1] + 1) >= _LONG_RUN:
        segments = _splits.combined(design.blocks, runs)
    else:
        # Mixed conditions cost each window twice the parameters.
        return _splits.stretches(design.blocks, np.clip(design.n_trials // 8, 12, 20))
    sizes = np.bincount(segments)[segments]
    return _splits.stretches(segments, np.clip(sizes // 5, 5, 16))
