"""The four containers that public data, simulations and users' files all become."""

from trialwise.recordings._spike_trials import SpikeTrials
from trialwise.recordings._sweeps import Sweeps
from trialwise.recordings._trajectories import Trajectories
from trialwise.recordings._trial_tensor import TrialTensor

__all__ = ["SpikeTrials", "Sweeps", "Trajectories", "TrialTensor"]
