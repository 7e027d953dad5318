"""Telling labels apart: which can be told from time itself, and the folds and shuffles that a drift cannot fool."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

from trialwise._base.text import counted, listed
from trialwise._base.validation import Seed, generator
from trialwise.questions import _splits

_N_FOLDS = 5
_FEWEST_BLOCKS = 5  # with fewer of each label, no reordering of blocks reaches p < 0.05 with room to spare
_FEWEST_ROUNDS = 2
_MOST_UNEVEN = 4  # a round's longest block over the shortest; beyond that, a label may lie mostly in one part
_FEWEST_RELABELLINGS = 200
_PARTS, _LEAST_OVERLAP = 5, 0.5
_TRIALS_PER_LABEL, _BLOCKS_PER_LABEL = 8, 4  # the length of a stretch within which labels are shuffled
_CONFOUNDED = "its label is confounded with time"


@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    """Labelled items (trials, or visits within them) in order of time, as `Design.contrast` gives them.

    Attributes
    ----------
    left_out : array of str
        For every item, why it cannot be used, or "". The arrays below have an entry for each that is `used`.
    names, codes : list of str, array of int
        The labels, and each item's place among them.
    groups : array of int
        What is held out whole: a trial, a `group`, or a block of one label.
    pieces : array of int
        What changes its label as one in a shuffle. Only pieces count as independent.
    obstacle : str
        The sentence for a *cannot tell*, if no test can be run.
    confounded : bool
        Whether the obstacle is that labels cannot be told from time.
    remark : str
        What a finding should add.
    """

    left_out: np.ndarray
    names: list[str]
    codes: np.ndarray
    groups: np.ndarray
    pieces: np.ndarray
    obstacle: str
    confounded: bool
    remark: str
    _strata: np.ndarray

    @classmethod
    def of(
        cls, labels: np.ndarray, groups: np.ndarray, blocks: np.ndarray, *, fewest: int, order_known: bool
    ) -> "Contrast":
        labels = np.array([str(label) for label in labels], dtype=object)
        contrast = cls._of_mixed_labels(labels, groups, blocks, fewest, order_known)
        if contrast.obstacle and order_known:
            return cls._of_rounds(labels, groups, fewest) or contrast
        return contrast

    @classmethod
    def _of_mixed_labels(
        cls, labels: np.ndarray, groups: np.ndarray, blocks: np.ndarray, fewest: int, order_known: bool
    ) -> "Contrast":
        left_out = np.where(labels == "", "it has no label", "").astype(object)
        repeats = pd.Series(groups).groupby(labels).transform("nunique").to_numpy()
        left_out[(left_out == "") & (repeats < fewest)] = f"its label has under {fewest} trials or groups"
        rare = sorted(set(labels[repeats < fewest]) - {""})
        usable = left_out == ""
        if len(set(labels[usable])) < 2:
            return cls._impossible(left_out, _too_few_labels(labels, groups, fewest))
        if not order_known:
            return cls._impossible(np.where(usable, _CONFOUNDED, left_out), _UNKNOWN_ORDER, confounded=True)

        in_turn = _first_of_each(_pieces(labels[usable], groups[usable]), labels[usable])
        tied, blocked = _tied_to_time(in_turn)
        left_out[usable & np.isin(labels, tied)] = _CONFOUNDED
        used = left_out == ""
        if len(set(labels[used])) < 2:
            obstacle = _confounded(list(dict.fromkeys(labels[usable])))
            return cls._impossible(np.where(usable, _CONFOUNDED, left_out), obstacle, confounded=True)

        names = in_natural_order(set(labels[used]))
        codes = pd.Index(names, dtype=object).get_indexer(labels[used])
        groups, pieces, strata = _arranged(codes, pd.factorize(groups[used])[0], blocks[used], blocked)
        if _log_relabellings(_first_of_each(pieces, codes), strata) < np.log(_FEWEST_RELABELLINGS):
            return cls._impossible(left_out, _too_few_pieces(pieces))
        remarks = [
            f"Left out for too few trials: {listed(rare)}." if rare else "",
            f"Left out as confounded with time: {listed(tied)}." if tied else "",
            "The labels come in blocks, so the control moved whole blocks." if blocked else "",
        ]
        return cls(
            left_out=left_out,
            names=names,
            codes=codes,
            groups=groups,
            pieces=pieces,
            obstacle="",
            confounded=False,
            remark=" ".join(filter(None, remarks)),
            _strata=strata,
        )

    @classmethod
    def _of_rounds(cls, labels: np.ndarray, groups: np.ndarray, fewest: int) -> "Contrast | None":
        """Many labels need few blocks each, if every round of the session has one block of each label.

        Blocks are then shuffled within their round, as in a randomised complete block design.
        """
        used = labels != ""
        names = in_natural_order(set(labels[used]))
        if len(names) < 2:
            return None
        codes = pd.Index(names, dtype=object).get_indexer(labels[used])
        pieces = np.r_[0, np.cumsum(np.diff(codes) != 0)]
        in_turn = _first_of_each(pieces, codes)
        rounds = np.arange(len(in_turn)) // len(names)
        is_complete = len(set(_splits.combined(rounds, in_turn))) == len(in_turn)
        parts_a_group = pd.Series(pieces).groupby(groups[used]).nunique().max() > 1
        lengths = np.bincount(pieces)
        is_even = lengths.max() <= _MOST_UNEVEN * lengths.min() and np.bincount(codes).min() >= fewest
        if not is_complete or parts_a_group or not is_even or np.bincount(in_turn).min() < _FEWEST_ROUNDS:
            return None
        # Renaming the labels changes no rate, so the first round's order gives no new shuffle.
        if _log_relabellings(in_turn, rounds) - gammaln(len(names) + 1) < np.log(_FEWEST_RELABELLINGS):
            return None
        return cls(
            left_out=np.where(used, "", "it has no label").astype(object),
            names=names,
            codes=codes,
            groups=pieces,
            pieces=pieces,
            obstacle="",
            confounded=False,
            remark=f"The labels come in {rounds.max() + 1} rounds of blocks, so the control moved whole blocks within "
            "their round. Anything else that recurs at the same place in each round would pass for the label.",
            _strata=rounds,
        )

    @classmethod
    def _impossible(cls, left_out: np.ndarray, obstacle: str, *, confounded: bool = False) -> "Contrast":
        nothing = np.empty(0, dtype=int)
        return cls(
            left_out=np.where(left_out == "", "no test could be run", left_out).astype(object),
            names=[],
            codes=nothing,
            groups=nothing,
            pieces=nothing,
            obstacle=obstacle,
            confounded=confounded,
            remark="",
            _strata=nothing,
        )

    @property
    def used(self) -> np.ndarray:
        """A mask of the items."""
        return self.left_out == ""

    @property
    def confounded_items(self) -> np.ndarray:
        """A mask of the items that are left out only because their label cannot be told from time."""
        return self.left_out == _CONFOUNDED

    @property
    def weights(self) -> np.ndarray:
        """Each item's part in a rate that counts all labels alike. They sum to 1."""
        return 1 / np.bincount(self.codes)[self.codes] / len(self.names)

    @property
    def n_independent(self) -> float:
        """How many independent observations such a rate is worth."""
        return float(1 / (np.bincount(self.pieces, self.weights) ** 2).sum())

    def folds(self, n_folds: int = _N_FOLDS) -> np.ndarray:
        """Each item's fold: consecutive parts of the session, which the labels do not shape and so cannot bias."""
        return _splits.consecutive_folds(self.groups, np.zeros(len(self.groups)), n_folds)

    def shuffles(self, n_shuffles: int, random_state: Seed = 0) -> np.ndarray:
        """Shuffles x items, of codes. Labels move only among neighbours, so a drift helps a shuffle too."""
        orders = _splits.orders_within(self._strata, n_shuffles, generator(random_state))
        return _first_of_each(self.pieces, self.codes)[orders][:, self.pieces]

    def __repr__(self) -> str:
        return f"<Contrast: {counted(len(self.codes), 'item')} with {counted(len(self.names), 'label')}>"


def _first_of_each(pieces: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values[np.unique(pieces, return_index=True)[1]]


def _pieces(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A group of one label is one piece. In a group that mixes labels, each item is its own."""
    groups = pd.factorize(groups)[0]
    mixed = _splits.label_of_groups(groups, labels)[groups] < 0
    return _splits.combined(groups, np.where(mixed, np.arange(len(groups)), -1))


def _arranged(
    codes: np.ndarray, groups: np.ndarray, blocks: np.ndarray, blocked: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each item's group and piece, and for each piece the stratum within which labels may be shuffled."""
    mixed = _splits.label_of_groups(groups, codes)[groups] < 0
    home = np.where(mixed, groups, -1)  # labels stay within a group that mixes them
    pieces = _pieces(codes, groups)
    if blocked:
        in_turn = _first_of_each(pieces, _splits.combined(codes, home))
        pieces = np.r_[0, np.cumsum(np.diff(in_turn) != 0)][pieces]
    groups = _splits.combined(home, np.where(mixed, -1, pieces))
    # A `block` that holds one label, or few pieces, would leave nothing to shuffle.
    block, code = _first_of_each(pieces, blocks), _first_of_each(pieces, codes)
    length = (codes.max() + 1) * (_BLOCKS_PER_LABEL if blocked else _TRIALS_PER_LABEL)
    roomy = pd.Series(code).groupby(block).transform("nunique").to_numpy() > 1
    strata = _splits.combined(np.where(roomy, block, -1), _first_of_each(pieces, home))
    return groups, pieces, _splits.stretches(strata, length)


def _log_relabellings(codes: np.ndarray, strata: np.ndarray) -> float:
    sizes, alike = np.bincount(strata), np.bincount(_splits.combined(strata, codes))
    return float(gammaln(sizes + 1).sum() - gammaln(alike + 1).sum())


def _tied_to_time(labels: np.ndarray) -> tuple[list[str], bool]:
    """The labels that cannot be told from time itself, and whether the others come in runs."""
    tied: list[str] = []
    while len(set(labels)) > 1:
        names = np.array(sorted(set(labels)), dtype=object)
        members = labels == names[:, None]
        n_items, sizes = len(labels), members.sum(axis=1)
        runs = (np.diff(members.astype(int), axis=1, prepend=0) == 1).sum(axis=1)
        clumped = stats.hypergeom.cdf(runs, n_items, n_items - sizes + 1, sizes) < 0.05 / len(names)  # the runs test
        overlap, uneven = _spread(members)
        suspect = (clumped & (runs < _FEWEST_BLOCKS)) | (runs == 1) | (uneven & (overlap < _LEAST_OVERLAP))
        if not suspect.any():
            return tied, bool(clumped.any())
        worst = names[np.where(suspect, overlap, np.inf).argmin()]  # without it, the others may be interleaved
        tied.append(worst)
        labels = labels[labels != worst]
    return tied, False


def _spread(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each label shares the session's parts with the others (0 to 1), and whether less than by chance."""
    n_items, sizes = members.shape[1], members.sum(axis=1, keepdims=True)
    n_parts = min(_PARTS, n_items)
    parts = np.eye(n_parts)[np.arange(n_items) * n_parts // n_items]
    own, every = members @ parts, parts.sum(axis=0)
    expected = sizes * every / n_items
    chi_square = ((own - expected) ** 2 / (expected * (1 - sizes / n_items))).sum(axis=1)
    overlap = np.minimum(own / sizes, (every - own) / (n_items - sizes)).sum(axis=1)
    return overlap, stats.chi2.sf(chi_square, n_parts - 1) < 0.001 / len(members)


def in_natural_order(names: set[str]) -> list[str]:
    try:
        return sorted(sorted(names), key=float)
    except ValueError:
        return sorted(names)


_UNKNOWN_ORDER = (
    "The file does not say in which order the trials were recorded. If the conditions came in blocks, any slow drift "
    "would tell them apart. If they were mixed in time, set the option `order` to interleaved."
)


def _confounded(names: list[str]) -> str:
    return (
        f"The labels are confounded with time: {listed(names)} come in a few blocks, or mostly in different parts of "
        "the session, so any slow drift would tell them apart. Try interleaved trials, or at least "
        f"{_FEWEST_BLOCKS} alternating blocks of each. If they were interleaved and the file is only sorted by label, "
        "set the option `order` to interleaved."
    )


def _too_few_labels(labels: np.ndarray, groups: np.ndarray, fewest: int) -> str:
    sizes = pd.Series(groups).groupby(labels).nunique().drop("", errors="ignore").sort_values(ascending=False)
    if len(sizes) < 2:
        return (
            "There is only one condition, so there is nothing to tell apart. Try giving each trial its label, with "
            "the option `labels`."
        )
    counts = listed([f"{name} has {n:,}" for name, n in sizes.items()], most=4)
    return (
        f"The test needs two labels with {fewest} trials or groups each, and here {counts}. "
        "Try more trials, or fewer and broader labels."
    )


def _too_few_pieces(pieces: np.ndarray) -> str:
    return (
        f"There are too few independent trials: {counted(len(pieces), 'trial')} in "
        f"{counted(pieces.max() + 1, 'separate piece')}, and no test could reach significance. Trials of one `group`, "
        "or of one run of a condition, count as one. Try more trials, or shorter runs."
    )
