"""Stage 1 in numba: DBSCAN over all epsilons, the isolation test and the flat ellipse."""

import numpy as np

from trialwise._base.jit import kernel

# Spike times and epsilons often share a grid. A tie counts as inside, whatever rounding did to it.
TIE = 1e-7
ELLIPSE_SD = 4.0
_ISOLATION_SD = 3.0


@kernel
def sweep(times: np.ndarray, epsilons: np.ndarray, floor: float, min_size: int) -> list:
    """(epsilon, members, centre, sd) of each isolated cluster, in order of epsilon.

    With min_samples 2, DBSCAN's clusters are the connected components at distance epsilon,
    so the edges of one minimum spanning tree, shortest first, give every labelling.
    """
    start, end, length = spanning_tree(times)
    order = np.argsort(length)
    labels = np.arange(len(times))
    found = []
    joined = 0
    for epsilon in epsilons:
        joined_before = joined
        while joined < len(order) and length[order[joined]] <= epsilon + TIE:
            a, b = labels[start[order[joined]]], labels[end[order[joined]]]
            for point in range(len(labels)):
                if labels[point] == max(a, b):
                    labels[point] = min(a, b)
            joined += 1
        if joined > joined_before:
            for members, centre, sd in isolated(times, labels, floor, min_size):
                found.append((epsilon, members, centre, sd))
    return found


@kernel
def spanning_tree(times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Prim's algorithm, in memory linear in the number of points."""
    n = len(times)
    nearest = np.zeros(n, np.int64)
    squared = np.full(n, np.inf)
    outside = np.arange(1, n)
    newest = 0
    for remaining in range(n - 1, 0, -1):
        best = 0
        for slot in range(remaining):
            point = outside[slot]
            distance = (times[point, 0] - times[newest, 0]) ** 2 + (times[point, 1] - times[newest, 1]) ** 2
            if distance < squared[point]:
                squared[point], nearest[point] = distance, newest
            if squared[point] < squared[outside[best]]:
                best = slot
        newest = outside[best]
        outside[best] = outside[remaining - 1]
    return np.arange(1, n), nearest[1:], np.sqrt(squared[1:])


@kernel
def isolated(times: np.ndarray, labels: np.ndarray, floor: float, min_size: int) -> list:
    """(members, centre, sd) of each labelled group that touches no other and whose ellipse holds enough points."""
    size, centre, sd = _group_moments(times, labels)
    groups = np.flatnonzero(size > 1)
    found = []
    for group in groups:
        if min(sd[group, 0], sd[group, 1]) < TIE or _touches_another(group, groups, centre, sd, floor):
            continue
        members = np.empty(len(times), np.bool_)
        for point in range(len(times)):
            x = (times[point, 0] - centre[group, 0]) / sd[group, 0]
            y = (times[point, 1] - centre[group, 1]) / sd[group, 1]
            members[point] = x * x + y * y <= ELLIPSE_SD**2 + TIE
        if members.sum() >= min_size:
            found.append((members, centre[group].copy(), sd[group].copy()))
    return found


@kernel
def _group_moments(times: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = len(times)
    size, centre, variance = np.zeros(n), np.zeros((n, 2)), np.zeros((n, 2))
    for point in range(n):
        size[labels[point]] += 1
    for axis in range(2):
        for point in range(n):
            centre[labels[point], axis] += times[point, axis] / size[labels[point]]
        for point in range(n):
            group = labels[point]
            variance[group, axis] += (times[point, axis] - centre[group, axis]) ** 2 / size[group]
    return size, centre, np.sqrt(variance)


@kernel
def _touches_another(group: int, groups: np.ndarray, centre: np.ndarray, sd: np.ndarray, floor: float) -> bool:
    for other in groups:
        if other != group and ellipses_overlap(
            centre[other, 0] - centre[group, 0],
            centre[other, 1] - centre[group, 1],
            max(floor, _ISOLATION_SD * sd[group, 0]),
            max(floor, _ISOLATION_SD * sd[group, 1]),
            max(floor, _ISOLATION_SD * sd[other, 0]),
            max(floor, _ISOLATION_SD * sd[other, 1]),
        ):
            return True
    return False


@kernel
def ellipses_overlap(dx: float, dy: float, ax: float, ay: float, bx: float, by: float) -> bool:
    """Whether filled, unrotated ellipses with semi-axes a and b, and centres (dx, dy) apart, meet.

    They are apart exactly when Perram and Wertheim's contact function, concave on (0, 1), exceeds 1.
    """
    if abs(dx) > ax + bx + TIE or abs(dy) > ay + by + TIE:
        return False
    if (dx / (ax + bx)) ** 2 + (dy / (ay + by)) ** 2 <= 1:
        return True
    low, high = 0.0, 1.0
    for _ in range(30):
        s = (low + high) / 2
        wx, wy = (1 - s) * ax**2 + s * bx**2, (1 - s) * ay**2 + s * by**2
        if s * (1 - s) * (dx**2 / wx + dy**2 / wy) > 1 + TIE:
            return False
        slope = (dx / wx) ** 2 * (((1 - s) * ax) ** 2 - (s * bx) ** 2)
        slope += (dy / wy) ** 2 * (((1 - s) * ay) ** 2 - (s * by) ** 2)
        low, high = (s, high) if slope > 0 else (low, s)
    return True
