"""Do two halves of a population agree on which trials were late?

On a late trial, a unit has fewer spikes than usual where its template rises, and more where it falls. So each spike
votes by minus the slope of the template's logarithm. No shift is fitted, so neither half can learn from the other.

Two things make the halves agree without any shift, and both are taken out: a gain, and a rate that wanders in both.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz

from trialwise.spike_pairs._templates import Binned, Smoothing
from trialwise.spike_pairs._witness import without_trend

_SLOPE_SMOOTHING = 1.5  # a slope is noisier than a rate, and needs this much more
_FEWEST_FOR_TREND = 10  # repeats; fewer lose only their mean


@dataclass(frozen=True, eq=False)
class Votes:
    """How late each half of the units finds each trial.

    Attributes
    ----------
    lateness : array, 2 x trials
        The sum of each half's votes, without slow trends, in SDs.
    wandering : array, 2 x trials x bins
        The product of the two, summed over bins, is how much of the product of `lateness` a shared rate explains.
    """

    lateness: np.ndarray
    wandering: np.ndarray

    def agreement(self, order: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Per trial, with the second half's trials in this `order`. The mean is a correlation, and 0 without shifts."""
        explained = np.einsum("kt,kt->k", self.wandering[0], self.wandering[1][order])
        return self.lateness[0] * self.lateness[1][order] - explained


def balanced_halves(evidence: np.ndarray) -> np.ndarray:
    """Per unit, 0 or 1: from the clearest time course down, each joins the half that has less `evidence` so far."""
    half = np.zeros(len(evidence), dtype=int)
    totals = np.zeros(2)
    for unit in np.argsort(-evidence, kind="stable"):
        half[unit] = totals.argmin()
        totals[half[unit]] += max(evidence[unit], 0.1)
    return half


def count_votes(spikes: Binned, smoothing: Smoothing, half: np.ndarray, strata: np.ndarray) -> Votes:
    """`half` is per unit. `strata` numbers the trials, which are in order of time, by their condition and block."""
    sums = spikes.sums()
    rates = sums.rates(replace(smoothing, bins=_SLOPE_SMOOTHING * smoothing.bins))
    worth = _worth_of_spikes(rates.astype(float), sums.counts.sum(axis=0))
    votes = worth[spikes.condition[spikes.trial], spikes.unit, spikes.bin]
    votes /= _dispersions(spikes, votes)[spikes.unit]

    shape = (2, spikes.n_trials, spikes.n_bins)
    cells = (half[spikes.unit] * spikes.n_trials + spikes.trial) * spikes.n_bins + spikes.bin
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape).astype(float)
    votes_by_bin = np.bincount(cells, votes, minlength=np.prod(shape)).reshape(shape)

    lateness, wandering = np.zeros(shape[:2]), np.zeros(shape, dtype=np.float32)
    for stratum in np.unique(strata):
        trials = np.flatnonzero(strata == stratum)
        lateness[:, trials] = _residuals(votes_by_bin[:, trials].sum(axis=2).T).T
        first, second = (_residuals(own) for own in counts[:, trials])
        wandering[0, trials] = first @ _worth_of_lags(
            counts[:, trials].sum(axis=1), votes_by_bin[:, trials].sum(axis=1)
        )
        wandering[1, trials] = second
    sds = lateness.std(axis=1)
    sds = np.where(sds > 1e-9, sds, np.inf)
    wandering[0] /= sds.prod()
    return Votes(lateness=lateness / sds[:, None], wandering=wandering)


def _worth_of_spikes(rates: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Conditions x units x bins: a spike's vote. The votes' sum is blind to a gain, and to a change of baseline."""

    def weighted_sum(values: np.ndarray) -> np.ndarray:
        return (rates * values).sum(axis=2, keepdims=True)

    def without_gain(values: np.ndarray) -> np.ndarray:
        return values - weighted_sum(values) / rates.sum(axis=2, keepdims=True)

    lateness = without_gain(-np.gradient(np.log(rates), axis=2))
    baseline = without_gain(1 / rates)  # how a spike would vote for a raised baseline
    worth = lateness - baseline * weighted_sum(lateness * baseline) / weighted_sum(baseline**2).clip(1e-12)
    # Smoothing moves some of the template, so the spikes themselves have the last word on the gain.
    return worth - (counts * worth).sum(axis=2, keepdims=True) / counts.sum(axis=2, keepdims=True).clip(1)


def _dispersions(spikes: Binned, votes: np.ndarray) -> np.ndarray:
    """Per unit, the variance of its sum of votes over that of a Poisson unit, and at least 1."""
    n_units = len(spikes.units)
    by_trial = np.bincount(spikes.trial * n_units + spikes.unit, votes, minlength=spikes.n_trials * n_units)
    poisson = np.bincount(spikes.unit, votes**2, minlength=n_units).clip(1e-30)
    return ((by_trial.reshape(-1, n_units) ** 2).sum(axis=0) / poisson).clip(1)


def _worth_of_lags(counts: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Bins x bins: what a product of the halves' extra spikes adds to the product of their votes, if a rate is shared.

    A shared rate that is not tied to the event has a covariance that depends on the lag alone. Every two bins at one
    lag estimate it, in proportion to their `counts`, and feel it in proportion to their `votes` (both 2 x bins).
    """
    estimated_by = np.correlate(counts[1], counts[0], "full")
    felt_by = np.correlate(votes[1], votes[0], "full")
    by_lag = felt_by / estimated_by.clip(1)
    no_lag = counts.shape[1] - 1
    return toeplitz(by_lag[no_lag::-1], by_lag[no_lag:])


def _residuals(values: np.ndarray) -> np.ndarray:
    """Repeats x columns, less their slow trend."""
    centred = values - values.mean(axis=0)
    return centred if len(values) < _FEWEST_FOR_TREND else without_trend(centred, np.ones(len(values), dtype=bool))


def with_planted_shifts(spikes: Binned, sd_bins: float, rng: np.random.Generator) -> Binned:
    """Each trial moved by a Gaussian shift. Its mirror image fills the gap, so that no edge gives the shift away."""
    places = spikes.bin + rng.random(len(spikes.bin))
    places = np.concatenate([-places, places, 2 * spikes.n_bins - places])
    trial, unit = np.tile(spikes.trial, 3), np.tile(spikes.unit, 3)
    bins = np.floor(places + rng.normal(0, sd_bins, spikes.n_trials)[trial]).astype(np.int64)
    return replace(spikes, bin=bins, trial=trial, unit=unit).within(0, spikes.n_bins)
