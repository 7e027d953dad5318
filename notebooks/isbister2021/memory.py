"""Does one trial say anything about the next? The paper's lagged controls, and its angles before and after."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from trialwise import spike_pairs as sp

LAGS = range(1, 6)
TREND_DEGREES = (3, 1, 2, 5)  # the first is drawn and judged; the paper names no form of trend
_FEWEST_SPIKES = 30


def lagged_correlations(table: pd.DataFrame, column: str = "cluster") -> pd.DataFrame:
    """For each cluster, `r` and `p` between one neuron's time and a neuron's `lag` trials later.

    `between` says whether that is the "same neuron" or the "other neuron". At lag 0 it is the cluster's correlation.
    """
    rows = []
    for block, cluster in zip(table["block"], table[column], strict=True):
        a, b = cluster.times.T
        rows.append((block, "other neuron", 0, len(a), _pearson(a, b)))
        for lag in LAGS:
            for between, earlier, later in (("same", a, a), ("same", b, b), ("other", a, b), ("other", b, a)):
                rows.append((block, f"{between} neuron", lag, len(a) - lag, _pearson(earlier[:-lag], later[lag:])))
    return _with_p(pd.DataFrame(rows, columns=["block", "between", "lag", "n", "r"]))


def single_neuron_memory(blocks: sp.Blocks, pairs: Sequence[sp.Pair]) -> pd.DataFrame:
    """Each paired unit's autocorrelation `r` over the trials on which it fired, with its `p` and its `partial` one.

    `degree` is that of the trend that was removed first: a polynomial in the logarithm of the trial number, which can
    follow a fast early change. Degree 0 removes nothing.
    """
    rows = []
    for block, unit in sorted({(pair.block, unit) for pair in pairs for unit in pair.units}):
        trials = np.flatnonzero(~np.isnan(blocks.first_spikes[block][:, unit]))
        times = blocks.first_spikes[block][trials, unit]
        for degree in (0, *TREND_DEGREES):
            rest = times - np.polynomial.Polynomial.fit(np.log1p(trials), times, degree)(np.log1p(trials))
            plain = [_pearson(rest[:-lag], rest[lag:]) for lag in LAGS]
            for lag, r, partial in zip(LAGS, plain, _partial(plain), strict=True):
                rows.append((block, unit, degree, lag, len(rest) - lag, r, partial))
    return _with_p(pd.DataFrame(rows, columns=["block", "unit", "degree", "lag", "n", "r", "partial"], dtype=float))


def _partial(autocorrelations: list[float]) -> list[float]:
    """What each lag adds to the shorter ones, by the recursion of Durbin and Levinson."""
    r = np.array(autocorrelations)
    weights, partial = np.empty(0), []
    for lag in range(len(r)):
        unexplained = 1 - weights @ r[:lag]
        partial.append((r[lag] - weights @ r[:lag][::-1]) / unexplained if unexplained > 1e-9 else 0.0)
        weights = np.append(weights - partial[-1] * weights[::-1], partial[-1])
    return partial


def _pearson(x: np.ndarray, y: np.ndarray) -> float:
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale > 1e-12 else 0.0


def _with_p(table: pd.DataFrame) -> pd.DataFrame:
    table = table.astype({"r": float, "n": float})
    half = table["n"] / 2 - 1
    return table.assign(p=2 * stats.beta.sf((1 + table["r"].abs()) / 2, half, half))


def adapting_examples(blocks: sp.Blocks, latencies: pd.DataFrame, n: int = 6) -> list[tuple[str, np.ndarray]]:
    """The name and first spikes of `n` units, evenly spaced in how much their latency changes over a block."""
    found = []
    for row in latencies.dropna(subset="change").sort_values("change").itertuples():
        times = blocks.first_spikes[row.block][:, list(blocks.recordings[row.block].unit_names).index(row.unit)]
        if np.isfinite(times).sum() >= _FEWEST_SPIKES:
            found.append((f"{row.session}, unit {row.unit}, {row.frequency}", times))
    places = ((np.arange(n) + 0.5) / n * len(found)).astype(int)
    return [found[place] for place in np.unique(places)] if found else []


def offset_foursomes(foursomes: Sequence[sp.Foursome], by: int) -> list[sp.Foursome]:
    """Each trial of the first pair beside the second pair's, `by` shared trials later. Slow changes survive this."""
    return [replace(four, second_rows=np.roll(four.second_rows, -by)) for four in foursomes]


def angle_table(steady: pd.DataFrame) -> pd.DataFrame:
    """Each steady cluster's `angle` in degrees, beside that of its `original` spike times and of its `factor_model`.

    `shallowest` and `steepest` bound the factor models that fit equally well: each puts all noise in one neuron.
    """
    rows = []
    for row in steady.itertuples():
        (xx, xy), (_, yy) = row.cluster.covariance
        gain_a, gain_b = row.factor.loadings
        others = np.degrees(np.arctan2([gain_b, xy, yy], [gain_a, xx, xy]))
        rows.append((row.block, row.unit_x, row.unit_y, row.version, row.cluster.angle, row.raw.angle, *others))
    angles = ["angle", "original", "factor_model", "shallowest", "steepest"]
    table = pd.DataFrame(rows, columns=["block", "unit_x", "unit_y", "version", *angles])
    return table.astype(dict.fromkeys(angles, float))
