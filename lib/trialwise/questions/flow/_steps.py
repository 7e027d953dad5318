"""The steps of one fold, each beside a forecast from other units, and the crowding of those forecasts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space
from scipy.special import softmax

from trialwise.questions.flow._activity import Activity
from trialwise.questions.flow._states import Fold, less_mean_of_repeats, read_apart

GAUSSIAN_DISTANCE = np.sqrt(2 / np.pi)  # a Gaussian's mean distance from its mean, in SDs (Geary's ratio)

_WIDEST_SHARE = 1 / 8  # of a trial, for a window
_PAIRS_OF_BUMPS, _EM_ROUNDS, _FITTED_POINTS = 4, 30, 3000
_DIRECTIONS, _TURNS, _NEARLY_AS_HOLLOW = 12, 8, 0.5


@dataclass(frozen=True, eq=False)
class Rotation:
    """A turn of the state by `angles` (radians per bin) about orthogonal complex `axes`."""

    axes: np.ndarray
    angles: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray) -> "Rotation":
        """From trials x bins x dimensions. What makes under half a turn in a trial does not count."""
        lagged = np.einsum("kta,ktb->ab", states[:, :-1], states[:, 1:])
        sines, axes = np.linalg.eigh((lagged - lagged.T) / 2j)
        cosines = np.diag(axes.conj().T @ (lagged + lagged.T) @ axes).real / 2
        angles = np.arctan2(sines, np.abs(cosines))
        return cls(axes, np.where(np.abs(angles) * states.shape[1] < np.pi, 0, angles))

    def turned(self, states: np.ndarray, n_bins: np.ndarray) -> np.ndarray:
        """States (... x times x dimensions), each time's carried on by its own `n_bins`."""
        if not self.angles.any():
            return states
        return ((states @ self.axes) * np.exp(1j * n_bins[:, None] * self.angles) @ self.axes.conj().T).real

    def window_means(self, states: np.ndarray, times: np.ndarray, borders: list[int]) -> list[np.ndarray]:
        """The means between successive `borders`, in bins from each of `times`. The turn within them is undone.

        A plain mean would blur a rhythm. Bins before the trial's start add nothing.
        """
        held_still = self.turned(states, -np.arange(states.shape[-2]))
        sums = np.cumsum(np.insert(held_still, 0, 0, axis=-2), axis=-2)
        at_borders = [sums[..., np.clip(times + border, 0, None), :] for border in borders]
        spans = zip(at_borders, at_borders[1:], np.diff(borders), strict=False)
        return [self.turned((after - before) / width, times) for before, after, width in spans]


@dataclass(frozen=True, eq=False)
class Crowding:
    """Where states gather: Gaussian bumps of one shape, in pairs that are mirrored about the mean.

    A curved link mostly skews the states, and the mirror leaves that out.
    """

    centres: np.ndarray
    log_weights: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "Crowding":
        """By expectation and maximisation, from bumps at the first points."""
        spread = points.T @ points / len(points) + 1e-12 * np.eye(points.shape[1])
        first = points[:_PAIRS_OF_BUMPS]
        crowding = cls(np.vstack([first, -first]), np.zeros(2 * len(first)), np.linalg.inv(0.3 * spread))
        for _ in range(_EM_ROUNDS):
            shares, mirrored = np.split(crowding._shares(points), 2)
            weights = (shares + mirrored).mean(axis=1) + 1e-9
            centres = (shares - mirrored) @ points / (len(points) * weights[:, None])
            within = 1.02 * spread - (centres.T * weights) @ centres  # the excess keeps a bump from collapsing
            crowding = cls(np.vstack([centres, -centres]), np.tile(np.log(weights), 2), np.linalg.inv(within))
        return crowding

    def uphill(self, points: np.ndarray) -> np.ndarray:
        """The gradient of the log density: a field of normalised Gaussians with a leak, as Zhao and Park's is."""
        rows = points.reshape(-1, points.shape[-1])
        return ((self._shares(rows).T @ self.centres - rows) @ self.precision).reshape(points.shape)

    def _shares(self, points: np.ndarray) -> np.ndarray:
        scaled = self.centres @ self.precision
        offsets = self.log_weights - np.sum(scaled * self.centres, axis=1) / 2
        return softmax(scaled @ points.T + offsets[:, None], axis=0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Steps:
    """The held-out steps of a fold. Arrays are parts x trials x times x dimensions.

    Attributes
    ----------
    now, later : ndarray
        The state as one part gives it: over `width` bins, and over the next twice as many.
    forecast : ndarray
        Of `later`, from the other parts, up to the end of `now`.
    inputs : ndarray of shape (1, trials, times, columns)
    usable : ndarray of shape (trials, times)
    strata : ndarray of shape (trials,)
    times : ndarray of shape (times,)
        The bin at which `now` ends.
    hollow_axes : ndarray of shape (dimensions, axes)
        The directions in which the training trials' forecasts avoided their mean most.
    crowding : Crowding
        Of those forecasts, along these axes.
    """

    now: np.ndarray
    later: np.ndarray
    forecast: np.ndarray
    inputs: np.ndarray
    usable: np.ndarray
    strata: np.ndarray
    hollow_axes: np.ndarray
    crowding: Crowding
    times: np.ndarray
    width: int

    @classmethod
    def of(cls, fold: Fold, activity: Activity, rng: np.random.Generator, stretch: float = 1) -> "Steps":
        """`stretch` multiplies the width that the training trials choose."""
        training, held_out, n_bins = ~fold.held_out, fold.held_out, fold.observed.shape[1]
        whole_state = fold.aligned_parts.sum(axis=0)[training]
        rotation = Rotation.of(whole_state)
        width = int(np.clip(round(stretch * best_width(whole_state, rotation)), 1, n_bins // 4))

        # A lone part shares its noise with itself, so its forecast must end before `now` begins.
        gap = width if len(fold.parts) == 1 else 0
        times = np.arange(width + gap, n_bins - 2 * width + 1, int(np.ceil(width / 3)))
        others, own = read_apart(fold.aligned_parts)
        past = np.concatenate(rotation.window_means(others, times, [-2 * width - gap, -width - gap, -gap]), axis=3)
        now, later = rotation.window_means(own, times, [-width, 0, 2 * width])
        usable = fold.observed[:, times[:, None] + np.arange(-width, 2 * width)].min(axis=2)
        inputs = [activity.inputs[:, times[:, None] + np.arange(width) + k * width].mean(axis=2) for k in (-1, 0, 1)]

        learned = usable & training[:, None]
        causes, effects = past[:, learned].reshape(-1, past.shape[3]), later[:, learned].reshape(-1, later.shape[3])
        slopes = np.linalg.lstsq(causes.T @ causes, causes.T @ effects)[0]
        points = rng.choice(causes @ slopes, _FITTED_POINTS) if len(causes) else np.zeros((1, fold.n_dimensions))
        points = rotation.turned(points, rng.uniform(0, n_bins, len(points)))  # no phase of a rhythm is special
        hollow_axes = _hollow_axes(points, rng)
        return cls(
            now=now[:, held_out],
            later=later[:, held_out],
            forecast=past[:, held_out] @ slopes,
            inputs=np.concatenate(inputs, axis=2)[None, held_out],
            usable=usable[held_out],
            strata=activity.strata[held_out],
            hollow_axes=hollow_axes,
            crowding=Crowding.of(points @ hollow_axes),
            times=times,
            width=width,
        )

    def centred(self, values: np.ndarray) -> np.ndarray:
        return less_mean_of_repeats(values, self.usable, self.strata)

    def surrogate(self, rng: np.random.Generator) -> "Steps":
        """Each trial becomes a random blend of its repeats.

        That keeps the mean response and every correlation across units and times, and so any linear flow. But blends
        are Gaussian, so nothing nonlinear is left.
        """
        repeats = self.strata[:, None] == self.strata
        blends = repeats * rng.standard_normal(repeats.shape) / np.sqrt(repeats.sum(axis=1, keepdims=True) - 1)

        def blended(values: np.ndarray) -> np.ndarray:
            departures = self.centred(values)
            mixed = blends @ departures.reshape(*values.shape[:2], -1)
            return values - departures + mixed.reshape(values.shape)

        now, later, forecast, inputs = map(blended, (self.now, self.later, self.forecast, self.inputs))
        return replace(self, now=now, later=later, forecast=forecast, inputs=inputs)


def best_width(states: np.ndarray, rotation: Rotation) -> int:
    """The window, in bins, that is most like the next. Noise parts narrow windows, and motion wide ones."""
    n_bins = states.shape[1]

    def likeness(width: int) -> float:
        times = np.arange(width, n_bins - width + 1, width)
        before, after = rotation.window_means(states, times, [-width, 0, width])
        return float(2 * np.vdot(before, after) / (np.vdot(before, before) + np.vdot(after, after) + 1e-300))

    widths = np.unique(np.geomspace(1, max(1, _WIDEST_SHARE * n_bins), 6).round().astype(int))
    return int(max(widths, key=likeness))


def _hollow_axes(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Dimensions x axes: the direction in which points avoid their mean most, and any others that come close.

    Two wells give one axis, and a cycle two. The remaining dimensions would only add noise to the test.
    """
    variances, axes = np.linalg.eigh(points.T @ points / len(points))
    remaining = axes / np.sqrt(variances.clip(1e-9 * variances[-1] + 1e-300))
    found: list[np.ndarray] = []
    hollowness = []
    while remaining.shape[1]:
        whitened = points @ remaining
        directions = rng.standard_normal((whitened.shape[1], _DIRECTIONS))
        for _ in range(_TURNS):  # each one raises the mean distance along a direction
            directions = whitened.T @ np.sign(whitened @ directions) + 1e-9 * directions
            directions /= np.linalg.norm(directions, axis=0)
        distances = np.abs(whitened @ directions).mean(axis=0)
        best = directions[:, distances.argmax()]
        hollowness.append(distances.max() - GAUSSIAN_DISTANCE)
        if found and not hollowness[-1] > _NEARLY_AS_HOLLOW * abs(hollowness[0]):
            break
        found.append(remaining @ best)
        remaining = remaining @ null_space(best[None])
    return np.column_stack(found)
