"""Does the state read from one pair say anything about another pair? (The paper's Figs 7 and 8.)"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, generator
from trialwise.spike_pairs._clusters import Cluster
from trialwise.spike_pairs._pairs import Pair
from trialwise.spike_pairs._precision import FactorModel
from trialwise.spike_pairs._statistics import correlation

_MIN_SHARED_TRIALS = 16
_MAX_PER_BLOCK = 200  # comparisons grow with their square
_UNIT_COLUMNS = ["unit_a", "unit_b", "unit_c", "unit_d"]


@dataclass(frozen=True)
class Steady:
    """A cluster free of adaptation, with its pair and its factor model.

    `unmodelled_times` are its spike times or, where `cluster` holds ARIMA residuals, their scaled differences.
    """

    pair: Pair
    cluster: Cluster
    factor: FactorModel
    unmodelled_times: np.ndarray
    kind: str = "clustered"


@dataclass(frozen=True)
class Foursome:
    """Two clusters of one block with no neuron in common, and the rows of each for the trials that they share."""

    first: Steady
    second: Steady
    first_rows: np.ndarray
    second_rows: np.ndarray

    @property
    def kind(self) -> str:
        return " and ".join(sorted({self.first.kind, self.second.kind}))

    @property
    def states(self) -> np.ndarray:
        """Shared trials x 2."""
        return np.column_stack([self.first.cluster.state[self.first_rows], self.second.cluster.state[self.second_rows]])


def state_readers(steady: pd.DataFrame) -> list[Steady]:
    """Of a `steady_table`, the stationary and ARIMA versions. A pair's cluster displaces its unclustered version."""
    pool = steady[steady["version"] != "differenced"]
    is_cluster = pool["kind"] == "clustered"
    has_cluster = pool["pair"].isin(pool["pair"][is_cluster])
    return [
        Steady(
            pair=row.pair,
            cluster=row.cluster,
            factor=row.factor,
            unmodelled_times=row.detrended.differenced.times if row.detrended else row.cluster.times,
            kind=row.kind,
        )
        for row in pool[is_cluster | ~has_cluster].itertuples()
    ]


def find_foursomes(clusters: Sequence[Steady], at_most: int | None = None) -> list[Foursome]:
    """Every two `state_readers` of one block that have no neuron in common, and share more than 15 trials.

    Of over 200 clusters in a block, 200 evenly spaced ones are used. With `at_most`, only that many of the candidates
    are tried: the same random ones each time.
    """
    by_block = defaultdict(list)
    for steady in clusters:
        by_block[steady.pair.block].append(steady)
    candidates = []
    for block, members in by_block.items():
        if len(members) > _MAX_PER_BLOCK:
            if at_most is None:
                warnings.warn(f"block {block}: comparing {_MAX_PER_BLOCK} of {len(members)} clusters", stacklevel=2)
            members = [members[row] for row in np.linspace(0, len(members) - 1, _MAX_PER_BLOCK).astype(int)]
        candidates += [(a, b) for a, b in combinations(members, 2) if set(a.pair.units).isdisjoint(b.pair.units)]

    foursomes = []
    for row in np.sort(generator(0).permutation(len(candidates))[:at_most]):
        first, second = candidates[row]
        shared, in_first, in_second = np.intersect1d(first.cluster.trials, second.cluster.trials, return_indices=True)
        if len(shared) >= _MIN_SHARED_TRIALS:
            foursomes.append(Foursome(first=first, second=second, first_rows=in_first, second_rows=in_second))
    return foursomes


def shuffled_foursomes(foursomes: Sequence[Foursome], random_state: Seed = None) -> list[Foursome]:
    """The same clusters with no state in common: each one's trials are shuffled, alike wherever it appears."""
    rng = generator(random_state)
    clusters = dict.fromkeys(steady.cluster for four in foursomes for steady in (four.first, four.second))
    orders = {cluster: rng.permutation(len(cluster.trials)) for cluster in clusters}
    return [
        replace(
            four,
            first_rows=orders[four.first.cluster][four.first_rows],
            second_rows=orders[four.second.cluster][four.second_rows],
        )
        for four in foursomes
    ]


def compare_states(foursomes: Sequence[Foursome]) -> pd.DataFrame:
    """How far the two pairs of each foursome agree on the state.

    Returns
    -------
    DataFrame
        A row per foursome: `r` and `p` between the two states over `n` trials, and the share of the four spike times'
        variance on each principal component, `pc1` to `pc4`. `widest` is the most variable neuron's share, which `pc1`
        would reach even if all four were independent.
    """
    rows = []
    for four in foursomes:
        first, second = four.first, four.second
        times = np.hstack([first.unmodelled_times[four.first_rows], second.unmodelled_times[four.second_rows]])
        covariance = np.cov(times.T)
        components = np.linalg.eigvalsh(covariance)[::-1] / covariance.trace()
        widest = covariance.diagonal().max() / covariance.trace()
        r, p = correlation(*four.states.T)
        rows.append((first.pair.block, len(times), r, p, *components, widest, *first.pair.units, *second.pair.units))
    columns = ["block", "n", "r", "p", "pc1", "pc2", "pc3", "pc4", "widest", *_UNIT_COLUMNS]
    return pd.DataFrame(rows, columns=columns, dtype=float)


def predict_from_state(foursomes: Sequence[Foursome]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Regress each cluster's spike times, and a warped cluster's gap, on the other cluster's state.

    Returns
    -------
    times, gaps : DataFrame
        Both have `r`, `p`, the `sd` before, the `conditioned_sd` after, and the `factor_sd` that the factor model
        predicts, in ms. The state is read from `unit_a` and `unit_b`. A gap is the wider-ranging neuron minus the
        other, so its r is expected to be positive.
    """
    times, gaps = [], []
    for four in foursomes:
        first_state, second_state = four.states.T
        both_ways = [
            (first_state, four.first, four.second, four.second_rows),
            (second_state, four.second, four.first, four.first_rows),
        ]
        for state, reader, target, rows in both_ways:
            x, y = target.cluster.times[rows].T
            origin = (target.pair.block, *reader.pair.units)
            for spikes, noise_sd, unit in zip((x, y), target.factor.noise_sd, target.pair.units, strict=True):
                times.append((*_regress(state, spikes), noise_sd, *origin, unit))
            if target.cluster.warped:
                gap = y - x if target.cluster.angle > 45 else x - y
                gaps.append((*_regress(state, gap), target.factor.difference_sd, *origin, *target.pair.units))
    columns = ["r", "p", "sd", "conditioned_sd", "factor_sd", "block", *_UNIT_COLUMNS]
    return pd.DataFrame(times, columns=columns[:-1], dtype=float), pd.DataFrame(gaps, columns=columns, dtype=float)


def _regress(state: np.ndarray, values: np.ndarray) -> tuple[float, float, float, float]:
    """r, p, and the SD of the values before and after."""
    r, p = correlation(state, values)
    n, sd = len(values), values.std(ddof=1)
    # The slope costs a degree of freedom; otherwise any state at all would seem to narrow the spread.
    return r, p, sd, sd * np.sqrt((1 - r * r) * (n - 1) / (n - 2))
