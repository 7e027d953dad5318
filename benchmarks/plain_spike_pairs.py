"""The steps of `find_clusters`, written plainly with scikit-learn's DBSCAN and PCA."""

import numpy as np
from scipy import stats
from sklearn.cluster import DBSCAN
from sklearn.decomposition import PCA

_CIRCLE = np.column_stack([np.cos(turn := np.linspace(0, 2 * np.pi, 256)), np.sin(turn)])


def stage1(times: np.ndarray) -> list[np.ndarray]:
    """The members of each isolated cluster, in order of epsilon."""
    clusters: list[np.ndarray] = []
    previous = None
    for epsilon in np.arange(8, 100) / 20:
        labels = DBSCAN(epsilon + 1e-7, min_samples=2).fit_predict(times)
        if np.array_equal(labels, previous):
            continue
        previous = labels
        groups = [times[labels == label] for label in range(labels.max() + 1)]
        fences = [(group.mean(axis=0), np.maximum(0.5, 3 * group.std(axis=0))) for group in groups]
        for group, fence in zip(groups, fences, strict=True):
            if group.std(axis=0).min() < 1e-7:
                continue
            members = np.flatnonzero((((times - fence[0]) / group.std(axis=0)) ** 2).sum(axis=1) <= 16 + 1e-7)
            if len(members) < 30 or any(np.array_equal(members, earlier) for earlier in clusters):
                continue
            if not any(_reaches(fence, other) or _reaches(other, fence) for other in fences if other is not fence):
                clusters.append(members)
    return clusters


def _reaches(a: tuple[np.ndarray, np.ndarray], b: tuple[np.ndarray, np.ndarray]) -> bool:
    return bool(((((a[0] + a[1] * _CIRCLE) - b[0]) / b[1]) ** 2).sum(axis=1).min() <= 1)


def stage2(times: np.ndarray, flat: list[np.ndarray], n_bootstraps: int = 10_000) -> list[tuple[np.ndarray, float]]:
    """The members and the angle of each correlated cluster."""
    rng = np.random.default_rng(0)

    def resample(points: np.ndarray) -> list[PCA]:
        return [PCA(2).fit(rng.choice(points, len(points))) for _ in range(n_bootstraps)]

    clusters: list[tuple[np.ndarray, float]] = []
    for members in flat:
        if stats.linregress(*times[members].T).pvalue >= 0.005:
            continue
        for _ in range(2):
            fits = resample(times[members])
            offsets = times - np.mean([fit.mean_ for fit in fits], axis=0)
            precision = np.linalg.inv(np.mean([fit.get_covariance() for fit in fits], axis=0))
            members = np.flatnonzero((offsets @ precision * offsets).sum(axis=1) <= 16)
        if all(np.isin(members, earlier).sum() <= 15 for earlier, _ in clusters):
            angles = [np.arctan2(*fit.components_[0, ::-1]) for fit in resample(times[members])]
            clusters.append((members, np.degrees(stats.circmean(angles, high=np.pi))))
    return clusters
