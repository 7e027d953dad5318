"""Fitted factors against data that they may not have seen."""

import numpy as np
from scipy.optimize import nnls

from trialwise.tca._factors import Factors
from trialwise.tca._input import TooFewEntriesError, zeroed


def normalised_error(factors: Factors, values: np.ndarray, observed: np.ndarray) -> float:
    neurons, time, trials = factors
    missed = total = 0.0
    for loadings, responses, seen in zip(neurons, values, observed, strict=True):
        kept = zeroed(responses, seen)
        residual = kept - time @ (trials * loadings).T * seen
        missed, total = missed + np.vdot(residual, residual), total + np.vdot(kept, kept)
    if not total:
        raise TooFewEntriesError("the entries to be scored are all zero or masked, so their error cannot be normalised")
    return float(missed / total)


def trial_factors(
    neurons: np.ndarray, time: np.ndarray, values: np.ndarray, observed: np.ndarray, signed: bool
) -> np.ndarray:
    """Exact least squares for each trial by itself. A component that its observed entries do not touch gets 0."""
    if not (seen := observed.any(axis=(0, 1))).all():
        raise ValueError(f"every entry of trial {np.argmin(seen)} is masked, so nothing determines its factors")
    rank = neurons.shape[1]
    neuron_pairs, time_pairs = ((each[:, :, None] * each[:, None]).reshape(len(each), -1) for each in (neurons, time))
    whole = neuron_pairs.sum(axis=0) * time_pairs.sum(axis=0)
    found = np.zeros((values.shape[2], rank))
    for trial, (responses, seen) in enumerate(zip(np.moveaxis(values, 2, 0), np.moveaxis(observed, 2, 0), strict=True)):
        gram = (whole if seen.all() else (neuron_pairs * (seen @ time_pairs)).sum(axis=0)).reshape(rank, rank)
        products = (neurons * (zeroed(responses, seen) @ time)).sum(axis=0)
        sizes, directions = np.linalg.eigh(gram)
        if (kept := sizes > 1e-12 * max(sizes[-1], 0)).any():
            root, directions = np.sqrt(sizes[kept]), directions[:, kept]
            design, target = (directions * root).T * (np.diag(gram) > 0), products @ directions / root
            found[trial] = np.linalg.lstsq(design, target)[0] if signed else nnls(design, target, maxiter=30 * rank)[0]
    return found
