"""What a cluster is, and how its angle is measured."""

from dataclasses import dataclass, field

import numpy as np

from trialwise._base.text import card, p_text
from trialwise._base.validation import Seed, check_choice, check_count, generator
from trialwise.spike_pairs._bootstrap import resampled_moments
from trialwise.spike_pairs._stationarity import KPSS_NULLS, is_stationary, trend_r2
from trialwise.spike_pairs._statistics import correlation

_ANGLE_P = 0.025


@dataclass(frozen=True, eq=False)
class FlatCluster:
    """A Stage 1 cluster: the `trials` (row indices) within 4 `sd` of `centre`, with their correlation."""

    epsilon: float
    trials: np.ndarray = field(repr=False)
    centre: np.ndarray
    sd: np.ndarray
    r: float
    p: float

    def _repr_markdown_(self) -> str:
        facts = {"ε": f"{self.epsilon:g} ms", "trials": len(self.trials), "r": f"{self.r:.2f}, {p_text(self.p)}"}
        return card("Stage 1 cluster", facts)


@dataclass(frozen=True, eq=False)
class Cluster:
    """A Stage 2 cluster, a whole response distribution, or either with adaptation removed.

    `trials` are row indices and `times` their spike times in ms. `order` counts only trials on which both fired.
    `mean` and `covariance` are averages over resamples. `angle` is the principal axis's theta in degrees,
    0-180, with its 95% `interval`; `p45` and `p0` test it against the diagonal and against either axis.
    `p_gain` tests whether the state moves both neurons equally, whatever their own noise.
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


class Estimator:
    """The settings and the random stream with which one pair's clusters are measured."""

    def __init__(self, n_bootstraps: int, kpss: str, random_state: Seed) -> None:
        check_choice(kpss, "kpss", tuple(KPSS_NULLS))
        self.n_bootstraps = check_count(n_bootstraps, "n_bootstraps", minimum=2)
        self.kpss = kpss
        self._rng = generator(random_state)

    def ellipse(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _average(resampled_moments(times, self.n_bootstraps, self._rng))

    def measure(
        self,
        trials: np.ndarray,
        times: np.ndarray,
        order: np.ndarray,
        flat: FlatCluster | None = None,
        *,
        test_lag: bool = True,
    ) -> Cluster:
        moments = resampled_moments(times, self.n_bootstraps, self._rng)
        # An axis has no sign, so angles are averaged after doubling. Rounding keeps an exact 45 from tipping over.
        doubled = np.arctan2(2 * moments[:, 4], moments[:, 2] - moments[:, 3])
        centre = np.arctan2(np.sin(doubled).sum(), np.cos(doubled).sum())
        deviations = np.degrees((doubled - centre + np.pi) % (2 * np.pi) - np.pi) / 2
        angle = float(np.degrees(centre) / 2 % 180)
        low, high = angle + np.percentile(deviations, [2.5, 97.5])
        angles = (np.degrees(doubled) / 2).round(9) % 180
        return Cluster(
            trials,
            times,
            order,
            *_average(moments),
            *correlation(*times.T),
            angle=angle,
            interval=(float(low), float(high)),
            p45=_two_sided((angles > 45) & (angles <= 90), ties=angles == 45),
            p0=_two_sided(angles < 90, ties=angles % 90 == 0),
            p_gain=float(min(1, 2 * (moments[:, 4:] <= moments[:, 2:4] * (1 + 1e-9)).mean(axis=0).min())),
            stationary=is_stationary(times, order, self.kpss, test_lag=test_lag),
            flat=flat,
        )


def _average(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, xx, yy, xy = moments.mean(axis=0)
    return np.array([x, y]), np.array([[xx, xy], [xy, yy]])


def _two_sided(on_one_side: np.ndarray, ties: np.ndarray) -> float:
    """Ties count for the null, or two identical neurons would differ from 45 degrees."""
    smaller = min((on_one_side | ties).mean(), (~on_one_side | ties).mean())
    return float(min(1, 2 * smaller))
