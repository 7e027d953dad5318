"""What the search minimises. Each objective gives an error per template, to which the search adds sparseness."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from trialwise.ode_decoding._forecast import ForecastError
from trialwise.ode_decoding._forest import forest_predictions
from trialwise.ode_decoding._sindy import Scaling, TrialFits
from trialwise.ode_decoding._splits import Splitter

_TRIALS_AT_ONCE = 10_000  # templates x trials: their coefficients then stay in the processor's cache


@dataclass
class DecodingObjective:
    """1 - mean F1, or 1 - R² if `n_classes` is 0, of small forests on quarters of the trials held out in turn."""

    fits: TrialFits
    scaling: Scaling | None
    targets: np.ndarray
    n_classes: int
    splitter: Splitter
    n_splits: int
    n_trees: int
    n_threads: int

    def __call__(self, templates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.on_splits(templates, self.splitter.quarters(self.n_splits, rng), rng)

    def on_splits(self, templates: np.ndarray, held: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        seeds = rng.integers(2**63, size=len(templates))
        split, trial = np.nonzero(held)
        truth = self.targets[trial]

        def errors(rows: np.ndarray) -> np.ndarray:
            values, bounds = self.fits.coefficients(templates[rows], self.scaling)
            predicted = forest_predictions(
                values, bounds, self.targets, self.n_classes, ~held, held, self.n_trees, seeds[rows]
            )
            if self.n_classes:
                return 1 - mean_f1(predicted, truth, split, self.n_classes)
            return np.mean((predicted - truth) ** 2, axis=1) / self.targets.var()

        return _in_threads(errors, len(templates), self.n_threads, max(_TRIALS_AT_ONCE // len(self.targets), 4))


class FitObjective:
    """The forecast error. It has no noise, so each template is scored once."""

    def __init__(self, fits: TrialFits, n_threads: int) -> None:
        self._error, self._n_threads = ForecastError(fits), n_threads
        self._known: dict[bytes, float] = {}

    def __call__(self, templates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        new = templates[[template.tobytes() not in self._known for template in templates]]
        if len(new):
            errors = _in_threads(lambda rows: self._error(new[rows]), len(new), self._n_threads, len(new))
            self._known.update(zip((template.tobytes() for template in new), errors, strict=True))
        return np.array([self._known[template.tobytes()] for template in templates])


def mean_f1(predicted: np.ndarray, truth: np.ndarray, split: np.ndarray, n_classes: int) -> np.ndarray:
    """For each row of `predicted`, F1 averaged over classes and splits."""
    shape = (len(predicted), (split.max() + 1) * n_classes)
    cell = np.arange(shape[0])[:, None] * shape[1] + split * n_classes + predicted
    called = np.bincount(cell.ravel(), minlength=shape[0] * shape[1]).reshape(shape)
    hits = np.bincount(cell[predicted == truth], minlength=called.size).reshape(shape)
    present = np.bincount(split * n_classes + truth, minlength=shape[1])
    return np.mean(2 * hits / np.maximum(called + present, 1), axis=1)


def _in_threads(function: Callable[[np.ndarray], np.ndarray], n: int, n_threads: int, batch: int) -> np.ndarray:
    parts = np.array_split(np.arange(n), min(n, max(-(-n // batch), 2 * n_threads - 1)))
    if n_threads == 1:
        return np.concatenate([function(rows) for rows in parts])
    # joblib polls every 10 ms, which is as long as a whole generation takes.
    with ThreadPoolExecutor(n_threads) as pool:
        return np.concatenate(list(pool.map(function, parts)))
