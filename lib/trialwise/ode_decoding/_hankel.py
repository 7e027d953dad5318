"""Expanding one trace into a trajectory: delay embedding, then singular value decomposition."""

from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from trialwise._checks import check_count, check_positive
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
        gram, total, n_rows = np.zeros((n_delays + 1, n_delays + 1)), np.zeros(n_delays + 1), 0
        for trace in prepared:
            hankel = np.ascontiguousarray(sliding_window_view(trace, n_delays + 1)[:, ::-1])
            gram += hankel.T @ hankel
            total += hankel.sum(axis=0)
            n_rows += len(hankel)
        powers, vectors = linalg.eigh(gram)
        basis = vectors[:, ::-1][:, : self.n_dimensions]
        # An odd vector has two peaks of equal size, so the sign is taken from the recent half alone.
        recent = basis[: len(basis) // 2 + 1]
        self.basis_ = basis * np.sign(recent[np.abs(recent).argmax(axis=0), np.arange(self.n_dimensions)])
        self.singular_values_ = np.sqrt(np.maximum(powers[::-1], 0))
        self.centre_ = total / n_rows @ self.basis_
        return self

    def transform(self, traces: Traces) -> list[np.ndarray]:
        """One trajectory, time x dimensions, per trial."""
        check_is_fitted(self)
        return [
            np.column_stack([np.convolve(trace, vector, "valid") for vector in self.basis_.T]) - self.centre_
            for trace in self._prepare(traces)[0]
        ]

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
