"""The decoders that dynamical discrimination is compared with."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.utils.validation import check_is_fitted

from trialwise._base.validation import Seed, check_positive, generator
from trialwise.ode_decoding._deflection import deflection, peak_window
from trialwise.ode_decoding._features import band_power, log_welch, summary_statistics
from trialwise.ode_decoding._forest import votes_on_new
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._splits import encode_classes
from trialwise.ode_decoding._traces import Traces, as_matrix, as_traces

_TREES = 51
_BANDS = 16
_WELCH_PARTS = (4, 8, 2, 16)
_MAP_BINS = 40


class _Decoder(ClassifierMixin, BaseEstimator):
    def predict(self, traces: Traces) -> np.ndarray:
        named = self.predict_proba(traces).argmax(axis=1)
        return self.classes_[named]

    def _like_the_fit(self, traces: Traces) -> np.ndarray:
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
        traces = as_matrix(traces)
        self.classes_, self._codes = encode_classes(y, np.arange(len(traces)), minimum=1)
        self._learn(traces)
        self._known, self._seed = self._features(traces), int(generator(self.random_state).integers(2**63))
        self.n_features_in_ = traces.shape[1]
        return self

    def predict_proba(self, traces: Traces) -> np.ndarray:
        """Trials x `classes_`: the share of trees that name each class."""
        features = self._features(self._like_the_fit(traces))
        return votes_on_new(self._known, self._codes, len(self.classes_), features, _TREES, self._seed)[0]

    def _learn(self, traces: np.ndarray) -> None:
        pass

    def _features(self, traces: np.ndarray) -> np.ndarray:
        """Features x trials."""
        raise NotImplementedError


class DeflectionDecoder(_ForestDecoder):
    """The tuning-curve decoder. It takes whole sweeps, since it needs the baseline before `onset_ms`.

    `window_ms_` is placed on the training trials' peak within `epoch_ms` (by default the 250 ms from the onset).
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

    def _learn(self, traces: np.ndarray) -> None:
        self.window_ms_ = peak_window(traces, self.sampling_rate, self.onset_ms, self.epoch_ms)

    def _features(self, traces: np.ndarray) -> np.ndarray:
        return deflection(traces, self.sampling_rate, self.onset_ms, self.window_ms_)[None]


class SpectralDecoder(_ForestDecoder):
    """From the power in up to 16 logarithmic frequency bands, and the frequency of the spectrum's peak."""

    def __init__(self, sampling_rate: float = 1000.0, *, random_state: Seed = None) -> None:
        self.sampling_rate = sampling_rate
        self.random_state = random_state

    def _features(self, traces: np.ndarray) -> np.ndarray:
        if traces.shape[1] < 4:
            raise ValueError(f"a spectrum takes at least 4 samples, but the traces have {traces.shape[1]}")
        rate = check_positive(self.sampling_rate, "sampling_rate")
        return np.column_stack(band_power(traces, rate, _BANDS)).T


class WelchDecoder(_Decoder):
    """A shrinkage linear discriminant on a Welch spectrum, with all classes equally likely.

    On noisy rhythms it is a far stronger rival than `SpectralDecoder`. A segment is one of `parts_` of the trace,
    which is chosen within the training trials.
    """

    def fit(self, traces: Traces, y: ArrayLike) -> Self:
        traces = as_matrix(traces)
        self.classes_, codes = encode_classes(y, np.arange(len(traces)), minimum=2)
        model = LinearDiscriminantAnalysis("lsqr", "auto", np.full(len(self.classes_), 1 / len(self.classes_)))

        def rate(parts: int) -> float:
            return cross_val_score(model, log_welch(traces, parts), codes, cv=3, scoring="balanced_accuracy").mean()

        self.parts_ = max(_WELCH_PARTS, key=rate) if np.bincount(codes).min() >= 6 else _WELCH_PARTS[0]
        self._model, self.n_features_in_ = model.fit(log_welch(traces, self.parts_), codes), traces.shape[1]
        return self

    def predict_proba(self, traces: Traces) -> np.ndarray:
        features = log_welch(self._like_the_fit(traces), self.parts_)
        return self._model.predict_proba(features)


class SummaryDecoder(_ForestDecoder):
    """From a trace's mean, SD, skew, kurtosis, slope and crossings of its mean, and the SD and skew of its steps."""

    def __init__(self, *, random_state: Seed = None) -> None:
        self.random_state = random_state

    def _features(self, traces: np.ndarray) -> np.ndarray:
        return summary_statistics(traces).T


class OccupancyDecoder(_Decoder):
    """Maximum likelihood from where a trajectory spends its time, with no regard to how it moves.

    Each class has a smoothed map of its training points in cylindrical coordinates about their own centre and long
    axis, ignoring the angle.
    """

    def __init__(self, sampling_rate: float = 1000.0, *, window_ms: float = 100.0, n_dimensions: int = 3) -> None:
        self.sampling_rate = sampling_rate
        self.window_ms = window_ms
        self.n_dimensions = n_dimensions

    def fit(self, traces: Traces, y: ArrayLike) -> Self:
        traces = as_traces(traces)
        self.classes_, codes = encode_classes(y, np.arange(len(traces)), minimum=1)
        self.embedding_ = HankelEmbedding(**self.get_params())
        trajectories = self.embedding_.fit_transform(traces)
        self.n_features_in_ = self.embedding_.n_features_in_
        clouds = [np.vstack([trajectories[i] for i in np.flatnonzero(codes == c)]) for c in range(len(self.classes_))]
        self._frames = [
            (cloud.mean(axis=0), np.linalg.eigh(np.atleast_2d(np.cov(cloud.T)))[1][:, -1]) for cloud in clouds
        ]
        sections = [_cylindrical(cloud, *frame) for cloud, frame in zip(clouds, self._frames, strict=True)]
        self._low = np.vstack(sections).min(axis=0)
        self._width = np.maximum(np.ptp(np.vstack(sections), axis=0), np.finfo(float).tiny ** 0.5) / _MAP_BINS
        self._log_maps = [self._log_map(section) for section in sections]
        return self

    def predict_proba(self, traces: Traces) -> np.ndarray:
        """Trials x `classes_`: the posterior, with one independent point for each length of the embedding's window."""
        check_is_fitted(self)
        maps = list(zip(self._log_maps, self._frames, strict=True))
        likelihoods = [
            [log_map[self._bins(_cylindrical(trajectory, *frame))].sum() for log_map, frame in maps]
            for trajectory in self.embedding_.transform(traces)
        ]
        return special.softmax(np.divide(likelihoods, len(self.embedding_.basis_)), axis=1)

    def _bins(self, section: np.ndarray) -> tuple[np.ndarray, ...]:
        """A rim of bins takes whatever lies outside the training points' range."""
        return tuple(np.clip((section - self._low) / self._width + 1, 0, _MAP_BINS + 1).astype(int).T)

    def _log_map(self, section: np.ndarray) -> np.ndarray:
        counts = np.zeros((_MAP_BINS + 2, _MAP_BINS + 2))
        np.add.at(counts, self._bins(section), 1)
        bandwidth = section.std(axis=0) * len(section) ** (-1 / 6) / self._width  # Scott's rule
        density = ndimage.gaussian_filter(counts / len(section), bandwidth)
        return np.log(density + 0.01 / density.size)  # a floor, or one stray point would rule a class out


def _cylindrical(points: np.ndarray, centre: np.ndarray, axis: np.ndarray) -> np.ndarray:
    along = (points - centre) @ axis
    return np.column_stack([along, np.linalg.norm(points - centre - np.outer(along, axis), axis=1)])
