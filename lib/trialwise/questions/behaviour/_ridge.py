"""Ridge regression of many targets at once, each with the penalty and the view of the activity that suit it."""

import numpy as np

_PENALTIES = 10.0 ** np.arange(2, -3.1, -0.5)  # times a trial's squared length; the strongest first, to win a tie
_CAUTION = 4  # views are averaged as if the trials were this many times fewer, since their errors are so alike


def ridge(
    features: np.ndarray, targets: np.ndarray, training: np.ndarray, inner_folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Predictions for the other trials (trials x targets), and each target's squared error on the inner folds.

    `features` is trials x features, and `inner_folds` has an entry for each training trial.
    """
    features = features - features[training].mean(axis=0)
    features /= np.sqrt((features[training] ** 2).sum(axis=1).mean()) or 1
    means = targets[training].mean(axis=0)
    known = targets[training] - means
    sizes, axes = _spectrum(features[training])
    reach = (features[~training] @ features[training].T) @ axes
    projected = axes.T @ known

    errors = np.zeros((len(_PENALTIES), known.shape[1]))
    for row, penalty in enumerate(_PENALTIES * len(known) / 10):
        shrunk = axes * (sizes / (sizes + penalty)).astype(axes.dtype)
        residuals = known - shrunk @ projected
        for fold in np.unique(inner_folds):
            # What a fit without this fold would leave on it follows from the fit with it.
            rows = inner_folds == fold
            leverage = np.eye(rows.sum(), dtype=axes.dtype) - shrunk[rows] @ axes[rows].T
            errors[row] += ((np.linalg.inv(leverage) @ residuals[rows]) ** 2).sum(axis=0)
    chosen = _PENALTIES[errors.argmin(axis=0)] * len(known) / 10
    return reach @ (projected / (sizes[:, None] + chosen)) + means, errors.min(axis=0)


def averaged(fits: list[tuple[np.ndarray, np.ndarray]], n_training: int) -> np.ndarray:
    """The predictions of several `ridge` fits, weighted by how well each did on the inner folds."""
    predictions, errors = (np.array(each) for each in zip(*fits, strict=True))
    errors = errors.clip(1e-30)
    weights = (errors.min(axis=0) / errors) ** (n_training / 2 / _CAUTION)
    return np.einsum("vtk,vk->tk", predictions, weights / weights.sum(axis=0))


def _spectrum(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of the trials' inner products, from the smaller of the two Gram matrices."""
    if features.shape[1] >= len(features):
        sizes, axes = np.linalg.eigh(features @ features.T)
        return sizes.clip(0), axes
    sizes, directions = np.linalg.eigh(features.T @ features)
    kept = sizes > 1e-9 * len(features)
    return sizes[kept], features @ (directions[:, kept] / np.sqrt(sizes[kept]))
