"""All the pairs of a set of recordings, and tables of the numbers that were found in them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.text import card
from trialwise._base.validation import Seed, as_array, check_count, generator, spawn_seeds
from trialwise.recordings import SpikeTrials
from trialwise.spike_pairs._clusters import MIN_TRIALS, Cluster, FlatCluster, both_fired, find_flat_clusters
from trialwise.spike_pairs._statistics import CORRELATED_P, correlation, normality_p

_MAX_PAIRS = 1_000_000
_MAX_UNITS = 10_000
_COST_OF_CORRELATED = 8  # a correlated pair takes about as long to analyse as this many others
_OBJECT_COLUMNS = ["pair", "cluster", "raw", "detrended", "factor"]
_PAIR_COLUMNS = {"block": int, "unit_x": int, "unit_y": int}
_CLUSTER_COLUMNS = {
    **dict.fromkeys(["pair", "cluster"], object),
    **_PAIR_COLUMNS,
    **dict.fromkeys(["n", "n_both"], int),
    **dict.fromkeys(["r", "p", "angle45", "low", "high", "p45", "p0", "p_gain"], float),
    **dict.fromkeys(["warped", "warped_beyond_noise", "stationary"], bool),
    **dict.fromkeys(["normality_p", "trend_r2", "difference_p", "pair_r", "pair_p"], float),
}


class Blocks:
    """First spikes in each condition of each session, and the way back from row numbers to names.

    Parameters
    ----------
    sessions : list of SpikeTrials
    window_ms : (float, float)
        Where first spikes are sought.
    max_frequency_hz : float
        Conditions whose `frequency_hz` is higher are left out.

    Attributes
    ----------
    about : DataFrame
        A row per block: its `session`, `condition`, `whisker` and `frequency_hz`.
    recordings : list of SpikeTrials
    first_spikes, counts : list of arrays, trials x units
    """

    def __init__(
        self, sessions: Sequence[SpikeTrials], window_ms: tuple[float, float], max_frequency_hz: float = np.inf
    ) -> None:
        blocks = [block for session in sessions for block in session.by_condition().values()]
        about = pd.DataFrame([{**block.trials.iloc[0], "session": block.name} for block in blocks])
        about = about.reindex(columns=["session", "condition", "whisker", "frequency_hz"])
        about = about[~(about["frequency_hz"] > max_frequency_hz)]
        if about.empty:
            raise ValueError(f"every block is faster than max_frequency_hz = {max_frequency_hz}")
        self.window_ms = window_ms
        self.about = about.reset_index(drop=True)
        self.recordings: list[SpikeTrials] = [blocks[row] for row in about.index]
        self.first_spikes = [block.first_spikes(*window_ms) for block in self.recordings]
        self.counts = [block.counts(*window_ms) for block in self.recordings]

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Fit to read and to save: no Python objects, and names for `block` and every column that starts with unit."""
        table = table.drop(columns=_OBJECT_COLUMNS, errors="ignore").astype({"block": int})
        names = [block.unit_names for block in self.recordings]
        unit_columns = [column for column in table if str(column).startswith("unit")]
        for column in unit_columns:
            table[column] = [names[block][int(unit)] for block, unit in zip(table["block"], table[column], strict=True)]
        new_columns = self.about.columns.difference(table.columns, sort=False)
        return table.join(self.about[new_columns], on="block")

    def sessions_of(self, table: pd.DataFrame) -> np.ndarray:
        """The session of each row of a table that has the column `block`."""
        return self.about["session"].to_numpy()[table["block"].to_numpy(int)]

    def __len__(self) -> int:
        return len(self.recordings)

    def __repr__(self) -> str:
        return f"<Blocks: {len(self)} blocks>"

    def _repr_markdown_(self) -> str:
        facts = {
            "sessions": self.about["session"].nunique(),
            "blocks": len(self),
            "trials": f"{sum(map(len, self.counts)):,}",
            "window": "{:g} to {:g} ms".format(*self.window_ms),
        }
        return card("Blocks", facts)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two `units` (column indices) in one `block` (an index into the list given), with a seed of their own."""

    block: int
    units: tuple[int, int]
    seed: int
    _columns: tuple[np.ndarray, np.ndarray] = field(repr=False)  # shared between pairs, to spare memory

    @property
    def first_spikes_ms(self) -> np.ndarray:
        return np.column_stack(self._columns)

    @property
    def times(self) -> np.ndarray:
        """Only the trials on which both fired."""
        return both_fired(self.first_spikes_ms)[1]

    @property
    def correlation(self) -> tuple[float, float]:
        """Pearson's r and p."""
        return correlation(*self.times.T)


def list_pairs(first_spikes_ms: Sequence[ArrayLike], random_state: Seed = None) -> list[Pair]:
    """Every two units that both fired on 30 trials of a block.

    Parameters
    ----------
    first_spikes_ms : list of arrays, trials x units
        One for each block, with NaN where a unit was silent.
    random_state : int, Generator or None
        From which each pair gets its own seed.

    Examples
    --------
    >>> [pair.units for pair in list_pairs([np.ones((30, 3))])]
    [(0, 1), (0, 2), (1, 2)]
    """
    columns, candidates = _candidates(first_spikes_ms)
    if len(candidates) > _MAX_PAIRS:
        raise ValueError(f"there are over {_MAX_PAIRS} pairs to analyse; choose fewer units or conditions")
    seeds = spawn_seeds(random_state, len(candidates))
    return [_pair(candidate, seed, columns) for candidate, seed in zip(candidates.tolist(), seeds, strict=True)]


def sample_pairs(first_spikes_ms: Sequence[ArrayLike], at_most: int, random_state: int = 0) -> tuple[list[Pair], int]:
    """`list_pairs`, or a random sample of them, and how many there are in all.

    The sample stops at `at_most` pairs, or once an eighth of that many are correlated, since those cost the most.

    Examples
    --------
    >>> pairs, n_pairs = sample_pairs([np.ones((30, 20))], at_most=50)
    >>> len(pairs), n_pairs
    (50, 190)
    """
    columns, candidates = _candidates(first_spikes_ms)
    seeds = generator(random_state).integers(2**63, size=len(candidates))
    drawn = np.random.default_rng([random_state, 1]).permutation(len(candidates))[: check_count(at_most, "at_most")]
    may_cost_too_much = _COST_OF_CORRELATED * len(candidates) > at_most
    chosen = {}
    cost = 0
    for row in drawn:
        chosen[row] = _pair(candidates[row].tolist(), int(seeds[row]), columns)
        if may_cost_too_much and _is_correlated(chosen[row]):
            cost += _COST_OF_CORRELATED
        if cost > at_most:
            break
    return [chosen[row] for row in sorted(chosen)], len(candidates)


def _candidates(first_spikes_ms: Sequence[ArrayLike]) -> tuple[list[list[np.ndarray]], np.ndarray]:
    """First spikes by block and unit, and a row of (block, unit, unit) for each two that fired together enough."""
    columns = []
    candidates = [np.empty((0, 3), int)]
    for block, spikes in enumerate(first_spikes_ms):
        by_unit = as_array(spikes, f"block {block}", ("trial", "unit"), allow_nan=True).T.copy()
        if len(by_unit) > _MAX_UNITS:
            raise ValueError(f"block {block} has {len(by_unit)} units; the limit is {_MAX_UNITS}")
        fired = np.isfinite(by_unit).astype(np.float32)
        partners = np.argwhere(np.triu(fired @ fired.T >= MIN_TRIALS, 1))
        columns.append(list(by_unit))
        candidates.append(np.insert(partners, 0, block, axis=1))
    return columns, np.vstack(candidates)


def _pair(candidate: list[int], seed: int, columns: list[list[np.ndarray]]) -> Pair:
    block, a, b = candidate
    return Pair(block=block, units=(a, b), seed=seed, _columns=(columns[block][a], columns[block][b]))


def _is_correlated(pair: Pair) -> bool:
    _, p = pair.correlation
    return p < CORRELATED_P or any(flat.p < CORRELATED_P for flat in find_flat_clusters(pair.first_spikes_ms))


def cluster_table(found: Iterable[tuple[Pair, Cluster | None]]) -> pd.DataFrame:
    """A row of numbers for each (pair, cluster), skipping None. The columns `pair` and `cluster` hold the objects.

    Most columns are attributes of `Cluster`. `n` counts its trials, and `n_both` those on which both fired. `low` and
    `high` bound `angle45`. `difference_p` tests whether the gap depends on the first neuron's time. `pair_r` and
    `pair_p` are the correlation without clustering.
    """
    rows = [_cluster_row(pair, cluster) for pair, cluster in found if cluster is not None]
    return pd.DataFrame(rows, columns=list(_CLUSTER_COLUMNS)).astype(_CLUSTER_COLUMNS)


def clusters_of(pairs: Sequence[Pair], clusters: Iterable[Sequence[Cluster]]) -> pd.DataFrame:
    """The `cluster_table` of a list of clusters for each pair."""
    return cluster_table((pair, cluster) for pair, own in zip(pairs, clusters, strict=True) for cluster in own)


def correlation_table(pairs: Sequence[Pair], clusters: Sequence[Sequence[FlatCluster]] | None = None) -> pd.DataFrame:
    """A row with `r` and `p` for each pair's Stage 1 `clusters` or, without those, for each pair as a whole."""
    if clusters is None:
        rows = [(pair, pair.block, *pair.units, *pair.correlation) for pair in pairs]
    else:
        rows = []
        for pair, own in zip(pairs, clusters, strict=True):
            rows += [(pair, pair.block, *pair.units, flat.r, flat.p) for flat in own]
    types = {"pair": object, **_PAIR_COLUMNS, "r": float, "p": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _cluster_row(pair: Pair, cluster: Cluster) -> dict[str, object]:
    x, y = cluster.times.T
    low, high = cluster.interval
    if cluster.angle > 45:
        low, high = 90 - high, 90 - low
    pair_r, pair_p = pair.correlation
    copied = ["r", "p", "angle45", "p45", "p0", "p_gain", "warped", "warped_beyond_noise", "stationary", "trend_r2"]
    return {
        "pair": pair,
        "cluster": cluster,
        "block": pair.block,
        "unit_x": pair.units[0],
        "unit_y": pair.units[1],
        "n": len(x),
        "n_both": len(pair.times),
        "low": low,
        "high": high,
        "normality_p": normality_p(cluster.times),
        "difference_p": correlation(x, y - x)[1],
        "pair_r": pair_r,
        "pair_p": pair_p,
        **{name: getattr(cluster, name) for name in copied},
    }
