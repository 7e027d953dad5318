"""The plainer decoders that equations are compared with, and the descriptions of a trace that they use."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal, special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.utils.validation import check_is_fitted

from trialwise._base.validation import Seed, check_positive, generator
from trialwise.ode_decoding._forest import votes_on_new
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._inputs import Traces, as_matrix, as_varying_rows, encode_classes
from trialwise.ode_decoding._preprocessing import deflection, peak_window

_N_TREES = 51
_N_BANDS = 16
_PADDING = 4  # a periodogram's length over the trace's
_WELCH_PARTS = (4, 8, 2, 16)
_WELCH_BANDS = 128
_SHORTEST_SEGMENT = 16
_MAP_BINS = 40


def band_power(traces: np.ndarray, sampling_rate: float, n_bands: int) -> tuple[np.ndarray, np.ndarray]:
    """The power in up to `n_bands` logarithmic bands (trials x bands), and each trial's peak frequency in Hz."""
    hz, power = signal.periodogram(traces, sampling_rate, "hann", nfft=_PADDING * traces.shape[1], detrend="linear")
    edges = np.geomspace(min(_PADDING, len(hz) - 1), len(hz), n_bands + 1)
    starts = np.unique(edges[:-1].astype(int))
    return np.add.reduceat(power, starts, axis=1), hz[power.argmax(axis=1)]


def log_welch(traces: np.ndarray, parts: int) -> np.ndarray:
    """Trials x bands: log power by Welch's method, in segments of one of `parts` of the trace."""
    length = min(max(traces.shape[1] // parts, _SHORTEST_SEGMENT), traces.shape[1])
    _, power = signal.welch(traces, nperseg=length, noverlap=3 * length // 4)
    edges = np.geomspace(1, power.shape[1], _WELCH_BANDS + 1)  # only high frequencies are pooled
    starts = np.unique(edges[:-1].astype(int)).clip(max=power.shape[1] - 1)
    bands = np.add.reduceat(power, starts, axis=1)
    floor = 1e-12 * bands.max(axis=1, keepdims=True)
    return np.log(bands + floor + np.finfo(float).tiny)


def summary_statistics(traces: np.ndarray) -> np.ndarray:
    """Trials x 8: mean, SD, skew, kurtosis, slope, crossings of the mean, and the relative SD and skew of the steps."""
    mean = traces.mean(axis=1)
    centred = traces - mean[:, None]
    sd, skew, kurtosis = _shape(centred)
    slope = centred @ np.linspace(-1, 1, traces.shape[1])
    crossings = np.diff(centred > 0, axis=1).sum(axis=1)
    step_sd, step_skew, _ = _shape(np.diff(centred, axis=1) if traces.shape[1] > 1 else centred)
    roughness = step_sd / np.where(sd, sd, 1)
    return np.column_stack([mean, sd, skew, kurtosis, slope, crossings, roughness, step_skew])


def _shape(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's SD, skew and kurtosis, which are 0 for a flat row."""
    sd = rows.std(axis=1)
    z = (rows - rows.mean(axis=1, keepdims=True)) / np.where(sd, sd, 1)[:, None]
    squares = z * z
    return sd, (squares * z).mean(axis=1), (squares**2).mean(axis=1)


class _Decoder(ClassifierMixin, BaseEstimator):
    def predict(self, traces: Traces) -> np.ndarray:
        likeliest = self.predict_proba(traces).argmax(axis=1)
        return self.classes_[likeliest]

    def _as_in_the_fit(self, traces: Traces) -> np.ndarray:
        check_is_fitted(self)
        traces = as_matrix(traces)
        if traces.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {traces.shape[1]} features, but {type(self).__name__} is expecting {self.n_features_in_} "
                "features as input: the traces must have as many samples as in the fit"
            )
        return traces


class _ForestDecoder(_Decoder):
    """The same forest as the equations get, on other features."""

    random_state: Seed

    def fit(self, traces: Traces, y: ArrayLike) -> Self:
        """`traces` is trials x samples, and `y` their labels."""
        traces = as_matrix(traces)
        self.classes_, self._codes = encode_classes(y, np.arange(len(traces)), minimum=1)
        self._learn_features(traces)
        self._known = self._features(traces)
        self._seed = int(generator(self.random_state).integers(2**63))
        self.n_features_in_ = traces.shape[1]
        return self

    def predict_proba(self, traces: Traces) -> np.ndarray:
        """Trials x `classes_`: the share of trees that name each class."""
        features = self._features(self._as_in_the_fit(traces))
        return votes_on_new(self._known, self._codes, len(self.classes_), features, _N_TREES, self._seed)[0]

    def _learn_features(self, traces: np.ndarray) -> None:
        """Most features need nothing from the training trials."""

    def _features(self, traces: np.ndarray) -> np.ndarray:
        """Features x trials."""
        raise NotImplementedError


class DeflectionDecoder(_ForestDecoder):
    """The tuning-curve decoder of Johnson et al. 2020: a random forest on each trial's `deflection`.

    Parameters
    ----------
    sampling_rate : float
        In Hz.
    onset_ms : float
        From a trace's first sample. Give whole sweeps, since the baseline lies before it.
    epoch_ms : (float, float), optional
        Where the training trials' peak is sought, on which `window_ms_` is placed. By default 250 ms from the onset.

    Examples
    --------
    >>> steps = np.outer([1, 2, 8, 9], np.arange(400) >= 100)
    >>> DeflectionDecoder(1000, 100, random_state=0).fit(steps, list("aabb")).predict(steps[[0, 3]]).tolist()
    ['a', 'b']
    """

    def __init__(
        self,
        sampling_rate: float = 1000.0,
        onset_ms: float = 0.0,
        epoch_ms: tuple[float, float] | None = None,
        *,
        random_state: Seed = None,
    ) -> None:
        self.sampling_rate = sampling_rate
        self.onset_ms = onset_ms
        self.epoch_ms = epoch_ms
        self.random_state = random_state

    def _learn_features(self, traces: np.ndarray) -> None:
        self.window_ms_ = peak_window(traces, self.sampling_rate, self.onset_ms, self.epoch_ms)

    def _features(self, traces: np.ndarray) -> np.ndarray:
        return deflection(traces, self.sampling_rate, self.onset_ms, self.window_ms_)[None]


class SpectralDecoder(_ForestDecoder):
    """A random forest on the power in up to 16 logarithmic frequency bands, and the frequency of the spectrum's peak.

    >>> waves = np.sin(np.outer([0.1, 0.11, 0.5, 0.51], np.arange(400)))
    >>> SpectralDecoder(1000, random_state=0).fit(waves, list("aabb")).predict(waves[[0, 3]]).tolist()
    ['a', 'b']
    """

    def __init__(self, sampling_rate: float = 1000.0, *, random_state: Seed = None) -> None:
        self.sampling_rate = sampling_rate
        self.random_state = random_state

    def _features(self, traces: np.ndarray) -> np.ndarray:
        if traces.shape[1] < 4:
            raise ValueError(f"a spectrum takes at least 4 samples, but the traces have {traces.shape[1]}")
        power, peak_hz = band_power(traces, check_positive(self.sampling_rate, "sampling_rate"), _N_BANDS)
        return np.column_stack([power, peak_hz]).T


class SummaryDecoder(_ForestDecoder):
    """A random forest on a trace's mean, SD, skew, kurtosis, slope and crossings, and the SD and skew of its steps.

    >>> noise = np.random.default_rng(0).normal([[0]] * 10 + [[5]] * 10, 1, (20, 100))
    >>> SummaryDecoder(random_state=0).fit(noise, [0] * 10 + [5] * 10).predict(noise[[0, -1]])
    array([0, 5])
    """

    def __init__(self, *, random_state: Seed = None) -> None:
        self.random_state = random_state

    def _features(self, traces: np.ndarray) -> np.ndarray:
        return summary_statistics(traces).T


class WelchDecoder(_Decoder):
    """A shrinkage linear discriminant on a log Welch spectrum, with all classes equally likely.

    On noisy rhythms it is a far stronger rival than `SpectralDecoder`.

    Attributes
    ----------
    parts_ : int
        A segment is one of so many parts of the trace. It is chosen within the training trials.

    Examples
    --------
    >>> from trialwise.simulate.visual_cortex import simulate_oscillator
    >>> hz = np.tile([10, 60], 10)
    >>> traces = simulate_oscillator(hz, random_state=0)
    >>> WelchDecoder().fit(traces[:16], hz[:16]).predict(traces[16:])
    array([10, 60, 10, 60])
    """

    def fit(self, traces: Traces, y: ArrayLike) -> Self:
        """`traces` is trials x samples, and `y` their labels."""
        traces = as_matrix(traces)
        self.classes_, codes = encode_classes(y, np.arange(len(traces)), minimum=2)
        priors = np.full(len(self.classes_), 1 / len(self.classes_))
        model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors)

        def rate(parts: int) -> float:
            return cross_val_score(model, log_welch(traces, parts), codes, cv=3, scoring="balanced_accuracy").mean()

        can_choose = np.bincount(codes).min() >= 6
        self.parts_ = max(_WELCH_PARTS, key=rate) if can_choose else _WELCH_PARTS[0]
        self._model = model.fit(log_welch(traces, self.parts_), codes)
        self.n_features_in_ = traces.shape[1]
        return self

    def predict_proba(self, traces: Traces) -> np.ndarray:
        """Trials x `classes_`."""
        features = log_welch(self._as_in_the_fit(traces), self.parts_)
        return self._model.predict_proba(features)


class OccupancyDecoder(_Decoder):
    """Maximum likelihood from where a trajectory spends its time, with no regard to how it moves (Johnson et al. 2020).

    Each class has a smoothed map of its training points, in cylindrical coordinates about their own centre and long
    axis, without the angle. The parameters are `HankelEmbedding`'s.

    >>> noise = np.random.default_rng(0).normal(0, [[1]] * 4 + [[5]] * 4, (8, 300))
    >>> OccupancyDecoder(1000, window_ms=10).fit(noise, [1] * 4 + [5] * 4).predict(noise[[0, -1]])
    array([1, 5])
    """

    def __init__(self, sampling_rate: float = 1000.0, *, window_ms: float = 100.0, n_dimensions: int = 3) -> None:
        self.sampling_rate = sampling_rate
        self.window_ms = window_ms
        self.n_dimensions = n_dimensions

    def fit(self, traces: Traces, y: ArrayLike) -> Self:
        """`traces` is trials x samples, of any lengths, and `y` their labels."""
        traces = as_varying_rows(traces)
        self.classes_, codes = encode_classes(y, np.arange(len(traces)), minimum=1)
        self.embedding_ = HankelEmbedding(**self.get_params())
        trajectories = self.embedding_.fit_transform(traces)
        self.n_features_in_ = self.embedding_.n_features_in_

        self._frames, sections = [], []
        for code in range(len(self.classes_)):
            points = np.vstack([trajectories[row] for row in np.flatnonzero(codes == code)])
            centre = points.mean(axis=0)
            long_axis = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))[1][:, -1]
            self._frames.append((centre, long_axis))
            sections.append(_cylindrical(points, centre, long_axis))
        everywhere = np.vstack(sections)
        self._low = everywhere.min(axis=0)
        self._bin_width = np.maximum(np.ptp(everywhere, axis=0), np.finfo(float).tiny ** 0.5) / _MAP_BINS
        self._log_maps = [self._log_map(section) for section in sections]
        return self

    def predict_proba(self, traces: Traces) -> np.ndarray:
        """Trials x `classes_`: the posterior, with one independent point for each length of the embedding's window."""
        check_is_fitted(self)
        likelihoods = np.array([self._log_likelihoods(each) for each in self.embedding_.transform(traces)])
        return special.softmax(likelihoods / len(self.embedding_.basis_), axis=1)

    def _log_likelihoods(self, trajectory: np.ndarray) -> list[float]:
        by_class = zip(self._log_maps, self._frames, strict=True)
        return [log_map[self._bins(_cylindrical(trajectory, *frame))].sum() for log_map, frame in by_class]

    def _bins(self, section: np.ndarray) -> tuple[np.ndarray, ...]:
        """A rim of bins takes whatever lies outside the training points' range."""
        places = (section - self._low) / self._bin_width + 1
        return tuple(np.clip(places, 0, _MAP_BINS + 1).astype(int).T)

    def _log_map(self, section: np.ndarray) -> np.ndarray:
        counts = np.zeros((_MAP_BINS + 2, _MAP_BINS + 2))
        np.add.at(counts, self._bins(section), 1)
        bandwidth = section.std(axis=0) * len(section) ** (-1 / 6) / self._bin_width  # Scott's rule
        density = ndimage.gaussian_filter(counts / len(section), bandwidth)
        return np.log(density + 0.01 / density.size)  # a floor, or one stray point would rule a class out


def _cylindrical(points: np.ndarray, centre: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Points x 2: how far along the axis, and how far from it."""
    along = (points - centre) @ axis
    away = np.linalg.norm(points - centre - np.outer(along, axis), axis=1)
    return np.column_stack([along, away])
