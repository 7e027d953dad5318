"""Non-negative tensor components of trial-to-trial variability (Xia et al. 2020)."""

from trialwise.tca._behaviour import BehaviourLink, behaviour_link
from trialwise.tca._coactivity import coactive_pairs
from trialwise.tca._components import (
    dominant_order,
    factor_correlations,
    reliability_constraint,
    sort_by_consistency,
    sort_by_stimulus,
    summarise_correlations,
    top_neurons,
    trial_variation,
)
from trialwise.tca._cross_validation import cross_validate
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._factors import align, reconstruct, similarity
from trialwise.tca._fluorescence import correct_neuropil, delta_f_over_f
from trialwise.tca._responses import join_stimuli, neuron_r2, normalise, reliability
from trialwise.tca._shuffling import shuffle_test, shuffle_trials

__all__ = [
    "BehaviourLink",
    "NonnegativeTCA",
    "align",
    "behaviour_link",
    "coactive_pairs",
    "correct_neuropil",
    "cross_validate",
    "delta_f_over_f",
    "dominant_order",
    "factor_correlations",
    "join_stimuli",
    "neuron_r2",
    "normalise",
    "reconstruct",
    "reliability",
    "reliability_constraint",
    "shuffle_test",
    "shuffle_trials",
    "similarity",
    "sort_by_consistency",
    "sort_by_stimulus",
    "summarise_correlations",
    "top_neurons",
    "trial_variation",
]
