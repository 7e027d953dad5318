"""Non-negative tensor component analysis, with a mask and restarts."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from trialwise._base.parallel import parallel_map
from trialwise._base.text import card, counted
from trialwise._base.validation import Seed, check_count, check_positive, spawn_seeds
from trialwise.tca._bands import lay_out
from trialwise.tca._factors import align, balanced, reconstruct, select, similarity, weights
from trialwise.tca._input import Tensor, TooFewEntriesError, axis_labels, checked_tensor, empty_slice, warn_of_neurons
from trialwise.tca._scoring import normalised_error, trial_factors
from trialwise.tca._solver import Solution, solve
from trialwise.tca._starts import checked_start, mode_flags

ModeNames = str | int | Sequence[str | int]


class NonnegativeTCA(BaseEstimator):
    """Write a neurons x time x trials tensor as a sum of `rank` products of three non-negative vectors.

    Minimises the normalised error ||M * (X - model)||² / ||M * X||², where M is the mask (Xia et al. 2020). With
    `shrink`, what the observed entries hardly determine is shrunk, since nothing else would bound it. A fit stops when
    the root of the error falls by less than `tol` per iteration, or after `max_iter` iterations. Of `n_restarts`
    starts, run on `n_jobs` threads, the best is kept.

    `init` gives three factors to start from, with None for one that starts at random. The modes ("neuron", "time",
    "trial") named in `fixed` stay as `init` gives them, and those named in `signed` may be negative.

    Attributes
    ----------
    factors_ : (neurons, time, trials), each n x rank. The largest component comes first, unless a mode is fixed.
    named_factors_ : the same as DataFrames, under a TrialTensor's own names and times.
    weights_ : the norm of each component's own tensor, already shared out among its three vectors.
    error_, loss_history_, n_iter_ : the normalised error at the end, and the lowest up to each iteration.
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
        init: Sequence[ArrayLike | None] | None = None,
        fixed: ModeNames = (),
        signed: ModeNames = (),
        shrink: bool = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.rank = rank
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.init = init
        self.fixed = fixed
        self.signed = signed
        self.shrink = shrink
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, tensor: Tensor, mask: ArrayLike | None = None) -> Self:
        """`mask` is True or 1 where an entry counts. The other entries may hold anything, and are never read."""
        rank, max_iter = check_count(self.rank, "rank"), check_count(self.max_iter, "max_iter")
        tol = check_positive(self.tol, "tol", allow_zero=True)
        seeds = spawn_seeds(self.random_state, check_count(self.n_restarts, "n_restarts"))
        values, observed = checked_tensor(tensor, mask)
        _check_solvable(observed, rank)
        start = checked_start(self.init, self.fixed, self.signed, values.shape, rank)
        silent = _silent_neurons(values, observed, any(start.modes.signed))
        bands = lay_out(values, observed)
        del observed
        side_by_side = len(seeds) > 1 and self.n_jobs not in (None, 1)

        def restart(seed: int) -> Solution:
            own = bands.copy() if side_by_side else bands
            solution = solve(own, start.drawn(bands, silent, seed), start.modes, max_iter, tol, bool(self.shrink))
            return replace(solution, factors=start.restored(solution.factors, bands.scale))

        solutions = parallel_map(restart, seeds, self.n_jobs, threads=True)
        self._keep(sorted(solutions, key=lambda each: each.losses[-1]), tidy=not any(start.modes.fixed))
        self._labels = axis_labels(tensor)
        if not self.converged_:
            warnings.warn(f"the fit {self.stop_reason_}", ConvergenceWarning, stacklevel=2)
        if unused := np.count_nonzero(self.weights_ == 0):
            warnings.warn(f"{unused} of {rank} components are zero: try a lower rank or more restarts", stacklevel=2)
        return self

    def _keep(self, solutions: list[Solution], tidy: bool) -> None:
        best = solutions[0]
        self.factors_ = balanced(best.factors) if tidy else best.factors
        self.weights_ = weights(self.factors_)
        self.loss_history_, self.error_, self.n_iter_ = best.losses, float(best.losses[-1]), len(best.losses)
        self.converged_ = best.converged
        self.stop_reason_ = (
            f"converged: the error stopped falling (tol={self.tol:g})"
            if best.converged
            else f"reached max_iter={self.max_iter} while its error was still falling"
        )
        others = [align(balanced(each.factors), self.factors_) if tidy else each.factors for each in solutions[1:]]
        self.restarts_ = [self.factors_, *others]
        self.restart_errors_ = np.array([each.losses[-1] for each in solutions])
        self.restart_converged_ = np.array([each.converged for each in solutions])
        self.similarities_ = np.array([similarity(each, self.factors_) for each in self.restarts_])

    @property
    def named_factors_(self) -> tuple[pd.DataFrame, ...]:
        columns = pd.RangeIndex(len(self.weights_), name="component")
        return tuple(pd.DataFrame(*each, columns) for each in zip(self.factors_, self._labels, strict=True))

    def reconstruct(self, components: ArrayLike | None = None) -> np.ndarray:
        """The model's tensor, masked entries included: from all components, or from those listed."""
        check_is_fitted(self)
        return reconstruct(self.factors_ if components is None else select(self.factors_, components))

    def error(self, tensor: Tensor, mask: ArrayLike | None = None) -> float:
        """The normalised error on the entries of `tensor` that `mask` picks, such as held-out ones."""
        check_is_fitted(self)
        values, observed = checked_tensor(tensor, mask)
        if values.shape != (fitted := tuple(map(len, self.factors_))):
            raise ValueError(f"the model was fitted to the shape {fitted}, but tensor has the shape {values.shape}")
        return normalised_error(self.factors_, values, observed)

    def transform(self, tensor: Tensor, mask: ArrayLike | None = None) -> np.ndarray:
        """The trial factors (trials x rank) that best fit new trials of the same neurons and time bins."""
        check_is_fitted(self)
        values, observed = checked_tensor(tensor, mask)
        if values.shape[:2] != (fitted := tuple(map(len, self.factors_[:2]))):
            raise ValueError(f"the model is for {fitted} neurons and time bins, but tensor has {values.shape[:2]}")
        units, known = axis_labels(tensor)[0], self._labels[0]
        if units.name == known.name and not units.equals(known):
            place = np.argmax(units != known)
            raise ValueError(f"tensor has the unit {units[place]!r} where the model has {known[place]!r}")
        return trial_factors(*self.factors_[:2], values, observed, mode_flags(self.signed, "signed")[2])

    def score(self, tensor: Tensor, mask: ArrayLike | None = None) -> float:
        """1 minus the normalised error on new trials, once `transform` has fitted their trial factors."""
        trials = self.transform(tensor, mask)
        return 1 - normalised_error((*self.factors_[:2], trials), *checked_tensor(tensor, mask))

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        if not hasattr(self, "factors_"):
            return {"text/plain": repr(self)}
        facts = {
            "fitted to": "{} neurons × {} time bins × {} trials".format(*map(len, self.factors_)),
            "normalised error": f"{self.error_:.3f}",
            "starts": f"{len(self.restarts_)}, of which the best {self.stop_reason_}",
        }
        return {"text/plain": repr(self), "text/markdown": card(counted(self.rank, "component"), facts)}

    _repr_html_ = None  # scikit-learn's diagram would hide the card


def _silent_neurons(values: np.ndarray, observed: np.ndarray, signed: bool) -> np.ndarray:
    pairs = zip(values, observed, strict=True)
    silent = np.array([not (seen & (each != 0 if signed else each > 0)).any() for each, seen in pairs])
    kind = "non-zero" if signed else "positive"
    if silent.all():
        advice = "" if signed else " with non-negative factors. For signed data, name a mode in `signed`"
        raise TooFewEntriesError(f"tensor has no {kind} observed value, so there is nothing to fit{advice}")
    warn_of_neurons(silent, f"have no {kind} observed value", "their neuron factors are zero", stacklevel=4)
    return silent


def _check_solvable(observed: np.ndarray, rank: int) -> None:
    shape = observed.shape
    if rank > (most := observed.size // max(shape)):
        raise ValueError(f"rank {rank} is impossible: a tensor of shape {shape} has a rank of at most {most}")
    if name := empty_slice(observed):
        raise ValueError(f"every entry of {name} is masked, so nothing determines its factors: remove it first")
    if 1 in shape:
        what = ("neuron", "time bin", "trial")[shape.index(1)]
        warnings.warn(f"with a single {what} this is a matrix factorisation, which is seldom unique", stacklevel=3)
