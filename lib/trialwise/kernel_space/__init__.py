"""Task epochs as states in a kernel-expanded space of ensemble activity (Balaguer-Ballester et al. 2011)."""

from trialwise.kernel_space._attraction import Slowing, slowing, trajectory_fates
from trialwise.kernel_space._convergence import Convergence, convergence, convergence_of_visits, visits_in
from trialwise.kernel_space._fisher import KernelFisher
from trialwise.kernel_space._geometry import (
    Clustering,
    Dimension,
    cluster_states,
    correlation_dimension,
    fisher_projection,
    kernel_pca,
    metric_mds,
)
from trialwise.kernel_space._kernel import multinomial_kernel
from trialwise.kernel_space._recordings import reversed_in_epochs, spike_densities, with_epochs, within_size
from trialwise.kernel_space._segregation import Segregation, compare_groups, segregation
from trialwise.kernel_space._splits import Split, single_space, split_trials, without_strays
from trialwise.kernel_space._states import States, StateSpace

__all__ = [
    "Clustering",
    "Convergence",
    "Dimension",
    "KernelFisher",
    "Segregation",
    "Slowing",
    "Split",
    "StateSpace",
    "States",
    "cluster_states",
    "compare_groups",
    "convergence",
    "convergence_of_visits",
    "correlation_dimension",
    "fisher_projection",
    "kernel_pca",
    "metric_mds",
    "multinomial_kernel",
    "reversed_in_epochs",
    "segregation",
    "single_space",
    "slowing",
    "spike_densities",
    "split_trials",
    "trajectory_fates",
    "visits_in",
    "with_epochs",
    "within_size",
    "without_strays",
]
