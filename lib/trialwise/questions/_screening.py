"""The ordinary accidents of a recording that make independent units look alike.

Each rule is strict enough to leave clean recordings alone: docs/calibration.md counts what the public ones lose.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.stats import median_abs_deviation

from trialwise.recordings import Container, SpikeTrials, Sweeps, TrialTensor

_FEWEST_TRIALS, _FEWEST_REPEATS = 10, 4
_WILD_SDS = 6
_COINCIDENT_MS, _FLANK_MS = 0.5, 1.5
_DOUBLED_SHARE, _FEWEST_COINCIDENT, _OVER_FLANKS = 0.25, 20, 5
_SHARE_IF_SPARSE, _FEWEST_IF_SPARSE = 0.8, 6
_SAME_TIME_MS, _SHARE_IF_COARSE = 1e-3, 0.99
_MOST_SPIKES, _MOST_SAMPLES = 400_000, 20_000  # that are searched for doubles
_STEP_TRIALS, _ABRUPT_TRIALS, _MOST_STEPS = 30, 3, 4


def response_sizes(recording: Container) -> np.ndarray:
    """Trials x units: each unit's mean over the trial's observed span, for spikes as a count in a usual trial."""
    if isinstance(recording, SpikeTrials):
        lengths = np.ptp(recording.observed_ms, axis=1, keepdims=True)
        return recording.counts(*recording.window_ms) * np.median(lengths) / lengths
    return np.array([_observed_mean(series) for series in _series(recording)])


def wild_trials(recording: Container, sizes: np.ndarray, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the trials whose whole population lies over 6 robust SDs below, and above, its usual level.

    For spikes the level is the logarithm of their number, and for signals that of their spread within the trial.
    """
    if len(sizes) < _FEWEST_TRIALS:
        return np.zeros(len(sizes), dtype=bool), np.zeros(len(sizes), dtype=bool)
    if isinstance(recording, SpikeTrials):
        levels = np.log(sizes.sum(axis=1) + 0.5)
        usual = _usual(levels, strata)
        least_sd = 1.25 * np.exp(-usual / 2)  # few spikes vary by counting alone
        distances = _robust_distances(levels - usual, strata, np.maximum(least_sd, 0.1))
    else:
        spreads = np.array([np.nansum(_observed_mean((x - _observed_mean(x)) ** 2)) for x in _series(recording)])
        if not np.median(spreads) > 0:  # sparse activity, or one sample a trial
            return np.zeros(len(sizes), dtype=bool), np.zeros(len(sizes), dtype=bool)
        levels = np.log(spreads + 1e-6 * np.median(spreads)) / 2
        distances = _robust_distances(levels - _usual(levels, strata), strata, 0.15)
    return distances < -_WILD_SDS, distances > _WILD_SDS


def doubled_units(recording: Container, conditions: np.ndarray) -> dict[int, int]:
    """Each unit that repeats another, and that other."""
    if isinstance(recording, SpikeTrials):
        alike, rank = _coincident(recording), -np.bincount(recording.unit, minlength=recording.n_units)
    elif isinstance(recording, TrialTensor):
        alike, rank = _same_noise(recording, conditions), np.arange(len(recording.values))
    else:
        return {}
    doubles: dict[int, int] = {}
    kept: list[int] = []
    for unit in np.argsort(rank, kind="stable"):
        originals = np.flatnonzero(alike[unit, kept])
        if len(originals):
            doubles[int(unit)] = kept[originals[0]]
        else:
            kept.append(int(unit))
    return doubles


def steps(sizes: np.ndarray, strata: np.ndarray) -> list[int]:
    """The trials at which many units' rates jump, and stay there."""
    residuals = pd.DataFrame(sizes)
    residuals = (residuals - residuals.groupby(strata).transform("mean")).fillna(0).to_numpy()
    noise = np.sqrt((np.diff(residuals, axis=0) ** 2).mean(axis=0) / 2) if len(sizes) > 1 else np.zeros(0)
    if len(sizes) < 2 * _FEWEST_TRIALS or (noise > 0).sum() < 2:
        return []
    scores = residuals[:, noise > 0] / noise[noise > 0]
    borders: list[int] = []
    waiting = [(0, len(scores))]
    while waiting and len(borders) < _MOST_STEPS:
        first, stop = waiting.pop(0)
        place = _step_within(scores[first:stop])
        if place:
            borders.append(first + place)
            waiting += [(first, first + place), (first + place, stop)]
    return sorted(borders)


def _step_within(scores: np.ndarray) -> int:
    """Where the likeliest step lies, or 0 if none is both large in many units and abrupt."""
    n_trials, n_units = scores.shape
    places = np.arange(_ABRUPT_TRIALS + 1, n_trials - _ABRUPT_TRIALS)
    if len(places) < _FEWEST_TRIALS:
        return 0
    sums = np.vstack([np.zeros(n_units), scores.cumsum(axis=0)])

    def jumps(reach: int) -> tuple[np.ndarray, np.ndarray]:
        before, after = np.minimum(places, reach), np.minimum(n_trials - places, reach)
        later = (sums[places + after] - sums[places]) / after[:, None]
        earlier = (sums[places] - sums[places - before]) / before[:, None]
        return later - earlier, np.sqrt(1 / before + 1 / after)[:, None]

    jump, error = jumps(_STEP_TRIALS)
    z = jump / error
    # A drift has the same jump over many trials, but shows little of it between the nearest ones.
    abruptness = (jumps(_ABRUPT_TRIALS)[0] * jump).sum(axis=1) / (jump**2).sum(axis=1).clip(1e-12)
    many = (np.abs(z) > 3).sum(axis=1) >= max(min(3, n_units), 0.15 * n_units)
    evidence = np.where(many, (z**2).sum(axis=1), 0)
    best = int(evidence.argmax())
    changes = np.diff(scores, axis=0)
    covariance = changes.T @ changes / (2 * len(changes))  # units that vary together also jump together by chance
    large = evidence[best] > np.trace(covariance) + 8 * np.sqrt(2 * (covariance**2).sum()) + 15
    return int(places[best]) if large and abruptness[best] > 0.6 else 0


def _coincident(spikes: SpikeTrials) -> np.ndarray:
    """Units x units: whether many spikes of the sparser are within 0.5 ms of the other's, and few just beyond."""
    every = -(-len(spikes.unit) // _MOST_SPIKES) or 1
    sampled = spikes.trial % every == 0
    clock = spikes.times_ms[sampled] + spikes.trial[sampled] * (np.ptp(spikes.window_ms) + 2 * _FLANK_MS)
    order = np.argsort(clock)
    clock, unit = clock[order], spikes.unit[sampled][order].astype(np.int64)
    n_units = spikes.n_units
    gaps = np.diff(clock)[np.diff(spikes.trial[sampled][order]) == 0]
    gaps = gaps[gaps > _SAME_TIME_MS]
    if len(gaps) and gaps.min() > _FLANK_MS:  # times are rounded too coarsely to show what is near
        return _identical(clock, unit, n_units)
    near, flanks = np.zeros((2, n_units * n_units))
    first = np.arange(len(clock))
    for ahead in range(1, len(clock)):
        first = first[first + ahead < len(clock)]
        lags = clock[first + ahead] - clock[first]
        first, lags = first[lags <= _FLANK_MS], lags[lags <= _FLANK_MS]
        if not len(first):
            break
        pairs = unit[first] * n_units + unit[first + ahead]
        near += np.bincount(pairs[lags <= _COINCIDENT_MS], minlength=len(near))
        flanks += np.bincount(pairs[lags > _COINCIDENT_MS], minlength=len(near))
    near, flanks = (each.reshape(n_units, -1) + each.reshape(n_units, -1).T for each in (near, flanks))
    chance = flanks * _COINCIDENT_MS / (_FLANK_MS - _COINCIDENT_MS)
    totals = np.bincount(unit, minlength=n_units)
    share = (near - chance) / np.minimum.outer(totals, totals).clip(1)
    many = (share > _DOUBLED_SHARE) & (near >= _FEWEST_COINCIDENT)
    most_of_few = (share > _SHARE_IF_SPARSE) & (near >= _FEWEST_IF_SPARSE)
    return (many | most_of_few) & (near > _OVER_FLANKS * chance)


def _identical(clock: np.ndarray, unit: np.ndarray, n_units: int) -> np.ndarray:
    """Units x units: whether both have many spikes, and nearly all at the very same times."""
    tick = np.cumsum(np.diff(clock, prepend=clock[:1]) > _SAME_TIME_MS)
    counts = csr_array((np.ones(len(unit)), (unit, tick)), shape=(n_units, len(clock) + 1))
    products = (counts @ counts.T).toarray()
    squares = np.diag(products)
    return (products > _SHARE_IF_COARSE * np.maximum.outer(squares, squares)) & (products >= _FEWEST_COINCIDENT)


def _same_noise(tensor: TrialTensor, conditions: np.ndarray) -> np.ndarray:
    """Units x units: whether two traces share their fastest noise far more than either does with any third."""
    n_units, n_bins, n_trials = tensor.values.shape
    rows = np.arange(n_trials)[: max(_MOST_SAMPLES // n_bins, _FEWEST_TRIALS)]
    changes = np.nan_to_num(np.diff(tensor.values[:, :_MOST_SAMPLES, rows], axis=1))
    for condition in set(conditions[rows]):
        repeats = conditions[rows] == condition
        changes[:, :, repeats] -= changes[:, :, repeats].mean(axis=2, keepdims=True)
    noise = changes.reshape(n_units, -1)
    noise /= np.linalg.norm(noise, axis=1, keepdims=True).clip(1e-300)
    distances = 1 - noise @ noise.T
    np.fill_diagonal(distances, np.inf)
    if n_units < 2 or noise.shape[1] < 200:
        return np.zeros((n_units, n_units), dtype=bool)
    usual = np.median(np.sort(distances, axis=1)[:, 1:-1], axis=1) if n_units > 2 else np.full(2, 0.01)
    return (distances < 0.2) & (distances < 0.15 * np.minimum.outer(usual, usual))


def _series(recording: Container) -> list[np.ndarray]:
    """For each trial, time x units."""
    if isinstance(recording, Sweeps):
        return list(recording.traces[:, :, None])
    return list(recording.values.T) if isinstance(recording, TrialTensor) else recording.series  # type: ignore[union-attr]


def _observed_mean(series: np.ndarray) -> np.ndarray:
    n_observed = (~np.isnan(series)).sum(axis=0)
    return np.nansum(series, axis=0) / np.where(n_observed, n_observed, np.nan)


def _usual(levels: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The median of each trial's stratum. A trial with few repeats has nothing to be compared with, and is its own."""
    by_stratum = pd.Series(levels).groupby(strata)
    return np.where(by_stratum.transform("size") >= _FEWEST_REPEATS, by_stratum.transform("median"), levels)


def _robust_distances(residuals: np.ndarray, strata: np.ndarray, least_sd: np.ndarray | float) -> np.ndarray:
    """In the robust SD of all trials, or of the trial's own stratum where that is larger."""
    own_sd = 1.4826 * pd.Series(np.abs(residuals)).groupby(strata).transform("median").to_numpy()
    return residuals / np.maximum(np.maximum(own_sd, median_abs_deviation(residuals, scale="normal")), least_sd)
