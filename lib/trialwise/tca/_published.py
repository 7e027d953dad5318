"""The steps of Xia et al. (2020) in their order, for running on many fields.

Nothing here warns. What the single steps would warn of is in the results: `converged_`, a NaN or an empty table.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.validation import check_choice
from trialwise.intervals import bootstrap_interval
from trialwise.tca._components import (
    factor_correlations,
    reliability_constraint,
    sort_by_consistency,
    sort_by_stimulus,
    summarise_correlations,
    top_neurons,
)
from trialwise.tca._controls import coactive_pairs
from trialwise.tca._cross_validation import cross_validate
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._factors import Factors
from trialwise.tca._input import OTHER_AXES, Tensor, TooFewEntriesError, as_responses
from trialwise.tca._responses import neuron_r2, normalise, reliabilities

_FEWEST_ENTRIES = 10  # of a neuron, bin or trial, so that a random half of them is not empty
_TOL = 1e-5  # where tensortools stops, which the paper used
_COACTIVE_NEURONS, _COACTIVE_TRIALS = 600, 40  # permuting costs the square of each


@dataclass(frozen=True, eq=False, kw_only=True)
class Decomposition:
    """A fitted `model`, its `factors` from the most consistent down, and each neuron's `reliability` and `r2`."""

    model: NonnegativeTCA
    factors: Factors
    neurons: pd.DataFrame

    @property
    def top(self) -> pd.DataFrame:
        """The ten top neurons of each component, with their rows of `neurons`."""
        return top_neurons(self.factors).join(self.neurons, on="neuron")

    def numbers(self) -> dict[str, float]:
        """The median, `skewness` and `most` of reliability, its constraint, and the `largest_r` of neuron factors."""
        reliability = self.neurons["reliability"]
        return {
            "reliability": reliability.median(),
            "skewness": reliability.skew(),
            "most": reliability.max(),
            "constraint_r": reliability_constraint(self.factors, reliability),
            "constraint_r_by_neuron": reliability_constraint(self.factors, reliability, averaged=False),
            "largest_r": factor_correlations(self.factors)["r"].max(),
            "converged": self.model.converged_,
        }

    def fit_and_reliability(self) -> dict[str, float]:
        """Spearman's `r` between the neurons' R² and their reliability, and its `p`."""
        with warnings.catch_warnings(action="ignore"):
            r, p = stats.spearmanr(*self.neurons[["reliability", "r2"]].dropna().to_numpy().T)
        return {"r": r, "p": p}

    def beside(self, control: "Decomposition") -> dict[str, float]:
        """The `gain` in median R² over a fit to other data, and the `p` of Mann and Whitney's test."""
        own, other = self.neurons["r2"].dropna(), control.neurons["r2"].dropna()
        with warnings.catch_warnings(action="ignore"):
            return {"gain": own.median() - other.median(), "p": stats.mannwhitneyu(own, other).pvalue}


@dataclass(frozen=True, eq=False, kw_only=True)
class Coactivity:
    """The `pairs` by test and their `numbers`, from the first `n_neurons` and `n_trials`."""

    pairs: dict[str, np.ndarray]
    numbers: dict[str, float]
    n_neurons: int
    n_trials: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Overlap:
    """The `factors` of two joined stimuli, each component's `stimulus`, and the `pairs` of `factor_correlations`."""

    factors: Factors
    stimulus: np.ndarray
    pairs: pd.DataFrame

    def tests(self) -> dict[str, float]:
        """Each group's mean `_r` and the `_p` of the paper's t-test, and the outcomes `negative` and `uncorrelated`.

        `within_r` pools both stimuli, and `disjoint_r` is that with each neuron in one component of each stimulus.
        """
        summary = summarise_correlations(self.pairs)
        within = summary.drop("across")
        found = {"within_r": _within(self.pairs), "disjoint_r": _within(self._disjoint())}
        for group, row in summary.iterrows():
            name = str(group).replace(" ", "_")
            found |= {f"{name}_r": row["mean"], f"{name}_p": row["p"]}
        found["negative"] = bool(((within["mean"] < 0) & (within["p"] < 0.001)).all())
        return found | {"uncorrelated": bool(found["across_p"] > 0.1)}

    def _disjoint(self) -> pd.DataFrame:
        neurons, time, trials = self.factors
        parts = neurons * np.linalg.norm(time, axis=0) * np.linalg.norm(trials, axis=0)
        largest = np.array([(parts * (self.stimulus == each)).max(axis=1) for each in (0, 1)])
        is_main = parts == largest[self.stimulus].T
        return factor_correlations((neurons * is_main, time, trials), self.stimulus)


def _within(pairs: pd.DataFrame) -> float:
    return float(pairs["r"][pairs["group"] != "across"].mean())


def decompose(tensor: Tensor, **settings: Any) -> Decomposition:
    """Normalise, mask negative values, fit `NonnegativeTCA(**settings)`, and measure every neuron (Figs 1-4).

    Examples
    --------
    >>> fit = decompose(np.random.default_rng(0).random((6, 10, 5)), rank=2, random_state=0)
    >>> list(fit.neurons)
    ['reliability', 'if_skipped', 'r2']
    """
    with warnings.catch_warnings(action="ignore"):
        scaled = normalise(tensor)
        model = _fitted(scaled, settings)
        neurons = reliabilities(scaled).assign(r2=neuron_r2(scaled, model.factors_))
    return Decomposition(model=model, factors=sort_by_consistency(model.factors_), neurons=neurons)


def coactivity(tensor: Tensor, *, random_state: int = 0) -> Coactivity:
    """Both tests of `coactive_pairs`, on at most the first 600 neurons and 40 trials (Fig. 2D)."""
    whole = as_responses(tensor)
    reliability = reliabilities(whole)["reliability"].to_numpy()
    values = whole[:_COACTIVE_NEURONS, :, :_COACTIVE_TRIALS]
    n_neurons, _, n_trials = values.shape
    n_pairs = max(1, math.comb(n_neurons, 2))
    pairs, numbers = {}, {}
    for test in ("published", "permutation"):
        with warnings.catch_warnings(action="ignore"):
            pairs[test] = coactive_pairs(values, test=test, random_state=random_state)
        both_ways = np.concatenate([pairs[test], pairs[test][:, ::-1]])
        numbers[f"coactive_percent_{test}"] = 100 * len(pairs[test]) / n_pairs
        numbers[f"partner_reliability_r_{test}"] = _pearson(reliability[both_ways])
    return Coactivity(pairs=pairs, numbers=numbers, n_neurons=n_neurons, n_trials=n_trials)


def held_out_errors(tensor: Tensor, ranks: Iterable[int], **options: Any) -> pd.DataFrame:
    """`cross_validate` with the paper's mask and scaling (Fig. 1H). The table is empty if the entries are too few."""
    values = tensor if isinstance(tensor, np.ndarray) else as_responses(tensor)
    observed = values >= 0
    ranks = list(ranks)
    options.setdefault("tol", _TOL)
    fewest = min(np.count_nonzero(observed, axis=axes).min() for axes in OTHER_AXES)
    if ranks and fewest >= _FEWEST_ENTRIES:
        with warnings.catch_warnings(action="ignore"), suppress(TooFewEntriesError):
            return cross_validate(values, ranks, observed, normalise=True, **options)
    kinds = {"repeat": int, "rank": int, "train_error": float, "test_error": float, "converged": bool}
    return pd.DataFrame(columns=list(kinds)).astype(kinds)


def compare_stimuli(joined: Tensor) -> pd.DataFrame:
    """Each neuron's mean `activity` and `reliability` under the first (`_0`) and second (`_1`) of joined stimuli."""
    columns: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"):
        for n, half in enumerate(np.split(as_responses(joined), 2, axis=2)):
            columns[f"activity_{n}"] = np.nanmean(half, axis=(1, 2))
            columns[f"reliability_{n}"] = reliabilities(half)["reliability"]
    return pd.DataFrame(columns).rename_axis("neuron")


def carry_over(fields: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """For activity and reliability in tables of `compare_stimuli`: Pearson's `r` between the stimuli over all neurons.

    `low` and `high` bound it at 95%, by resampling whole fields.
    """
    pooled = pd.concat(fields)
    rows = {}
    groups = np.repeat(np.arange(len(fields)), [len(table) for table in fields])
    for what in ("activity", "reliability"):
        rows[what] = _with_interval(pooled[[f"{what}_0", f"{what}_1"]].to_numpy(), groups)
    return pd.DataFrame(rows, ["r", "low", "high"]).T


def _with_interval(points: np.ndarray, groups: np.ndarray) -> tuple[float, float, float]:
    def of_rows(rows: np.ndarray) -> float:
        return _pearson(points[rows.astype(int)])

    low, high = bootstrap_interval(np.arange(len(points)), of_rows, groups=groups)
    return _pearson(points), low, high


def _pearson(points: np.ndarray) -> float:
    points = points[~np.isnan(points).any(axis=1)]
    return float(np.corrcoef(points.T)[0, 1]) if len(points) and np.ptp(points, axis=0).all() else np.nan


def overlap(joined: Tensor, scaling: str = "each", **settings: Any) -> Overlap:
    """Fit two joined stimuli, with neurons normalised under `each` of them or over `both`."""
    check_choice(scaling, "scaling", ("each", "both"))
    with warnings.catch_warnings(action="ignore"):
        parts = np.split(as_responses(joined), 2 if scaling == "each" else 1, axis=2)
        model = _fitted(np.concatenate([normalise(part) for part in parts], axis=2), settings)
    factors, stimulus = sort_by_stimulus(model.factors_)
    return Overlap(factors=factors, stimulus=stimulus, pairs=factor_correlations(factors, stimulus))


def _fitted(tensor: np.ndarray, settings: dict[str, Any]) -> NonnegativeTCA:
    observed = tensor >= 0
    for axes in OTHER_AXES:
        seen = observed.any(axis=axes, keepdims=True)
        if not seen.all():  # what is negative throughout is taken for silence
            tensor = np.where(seen, tensor, 0)
            observed = observed | ~seen
    return NonnegativeTCA(**settings).fit(tensor, mask=observed)
