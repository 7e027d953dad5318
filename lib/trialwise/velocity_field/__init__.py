"""Velocity fields learned from trajectories (Zhao & Park 2016)."""

from trialwise.velocity_field._contraction import Contraction, contraction
from trialwise.velocity_field._models import LinearSystem, LocallyLinear, VelocityField
from trialwise.velocity_field._slow_points import SlowPoint, find_slow_points
from trialwise.velocity_field._validation import choose_ridge, disagreement, fit_ensemble, segment_error

__all__ = [
    "Contraction",
    "LinearSystem",
    "LocallyLinear",
    "SlowPoint",
    "VelocityField",
    "choose_ridge",
    "contraction",
    "disagreement",
    "find_slow_points",
    "fit_ensemble",
    "segment_error",
]
