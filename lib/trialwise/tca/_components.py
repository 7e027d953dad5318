"""Reading fitted components: how consistent they are, which neurons they recruit, and how those overlap."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from trialwise._base.validation import as_array, check_count
from trialwise.tca._factors import Factors, as_factors, select

_GROUPS = ("within first", "within second", "across")


def trial_variation(factors: Sequence[ArrayLike]) -> np.ndarray:
    """The coefficient of variation of each trial factor. A consistent component has a low one; a zero one has NaN.

    Examples
    --------
    >>> trial_variation(([[1, 1]], [[1, 1]], [[0, 2], [4, 2]]))
    array([1., 0.])
    """
    trials = as_factors(factors)[2]
    if len(trials) < 2:
        raise ValueError("consistency across trials needs at least 2 trials")
    return _variation(trials)


def _variation(trials: np.ndarray) -> np.ndarray:
    means = trials.mean(axis=0)
    return trials.std(axis=0) / np.where(means > 0, means, np.nan)


def sort_by_consistency(factors: Sequence[ArrayLike]) -> Factors:
    """The three factors, with the most consistent component first.

    Examples
    --------
    >>> sort_by_consistency(([[7, 8]], [[1, 1]], [[0, 2], [4, 2]]))[0]
    array([[8., 7.]])
    """
    return select(factors, np.argsort(trial_variation(factors), kind="stable"))


def sort_by_stimulus(factors: Sequence[ArrayLike]) -> tuple[Factors, np.ndarray]:
    """The components of a fit to `join_stimuli`, by the stimulus on which each is larger.

    Returns
    -------
    factors : three arrays
        Within a stimulus, the component that is most consistent over that stimulus's trials comes first.
    stimulus : array of rank
        0 or 1, for each of those.

    Examples
    --------
    >>> factors, stimulus = sort_by_stimulus(([[7, 8]], [[1, 1]], [[0, 3], [4, 1]]))
    >>> factors[0], stimulus
    (array([[8., 7.]]), array([0, 1]))
    """
    trials = as_factors(factors)[2]
    if len(trials) % 2:
        raise ValueError(f"two joined stimuli have an even number of trials, but these factors have {len(trials)}")
    first, second = np.split(trials, 2)
    stimulus = (first.sum(axis=0) <= second.sum(axis=0)).astype(int)
    order = np.lexsort((_variation(np.where(stimulus, second, first)), stimulus))
    return select(factors, order), stimulus[order]


def dominant_order(factors: Sequence[ArrayLike]) -> np.ndarray:
    """Neurons grouped by the component on which they load most, and by falling loading within a group.

    Examples
    --------
    >>> dominant_order(([[0, 1], [1, 0], [2, 0]], [[1, 1]], [[1, 1]]))
    array([2, 1, 0])
    """
    neurons = as_factors(factors)[0]
    return np.lexsort((-neurons.max(axis=1), neurons.argmax(axis=1)))


def top_neurons(factors: Sequence[ArrayLike], n: int = 10) -> pd.DataFrame:
    """A row for each `component` and each `neuron` among its `n` largest loadings. A loading of zero never counts.

    Examples
    --------
    >>> top_neurons(([[0, 1], [1, 0], [2, 0]], [[1, 1]], [[1, 1]]), n=2).to_dict("list")
    {'component': [0, 0, 1], 'neuron': [2, 1, 0]}
    """
    neurons = as_factors(factors)[0].T
    top = np.argsort(-neurons, axis=1, kind="stable")[:, : check_count(n, "n")]
    component, place = np.nonzero(np.take_along_axis(neurons, top, axis=1) > 0)
    return pd.DataFrame({"component": component, "neuron": top[component, place]})


def reliability_constraint(
    factors: Sequence[ArrayLike], reliability: ArrayLike, *, n: int = 10, averaged: bool = True
) -> float:
    """Spearman's r between a component's consistency and its top neurons' reliability (Xia et al. 2020, Fig. 4B).

    Parameters
    ----------
    factors : three arrays
    reliability : array of neurons
    n : int
        Top neurons of each component.
    averaged : bool
        Whether a point is a component with its neurons' mean, or each of those neurons.

    Returns
    -------
    float
        NaN if either side does not vary.

    Examples
    --------
    >>> factors = (np.eye(3), np.ones((1, 3)), [[1, 1, 0], [1, 2, 3]])
    >>> reliability_constraint(factors, [0.9, 0.5, 0.1])
    1.0
    """
    values = as_array(reliability, "reliability", ("neuron",), allow_nan=True)
    n_neurons = len(as_factors(factors)[0])
    if len(values) != n_neurons:
        raise ValueError(f"reliability has {len(values)} neurons, but the factors have {n_neurons}")
    points = top_neurons(factors, n)
    points["consistency"] = -trial_variation(factors)[points["component"]]
    points["reliability"] = values[points["neuron"]]
    if averaged:
        points = points.sort_values("neuron").groupby("component").mean()  # sorted, so that equal sets tie exactly
    points = points.dropna()
    if min(points["consistency"].nunique(), points["reliability"].nunique()) < 2:
        return np.nan
    return float(stats.spearmanr(points["consistency"], points["reliability"]).statistic)


def factor_correlations(factors: Sequence[ArrayLike], stimulus: ArrayLike | None = None) -> pd.DataFrame:
    """Pearson's r between the neuron factors of each pair of components (Xia et al. 2020, Fig. 5F).

    Parameters
    ----------
    factors : three arrays
    stimulus : 0 or 1 for each component, optional
        From `sort_by_stimulus`.

    Returns
    -------
    DataFrame
        The components `first` and `second`, their `r`, and with a stimulus their `group`: "within first", "within
        second" or "across". A pair with a flat neuron factor has no correlation, and is left out.

    Examples
    --------
    >>> factor_correlations((np.eye(2), [[1, 1]], [[1, 1]]), [0, 1]).to_dict("records")
    [{'first': 0, 'second': 1, 'r': -1.0, 'group': 'across'}]
    """
    neurons = as_factors(factors)[0]
    varying = np.flatnonzero(np.ptp(neurons, axis=0) > 0)
    scores = (neurons[:, varying] - neurons[:, varying].mean(axis=0)) / neurons[:, varying].std(axis=0)
    upper = np.triu_indices(len(varying), 1)
    first, second = varying[upper[0]], varying[upper[1]]
    pairs = pd.DataFrame({"first": first, "second": second, "r": (scores.T @ scores)[upper] / len(neurons)})
    if stimulus is None:
        return pairs
    labels = np.asarray(stimulus)
    if labels.shape != neurons.shape[1:] or not np.isin(labels, (0, 1)).all():
        raise ValueError(f"stimulus must hold 0 or 1 for each of the {neurons.shape[1]} components")
    codes = np.where(labels[first] == labels[second], labels[first].astype(int), _GROUPS.index("across"))
    return pairs.assign(group=pd.Categorical.from_codes(codes, _GROUPS))


def summarise_correlations(pairs: pd.DataFrame) -> pd.DataFrame:
    """For each `group` of `factor_correlations`: how many `pairs`, their `mean` r, and the paper's t-test `p`.

    The test takes pairs as independent, and the fit itself tends to make r negative. `shuffle_test` allows for both.
    """
    if "group" not in pairs:
        raise ValueError("pairs has no groups: give factor_correlations the stimulus of each component")
    table = pairs.groupby("group", observed=False)["r"].agg(pairs="size", mean="mean", sem="sem")
    t = table["mean"] / table.pop("sem")
    return table.assign(p=2 * stats.t.sf(t.abs(), table["pairs"] - 1))
