"""Non-negative tensor component analysis, with a mask and restarts."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from trialwise._checks import Seed, check_count, check_positive, spawn_seeds
from trialwise._parallel import parallel_map
from trialwise.tca._factors import align, balanced, reconstruct, select, similarity, weights
from trialwise.tca._input import checked_tensor, empty_slice, warn_of_neurons
from trialwise.tca._solver import Solution, lay_out, solve


class NonnegativeTCA(BaseEstimator):
    """Write a neurons x time x trials tensor as a sum of `rank` products of three non-negative vectors.

    Minimises the normalised error ||M * (X - model)||² / ||M * X||², where M is the mask (Xia et al. 2020). A fit
    stops when the root of that error falls by less than `tol` per iteration, or after `max_iter` iterations. Of
    `n_restarts` random starts, run on `n_jobs` threads, the best is kept.

    Attributes
    ----------
    factors_ : (neurons, time, trials), each n x rank. The largest component comes first.
    weights_ : the norm of each component's own tensor, already shared out among its three vectors.
    error_, loss_history_, n_iter_ : the normalised error at the end, and after each iteration.
    converged_, stop_reason_ : whether progress ended before `max_iter`, and that in words.
    restarts_ : every restart's factors, best first, aligned to the best.
    restart_errors_, restart_converged_, similarities_ : for each of those; `similarity` is to the best.
    """

    def __init__(
        self,
        rank: int = 20,
        *,
        n_restarts: int = 1,
        max_iter: int = 500,
        tol: float = 1e-6,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.rank = rank
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, tensor: ArrayLike, mask: ArrayLike | None = None) -> Self:
        """`mask` is True or 1 where an entry counts. The other entries may hold anything, and are never read."""
        rank, max_iter = check_count(self.rank, "rank"), check_count(self.max_iter, "max_iter")
        tol = check_positive(self.tol, "tol", allow_zero=True)
        seeds = spawn_seeds(self.random_state, check_count(self.n_restarts, "n_restarts"))
        values, observed = checked_tensor(tensor, mask)
        _check_solvable(observed, rank)
        problem = lay_out(values, observed, rank)
        del observed
        warn_of_neurons(problem.silent, "have no positive observed value", "their neuron factors are zero")
        side_by_side = len(seeds) > 1 and self.n_jobs not in (None, 1)

        def restart(seed: int) -> Solution:
            return solve(problem.copy() if side_by_side else problem, rank, max_iter, tol, seed)

        self._keep(sorted(parallel_map(restart, seeds, self.n_jobs, threads=True), key=lambda each: each.losses[-1]))
        if not self.converged_:
            warnings.warn(f"the fit {self.stop_reason_}", ConvergenceWarning, stacklevel=2)
        if unused := np.count_nonzero(self.weights_ == 0):
            warnings.warn(f"{unused} of {rank} components are zero: try a lower rank or more restarts", stacklevel=2)
        return self

    def _keep(self, solutions: list[Solution]) -> None:
        best = solutions[0]
        self.factors_ = balanced(best.factors)
        self.weights_ = weights(self.factors_)
        self.loss_history_, self.error_, self.n_iter_ = best.losses, float(best.losses[-1]), len(best.losses)
        self.converged_ = best.converged
        self.stop_reason_ = (
            f"converged: the error stopped falling (tol={self.tol:g})"
            if best.converged
            else f"reached max_iter={self.max_iter} while its error was still falling"
        )
        self.restarts_ = [self.factors_, *(align(balanced(each.factors), self.factors_) for each in solutions[1:])]
        self.restart_errors_ = np.array([each.losses[-1] for each in solutions])
        self.restart_converged_ = np.array([each.converged for each in solutions])
        self.similarities_ = np.array([similarity(each, self.factors_) for each in self.restarts_])

    def reconstruct(self, components: ArrayLike | None = None) -> np.ndarray:
        """The model's tensor, masked entries included: from all components, or from those listed."""
        check_is_fitted(self)
        return reconstruct(self.factors_ if components is None else select(self.factors_, components))

    def error(self, tensor: ArrayLike, mask: ArrayLike | None = None) -> float:
        """The normalised error on the entries of `tensor` that `mask` picks, such as held-out ones."""
        check_is_fitted(self)
        values, observed = checked_tensor(tensor, mask)
        neurons, time, trials = self.factors_
        if values.shape != (fitted := (len(neurons), len(time), len(trials))):
            raise ValueError(f"the model was fitted to the shape {fitted}, but tensor has the shape {values.shape}")
        missed = total = 0.0
        for loadings, responses, seen in zip(neurons, values, observed, strict=True):
            kept = np.where(seen, responses, 0).astype(float, copy=False)
            residual = kept - (time * loadings) @ trials.T * seen
            missed, total = missed + np.vdot(residual, residual), total + np.vdot(kept, kept)
        if not total:
            raise ValueError("the entries to be scored are all zero or masked, so their error cannot be normalised")
        return float(missed / total)


def _check_solvable(observed: np.ndarray, rank: int) -> None:
    shape = observed.shape
    if rank > (most := observed.size // max(shape)):
        raise ValueError(f"rank {rank} is impossible: a tensor of shape {shape} has a rank of at most {most}")
    if name := empty_slice(observed):
        raise ValueError(f"every entry of {name} is masked, so nothing determines its factors: remove it first")
    if 1 in shape:
        what = ("neuron", "time bin", "trial")[shape.index(1)]
        warnings.warn(f"with a single {what} this is a matrix factorisation, which is seldom unique", stacklevel=3)
