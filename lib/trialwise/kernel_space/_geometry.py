"""The shape of the states: pictures in three dimensions, their own dimension, and clusters found without labels."""

import inspect
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import pdist
from sklearn.decomposition import KernelPCA
from sklearn.manifold import MDS

from trialwise._base.validation import as_array, check_count
from trialwise.kernel_space._fisher import KernelFisher
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._linear_system import blocks
from trialwise.kernel_space._states import States, evenly

_MAX_BINS = 2000  # whose pairs are all compared
_LONGEST_GAP = 30
_N_RADII = 30
_FEWEST_NEAR_PAIRS = 10
_EUCLIDEAN_LINKAGES = ("ward", "average", "weighted", "single", "centroid", "median")
_OTHER_LINKAGES = ("average", "weighted", "single")
_METRICS = ("euclidean", "cityblock", "chebyshev", "mahalanobis", "correlation")


def kernel_pca(train: States, test: States | None = None, *, order: int = 5) -> np.ndarray:
    """Bins on the first three principal axes of `train` in the expanded space (the paper's Fig. 1B).

    Order 1 is ordinary PCA. The axes come from at most 2,000 evenly spaced bins.

    Returns
    -------
    array of shape (n_bins, 3)
        Of `test`, or else of `train`, in units of the RMS distance from the centre. Missing axes are 0.

    Examples
    --------
    >>> rates = np.random.default_rng(0).random((50, 6))
    >>> kernel_pca(States.from_series([rates], [[""] * 50]), order=2).shape
    (50, 3)
    """
    basis = train.points[evenly(len(train), _MAX_BINS)]
    kernel = Kernel.for_points(basis, order)
    gram = kernel(basis, basis)
    size = gram.trace() or 1.0
    pca = KernelPCA(3, kernel="precomputed", random_state=0, copy_X=False).fit(gram / size)

    points = (train if test is None else test).points
    scores = np.concatenate([pca.transform(kernel(points[rows], basis) / size) for rows in blocks(len(points))])
    spread = np.sqrt(pca.eigenvalues_.sum() / len(basis)) or 1.0
    return _padded(scores / spread)


def fisher_projection(states: States, *, order: int = 5, penalty: float = 0.25) -> np.ndarray:
    """Bins x 3: the bins on the axes that best part the labelled ones (the paper's Fig. 2C). Missing axes are 0.

    It is in sample, so at high orders it parts any labels.

    Examples
    --------
    >>> rates = np.random.default_rng(0).random((60, 6))
    >>> places = fisher_projection(States.from_series([rates], [list("abc") * 20]))
    >>> places.std(axis=0).round(6).tolist()
    [1.0, 1.0, 0.0]
    """
    known = states.labelled()
    varies = np.ptp(known.points, axis=0) > 0
    model = KernelFisher(order, penalty).fit(known.points[:, varies], known.epochs)
    return _padded(model.transform(states.points[:, varies])[:, :3])


def metric_mds(states: States, max_bins: int = 300) -> tuple[States, np.ndarray]:
    """Metric multidimensional scaling, started from PCA (the paper's Fig. 2B).

    Returns
    -------
    shown : States
        At most `max_bins` evenly spaced bins.
    places : array of shape (n_shown, 3)

    Examples
    --------
    >>> rates = np.random.default_rng(0).random((50, 6))
    >>> shown, places = metric_mds(States.from_series([rates], [[""] * 50]), max_bins=20)
    >>> len(shown), places.shape
    (20, (20, 3))
    """
    shown = states[evenly(len(states), check_count(max_bins, "max_bins", 2))]
    # scikit-learn 1.8 added `init`, and warns unless it is set; the start given to fit_transform overrides it.
    options = {"init": "random"} if "init" in inspect.signature(MDS).parameters else {}
    mds = MDS(3, n_init=1, eps=1e-5, random_state=0, **options)
    spread = np.sqrt(shown.points.var(axis=0).sum()) or 1.0
    return shown, mds.fit_transform(shown.points / spread, init=kernel_pca(shown, order=1))


def _padded(scores: np.ndarray) -> np.ndarray:
    return np.pad(scores, [(0, 0), (0, 3 - scores.shape[1])])


@dataclass(frozen=True, eq=False)
class Dimension:
    """How many dimensions a cloud of points fills.

    Attributes
    ----------
    estimate : float
        Takens' estimator of the correlation dimension, never above the points' own number of dimensions. It is NaN if
        there are too few pairs, or if it is over a tenth too high, as a few strands can give.
    correlation_sum : DataFrame
        The `share` of pairs within each `radius`.
    separation : DataFrame
        The quartiles of distance (`q1`, `q2`, `q3`) at each `gap` in time up to 30 bins.
    """

    estimate: float
    correlation_sum: pd.DataFrame
    separation: pd.DataFrame


def correlation_dimension(points: ArrayLike, time: ArrayLike, *, min_gap: int = 4) -> Dimension:
    """The dimension of a cloud, from the nearest tenth of its pairs (the paper's Fig. S4).

    Parameters
    ----------
    points : array of shape (n_bins, n_dimensions)
        At most 2,000 evenly spaced ones are used.
    time : array of shape (n_bins,)
        Each point's bin.
    min_gap : int
        Pairs that are fewer bins apart are left out, since they are close for a trivial reason.

    Examples
    --------
    >>> angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 500)
    >>> ring = np.column_stack([np.cos(angles), np.sin(angles)])
    >>> round(correlation_dimension(ring, range(500)).estimate, 1)
    1.0
    """
    points = as_array(points, "points", ("bin", "dimension"))
    time = as_array(time, "time", ("bin",))
    if len(points) != len(time):
        raise ValueError(f"there are {len(points)} points, but {len(time)} times")
    rows = evenly(len(points), _MAX_BINS)
    distances = pdist(points[rows])
    gaps = pdist(time[rows, None])
    apart = np.sort(distances[(gaps >= check_count(min_gap, "min_gap")) & (distances > 0)])
    return Dimension(
        estimate=_takens_estimate(apart, most=points.shape[1]),
        correlation_sum=_correlation_sum(apart),
        separation=_separation(distances, gaps),
    )


def _takens_estimate(sorted_distances: np.ndarray, most: int) -> float:
    n_near = len(sorted_distances) // 10
    if n_near < _FEWEST_NEAR_PAIRS:
        return np.nan
    depth = np.log(sorted_distances[n_near] / sorted_distances[:n_near]).mean()
    return float(min(1 / depth, most)) if 1.1 * most * depth >= 1 else np.nan


def _correlation_sum(sorted_distances: np.ndarray) -> pd.DataFrame:
    n_pairs = max(len(sorted_distances), 1)
    counts = np.unique(np.geomspace(1, n_pairs, _N_RADII).round().astype(int))[: len(sorted_distances)]
    return pd.DataFrame({"radius": sorted_distances[counts - 1], "share": counts / n_pairs})


def _separation(distances: np.ndarray, gaps: np.ndarray) -> pd.DataFrame:
    near = gaps <= _LONGEST_GAP
    by_gap = pd.Series(distances[near]).groupby(gaps[near])
    quartiles = pd.DataFrame({f"q{number}": by_gap.quantile(number / 4) for number in (1, 2, 3)})
    return quartiles.rename_axis("gap").reset_index()


@dataclass(frozen=True, eq=False)
class Clustering:
    """Clusters that were found without the labels, and how well they match them.

    Attributes
    ----------
    errors : DataFrame
        A row per `linkage` and `metric`, the least `error` first.
    tree : array
        The best one's linkage matrix, in SciPy's form.
    found : array of shape (n_bins,)
        The label that each point's cluster in that tree was matched with.
    """

    errors: pd.DataFrame
    tree: np.ndarray
    found: np.ndarray


def cluster_states(points: ArrayLike, labels: ArrayLike) -> Clustering:
    """Cut hierarchical trees into as many clusters as there are labels, and match the two (the paper's Fig. S5).

    The error is the mean over labels of the share put elsewhere, so chance is 1 - 1 / labels. The labels choose
    both the matching and the best tree, so it is optimistic. Memory grows with the square of the points.

    Parameters
    ----------
    points : array of shape (n_bins, n_dimensions)
    labels : array of shape (n_bins,)

    Examples
    --------
    >>> cluster_states([[0, 1], [1, 0], [9, 8], [8, 9]], ["a", "a", "b", "b"]).found.tolist()
    ['a', 'a', 'b', 'b']
    """
    points = as_array(points, "points", ("bin", "dimension"))
    if np.shape(labels) != (len(points),):
        raise ValueError(f"labels must hold one label for each of the {len(points)} points")
    names, truth = np.unique(labels, return_inverse=True)
    tried = []
    for metric in _METRICS:
        distances = _distances(points, metric)
        if not np.isfinite(distances).all():
            continue  # a correlation with a flat vector is undefined
        for linkage in _EUCLIDEAN_LINKAGES if metric == "euclidean" else _OTHER_LINKAGES:
            tree = hierarchy.linkage(distances, linkage)
            found, error = _matched_clusters(tree, truth)
            tried.append({"linkage": linkage, "metric": metric, "error": error, "tree": tree, "found": names[found]})
    ranked = pd.DataFrame(tried).sort_values("error", kind="stable", ignore_index=True)
    return Clustering(errors=ranked[["linkage", "metric", "error"]], tree=ranked["tree"][0], found=ranked["found"][0])


def _matched_clusters(tree: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, float]:
    """Each point's label by the best one-to-one matching of clusters with labels, and the error of that."""
    sizes = np.bincount(truth)
    cluster = hierarchy.fcluster(tree, len(sizes), "maxclust") - 1
    shares = np.zeros((len(sizes), len(sizes)))
    np.add.at(shares, (cluster, truth), 1 / sizes[truth])
    clusters, labels = linear_sum_assignment(shares, maximize=True)
    return labels[cluster], round(1 - shares[clusters, labels].mean(), 12)


def _distances(points: np.ndarray, metric: str) -> np.ndarray:
    if metric == "mahalanobis":  # by whitening, which also copes with a singular covariance
        scores, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        return pdist(scores[:, sizes >= 1e-10 * sizes[0]])
    return pdist(points, metric).clip(0)
