"""Other neurons as a witness of the state, which tells unequal gains from unequal noise.

If a state moves two neurons equally, their gap holds nothing but their own noise, so it is uncorrelated with the
timing of every other neuron, however unequal that noise is.

Rows are repeats of one condition, in order of time. Where `blocks` gives each one's block, no trend crosses a border.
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

TREND_SD_TRIALS = 8
STRAY_SD = 2.5
_SETTLING_TRIALS = 10  # adaptation is too fast here for any trend to follow
_LEAST_SD_MS = 0.05
_MIN_TRIALS = 20


@dataclass(frozen=True)
class Witness:
    """How a pair's gap B - A follows the other units' timing.

    Attributes
    ----------
    stretch, interval : float, (float, float)
        In ms per SD of the witness, with its 95% interval. The witness is noisy and extreme gaps are set aside, so
        this falls short of the difference between the gains.
    r, p : float
        The correlation of gap and witness, and its two-sided p.
    gap, witness : array per trial
        Without slow trends.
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
    """Whether the gap between two units stretches with the other units' mean latency rank. Ours, not the paper's.

    It assumes that the others share only the state with the pair: a synapse or a common electrode can break that.

    Parameters
    ----------
    first_spikes_ms : list of arrays, trials x units
        One for each block that did not select the pair, with NaN where a unit was silent. The first ten trials of each
        are skipped.
    units : (int, int)
        The columns of A and B.

    Returns
    -------
    Witness or None
        None if under 20 trials are left, or if nothing varies.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> times = rng.normal(size=(200, 1)) * [0.5, 1.5, 1, 1, 1, 1] + rng.normal(15, 0.5, (200, 6))
    >>> witness_test([times], (0, 1)).interval[0] > 0.5
    True
    """
    parts = []
    for block, spikes in enumerate(first_spikes_ms):
        spikes = as_array(spikes, f"block {block}", ("trial", "unit"), allow_nan=True)[_SETTLING_TRIALS:]
        if len(set(units)) != 2 or not all(0 <= unit < spikes.shape[1] for unit in units):
            raise ValueError(f"units must be two different columns of the {spikes.shape[1]} given, not {units}")
        if len(spikes):
            parts.append(Witnessed.gaps(spikes, lateness(spikes), np.array([units])))
    if not parts:
        return None
    gaps = Witnessed(
        times=np.concatenate([part.times for part in parts]),
        witness=np.concatenate([part.witness for part in parts]),
        freedom=np.concatenate([part.freedom for part in parts]),
    )
    fit = gaps.regress()
    used = gaps.freedom[:, 0] > 0
    if used.sum() < _MIN_TRIALS or np.isnan(fit.p[0]):
        return None
    stretch = float(fit.slope[0])
    margin = float(stats.t.ppf(0.975, gaps.freedom.sum() - 1) * fit.error[0])
    return Witness(
        stretch=stretch,
        interval=(stretch - margin, stretch + margin),
        r=float(fit.r[0]),
        p=float(fit.p[0]),
        gap=gaps.times[used, 0],
        witness=gaps.witness[used, 0],
    )


def lateness(spikes: np.ndarray, used: np.ndarray | None = None, blocks: np.ndarray | None = None) -> np.ndarray:
    """Trials x units: each latency's rank among the `used` trials, less a sliding straight line. 0 if not used."""
    used = np.ones(len(spikes), bool) if used is None else used
    fired = used[:, None] & ~np.isnan(spikes)
    n_fired = fired.sum(axis=0)
    ranks = stats.rankdata(np.where(fired, spikes, np.inf), axis=0)
    centred = np.where(fired, (ranks - (n_fired + 1) / 2) / n_fired.clip(1), 0)
    return without_trend(centred, used, blocks)


def without_trend(values: np.ndarray, used: np.ndarray, blocks: np.ndarray | None = None) -> np.ndarray:
    """Trials x columns, less a straight line through the `used` trials around each. The others must be 0, and stay."""
    weights = used[:, None].astype(float)
    s0, s1, s2 = (_nearby(weights, blocks, power) for power in range(3))
    s2 += s0  # a ridge of one trial squared, for a line through a single point
    trend = (s2 * _nearby(values, blocks) - s1 * _nearby(values, blocks, 1)) / (s0 * s2 - s1**2).clip(1e-12)
    return (values - trend) * weights


@dataclass(frozen=True)
class Slopes:
    """For each column: the `slope`, its standard `error`, `r` and a two-sided `p`. NaN where nothing varies."""

    slope: np.ndarray
    error: np.ndarray
    r: np.ndarray
    p: np.ndarray


@dataclass(frozen=True)
class Witnessed:
    """`times` in ms and their `witness` in SDs, without stray spikes and slow trends, as trials x columns.

    `freedom` is each value's share of a degree of freedom. All three are 0 on a trial that is left out.
    """

    times: np.ndarray
    witness: np.ndarray
    freedom: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, witness: np.ndarray, blocks: np.ndarray | None = None) -> "Witnessed":
        """Strays are judged by `times` alone, so a gap that is independent of the witness stays so."""
        with warnings.catch_warnings(action="ignore"):  # a pair that never fired together has no median
            deviations = times - np.nanmedian(times, axis=0)
            robust_sd = np.fmax(np.nanmedian(np.abs(deviations), axis=0) / 0.6745, _LEAST_SD_MS)
        kept = np.abs(deviations) <= STRAY_SD * robust_sd
        n_nearby = _nearby(kept.astype(float), blocks).clip(1)

        def less_sliding_mean(values: np.ndarray) -> np.ndarray:
            values = np.where(kept, values, 0)
            return (values - _nearby(values, blocks) / n_nearby) * kept

        witness_sd = np.sqrt((witness**2).sum(axis=0) / (witness != 0).sum(axis=0).clip(1))
        return cls(
            times=less_sliding_mean(deviations),
            witness=less_sliding_mean(witness / np.where(witness_sd > 1e-9, witness_sd, np.inf)),
            freedom=(1 - 1 / n_nearby) * kept,
        )

    @classmethod
    def gaps(
        cls, spikes: np.ndarray, late: np.ndarray, pairs: np.ndarray, blocks: np.ndarray | None = None
    ) -> "Witnessed":
        """For each row (A, B) of `pairs`: the gap B - A, witnessed by the `lateness` of all the other units."""
        a, b = pairs.T
        others = late.sum(axis=1, keepdims=True) - late[:, a] - late[:, b]
        return cls.of(spikes[:, b] - spikes[:, a], others, blocks)

    @property
    def n_trials(self) -> np.ndarray:
        return (self.freedom > 0).sum(axis=0)

    def regress(self) -> Slopes:
        """Each column of times on its witness."""
        time_squares = (self.times**2).sum(axis=0)
        witness_squares = (self.witness**2).sum(axis=0)
        freedom = self.freedom.sum(axis=0) - 1
        varies = (time_squares > 1e-12) & (witness_squares > 1e-12) & (freedom > 1)
        witness_squares = np.where(varies, witness_squares, np.nan)
        products = (self.times * self.witness).sum(axis=0)

        slope = products / witness_squares
        r = (products / np.sqrt(time_squares * witness_squares)).clip(-1 + 1e-12, 1 - 1e-12)
        error = np.sqrt(time_squares * (1 - r**2) / (witness_squares * freedom))
        return Slopes(slope=slope, error=error, r=r, p=2 * stats.t.sf(np.abs(slope / error), freedom))


def _nearby(values: np.ndarray, blocks: np.ndarray | None, power: int = 0) -> np.ndarray:
    """A Gaussian-weighted sum over the neighbouring trials of a block, each times its offset to the `power`."""
    offsets = np.arange(-3 * TREND_SD_TRIALS, 3 * TREND_SD_TRIALS + 1)
    weights = np.exp(-0.5 * (offsets / TREND_SD_TRIALS) ** 2) * offsets**power
    if blocks is None:
        return correlate1d(values, weights, axis=0, mode="constant")
    sums = np.empty_like(values)
    for block in np.unique(blocks):
        sums[blocks == block] = correlate1d(values[blocks == block], weights, axis=0, mode="constant")
    return sums
