"""Each unit's usual time course in each condition, with the bins and the smoothing that held-out trials favour."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

_FINEST_BINS = 4096  # at most, in the span that is searched
_FINEST_BIN_MS = 0.25
_FEWEST_BINS, _MOST_BINS = 100, 400  # in the window
_EVIDENCE_SD_BINS, _SLACK = 2.0, 10.0  # the latter in units of log likelihood
_MOST_TEMPLATES, _FEWEST_UNITS, _MOST_UNITS = 3000, 20, 400  # which bound time and memory
_SMOOTHINGS_BINS = 2.0 ** np.arange(7)
_POOLINGS_SPIKES = (10.0, 40.0, 160.0, 640.0, 1e4)
_FLAT_SPIKES = 10.0  # a unit's template starts from this many spikes, spread evenly


@dataclass(frozen=True, eq=False)
class Binned:
    """Spikes in `n_bins` bins of `bin_ms`, from `start_ms`.

    `bin`, `trial` and `unit` have an entry per spike, and `condition` and `fold` one per trial. All count from 0.
    `units` has each unit's number in the recording.
    """

    bin: np.ndarray
    trial: np.ndarray
    unit: np.ndarray
    condition: np.ndarray
    fold: np.ndarray
    units: np.ndarray
    n_bins: int
    start_ms: float
    bin_ms: float

    @property
    def n_trials(self) -> int:
        return len(self.condition)

    @property
    def window_ms(self) -> tuple[float, float]:
        return self.start_ms, self.start_ms + self.n_bins * self.bin_ms

    @property
    def shape(self) -> tuple[int, int, int]:
        """How many folds, conditions and units there are."""
        return self.fold.max() + 1, self.condition.max() + 1, len(self.units)

    @property
    def template(self) -> np.ndarray:
        """Per spike, its flat index in `shape`."""
        _, n_conditions, n_units = self.shape
        return (self.fold * n_conditions + self.condition)[self.trial] * n_units + self.unit

    def sums(self) -> "Sums":
        """Of the trials as they stand."""
        n_folds, n_conditions, _ = self.shape
        counts = np.bincount(self.template * self.n_bins + self.bin, minlength=np.prod(self.shape) * self.n_bins)
        n_trials = np.bincount(self.fold * n_conditions + self.condition, minlength=n_folds * n_conditions)
        return Sums(
            counts=counts.reshape(*self.shape, self.n_bins).astype(np.float32),
            exposure=n_trials.repeat(self.n_bins).reshape(n_folds, n_conditions, 1, -1).astype(np.float32),
        )

    def coarser(self, factor: int) -> "Binned":
        """In whole bins that are `factor` times as wide, with an edge at the event if these have one."""
        first = -round(self.start_ms / self.bin_ms) % factor
        whole = self.within(first, first + (self.n_bins - first) // factor * factor)
        return replace(whole, bin=whole.bin // factor, n_bins=whole.n_bins // factor, bin_ms=self.bin_ms * factor)

    def within(self, first_bin: int, stop_bin: int) -> "Binned":
        inside = self._only((self.bin >= first_bin) & (self.bin < stop_bin))
        start_ms = self.start_ms + first_bin * self.bin_ms
        return replace(inside, bin=inside.bin - first_bin, n_bins=stop_bin - first_bin, start_ms=start_ms)

    def of_units(self, keep: np.ndarray) -> "Binned":
        kept = self._only(keep[self.unit])
        return replace(kept, unit=(np.cumsum(keep) - 1)[kept.unit], units=self.units[keep])

    def _only(self, spikes: np.ndarray) -> "Binned":
        if spikes.all():
            return self
        return replace(self, bin=self.bin[spikes], trial=self.trial[spikes], unit=self.unit[spikes])


def binned_response(
    times_ms: np.ndarray,
    trial: np.ndarray,
    unit: np.ndarray,
    span_ms: tuple[float, float],
    condition: np.ndarray,
    fold: np.ndarray,
) -> Binned:
    """The spikes in bins that resolve their time course, over the part of the span where most of it lies."""
    bin_ms = _finest_bin_ms(times_ms, span_ms)
    first, stop = int(np.ceil(span_ms[0] / bin_ms - 1e-6)), int(np.floor(span_ms[1] / bin_ms + 1e-6))
    spikes = Binned(
        bin=np.floor(times_ms / bin_ms + 1e-6).astype(np.int64) - first,
        trial=trial,
        unit=unit,
        condition=condition,
        fold=fold,
        units=np.arange(unit.max(initial=0) + 1),
        n_bins=max(stop - first, 2),
        start_ms=first * bin_ms,
        bin_ms=bin_ms,
    )
    spikes = spikes.within(0, spikes.n_bins)

    # 1. Double the bins while enough are left. Keep the widest with which the trials predict each other nearly best.
    evidence, coarser, best = _evidence(spikes), spikes, -np.inf
    while coarser.n_bins >= 2 * _FEWEST_BINS:
        best = max(best, evidence.sum())
        coarser = coarser.coarser(2)
        coarser_evidence = _evidence(coarser)
        if coarser_evidence.sum() >= best - _SLACK:
            spikes, evidence = coarser, coarser_evidence

    # 2. A brisk response in a long trial keeps only the bins around it.
    if spikes.n_bins > _MOST_BINS:
        around = convolve1d(evidence.sum(axis=0), np.hanning(_MOST_BINS), mode="constant")
        first = int(np.clip(around.argmax() - _MOST_BINS // 2, 0, spikes.n_bins - _MOST_BINS))
        spikes, evidence = spikes.within(first, first + _MOST_BINS), evidence[:, first : first + _MOST_BINS]

    # 3. Of very many units, keep those with the clearest time course.
    most_units = np.clip(_MOST_TEMPLATES // spikes.shape[1], _FEWEST_UNITS, _MOST_UNITS)
    fired = np.bincount(spikes.unit, minlength=len(spikes.units)) > 0
    places = np.argsort(np.argsort(np.where(fired, -evidence.sum(axis=1), np.inf), kind="stable"))
    return spikes.of_units(fired & (places < most_units))


def _finest_bin_ms(times_ms: np.ndarray, span_ms: tuple[float, float]) -> float:
    """A power of two, so that a slightly longer span gives the same bins."""
    wanted = max(2 ** np.ceil(np.log2(np.ptp(span_ms) / _FINEST_BINS)), _FINEST_BIN_MS)
    steps = np.diff(np.unique(times_ms[:: len(times_ms) // 20_000 + 1].round(6)))
    tick = round(steps.min(), 6) if len(steps) >= 10 else 0
    if tick < wanted / 8:
        return float(wanted)
    # Times lie on a coarse clock. Bins that held unequal numbers of its ticks would show a comb.
    return float(tick * 2 ** max(np.ceil(np.log2(wanted / tick)), 0))


def _evidence(spikes: Binned) -> np.ndarray:
    """Units x bins: how much better each half of the trials predicts the other than a flat rate does."""
    shape = (2, len(spikes.units), spikes.n_bins)
    cells = ((spikes.fold % 2)[spikes.trial] * shape[1] + spikes.unit) * shape[2] + spikes.bin
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape).astype(np.float32)
    mean = counts[::-1].mean(axis=2, keepdims=True)
    departure = gaussian_filter1d(counts[::-1], _EVIDENCE_SD_BINS, axis=2) - mean
    # Departures that noise could give are shrunk away, or a long baseline would outvote a brief response.
    noise = (mean + 0.5) / (2 * np.sqrt(np.pi) * _EVIDENCE_SD_BINS)
    smooth = mean + departure * (1 - 4 * noise / (departure**2).clip(1e-12)).clip(0) + _FLAT_SPIKES / spikes.n_bins
    relative = smooth / smooth.mean(axis=2, keepdims=True)
    return (counts * np.log(relative) - counts.mean(axis=2, keepdims=True) * (relative - 1)).sum(axis=0)


@dataclass(frozen=True)
class Smoothing:
    """The SD of each unit's Gaussian in `bins`, and how many spikes of its mean over conditions are `pooled` into each.

    `evidence` is each unit's held-out log likelihood, above that of a flat rate.
    """

    bins: np.ndarray
    pooled: float
    evidence: np.ndarray


@dataclass(frozen=True)
class Sums:
    """Spike `counts`, as folds x conditions x units x bins, and their `exposure`: how many trials observed each bin."""

    counts: np.ndarray
    exposure: np.ndarray

    def best_smoothing(self) -> Smoothing:
        """The one under which the other folds best predict each fold."""
        pooled = Sums(self.counts.sum(axis=1, keepdims=True), self.exposure.sum(axis=1, keepdims=True))
        n_units = self.counts.shape[2]
        widths = _SMOOTHINGS_BINS
        scores = [pooled.log_likelihood(pooled._others()._smoothed(np.full(n_units, w))._of_units()) for w in widths]
        bins = widths[np.argmax(scores, axis=0)]

        others = self._others()._smoothed(bins)
        poolings = _POOLINGS_SPIKES if self.counts.shape[1] > 1 else _POOLINGS_SPIKES[-1:]
        scores = [self.log_likelihood(others._rates(pooling)) for pooling in poolings]
        best = np.argmax(np.sum(scores, axis=1))
        flat = self.log_likelihood(np.ones_like(self.exposure))
        return Smoothing(bins=bins, pooled=poolings[best], evidence=scores[best] - flat)

    def rates(self, smoothing: Smoothing) -> np.ndarray:
        """Conditions x units x bins: spikes per bin and trial."""
        total = Sums(self.counts.sum(axis=0, keepdims=True), self.exposure.sum(axis=0, keepdims=True))
        return total._smoothed(smoothing.bins)._rates(smoothing.pooled)[0]

    def held_out_rates(self, smoothing: Smoothing) -> np.ndarray:
        """For each fold, the `rates` of the other folds."""
        return self._others()._smoothed(smoothing.bins)._rates(smoothing.pooled)

    def log_likelihood(self, rates: np.ndarray) -> np.ndarray:
        """Per unit, of when its spikes came, given how many there were."""
        expected = (rates * self.exposure).sum(axis=3).clip(1e-30)
        each = (self.counts * np.log(rates)).sum(axis=3) - self.counts.sum(axis=3) * np.log(expected)
        return each.sum(axis=(0, 1), dtype=float)

    def _others(self) -> "Sums":
        return Sums(*((each.sum(axis=0) - each).clip(0) for each in (self.counts, self.exposure)))

    def _smoothed(self, bins: np.ndarray) -> "Sums":
        n_bins = self.counts.shape[3]
        counts, exposure = np.empty_like(self.counts), np.empty_like(self.counts)
        for width in np.unique(bins):
            gaussian, units = _gaussian(n_bins, width), bins == width
            own = self.counts[:, :, units]
            counts[:, :, units] = (own.reshape(-1, n_bins) @ gaussian).reshape(own.shape)
            exposure[:, :, units] = (self.exposure.reshape(-1, n_bins) @ gaussian).reshape(self.exposure.shape)
        return Sums(counts, exposure)

    def _of_units(self) -> np.ndarray:
        """Rates over all conditions, drawn a little towards a flat one."""
        counts, exposure = self.counts.sum(axis=1, keepdims=True), self.exposure.sum(axis=1, keepdims=True)
        return _drawn_towards(np.ones_like(counts), counts, exposure, _FLAT_SPIKES)

    def _rates(self, pooled: float) -> np.ndarray:
        if self.counts.shape[1] == 1:
            return self._of_units()
        return _drawn_towards(self._of_units(), self.counts, self.exposure, pooled)


def _drawn_towards(shape: np.ndarray, counts: np.ndarray, exposure: np.ndarray, n_spikes: float) -> np.ndarray:
    """counts / exposure, after adding as many trials of this `shape` as would hold `n_spikes`."""
    total = counts.sum(axis=3, keepdims=True) + 0.5
    usual = shape * (total / ((shape * exposure).sum(axis=3, keepdims=True) + 1e-3))
    added_trials = n_spikes / total * (exposure.max(axis=3, keepdims=True) + 1e-3)
    return (counts + added_trials * usual) / (exposure + added_trials)


@lru_cache(maxsize=32)
def _gaussian(n_bins: int, width: float) -> np.ndarray:
    """Smoothing as a matrix product, whose cost does not grow with the width."""
    distances = np.abs(np.subtract.outer(np.arange(n_bins), np.arange(n_bins))) / width
    weights = np.where(distances < 5, np.exp(-0.5 * distances.clip(max=5) ** 2), 0)
    return (weights / (width * np.sqrt(2 * np.pi))).astype(np.float32)
