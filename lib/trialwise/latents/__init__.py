"""Single-trial latents: a few smooth signals that the units share, behind their spikes or their noisy traces."""

from trialwise.latents._estimator import GaussianProcessLatents
from trialwise.latents._mean_response import MeanResponse

__all__ = ["GaussianProcessLatents", "MeanResponse"]
