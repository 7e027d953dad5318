"""Velocity fields learned from trajectories (Zhao & Park 2016)."""

from trialwise.velocity_field._conditions import Conditions
from trialwise.velocity_field._contraction import Contraction, contraction
from trialwise.velocity_field._models import LinearSystem, LocallyLinear, VelocityField
from trialwise.velocity_field._question import FlowTest, flow_test
from trialwise.velocity_field._slow_points import SlowPoint, find_slow_points
from trialwise.velocity_field._states import States, find_states
from trialwise.velocity_field._support import fixed_point_support
from trialwise.velocity_field._validation import choose_ridge, disagreement, fit_ensemble, segment_error

__all__ = [
    "Conditions",
    "Contraction",
    "FlowTest",
    "LinearSystem",
    "LocallyLinear",
    "SlowPoint",
    "States",
    "VelocityField",
    "choose_ridge",
    "contraction",
    "disagreement",
    "find_slow_points",
    "find_states",
    "fit_ensemble",
    "fixed_point_support",
    "flow_test",
    "segment_error",
]
