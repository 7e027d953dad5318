"""Held-out R² of trial responses beyond the condition's mean: ours beside scikit-learn's FactorAnalysis.

Both get the same units, trials and folds. The rival's rank is chosen on the training folds, and the one rank that does
best on the test folds is shown too, which flatters it.
"""

import warnings
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.decomposition import FactorAnalysis

from trialwise import tca
from trialwise.calibration.sessions import session, sessions
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.questions import Design, ensembles
from trialwise.recordings import Container

RANKS = (1, 2, 3, 5, 8)


def recordings() -> Iterator[tuple[str, str, Container]]:
    for name in ("reaching", "Charlie 7", "V1"):
        yield "develop", name, session(name)
    yield "develop", "Allen film", load_allen_movie()
    for name in sessions("cingulate", "held out"):
        yield "held out", name, session(name)


def by_factors(responses: np.ndarray, conditions: np.ndarray, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals from the training means, and ranks x units x trials: each unit's conditional mean given the others."""
    residuals = responses - tca.means_by_label(responses, conditions, train)
    scales = residuals[:, train].std(axis=1, keepdims=True).clip(1e-9)
    scores = residuals / scales
    predictions = []
    for rank in RANKS:
        model = FactorAnalysis(min(rank, len(scores) - 1), svd_method="lapack").fit(scores[:, train].T)
        precision = model.get_precision()
        predictions.append(scales * (scores - precision @ scores / np.diag(precision)[:, None]))
    return residuals, np.array(predictions)


def mean_r2(residuals: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """For each rank."""
    return 1 - (((residuals - predictions) ** 2).sum(axis=-1) / (residuals**2).sum(axis=-1)).mean(axis=-1)


def rival(responses: np.ndarray, conditions: np.ndarray, folds: np.ndarray) -> tuple[float, float]:
    """With the rank chosen by inner folds, and with the best rank."""
    numbers = np.unique(folds)
    inner_residuals = np.zeros((len(numbers), *responses.shape))
    inner_predictions = np.zeros((len(numbers), len(RANKS), *responses.shape))
    for pair in combinations(numbers, 2):
        residuals, predictions = by_factors(responses, conditions, ~np.isin(folds, pair))
        for outer, inner in (pair, pair[::-1]):
            inner_residuals[outer] += residuals * (folds == inner)
            inner_predictions[outer] += predictions * (folds == inner)

    held_out = chosen = by_rank = np.zeros(responses.shape)
    for fold in numbers:
        residuals, predictions = by_factors(responses, conditions, folds != fold)
        best = mean_r2(inner_residuals[fold], inner_predictions[fold]).argmax()
        held_out = held_out + residuals * (folds == fold)
        chosen = chosen + predictions[best] * (folds == fold)
        by_rank = by_rank + predictions * (folds == fold)
    return float(mean_r2(held_out, chosen)), float(mean_r2(held_out, by_rank).max())


def main() -> None:
    rows = []
    for half, name, recording in recordings():
        population = ensembles.population_of(Design.of(recording))
        shared = ensembles.shared_variance_of(ensembles.covariation_of(population), with_checks=False)
        conditions = pd.factorize(population.design.conditions)[0]
        with warnings.catch_warnings(action="ignore"):
            fair, bound = rival(population.responses, conditions, shared.folds)
        rows.append((half, name, shared.finding.estimate, shared.finding.chance, fair, bound))
    columns = ["half", "recording", "ours", "of which chance", "FactorAnalysis", "at its best rank on the test folds"]
    print("\nHeld-out R² beyond the condition's mean, averaged over units")
    print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
