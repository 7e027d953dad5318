"""Expanding one trace into a trajectory: delay embedding, then singular value decomposition."""

from typing import Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from trialwise._base.jit import kernel
from trialwise._base.validation import check_count, check_positive
from trialwise.ode_decoding._inputs import Traces, as_rows, as_varying_rows
from trialwise.ode_decoding._preprocessing import downsample, samples_in
from trialwise.ode_decoding._sindy import fewest_points


class HankelEmbedding(TransformerMixin, BaseEstimator):
    """Turn each trace into a trajectory, by projecting its recent past on the training trials' main axes.

    The axes are the leading singular vectors of the Hankel matrix, whose rows are all windows of `window_ms` (Johnson
    et al. 2020). No window straddles two trials.

    Parameters
    ----------
    sampling_rate : float
        In Hz. Faster traces are first averaged down to about 1 kHz.
    window_ms : float
        The longest delay.
    n_dimensions : int
        How many axes are kept.

    Attributes
    ----------
    basis_ : array, delays x dimensions
        The latest sample first.
    centre_ : array, dimensions
        The training trials' mean, which is subtracted.
    singular_values_ : array, delays
    rate_ : float
        The trajectories' sampling rate, in Hz.

    Examples
    --------
    >>> traces = np.random.default_rng(0).normal(size=(4, 300))
    >>> HankelEmbedding(1000, window_ms=50).fit_transform(traces)[0].shape
    (250, 3)
    """

    def __init__(self, sampling_rate: float = 1000.0, *, window_ms: float = 100.0, n_dimensions: int = 3) -> None:
        self.sampling_rate = sampling_rate
        self.window_ms = window_ms
        self.n_dimensions = n_dimensions

    def fit(self, traces: Traces, y: object = None) -> Self:
        """Learn the axes from trials x samples, whose lengths may differ."""
        traces = as_rows(traces)
        prepared, self.rate_, n_delays = self._prepare(traces)
        self.n_features_in_ = max(map(len, traces))
        gram, mean = _moments_of_windows(prepared, n_delays)
        powers, vectors = linalg.eigh(gram)
        self.basis_ = _with_fixed_signs(vectors[:, ::-1][:, : self.n_dimensions])
        self.singular_values_ = np.sqrt(np.maximum(powers[::-1], 0))
        self.centre_ = mean @ self.basis_
        return self

    def transform(self, traces: Traces) -> list[np.ndarray]:
        """One trajectory, time x dimensions, per trial."""
        check_is_fitted(self)
        prepared, _, _ = self._prepare(traces)
        # Copies, since numba would compile the kernel again for each read-only or strided array.
        basis = np.array(self.basis_[::-1].T, order="C")
        return [_projected(np.array(trace), basis, self.centre_.copy()) for trace in prepared]

    def _prepare(self, traces: Traces) -> tuple[list[np.ndarray], float, int]:
        """The traces at about 1 kHz or less, that rate, and the number of delays."""
        n_dimensions = check_count(self.n_dimensions, "n_dimensions")
        rows = as_varying_rows(traces)
        _, rate = downsample(rows[0][None], self.sampling_rate)
        n_delays = samples_in(check_positive(self.window_ms, "window_ms"), rate)
        if n_delays + 1 < n_dimensions:
            raise ValueError(
                f"window_ms = {self.window_ms:g} spans {n_delays + 1} samples at {rate:g} Hz, "
                f"too few for {n_dimensions} dimensions"
            )
        needed = (n_delays + fewest_points(n_dimensions)) * round(self.sampling_rate / rate)
        for trial, trace in enumerate(rows):
            if len(trace) < needed:
                raise ValueError(
                    f"trial {trial} is too short: it has {len(trace)} samples, but a {self.window_ms:g} ms embedding "
                    f"and the fit of its equations need {needed}"
                )
        if rate < self.sampling_rate:
            rows = [downsample(trace[None], self.sampling_rate)[0][0] for trace in rows]
        return rows, rate, n_delays


def _with_fixed_signs(basis: np.ndarray) -> np.ndarray:
    """Each axis's peak is made positive. An odd axis has two of equal size, so only the recent half counts."""
    recent = basis[: len(basis) // 2 + 1]
    peaks = recent[np.abs(recent).argmax(axis=0), np.arange(basis.shape[1])]
    return basis * np.sign(peaks)


def _moments_of_windows(traces: list[np.ndarray], n_delays: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrix and the mean of all windows, latest sample first.

    A column of the Hankel matrix is its neighbour, but for one sample at each end. So only the first takes a whole
    pass, and each further one gains a sample of the `tails` and loses one of the `heads`.
    """
    heads = np.array([trace[:n_delays] for trace in traces])
    tails = np.array([trace[len(trace) - n_delays :] for trace in traces])
    first_columns = [trace[: len(trace) - n_delays] for trace in traces]

    gram = np.empty((n_delays + 1, n_delays + 1))
    gram[0] = gram[:, 0] = sum(map(np.correlate, traces, first_columns))
    change = tails.T @ tails - heads.T @ heads
    for row in range(n_delays):
        gram[row + 1, 1:] = gram[row, :-1] + change[row]

    first_total = sum(column.sum() for column in first_columns)
    totals = first_total + np.append(0, (tails - heads).sum(axis=0).cumsum())
    return gram[::-1, ::-1], totals[::-1] / sum(map(len, first_columns))


@kernel(fastmath={"contract"})
def _projected(trace: np.ndarray, basis: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Every window on `basis`, which is dimensions x delays with the earliest sample first."""
    n_dimensions, width = basis.shape
    n_windows = len(trace) - width + 1
    trajectory = np.empty((n_windows, n_dimensions))
    total = np.empty(n_windows)
    for dimension in range(n_dimensions):
        for t in range(n_windows):
            total[t] = -centre[dimension]
        for delay in range(0, width - 3, 4):  # four a pass, or storing would take longer than multiplying
            w0, w1 = basis[dimension, delay], basis[dimension, delay + 1]
            w2, w3 = basis[dimension, delay + 2], basis[dimension, delay + 3]
            x = trace[delay:]
            for t in range(n_windows):
                total[t] += w0 * x[t] + w1 * x[t + 1] + w2 * x[t + 2] + w3 * x[t + 3]
        for t in range(n_windows):
            for delay in range(width - width % 4, width):
                total[t] += basis[dimension, delay] * trace[t + delay]
            trajectory[t, dimension] = total[t]
    return trajectory
