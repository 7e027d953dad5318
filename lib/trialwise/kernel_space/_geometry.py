"""The supplement's checks on the shape of the states: their dimension, and clusters found without labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import pdist

from trialwise._base.validation import as_array, check_count
from trialwise.kernel_space._states import evenly

_MAX_BINS = 2000
_LINKAGES = ("ward", "average", "weighted", "single", "centroid", "median")
_METRICS = ("euclidean", "cityblock", "chebyshev", "mahalanobis", "correlation")


@dataclass(frozen=True, eq=False)
class Dimension:
    """`estimate` is Takens' estimator of the correlation dimension, or NaN if there are too few pairs.
    It never exceeds the points' own number of dimensions: one over a tenth too high, as a few strands can give, is NaN.

    `correlation_sum` has the `share` of pairs within each `radius`. `separation` has the quartiles of
    distance (`q1`, `q2`, `q3`) at each `gap` in time up to 30 bins, which show how long neighbours stay close.
    """

    estimate: float
    correlation_sum: pd.DataFrame
    separation: pd.DataFrame


def correlation_dimension(points: ArrayLike, time: ArrayLike, *, min_gap: int = 4) -> Dimension:
    """From the nearest tenth of the pairs that lie at least `min_gap` bins apart. `time` is each point's bin."""
    points, time = as_array(points, "points", ("bin", "dimension")), as_array(time, "time", ("bin",))
    if len(points) != len(time):
        raise ValueError(f"there are {len(points)} points, but {len(time)} times")
    rows = evenly(len(points), _MAX_BINS)
    distances, gaps = pdist(points[rows]), pdist(time[rows, None])
    near = pd.Series(distances[gaps <= 30]).groupby(gaps[gaps <= 30])
    separation = pd.DataFrame({f"q{i}": near.quantile(i / 4) for i in (1, 2, 3)}).rename_axis("gap").reset_index()

    distances = np.sort(distances[(gaps >= check_count(min_gap, "min_gap")) & (distances > 0)])
    counts = np.unique(np.geomspace(1, max(len(distances), 1), 30).round().astype(int))[: len(distances)]
    sums = pd.DataFrame({"radius": distances[counts - 1], "share": counts / max(len(distances), 1)})
    n_near = len(distances) // 10
    depth = np.log(distances[n_near] / distances[:n_near]).mean() if n_near >= 10 else 0
    most = points.shape[1]
    return Dimension(min(1 / depth, most) if 1.1 * most * depth >= 1 else np.nan, sums, separation)


@dataclass(frozen=True, eq=False)
class Clustering:
    """`errors` has a row per `linkage` and `metric`, best first. `tree` (SciPy's) and `found` are the best one's.

    `found` gives each point the label that its cluster was matched with.
    """

    errors: pd.DataFrame
    tree: np.ndarray
    found: np.ndarray


def cluster_states(points: ArrayLike, labels: ArrayLike) -> Clustering:
    """Cut hierarchical trees into as many clusters as there are labels, and match the two one to one.

    The error is the mean over labels of the share put elsewhere, so chance is 1 - 1 / labels. The labels choose
    both the matching and the best tree, so it is optimistic. Memory grows with the square of the points.
    """
    points = as_array(points, "points", ("bin", "dimension"))
    if np.shape(labels) != (len(points),):
        raise ValueError(f"labels must hold one label for each of the {len(points)} points")
    names, truth = np.unique(labels, return_inverse=True)
    results = []
    for metric in _METRICS:
        distances = _distances(points, metric)
        if not np.isfinite(distances).all():
            continue  # a correlation with a flat vector is undefined
        for linkage in _LINKAGES if metric == "euclidean" else _LINKAGES[1:4]:
            tree = hierarchy.linkage(distances, linkage)
            cluster = hierarchy.fcluster(tree, len(names), "maxclust") - 1
            shares = np.zeros((len(names), len(names)))
            np.add.at(shares, (cluster, truth), 1 / np.bincount(truth)[truth])
            matched = linear_sum_assignment(shares, maximize=True)
            results.append((linkage, metric, round(1 - shares[matched].mean(), 12), tree, names[matched[1][cluster]]))
    results.sort(key=lambda result: result[2])
    return Clustering(pd.DataFrame([r[:3] for r in results], columns=["linkage", "metric", "error"]), *results[0][3:])


def _distances(points: np.ndarray, metric: str) -> np.ndarray:
    if metric == "mahalanobis":  # by whitening, which also copes with a singular covariance
        scores, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        return pdist(scores[:, sizes >= 1e-10 * sizes[0]])
    return pdist(points, metric).clip(0)
