"""Task epochs as states in a kernel-expanded space of ensemble activity (Balaguer-Ballester et al. 2011)."""

from trialwise.kernel_space._convergence import Convergence, convergence
from trialwise.kernel_space._fisher import KernelFisher
from trialwise.kernel_space._flow import Slowing, slowing, trajectory_fates
from trialwise.kernel_space._geometry import Clustering, Dimension, cluster_states, correlation_dimension
from trialwise.kernel_space._groups import compare_groups
from trialwise.kernel_space._kernel import multinomial_kernel
from trialwise.kernel_space._preparation import (
    Split,
    reversed_in_epochs,
    single_space,
    spike_densities,
    split_trials,
    with_epochs,
    within_size,
    without_strays,
)
from trialwise.kernel_space._projections import fisher_projection, kernel_pca, metric_mds
from trialwise.kernel_space._recognition import Recognition, recognise, tuned_orders
from trialwise.kernel_space._segregation import Segregation, segregation
from trialwise.kernel_space._states import States, StateSpace
from trialwise.kernel_space._visits import Visits, find_visits

__all__ = [
    "Clustering",
    "Convergence",
    "Dimension",
    "KernelFisher",
    "Recognition",
    "Segregation",
    "Slowing",
    "Split",
    "StateSpace",
    "States",
    "Visits",
    "cluster_states",
    "compare_groups",
    "convergence",
    "correlation_dimension",
    "find_visits",
    "fisher_projection",
    "kernel_pca",
    "metric_mds",
    "multinomial_kernel",
    "recognise",
    "reversed_in_epochs",
    "segregation",
    "single_space",
    "slowing",
    "spike_densities",
    "split_trials",
    "trajectory_fates",
    "tuned_orders",
    "with_epochs",
    "within_size",
    "without_strays",
]
