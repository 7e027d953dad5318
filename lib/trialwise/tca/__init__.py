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
from trialwise.tca._covariation import (
    gain_weights,
    pair_correlations,
    predicted_correlation,
    serial_inflation,
    tamed_scores,
)
from trialwise.tca._cross_validation import cross_validate
from trialwise.tca._departures import Baseline, means_by_label
from trialwise.tca._ensembles import Ensembles, repeating_ensembles
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._factors import Factors, align, reconstruct, similarity, trial_factors
from trialwise.tca._prediction import Prediction, predict_from_others, trial_responses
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
    "Baseline",
    "BehaviourLink",
    "Decomposition",
    "Ensembles",
    "Factors",
    "NonnegativeTCA",
    "Overlap",
    "Prediction",
    "align",
    "behaviour_link",
    "carry_over",
    "coactive_pairs",
    "coactivity",
    "compare_stimuli",
    "correct_neuropil",
    "cross_validate",
    "decompose",
    "delta_f_over_f",
    "dominant_order",
    "factor_correlations",
    "gain_weights",
    "held_out_errors",
    "join_stimuli",
    "means_by_label",
    "neuron_r2",
    "normalise",
    "overlap",
    "pair_correlations",
    "predict_from_others",
    "predicted_correlation",
    "reconstruct",
    "reliabilities",
    "reliability",
    "reliability_constraint",
    "repeating_ensembles",
    "serial_inflation",
    "shift_trials",
    "shuffle_test",
    "shuffle_trials",
    "similarity",
    "sort_by_consistency",
    "sort_by_stimulus",
    "summarise_correlations",
    "tamed_scores",
    "top_neurons",
    "trial_factors",
    "trial_responses",
    "trial_variation",
]
