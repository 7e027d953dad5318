"""Labels that follow the clock: a slow drift tells them apart whether or not the neurons do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

_FEWEST_BLOCKS = 5  # with fewer of each label, no reordering of blocks reaches p < 0.05 with room to spare
_PARTS = 5
_LEAST_OVERLAP = 0.5
_TRIALS_PER_LABEL, _BLOCKS_PER_LABEL = 8, 4  # the length of a stretch within which labels are shuffled


@dataclass(frozen=True, eq=False)
class Schedule:
    """How labels lie in time. `tied` are those that cannot be told from time itself, and `usable` marks the others.

    If under two labels are left, nothing is usable, and `obstacle` is the sentence for a `cannot tell`.
    `blocked` says that the usable labels come in runs, which a control must then keep whole.
    """

    tied: list[str]
    usable: np.ndarray
    blocked: bool
    obstacle: str
    _codes: np.ndarray

    @property
    def remark(self) -> str:
        """What a finding should add, with a leading space; or nothing."""
        left_out = f" Left out as confounded with time: {_listed(self.tied)}." if self.tied else ""
        return left_out + " The labels come in blocks, so the control moved whole blocks." * self.blocked

    def shuffles(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """`n` x usable trials: `labels[usable][row]` is a relabelling that a drift predicts as well as the true one.

        Trials, or whole blocks, change places only within a short stretch of the session.
        """
        codes = self._codes
        piece = np.r_[0, np.cumsum(np.diff(codes) != 0)] if self.blocked else np.arange(len(codes))
        n_pieces = piece[-1] + 1
        length = len(np.unique(codes)) * (_BLOCKS_PER_LABEL if self.blocked else _TRIALS_PER_LABEL)
        stretch = np.arange(n_pieces) * max(1, n_pieces // length) // n_pieces
        return np.argsort((stretch + rng.random((n, n_pieces)))[:, piece], axis=1, kind="stable")


def schedule(labels: ArrayLike) -> Schedule:
    """From one label per trial, in recording order. Leave out labels with too few trials first."""
    codes, names = pd.factorize(np.asarray(labels, dtype=object), use_na_sentinel=False)
    usable, tied, blocked = np.ones(len(codes), dtype=bool), [], False
    while len(present := np.unique(codes[usable])) > 1:
        members = codes[usable] == present[:, None]
        n, sizes = members.shape[1], members.sum(axis=1)
        runs = (np.diff(members.astype(int), axis=1, prepend=0) == 1).sum(axis=1)
        clumped = stats.hypergeom.cdf(runs, n, n - sizes + 1, sizes) < 0.05 / len(present)  # the exact runs test
        overlap, uneven = _spread(members)
        suspect = (clumped & (runs < _FEWEST_BLOCKS)) | (runs == 1) | (uneven & (overlap < _LEAST_OVERLAP))
        if not suspect.any():
            blocked = bool(clumped.any())
            break
        worst = present[np.where(suspect, overlap, np.inf).argmin()]  # without it, the others may be interleaved
        tied.append(str(names[worst]))
        usable &= codes != worst
    if len(present) > 1 or not tied:
        return Schedule(tied, usable, blocked, "", codes[usable])
    tied = [str(name) for name in names]
    obstacle = (
        f"The labels are confounded with time: {_listed(tied)} come in a few blocks, or mostly in different parts of "
        "the session, so any slow drift would tell them apart. Try interleaved trials, or at least "
        f"{_FEWEST_BLOCKS} alternating blocks of each. If they were interleaved and the file is sorted by label, put "
        "its trials back in recording order."
    )
    return Schedule(tied, np.zeros_like(usable), False, obstacle, codes[:0])


def _spread(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each label shares the session's parts with the others (0 to 1), and whether less than by chance."""
    n, sizes = members.shape[1], members.sum(axis=1, keepdims=True)
    parts = np.eye(min(_PARTS, n))[np.arange(n) * min(_PARTS, n) // n]
    own, every = members @ parts, parts.sum(axis=0)
    expected = sizes * every / n
    chi_square = ((own - expected) ** 2 / (expected * (1 - sizes / n))).sum(axis=1)
    overlap = np.minimum(own / sizes, (every - own) / (n - sizes)).sum(axis=1)
    return overlap, stats.chi2.sf(chi_square, len(every) - 1) < 0.001 / len(members)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
