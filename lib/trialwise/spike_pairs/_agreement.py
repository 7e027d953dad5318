"""Do two halves of a population agree on which trials were late?

On a late trial, a unit has fewer spikes than usual where its template rises, and more where it falls. So each spike
votes by minus the slope of the template's logarithm. No shift is fitted, so neither half can learn from the other.

A shared gain, a shared baseline or a rate that wanders in both would make the halves agree too, so each is taken out.
"""

from dataclasses import dataclass, replace

import numpy as np

from trialwise.spike_pairs._templates import Binned, Smoothing
from trialwise.spike_pairs._witness import without_trend

_SLOPE_SMOOTHING = 1.5  # a slope is noisier than a rate, and needs this much more
FEWEST_FOR_TREND = 20  # repeats; fewer lose only their mean, or shuffles would understate chance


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
    rates = sums.rates(smoothing).astype(float)
    smoother = sums.rates(replace(smoothing, bins=_SLOPE_SMOOTHING * smoothing.bins)).astype(float)
    worth = _without_gain_or_baseline(-np.gradient(np.log(smoother), axis=2), rates, sums.counts.sum(axis=0))
    votes = worth[spikes.condition[spikes.trial], spikes.unit, spikes.bin]
    votes /= _dispersions(spikes, votes)[spikes.unit]

    shape = (2, spikes.n_trials, spikes.n_bins)
    cells = (half[spikes.unit] * spikes.n_trials + spikes.trial) * spikes.n_bins + spikes.bin
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape).astype(float)
    votes_by_bin = np.bincount(cells, votes, minlength=np.prod(shape)).reshape(shape)

    lateness, wandering = np.zeros(shape[:2]), np.zeros(shape, dtype=np.float32)
    for stratum in np.unique(strata):
        trials = strata == stratum
        lateness[:, trials] = _residuals(votes_by_bin[:, trials].sum(axis=2).T).T
        wandering[:, trials] = [_residuals(own) for own in counts[:, trials]]
    for condition, own_rates in enumerate(rates):
        trials = spikes.condition == condition
        usual = np.array([own_rates[half == side].sum(axis=0) for side in (0, 1)])
        explains = _explained_by_rate(counts[:, trials].sum(axis=1), votes_by_bin[:, trials].sum(axis=1), usual)
        wandering[0, trials] = wandering[0, trials] @ explains
    sds = lateness.std(axis=1)
    sds = np.where(sds > 1e-9, sds, np.inf)
    wandering[0] /= sds.prod()
    return Votes(lateness=lateness / sds[:, None], wandering=wandering)


def _without_gain_or_baseline(worth: np.ndarray, rates: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A spike's `worth` as a vote, less what a change of gain or of baseline would add. All are ... x bins."""

    def mean_over_spikes(values: np.ndarray) -> np.ndarray:
        return (counts * values).sum(axis=-1, keepdims=True) / counts.sum(axis=-1, keepdims=True).clip(1)

    worth = worth - mean_over_spikes(worth)
    baseline = rates.mean(axis=-1, keepdims=True) / rates  # how a spike would vote for a raised baseline
    baseline -= mean_over_spikes(baseline)
    return worth - baseline * mean_over_spikes(worth * baseline) / mean_over_spikes(baseline**2).clip(1e-9)


def _dispersions(spikes: Binned, votes: np.ndarray) -> np.ndarray:
    """Per unit, the variance of its sum of votes over that of a Poisson unit, and at least 1."""
    n_units = len(spikes.units)
    by_trial = np.bincount(spikes.trial * n_units + spikes.unit, votes, minlength=spikes.n_trials * n_units)
    poisson = np.bincount(spikes.unit, votes**2, minlength=n_units).clip(1e-30)
    return ((by_trial.reshape(-1, n_units) ** 2).sum(axis=0) / poisson).clip(1)


def _explained_by_rate(counts: np.ndarray, votes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Bins x bins: the part of the product of two spikes' votes, one from each half, that a shared rate explains.

    A shared rate that is not tied to the event has a covariance that depends on the lag alone. So this is a regression,
    over all pairs of spikes, of that product on their lag, and on what a shared baseline would add to each.
    The total `counts` and `votes`, and the usual `rates`, are 2 x bins.
    """
    n_bins = counts.shape[1]
    lags = np.subtract.outer(np.arange(n_bins), np.arange(n_bins)) + n_bins - 1

    def mean_at_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of the product of a value per spike, given as each bin's total."""
        return (np.correlate(first, second, "full") / np.correlate(counts[0], counts[1], "full").clip(1))[lags]

    flat = np.ones(n_bins)
    baseline = (rates.mean(axis=1, keepdims=True) + 1e-12) / (rates + 1e-12)
    regressors = np.array(
        [
            np.outer(first, second) - mean_at_lag(counts[0] * first, counts[1] * second)
            for first, second in ((baseline[0], flat), (flat, baseline[1]), baseline)
        ]
    ).reshape(3, -1)
    gram = (regressors * np.outer(*counts).ravel()) @ regressors.T
    slopes = np.linalg.lstsq(gram, regressors @ np.outer(*votes).ravel(), rcond=1e-10)[0]
    return mean_at_lag(*votes) + (slopes @ regressors).reshape(n_bins, n_bins)


def _residuals(values: np.ndarray) -> np.ndarray:
    """Repeats x columns, less their slow trend."""
    centred = values - values.mean(axis=0)
    return centred if len(values) < FEWEST_FOR_TREND else without_trend(centred, np.ones(len(values), dtype=bool))


def with_planted_shifts(spikes: Binned, sd_bins: float, rng: np.random.Generator) -> Binned:
    """Each trial moved by a Gaussian shift. Its mirror image fills the gap, so that no edge gives the shift away."""
    places = spikes.bin + rng.random(len(spikes.bin))
    places = np.concatenate([-places, places, 2 * spikes.n_bins - places])
    trial, unit = np.tile(spikes.trial, 3), np.tile(spikes.unit, 3)
    bins = np.floor(places + rng.normal(0, sd_bins, spikes.n_trials)[trial]).astype(np.int64)
    return replace(spikes, bin=bins, trial=trial, unit=unit).within(0, spikes.n_bins)
