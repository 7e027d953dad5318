"""Expanding one trace into a trajectory: delay embedding, then singular value decomposition."""

from typing import Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from trialwise._base.jit import kernel
from trialwise._base.validation import check_count, check_positive
from trialwise.ode_decoding._library import EDGE, factors
from trialwise.ode_decoding._preprocessing import downsample, samples_in
from trialwise.ode_decoding._traces import Traces, as_rows, as_traces


class HankelEmbedding(TransformerMixin, BaseEstimator):
    """Projects each `window_ms` of a trace on the leading singular vectors of the training trials' Hankel matrix.

    Faster traces are first averaged down to about 1 kHz. No window straddles two trials.

    Fitted: `basis_` (delays x dimensions), `centre_`, `singular_values_`, and `rate_`, the trajectories' sampling rate.
    """

    def __init__(self, sampling_rate: float = 1000.0, *, window_ms: float = 100.0, n_dimensions: int = 3) -> None:
        self.sampling_rate = sampling_rate
        self.window_ms = window_ms
        self.n_dimensions = n_dimensions

    def fit(self, traces: Traces, y: object = None) -> Self:
        traces = as_rows(traces)
        prepared, self.rate_, n_delays = self._prepare(traces)
        self.n_features_in_ = max(map(len, traces))
        gram, mean = _moments(prepared, n_delays)
        powers, vectors = linalg.eigh(gram)
        basis = vectors[:, ::-1][:, : self.n_dimensions]
        # An odd vector has two peaks of equal size, so the sign is taken from the recent half alone.
        recent = basis[: len(basis) // 2 + 1]
        self.basis_ = basis * np.sign(recent[np.abs(recent).argmax(axis=0), np.arange(self.n_dimensions)])
        self.singular_values_ = np.sqrt(np.maximum(powers[::-1], 0))
        self.centre_ = mean @ self.basis_
        return self

    def transform(self, traces: Traces) -> list[np.ndarray]:
        """One trajectory, time x dimensions, per trial."""
        check_is_fitted(self)
        basis = np.array(self.basis_[::-1].T, order="C")
        return [_projected(np.array(trace), basis, self.centre_.copy()) for trace in self._prepare(traces)[0]]

    def _prepare(self, traces: Traces) -> tuple[list[np.ndarray], float, int]:
        n_dimensions = check_count(self.n_dimensions, "n_dimensions")
        given = as_traces(traces)
        _, rate = downsample(given[0][None], self.sampling_rate)
        n_delays = samples_in(check_positive(self.window_ms, "window_ms"), rate)
        if n_delays + 1 < n_dimensions:
            raise ValueError(
                f"window_ms = {self.window_ms:g} spans {n_delays + 1} samples at {rate:g} Hz, "
                f"too few for {n_dimensions} dimensions"
            )
        needed = (n_delays + 2 * EDGE + len(factors(n_dimensions)) + 1) * round(self.sampling_rate / rate)
        for trial, trace in enumerate(given):
            if len(trace) < needed:
                raise ValueError(
                    f"trial {trial} is too short: it has {len(trace)} samples, but a {self.window_ms:g} ms embedding "
                    f"and the fit of its equations need {needed}"
                )
        if rate < self.sampling_rate:
            given = [downsample(trace[None], self.sampling_rate)[0][0] for trace in given]
        return given, rate, n_delays


@kernel(fastmath={"contract"})
def _projected(trace: np.ndarray, basis: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Every window on `basis`, which is dimensions x delays with the earliest sample first."""
    n_dimensions, width = basis.shape
    n = len(trace) - width + 1
    trajectory, total = np.empty((n, n_dimensions)), np.empty(n)
    for d in range(n_dimensions):
        for t in range(n):
            total[t] = -centre[d]
        for delay in range(0, width - 3, 4):  # four a pass, or storing would take longer than multiplying
            a, b, c, e, x = (
                basis[d, delay],
                basis[d, delay + 1],
                basis[d, delay + 2],
                basis[d, delay + 3],
                trace[delay:],
            )
            for t in range(n):
                total[t] += a * x[t] + b * x[t + 1] + c * x[t + 2] + e * x[t + 3]
        for t in range(n):
            for delay in range(width - width % 4, width):
                total[t] += basis[d, delay] * trace[t + delay]
            trajectory[t, d] = total[t]
    return trajectory


def _moments(traces: list[np.ndarray], n_delays: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrix and the mean of all windows, latest sample first.

    A column of the Hankel matrix is its neighbour, but for one sample at each end. So only one row takes a whole pass.
    """
    heads = np.array([trace[:n_delays] for trace in traces])
    tails = np.array([trace[len(trace) - n_delays :] for trace in traces])
    gram, change = np.empty((n_delays + 1, n_delays + 1)), tails.T @ tails - heads.T @ heads
    gram[0] = gram[:, 0] = sum(np.correlate(trace, trace[: len(trace) - n_delays]) for trace in traces)
    for row in range(n_delays):
        gram[row + 1, 1:] = gram[row, :-1] + change[row]
    first = sum(trace[: len(trace) - n_delays].sum() for trace in traces)
    totals = first + np.append(0, (tails - heads).sum(axis=0).cumsum())
    return gram[::-1, ::-1], totals[::-1] / sum(len(trace) - n_delays for trace in traces)
