"""Velocity fields learned from trajectories (Zhao & Park 2016).

A fit flows from `_samples` through `_basis` and one optimiser (`_projection` or `_adam`) to `_models`. `_dynamics` and
`_slow_points` read a fitted model. `_validation` and `_noise` say how far it can be trusted.
"""

from trialwise.velocity_field._conditions import Conditions
from trialwise.velocity_field._dynamics import MIN_COVERAGE, Dynamics
from trialwise.velocity_field._models import LinearSystem, LocallyLinear, VelocityField
from trialwise.velocity_field._noise import Contraction, contraction, fixed_point_support
from trialwise.velocity_field._slow_points import SlowPoint, find_slow_points
from trialwise.velocity_field._validation import choose_ridge, disagreement, fit_ensemble, segment_error

__all__ = [
    "MIN_COVERAGE",
    "Conditions",
    "Contraction",
    "Dynamics",
    "LinearSystem",
    "LocallyLinear",
    "SlowPoint",
    "VelocityField",
    "choose_ridge",
    "contraction",
    "disagreement",
    "find_slow_points",
    "fit_ensemble",
    "fixed_point_support",
    "segment_error",
]
