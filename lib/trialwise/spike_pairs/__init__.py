"""Spike timing: time-warped pairs of first spikes (Isbister et al. 2021), and the shift of each trial."""

from trialwise.spike_pairs._adaptation import Detrended, adaptation, remove_adaptation, response_histogram
from trialwise.spike_pairs._clusters import (
    Cluster,
    Clusters,
    FlatCluster,
    find_clusters,
    find_flat_clusters,
    unclustered,
)
from trialwise.spike_pairs._controls import (
    diagonal_control,
    distractor_control,
    equal_gain_control,
    gaussian_control,
    planted_gains,
    shuffled_control,
    stationary_if_reordered,
)
from trialwise.spike_pairs._mixtures import mixture_clusters
from trialwise.spike_pairs._pairs import (
    Blocks,
    Pair,
    cluster_table,
    clusters_of,
    correlation_table,
    list_pairs,
    sample_pairs,
)
from trialwise.spike_pairs._precision import FactorModel, fit_factor, order_table, shuffled_regimes, steady_table
from trialwise.spike_pairs._shared_state import (
    Foursome,
    Steady,
    compare_states,
    find_foursomes,
    predict_from_state,
    shuffled_foursomes,
    state_readers,
)
from trialwise.spike_pairs._shift import PopulationShift
from trialwise.spike_pairs._statistics import normality_p
from trialwise.spike_pairs._witness import Witness, witness_test

__all__ = [
    "Blocks",
    "Cluster",
    "Clusters",
    "Detrended",
    "FactorModel",
    "FlatCluster",
    "Foursome",
    "Pair",
    "PopulationShift",
    "Steady",
    "Witness",
    "adaptation",
    "cluster_table",
    "clusters_of",
    "compare_states",
    "correlation_table",
    "diagonal_control",
    "distractor_control",
    "equal_gain_control",
    "find_clusters",
    "find_flat_clusters",
    "find_foursomes",
    "fit_factor",
    "gaussian_control",
    "list_pairs",
    "mixture_clusters",
    "normality_p",
    "order_table",
    "planted_gains",
    "predict_from_state",
    "remove_adaptation",
    "response_histogram",
    "sample_pairs",
    "shuffled_control",
    "shuffled_foursomes",
    "shuffled_regimes",
    "state_readers",
    "stationary_if_reordered",
    "steady_table",
    "unclustered",
    "witness_test",
]
