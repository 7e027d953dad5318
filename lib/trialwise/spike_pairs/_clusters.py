"""The two-stage search for isolated, correlated clusters in one pair's first spikes, and their angles."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.text import card, p_text
from trialwise._base.validation import Seed, as_array, check_choice, check_count, check_positive, generator
from trialwise.spike_pairs._statistics import (
    CORRELATED_P,
    KPSS_NULLS,
    correlation,
    is_stationary,
    resampled_moments,
    trend_r2,
)
from trialwise.spike_pairs._sweep import ELLIPSE_SD, TIE, sweep

MIN_TRIALS = 30
EPSILONS_MS = np.arange(8, 100) / 20
_ANGLE_P = 0.025
_MOST_SHARED_TRIALS = 15  # with a cluster of lower epsilon
_MAX_TRIALS = 20_000  # time grows with their square
_MAX_TIME_MS = 1e9


@dataclass(frozen=True, eq=False)
class FlatCluster:
    """A Stage 1 cluster: the trials inside an untilted ellipse of 4 SD.

    Attributes
    ----------
    epsilon : float
        DBSCAN's radius, in ms.
    trials : array of int
        Rows of the first spikes.
    centre, sd : array of 2
        Of the ellipse, in ms.
    r, p : float
        Pearson's correlation of the two neurons' times.
    """

    epsilon: float
    trials: np.ndarray = field(repr=False)
    centre: np.ndarray
    sd: np.ndarray
    r: float
    p: float

    @classmethod
    def of(
        cls, trials: np.ndarray, times: np.ndarray, centre: np.ndarray, sd: np.ndarray, epsilon: float = 0.0
    ) -> "FlatCluster":
        r, p = correlation(*times.T)
        return cls(epsilon=epsilon, trials=trials, centre=centre, sd=sd, r=r, p=p)

    def _repr_markdown_(self) -> str:
        facts = {"ε": f"{self.epsilon:g} ms", "trials": len(self.trials), "r": f"{self.r:.2f}, {p_text(self.p)}"}
        return card("Stage 1 cluster", facts)


@dataclass(frozen=True, eq=False)
class Cluster:
    """A Stage 2 cluster, a whole response distribution, or either with adaptation removed.

    Attributes
    ----------
    trials, order : array of int
        Each member's row of the first spikes, and its place among the trials on which both neurons fired.
    times : array, members x 2
        Their spike times, in ms.
    mean, covariance : array of 2, array 2 x 2
        Averaged over resamples.
    r, p : float
        Pearson's correlation.
    angle, interval : float, (float, float)
        The principal axis's theta, from 0 to 180 degrees, and its 95% interval.
    p45, p0 : float
        The angle's p-values against the diagonal, and against either axis.
    p_gain : float
        The p-value against a state that moves both neurons equally, whatever their own noise.
    stationary : bool
        Whether it is correlated while neither neuron drifts or depends on its previous trial.
    flat : FlatCluster or None
        The Stage 1 cluster that it grew from.
    """

    trials: np.ndarray = field(repr=False)
    times: np.ndarray = field(repr=False)
    order: np.ndarray = field(repr=False)
    mean: np.ndarray = field(repr=False)
    covariance: np.ndarray = field(repr=False)
    r: float
    p: float
    angle: float
    interval: tuple[float, float]
    p45: float
    p0: float
    p_gain: float
    stationary: bool
    flat: FlatCluster | None = field(default=None, repr=False)

    @property
    def epsilon(self) -> float | None:
        """DBSCAN's radius for the Stage 1 cluster that this one grew from, if it did."""
        return self.flat.epsilon if self.flat else None

    @property
    def angle45(self) -> float:
        """The angle folded so that the order of the two neurons does not matter; negative if r is."""
        return min(self.angle, 90 - self.angle)

    @property
    def warped(self) -> bool:
        """Whether the angle lies between 0 and 45 degrees, and differs significantly from both."""
        return self.angle < 90 and max(self.p45, self.p0) <= _ANGLE_P

    @property
    def warped_beyond_noise(self) -> bool:
        """Whether unequal noise in the two neurons cannot explain the warping. Ours, not the paper's.

        A state that moves both equally gives a covariance no larger than either variance.
        """
        return self.warped and self.p_gain <= _ANGLE_P

    @property
    def state(self) -> np.ndarray:
        """Each trial's position along the principal axis, in SDs; positive is late."""
        theta = np.radians(self.angle)
        position = (self.times - self.mean) @ [np.cos(theta), np.sin(theta)]
        return position / position.std()

    @property
    def trend_r2(self) -> float:
        """The share of both neurons' variance that a straight line over trials explains."""
        return trend_r2(self.times, self.order)

    def _repr_markdown_(self) -> str:
        facts = {
            "trials": len(self.trials),
            "r": f"{self.r:.2f}, {p_text(self.p)}",
            "angle θ": "{:.1f}° ({:.1f}° to {:.1f}°)".format(self.angle, *self.interval),
            "warped": "yes" if self.warped else "no",
            "stationary": "yes" if self.stationary else "no",
        }
        return card("Cluster", facts)


@dataclass(frozen=True)
class Clusters:
    """What the two stages found, each in order of epsilon."""

    stage1: list[FlatCluster]
    stage2: list[Cluster]


def find_clusters(
    first_spikes_ms: ArrayLike,
    *,
    n_bootstraps: int = 10_000,
    isolation_floor_ms: float = 0.5,
    drop_duplicates: bool = True,
    kpss: str = "constant",
    random_state: Seed = None,
) -> Clusters:
    """Stage 1 and Stage 2 clusters of one pair's first spikes (Isbister et al. 2021, Sci Rep 11:15066).

    The defaults are those of the authors' program, which made the published numbers.

    Parameters
    ----------
    first_spikes_ms : array, trials x 2
        In order of recording, with NaN where a neuron was silent. Nothing is found unless both fired on 30 trials.
    n_bootstraps : int
        Resamples for each ellipse and angle.
    isolation_floor_ms : float
        The least semi-axis of an isolation ellipse. The paper's text has 1.5.
    drop_duplicates : bool
        Whether Stage 1 clusters with the same members count once. The text keeps them all.
    kpss : "constant" or "trend"
        The null of the KPSS test. The text has "trend".
    random_state : int, Generator or None

    Returns
    -------
    Clusters

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> times = 12 + rng.normal(size=(100, 1)) * [1.0, 0.5] + rng.normal(0, 0.1, (100, 2))
    >>> cluster = find_clusters(times, random_state=0).stage2[0]
    >>> 24 < cluster.angle < 29, cluster.warped
    (True, True)
    """
    bootstrap = Bootstrap(n_bootstraps, kpss, random_state)
    trials, times = both_fired(first_spikes_ms)
    stage1 = _stage1(trials, times, isolation_floor_ms, drop_duplicates)
    return Clusters(stage1=stage1, stage2=stage2_of(stage1, trials, times, bootstrap))


def find_flat_clusters(
    first_spikes_ms: ArrayLike, *, isolation_floor_ms: float = 0.5, drop_duplicates: bool = True
) -> list[FlatCluster]:
    """Stage 1 of `find_clusters` alone, with the same arguments.

    Examples
    --------
    >>> times = np.random.default_rng(0).normal(12, 0.2, (50, 2))
    >>> len(find_flat_clusters(times)[-1].trials)
    50
    """
    trials, times = both_fired(first_spikes_ms)
    return _stage1(trials, times, isolation_floor_ms, drop_duplicates)


def unclustered(
    first_spikes_ms: ArrayLike, *, n_bootstraps: int = 10_000, kpss: str = "constant", random_state: Seed = None
) -> Cluster | None:
    """All trials on which both neurons fired, measured as one cluster. The arguments are those of `find_clusters`.

    Returns
    -------
    Cluster or None
        None unless there are 30 such trials, correlated at p < 0.005.

    Examples
    --------
    >>> unclustered(np.random.default_rng(0).normal(12, 1, (50, 2))) is None
    True
    """
    bootstrap = Bootstrap(n_bootstraps, kpss, random_state)
    trials, times = both_fired(first_spikes_ms)
    _, p = correlation(*times.T)
    if len(trials) < MIN_TRIALS or p >= CORRELATED_P:
        return None
    return bootstrap.measure(trials, times, order=np.arange(len(trials)))


def both_fired(first_spikes_ms: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The rows without NaN, and their times to the nanosecond, which undoes a conversion from seconds."""
    spikes = as_array(first_spikes_ms, "first_spikes_ms", ("trial", "neuron"), allow_nan=True)
    if spikes.shape[1] != 2:
        raise ValueError(f"first_spikes_ms must have the shape trials x 2, but has the shape {spikes.shape}")
    trials = np.flatnonzero(~np.isnan(spikes).any(axis=1))
    if len(trials) > _MAX_TRIALS:
        raise ValueError(f"both neurons fired on {len(trials)} trials; the limit is {_MAX_TRIALS} per condition")
    times = np.ascontiguousarray(spikes[trials])
    if np.abs(times).max(initial=0) > _MAX_TIME_MS:
        raise ValueError(f"first_spikes_ms holds times beyond {_MAX_TIME_MS:g} ms; count them from the stimulus")
    return trials, times.round(6)


def _stage1(trials: np.ndarray, times: np.ndarray, floor_ms: float, drop_duplicates: bool) -> list[FlatCluster]:
    floor_ms = check_positive(floor_ms, "isolation_floor_ms")
    if len(trials) < MIN_TRIALS:
        return []
    clusters = []
    seen = set()
    for epsilon, members, centre, sd in sweep(times, EPSILONS_MS, floor_ms, MIN_TRIALS):
        if drop_duplicates and members.tobytes() in seen:
            continue
        seen.add(members.tobytes())
        clusters.append(FlatCluster.of(trials[members], times[members], centre, sd, epsilon))
    return clusters


def stage2_of(
    stage1: list[FlatCluster], trials: np.ndarray, times: np.ndarray, bootstrap: "Bootstrap"
) -> list[Cluster]:
    """Twice refit a tilted ellipse to each correlated cluster, and then measure what it holds."""
    clusters: list[Cluster] = []
    for flat in stage1:
        if flat.p >= CORRELATED_P:
            continue
        members = np.searchsorted(trials, flat.trials)
        for _ in range(2):
            mean, covariance = bootstrap.ellipse(times[members])
            members = _within_ellipse(times, mean, covariance)
        overlaps = (np.isin(trials[members], earlier.trials).sum() for earlier in clusters)
        if all(overlap <= _MOST_SHARED_TRIALS for overlap in overlaps):
            clusters.append(bootstrap.measure(trials[members], times[members], order=members, flat=flat))
    return clusters


def _within_ellipse(times: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    # Perfectly correlated neurons have no width, so the ellipse gets a sliver.
    squared = ((times - mean) @ axes) ** 2 / np.maximum(variances, 1e-12 * variances[1] + TIE**2)
    return np.flatnonzero(squared.sum(axis=1) <= ELLIPSE_SD**2 + TIE)


class Bootstrap:
    """The settings and the random stream with which one pair's clusters are measured."""

    def __init__(self, n_bootstraps: int, kpss: str, random_state: Seed) -> None:
        check_choice(kpss, "kpss", tuple(KPSS_NULLS))
        self.n_bootstraps = check_count(n_bootstraps, "n_bootstraps", minimum=2)
        self.kpss = kpss
        self._rng = generator(random_state)

    def ellipse(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance, averaged over resamples."""
        return _average_ellipse(resampled_moments(times, self.n_bootstraps, self._rng))

    def measure(
        self,
        trials: np.ndarray,
        times: np.ndarray,
        *,
        order: np.ndarray,
        flat: FlatCluster | None = None,
        test_lag: bool = True,
    ) -> Cluster:
        moments = resampled_moments(times, self.n_bootstraps, self._rng)
        mean, covariance = _average_ellipse(moments)
        r, p = correlation(*times.T)

        _, _, xx, yy, xy = moments.T
        doubled = np.arctan2(2 * xy, xx - yy)  # twice the principal axis's angle
        angle, interval = _average_angle(doubled)
        angles = (np.degrees(doubled) / 2).round(9) % 180  # rounding keeps an exact 45 from tipping over
        # Equal gains cannot give a covariance above either variance.
        share_with_equal_gains = min(np.mean(xy <= variance * (1 + 1e-9)) for variance in (xx, yy))
        return Cluster(
            trials=trials,
            times=times,
            order=order,
            mean=mean,
            covariance=covariance,
            r=r,
            p=p,
            angle=angle,
            interval=interval,
            p45=_two_sided((angles > 45) & (angles <= 90), ties=angles == 45),
            p0=_two_sided(angles < 90, ties=angles % 90 == 0),
            p_gain=min(1.0, 2 * float(share_with_equal_gains)),
            stationary=is_stationary(times, order, self.kpss, test_lag=test_lag),
            flat=flat,
        )


def _average_ellipse(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, xx, yy, xy = moments.mean(axis=0)
    return np.array([x, y]), np.array([[xx, xy], [xy, yy]])


def _average_angle(doubled: np.ndarray) -> tuple[float, tuple[float, float]]:
    """In degrees, with its 95% interval. An axis has no sign, so its angles are averaged after doubling."""
    centre = np.arctan2(np.sin(doubled).sum(), np.cos(doubled).sum())
    deviations = np.degrees((doubled - centre + np.pi) % (2 * np.pi) - np.pi) / 2
    angle = float(np.degrees(centre) / 2 % 180)
    low, high = angle + np.percentile(deviations, [2.5, 97.5])
    return angle, (float(low), float(high))


def _two_sided(on_one_side: np.ndarray, ties: np.ndarray) -> float:
    """Ties count for the null, or two identical neurons would differ from 45 degrees."""
    smaller = min((on_one_side | ties).mean(), (~on_one_side | ties).mean())
    return float(min(1, 2 * smaller))
