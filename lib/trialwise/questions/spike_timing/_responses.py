"""When each unit responds, and whether its first spike times that response. Held-out trials have no say in it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import xlogy

from trialwise._base.text import card, counted
from trialwise.questions import Design
from trialwise.questions.spike_timing._trials import searched_span
from trialwise.recordings import SpikeTrials, as_spikes

RUN_TRIALS = 10
FEWEST_RUNS = 4  # held out; neighbouring trials are not independent, so errors are taken over runs of them
FEWEST_PER_CONDITION = 2 * RUN_TRIALS
HALF_WIDTH_SD = 5.5  # a tight window cuts a noisy unit's tails, which would pass for a lower gain
MOST_SCATTER_MS = 15  # beyond this, a first spike tells the rate more than the time
_FEWEST_RESPONSES = 10
_LEAST_EVIDENCE = 12  # a log likelihood ratio that chance reaches in fewer than one unit in a thousand
_LEAST_RATE_RATIO = 3
_LEAST_SHARE_IN_PEAK = 0.6
_LEAST_LEAD_SD = 1.5  # the first spike of a unit that is firing already comes about 1 SD after the trial begins
_MOST_BINS = 4096
_PEAK_WIDTHS = np.unique(np.geomspace(1, _MOST_BINS, 56).astype(int))  # in bins


@dataclass(frozen=True, eq=False)
class Timed:
    """One condition's first spikes.

    Attributes
    ----------
    rows : array of int
        Its trials, among the design's.
    windows : DataFrame
        A row per unit: `start_ms` and `stop_ms`, or why it is `left_out`.
    first_spikes_ms : array, rows x units
        NaN where a unit was silent or left out.
    """

    condition: str
    rows: np.ndarray
    windows: pd.DataFrame
    first_spikes_ms: np.ndarray

    @property
    def responding(self) -> np.ndarray:
        return np.flatnonzero(self.windows["left_out"] == "")


@dataclass(frozen=True, eq=False)
class Responses:
    """The `conditions` that have 20 trials, the span that was searched, and the runs of trials that were `held_out`."""

    design: Design
    search_ms: tuple[float, float]
    run_trials: int
    held_out: np.ndarray = field(repr=False)
    conditions: list[Timed] = field(repr=False)

    @property
    def windows(self) -> pd.DataFrame:
        """A row per condition and unit, with the unit's number as its index."""
        tables = [timed.windows.assign(condition=timed.condition) for timed in self.conditions]
        return pd.concat(tables) if tables else pd.DataFrame(columns=["start_ms", "stop_ms", "left_out", "condition"])

    def __getitem__(self, condition: str) -> Timed:
        return next(timed for timed in self.conditions if timed.condition == condition)

    @property
    def window_ms(self) -> tuple[float, float]:
        """The typical window: the median start and stop over units and conditions. NaN if no unit responds."""
        return float(self.windows["start_ms"].median()), float(self.windows["stop_ms"].median())

    def _repr_markdown_(self) -> str:
        n_timed = self.windows.query("left_out == ''").index.nunique()
        facts = {
            "searched": "{:g} to {:g} ms".format(*self.search_ms),
            "units whose first spike can be timed": f"{n_timed} of {self.design.n_units}",
            "typical window": "{:.1f} to {:.1f} ms".format(*self.window_ms) if n_timed else "none",
            "held out": counted(int(self.held_out.sum()), "trial"),
        }
        return card("First spikes", facts)


def find_responses(
    design: Design, start_ms: float | None = None, stop_ms: float | None = None, *, half_width_sd: float = HALF_WIDTH_SD
) -> Responses:
    """Each unit's first spikes in each condition, in a window that is chosen without the held-out trials.

    Runs of ten trials take turns to choose and to be held out. Responses are sought from `start_ms` (by default the
    event) to `stop_ms` (by default the end of the trial). `design` comes from `usable_trials`.
    """
    spikes = as_spikes(design.recording)
    if start_ms is None and searched_span(design, None, stop_ms)[1] > 0:
        start_ms = 0.0
    search_ms = searched_span(design, start_ms, stop_ms)
    enough_runs = len(set(design.runs(RUN_TRIALS)[design.held_out(RUN_TRIALS)])) >= FEWEST_RUNS
    run_trials = RUN_TRIALS if enough_runs else RUN_TRIALS // 2  # groups can leave too few long runs
    held_out = design.held_out(run_trials)
    conditions = []
    for condition in pd.unique(design.conditions):
        in_condition = design.conditions == condition
        n_held_out = np.count_nonzero(in_condition & held_out)
        if in_condition.sum() < FEWEST_PER_CONDITION or not 0 < n_held_out < in_condition.sum():
            continue
        windows = _response_windows(spikes.select_trials(in_condition & ~held_out), search_ms, half_width_sd)
        first_spikes = _first_spikes(spikes.select_trials(in_condition), windows["start_ms"], windows["stop_ms"])
        rows = np.flatnonzero(in_condition)
        conditions.append(Timed(condition=condition, rows=rows, windows=windows, first_spikes_ms=first_spikes))
    return Responses(
        design=design, search_ms=search_ms, run_trials=run_trials, held_out=held_out, conditions=conditions
    )


def _response_windows(spikes: SpikeTrials, search_ms: tuple[float, float], half_width_sd: float) -> pd.DataFrame:
    """A unit's window is its median first spike in the peak of its rate, give or take so many robust SDs."""
    peaks = _peaks(spikes, search_ms)
    in_peak = pd.DataFrame(_first_spikes(spikes, peaks["start_ms"], peaks["stop_ms"]))
    latency = in_peak.median()
    scatter = ((in_peak - latency).abs().median() / 0.6745).clip(lower=0.2)
    start = (latency - half_width_sd * scatter).clip(lower=search_ms[0])
    stop = (latency + half_width_sd * scatter).clip(upper=search_ms[1])

    first = pd.DataFrame(_first_spikes(spikes, start, stop))
    share_in_peak = (first.ge(peaks["start_ms"]) & first.lt(peaks["stop_ms"])).sum() / first.count()
    faults = {
        "no spikes": np.bincount(spikes.unit, minlength=spikes.n_units) == 0,
        "no peak in its rate": (peaks["evidence"] < _LEAST_EVIDENCE) | (peaks["rate_ratio"] < _LEAST_RATE_RATIO),
        "responds on too few trials": in_peak.count() < _FEWEST_RESPONSES,
        "its response is too slow": scatter > MOST_SCATTER_MS,
        "already firing when the trial begins": latency - spikes.window_ms[0] < _LEAST_LEAD_SD * scatter,
        "too many spontaneous spikes": share_in_peak < _LEAST_SHARE_IN_PEAK,
    }
    left_out = np.select(list(faults.values()), list(faults), "")
    timed = left_out == ""
    return pd.DataFrame({"start_ms": start.where(timed), "stop_ms": stop.where(timed), "left_out": left_out})


def _first_spikes(spikes: SpikeTrials, start_ms: pd.Series, stop_ms: pd.Series) -> np.ndarray:
    """Trials x units, like `SpikeTrials.first_spikes` but with a window for each unit."""
    starts, stops = start_ms.to_numpy()[spikes.unit], stop_ms.to_numpy()[spikes.unit]
    inside = (spikes.times_ms >= starts) & (spikes.times_ms < stops)
    cells = spikes.trial[inside].astype(np.int64) * spikes.n_units + spikes.unit[inside]
    first = np.full(spikes.n_trials * spikes.n_units, np.nan)
    np.fmin.at(first, cells, spikes.times_ms[inside])
    return first.reshape(spikes.n_trials, spikes.n_units)


def _peaks(spikes: SpikeTrials, search_ms: tuple[float, float]) -> pd.DataFrame:
    """For each unit, the interval of the search whose rate stands out most from the rest of the trial.

    Bins count from the event, and the widths that are tried are fixed, so a slightly longer trial gives the same peaks.
    """
    first, last = spikes.window_ms
    bin_ms = max(1, 2 ** np.ceil(np.log2((last - first) / _MOST_BINS)))
    edges = bin_ms * np.arange(np.ceil(first / bin_ms), np.floor(last / bin_ms) + 1)
    n_bins = len(edges) - 1
    bins = np.searchsorted(edges, spikes.times_ms, side="right")  # the first and the last hold what lies outside
    counts = np.bincount(spikes.unit.astype(np.int64) * (n_bins + 2) + bins, minlength=spikes.n_units * (n_bins + 2))
    before = np.pad(counts.reshape(spikes.n_units, -1)[:, 1:-1].cumsum(axis=1), ((0, 0), (1, 0)))
    total = before[:, -1]

    best = np.zeros((4, spikes.n_units))
    for width in _PEAK_WIDTHS[0.75 * n_bins >= _PEAK_WIDTHS]:
        starts = np.flatnonzero((edges[:-width] >= search_ms[0]) & (edges[width:] <= search_ms[1]))
        if not len(starts):
            break
        sums = before[:, starts + width] - before[:, starts]
        start = starts[sums.argmax(axis=1)]
        inside = sums.max(axis=1)
        outside = total - inside
        expected = total.clip(1) * width / n_bins
        evidence = xlogy(inside, inside / expected) + xlogy(outside, outside / (total.clip(1) - expected))
        rate_ratio = (inside / width) / (outside / (n_bins - width)).clip(1e-9)
        better = (evidence > best[0]) & (rate_ratio > 1)
        best = np.where(better, [evidence, rate_ratio, edges[start], edges[start + width]], best)
    return pd.DataFrame(best.T, columns=["evidence", "rate_ratio", "start_ms", "stop_ms"])
