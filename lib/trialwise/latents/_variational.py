"""Variational EM for Gaussian-process latents (Zhao & Park 2017, Neural Computation 29:1293).

On each trial, a unit's log rate (or its trace) is `offset + intercept + loadings @ latents`. Each latent is a sum of
the prior's smooth eigenfunctions, with coefficients that are standard normal. We take the coefficients' posteriors to
be independent Gaussians. The paper keeps their covariance within a latent. Without it no matrix is inverted per trial,
and every step is a few products over all trials at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

REAL = np.float32  # twice as fast, and far finer than the noise of counting

_KEPT_EIGENVALUE = 3e-3
_LARGEST_STEP = 2.0  # in a log rate, beyond which Newton's parabola cannot be trusted
_LARGEST_LOG_RATE = 15
_RIDGE = 2.0  # the precision of a prior on the loadings, which keeps those of a sparse unit finite
_READOUT_RIDGE, _READOUT_STEPS = 30.0, 4
_LEAST_NOISE = 1e-3  # of a trace's variance


@dataclass
class Data:
    """Arrays of trials x bins x units. `values` is 0 wherever `observed` is 0."""

    values: np.ndarray
    observed: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, offset: np.ndarray) -> "Data":
        observed = ~np.isnan(values)
        return cls(np.nan_to_num(values).astype(REAL), observed.astype(REAL), offset.astype(REAL))

    def of_trials(self, rows: np.ndarray) -> "Data":
        return Data(self.values[rows], self.observed[rows], self.offset[rows])

    def of_units(self, mask: np.ndarray) -> "Data":
        return Data(*(array.compress(mask, axis=2) for array in (self.values, self.observed, self.offset)))


@dataclass(frozen=True)
class Prior:
    """A latent's covariance: the share `steady` lasts for the whole trial, and the rest fades over `timescale` bins."""

    timescale: float
    steady: float


@dataclass
class Model:
    """`loadings` is units x latents. `noise` has each trace's variance, and is None for spikes."""

    loadings: np.ndarray
    intercepts: np.ndarray
    noise: np.ndarray | None
    priors: list[Prior]

    def of_units(self, mask: np.ndarray) -> "Model":
        noise = None if self.noise is None else self.noise[mask]
        return Model(self.loadings[mask], self.intercepts[mask], noise, self.priors)


@dataclass
class Posterior:
    """The coefficients' `means` and `variances` (trials x eigenfunctions x latents).

    `basis` is latents x bins x eigenfunctions. A slow latent has few, and zeros for the rest.
    """

    means: np.ndarray
    variances: np.ndarray
    basis: np.ndarray

    @classmethod
    def at_rest(cls, model: Model, data: Data) -> "Posterior":
        bases = [eigenfunctions(data.values.shape[1], prior) for prior in model.priors]
        width = max(each.shape[1] for each in bases)
        basis = np.array([np.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in bases])
        shape = (len(data.values), width, len(bases))
        return cls(np.zeros(shape, REAL), np.zeros(shape, REAL), basis)

    @property
    def latents(self) -> np.ndarray:
        """Trials x bins x latents."""
        return _by_latent(self.basis, self.means)

    @property
    def uncertainty(self) -> np.ndarray:
        """The variance of `latents`."""
        return _by_latent(self.basis**2, self.variances)


@lru_cache(16)
def eigenfunctions(n_bins: int, prior: Prior) -> np.ndarray:
    """Bins x eigenfunctions: a low-rank square root of the prior's covariance."""
    lags = np.subtract.outer(np.arange(n_bins), np.arange(n_bins))
    fading = (1 - prior.steady) * np.exp(-0.5 * (lags / prior.timescale) ** 2)
    sizes, shapes = np.linalg.eigh(fading + prior.steady)
    kept = sizes > _KEPT_EIGENVALUE * fading.sum(axis=1).max()
    return (shapes[:, kept] * np.sqrt(sizes[kept])).astype(REAL)


def fit(model: Model, data: Data, *, max_iter: int, tol: float) -> int:
    """Improve the model in place. Gives the iterations until the shared covariance changed by less than `tol`."""
    posterior = infer(model, data, max_iter=3)
    for iteration in range(1, max_iter + 1):
        before = model.loadings @ model.loadings.T
        # 1. Each trial's latents, given the loadings.
        _improve_posterior(model, data, posterior)
        # 2. Each unit's loadings, given the latents.
        information = _improve_model(model, data, posterior)
        # 3. Mix the latents so that they fit their prior, and are as independent as the posterior takes them to be.
        for prior in set(model.priors):
            _remix(model, posterior, information, np.array([each == prior for each in model.priors]))
        change = np.linalg.norm(model.loadings @ model.loadings.T - before)
        if change < tol * max(float(np.linalg.norm(before)), 1e-2):
            return iteration
    return max_iter


def specialise(model: Model, data: Data, candidates: Sequence[Prior]) -> None:
    """Give each latent the prior under which the data are likeliest."""
    posterior = infer(model, data, max_iter=5)
    if len(set(model.priors)) == 1:  # any rotation fits as well, so take the one that parts slow from fast
        changes = np.diff(posterior.latents, axis=1).reshape(-1, len(model.priors))
        latents = posterior.latents.reshape(-1, len(model.priors))
        roughness = _shares(changes) - _shares(latents)
        model.loadings = model.loadings @ np.linalg.eigh(roughness)[1].astype(REAL)
        posterior = infer(model, data, max_iter=5)
    slope, curvature = _slopes(model, data, posterior)
    # With one precision for a whole trial, the coefficients are exactly independent, and priors compare fairly.
    precision = _times(curvature, model.loadings**2).mean(axis=1, keepdims=True)
    pull = _times(slope, model.loadings) + precision * posterior.latents  # what the units say of each latent alone
    evidence = []
    for prior in candidates:
        basis = eigenfunctions(data.values.shape[1], prior)
        certainty = 1 + (basis**2).sum(axis=0)[:, None] * precision
        evidence.append(((basis.T @ pull) ** 2 / certainty - np.log(certainty)).sum(axis=(0, 1)))
    model.priors = [candidates[best] for best in np.argmax(evidence, axis=0)]


def infer(model: Model, data: Data, *, max_iter: int = 100, tol: float = 1e-3) -> Posterior:
    """Each trial's posterior, by conjugate gradients."""
    posterior = Posterior.at_rest(model, data)
    last = None
    for _ in range(max_iter):
        before = posterior.means
        last = _improve_posterior(model, data, posterior, last)
        if np.abs(posterior.means - before).max(initial=0) < tol:
            break
    return posterior


def readout(model: Model, data: Data, posterior: Posterior) -> Model:
    """The loadings, refitted to latents that these units did not inform.

    A busy unit shapes the latents that it sees. Without it they say less of it than its loadings suppose.
    """
    refitted = replace(model)
    for _ in range(_READOUT_STEPS):
        _improve_model(refitted, data, posterior, centre=model.loadings, ridge=_READOUT_RIDGE)
    return refitted


def expected(model: Model, offset: np.ndarray, posterior: Posterior) -> np.ndarray:
    """Trials x bins x units: the mean count or trace under the posterior."""
    if model.noise is not None:
        return _times(posterior.latents, model.loadings.T) + model.intercepts + offset
    # The mean of a lognormal rate rises by half its variance.
    moments = np.concatenate([posterior.latents, posterior.uncertainty], axis=2)
    log_rates = _times(moments, np.vstack([model.loadings.T, model.loadings.T**2 / 2]))
    log_rates += offset
    log_rates += model.intercepts
    return np.exp(np.minimum(log_rates, _LARGEST_LOG_RATE, out=log_rates), out=log_rates)


def _slopes(model: Model, data: Data, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The slope and curvature of the expected log likelihood, in each log rate or trace."""
    means = expected(model, data.offset, posterior)
    means *= data.observed
    if model.noise is None:
        return data.values - means, means
    return (data.values - means) / model.noise, data.observed / model.noise


@dataclass
class _Step:
    """What conjugate gradients remember."""

    gradient: np.ndarray
    scaled: np.ndarray
    direction: np.ndarray


def _improve_posterior(model: Model, data: Data, posterior: Posterior, last: _Step | None = None) -> _Step:
    basis, transposed = posterior.basis, posterior.basis.mT
    slope, curvature = _slopes(model, data, posterior)
    posterior.variances = 1 / (1 + _by_latent(transposed**2, _times(curvature, model.loadings**2)))
    gradient = _by_latent(transposed, _times(slope, model.loadings)) - posterior.means
    direction = scaled = gradient * posterior.variances
    if last is not None:  # Polak and Ribière's rule
        kept = _dots(gradient - last.gradient, scaled) / _dots(last.gradient, last.scaled).clip(1e-20)
        direction = scaled + kept.clip(0, 1)[:, None, None] * last.direction

    # Newton's step along that direction, on each trial.
    change = _times(_by_latent(basis, direction), model.loadings.T)
    squares = np.square(change, out=change)
    length = _dots(gradient, direction) / (_dots(curvature, squares) + _dots(direction, direction)).clip(1e-20)
    if model.noise is None:
        longest = _LARGEST_STEP / np.sqrt(squares.max(axis=(1, 2)).clip(1e-20))
        length = length.clip(-longest, longest)
    posterior.means = posterior.means + length[:, None, None] * direction
    return _Step(gradient, scaled, direction)


def _improve_model(
    model: Model, data: Data, posterior: Posterior, *, centre: np.ndarray | float = 0.0, ridge: float = _RIDGE
) -> np.ndarray:
    """Newton's step for each unit, under a `ridge` towards `centre`. Gives how much each unit tells of the latents."""
    n_units, n_latents = model.loadings.shape
    slope, curvature = (each.reshape(-1, n_units) for each in _slopes(model, data, posterior))
    regressors = np.ones((n_latents + 1, len(slope)), REAL)
    regressors[:-1] = posterior.latents.reshape(-1, n_latents).T
    spread = curvature.T @ posterior.uncertainty.reshape(-1, n_latents)

    gradient = (regressors @ slope).T
    gradient[:, :-1] -= spread * model.loadings + ridge * (model.loadings - centre)
    hessians = np.empty((n_units, n_latents + 1, n_latents + 1))
    for row, regressor in enumerate(regressors):
        hessians[:, row, row:] = hessians[:, row:, row] = ((regressors[row:] * regressor) @ curvature).T
    information = hessians[:, -1, -1].copy()
    hessians += np.column_stack([spread + ridge, np.ones(n_units)])[:, :, None] * np.eye(n_latents + 1)
    steps = np.linalg.solve(hessians, gradient[:, :, None])[:, :, 0].astype(REAL)

    if model.noise is None:  # a latent reaches about 4
        steps /= np.maximum(4 * np.linalg.norm(steps, axis=1, keepdims=True) / _LARGEST_STEP, 1)
    else:
        squares = (slope**2).sum(axis=0) * model.noise + (spread * model.loadings**2).sum(axis=1)
        model.noise = np.maximum(squares / information.clip(1e-12), _LEAST_NOISE).astype(REAL)
    model.loadings, model.intercepts = model.loadings + steps[:, :-1], model.intercepts + steps[:, -1]
    return information


def _remix(model: Model, posterior: Posterior, information: np.ndarray, alike: np.ndarray) -> None:
    """Parameter expansion (Liu, Rubin & Wu 1998), without which EM finds the latents' scale only slowly.

    Only the latents that are `alike` in their prior can be mixed.
    """
    n_functions = posterior.basis[alike.argmax()].any(axis=0).sum()
    block = np.s_[:, :n_functions, alike]
    means, variances = posterior.means[block], posterior.variances[block]
    coefficients = means.reshape(-1, alike.sum())
    moments = coefficients.T @ coefficients / len(coefficients) + np.diag(variances.mean(axis=(0, 1)))
    root = np.linalg.cholesky(moments.astype(float))
    loadings = model.loadings[:, alike] @ root
    rotation = np.linalg.eigh(loadings.T @ (information[:, None] * loadings))[1][:, ::-1]
    unmixing = np.linalg.solve(root.T, rotation).astype(REAL)
    model.loadings[:, alike] = loadings @ rotation
    posterior.means[block], posterior.variances[block] = _times(means, unmixing), _times(variances, unmixing**2)


def first_guess(data: Data, n_latents: int, prior: Prior, *, poisson: bool) -> Model:
    """Principal components of the smoothed residuals, each in units of its own noise."""
    n_units = data.values.shape[2]
    noise = None if poisson else np.ones(n_units, REAL)
    model = Model(np.zeros((n_units, n_latents), REAL), np.zeros(n_units, REAL), noise, [prior] * n_latents)
    rest = Posterior.at_rest(model, data)
    slope, curvature = _slopes(model, data, rest)
    scales = np.sqrt(curvature.mean(axis=(0, 1)) + 0.01)
    basis = rest.basis[0]
    smoothed = (basis.T @ slope / scales).reshape(-1, n_units)
    covariance = (smoothed.T @ smoothed).astype(float) / len(slope) / ((basis**2).sum(axis=0) ** 2).sum()
    np.fill_diagonal(covariance, np.diag(covariance) / 2)  # much of it is the unit's own noise
    sizes, patterns = np.linalg.eigh(covariance)
    loadings = (patterns * np.sqrt(sizes.clip(1e-4)))[:, ::-1][:, :n_latents] / scales[:, None]
    model.loadings = (loadings / np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1)).astype(REAL)
    return model


def _shares(columns: np.ndarray) -> np.ndarray:
    """The columns' products, as shares of their total square."""
    return columns.T @ columns / (columns**2).sum().clip(1e-12)


def _by_latent(matrices: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Each latent's matrix, times that latent's column of each trial."""
    return np.ascontiguousarray((np.ascontiguousarray(stack.transpose(2, 0, 1)) @ matrices.mT).transpose(1, 2, 0))


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`stack @ matrix`, as one large product rather than one per trial."""
    return (stack.reshape(-1, stack.shape[2]) @ matrix).reshape(*stack.shape[:2], -1)


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One inner product per trial."""
    return np.vecdot(first.reshape(len(first), -1), second.reshape(len(second), -1))
