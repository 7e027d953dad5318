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
from trialwise.tca._factors import (
    Factors,
    align,
    balanced,
    normalised_error,
    reconstruct,
    select,
    shape_of,
    similarity,
    trial_factors,
    weights,
)
from trialwise.tca._input import (
    Tensor,
    TooFewEntriesError,
    axis_labels,
    check_no_empty_slice,
    checked_tensor,
    warn_of_neurons,
)
from trialwise.tca._solver import Solution, solve
from trialwise.tca._starts import checked_start, mode_flags

ModeNames = str | int | Sequence[str | int]


class NonnegativeTCA(BaseEstimator):
    """Write a neurons x time x trials tensor as a sum of `rank` products of three non-negative vectors.

    It minimises the normalised error ||M * (X - model)||² / ||M * X||², where M is the mask (Xia et al. 2020,
    J Neurophysiol 124:1505, after Williams et al. 2018, Neuron 98:1099).

    Parameters
    ----------
    rank : int
        The number of components.
    n_restarts : int
        Random starts, of which the best is kept.
    max_iter, tol : int, float
        A fit stops after `max_iter` iterations, or once the root of the error falls by less than `tol` in each.
    init : three arrays of n x rank, optional
        Factors to start from, with None for one that starts at random.
    fixed, signed : one or more of "neuron", "time" and "trial"
        The modes that stay as `init` gives them, and those that may be negative.
    shrink : bool
        Whether to shrink what the observed entries hardly determine. An unmasked fit is never shrunk.
    random_state : int or Generator, optional
    n_jobs : int, optional
        Threads for the restarts. The result does not depend on it.

    Attributes
    ----------
    factors_ : arrays of neurons x rank, time x rank and trials x rank
        The largest component comes first, unless a mode is fixed.
    named_factors_ : three DataFrames
        The same, under a TrialTensor's own names and times.
    weights_ : array of rank
        The norm of each component's own tensor, which its three vectors already carry.
    error_, loss_history_, n_iter_ : float, array, int
        The normalised error at the end, and the lowest up to each iteration.
    converged_, stop_reason_ : bool, str
        Whether progress ended before `max_iter`, and that in words.
    restarts_ : list of factors
        Every restart's, best first, aligned to the best.
    restart_errors_, restart_converged_, similarities_ : arrays of n_restarts
        For each of those. The `similarity` is to the best.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> planted = [rng.exponential(size=(n, 2)) for n in (20, 15, 10)]
    >>> model = NonnegativeTCA(rank=2, random_state=0).fit(reconstruct(planted))
    >>> round(similarity(model.factors_, planted), 2)
    1.0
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
        """Fit the factors.

        Parameters
        ----------
        tensor : array of neurons x time x trials, masked array or TrialTensor
            In any unit. A TrialTensor's NaN is masked.
        mask : array of the same shape, optional
            True or 1 where an entry counts. The other entries may hold anything, and are never read.
        """
        rank = check_count(self.rank, "rank")
        max_iter = check_count(self.max_iter, "max_iter")
        tol = check_positive(self.tol, "tol", allow_zero=True)
        seeds = spawn_seeds(self.random_state, check_count(self.n_restarts, "n_restarts"))
        values, observed = checked_tensor(tensor, mask)
        _check_solvable(observed, rank)
        start = checked_start(self.init, fixed=self.fixed, signed=self.signed, shape=values.shape, rank=rank)
        silent = _silent_neurons(values, observed, any(start.modes.signed))
        bands = lay_out(values, observed)
        del observed
        side_by_side = len(seeds) > 1 and self.n_jobs not in (None, 1)

        def restart(seed: int) -> Solution:
            own = bands.copy() if side_by_side else bands
            drawn = start.drawn(bands, silent, seed)
            solution = solve(own, drawn, start.modes, max_iter=max_iter, tol=tol, shrink=bool(self.shrink))
            return replace(solution, factors=start.restored(solution.factors, bands.scale))

        solutions = parallel_map(restart, seeds, self.n_jobs, threads=True)
        self._keep(sorted(solutions, key=lambda each: each.losses[-1]), tidy=not any(start.modes.fixed))
        self._labels = axis_labels(tensor)
        if not self.converged_:
            warnings.warn(f"the fit {self.stop_reason_}", ConvergenceWarning, stacklevel=2)
        n_unused = np.count_nonzero(self.weights_ == 0)
        if n_unused:
            warnings.warn(f"{n_unused} of {rank} components are zero: try a lower rank or more restarts", stacklevel=2)
        return self

    def _keep(self, solutions: list[Solution], tidy: bool) -> None:
        best = solutions[0]
        self.factors_: Factors = balanced(best.factors) if tidy else best.factors
        self.weights_ = weights(self.factors_)
        self.loss_history_ = best.losses
        self.error_ = float(best.losses[-1])
        self.n_iter_ = len(best.losses)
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
        fitted = shape_of(self.factors_)
        if values.shape != fitted:
            raise ValueError(f"the model was fitted to the shape {fitted}, but tensor has the shape {values.shape}")
        return normalised_error(self.factors_, values, observed)

    def transform(self, tensor: Tensor, mask: ArrayLike | None = None) -> np.ndarray:
        """The trial factors (trials x rank) that best fit new trials of the same neurons and time bins."""
        check_is_fitted(self)
        values, observed = checked_tensor(tensor, mask)
        fitted = shape_of(self.factors_)[:2]
        if values.shape[:2] != fitted:
            raise ValueError(f"the model is for {fitted} neurons and time bins, but tensor has {values.shape[:2]}")
        units, known = axis_labels(tensor)[0], self._labels[0]
        if units.name == known.name and not units.equals(known):
            place = np.argmax(units != known)
            raise ValueError(f"tensor has the unit {units[place]!r} where the model has {known[place]!r}")
        neurons, time, _ = self.factors_
        return trial_factors(neurons, time, values, observed, signed=mode_flags(self.signed, "signed")[2])

    def score(self, tensor: Tensor, mask: ArrayLike | None = None) -> float:
        """1 minus the normalised error on new trials, once `transform` has fitted their trial factors."""
        trials = self.transform(tensor, mask)
        return 1 - normalised_error((*self.factors_[:2], trials), *checked_tensor(tensor, mask))

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        if not hasattr(self, "factors_"):
            return {"text/plain": repr(self)}
        facts = {
            "fitted to": "{} neurons × {} time bins × {} trials".format(*shape_of(self.factors_)),
            "normalised error": f"{self.error_:.3f}",
            "starts": f"{len(self.restarts_)}, of which the best {self.stop_reason_}",
        }
        return {"text/plain": repr(self), "text/markdown": card(counted(self.rank, "component"), facts)}

    _repr_html_ = None  # scikit-learn's diagram would hide the card


def _silent_neurons(values: np.ndarray, observed: np.ndarray, signed: bool) -> np.ndarray:
    silent = np.empty(len(values), bool)
    for neuron, responses in enumerate(values):
        can_be_fitted = responses != 0 if signed else responses > 0
        silent[neuron] = not (can_be_fitted & observed[neuron]).any()
    kind = "non-zero" if signed else "positive"
    if silent.all():
        advice = "" if signed else " with non-negative factors. For signed data, name a mode in `signed`"
        raise TooFewEntriesError(f"tensor has no {kind} observed value, so there is nothing to fit{advice}")
    warn_of_neurons(silent, f"have no {kind} observed value", "their neuron factors are zero", stacklevel=4)
    return silent


def _check_solvable(observed: np.ndarray, rank: int) -> None:
    shape = observed.shape
    most = observed.size // max(shape)
    if rank > most:
        raise ValueError(f"rank {rank} is impossible: a tensor of shape {shape} has a rank of at most {most}")
    check_no_empty_slice(observed)
    if 1 in shape:
        what = ("neuron", "time bin", "trial")[shape.index(1)]
        warnings.warn(f"with a single {what} this is a matrix factorisation, which is seldom unique", stacklevel=3)
