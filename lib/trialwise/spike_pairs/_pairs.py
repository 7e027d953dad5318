"""All the pairs of a set of recordings, and tables of what was found in them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.validation import Seed, as_array, check_count, generator, spawn_seeds
from trialwise.spike_pairs._cluster import Cluster, FlatCluster
from trialwise.spike_pairs._clustering import MIN_TRIALS, both_fired, find_flat_clusters
from trialwise.spike_pairs._statistics import CORRELATED_P, correlation, normality_p

_MAX_PAIRS = 1_000_000
_MAX_UNITS = 10_000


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
    """Every two units that both fired on 30 trials of a block, given trials x units (NaN if silent) per block."""
    found: list[tuple[int, tuple[int, int], tuple[np.ndarray, np.ndarray]]] = []
    for block, spikes in enumerate(first_spikes_ms):
        shared, units = _partners(spikes, block)
        if len(found) + len(units) > _MAX_PAIRS:
            raise ValueError(f"there are over {_MAX_PAIRS} pairs to analyse; choose fewer units or conditions")
        found += [(block, (a, b), (shared[a], shared[b])) for a, b in units.tolist()]
    seeds = spawn_seeds(random_state, len(found))
    return [Pair(block, units, seed, columns) for (block, units, columns), seed in zip(found, seeds, strict=True)]


def sample_pairs(first_spikes_ms: Sequence[ArrayLike], at_most: int, random_state: int = 0) -> tuple[list[Pair], int]:
    """`list_pairs`, or a random sample of them, and how many there are in all.

    The sample stops at `at_most` pairs, or once an eighth of that many are correlated, since those cost the most.
    """
    blocks = [_partners(spikes, block) for block, spikes in enumerate(first_spikes_ms)]
    found = np.vstack([np.empty((0, 3), int), *(np.insert(units, 0, n, axis=1) for n, (_, units) in enumerate(blocks))])
    seeds, chosen, correlated = generator(random_state).integers(2**63, size=len(found)), {}, 0
    for row in generator([random_state, 1]).permutation(len(found))[: check_count(at_most, "at_most")]:  # type: ignore[arg-type]
        block, a, b = found[row].tolist()
        chosen[row] = pair = Pair(block, (a, b), int(seeds[row]), (blocks[block][0][a], blocks[block][0][b]))
        if 8 * len(found) > at_most:
            p_values = [pair.correlation[1], *(flat.p for flat in find_flat_clusters(pair.first_spikes_ms))]
            correlated += min(p_values) < CORRELATED_P
        if 8 * correlated > at_most:
            break
    return [chosen[row] for row in sorted(chosen)], len(found)


def _partners(spikes: ArrayLike, block: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Each unit's first spikes, and the units x 2 that fired together often enough."""
    columns = as_array(spikes, f"block {block}", ("trial", "unit"), allow_nan=True).T.copy()
    if len(columns) > _MAX_UNITS:
        raise ValueError(f"block {block} has {len(columns)} units; the limit is {_MAX_UNITS}")
    fired = np.isfinite(columns).astype(np.float32)
    return list(columns), np.argwhere(np.triu(fired @ fired.T >= MIN_TRIALS, 1))


def cluster_table(found: Iterable[tuple[Pair, Cluster | None]]) -> pd.DataFrame:
    """A row of numbers per cluster, skipping None. The columns `pair` and `cluster` hold the objects."""
    types = {"pair": object, "cluster": object} | dict.fromkeys(["block", "unit_x", "unit_y", "n", "n_both"], int)
    types |= dict.fromkeys(["r", "p", "angle45", "low", "high", "p45", "p0", "p_gain"], float)
    types |= {"warped": bool, "warped_beyond_noise": bool, "stationary": bool}
    types |= dict.fromkeys(["normality_p", "trend_r2", "difference_p", "pair_r", "pair_p"], float)
    rows = [_row(pair, cluster) for pair, cluster in found if cluster is not None]
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def clusters_of(pairs: Sequence[Pair], clusters: Iterable[Sequence[Cluster]]) -> pd.DataFrame:
    """The `cluster_table` of a list of clusters for each pair."""
    return cluster_table((pair, cluster) for pair, each in zip(pairs, clusters, strict=True) for cluster in each)


def correlation_table(pairs: Sequence[Pair], clusters: Sequence[Sequence[FlatCluster]] | None = None) -> pd.DataFrame:
    """A row with `r` and `p` for each pair's Stage 1 `clusters` or, without those, for each pair as a whole."""
    if clusters is None:
        rows = [(pair, pair.block, *pair.units, *pair.correlation) for pair in pairs]
    else:
        rows = [
            (pair, pair.block, *pair.units, c.r, c.p) for pair, each in zip(pairs, clusters, strict=True) for c in each
        ]
    types = {"pair": object, "block": int, "unit_x": int, "unit_y": int, "r": float, "p": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _row(pair: Pair, cluster: Cluster) -> tuple[object, ...]:
    x, y = cluster.times.T
    low, high = cluster.interval
    folded = (low, high) if cluster.angle <= 45 else (90 - high, 90 - low)
    return (
        *(pair, cluster, pair.block, *pair.units, len(x), len(pair.times)),
        *(cluster.r, cluster.p, cluster.angle45, *folded, cluster.p45, cluster.p0, cluster.p_gain),
        *(cluster.warped, cluster.warped_beyond_noise, cluster.stationary),
        *(normality_p(cluster.times), cluster.trend_r2, correlation(x, y - x)[1]),
        *pair.correlation,
    )
