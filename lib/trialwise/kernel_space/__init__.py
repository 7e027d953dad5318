"""Task epochs as states in a kernel-expanded space of ensemble activity (Balaguer-Ballester et al. 2011)."""

from trialwise.kernel_space._fisher import KernelFisher
from trialwise.kernel_space._kernel import multinomial_kernel
from trialwise.kernel_space._ridge import ApproximationWarning

__all__ = ["ApproximationWarning", "KernelFisher", "multinomial_kernel"]
