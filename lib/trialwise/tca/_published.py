"""The steps of Xia et al. (2020) in their order, for running on many fields.

Nothing here warns. What the single steps would warn of is in the results: `converged_`, a NaN or an empty table.
"""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._checks import check_choice
from trialwise.tca._components import (
    factor_correlations,
    sort_by_consistency,
    sort_by_stimulus,
    summarise_correlations,
    top_neurons,
)
from trialwise.tca._cross_validation import cross_validate
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._factors import Factors
from trialwise.tca._input import Tensor, TooFewEntriesError, as_responses
from trialwise.tca._responses import neuron_r2, normalise, reliability

_FEWEST_ENTRIES = 10  # of a neuron, bin or trial, so that a random half of them is not empty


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
class Overlap:
    """The `factors` of two joined stimuli, sorted by stimulus, and the `pairs` of `factor_correlations`."""

    factors: Factors
    pairs: pd.DataFrame

    def tests(self) -> dict[str, float]:
        """The mean r `within` and `across` stimuli, and each group's `_r` and the `_p` of the paper's t-test."""
        found = {"within_r": self.pairs.query("group != 'across'")["r"].mean()}
        for group, row in summarise_correlations(self.pairs).iterrows():
            name = str(group).replace(" ", "_")
            found |= {f"{name}_r": row["mean"], f"{name}_p": row["p"]}
        return found


def decompose(tensor: Tensor, **settings: Any) -> Decomposition:
    """Normalise, mask negative values, fit `NonnegativeTCA(**settings)`, and measure every neuron."""
    with warnings.catch_warnings(action="ignore"):
        scaled = normalise(tensor)
        model = _fitted(scaled, settings)
        measures = {
            "reliability": reliability(scaled),
            "if_skipped": reliability(scaled, flat_trials="skip"),
            "r2": neuron_r2(scaled, model.factors_),
        }
    return Decomposition(model, sort_by_consistency(model.factors_), pd.DataFrame(measures).rename_axis("neuron"))


def held_out_errors(tensor: Tensor, ranks: Iterable[int], **options: Any) -> pd.DataFrame:
    """`cross_validate` with the paper's mask and scaling. The table is empty if the entries are too few."""
    values = tensor if isinstance(tensor, np.ndarray) else as_responses(tensor)
    observed = values >= 0
    if min(np.count_nonzero(observed, axis=axes).min() for axes in ((1, 2), (0, 2), (0, 1))) >= _FEWEST_ENTRIES:
        with warnings.catch_warnings(action="ignore"), suppress(TooFewEntriesError):
            return cross_validate(values, ranks, observed, normalise=True, **options)
    return pd.DataFrame(columns=["repeat", "rank", "train_error", "test_error"], dtype=float)


def compare_stimuli(joined: Tensor) -> pd.DataFrame:
    """Each neuron's mean `activity` and `reliability` under the first (`_0`) and second (`_1`) of joined stimuli."""
    columns = {}
    with warnings.catch_warnings(action="ignore"):
        for n, half in enumerate(np.split(as_responses(joined), 2, axis=2)):
            columns |= {f"activity_{n}": np.nanmean(half, axis=(1, 2)), f"reliability_{n}": reliability(half)}
    return pd.DataFrame(columns).rename_axis("neuron")


def overlap(joined: Tensor, scaling: str = "each", **settings: Any) -> Overlap:
    """Fit two joined stimuli, with neurons normalised under `each` of them or over `both`."""
    check_choice(scaling, "scaling", ("each", "both"))
    with warnings.catch_warnings(action="ignore"):
        parts = np.split(as_responses(joined), 2 if scaling == "each" else 1, axis=2)
        model = _fitted(np.concatenate([normalise(part) for part in parts], axis=2), settings)
    factors, stimulus = sort_by_stimulus(model.factors_)
    return Overlap(factors, factor_correlations(factors, stimulus))


def _fitted(tensor: np.ndarray, settings: dict[str, Any]) -> NonnegativeTCA:
    observed = tensor >= 0
    for axes in ((1, 2), (0, 2), (0, 1)):  # what is negative throughout is taken for silence
        if not (seen := observed.any(axis=axes, keepdims=True)).all():
            tensor, observed = np.where(seen, tensor, 0), observed | ~seen
    return NonnegativeTCA(**settings).fit(tensor, mask=observed)
