"""What is left of each response once its condition, slow drift and known covariates are accounted for.

Responses are units x trials, in the order of recording, with NaN where a unit was not observed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from trialwise._base.jit import kernel

_ROUNDS = 4  # of removing the means and the drift in turn; the error of either biases the other
_VANISHED = 1e-4  # of a regressor's length: what is shorter adds nothing to the earlier ones


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline:
    """What independent units would do as well: a linear model of each unit's responses, which `departures` removes.

    It has a mean for each stratum of trials. Within each window of trials it has two straight lines: one that adds to
    the responses, as bleaching does, and one that scales the condition's mean, as adaptation does.

    Examples
    --------
    >>> strata, windows = np.arange(12) % 2, np.zeros(12, int)
    >>> adapting = np.where(strata, 10, 2) * np.linspace(1, 0.8, 12)[None]
    >>> baseline = Baseline.of(adapting, strata, windows)
    >>> bool(np.abs(baseline.departures(adapting)).max() < 0.01)
    True
    """

    strata: np.ndarray
    windows: np.ndarray
    observed: np.ndarray  # units x trials
    means: np.ndarray  # the same, and 0 where not observed
    drift: np.ndarray  # trials x regressors x units, orthonormal within each window
    covariates: np.ndarray  # the same, orthonormal over the session

    @classmethod
    def of(cls, responses: np.ndarray, strata: np.ndarray, windows: np.ndarray) -> "Baseline":
        """`strata` and `windows` have a number from 0 for each trial."""
        observed = ~np.isnan(responses)
        means = np.where(observed, means_by_label(responses, strata), 0)
        # Centring changes no fit, and keeps a large offset from hiding a regressor in rounding error.
        time = np.arange(len(windows)) - means_by_label(np.arange(len(windows)), windows)
        tuning = means - means_by_label(np.where(observed, means, np.nan), windows)
        tuning = np.where(np.abs(tuning) > 1e-12 * np.abs(means).max(axis=1, keepdims=True), tuning * observed, 0)
        regressors = [observed, observed * time, tuning, tuning * time]
        return cls(
            strata=strata,
            windows=windows,
            observed=observed,
            means=means,
            drift=_orthonormal(regressors, windows),
            covariates=np.empty((len(windows), 0, len(responses)), np.float32),
        )

    def with_covariates(self, covariates: np.ndarray) -> "Baseline":
        """Each of `covariates` (variables x trials) may also add to a unit's responses, or scale its mean."""
        regressors = []
        for covariate in covariates:
            for effect in (self.observed * covariate, self.means * covariate):
                effect = effect / _safe(np.linalg.norm(effect, axis=1, keepdims=True))
                rest = np.nan_to_num(self.departures(np.where(self.observed, effect, np.nan)))
                regressors.append(rest * (np.linalg.norm(rest, axis=1, keepdims=True) > _VANISHED))
        return replace(self, covariates=_orthonormal(regressors, np.zeros_like(self.windows)))

    @property
    def freedom(self) -> np.ndarray:
        """For each unit, about how many degrees of freedom its departures have."""
        n_observed = self.observed.sum(axis=1)
        taken = (self.drift**2).sum(axis=(0, 1), dtype=float) + (self.covariates**2).sum(axis=(0, 1), dtype=float)
        # A stratum that has its windows to itself has lost its mean to them already.
        mixed = np.bincount(self.windows, self.strata != means_by_label(self.strata, self.windows)) > 0
        n_means = len(np.unique(self.strata[mixed[self.windows]]))
        left_by_means = 1 - max(n_means - 1, 0) / n_observed.clip(1)
        return (n_observed - taken).clip(0) * left_by_means.clip(0)

    def departures(self, responses: np.ndarray) -> np.ndarray:
        """`responses` less this model's least-squares fit to them. NaN stays NaN."""
        rest = np.array(responses.T, dtype=float, order="C")
        _remove(rest, self.strata, self.windows, self.drift, self.covariates)
        return np.ascontiguousarray(rest.T)


def means_by_label(values: np.ndarray, labels: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
    """For each trial (the last axis), the mean of the observed trials with its label, or of those in the mask `among`.

    >>> means_by_label(np.array([1, np.nan, 3, 10]), np.array([0, 0, 0, 1]))
    array([ 2.,  2.,  2., 10.])
    """
    counted = ~np.isnan(values) if among is None else ~np.isnan(values) & among
    counts = _sums_by_label(counted, labels)
    return _sums_by_label(np.where(counted, values, 0), labels) / np.where(counts > 0, counts, np.nan)


def _sums_by_label(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    members = sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
    return (values.reshape(-1, len(labels)) @ members)[:, labels].reshape(values.shape)


def _orthonormal(regressors: list[np.ndarray], parts: np.ndarray) -> np.ndarray:
    """Gram and Schmidt's process, for each unit within each part of the trials. A redundant regressor becomes 0."""
    basis = np.zeros((*regressors[0].shape, len(regressors)), np.float32)
    for number, regressor in enumerate(regressors):
        rest = np.nan_to_num(regressor.astype(float))
        before = np.sqrt(_sums_by_label(rest**2, parts))
        for earlier in np.moveaxis(basis[:, :, :number], 2, 0):
            rest -= earlier * _sums_by_label(earlier * rest, parts)
        after = np.sqrt(_sums_by_label(rest**2, parts))
        basis[:, :, number] = np.where(after > _VANISHED * before, rest / _safe(after), 0)
    return np.ascontiguousarray(basis.transpose(1, 2, 0))


def _safe(lengths: np.ndarray) -> np.ndarray:
    return np.where(lengths > 0, lengths, 1)


@kernel
def _remove(rest: np.ndarray, strata: np.ndarray, windows: np.ndarray, drift: np.ndarray, other: np.ndarray) -> None:
    """Alternating projections, in place. Every shuffle of every test comes through here.

    `rest` is trials x units, so that each step treats many units at once.
    """
    observed = ~np.isnan(rest)
    counts = np.zeros((strata.max() + 1, rest.shape[1]))
    for trial in range(len(rest)):
        for unit in range(rest.shape[1]):
            counts[strata[trial], unit] += observed[trial, unit]
            rest[trial, unit] = rest[trial, unit] if observed[trial, unit] else 0
    for _ in range(_ROUNDS):
        _remove_means(rest, strata, observed, counts)
        _remove_along(rest, windows, drift)
    _remove_along(rest, np.zeros_like(windows), other)
    for trial in range(len(rest)):
        for unit in range(rest.shape[1]):
            rest[trial, unit] = rest[trial, unit] if observed[trial, unit] else np.nan


@kernel(error_model="numpy")
def _remove_means(rest: np.ndarray, labels: np.ndarray, observed: np.ndarray, counts: np.ndarray) -> None:
    means = np.zeros_like(counts)
    for trial in range(len(rest)):
        label = np.uint64(labels[trial])
        for unit in range(rest.shape[1]):
            means[label, unit] += rest[trial, unit]
    for row in range(len(means)):
        for unit in range(rest.shape[1]):
            means[row, unit] /= max(counts[row, unit], 1)
    for trial in range(len(rest)):
        label = np.uint64(labels[trial])
        for unit in range(rest.shape[1]):
            rest[trial, unit] -= means[label, unit] * observed[trial, unit]


@kernel
def _remove_along(rest: np.ndarray, parts: np.ndarray, basis: np.ndarray) -> None:
    _, n_regressors, n_units = basis.shape
    amounts = np.zeros((parts.max() + 1, n_regressors, n_units))
    for trial in range(len(rest)):
        part = np.uint64(parts[trial])
        for regressor in range(n_regressors):
            for unit in range(n_units):
                amounts[part, regressor, unit] += basis[trial, regressor, unit] * rest[trial, unit]
    for trial in range(len(rest)):
        part = np.uint64(parts[trial])
        for regressor in range(n_regressors):
            for unit in range(n_units):
                rest[trial, unit] -= basis[trial, regressor, unit] * amounts[part, regressor, unit]
