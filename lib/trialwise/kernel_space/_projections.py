"""Three-dimensional pictures of the states. Each is padded with zeros if there are fewer dimensions."""

import inspect

import numpy as np
from sklearn.decomposition import KernelPCA
from sklearn.manifold import MDS

from trialwise._base.validation import check_count
from trialwise.kernel_space._fisher import KernelFisher
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._states import States, evenly

_MAX_PCA_BINS = 2000


def kernel_pca(train: States, test: States | None = None, *, order: int = 5) -> np.ndarray:
    """The bins of `test` (or `train`) on the first three principal axes of `train` in the expanded space.

    Order 1 is ordinary PCA. The axes come from at most 2,000 evenly spaced bins, and the unit is their RMS score.
    """
    basis, points = train.points[evenly(len(train), _MAX_PCA_BINS)], (train if test is None else test).points
    kernel = Kernel.for_points(basis, order)
    gram = kernel(basis, basis)
    size = gram.trace() or 1.0
    pca = KernelPCA(3, kernel="precomputed", random_state=0, copy_X=False).fit(gram / size)
    blocks = np.split(points, range(_MAX_PCA_BINS, len(points), _MAX_PCA_BINS))
    scores = np.concatenate([pca.transform(kernel(block, basis) / size) for block in blocks])
    return _padded(scores / (np.sqrt(pca.eigenvalues_.sum() / len(basis)) or 1.0))


def fisher_projection(states: States, *, order: int = 5, penalty: float = 0.25) -> np.ndarray:
    """The bins on the three axes that best part the labelled ones."""
    known = states.labelled()
    varies = np.ptp(known.points, axis=0) > 0
    model = KernelFisher(order, penalty).fit(known.points[:, varies], known.epochs)
    return _padded(model.transform(states.points[:, varies])[:, :3])


def metric_mds(states: States, max_bins: int = 300) -> tuple[States, np.ndarray]:
    """Metric multidimensional scaling, started from PCA: at most `max_bins` evenly spaced bins, and their places."""
    shown = states[evenly(len(states), check_count(max_bins, "max_bins", 2))]
    # scikit-learn 1.8 added `init`, and warns unless it is set; the start given to fit_transform overrides it.
    options = {"init": "random"} if "init" in inspect.signature(MDS).parameters else {}
    mds = MDS(3, n_init=1, eps=1e-5, random_state=0, **options)
    points = shown.points / (np.sqrt(shown.points.var(axis=0).sum()) or 1.0)
    return shown, mds.fit_transform(points, init=kernel_pca(shown, order=1))


def _padded(scores: np.ndarray) -> np.ndarray:
    return np.pad(scores, [(0, 0), (0, 3 - scores.shape[1])])
