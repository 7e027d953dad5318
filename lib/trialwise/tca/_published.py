"""The steps of Xia et al. (2020) in their order, for running on many fields.

Nothing here warns. What the single steps would warn of is in the results: `converged_`, a NaN or an empty table.
"""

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
from trialwise.tca._coactivity import coactive_pairs
from trialwise.tca._components import (
    factor_correlations,
    reliability_constraint,
    sort_by_consistency,
    sort_by_stimulus,
    summarise_correlations,
    top_neurons,
)
from trialwise.tca._cross_validation import cross_validate
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._factors import Factors
from trialwise.tca._input import Tensor, TooFewEntriesError, as_responses
from trialwise.tca._responses import neuron_r2, normalise, reliabilities

_FEWEST_ENTRIES = 10  # of a neuron, bin or trial, so that a random half of them is not empty
_TOL = 1e-5  # where tensortools stops, which the paper used
_COACTIVE_NEURONS, _COACTIVE_TRIALS = 600, 40  # permuting costs the square of each


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True, eq=False)
class Coactivity:
    """The `pairs` by test, their `numbers`, and a `remark` on what was sampled, with a leading space."""

    pairs: dict[str, np.ndarray]
    numbers: dict[str, float]
    remark: str


@dataclass(frozen=True, eq=False)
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
        return factor_correlations((neurons * (parts == largest[self.stimulus].T), time, trials), self.stimulus)


def _within(pairs: pd.DataFrame) -> float:
    return float(pairs["r"][pairs["group"] != "across"].mean())


def decompose(tensor: Tensor, **settings: Any) -> Decomposition:
    """Normalise, mask negative values, fit `NonnegativeTCA(**settings)`, and measure every neuron."""
    with warnings.catch_warnings(action="ignore"):
        scaled = normalise(tensor)
        model = _fitted(scaled, settings)
        neurons = reliabilities(scaled).assign(r2=neuron_r2(scaled, model.factors_))
    return Decomposition(model, sort_by_consistency(model.factors_), neurons)


def coactivity(tensor: Tensor, *, random_state: int = 0) -> Coactivity:
    """Both tests of `coactive_pairs`, on at most the first 600 neurons and 40 trials."""
    whole = as_responses(tensor)
    values, pairs, numbers = whole[:_COACTIVE_NEURONS, :, :_COACTIVE_TRIALS], {}, {}
    reliable, n = reliabilities(whole)["reliability"].to_numpy(), len(values)
    with warnings.catch_warnings(action="ignore"):
        for test in ("published", "permutation"):
            pairs[test] = found = coactive_pairs(values, test=test, random_state=random_state)
            numbers[f"coactive_percent_{test}"] = 200 * len(found) / max(1, n * (n - 1))
            numbers[f"partner_reliability_r_{test}"] = _pearson(reliable[np.r_[found, found[:, ::-1]]])
    remark = f" D and E use the first {n} neurons and {values.shape[2]} trials." * (values.shape != whole.shape)
    return Coactivity(pairs, numbers, remark)


def held_out_errors(tensor: Tensor, ranks: Iterable[int], **options: Any) -> pd.DataFrame:
    """`cross_validate` with the paper's mask and scaling. The table is empty if the entries are too few."""
    values = tensor if isinstance(tensor, np.ndarray) else as_responses(tensor)
    observed, ranks = values >= 0, list(ranks)
    options.setdefault("tol", _TOL)
    if (
        ranks
        and min(np.count_nonzero(observed, axis=axes).min() for axes in ((1, 2), (0, 2), (0, 1))) >= _FEWEST_ENTRIES
    ):
        with warnings.catch_warnings(action="ignore"), suppress(TooFewEntriesError):
            return cross_validate(values, ranks, observed, normalise=True, **options)
    return pd.DataFrame({"repeat": [0], "rank": 0, "train_error": 0.0, "test_error": 0.0, "converged": True})[:0]


def compare_stimuli(joined: Tensor) -> pd.DataFrame:
    """Each neuron's mean `activity` and `reliability` under the first (`_0`) and second (`_1`) of joined stimuli."""
    columns: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"):
        for n, half in enumerate(np.split(as_responses(joined), 2, axis=2)):
            columns |= {
                f"activity_{n}": np.nanmean(half, axis=(1, 2)),
                f"reliability_{n}": reliabilities(half)["reliability"],
            }
    return pd.DataFrame(columns).rename_axis("neuron")


def carry_over(fields: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """For activity and reliability in tables of `compare_stimuli`: Pearson's `r` between the stimuli over all neurons.

    `low` and `high` bound it at 95%, by resampling whole fields.
    """
    pooled, rows = pd.concat(fields), {}
    groups = np.repeat(np.arange(len(fields)), [len(table) for table in fields])
    for what in ("activity", "reliability"):
        rows[what] = _with_interval(pooled[[f"{what}_0", f"{what}_1"]].to_numpy(), groups)
    return pd.DataFrame(rows, ["r", "low", "high"]).T


def _with_interval(points: np.ndarray, groups: np.ndarray) -> tuple[float, float, float]:
    rows = np.arange(len(points))
    return _pearson(points), *bootstrap_interval(rows, lambda drawn: _pearson(points[drawn.astype(int)]), groups=groups)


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
    return Overlap(factors, stimulus, factor_correlations(factors, stimulus))


def _fitted(tensor: np.ndarray, settings: dict[str, Any]) -> NonnegativeTCA:
    observed = tensor >= 0
    for axes in ((1, 2), (0, 2), (0, 1)):  # what is negative throughout is taken for silence
        if not (seen := observed.any(axis=axes, keepdims=True)).all():
            tensor, observed = np.where(seen, tensor, 0), observed | ~seen
    return NonnegativeTCA(**settings).fit(tensor, mask=observed)
