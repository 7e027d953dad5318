"""Time-warped first-spike patterns in pairs of neurons (Isbister et al. 2021)."""

from trialwise.spike_pairs._cluster import Cluster, FlatCluster
from trialwise.spike_pairs._clustering import Clusters, find_clusters, find_flat_clusters, unclustered
from trialwise.spike_pairs._controls import diagonal_control, distractor_control, gaussian_control, shuffled_control
from trialwise.spike_pairs._detrending import Detrended, remove_adaptation
from trialwise.spike_pairs._factor import FactorModel, fit_factor
from trialwise.spike_pairs._mixtures import mixture_clusters
from trialwise.spike_pairs._pairs import Pair, cluster_table, list_pairs
from trialwise.spike_pairs._responses import adaptation, response_histogram
from trialwise.spike_pairs._shared_state import Foursome, Steady, compare_states, find_foursomes, predict_from_state
from trialwise.spike_pairs._statistics import normality_p

__all__ = [
    "Cluster",
    "Clusters",
    "Detrended",
    "FactorModel",
    "FlatCluster",
    "Foursome",
    "Pair",
    "Steady",
    "adaptation",
    "cluster_table",
    "compare_states",
    "diagonal_control",
    "distractor_control",
    "find_clusters",
    "find_flat_clusters",
    "find_foursomes",
    "fit_factor",
    "gaussian_control",
    "list_pairs",
    "mixture_clusters",
    "normality_p",
    "predict_from_state",
    "remove_adaptation",
    "response_histogram",
    "shuffled_control",
    "unclustered",
]
