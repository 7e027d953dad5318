"""Other neurons as a witness of the state, which tells unequal gains from unequal noise.

If a state moves two neurons equally, their gap holds nothing but their own noise, so it is uncorrelated with the
timing of every other neuron, however unequal that noise is.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.ndimage import correlate1d

from trialwise._base.text import card, p_text
from trialwise._base.validation import as_array

SETTLING_TRIALS = 10  # adaptation is too fast here for any trend to follow
_TREND_SD_TRIALS = 8
_STRAY_SD = 2.5
_LEAST_SD_MS = 0.05
_MIN_TRIALS = 20


@dataclass(frozen=True)
class Witness:
    """How a pair's gap B - A follows the other units' timing: `stretch` in ms per SD of it, with its 95% `interval`.

    The witness is noisy and extreme gaps are set aside, so this falls short of the difference between the gains.
    `p` is two-sided. `gap` and `witness` hold each trial's values, without slow trends.
    """

    stretch: float
    interval: tuple[float, float]
    r: float
    p: float
    gap: np.ndarray = field(repr=False)
    witness: np.ndarray = field(repr=False)

    def _repr_markdown_(self) -> str:
        stretch = "{:+.2f} ms per SD of the witness ({:+.2f} to {:+.2f})".format(self.stretch, *self.interval)
        return card("Witness", {"trials": len(self.gap), "stretch": stretch, "r": f"{self.r:.2f}, {p_text(self.p)}"})


def witness_test(first_spikes_ms: Iterable[ArrayLike], units: tuple[int, int]) -> Witness | None:
    """Whether the gap between two `units` stretches with the other units' mean latency rank.

    Give trials x units (NaN if silent) for each block, and only blocks that did not select the pair. The first ten
    trials of each are skipped. None if under 20 trials are left, or if nothing varies. The test assumes that the other
    units share only the state with the pair: a synapse or a common electrode can break that.
    """
    parts = []
    for block, spikes in enumerate(first_spikes_ms):
        spikes = as_array(spikes, f"block {block}", ("trial", "unit"), allow_nan=True)[SETTLING_TRIALS:]
        if len(set(units)) != 2 or not all(0 <= unit < spikes.shape[1] for unit in units):
            raise ValueError(f"units must be two different columns of the {spikes.shape[1]} given, not {units}")
        if len(spikes):
            parts.append(gaps_and_witnesses(spikes, lateness(spikes, np.ones(len(spikes), bool)), np.array([units])))
    if not parts:
        return None
    gap, witness, freedom = (np.concatenate(each) for each in zip(*parts, strict=True))
    stretch, error, r, p = (float(each[0]) for each in regress(gap, witness, freedom))
    used = freedom[:, 0] > 0
    if used.sum() < _MIN_TRIALS or np.isnan(p):
        return None
    margin = float(stats.t.ppf(0.975, freedom.sum() - 1)) * error
    return Witness(stretch, (stretch - margin, stretch + margin), r, p, gap[used, 0], witness[used, 0])


def lateness(spikes: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Trials x units: each latency's rank among the `used` trials, less a sliding straight line. 0 if not used."""
    fired = used[:, None] & ~np.isnan(spikes)
    ranks, n = stats.rankdata(np.where(fired, spikes, np.inf), axis=0), fired.sum(axis=0)
    centred = np.where(fired, (ranks - (n + 1) / 2) / n.clip(1), 0)
    weights = used[:, None].astype(float)
    s0, s1, s2 = (_nearby(weights, power) for power in range(3))
    s2 += s0  # a ridge of one trial squared, for a line through a single point
    trend = (s2 * _nearby(centred) - s1 * _nearby(centred, 1)) / (s0 * s2 - s1**2).clip(1e-12)
    return (centred - trend) * weights


def gaps_and_witnesses(
    spikes: np.ndarray, late: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Trials x pairs, as `detrended` gives them, for the gap B - A and the `lateness` of all units but A and B."""
    a, b = pairs.T
    return detrended(spikes[:, b] - spikes[:, a], late.sum(axis=1, keepdims=True) - late[:, a] - late[:, b])


def detrended(times: np.ndarray, witness: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both without stray spikes and slow trends, the witness in SDs, and each value's share of a degree of freedom.

    All three are 0 on a trial that is left out. Strays are judged by `times` alone, so a gap that is independent
    of the witness stays so.
    """
    with warnings.catch_warnings(action="ignore"):  # a pair that never fired together has no median
        deviations = times - np.nanmedian(times, axis=0)
        sd = np.fmax(np.nanmedian(np.abs(deviations), axis=0) / 0.6745, _LEAST_SD_MS)
    kept = np.abs(deviations) <= _STRAY_SD * sd
    weight = _nearby(kept.astype(float)).clip(1)
    spread = np.sqrt((witness**2).sum(axis=0) / (witness != 0).sum(axis=0).clip(1))
    versions = [np.where(kept, each, 0) for each in (deviations, witness / np.where(spread > 1e-9, spread, np.inf))]
    times, witness = ((each - _nearby(each) / weight) * kept for each in versions)
    return times, witness, (1 - 1 / weight) * kept


def regress(times: np.ndarray, witness: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, ...]:
    """Per column of `detrended`: the slope, its standard error, r and a two-sided p. NaN where nothing varies."""
    tt, ww, tw, df = (times**2).sum(axis=0), (witness**2).sum(axis=0), (times * witness).sum(axis=0), freedom.sum(0) - 1
    tt, ww, df = (np.where((tt > 1e-12) & (ww > 1e-12) & (df > 1), each, np.nan) for each in (tt, ww, df))
    slope, r = tw / ww, (tw / np.sqrt(tt * ww)).clip(-1 + 1e-12, 1 - 1e-12)
    error = np.sqrt(tt * (1 - r**2) / (ww * df))
    return slope, error, r, 2 * stats.t.sf(np.abs(slope / error), df)


def _nearby(values: np.ndarray, power: int = 0) -> np.ndarray:
    """A Gaussian-weighted sum over neighbouring trials, in which a trial itself has the weight 1."""
    offsets = np.arange(-3 * _TREND_SD_TRIALS, 3 * _TREND_SD_TRIALS + 1)
    return correlate1d(values, np.exp(-0.5 * (offsets / _TREND_SD_TRIALS) ** 2) * offsets**power, 0, mode="constant")
