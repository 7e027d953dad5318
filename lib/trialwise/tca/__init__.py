"""Non-negative tensor components of trial-to-trial variability (Xia et al. 2020)."""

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
from trialwise.tca._controls import (
    BehaviourLink,
    behaviour_link,
    coactive_pairs,
    shift_trials,
    shuffle_test,
    shuffle_trials,
)
from trialwise.tca._covariation import Covariation, covariation_test
from trialwise.tca._cross_validation import cross_validate
from trialwise.tca._ensembles import Ensembles, find_ensembles
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._factors import Factors, align, reconstruct, similarity
from trialwise.tca._population import Population, usable_population
from trialwise.tca._published import (
    Decomposition,
    Overlap,
    carry_over,
    coactivity,
    compare_stimuli,
    decompose,
    held_out_errors,
    overlap,
)
from trialwise.tca._rank import rank_errors
from trialwise.tca._responses import (
    correct_neuropil,
    delta_f_over_f,
    join_stimuli,
    neuron_r2,
    normalise,
    reliabilities,
    reliability,
)

__all__ = [
    "BehaviourLink",
    "Covariation",
    "Decomposition",
    "Ensembles",
    "Factors",
    "NonnegativeTCA",
    "Overlap",
    "Population",
    "align",
    "behaviour_link",
    "carry_over",
    "coactive_pairs",
    "coactivity",
    "compare_stimuli",
    "correct_neuropil",
    "covariation_test",
    "cross_validate",
    "decompose",
    "delta_f_over_f",
    "dominant_order",
    "factor_correlations",
    "find_ensembles",
    "held_out_errors",
    "join_stimuli",
    "neuron_r2",
    "normalise",
    "overlap",
    "rank_errors",
    "reconstruct",
    "reliabilities",
    "reliability",
    "reliability_constraint",
    "shift_trials",
    "shuffle_test",
    "shuffle_trials",
    "similarity",
    "sort_by_consistency",
    "sort_by_stimulus",
    "summarise_correlations",
    "top_neurons",
    "trial_variation",
    "usable_population",
]
