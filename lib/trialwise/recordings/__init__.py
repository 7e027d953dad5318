"""The four containers that public data, simulations and users' files all become, and conversions between them."""

from trialwise.recordings._binning import bridged
from trialwise.recordings._conversions import (
    Container,
    Recording,
    as_padded_tensor,
    as_session,
    as_sessions,
    as_spikes,
    as_sweeps,
    as_tensor,
    as_trajectories,
)
from trialwise.recordings._spike_trials import SpikeTrials, bounded
from trialwise.recordings._sweeps import Sweeps
from trialwise.recordings._trajectories import Trajectories
from trialwise.recordings._trial_tensor import TrialTensor

__all__ = [
    "Container",
    "Recording",
    "SpikeTrials",
    "Sweeps",
    "Trajectories",
    "TrialTensor",
    "as_padded_tensor",
    "as_session",
    "as_sessions",
    "as_spikes",
    "as_sweeps",
    "as_tensor",
    "as_trajectories",
    "bounded",
    "bridged",
]
