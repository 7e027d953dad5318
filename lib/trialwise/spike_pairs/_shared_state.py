"""Does the state read from one pair say anything about another pair?"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, generator
from trialwise.spike_pairs._cluster import Cluster
from trialwise.spike_pairs._factor import FactorModel
from trialwise.spike_pairs._pairs import Pair
from trialwise.spike_pairs._statistics import correlation

_MIN_SHARED_TRIALS = 16
_UNITS = ["unit_a", "unit_b", "unit_c", "unit_d"]
_MAX_PER_BLOCK = 200  # comparisons grow with their square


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


def find_foursomes(clusters: Sequence[Steady], at_most: int | None = None) -> list[Foursome]:
    """All that share more than 15 trials. Of over 200 clusters in a block, 200 evenly spaced ones are used.

    With `at_most`, only that many of the candidates are tried: the same random ones each time.
    """
    blocks = defaultdict(list)
    for steady in clusters:
        blocks[steady.pair.block].append(steady)
    candidates = []
    for block, members in blocks.items():
        if len(members) > _MAX_PER_BLOCK:
            if at_most is None:
                warnings.warn(f"block {block}: comparing {_MAX_PER_BLOCK} of {len(members)} clusters", stacklevel=2)
            members = [members[i] for i in np.linspace(0, len(members) - 1, _MAX_PER_BLOCK).astype(int)]
        candidates += [(a, b) for a, b in combinations(members, 2) if set(a.pair.units).isdisjoint(b.pair.units)]
    foursomes = []
    for row in np.sort(generator(0).permutation(len(candidates))[:at_most]):
        a, b = candidates[row]
        shared, in_a, in_b = np.intersect1d(a.cluster.trials, b.cluster.trials, return_indices=True)
        if len(shared) >= _MIN_SHARED_TRIALS:
            foursomes.append(Foursome(a, b, in_a, in_b))
    return foursomes


def shuffled_foursomes(foursomes: Sequence[Foursome], random_state: Seed = None) -> list[Foursome]:
    """The same clusters with no state in common: each one's trials are shuffled, alike wherever it appears."""
    rng, orders = generator(random_state), {}
    for cluster in dict.fromkeys(each.cluster for four in foursomes for each in (four.first, four.second)):
        orders[cluster] = rng.permutation(len(cluster.trials))
    return [
        replace(
            four,
            first_rows=orders[four.first.cluster][four.first_rows],
            second_rows=orders[four.second.cluster][four.second_rows],
        )
        for four in foursomes
    ]


def compare_states(foursomes: Sequence[Foursome]) -> pd.DataFrame:
    """Per foursome: `r` and `p` between the two states, and the share of variance on each component, `pc1` to `pc4`.

    `widest` is the most variable neuron's share, which `pc1` would reach even if all four were independent.
    """
    rows = []
    for four in foursomes:
        times = [four.first.unmodelled_times[four.first_rows], four.second.unmodelled_times[four.second_rows]]
        covariance = np.cov(np.hstack(times).T)
        shares = np.append(np.linalg.eigvalsh(covariance)[::-1], covariance.diagonal().max()) / covariance.trace()
        units = (*four.first.pair.units, *four.second.pair.units)
        rows.append((four.first.pair.block, len(four.first_rows), *correlation(*four.states.T), *shares, *units))
    columns = ["block", "n", "r", "p", "pc1", "pc2", "pc3", "pc4", "widest", *_UNITS]
    return pd.DataFrame(rows, columns=columns, dtype=float)


def predict_from_state(foursomes: Sequence[Foursome]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Regress each cluster's spike times, and a warped cluster's differences, on the other cluster's state.

    Both tables have `r`, `p`, the `sd` before, the `conditioned_sd` after, and the `factor_sd` that the
    factor model predicts. A difference is the wider-ranging neuron minus the other, so r is expected positive.
    The state is read from `unit_a` and `unit_b`.
    """
    times, differences = [], []
    for four in foursomes:
        for state, reader, target, rows in (
            (four.states[:, 0], four.first, four.second, four.second_rows),
            (four.states[:, 1], four.second, four.first, four.first_rows),
        ):
            x, y = target.cluster.times[rows].T
            origin = (target.pair.block, *reader.pair.units)
            for spikes, sd, unit in zip((x, y), target.factor.noise_sd, target.pair.units, strict=True):
                times.append((*_regress(state, spikes, sd), *origin, unit))
            if target.cluster.warped:
                gap = y - x if target.cluster.angle > 45 else x - y
                differences.append((*_regress(state, gap, target.factor.difference_sd), *origin, *target.pair.units))
    columns = ["r", "p", "sd", "conditioned_sd", "factor_sd", "block", *_UNITS]
    return pd.DataFrame(times, columns=columns[:-1], dtype=float), pd.DataFrame(
        differences, columns=columns, dtype=float
    )


def _regress(state: np.ndarray, values: np.ndarray, factor_sd: float) -> tuple[float, ...]:
    r, p = correlation(state, values)
    n, sd = len(values), values.std(ddof=1)
    # The slope costs a degree of freedom; otherwise any state at all would seem to narrow the spread.
    return r, p, sd, sd * np.sqrt((1 - r * r) * (n - 1) / (n - 2)), factor_sd
