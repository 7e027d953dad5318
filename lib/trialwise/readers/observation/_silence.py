"""Whether a whole population's silence within its trials was recorded, where the file does not say.

A silence is measured by the spikes that should have fallen in it, and is compared with the silences that the same
population is known to produce: those between two spikes of one trial.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import bdtrc, pdtrc

from trialwise.readers._request import ReadError, Request, listed, trial_names
from trialwise.readers.trials._labels import NO_CONDITION

BRIEF_MS = 150  # activity that is over sooner is a response, not a trial
MIN_TRIALS = 5  # fewer say nothing of what is usual

_N_BINS = 40
_SPARSE = 0.15  # a condition that should leave this share of its trials empty may leave any number empty


@dataclass(frozen=True)
class Activity:
    """The pooled spikes of each trial. `trial` rises, and a trial is read from its `begins` to its `ends`.

    `fires_before` and `fires_after` mark trials with spikes just outside that span: the recording was running then.
    """

    times_ms: np.ndarray
    trial: np.ndarray
    conditions: np.ndarray
    begins: np.ndarray
    ends: np.ndarray
    fires_before: np.ndarray
    fires_after: np.ndarray

    def mirrored(self) -> "Activity":
        """With time reversed, so that what judges the ends of trials also judges their starts."""
        return replace(
            self,
            times_ms=-self.times_ms,
            begins=-self.ends,
            ends=-self.begins,
            fires_before=self.fires_after,
            fires_after=self.fires_before,
        )

    @cached_property
    def counts(self) -> np.ndarray:
        return np.diff(np.searchsorted(self.trial, np.arange(len(self.ends) + 1, dtype=self.trial.dtype)))

    @cached_property
    def first(self) -> np.ndarray:
        return self._extreme(np.minimum, self.begins)

    @cached_property
    def last(self) -> np.ndarray:
        return self._extreme(np.maximum, self.ends)

    def _extreme(self, pick: np.ufunc, if_empty: np.ndarray) -> np.ndarray:
        fired = self.counts > 0
        extreme = if_empty.astype(float)
        extreme[fired] = pick.reduceat(self.times_ms, (np.cumsum(self.counts) - self.counts)[fired])
        return extreme

    @cached_property
    def rates(self) -> np.ndarray:
        """Each trial's spikes per ms, between its first and its last."""
        return np.maximum(self.counts - 1, 0) / np.maximum(self.last - self.first, 1)

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The rows of each condition. Rare conditions are pooled."""
        codes, _ = pd.factorize(self.conditions, use_na_sentinel=False)
        codes = np.where(np.bincount(codes)[codes] < MIN_TRIALS, -1, codes)
        return [np.flatnonzero(codes == code) for code in np.unique(codes)]

    @cached_property
    def _rescaled(self) -> tuple[np.ndarray, np.ndarray]:
        """Expected spikes in each gap between two spikes of a trial, and after each trial's last spike."""
        edges = np.linspace(self.first.min(), self.last.max() + 1e-6, _N_BINS + 1)
        offsets = np.cumsum(self.counts) - self.counts
        gaps, tails = [np.zeros(0)], np.zeros(len(self.ends))
        for group in self.groups:
            rows = group[self.counts[group] > 0]
            if not len(rows):
                continue
            trains = [np.sort(self.times_ms[offsets[row] : offsets[row] + self.counts[row]]) for row in rows]
            rate = _rate_while_running(trains, edges)
            expected = np.r_[0, np.cumsum(rate * np.diff(edges))]
            gaps += [np.diff(np.interp(train, edges, expected)) for train in trains]
            # Only ongoing activity shows that a trial went on. A burst that some trials lack does not.
            running = rate[(edges[1:] > np.median(self.first[rows])) & (edges[:-1] <= np.median(self.last[rows]))]
            ongoing = np.minimum(rate, 3 * np.quantile(running, 0.25))
            expected = np.r_[0, np.cumsum(ongoing * np.diff(edges))]
            ends = np.minimum(self.ends[rows], self.last[rows].max())
            tails[rows] = np.interp(ends, edges, expected) - np.interp(self.last[rows], edges, expected)
        return np.concatenate(gaps), tails

    @cached_property
    def burstiness(self) -> float:
        """How many times longer the longest silences within trials are than those of independent spikes."""
        longest = np.sort(self._rescaled[0])[::-1]
        scale = 1.0
        for n_gaps in (5, 20, max(20, len(self.ends) // 4)):
            if len(longest) > 2 * n_gaps:
                excess = np.mean(longest[:n_gaps] - longest[n_gaps])
                scale = max(scale, excess * (1 - n_gaps**-0.5))  # less its standard error
        return float(scale)

    @cached_property
    def surprise_at_end(self) -> np.ndarray:
        """-log of the chance that each trial would stay silent from its last spike to its end."""
        own = np.where(self.fires_after, 0, self.rates * (self.ends - self.last))
        return np.minimum(own, self._rescaled[1]) / self.burstiness

    def fades(self) -> bool:
        """Whether firing dies away before the trials' last spikes, as a response does, rather than being cut off."""
        spans = np.maximum(self.last - self.first, 1e-6)
        remaining = (self.last[self.trial] - self.times_ms) / spans[self.trial]
        last_quarter, third_quarter = np.histogram(remaining, [1e-9, 0.25, 0.5])[0]
        return bool(last_quarter < 0.4 * third_quarter)

    def fills_its_trials(self) -> bool:
        """A quick look, which spares most recordings the rest."""
        heads = np.where(self.fires_before, 0, self.first - self.begins)
        tails = np.where(self.fires_after, 0, self.ends - self.last)
        is_dense = self.counts.min() >= 30
        return bool(is_dense and not too_surprising(self.rates * heads) and not too_surprising(self.rates * tails))


def _rate_while_running(trains: list[np.ndarray], edges: np.ndarray) -> np.ndarray:
    """Spikes per ms in each bin, over the trials that have a spike before it and another after."""
    counts = np.histogram(np.concatenate([train[1:-1] for train in trains]), edges)[0]
    first, last = np.array([(train[0], train[-1]) for train in trains]).T
    running_ms = np.diff(edges.clip(first[:, None], last[:, None])).sum(axis=0)
    least_ms = max(3, 0.2 * len(trains)) * np.diff(edges)  # a few trials do not set the rate for all
    return counts / np.maximum(running_ms, least_ms)


def too_surprising(surprise: np.ndarray) -> bool:
    """Whether far more silences are long than chance allows."""
    levels = np.array([3.0, 4, 6, 9, 12, 15, 20])
    chance = np.exp(-levels)
    n_longer = (surprise[:, None] > levels).sum(axis=0)
    is_unlikely = bdtrc(n_longer - 1, len(surprise), chance) < 2e-5
    return bool((is_unlikely & (n_longer > 3 * chance * len(surprise))).any())


def unrecorded_trials(
    activity: Activity, declared: np.ndarray, n_switches: int, trials: pd.DataFrame, request: Request
) -> np.ndarray:
    """The trials without a spike that were not recorded, other than those that the file `declared`.

    `n_switches` counts the trials in which the population is seen to enter or leave a silent state by itself.
    """
    empty = activity.counts == 0
    suspect = empty & ~declared
    is_unlabelled = suspect & (activity.conditions == NO_CONDITION)
    expected, by_condition = 5.0 * n_switches, np.zeros(len(empty), dtype=bool)
    if suspect.sum() <= n_empty_allowed(len(empty), len(activity.times_ms)):
        return np.zeros(len(empty), dtype=bool)
    for group in activity.groups:
        rows = group[~is_unlabelled[group]]
        if not len(rows):
            continue
        n_fired = np.sum(~empty[rows])
        n_expected = _expected_empty(activity.counts[rows][~empty[rows]], activity.burstiness) if n_fired else 0.0
        others = np.delete(empty, rows)
        is_sparse = n_expected > _SPARSE * (n_fired + n_expected)
        is_silenced = empty[rows].mean() > 0.5 and len(others) > 0 and others.mean() < 0.5 * empty[rows].mean()
        if is_sparse or not n_fired or is_silenced:
            suspect[rows] = False
            by_condition[rows] = empty[rows] & ~declared[rows] & ~is_sparse
        if is_sparse and is_unlabelled.any():
            return np.zeros(len(empty), dtype=bool)
        expected += 0 if is_sparse else n_expected
    # A silent block may be a condition that silences the cells, or one that the recording missed.
    rows = np.flatnonzero(by_condition)
    if len(rows) >= MIN_TRIALS and np.ptp(rows) == len(rows) - 1:
        return _as_chosen(suspect | by_condition, trials, request)
    if not suspect.any() or pdtrc(suspect.sum() - 1, 1.5 * expected) > 0.01:
        return np.zeros(len(empty), dtype=bool)
    # Many empty trials may be a state of a sparse population or, with spikes on both sides, an unlabelled manipulation.
    has_switches = max(each.surprise_at_end.max() for each in (activity, activity.mirrored())) > 9
    may_be_state = suspect.mean() > 0.25 and (has_switches or activity.counts[~empty].mean() < 30)
    are_bracketed = np.mean(suspect & activity.fires_before & activity.fires_after) > 0.25
    if expected > 0.1 * suspect.sum() or may_be_state or are_bracketed:
        return _as_chosen(suspect, trials, request)
    return suspect


def n_empty_allowed(n_trials: int, n_spikes: int) -> int:
    """A small recording knows too little of its own counts to rule out one empty trial."""
    return int(n_trials < 20 and n_spikes < 30 * n_trials)


def _expected_empty(counts: np.ndarray, burstiness: float) -> float:
    """How many empty trials go with these counts, by a negative binomial whose zeros are hidden."""
    total, squares = float(counts.sum()), float(np.sum(counts.astype(float) ** 2))
    n_empty = 0.0
    for _ in range(30):
        n_trials = len(counts) + n_empty
        mean = total / n_trials
        fano = max((squares / n_trials - mean**2) / mean, 1 + 1e-6)
        n_empty = n_trials * np.exp(-mean * np.log(fano) / (fano - 1))
    # Counts can be alike while spikes come in bursts, or while a few trials come close to silence.
    in_bursts = len(counts) * np.exp(-counts.mean() / burstiness**1.5)
    nearly_empty = np.sum(counts <= 2) if fano > 2 else np.exp(-counts.astype(float)).sum()
    return float(max(n_empty, in_bursts, nearly_empty))


def _as_chosen(suspect: np.ndarray, trials: pd.DataFrame, request: Request) -> np.ndarray:
    refuse_unless_chosen(
        f"No unit fires in {suspect.sum()} trials ({listed(trial_names(trials)[suspect])}), and the other trials "
        "do not show whether they were recorded.",
        request,
    )
    return suspect


def refuse_unless_chosen(problem: str, request: Request) -> None:
    if request.options.unobserved is None:
        raise ReadError(
            f"{request.name}: {problem} Set the option `unobserved` to skip if that time was not recorded, "
            "or to keep if the cells were silent."
        )
