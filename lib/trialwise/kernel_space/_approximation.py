"""How far the low-rank kernel is from the exact one, measured on a sample that the exact one can manage."""

import warnings

import numpy as np

from trialwise.kernel_space._gaussians import log_likelihoods
from trialwise.kernel_space._kernel import Kernel
from trialwise.kernel_space._ridge import MAX_EXACT_BINS, Ridge, fisher_axes

_FITTED, _COMPARED = 4000, 1000


class ApproximationWarning(UserWarning):
    """There were too many bins for the exact method, so a low-rank kernel stood in."""


def agreement(
    points: np.ndarray, members: np.ndarray, kernel: Kernel, penalty: float, rank: int, *, warn: bool
) -> tuple[float, str]:
    """The share of sampled bins that the two kernels classify alike, when fitted to another sample; and in words."""
    rows = np.random.default_rng(0).permutation(len(points))
    compared, fitted = np.split(rows, [min(_COMPARED, max(1, len(rows) // 5))])
    fitted = fitted[:_FITTED]
    members = members[fitted][:, members[fitted].any(axis=0)]
    # A rank near the sample's size would be exact there, and flatter itself.
    sample_rank = rank if 2 * rank <= len(fitted) else max(1, rank * len(fitted) // len(points))

    def predicted(rank: int | None) -> np.ndarray:
        directions, projection, _ = fisher_axes(Ridge(points[fitted], kernel, penalty, rank, 0), members)
        return log_likelihoods(projection, members, directions.project(points[compared])).argmax(axis=1)

    share = float(np.mean(predicted(None) == predicted(sample_rank))) if members.shape[1] > 1 else np.nan
    words = (
        f"With {len(points):,} training bins the result is an approximation, by a kernel of rank {rank}. Fitted to "
        f"{len(fitted):,} of them at order {kernel.order}, it classifies {share:.0%} of {len(compared):,} others as "
        "the exact kernel does; on more bins, expect less."
    )
    if warn:
        remedy = f"The exact kernel is used up to {MAX_EXACT_BINS:,} bins, or with rank=None."
        warnings.warn(f"{words} {remedy}", ApproximationWarning, stacklevel=3)
    return share, words
